"""The process around us: its memory, its threads, and its file system."""

import gc
import os
import shutil
import subprocess
import sys
import tracemalloc
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import opsplit as ops
from opsplit.operators.core import threads
from opsplit.operators.core.node import walk
from opsplit.operators.spaces.data import Data

ROOT = Path(__file__).parents[3]


@pytest.fixture
def no_collector():
    gc.disable()
    yield
    gc.enable()


def lasso(X):
    return ops.LeastSquares(X, 1) + ops.L1()


USES = {
    "planned": lambda X: ops.solve(lasso(X)).gap,
    "by a named method": lambda X: ops.solve(lasso(X), method="ADMM", max_iter=20).state,
    "a scheme": lambda X: ops.solve(ops.scheme("PDHG", f=ops.L1(), g=ops.SquaredL2(1), A=X)),
    "a reduction": lambda X: ops.solve(ops.scheme("ADMM", f=ops.L1(), g=ops.L1(), A=X).choose_metrics().reduce()),
    "a prox": lambda X: ops.LeastSquares(X, 1).prox(np.ones(20)),
    "an inverse": lambda X: (1 + ops.linear(X).H @ X).inv @ np.ones(20),
    "a root": lambda X: (1 + ops.linear(X).H @ X) ** 0.5 @ np.ones(20),
}


@pytest.mark.filterwarnings("ignore::opsplit.OpsplitWarning")
@pytest.mark.parametrize("use", USES)
def test_a_matrix_is_freed_without_the_collector(use, no_collector, draw):
    leaf = ops.linear(draw((30, 20)))
    held = weakref.ref(next(node for node in walk(leaf) if isinstance(node, Data)).array)
    USES[use](leaf)
    del leaf
    assert held() is None


@pytest.mark.parametrize("wrap", [np.array, sp.csr_array, aslinearoperator])
def test_a_loop_of_solves_holds_the_memory_of_one(wrap, no_collector, draw):
    penalty = ops.L1() @ draw((3, 10))  # it outlives each matrix, and so must not remember it
    ops.solve(ops.LeastSquares(wrap(draw((4000, 10))), 1) + penalty, tol=1e-2, engine="numpy")
    tracemalloc.start()
    for _ in range(4):
        ops.solve(ops.LeastSquares(wrap(draw((4000, 10))), 1) + penalty, tol=1e-2, engine="numpy")
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 4000 * 10 * 8


@pytest.fixture
def restless():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    with ThreadPoolExecutor(8) as pool:
        yield pool
    sys.setswitchinterval(interval)


@pytest.mark.parametrize("wrap", [np.array, sp.csr_array, aslinearoperator])
def test_threads_share_a_function(wrap, restless, draw):
    X, b, v = draw((9, 7)), draw(9), draw(7)
    f, steps = ops.LeastSquares(wrap(X), b), np.random.default_rng(0).integers(1, 13, 200).tolist()
    for step, found in zip(steps, restless.map(lambda step: f.prox(v, step), steps), strict=True):
        assert_allclose(found, np.linalg.solve(np.eye(7) + step * X.T @ X, v + step * X.T @ b))


def test_threads_share_an_objective(restless, draw):
    objective = lasso(draw((12, 8)))
    results = list(restless.map(lambda _: ops.solve(objective, engine="numpy").x, range(8)))
    assert_allclose(results, [ops.solve(objective, engine="numpy").x] * 8, atol=1e-12)


def test_threads_make_one_leaf_of_one_matrix(restless, draw):
    matrices = [*draw((5, 4, 3)), aslinearoperator(draw((4, 3)))]
    assert len(set(restless.map(ops.linear, matrices * 40))) == 6


@pytest.mark.parametrize(("setting", "allowed"), [("1", 1), ("3,1", 3), ("64", 6), ("", 6), ("0", 6), ("many", 6)])
def test_limits_on_threads(setting, allowed, monkeypatch):
    for name in threads._VARIABLES:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(6), raising=False)
    monkeypatch.setattr(threads, "_quota", lambda: None)
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    assert threads.allowed_threads() == allowed


@pytest.mark.parametrize(("text", "quota"), [("150000 100000\n", 2), ("max 100000\n", None)])
def test_the_quota_of_a_container(text, quota, tmp_path, monkeypatch):
    (tmp_path / "cpu.max").write_text(text)
    monkeypatch.setattr(threads, "_CONTROL_GROUP", tmp_path)
    assert threads._quota.__wrapped__() == quota


def test_a_checkout_without_symbolic_links_imports(tmp_path):
    for folder in ("opsplit", "operators", "reductions"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("operators", "reductions"))
    for link in ("operators", "reductions"):
        (tmp_path / "opsplit" / link).write_text(f"../{link}")
    code = "import opsplit; print(opsplit.Gradient(2).norm() > 1, opsplit.operators.__file__)"
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert run.stdout.startswith(f"True {tmp_path}")
