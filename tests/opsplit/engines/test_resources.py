import gc
import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse.linalg

import opsplit as ops
from opsplit.engines import cache, engine


def denoising(size, step=0.3):
    b = np.random.default_rng(0).random((size, size))
    return ops.scheme(
        "PDHG", f=ops.SquaredL2(b), g=0.1 * ops.L21(), A=ops.Gradient(b.shape), tau=step, sigma=0.11 / step
    )


def peak(call):
    tracemalloc.start()
    call()
    found = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return found


@pytest.mark.parametrize(("name", "images"), [("numpy", 12), ("numba", 7)])
def test_peak_memory(name, images):
    ops.solve(denoising(8), tol=0, max_iter=3, engine=name)
    scheme = denoising(400)
    assert peak(lambda: ops.solve(scheme, tol=0, max_iter=30, engine=name).x) <= (images - 1) * 400**2 * 8


def test_memory_does_not_grow():
    scheme = denoising(64)
    short, long = (peak(lambda n=n: ops.solve(scheme, tol=0, max_iter=n, engine="numpy")) for n in (10, 1000))
    assert long <= short + 30_000


def test_a_dropped_result_frees_its_arrays_without_the_garbage_collector():
    b = np.random.default_rng(0).random((200, 200))
    objective = ops.SquaredL2(b) + 0.1 * ops.L21() @ ops.Gradient(b.shape)
    ops.solve(objective, max_iter=30, engine="numpy")
    gc.disable()
    tracemalloc.start()
    try:
        ops.solve(objective, max_iter=30, engine="numpy")
        left = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
        gc.enable()
    assert left < b.nbytes


def test_kernels_do_not_depend_on_steps_data_or_sizes():
    ops.solve(denoising(8), tol=0, max_iter=3, engine="numba")
    before = set(cache.loaded())
    ops.solve(denoising(11, step=0.07), tol=0, max_iter=3, engine="numba")
    assert set(cache.loaded()) == before


def test_auto_compiles_only_when_it_pays(monkeypatch, tmp_path):
    monkeypatch.setenv("OPSPLIT_CACHE", str(tmp_path))
    assert ops.solve(denoising(16)).engine == "numpy"
    plain = ops.solve(denoising(16), tol=0, max_iter=300, engine="numpy")
    monkeypatch.setattr(engine, "_COMPILATION", 1e-6)
    switched = ops.solve(denoising(16), tol=0, max_iter=300)
    assert switched.engine == "numba"
    assert np.array_equal(switched.x, plain.x)


def test_auto_loads_sooner_than_it_compiles(monkeypatch, tmp_path):
    monkeypatch.setenv("OPSPLIT_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "_compiled", {})
    monkeypatch.setattr(engine, "_LOADING", 1e-6)
    runs = [ops.solve(denoising(16), tol=0, max_iter=50, engine=name) for name in ("auto", "numba", "auto")]
    assert [run.engine for run in runs] == ["numpy", "numba", "numba"]


def test_without_numba(monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", None)
    monkeypatch.setattr(engine, "_COMPILATION", 1e-6)
    assert ops.solve(denoising(8)).engine == "numpy"
    with pytest.raises(ops.OpsplitError, match="fast"):
        ops.solve(denoising(8), engine="numba")


def test_a_damaged_cache_is_rebuilt_and_its_text_never_run(tmp_path):
    code = (
        "import numpy as np; from opsplit.engines.cache import compiled; x = np.zeros(1)\n"
        "compiled('def kernel(a, b, c, x):\\n    x[0] = a + b\\n', [x.dtype])(2, 3, 0, x); print(x[0])"
    )
    environment = os.environ | {"OPSPLIT_CACHE": str(tmp_path), "PYTHONPATH": str(Path(ops.__file__).parents[1])}

    def run():
        return subprocess.run(
            [sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True
        ).stdout

    assert run() == "5.0\n"
    assert list(tmp_path.rglob("*.nbc"))
    for path in tmp_path.rglob("*.*"):
        path.write_text("raise SystemExit(1)")
    assert run() == "5.0\n"


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
def test_a_cache_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("OPSPLIT_CACHE", str(tmp_path))
    assert cache.folder() == tmp_path
    tmp_path.chmod(0o777)
    assert cache.folder() is None


@pytest.mark.parametrize("name", ["PDS-I", "PDS-II", "PDS-V", "LAG-I", "linearized-ADMM"])
def test_each_map_is_applied_once_a_step(name):
    matrix, calls = np.random.default_rng(0).standard_normal((7, 5)), []

    def counted(M):
        return lambda x: (calls.append(1), M @ x)[1]

    A = scipy.sparse.linalg.LinearOperator(matrix.shape, counted(matrix), counted(matrix.T), dtype=float)
    scheme = ops.scheme(name, f=ops.L1(), g=ops.SquaredL2(np.ones(7)), A=A)
    counts = []
    for steps in (5, 20, 70):
        calls.clear()
        ops.solve(scheme, tol=0, max_iter=steps)
        counts.append(len(calls))
    assert counts[2] - counts[1] == 2 * 50
