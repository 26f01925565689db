"""Every example runs at a small size and draws its picture, and the notebook's cells run."""

import ast
import json
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
# The MPI example needs several processes, and is run with the other MPI tests.
SCRIPTS = sorted(path for path in (ROOT / "examples").glob("*.py") if path.stem != "mpi_volume")


@pytest.fixture(autouse=True)
def no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_script(script, tmp_path, monkeypatch):
    picture = tmp_path / "picture.png"
    monkeypatch.setattr(sys, "argv", [str(script), "--small", str(picture)])
    with plt.rc_context({"savefig.dpi": 30}):
        names = runpy.run_path(str(script), run_name="__main__")
    assert plt.imread(picture).std() > 0.02
    if "after" in names:
        assert names["after"] > names["before"], "the reconstruction must beat the plain one"


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_script_is_in_the_gallery(script):
    assert f"images/{script.stem}.png" in (ROOT / "docs/gallery.md").read_text(encoding="utf-8")
    assert (ROOT / f"docs/images/{script.stem}.png").stat().st_size < 150_000


def test_notebook():
    notebook, names, rendered = json.loads((ROOT / "examples/tour.ipynb").read_text(encoding="utf-8")), {}, 0
    for cell in (cell for cell in notebook["cells"] if cell["cell_type"] == "code"):
        *statements, last = ast.parse("".join(cell["source"])).body
        is_shown = isinstance(last, ast.Expr)
        exec(compile(ast.Module(statements if is_shown else [*statements, last], []), "cell", "exec"), names)
        value = eval(compile(ast.Expression(last.value), "cell", "eval"), names) if is_shown else None
        if hasattr(value, "_repr_latex_"):
            assert value._repr_latex_().startswith("$")
            rendered += 1
    assert rendered >= 6
