"""Nearly parallel rows and columns, where bounds or penalties keep x from going far along their difference."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize

import opsplit as ops


@pytest.mark.parametrize("tilt", [1e-7, 1e-10, 1e-13])
def test_a_bounded_program_with_two_nearly_equal_rows(tilt):
    row, noise, cost = np.random.default_rng(0).standard_normal((3, 5))
    A, rest = np.array([row, row + tilt * noise]), ops.Box(-10, 10) + ops.Linear(cost)
    result = ops.solve(ops.Box([-np.inf, 0.5], [1, np.inf]) @ A + rest, max_iter=2000)
    expected = scipy.optimize.linprog(cost, A * [[1], [-1]], [1, -0.5], bounds=(-10, 10)).fun
    assert result.status == "converged" and result.objective == pytest.approx(expected, rel=1e-5)
    assert ops.solve(ops.Box([-np.inf, 1.1], [1, np.inf]) @ A + rest, max_iter=2000).status == "infeasible"


@pytest.mark.parametrize(
    ("term", "penalty", "constraints"),
    [
        (ops.L1(), cp.norm1, lambda x: []),
        (ops.L2(), cp.norm2, lambda x: []),
        (ops.Box(0, np.inf), lambda x: 0, lambda x: [x >= 0]),
        (ops.L2Ball(3.0), lambda x: 0, lambda x: [cp.norm2(x) <= 3]),
    ],
    ids=["L1", "L2", "nonnegative", "ball"],
)
def test_a_column_that_is_stored_twice_with_different_rounding(term, penalty, constraints):
    g = np.random.default_rng(1)
    Z = g.standard_normal((60, 4))
    X, y = np.c_[Z, Z[:, 0].round(10)], Z @ [1.0, -1, 0.5, 2] + 0.3 * g.standard_normal(60)
    result, x = ops.solve(ops.L1().shift(y) @ X + term, max_iter=2000), cp.Variable(5)
    expected = cp.Problem(cp.Minimize(cp.norm1(X @ x - y) + penalty(x)), constraints(x)).solve("CLARABEL")
    assert result.status == "converged" and result.objective == pytest.approx(expected, rel=1e-5)
