"""`result.bounds` at any stop, `atol`, and which claim the message makes."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import opsplit as ops
from opsplit.judge.inclusion import Candidate
from opsplit.judge.verdict import Judge, Tolerance
from opsplit.planner.terms.flat_sum import inclusion_of, terms_of

g = np.random.default_rng(0)
X, y, x = g.standard_normal((40, 12)), g.standard_normal(40), cp.Variable(12)
MARGINS, FREE = np.sign(y)[:, None] * X, np.r_[0, np.ones(11)]
MODELS = {
    "denoising": (
        ops.SquaredL2(y[:12]) + 0.3 * ops.L1() @ ops.Gradient(12),
        cp.sum_squares(x - y[:12]) / 2 + 0.3 * cp.tv(x),
    ),
    "lasso": (ops.LeastSquares(X, y) + 3 * ops.L1(), cp.sum_squares(X @ x - y) / 2 + 3 * cp.norm1(x)),
    "hinge": (ops.Hinge() @ MARGINS + ops.SquaredL2(), cp.sum(cp.pos(1 - MARGINS @ x)) + cp.sum_squares(x) / 2),
    "intercept": (ops.Logistic() @ MARGINS + ops.L1(FREE), cp.sum(cp.logistic(-MARGINS @ x)) + cp.norm1(x[1:])),
    "least squares": (ops.LeastSquares(aslinearoperator(X), y), cp.sum_squares(X @ x - y) / 2),
}


@pytest.mark.parametrize("method", [None, "PDHG"])
@pytest.mark.parametrize("name", MODELS)
def test_the_bounds_hold_at_every_stop(name, method):
    objective, expression = MODELS[name]
    best = cp.Problem(cp.Minimize(expression)).solve("CLARABEL")
    for steps in (0, 3, 12, 5000):
        result = ops.solve(objective, method, max_iter=steps)
        lower, upper = result.bounds
        assert -np.inf < lower <= best + 1e-6 and best - 1e-6 <= upper == pytest.approx(objective(result.x))
        assert result.gap == upper - lower
    assert result.status == "converged" and "in a bracket" in result.message and result.gap <= 1e-6 * best


def test_a_backward_error_is_not_called_a_gap():
    image = g.random((24, 24))
    deblurring = ops.LeastSquares(ops.Convolution(np.ones((3, 3)) / 9, image.shape), image)
    result = ops.solve(deblurring + 0.05 * ops.L21() @ ops.Gradient(image.shape), tol=1e-3)
    assert result.status == "converged" and "backward error" in result.message and "gap" not in result.message
    assert (result.bounds[0], result.gap) == (-np.inf, np.inf)


def test_without_a_solution_or_an_objective():
    assert ops.solve(ops.Box(0, 1) + ops.Box(2, 3)).bounds == (np.inf, np.inf)
    assert ops.solve(ops.Linear([1.0])).bounds == (-np.inf, -np.inf)
    rotation = ops.solve(ops.monotone([[1.0, 2], [-2, 1]]) + ops.Box(1, 2).subdiff)
    assert (rotation.status, rotation.bounds, rotation.gap) == ("converged", (-np.inf, np.inf), None)


@pytest.mark.parametrize("tol", [None, 0])
def test_atol_serves_an_objective_that_vanishes(tol):
    wide = aslinearoperator(g.standard_normal((650, 900)))
    objective = ops.LeastSquares(wide, wide @ np.ones(900))
    exact, early = ops.solve(objective), ops.solve(objective, tol=tol, atol=1e-2)
    assert exact.status == early.status == "converged" and exact.objective < 1e-20
    assert early.objective <= early.gap <= 1.001e-2 and early.iterations < exact.iterations / 2


@pytest.mark.parametrize("atol", [-1, np.inf, np.nan, "1"])
def test_a_bad_atol(atol):
    with pytest.raises(ops.InputError, match="atol"):
        ops.solve(MODELS["lasso"][0], atol=atol)


def test_a_users_prox_with_a_minimum_is_not_unbounded():
    result = ops.solve(ops.function(prox=lambda v, step: (v + step * y) / (1 + step), shape=40))
    assert result.status == "converged" and result.x == pytest.approx(y)


@pytest.mark.parametrize("step", [1e-30, 1e-12, 1.0, 1e12])
@pytest.mark.parametrize("name", MODELS)
def test_no_duals_and_no_step_make_a_wrong_point_pass(name, step):
    own = ops.function(prox=ops.L2().prox, value=ops.L2())
    inclusion = inclusion_of(terms_of(MODELS[name][0] + own, (12,)), None)
    judge, point = Judge(inclusion, np.zeros(())), np.linspace(1, 2, 12)
    for size in (0.0, 1e-9, 1.0, 1e9):
        duals = [size * g.standard_normal(summand.shape) for summand in inclusion.summands]
        duals[-1] = -sum(s.pulls(p)[0] for s, p in zip(inclusion.summands[:-1], duals, strict=False))
        assert judge(Candidate([point], duals, {len(duals) - 1: step}), Tolerance(1e-6)).error > 1e-3


def test_one_pixel_does_not_hold_up_the_bracket_of_an_image():
    clean = np.kron(g.random((8, 8)), np.ones((8, 8)))
    noisy = np.where(g.random(clean.shape) < 0.2, 1.0, clean)
    result = ops.solve(ops.L1().shift(noisy) + 0.6 * ops.L21() @ ops.Gradient(clean.shape), tol=1e-3)
    residuals = np.maximum(result.history["primal_residual"], result.history["dual_residual"])
    assert result.status == "converged" and result.gap <= 1e-3 * result.objective
    assert result.iterations <= 1.5 * result.history["iteration"][residuals <= 1e-3][0]
