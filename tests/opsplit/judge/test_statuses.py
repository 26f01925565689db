"""Inputs on which a status was once false, each checked against an answer that is known without the library."""

import itertools

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
import scipy.sparse.linalg

import opsplit as ops
from opsplit.operators.linalg import interrupts as urgency
from opsplit.operators.spaces import arrays
from tests import planted

k, years = np.arange(60.0), np.arange(1990.0, 2025)
TIMES = np.c_[np.ones(60), 1.7e9 + 60 * k]
STEPS = np.diag([1.0, 2, 3, 4]) + np.eye(4, k=1)
INNER = ops.postcompose([[1, 1, 0], [0, 1, 1]], ops.Huber()) @ [[1, 2], [0, 1]]
SOLVED = {
    "columns of unlike size": (ops.LeastSquares(np.diag([1e7, 1]), [1, 1]), [1e-7, 1]),
    "a trend in the year": (ops.LeastSquares(np.vander(years, 3), ((years - 2005) / 10) ** 2), [0.01, -40.1, 40200.25]),
    "Unix times": (ops.LeastSquares(TIMES, k / 30), [-1.7e9 / 1800, 1 / 1800]),
    "Unix times, matrix-free": (
        ops.LeastSquares(scipy.sparse.linalg.aslinearoperator(TIMES), k / 30),
        [-1.7e9 / 1800, 1 / 1800],
    ),
    "Unix times, sparse": (ops.L1().shift(k / 30) @ sp.csr_array(TIMES), [-1.7e9 / 1800, 1 / 1800]),
    "large costs": (
        ops.Linear(1e12 * np.array([1, -0.5, 0.25, 2])) + ops.Box(-1, 1) @ STEPS,
        np.linalg.solve(STEPS, [-1, 1, -1, -1]),
    ),
    "a domain without the origin": (
        1e-10 * ops.SquaredL2([0, 0, 1e5]) + ops.LogBarrier().shift(1e5) @ [[1, -1, 0]],
        [1e5, -1e5, 1e5],
    ),
    "a heavy whole": (1e4 * (ops.NegativeEntropy().conj + 0.1 * ops.L1() + ops.Zero(3)), [1 + np.log(0.1)] * 3),
    "a light whole": (1e-12 * (ops.Linear([1, -0.5]) + ops.SquaredDistance(ops.Box(-1, 1))), [-2, 1.5]),
    "an inner iteration": (1e4 * (ops.SquaredL2([1, -2]) + INNER), [1.25, -13 / 12]),
}


@pytest.mark.parametrize("name", SOLVED)
def test_solved(name):
    objective, expected = SOLVED[name]
    result = ops.solve(objective, max_iter=2000)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, expected, rtol=2e-5)


@pytest.mark.parametrize("name", SOLVED)
@pytest.mark.parametrize("method", ["PDHG", "DRS"])
def test_no_method_makes_a_false_claim(name, method):
    objective, expected = SOLVED[name]
    result = ops.solve(objective, method, max_iter=60)
    assert result.status in ("converged", "max_iter")
    assert result.status == "max_iter" or np.allclose(result.x, expected, rtol=1e-3, atol=0)


@pytest.mark.parametrize(
    "loss", [ops.SquaredL2(), ops.Huber(0.3), ops.L1(), ops.Pinball(0.8), ops.Linf(), ops.L2()], ids=str
)
@pytest.mark.parametrize("origin", [2000.0, 5e6, 1.7e9])
def test_an_uncentred_column_changes_no_fit(loss, origin):
    y = k / 30 + np.sin(k * k)
    centred, far = (ops.solve(loss.shift(y) @ np.c_[np.ones(60), t + k, np.cos(k)]) for t in (0.0, origin))
    assert (far.status, far.objective) == ("converged", pytest.approx(centred.objective, rel=1e-5))


def test_a_lasso_with_an_uncentred_column():
    X = np.c_[np.ones(60), 1e5 + k, np.cos(k)]
    result = ops.solve(ops.LeastSquares(X, k / 30) + ops.L1([0, 1e-3, 1]))
    assert (result.status, result.objective, result.x[2]) == ("converged", pytest.approx(1e-3 / 30, rel=1e-5), 0)


def test_a_small_gradient_is_not_a_solution():
    """At the mean and a slope of zero the gradient is a millionth of its terms. The scheme cannot move from there."""
    y = k / 30
    stuck = ops.scheme("PDHG", f=ops.Zero(), g=ops.SquaredL2(y), A=TIMES)
    result = ops.solve(stuck, x0=(np.array([y.mean(), 0.0]), y.mean() - y), tol=1e-4, max_iter=30)
    assert result.status == "max_iter"
    assert result.bounds[0] <= 0 < result.objective and "state=result.state" in result.message


