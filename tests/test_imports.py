"""Which folder may import which, and what `import opsplit` costs."""

import ast
import subprocess
import sys
from importlib.util import resolve_name

import pytest

from tests.pages import ROOT


def imported(path):
    """The absolute names that a file of operators/ or reductions/ imports, inside functions too."""
    package = ".".join(["opsplit", *path.relative_to(ROOT).parent.parts])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    ("folder", "allowed"),
    [("operators", ("opsplit.operators.",)), ("reductions", ("opsplit.operators.", "opsplit.reductions."))],
)
def test_the_lower_layers_do_not_import_the_higher(folder, allowed):
    ours = [
        (str(path), name)
        for path in (ROOT / folder).rglob("*.py")
        for name in imported(path)
        if name.split(".")[0] in ("opsplit", "operators", "reductions")
    ]
    assert ours and not [(path, name) for path, name in ours if not f"{name}.".startswith(allowed)]


def test_importing_loads_no_slow_package():
    code = "import sys, opsplit; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True).stdout
    slow = {"pylops", "numba", "matplotlib", "tqdm", "torch", "jax", "sympy", "pyproximal", "pylops_mpi", "mpi4py"}
    slow |= {"scipy.fft", "scipy.optimize", "scipy.signal", "scipy.stats"}
    assert not slow & set(loaded.split())
