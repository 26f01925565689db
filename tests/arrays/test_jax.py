"""JAX: steps and proxes work under jit, grad, vmap and its loops."""

import numpy as np
import pytest
from array_cases import EXACT, ITERATED, NATIVE, PROBLEMS, denoising, differences, lasso, loss, solved, start, v, w

import opsplit as ops
from tests.operators.library.function_examples import point_for

jax = pytest.importorskip("jax")
jnp = jax.numpy


@pytest.fixture
def double():
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", before)


@pytest.mark.parametrize("case", EXACT.values(), ids=EXACT)
def test_compiled_gradients_match_finite_differences(case, double):
    compiled = jax.jit(jax.value_and_grad(lambda along, step: loss(case, jnp.asarray, along, step), (0, 1)))
    value, gradients = compiled(0.0, 0.7)
    assert value == pytest.approx(loss(case, np.array, 0.0, 0.7), abs=1e-9)
    np.testing.assert_allclose(gradients, differences(case), atol=1e-6, rtol=1e-6)


@pytest.mark.parametrize(("make", "name"), [(denoising, "PDS-I"), (denoising, "ADMM"), (lasso, "PDS-I")])
def test_a_scheme_built_outside_the_trace(make, name):
    scheme, plain = make(name, jnp.asarray), make(name, np.array)
    c, expected = start(scheme, jnp.asarray), plain.step(plain.step(start(plain, np.array)))[0]
    compiled = jax.jit(scheme.step)
    # The first call of all is traced, so anything cached from it would leak into the others.
    results = [
        compiled(compiled(c))[0],
        jax.lax.fori_loop(0, 2, lambda _, c: scheme.step(c), c)[0],
        jax.vmap(scheme.step)(tuple(jnp.stack([x, x]) for x in scheme.step(c)))[0][1],
    ]
    for result in results:
        assert isinstance(result, jax.Array) and result.dtype == jnp.float32
        np.testing.assert_allclose(result, expected, atol=1e-4)


def test_every_prox_and_value_compiles():
    functions = {name: f for name, f in NATIVE.items() if name.endswith("-0")}
    points = [point_for(f).astype(np.float32) for f in functions.values()]

    def outputs(points):
        pairs = zip(functions.values(), points, strict=True)
        return [(f.prox(x, 0.7), f.conj.prox(x, 0.7), f(x), f(f.prox(x, 0.7))) for f, x in pairs]

    for name, found, expected in zip(functions, jax.jit(outputs)(points), outputs(points), strict=True):
        for one, other in zip(found, expected, strict=True):
            np.testing.assert_allclose(one, other, atol=1e-4, rtol=1e-4, err_msg=name)


def test_inner_iterations_run_but_do_not_compile():
    case = ITERATED["sum"]
    np.testing.assert_allclose(case(jnp.asarray, 0.7), case(np.array, 0.7), atol=1e-4)
    with pytest.raises(ops.OpsplitError, match="JAX is tracing"):
        jax.jit(lambda t: case(jnp.asarray, t))(0.7)


def test_solve():
    x = solved(PROBLEMS["lasso"], jnp.asarray)
    assert isinstance(x, jax.Array) and x.dtype == jnp.float32
    np.testing.assert_allclose(x, solved(PROBLEMS["lasso"], np.array), atol=1e-2)


def test_mixing_libraries_is_refused():
    with pytest.raises(ops.OpsplitError, match="mixes arrays of jax and numpy"):
        ops.L1(w).prox(jnp.asarray(v))
