"""The code in the README and the docs runs, and prints what they show."""

import os
import re
import shlex
import subprocess
import sys
import tomllib

import pytest

from opsplit._cli import main
from tests import pages
from tests.pages import PAGES, ROOT


def marked(page):
    code = "".join(block.code for block in pages.blocks(page, "python"))
    needs = {"arrays": "torch|jax", "mpi": "pylops_mpi|mpi4py"}
    marks = [
        getattr(pytest.mark, mark) for mark, names in needs.items() if re.search(rf"(import|from) ({names})", code)
    ]
    return pytest.param(page, marks=marks, id=page.name)


@pytest.mark.parametrize("page", [marked(page) for page in PAGES if pages.blocks(page, "python")])
def test_python_blocks(page, tmp_path):
    # A page may add resolvent rules or start MPI, so each has a process of its own.
    command = [sys.executable, "-P", pages.__file__, str(page)]
    settings = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(command, cwd=tmp_path, env=settings, capture_output=True, text=True, timeout=300)
    if done.returncode == pages.SKIPPED:
        pytest.skip("the rest of the page needs a package that is not installed")
    assert done.returncode == 0, done.stderr


def check_without_running(words):
    """What a slow or installing command names must exist."""
    program, *arguments = words
    if program == "make":
        targets = re.search(r"^\.PHONY:(.*)", (ROOT / "Makefile").read_text(), re.MULTILINE)[1].split()
        assert all(word in targets for word in arguments if "=" not in word)
    elif program == "pip":
        extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
        assert not any(word.startswith("opsplit") for word in arguments), "opsplit is installed by its path"
        assert all(extra in extras for names in re.findall(r"\[(.*?)\]", " ".join(words)) for extra in names.split(","))
    elif "-m" in arguments:
        path = ROOT.joinpath(*arguments[arguments.index("-m") + 1].split("."))
        assert path.with_suffix(".py").is_file() or (path / "__main__.py").is_file()
    else:
        scripts = [word for word in arguments if word.endswith(".py")]
        assert scripts, f"there is no check for {shlex.join(words)}"
        assert all((ROOT / script).is_file() for script in scripts)


@pytest.mark.parametrize("page", [page for page in PAGES if pages.commands(page)], ids=lambda page: page.name)
def test_shell_blocks(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for lines, shown in pages.commands(page):
        commands = [words for line in lines if (words := shlex.split(line, comments=True))]
        for words in commands:
            if words[0] != "opsplit":
                check_without_running(words)
            else:
                assert not main([*words[1:], *(["--size", "32"] if words[1] == "demo" else [])])
        printed = capsys.readouterr().out
        if shown is not None and all(words[0] == "opsplit" for words in commands):
            assert not pages.difference(shown, printed)


def test_the_readme_links_to_every_page_and_to_nothing_missing():
    targets = {ROOT / link for link in re.findall(r"\]\(([^)#:]+)[)#]", PAGES[0].read_text(encoding="utf-8"))}
    assert all(target.exists() for target in targets)
    assert {page.name for page in PAGES[1:] if page not in targets} == {"index.md"}


def test_a_wrong_output_is_caught(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\nx = 1\n```\n\n```python\nprint(x)\n```\n\n```text\n2\n```\n")
    done = subprocess.run(
        [sys.executable, "-P", pages.__file__, page],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and "-2\n+1" in done.stderr
