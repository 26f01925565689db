"""Data that mislead an estimate of size: baselines, constants, huge rows and costs, and unknowns of unlike size."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize
from scipy.sparse.linalg import aslinearoperator

import opsplit as ops

inf = np.inf
WALK = 0.05 * np.random.default_rng(0).standard_normal(2000).cumsum()
STEPS = np.array([0.0, 1, 0, 1, 10, 11, 10, 11])
UNLIKE = np.array([1e12, 1e12, 1e12, 1, 1, 1])
TARGET = UNLIKE * [1, 1.5, 2, 1.2, 1.5, 1.8]
TIMES = np.array([[1, 1.7e9], [1, 1.7e9 + 3600]])


def discs(origin):
    upper, lower = (ops.L2Ball(5).shift(origin + np.array([0, side])) for side in (3, -3))
    return ops.SquaredL2(origin + np.array([30.0, 0])) + upper + lower


def big_m(M):
    return ops.Linear([-1, -2, M, M, M]) + ops.Box(-inf, [1, 3]) @ [[1, 1, 1, 1, 1], [2, 1, 1, 3, 1]] + ops.Box(0)


def growth(n):
    chain = ops.Box(-inf, np.eye(n)[0]) @ (np.eye(n) - 1.05 * np.eye(n, k=-1))
    return ops.Linear(-np.eye(n)[-1]) + chain + ops.Box(0)


def least(function, bracket):
    return scipy.optimize.minimize_scalar(function, bracket, tol=1e-12).fun


SOLVED = {
    "a baseline": (ops.SquaredL2(WALK + 101325) + 5 * ops.L1() @ ops.Laplacian(2000), 8.6648),
    "a baseline of Unix time": (ops.SquaredL2(STEPS + 1.7e9) + 2 * ops.L1() @ ops.Gradient(8), 20),
    "a baseline in a power": (
        ops.PowerNorm(6).shift([2020, 2021, 2025]) @ np.ones((3, 1)),
        least(lambda t: np.sum((t - np.array([0, 1, 5])) ** 6) / 6, (0, 5)),
    ),
    "a baseline in constraints": (discs(1.7e9), 338),
    "a huge row that costs nothing": (ops.SquaredHinge() @ [[1], [1], [-1], [1e10]], 8 / 3),
    "such a row, matrix-free": (ops.SquaredHinge() @ aslinearoperator(np.array([[1], [1], [-1], [1e10]])), 8 / 3),
    "big-M costs": (big_m(1e12), -2),
    "smaller big-M costs": (big_m(1e9), -2),
    "unknowns of unlike size": (
        ops.L1(1 / UNLIKE).shift(TARGET)
        + ops.Box(0)
        + ops.Box(-inf, [1, 10 * TARGET.sum()]) @ [[0, 0, 0, 1, 1, 1], [1, 1, 1, 1, 1, 1]],
        3.5,
    ),
    "the same, in half-spaces": (
        ops.L1(1 / UNLIKE).shift(TARGET)
        + ops.Box(0)
        + ops.HalfSpace([0, 0, 0, 1, 1, 1], 1)
        + ops.HalfSpace(np.ones(6), 10 * TARGET.sum()),
        3.5,
    ),
    "a chain of tiny entries": (growth(360), -(1.05**359)),
    "a shorter chain": (growth(250), -(1.05**249)),
    "a faint ridge": (
        ops.Logistic() @ [[1e6], [2e6]] + 1e-4 * ops.SquaredL2(),
        1e-14 * least(lambda t: 1e14 * (np.logaddexp(0, -t) + np.logaddexp(0, -2 * t) + 5e-17 * t * t), (20, 40)),
    ),
    "columns in an AffineSet": (
        ops.SquaredL2() @ ops.Diagonal([1e4, 1e-4, 1e-4]) + ops.AffineSet([[1e4, 1e-4, 0], [1e4, 0, 1e-4]], [1, 2]),
        1,
    ),
}


@pytest.mark.parametrize("name", SOLVED)
def test_solved(name):
    objective, expected = SOLVED[name]
    result = ops.solve(objective, max_iter=3000)
    lower, upper = result.bounds
    assert (result.status, result.objective) == ("converged", pytest.approx(expected, rel=2e-5, abs=0))
    assert lower - 1e-5 * abs(expected) <= expected <= upper + 1e-5 * abs(expected) and result.gap < 1e-4 * abs(
        expected
    )


@pytest.mark.parametrize("method", ["PDHG", "DRS", "ADMM"])
@pytest.mark.parametrize("name", [name for name in SOLVED if "chain" not in name and name != "a baseline"])
def test_no_method_makes_a_false_claim(name, method):
    objective, expected = SOLVED[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ops.OpsplitWarning)
        result = ops.solve(objective, method, max_iter=100)
    assert result.bounds[0] - 1e-5 * abs(expected) <= expected <= result.bounds[1] + 1e-5 * abs(expected)
    assert result.status in ("max_iter", "stopped") or result.objective == pytest.approx(expected, rel=2e-5, abs=0)


@pytest.mark.parametrize("equations", [ops.AffineSet, lambda A, b: ops.Point(b) @ A, lambda A, b: ops.Box(b, b) @ A])
def test_equations_in_unix_time(equations):
    result = ops.solve(equations(TIMES, [3.0, 5.0]))
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, [3 - 1.7e9 / 1800, 1 / 1800], rtol=1e-8)


@pytest.mark.parametrize("origin", [0, 1.7e9, 1e12])
def test_a_conflict_about_a_baseline(origin):
    apart = ops.Box(10, inf) @ np.diff(np.eye(3), axis=0) + ops.Box(origin, origin + 15)
    assert ops.solve(apart + ops.SquaredL2(origin + np.array([2.0, 7, 12]))).status == "infeasible"
    assert ops.solve(apart).status == "infeasible"


@pytest.mark.parametrize("baseline", [1e5, 1e9])
def test_a_baseline_costs_no_iterations(baseline):
    image, blur = (
        np.random.default_rng(0).random((24, 24)),
        ops.Convolution(np.ones((3, 3)) / 18 + np.diag([0, 0.5, 0]), (24, 24)),
    )
    for fit in (lambda b: ops.SquaredL2(image + b), lambda b: ops.LeastSquares(blur, image + b) + ops.Box(-5 + b)):
        plain, far = (ops.solve(fit(b) + 0.1 * ops.L21() @ ops.Gradient((24, 24)), tol=1e-5) for b in (0, baseline))
        assert (far.status, far.objective) == ("converged", pytest.approx(plain.objective, rel=1e-4))
        assert far.iterations <= 2 * plain.iterations


@pytest.mark.parametrize("size", [3, 400])
@pytest.mark.parametrize("has_value", [False, True])
def test_a_users_smooth_function_about_a_baseline(size, has_value):
    centre, weights = 1.7e9 + np.sin(np.arange(size)), np.linspace(1, 30, size)
    value = {"value": lambda x: weights @ np.hypot(1, x - centre)} if has_value else {}
    own = ops.function(gradient=lambda x: weights * (x - centre) / np.hypot(1, x - centre), lipschitz=30, **value)
    result = ops.solve(own, x0=np.full(size, 1.7e9 + 5))
    assert result.status == "converged" and np.abs(result.x - centre).max() < 1e-3


def test_a_constant_in_the_objective():
    g = np.random.default_rng(0)
    rays = g.random((200, 60)) * (g.random((200, 60)) < 0.2)
    counts = g.poisson(1e4 * np.exp(-rays @ (0.3 * g.random(60)))).astype(float)

    def deviance(x):
        return np.sum((mean := 1e4 * np.exp(-rays @ x)) - counts + counts * np.log(counts / mean))

    objective = 1e4 * ops.Exp() @ -rays + ops.Linear(counts) @ rays + ops.Box(0)
    loose, tight = (ops.solve(objective, tol=tol) for tol in (1e-2, 1e-9))
    assert loose.status == tight.status == "converged" and deviance(loose.x) <= 1.01 * deviance(tight.x)


@pytest.mark.parametrize("constant", [1e5, -1e9])
def test_a_constant_in_a_game(constant):
    payoff, simplex = np.array([[0.0, 1, -2], [-1, 0, 1], [2, -1, 0]]) + constant, ops.Simplex()
    game = ops.solve(ops.Block([[simplex.subdiff, payoff.T], [-payoff, simplex.subdiff]]), max_iter=2000)
    value = ops.solve(simplex + ops.Max() @ payoff, max_iter=2000)
    assert game.status == value.status == "converged"
    np.testing.assert_allclose([*game.x, value.x], [[0.25, 0.5, 0.25]] * 3, atol=1e-5)
    assert game.objective == pytest.approx(constant, abs=1e-4)


@pytest.mark.parametrize("columns", [300, 301])
def test_no_cutoff_by_size(columns):
    g = np.random.default_rng(0)
    X, extra = g.standard_normal((900, columns)), g.standard_normal(900)
    X[:, -1] = X[:, 0] + X[:, 1] + 1e-7 * extra
    y = X[:, :5].sum(axis=1) + extra + g.standard_normal(900)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ops.OpsplitWarning)
        result = ops.solve(objective := ops.LeastSquares(X, y) + 1e-12 * ops.L1(), max_iter=300)
    best = objective(np.linalg.lstsq(X, y)[0])
    assert result.bounds[0] <= best * (1 + 64 * np.finfo(float).eps / 1e-7)  # rounding, times the condition
    assert result.status != "converged" or result.objective == pytest.approx(best, rel=2e-6)


def test_the_bounds_describe_the_x_that_is_returned_in_single_precision():
    g = np.random.default_rng(0)
    first, other = g.standard_normal((2, 200))
    X, y = (
        np.c_[first, first + 1e-5 * other, np.ones(200)].astype("f"),
        (other + 0.1 * g.standard_normal(200)).astype("f"),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ops.OpsplitWarning)
        result = ops.solve(ops.Pinball(0.3).shift(y) @ X, max_iter=500)
    exact, w = ops.Pinball(0.3).shift(y.astype(float)) @ X.astype(float), cp.Variable(3)
    misses = np.linalg.qr(X.astype(float))[0] @ w - y
    best = cp.Problem(cp.Minimize(cp.sum(cp.maximum(0.3 * misses, -0.7 * misses)))).solve("CLARABEL")
    assert result.x.dtype == np.float32 and result.objective == pytest.approx(exact(result.x.astype(float)), rel=1e-9)
    assert result.bounds[0] - 1e-6 <= best <= result.objective <= result.bounds[1] <= best + result.gap + 1e-6


def logarithmic(c):
    def value(x):
        return np.sum(c * x - np.log(x)) if np.all(x > 0) else inf

    return ops.function(value=value, gradient=lambda x: c - 1 / x)


def test_a_line_search_stays_in_the_domain():
    for own in (logarithmic(1.0), ops.function(value=lambda x: np.sum(x - np.log(x)), gradient=lambda x: 1 - 1 / x)):
        result = ops.solve(own, x0=np.array([5.0]))
        assert (result.status, result.x) == ("converged", pytest.approx(1))


def test_a_box_that_touches_the_domain():
    result = ops.solve(logarithmic(np.array([1.0, 100])) + ops.Box(0, 10), x0=np.ones(2))
    assert (result.status, result.x) == ("converged", pytest.approx([1, 0.01]))


def test_a_users_loss_with_no_constant():
    X, counts = np.c_[np.ones(4), [0, 0, 2e4, 2e4]], np.array([1.0, 3, 7, 9])
    loss = ops.function(value=lambda u: np.sum(np.exp(u) - counts * u), gradient=lambda u: np.exp(u) - counts)
    result = ops.solve(loss @ X, max_iter=3000)
    assert (result.status, np.exp(X @ result.x)) == ("converged", pytest.approx([2, 2, 8, 8], rel=1e-5))


@pytest.mark.parametrize("loss", [ops.KullbackLeibler([2, 3, 1]), ops.LogBarrier()], ids=str)
def test_an_objective_that_is_infinite_everywhere(loss):
    result = ops.solve(loss @ [[0, 0], [1, 0.5], [0.2, 1]] + ops.Box(0, 9))
    assert result.status == "infeasible" and "infinite everywhere" in result.message and "entry 0" in result.message


def test_rounding_is_blamed_only_at_rounding():
    def denoiser(v, step):
        return np.convolve(np.r_[v[0], v, v[-1]], [0.25, 0.5, 0.25], "valid")

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ops.OpsplitWarning)
        result = ops.solve(
            ops.LeastSquares(ops.Convolution([1, 0.3], 8), STEPS) + ops.function(prox=denoiser), max_iter=3000
        )
    assert result.status != "converged" and "float64" not in result.message and "convex=False" in result.message


@pytest.mark.parametrize(
    "A", [np.array([[1.0, 2], [0, 1], [1, 1]]), ops.Convolution([1.0, 2], 3)], ids=["exact", "explicit"]
)
def test_a_real_problem_from_the_state_of_a_complex_one(A):
    state = ops.solve(ops.LeastSquares(A, [1j, 2, 3]) + 0.1 * ops.L1()).state
    warm, cold = (ops.solve(ops.LeastSquares(A, [1, 2, 3]) + 0.1 * ops.L1(), state=s) for s in (state, None))
    assert warm.x.dtype == float and warm.x == pytest.approx(cold.x, abs=1e-5)
