"""Imports point down the floors of docs/architecture.md, and `import opsplit` is quick."""

import ast
import re
import subprocess
import sys
from importlib.util import resolve_name

import numpy as np
from scipy.sparse.csgraph import connected_components

from tests.pages import ROOT

ARCHITECTURE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
FILES = [
    path.relative_to(ROOT)
    for folder in ("operators", "reductions", "opsplit")
    for path in sorted((ROOT / folder).rglob("*.py"))
    if not path.is_relative_to(ROOT / "opsplit" / "operators") and not path.is_relative_to(ROOT / "opsplit/reductions")
]
TREES = {path: ast.parse((ROOT / path).read_text(encoding="utf-8")) for path in FILES}


def package_of(path):
    return ".".join(["opsplit", *path.parent.parts[path.parts[0] == "opsplit" :]])


MODULES = {package_of(path) + ("" if path.stem == "__init__" else f".{path.stem}"): path for path in FILES}


def imports():
    """Each import of our own modules: the file, the file that it imports, and whether it is at the top."""
    for path, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package_of(path))
                names = {name if (name := f"{module}.{alias.name}") in MODULES else module for alias in node.names}
            else:
                names = {alias.name for alias in node.names} if isinstance(node, ast.Import) else set()
            yield from ((path, MODULES[name], node in tree.body) for name in names & MODULES.keys())


def floor_of(path):
    """The place of the file in the table of floors, counted from the top."""
    table = ARCHITECTURE.partition("## Floors")[2].partition("\n## ")[0]
    rows = [re.findall(r"`(.*?)`", line.split("|")[1]) for line in table.splitlines() if line.startswith("| `")]
    places = {name: floor for floor, row in enumerate(rows) for name in row}
    place = next(name for name in (path.as_posix(), *(f"{up.as_posix()}/" for up in path.parents)) if name in places)
    return places[place], place


def test_imports_point_down():
    floors = [(source, target, floor_of(source), floor_of(target)) for source, target, _ in imports()]
    assert len(floors) > 1000
    assert not [f"{a} imports {b}" for a, b, own, other in floors if own != other and own[0] >= other[0]]


def test_circles_are_small():
    graph = np.zeros((len(FILES), len(FILES)))
    for source, target, _ in imports():
        graph[FILES.index(source), FILES.index(target)] = 1
    count, labels = connected_components(graph, connection="strong")
    circles = [[str(FILES[k]) for k in np.flatnonzero(labels == label)] for label in range(count)]
    assert not [circle for circle in circles if len(circle) > 4]


def test_few_imports_are_deferred():
    deferred = [f"{source} imports {target}" for source, target, is_at_top in imports() if not is_at_top]
    assert len(deferred) <= 15, deferred


def test_every_seam_is_listed():
    functions = [node for tree in TREES.values() for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    seams = {node.name for node in functions if "singledispatch" in map(ast.unparse, node.decorator_list)}
    table = ARCHITECTURE.partition("## Seams")[2].partition("\n## ")[0]
    assert seams == set(re.findall(r"^\| `(\w+)`", table, re.MULTILINE))


def test_importing_loads_no_slow_package():
    code = "import sys, opsplit; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True).stdout
    slow = {"pylops", "numba", "matplotlib", "tqdm", "torch", "jax", "sympy", "pyproximal", "pylops_mpi", "mpi4py"}
    slow |= {"llvmlite", "clarabel", "pandas", "scipy.fft", "scipy.optimize", "scipy.signal", "scipy.stats"}
    assert not slow & set(loaded.split())