def test_single_precision():
    X = np.c_[np.random.default_rng(0).integers(1000, 10000, (200_000, 3)), np.ones(200_000)].astype("f")
    result = ops.solve(ops.LeastSquares(X, X @ np.array([2, 1, -4, 7], "f")))
    assert (result.status, result.x.dtype) == ("converged", np.float32)
    np.testing.assert_allclose(result.x, [2, 1, -4, 7], atol=1e-2)


def test_a_huge_weight_pins_an_entry():
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((30, 5)), rng.standard_normal(30)
    result = ops.solve(ops.LeastSquares(X, y) + ops.L1([1, 4.5e15, 1, 4.5e15, 1]))
    assert result.status == "converged" and not result.x[1::2].any()
    np.testing.assert_allclose(result.x[::2], ops.solve(ops.LeastSquares(X[:, ::2], y) + ops.L1()).x, atol=1e-5)


def test_terms_that_are_all_zero_at_the_solution():
    objective = ops.Hinge().conj @ ops.Convolution([1, 2], (4,)) + ops.SquaredDistance(ops.Box(0)) @ ops.Gradient(4)
    result = ops.solve(objective)
    assert (result.status, result.x) == ("converged", pytest.approx(-1 / 3, abs=1e-5))


@pytest.mark.parametrize("method", [None, "DRS", "ADMM", "PDHG", "Davis-Yin", "Malitsky-Tam", "MIX-III"])
@pytest.mark.parametrize("unit", [1, 1e-9])
def test_duals_under_any_method(method, unit):
    objective = ops.SquaredL2([3, -1]) + ops.L1() @ [[1, 0], [0, 1], [1, 1]] + ops.Box(-5, 5)
    first, second, third = (p / unit for p in ops.solve(unit * objective, method).dual)
    np.testing.assert_allclose(np.r_[first, second, third], [-2, 0, 1, -1, 1, 0, 0], atol=1e-4)


def test_the_reported_objective_is_in_the_users_units():
    objective = ops.Huber().conj @ [[1, 2], [3, 1], [1, 1]] + ops.SquaredL2([5, 7])
    assert ops.solve(1e12 * objective).objective == pytest.approx(3.437e13, rel=1e-3)


def graphical_lasso(S, weights, order=1):
    terms = [ops.NegLogDet(), ops.Linear(S), ops.L1(weights * (1 - np.eye(len(S))))][::order]
    return ops.solve(terms[0] + terms[1] + terms[2])


def test_zeros_do_not_depend_on_the_order_of_the_terms():
    S = np.corrcoef(np.random.default_rng(0).standard_normal((12, 40)))
    first, second = (graphical_lasso(S, 0.15, order).x == 0 for order in (1, -1))
    assert first.sum() > 50 and np.array_equal(first, second)


def test_the_units_of_a_matrix_unknown():
    from sklearn.datasets import load_wine

    data = load_wine().data
    units = np.outer(data.std(axis=0, ddof=1), data.std(axis=0, ddof=1))
    plain, raw = graphical_lasso(np.corrcoef(data.T), 0.1), graphical_lasso(np.cov(data.T), 0.1 * units)
    assert raw.status == "converged" and raw.iterations <= 2 * plain.iterations
    np.testing.assert_allclose(raw.x * units, plain.x, atol=2e-5)


@pytest.mark.parametrize("method", [None, "PDHG"])
def test_infeasible_with_a_direction_of_descent(method):
    e = [[0, 1]]
    result = ops.solve(ops.Linear([1000, 0]) + ops.Box(0, 1) @ e + ops.Box(2, 3) @ e, method)
    cost, first, second = result.evidence
    assert result.status == "infeasible" and not cost.any()
    assert first > 0 and first + second == pytest.approx(0, abs=1e-8 * first[0])


def test_the_direction_of_an_unbounded_problem():
    G, cost = np.array([[1e6, -2e-3], [-1e-4, 1e-13]]), np.array([-1e9, 0.1])
    result = ops.solve(ops.Linear(cost) + ops.Box(upper=[1, 1]) @ G)
    d = result.evidence
    assert result.status == "unbounded" and cost @ d < 0 and np.all(G @ d <= 1e-8 * np.abs(G) @ np.abs(d))


