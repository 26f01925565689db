"""Everyday problems, with default settings."""

import cvxpy as cp
import numpy as np
import pylops
import pytest
import scipy.sparse as sp
from sklearn import datasets

import opsplit as ops
from opsplit.operators.linalg import probing

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def assert_matches(objective, value, constraints=()):
    result = ops.solve(objective)
    optimum = cp.Problem(cp.Minimize(value), list(constraints)).solve(solver="CLARABEL")
    assert (result.status, result.objective) == ("converged", pytest.approx(optimum, rel=1e-5))
    assert result.scheme.certify().proven
    return result


def differences(shape):
    return sp.csr_array(ops.Gradient(shape).to_dense())


def lengths(stacked, count=2):
    return cp.sum(cp.norm(cp.reshape(stacked, (count, stacked.size // count), order="C"), axis=0))


@pytest.mark.parametrize("share", [0.1, 1e-4])
def test_lasso_and_group_lasso(share):
    X, y = datasets.load_diabetes(return_X_y=True, scaled=False)
    x, weight, groups = cp.Variable(10), share * np.abs(X.T @ y).max(), [[0, 1], [2, 3], [4, 5, 6, 7, 8, 9]]
    misfit = 0.5 * cp.sum_squares(X @ x - y)
    result = assert_matches(ops.LeastSquares(X, y) + weight * ops.L1(), misfit + weight * cp.norm1(x))
    assert np.array_equal(result.x == 0, np.abs(x.value) < 1e-5)
    assert_matches(
        ops.LeastSquares(X, y) + weight * ops.GroupL2(groups), misfit + weight * sum(cp.norm(x[g]) for g in groups)
    )


@pytest.mark.parametrize("load", [datasets.load_breast_cancer, datasets.load_wine])
def test_logistic_regression_and_svm(load):
    X, y = load(return_X_y=True)
    Z, x = np.where(y == 1, 1, -1)[:, None] * X, cp.Variable(X.shape[1])
    assert_matches(ops.Logistic() @ Z + ops.L1(), cp.sum(cp.logistic(-Z @ x)) + cp.norm1(x))
    assert_matches(ops.Logistic() @ Z + ops.SquaredL2(), cp.sum(cp.logistic(-Z @ x)) + 0.5 * cp.sum_squares(x))
    assert_matches(ops.Hinge() @ Z + ops.SquaredL2(), cp.sum(cp.pos(1 - Z @ x)) + 0.5 * cp.sum_squares(x))


@pytest.mark.parametrize("wrap", [np.asarray, sp.csr_array, sp.linalg.aslinearoperator])
def test_basis_pursuit(wrap):
    rng = np.random.default_rng(0)
    A, b, x = rng.standard_normal((15, 40)), rng.standard_normal(15), cp.Variable(40)
    constraint = A @ x == b
    result = assert_matches(ops.L1() + ops.Point(b) @ wrap(A), cp.norm1(x), [constraint])
    np.testing.assert_allclose(A @ result.x, b, atol=1e-4)
    np.testing.assert_allclose(result.dual[1], constraint.dual_value, atol=1e-4)
    np.testing.assert_allclose(result.dual[0] + A.T @ result.dual[1], 0, atol=1e-4)


def test_constrained_quadratic_program():
    rng = np.random.default_rng(1)
    F, G, q, x = rng.standard_normal((10, 30)), rng.standard_normal((20, 30)), rng.standard_normal(30), cp.Variable(30)
    objective = ops.Quadratic(F.T @ F, q) + ops.Box(-1, 1) + ops.Box(-np.inf, 0.3) @ G + ops.Point(1) @ np.ones((1, 30))
    result = assert_matches(
        objective, 0.5 * cp.sum_squares(F @ x) + q @ x, [cp.abs(x) <= 1, G @ x <= 0.3, cp.sum(x) == 1]
    )
    assert np.abs(result.x).max() <= 1


def test_robust_pca():
    rng = np.random.default_rng(2)
    M = rng.standard_normal((10, 2)) @ rng.standard_normal((2, 8)) + 5 * (rng.random((10, 8)) < 0.1)
    (L, S), low = ops.unknowns(L=M.shape, S=M.shape), cp.Variable(M.shape)
    objective = ops.Nuclear() @ L + 0.3 * ops.L1() @ S + ops.Point(M) @ (L + S)
    result = assert_matches(objective, cp.normNuc(low) + 0.3 * cp.sum(cp.abs(M - low)))
    np.testing.assert_allclose(sum(result.x), M, atol=1e-4)
    assert ops.solve(objective, x0=result.x).objective == pytest.approx(result.objective, rel=1e-5)


def test_total_generalised_variation():
    signal = np.abs(np.linspace(-1, 1, 40)) + 0.05 * np.random.default_rng(3).standard_normal(40)
    (u, w), D, Dm = ops.unknowns(u=40, w=40), ops.Gradient(40), differences(40)
    x, slope = cp.Variable(40), cp.Variable(40)
    assert_matches(
        ops.SquaredL2(signal) @ u + 0.1 * ops.L1() @ (D @ u - w) + 0.3 * ops.L1() @ D @ w,
        0.5 * cp.sum_squares(x - signal) + 0.1 * cp.norm1(Dm @ x - slope) + 0.3 * cp.norm1(Dm @ slope),
    )


def test_poisson_deblurring():
    rng, K = np.random.default_rng(4), ops.Convolution(np.ones((3, 3)) / 9, (10, 10))
    counts = rng.poisson(np.abs(K @ np.kron(20 * rng.random((2, 2)) ** 3, np.ones((5, 5)))))
    x, blur = cp.Variable(100), sp.csr_array(K.to_dense().round(12))
    result = assert_matches(
        ops.KullbackLeibler(counts) @ K + 0.1 * ops.L21() @ ops.Gradient((10, 10)) + ops.Box(0, np.inf),
        cp.sum(cp.kl_div(counts.ravel(), blur @ x)) + 0.1 * lengths(differences((10, 10)) @ x),
        [x >= 0],
    )
    assert result.x.shape == (10, 10)
    assert result.x.min() >= 0


def test_complex_compressed_sensing_mri():
    rng = np.random.default_rng(5)
    sampling = pylops.Restriction(64, np.sort(rng.choice(64, 30, replace=False)), dtype=complex)
    A, W = (
        sampling @ pylops.signalprocessing.FFT2D((8, 8), norm="ortho"),
        pylops.signalprocessing.DWT2D((8, 8), level=2),
    )
    data, x = (
        A @ np.kron(rng.random((2, 2)) + 1j * rng.random((2, 2)), np.ones((4, 4))).ravel(),
        cp.Variable(64, complex=True),
    )
    value = 0.5 * cp.sum_squares(A.todense() @ x - data) + 0.02 * cp.norm1(W.todense() @ x)
    assert assert_matches(ops.LeastSquares(A, data) + 0.02 * ops.L1() @ W, value).x.dtype == complex


@pytest.mark.parametrize("as_mask", [True, False])
def test_inpainting(as_mask):
    rng = np.random.default_rng(6)
    image, known, x = rng.random((8, 8)), rng.random((8, 8)) < 0.4, cp.Variable(64)
    restriction = pylops.Restriction(64, np.flatnonzero(known))
    fixed = ops.Point(image * known) @ ops.Diagonal(known) if as_mask else ops.Point(image[known]) @ restriction
    result = assert_matches(
        fixed + ops.L21() @ ops.Gradient((8, 8)), lengths(differences((8, 8)) @ x), [x[known.ravel()] == image[known]]
    )
    assert np.array_equal(result.x[known], image[known])
    pulls = (
        (ops.Diagonal(known) if as_mask else ops.linear(restriction)).H @ result.dual[0],
        ops.Gradient((8, 8)).H @ result.dual[1],
    )
    np.testing.assert_allclose(pulls[0].ravel(), -pulls[1].ravel(), atol=1e-4)


@pytest.mark.parametrize("seed", range(30))
def test_random_sums(seed, monkeypatch):
    if seed % 2:
        monkeypatch.setattr(probing, "is_within_reach", lambda map_, narrow=None: not probing.free_leaves(map_))
    rng, x = np.random.default_rng(seed), cp.Variable(8)
    centre = rng.standard_normal(8)
    objective, value, constraints = 0.3 * ops.L2().shift(centre), 0.3 * cp.norm(x - centre), []
    for _ in range(rng.integers(1, 5)):
        rows = rng.integers(2, 12)
        matrix = [np.eye(8), -2 * np.eye(8), np.diag(rng.standard_normal(8)), rng.standard_normal((rows, 8))][
            rng.integers(4)
        ]
        given = [matrix, sp.csr_array(matrix), sp.linalg.aslinearoperator(matrix)][rng.integers(3)]
        shift, weight = 0.3 * rng.standard_normal(len(matrix)), 10 ** rng.uniform(-1, 1)
        y = matrix @ x - shift
        function, term = [
            (ops.L1(), cp.norm1(y)),
            (ops.SquaredL2(), 0.5 * cp.sum_squares(y)),
            (ops.Huber(0.5), 0.5 * cp.sum(cp.huber(y, 0.5))),
            (ops.Linf(), cp.norm_inf(y)),
            (ops.Logistic(), cp.sum(cp.logistic(-y))),
            (ops.Box(-1.2, 1.2), cp.abs(y) <= 1.2),
            (ops.L2Ball(2), cp.norm(y) <= 2),
        ][rng.integers(7)]
        objective = objective + weight * (function.shift(shift) @ given)
        value, constraints = (
            (value, [*constraints, term]) if function.indicator else (value + weight * term, constraints)
        )
    assert_matches(objective + 1, value + 1, constraints)
