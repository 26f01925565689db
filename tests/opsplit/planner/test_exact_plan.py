"""Badly conditioned maps, stored or matrix-free, and data far from one in size."""

import cvxpy as cp
import numpy as np
import pylops
import pytest
import scipy.sparse.linalg
from sklearn import datasets

import opsplit as ops

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def signal(n):
    return np.abs(np.linspace(-0.3, 0.7, n)) + 0.05 * np.random.default_rng(0).standard_normal(n)


def optimum(value, *constraints):
    return cp.Problem(cp.Minimize(value), list(constraints)).solve(solver="CLARABEL")


def assert_exact(objective, expected, rel=1e-5):
    result = ops.solve(objective, max_iter=2500)
    assert isinstance(result.scheme, ops.Reduction)
    assert (result.status, result.objective) == ("converged", pytest.approx(expected, rel=rel))
    return result


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("weight", [0.05, 20])
def test_differences_of_a_signal(dtype, weight):
    y = signal(3000).astype(dtype)
    exact = ops.TotalVariation1D().prox(y.astype(float), weight)
    objective = ops.SquaredL2(y) + weight * ops.L1() @ ops.Gradient(3000)
    result = assert_exact(objective, objective(exact), 1e-5 if dtype is np.float64 else 1e-3)
    assert result.x.dtype == result.dual[1].dtype == dtype
    np.testing.assert_allclose(result.x, exact, atol=1e-3)


@pytest.mark.parametrize("wrap", [np.asarray, scipy.sparse.linalg.aslinearoperator])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_unscaled_features(wrap, dtype):
    X, y = datasets.load_breast_cancer(return_X_y=True)
    Z, x = (np.where(y, 1, -1)[:, None] * X).astype(dtype), cp.Variable(30)
    objective = ops.Hinge() @ wrap(Z) + ops.L1(np.ones(30, dtype))
    expected = optimum(cp.sum(cp.pos(1 - Z @ x)) + cp.norm1(x))
    assert assert_exact(objective, expected, 1e-5 if dtype is np.float64 else 1e-3).x.dtype == dtype


def test_trend_filtering_and_convex_regression_with_pylops():
    y, x, D = signal(1500), cp.Variable(1500), pylops.SecondDerivative(1500)
    misfit = 0.5 * cp.sum_squares(x - y)
    assert_exact(ops.SquaredL2(y) + 50 * ops.L1() @ D, optimum(misfit + 50 * cp.norm1(cp.diff(x, 2))))
    y, x, D = signal(200), cp.Variable(200), pylops.SecondDerivative(200)
    assert_exact(ops.SquaredL2(y) + ops.Box(0, np.inf) @ D, optimum(0.5 * cp.sum_squares(x - y), cp.diff(x, 2) >= 0))


def test_the_stored_variables_keep_their_shapes_through_retunings():
    t, x = np.linspace(0, 1, 200), cp.Variable(8)
    V, y = np.vander(t, 8), np.abs(t - 0.4)
    assert_exact(ops.Linf().shift(y) @ V, optimum(cp.norm_inf(V @ x - y)))


def test_a_tight_frame_and_a_large_operator_stay_matrix_free():
    rng = np.random.default_rng(0)
    for shape, A in (((8, 8), pylops.signalprocessing.DWT2D((8, 8))), ((40, 40), pylops.Laplacian((40, 40)))):
        assert isinstance(ops.solve(ops.SquaredL2(rng.random(shape)) + ops.L1() @ A, max_iter=1).scheme, ops.Scheme)


def test_arrays_of_another_library_stay_in_it():
    xp = pytest.importorskip("array_api_strict")
    objective = ops.L1().shift(xp.asarray(signal(20))) @ ops.Convolution([1, 2, 1], 20) + ops.L1()
    assert isinstance(ops.solve(objective, max_iter=1).scheme, ops.Scheme)


def in_units(name, length, cost):
    """One problem, with x in units of `length` and the objective in units of `cost`."""
    rng = np.random.default_rng(1)
    c, s, G = rng.standard_normal(6), 0.3 * rng.standard_normal(6), rng.standard_normal((6, 6))
    W = np.diag(G[0]) / length
    first, second = {
        "norms": (ops.L2(), 5 * ops.L1().shift(s) @ W),
        "maximum": (ops.L2(), 5 * ops.Linf().shift(s) @ W),
        "ball": (ops.L1(), ops.L1Ball(1).shift(s) @ W),
        "inequalities": (ops.SquaredL2(), ops.Box(upper=0.2).shift(s) @ (G / length)),
    }[name]
    return cost * (first.shift(c) @ (1 / length) + second)


@pytest.mark.parametrize("name", ["norms", "maximum", "ball", "inequalities"])
@pytest.mark.parametrize(("length", "cost"), [(1e6, 1e-8), (1e-6, 1e8), (1, 1e-12)])
def test_units_do_not_matter(name, length, cost):
    result, expected = ops.solve(in_units(name, length, cost), max_iter=3000), ops.solve(in_units(name, 1, 1))
    assert (result.status, result.objective / cost) == ("converged", pytest.approx(expected.objective, rel=1e-5))


@pytest.mark.parametrize("name", ["ball", "inequalities"])
def test_steps_of_the_wrong_size_do_not_pass_for_convergence(name):
    result = ops.solve(in_units(name, 1, 1e-12), accelerate=False, max_iter=300)
    expected = 1e-12 * ops.solve(in_units(name, 1, 1)).objective
    assert result.status == "max_iter" or result.objective == pytest.approx(expected, rel=1e-5)
