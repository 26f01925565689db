import gc
import sys
import tracemalloc
import weakref

import numpy as np
import pytest
import scipy.sparse.linalg

import opsplit as ops
from opsplit.engines import compile_cost
from opsplit.engines.cache import Cache
from opsplit.engines.llvm import compiler
from opsplit.engines.scheduling import plans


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


def test_kernels_do_not_depend_on_steps_data_or_sizes(monkeypatch):
    ops.solve(denoising(8), tol=0, max_iter=3, engine="numba")
    monkeypatch.delattr(compiler, "compiled")
    assert ops.solve(denoising(111, step=0.07), tol=0, max_iter=3, engine="numba").engine == "numba"


@pytest.mark.parametrize("name", ["numpy", "numba"])
def test_a_form_is_scheduled_once_and_its_numbers_are_arguments(name, monkeypatch):
    ops.solve(denoising(8), tol=0, max_iter=3, engine=name)
    monkeypatch.delattr(plans, "Schedule")
    other = denoising(8, step=0.07)
    expected = tuple(map(np.zeros, other.shapes))
    for _ in range(3):
        expected = other.step(expected)
    np.testing.assert_allclose(ops.solve(other, tol=0, max_iter=3, engine=name).state[1], expected[1], atol=1e-14)


@pytest.mark.parametrize("name", ["numpy", "numba"])
def test_what_is_cached_holds_nothing_of_the_users(name, monkeypatch):
    class Shrink:
        def __call__(self, v, step):
            return v / (1 + step)

    monkeypatch.setattr(plans, "plans", Cache(8))
    prox, term = Shrink(), ops.SquaredL2(np.arange(7.0))
    held = [weakref.ref(prox), weakref.ref(term.center.array)]
    ops.solve(ops.scheme("DRS", f=ops.function(prox=prox), g=term, gamma=0.7), tol=0, max_iter=3, engine=name)
    del prox, term
    gc.collect()
    assert len(plans.plans) and [reference() for reference in held] == [None, None]


def test_the_cache_drops_what_was_used_least_lately():
    cache = Cache(2)
    cache.put("a", 1), cache.put("b", 2), cache.get("a"), cache.put("c", 3)
    assert [cache.get(key) for key in "abc"] == [1, None, 3]


def test_code_that_leaves_the_cache_lasts_as_long_as_its_run(monkeypatch):
    monkeypatch.setattr(compiler, "kernels", Cache(1))
    runs = [
        ops.solve(denoising(8), tol=0, max_iter=12, engine=name, callback=lambda _: gc.collect(0))
        for name in ("numpy", "numba")
    ]
    assert len(compiler.kernels) == 1 and np.array_equal(runs[0].x, runs[1].x)


def test_auto_compiles_only_when_it_pays(monkeypatch):
    assert ops.solve(denoising(16), tol=0, max_iter=300).engine == "numpy"
    assert ops.solve(denoising(256), tol=0, max_iter=10).engine == "numpy"
    assert ops.solve(denoising(16), tol=0, max_iter=100_000).engine == "numba"
    plain = ops.solve(denoising(16), tol=0, max_iter=300, engine="numpy")
    monkeypatch.setattr(compile_cost, "_MARGIN", 0.0)
    switched = ops.solve(denoising(16), tol=0, max_iter=300)
    assert switched.engine == "numba"
    assert np.array_equal(switched.x, plain.x)


def test_without_llvmlite(monkeypatch):
    monkeypatch.setitem(sys.modules, "llvmlite.binding", None)
    monkeypatch.setattr(compile_cost, "_MARGIN", 0.0)
    assert ops.solve(denoising(8), tol=0, max_iter=30).engine == "numpy"
    with pytest.raises(ops.OpsplitError, match="fast"):
        ops.solve(denoising(8), engine="numba")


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
