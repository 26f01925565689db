"""MkDocs hooks that let the pages stay plain Markdown, and the site work with no network."""

import html
import re
import runpy
from pathlib import Path
from typing import Any

from math_core import LatexError, LatexToMathML
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files

_CONVERTER = LatexToMathML()
_EXAMPLES = Path(__file__).parents[1] / "examples"
_ENTRY = re.compile(r"^- `(\w+)`( †)?(?:: (.*))?$", re.MULTILINE)
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Files, config: Any) -> Files:
    """Give each example a page, and copy the notebook."""
    for path in sorted(_EXAMPLES.glob("*.py")):
        page = f"# {path.name}\n\n```python\n{path.read_text(encoding='utf-8')}```\n"
        files.append(File.generated(config, f"examples/{path.stem}.md", content=page))
    for path in sorted(_EXAMPLES.glob("*.ipynb")):
        files.append(File.generated(config, f"examples/{path.name}", abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Point links at the examples' pages, and expand the reference and the catalogue from the code."""
    if page.file.src_uri == "schemes.md":
        return markdown + runpy.run_path(str(Path(__file__).with_name("make_catalogue.py")))["iterations"]()
    if page.file.src_uri == "api.md":
        return _ENTRY.sub(_directive, markdown)
    return re.sub(r"\]\(\.\./(examples/\w+)\.py\)", r"](\1.md)", markdown).replace("](../examples/", "](examples/")


def _directive(entry: re.Match[str]) -> str:
    members = f"[{entry[3].replace('`', '')}]" if entry[3] else "false"
    options = f"members: {members}, inherited_members: {members}, merge_init_into_class: {not entry[2]}"
    options += f", heading: {entry[1]}{entry[2] or ''}"
    return f"::: opsplit.{entry[1]}\n    options: {{{options}}}\n"


def on_page_content(content: str, page: Any, **_: Any) -> str:
    """Turn LaTeX into MathML, which browsers draw by themselves."""

    def drawn(formula: re.Match[str]) -> str:
        tag, latex = formula[1], html.unescape(formula[2])
        try:
            mathml = _CONVERTER.convert_with_local_state(latex, displaystyle=tag == "div")
        except LatexError as error:
            raise PluginError(f"{page.file.src_uri}: cannot draw {latex}: {error}") from None
        return f'<{tag} class="formula">{mathml}</{tag}>'

    return _FORMULA.sub(drawn, content)
