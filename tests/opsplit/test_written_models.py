"""Models in affine expressions and constraints: their answers, their exact zeros, and the values of their terms."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import opsplit as ops

cp = pytest.importorskip("cvxpy")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def least(objective, *constraints):
    return cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL)


def assert_brackets(result, value):
    assert result.status == "converged" and result.gap < 1e-5 * abs(value)
    assert result.bounds[0] - 1e-7 * abs(value) <= value <= result.bounds[1] + 1e-7 * abs(value)
    assert sum(result.values) == pytest.approx(result.objective, rel=1e-12)


def regression(rng, m, n):
    X = rng.standard_normal((m, n))
    return X, X[:, :5] @ np.ones(5) + 5 + rng.standard_normal(m)


@pytest.mark.parametrize("stored", [np.array, sp.csr_array])
def test_a_lasso_with_an_intercept(rng, stored):
    X, y = regression(rng, 40, 90)
    w, c = ops.unknowns(w=90, c=1)
    result = ops.solve(ops.SquaredL2() @ (stored(X) @ w + c - y) + 8 * ops.L1() @ w)
    v, t = cp.Variable(90), cp.Variable()
    assert_brackets(result, least(cp.sum_squares(X @ v + t - y) / 2 + 8 * cp.norm1(v)))
    assert np.array_equal(result.x[0] != 0, abs(v.value) > 1e-6)
    assert_allclose(X.T @ result.dual[0] + result.dual[1], 0, atol=1e-6)


def test_an_intercept_takes_the_way_of_a_column_of_ones(rng):
    X, y = regression(rng, 200, 500)
    w, c = ops.unknowns(w=500, c=1)
    ones = ops.solve(ops.LeastSquares(np.c_[X, np.ones(200)], y) + 15 * ops.L1(np.r_[np.ones(500), 0]))
    explicit = ops.solve(ops.SquaredL2(y) @ (X @ w + c) + 15 * ops.L1() @ w)
    assert explicit.iterations == ones.iterations == 0
    assert np.array_equal(np.hstack(explicit.x) != 0, ones.x != 0)


def test_a_weighted_support_vector_machine(rng):
    X = rng.standard_normal((80, 6))
    labels = np.where(X[:, 0] + rng.standard_normal(80) > 1, 1, -1)
    costs = np.where(labels > 0, 4.0, 1.0) * (rng.random(80) > 0.1)
    w, c = ops.unknowns(w=6, c=1)
    result = ops.solve(ops.Hinge(weights=costs) @ (labels * (X @ w + c)) + ops.SquaredL2() @ w)
    v, t = cp.Variable(6), cp.Variable()
    assert_brackets(result, least(costs @ cp.pos(1 - cp.multiply(labels, X @ v + t)) + cp.sum_squares(v) / 2))
    assert_allclose(result.x[0], v.value, atol=1e-4)


def test_transmission_tomography(rng):
    truth, D = np.pad(np.ones((3, 3)), ((1, 2), (2, 1))), ops.Gradient((6, 6))
    rays = 0.3 * (rng.random((60, 36)) < 0.2)
    counts = rng.poisson(1e4 * np.exp(-rays @ truth.ravel()))
    (x,) = ops.unknowns(x=(6, 6))
    objective = ops.Poisson(counts) @ (np.log(1e4) - rays @ x) + 3 * ops.L1() @ D @ x + (x >= 0)
    v = cp.Variable(36)
    excess = np.log(1e4 / counts) - rays @ v
    value = least(counts / 1e4 @ (cp.exp(excess) - 1 - excess) + 3e-4 * cp.norm1(D.to_dense() @ v), v >= 0) * 1e4
    result = ops.solve(objective)
    assert result.status == "converged" and result.objective == pytest.approx(value, rel=1e-4) and result.gap < 1e-3
    assert result.x[0].min() == 0 and abs(result.x[0] - truth).max() < 0.1
    assert ops.solve(objective, tol=1e-2).objective <= 1.011 * value


@pytest.mark.parametrize("n", [4, 32])
def test_mri_with_several_coils_and_wavelets(rng, n):
    pytest.importorskip("pywt")
    truth = np.kron(rng.random((4, 4)) < 0.5, np.ones((n // 4, n // 4))) * np.exp(0.5j)
    coils = (
        np.exp(1j * np.arange(3)[:, None, None] * np.linspace(0, 3, n))
        * (0.5 + rng.random((3, 1, 1)))
        * np.ones((n, 1))
    )
    mask, W = rng.random((n, n)) < 0.5, ops.Wavelet((n, n), "haar")
    mask[0, 0] = True
    samples = mask * np.fft.fft2(coils * truth, norm="ortho")
    (x,) = ops.unknowns(x=(n, n))
    scanned = mask * (ops.Fourier(coils.shape, axes=(1, 2)) @ (coils * x))
    result = ops.solve(ops.SquaredL2() @ (scanned - samples) + 0.01 * ops.L1() @ W @ x)
    assert result.status == "converged" and result.gap <= 1e-6 * result.objective
    if n > 4:
        assert abs(result.x[0] - truth).max() < 0.02
        return
    v, units = cp.Variable(16, complex=True), np.eye(16).reshape(16, 1, 4, 4)
    A = (mask * np.fft.fft2(coils * units, norm="ortho")).reshape(16, -1).T
    assert_brackets(result, least(cp.sum_squares(A @ v - samples.ravel()) / 2 + 0.01 * cp.norm1(W.to_dense() @ v)))


def test_a_constrained_portfolio(rng):
    returns = 0.05 + 0.1 * rng.standard_normal((60, 20)) + 0.1 * rng.standard_normal((60, 1))
    mean, risk, sectors = returns.mean(0), np.cov(returns.T), np.kron(np.eye(4), np.ones(5))
    (w,) = ops.unknowns(w=20)
    limits = (w.sum() == 1) + (w >= 0) + (w <= 0.15) + (sectors @ w <= 0.3)
    result = ops.solve(5 * ops.Quadratic(risk) @ w - mean @ w + limits)
    v = cp.Variable(20)
    value = least(2.5 * cp.quad_form(v, risk) - mean @ v, cp.sum(v) == 1, v >= 0, v <= 0.15, sectors @ v <= 0.3)
    assert result.status == "converged" and result.objective == pytest.approx(value, rel=1e-5)
    assert np.array_equal(result.x[0] == 0, v.value < 1e-5) and np.array_equal(result.x[0] == 0.15, v.value > 0.14999)


SPARSE = {
    "fused": lambda w, n: 6 * ops.L1() @ w + 3 * ops.L1() @ (w[1:] - w[:-1]),
    "stacked": lambda w, n: 6 * ops.L1() @ np.vstack([np.eye(n), np.diff(np.eye(n), axis=0) / 2]) @ w,
    "scaled": lambda w, n: 5 * ops.L1() @ (np.linspace(1, 3, n) * w),
    "in halves": lambda w, n: 8 * ops.L1() @ w[::2] + 6 * ops.L1() @ w[1::2],
    "in thirds": lambda w, n: sum(8 * ops.L1() @ w[k::3] for k in range(3)),
    "bounded": lambda w, n: 6 * ops.L1() @ w + (w <= 0.5) + (-w <= 0.1),
    "sparse groups": lambda w, n: (4 * ops.L1() + 8 * ops.GroupL2(np.arange(n) // 3)) @ w,
    "budget": lambda w, n: ops.L1Ball(3) @ w,
}


@pytest.mark.parametrize("name", SPARSE)
@pytest.mark.parametrize(("m", "n", "unit"), [(40, 60, 1), (60, 30, 1e5)])
def test_zeros_and_bounds_are_exact(rng, name, m, n, unit):
    X, y = regression(rng, m, n)
    w, c = ops.unknowns(w=n, c=1)
    result = ops.solve(ops.SquaredL2(y + unit) @ (X @ w + unit * c) + SPARSE[name](w, n))
    found = result.x[0]
    assert result.status == "converged" and 0 < np.count_nonzero(found) == np.sum(abs(found) > 1e-8) < n
    assert name != "bounded" or (found.max() == 0.5 and found.min() >= -0.1)


def test_a_rank_is_exact(rng):
    X, Y = rng.standard_normal((30, 8)), rng.standard_normal((30, 2)) @ rng.standard_normal((2, 6))
    W, c = ops.unknowns(W=(8, 6), c=6)
    found = ops.solve(ops.SquaredL2() @ (X @ W + c - Y - 1e4) + 5 * ops.Nuclear() @ W).x[0]
    assert 0 < np.linalg.matrix_rank(found) <= 2


def test_the_values_along_a_path_are_an_l_curve(rng):
    X, y = regression(rng, 40, 90)
    (w, c), weights = ops.unknowns(w=90, c=1), [*np.geomspace(30, 1, 8), 0]
    solver = ops.prepare(
        ops.SquaredL2() @ (X @ w + c - ops.vector("y")) + (c <= 9) + ops.scalar("λ") * ops.L1() @ w + 2, atol=1e-9
    )
    path = solver.path(y=y, λ=weights)
    fit = np.sum((path.x[0] @ X.T + path.x[1] - y) ** 2, axis=1) / 2
    assert_allclose(path.values.T, [fit, 0 * fit, weights * abs(path.x[0]).sum(axis=1), 2 + 0 * fit], atol=1e-9)
    assert not any(result.iterations for result in path[1:-1])


def test_the_values_of_batches_schemes_and_games(rng):
    rows, target = rng.standard_normal((10, 1, 3)), rng.standard_normal(3)
    result = ops.solve(sum(ops.Hinge() @ row for row in rows) + ops.SquaredL2(target))
    assert_allclose(result.values, [*np.maximum(1 - rows[:, 0] @ result.x, 0), np.sum((result.x - target) ** 2) / 2])
    run = ops.solve(ops.scheme("PDHG", f=ops.SquaredL2(target), g=0.1 * ops.L1(), A=rows[:, 0]))
    assert run.values == pytest.approx((np.sum((run.x - target) ** 2) / 2, 0.1 * abs(rows[:, 0] @ run.x).sum()))
    game = ops.solve(ops.Simplex() + ops.Max() @ (1e5 + rows[:, 0]))
    assert game.values == pytest.approx((0, game.objective), rel=1e-12)
    assert ops.solve(ops.monotone([[1.0, 1], [-1, 1]])).values is None


def test_weights_are_repeated_samples(rng):
    X, y = regression(rng, 20, 5)
    times = rng.integers(0, 3, 20)
    rows = np.repeat(np.arange(20), times)
    assert_allclose(ops.solve(ops.LeastSquares(X, y, weights=times)).x, np.linalg.lstsq(X[rows], y[rows])[0], atol=1e-8)
    counts = rng.poisson(np.exp(X[:, 0]))
    weighted, repeated = ops.Poisson(counts, weights=times) @ X, ops.Poisson(counts[rows]) @ X[rows]
    assert_allclose(ops.solve(weighted).x, ops.solve(repeated).x, atol=1e-5)
    assert ops.Poisson([0, 3])([-800, np.log(3)]) == 0 and type(ops.Poisson([1], "identity")) is ops.KullbackLeibler
    assert ops.Huber(weights=1)([3.0]) == ops.Huber(weights=2)([3.0]) / 2 == ops.PowerNorm(1, weights=[2.5])([1.0])
    for call, words in (
        (lambda: ops.Hinge(weights=[1, -1]), "non-negative"),
        (lambda: ops.SquaredL2([1, 2], weights=[1, 2, 3]), "do not fit"),
        (lambda: ops.Poisson([1], "logit"), "identity"),
    ):
        with pytest.raises(ops.InputError, match=words):
            call()


SQUARE, TARGET, ENDS = np.array([[2.0, 1], [0, 3]]), np.array([[1.0, 2], [4, 3]]), np.array([2.0, -3])


@pytest.mark.parametrize(
    "written",
    [
        lambda W, x: W @ SQUARE,
        lambda W, x: x @ ENDS,
        lambda W, x: W.T,
        lambda W, x: x - TARGET,
        lambda W, x: ops.stack([x, 1]),
    ],
)
def test_a_habit_that_has_another_meaning_for_maps_warns(written):
    with pytest.warns(ops.OpsplitWarning, match="write|to add it"):
        written(*ops.unknowns(W=(2, 2)), *ops.unknowns(x=2))


def test_what_those_warnings_advise_solves_the_intended_problem():
    (W,), (x,), square = ops.unknowns(W=(2, 2)), ops.unknowns(x=2), ops.SquaredL2()
    np.testing.assert_allclose(ops.solve(square @ (W @ ops.linear(SQUARE) - TARGET)).x[0] @ SQUARE, TARGET, atol=1e-6)
    np.testing.assert_allclose(ops.solve(square @ (x.broadcast_to((2, 2)) - TARGET)).x[0], [2.5, 2.5], atol=1e-6)
    z = cp.Variable(2)
    cp.Problem(cp.Minimize(cp.sum_squares(z - ENDS) / 2 + cp.norm(cp.hstack([z, np.ones(1)])))).solve()
    found = ops.solve(square @ (x - ENDS) + ops.L2() @ ops.stack([x, [1]]))
    np.testing.assert_allclose(found.x[0], z.value, atol=1e-3)


def test_weights_that_are_all_zero_drop_the_loss():
    result = ops.solve(ops.SquaredL2(ENDS, weights=np.zeros(2)) + ops.L1().shift(np.ones(2)))
    np.testing.assert_allclose(result.x, 1, atol=1e-6)


def test_counts_of_zero_that_a_coefficient_can_chase_have_no_minimiser():
    with pytest.warns(ops.OpsplitWarning, match="minimiser"):
        ops.solve(ops.Poisson([0, 0, 1, 2]) @ np.array([[1, 1], [1, 1], [1, 0], [1, 0.0]]))