def test_a_users_function_is_probed_and_the_message_says_so():
    own = ops.function(prox=lambda v, step: np.maximum(v - step, 0))
    for objective, status in ((own + ops.Box(-2, -1), "infeasible"), (own + ops.Linear([-2.0]), "unbounded")):
        result = ops.solve(objective, x0=np.zeros(1))
        assert result.status == status and "probed" in result.message


SEPARABLE = np.array([[1.0, 1], [1, 2], [-1, 1], [-1, 2]])


@pytest.mark.parametrize(
    "objective",
    [
        ops.Logistic() @ SEPARABLE,
        1e-9 * ops.Logistic() @ (1e6 * SEPARABLE),
        ops.Logistic() @ [[1, 0], [-1, 0], [2, 0], [0.5, 1]],
        ops.NegativeEntropy().conj @ -SEPARABLE + ops.L1([1, 0]),
    ],
)
def test_an_infimum_that_is_not_attained(objective):
    with pytest.warns(ops.OpsplitWarning, match="not attained.*penalty"):
        result = ops.solve(objective)
    way = result.evidence / np.abs(result.evidence).max()
    values = [objective(t * way * np.abs(result.x).max()) for t in (0, 0.03, 0.1)]
    assert values[0] > values[1] > values[2]
    cured = ops.solve(objective + objective(0 * way) * 1e-3 * ops.SquaredL2() / np.abs(result.x).max() ** 2)
    assert (cured.status, cured.evidence) == ("converged", None)


def test_classes_that_overlap_have_a_minimiser():
    objective = ops.Logistic() @ np.r_[SEPARABLE, [[0, -1e-3]]]
    result = ops.solve(objective)
    assert (result.status, result.evidence) == ("converged", None)
    assert result.objective == pytest.approx(scipy.optimize.minimize(objective, [0, 1], tol=1e-12).fun, rel=1e-6)


def test_the_clock_reaches_inner_iterations(monkeypatch):
    ticks, calls = itertools.count(), []
    monkeypatch.setattr("time.perf_counter", lambda: len(calls) + 1e-9 * next(ticks))
    inner = ops.function(prox=lambda v, step: calls.append(1) or ops.L1().prox(v, step))
    A = np.random.default_rng(0).standard_normal((30, 40))
    result = ops.solve(ops.SquaredL2(k[:30]) + ops.postcompose(A, inner), time_limit=25)
    assert result.status == "time_limit" and len(calls) < 40
    assert not urgency.must_stop()


def test_a_triple_whose_dual_comes_first():
    A, f, g = np.array([[1.0, 0], [0, 1], [1, 1]]), ops.SquaredL2([3, -1]), ops.L1()
    result = ops.solve(ops.Scheme([[g.conj.subdiff, -A], [A.T, f.subdiff]], [[2, A], [A.T, 2]]))
    np.testing.assert_allclose(np.r_[result.x, result.dual[0], result.objective], [1, -1, 1, -1, 1, 4], atol=1e-4)


@pytest.mark.parametrize("names", ["FGK", "gfA"])
def test_a_method_whose_symbols_have_other_names(names):
    own, composed, K = ops.function(names[0]), ops.function(names[1]), ops.linear(names[2])
    M, G = ops.metric("P"), ops.metric("Σ")
    mine = ops.Scheme([[own.subdiff, K.H], [-K, composed.conj.subdiff]], [[M, K.H], [K, G]])
    result = ops.solve(ops.SquaredL2([3, -1]) + ops.L1() @ [[1, 0], [0, 1], [1, 1]], mine)
    np.testing.assert_allclose(np.r_[result.x, result.dual[1]], [1, -1, 1, -1, 1], atol=1e-4)


@pytest.mark.parametrize("seed", [*range(50), 85, 125, 175, 732, 1318, 1540, 2008, 4016])
def test_planted(seed):
    assert planted.outcome(seed, max_iter=3000) == "right"


def test_planted_models():
    outcomes = [planted.outcome(planted.MODELS + seed, max_iter=1000) for seed in range(15)]
    assert set(outcomes) <= {"right", "undecided"} and outcomes.count("right") >= 14


@pytest.mark.parametrize("seed", range(0, 130, 13))
def test_planted_as_if_it_were_large(seed, monkeypatch):
    monkeypatch.setattr(arrays, "LARGE", 3)
    assert planted.outcome(seed, max_iter=3000) == "right"


@pytest.mark.parametrize("seed", [2377, 3580, 4517])
def test_a_run_that_drifts_far_out_or_overflows_claims_nothing_false(seed):
    assert planted.outcome(seed, max_iter=1000) in ("right", "undecided")


