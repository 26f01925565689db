"""Reading the code blocks of a Markdown page. As a script, it runs pages' Python and checks what they print."""

import contextlib
import difflib
import io
import re
import sys
import types
import warnings
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
OPTIONAL = ("torch", "jax", "pylops_mpi", "mpi4py")
SKIPPED = 77  # the script's exit status if the rest of a page needs an optional package that is missing

_FENCED = re.compile(r"^```(\w*)\n(.*?)^```$(?:\s*^```text\n(.*?)^```$)?", re.MULTILINE | re.DOTALL)


class Block(NamedTuple):
    language: str
    code: str
    output: str | None  # the text block that follows it
    line: int


def blocks(page, *languages):
    text = page.read_text(encoding="utf-8")
    found = (Block(*match.groups(), text.count("\n", 0, match.start()) + 1) for match in _FENCED.finditer(text))
    return [block for block in found if block.language in languages]


def commands(page):
    """Each shell block, fenced or indented, as its lines and the output that the page shows."""
    found = [(block.code.splitlines(), block.output) for block in blocks(page, "sh", "bash", "shell")]
    prose = _FENCED.sub("", page.read_text(encoding="utf-8"))
    indented = re.findall(r"^ {4}((?:make|opsplit|pip|python|mpiexec) .*)$", prose, re.MULTILINE)
    return found + [([line], None) for line in indented]


def difference(shown, printed):
    sides = ([line.rstrip() for line in text.rstrip().splitlines()] for text in (shown, printed))
    return "\n".join(difflib.unified_diff(*sides, "shown", "printed", lineterm=""))


def run(page):
    from opsplit import OpsplitWarning

    warnings.simplefilter("error", OpsplitWarning)
    module = sys.modules["page"] = types.ModuleType("page")
    failures = []
    for block in blocks(page, "python"):
        try:
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile("\n" * block.line + block.code, str(page), "exec"), vars(module))
        except ModuleNotFoundError as error:
            if error.name not in OPTIONAL:
                raise
            return "\n".join(failures) or SKIPPED
        if block.output is not None and (lines := difference(block.output, printed.getvalue())):
            failures.append(f"{page}:{block.line}\n{lines}")
    return "\n".join(failures) or 0


if __name__ == "__main__":
    outcomes = [outcome for page in sys.argv[1:] if (outcome := run(Path(page)))]
    sys.exit("\n".join(text for text in outcomes if text != SKIPPED) or max(outcomes, default=0))
