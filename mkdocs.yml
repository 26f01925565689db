site_name: opsplit
site_description: An operator algebra for splitting methods

# The site is whole as a folder of files: it loads nothing from a network.
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [site.css]
hooks: [docs/site_hooks.py]
exclude_docs: |
  *.py
  __pycache__/

not_in_nav: /examples/

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            line_length: 90
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            docstring_section_style: list

markdown_extensions:
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.highlight: { pygments_lang_class: true }
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }

nav:
  - Overview: index.md
  - tutorial.md
  - Problems:
      - solving.md
      - solving-again.md
      - troubleshooting.md
      - long-runs.md
      - functions.md
      - maps.md
      - pyproximal.md
      - gallery.md
  - Methods:
      - designing.md
      - finding-methods.md
      - varying-steps.md
      - certificates.md
      - worst-cases.md
      - bounds.md
      - reductions.md
      - gaps.md
      - schemes.md
      - corrections.md
  - Scale:
      - arrays.md
      - mpi.md
      - performance.md
  - The library:
      - extending.md
      - architecture.md
      - api.md