@pytest.mark.parametrize("function", [ops.PSDCone(), ops.NegLogDet(), ops.Nuclear(), ops.SpectralNorm()], ids=str)
def test_a_spectral_prox_passes_on_what_is_not_finite(function):
    assert np.isnan(function.proximal(np.full((3, 3), np.nan), 1.0)).all()


@pytest.mark.parametrize("steps", [5, 5000])
def test_the_gap_of_admm_bounds_the_error_of_its_x(steps):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((30, 20)), rng.standard_normal(30)
    f, g = ops.SquaredL2(np.ones(20)), ops.L1().shift(b)
    dual = scipy.optimize.minimize(
        lambda p: 0.5 * np.sum((A.T @ p) ** 2) - p @ (A.sum(axis=1) - b), 0 * b, bounds=[(-1, 1)] * 30, tol=1e-14
    )
    result = ops.solve(ops.scheme("ADMM", f=f, g=g, A=A).choose_metrics(), max_iter=steps)
    assert result.objective == pytest.approx(f(result.x) + g(A @ result.x))
    assert 0 <= result.objective + dual.fun <= result.gap + 1e-7 < np.inf


def test_a_gradient_that_is_not_defined_everywhere():
    t = np.logspace(-2, 0, 5)
    barrier = ops.function(gradient=lambda x: np.where(x > 0, 1 - t / x, np.nan), shape=5)
    result = ops.solve(barrier, x0=np.full(5, 3.0), max_iter=2000)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, t, rtol=1e-4)


def test_a_box_that_stands_for_none_and_an_outlier():
    A, b = np.vander(np.linspace(0, 1, 9), 3), np.linspace(0, 1, 9) ** 2
    for objective in (ops.LeastSquares(A, b) + ops.Box(-1e20, 1e20), ops.L1().shift(b + 1e12 * (k[:9] == 4)) @ A):
        result = ops.solve(objective, max_iter=2000)
        assert result.status == "converged"
        np.testing.assert_allclose(result.x, [1, 0, 0], atol=1e-4)


def test_a_game_with_a_forward_operator_that_is_not_cocoercive():
    payoff = np.array([[0.0, 1, -2], [-1, 0, 1], [2, -1, 0]])
    field = ops.monotone(forward=lambda z: np.r_[payoff.T @ z[3:], -payoff @ z[:3]], lipschitz=6**0.5, shape=6)
    sums = ops.Point([1.0, 1]) @ np.kron(np.eye(2), np.ones(3))
    for strategies in (ops.SeparableSum([ops.Simplex()] * 2, [3, 3]), ops.Box(0) + sums):
        result = ops.solve(field + strategies.subdiff)
        assert result.status == "converged"
        np.testing.assert_allclose(result.x, [0.25, 0.5, 0.25] * 2, atol=1e-4)


@pytest.mark.parametrize("weight", [1e-8, 1e8])
def test_a_prox_by_inner_iteration_at_any_weight(weight):
    np.testing.assert_allclose((weight * INNER).prox([1.0, -2], 1 / weight), [1.25, -13 / 12], rtol=1e-7)


def test_a_run_that_ends_early_names_the_assumption_that_was_waived():
    prior = ops.function(prox=lambda v, step: np.where(abs(v) > 1, v, 0), convex=False)
    assert "not convex" in ops.solve(ops.LeastSquares(STEPS, [1, 2, 3, 9]) + prior, max_iter=2).message


@pytest.mark.parametrize("nothing", [ops.Box(), ops.Zero(), ops.Linear([0, 0])], ids=str)
def test_constraints_alone_have_duals_that_balance(nothing):
    result = ops.solve(nothing + ops.L2Ball(1.0).shift([3.0, 0]) + ops.Box(2.5, 9) @ [[1.0, 1]])
    assert result.status == "converged" and not any(p.any() for p in result.dual)


def test_an_objective_of_zero_converges_where_the_iterates_rest():
    rng = np.random.default_rng(0)
    image, T = np.kron(rng.random((8, 8)), np.ones((8, 8))), rng.standard_normal((60, 20))
    K = ops.Convolution(np.ones((3, 3)) / 9, image.shape)
    for objective in (ops.LeastSquares(K, K @ image) + ops.Box(0, 1), ops.PowerNorm(4).shift(T @ T[0]) @ T):
        result = ops.solve(objective)
        assert result.status == "converged" and result.bounds[0] <= 0 <= result.objective < 1e-20
