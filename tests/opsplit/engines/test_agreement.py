"""Both engines against the plain evaluator, which shares none of their code."""

import numpy as np
import pytest

import opsplit as ops
from opsplit.engines import strips
from opsplit.engines.llvm import loops


def random_scheme(seed, sizes=(2, 3, 5, 9), dtype=float):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.choice(sizes, rng.integers(1, 4)).tolist())

    def data(*lead):
        values = rng.standard_normal((*lead, *shape))
        return (values + 1j * rng.standard_normal(values.shape) if np.dtype(dtype).kind == "c" else values).astype(
            dtype
        )

    D = ops.Gradient(shape, rng.choice(["neumann", "periodic"]))
    W = ops.Diagonal(data())
    K = ops.Convolution(rng.random((2,) * len(shape)), shape)
    primal = [ops.SquaredL2(data()), ops.L1().shift(data()), ops.Huber(0.5).shift(data()), ops.L2().shift(data())]
    dual = [
        0.3 * ops.L21(),
        ops.L1(np.abs(data(len(shape)))),
        ops.Huber(0.2),
        ops.L21(axis=-1),
        ops.SquaredL2(data(len(shape))),
    ]
    if np.dtype(dtype).kind != "c":
        primal += [
            ops.Box(np.where(data() > 0, 0.5, -np.inf).astype(dtype), np.inf),
            ops.KullbackLeibler(np.abs(data())),
        ]
        dual += [ops.Hinge(), ops.Logistic()]
    name = rng.choice(
        ["PDS-I", "PDS-II", "PDS-III", "PDS-V", "PDS-VII", "LAG-I", "LAG-IV", "LAG-V", "MIX-I", "linearized-ADMM"]
    )
    parts = {"f": rng.choice(primal), "g": rng.choice(dual), "A": [D, D, D @ W, D @ K][rng.integers(4)]}
    if name == "MIX-I":
        parts |= {"h": ops.L1(), "B": W}
    scheme = ops.scheme(str(name), **parts, relaxation=rng.choice([1.0, 0.7]))
    return scheme, tuple(data(*s[: len(s) - len(shape)]) for s in scheme.shapes)


def assert_agrees(method, start, engine, tolerance=1e-11):
    expected = start
    for _ in range(13):
        expected = method.step(expected)
    result = ops.solve(method, x0=start, tol=0, max_iter=13, engine=engine)
    for ours, theirs in zip(result.state, expected, strict=True):
        assert ours.dtype == theirs.dtype
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * max(1, np.abs(theirs).max()))
    return result


@pytest.mark.parametrize("seed", range(40))
def test_numpy_engine_on_random_schemes(seed, tuned):
    tuned(strips, "_STRIP", [7, 30, 16384][seed % 3])
    dtype = [float, float, complex, np.float32][seed % 4]
    scheme, start = random_scheme(seed, sizes=(1, 2, 3, 5, 9), dtype=dtype)
    assert_agrees(scheme, start, "numpy", 1e-3 if dtype is np.float32 else 1e-11)
    if seed % 4 == 0:
        reduced = scheme.reduce()
        assert_agrees(reduced, reduced.project(scheme.step(start)), "numpy")


@pytest.mark.parametrize(("seed", "dtype"), [(1, float), (4, float), (6, np.float32), (8, complex), (13, float)])
def test_numba_engine_on_random_schemes(seed, dtype, tuned):
    tuned(loops, "_CHUNK", 4)
    scheme, start = random_scheme(seed, dtype=dtype)
    compiled = assert_agrees(scheme, start, "numba", 1e-4 if dtype is np.float32 else 1e-11)
    plain = ops.solve(scheme, x0=start, tol=0, max_iter=13, engine="numpy")
    np.testing.assert_allclose(compiled.history["dual_residual"], plain.history["dual_residual"], rtol=1e-3)


@pytest.mark.parametrize("engine", ["numpy", "numba"])
def test_nan_is_never_clipped_away(engine):
    broken = ops.function(prox=lambda v, step: v * np.nan)
    scheme = ops.scheme("DRS", f=broken, g=ops.Box(0, np.inf), gamma=1.0)
    with pytest.warns(ops.OpsplitWarning, match="no longer finite"):
        result = ops.solve(scheme, x0=np.ones(5), engine=engine)
    assert result.status == "diverged"
    assert np.isnan(result.prediction[1]).all()


def test_a_step_that_swaps_its_slots():
    from opsplit.engines.engine import engine_for

    engine = engine_for("numpy", np.zeros(()))
    engine.put("a", np.arange(3.0))
    engine.put("b", np.ones(3))
    run = engine.prepare(lambda slots: ({"a": slots["b"], "b": slots["a"]}, [(slots["a"], slots["b"])]))
    assert run() == [3.0]
    assert (engine.slots["a"].tolist(), engine.slots["b"].tolist()) == ([1, 1, 1], [0, 1, 2])
