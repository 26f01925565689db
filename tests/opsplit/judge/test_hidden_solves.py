"""A matrix inside a function, or a column that is nearly constant, makes no claim false."""

import numpy as np
import pytest
import scipy.sparse as sp

import opsplit as ops
from tests import independent

pytestmark = pytest.mark.filterwarnings("ignore::opsplit.OpsplitWarning")

t = np.arange(40.0)
y = 3 * t + np.tile([1, -1, -1, 1], 10)  # the least-squares value is 20, whatever the baseline


def X(baseline):
    return np.c_[np.ones(40), baseline + t]


def recursion(n):
    return np.eye(n - 1, n, 1) - 2 * np.eye(n - 1, n)


def panel(n=400):
    groups, sign = np.repeat(np.arange(n), 2), np.tile([-1.0, 1], n)
    A = sp.hstack([sp.eye_array(n, format="csr")[groups], (1.7e9 + sign)[:, None]], format="csr")
    return ops.LeastSquares(A, groups % 7 + 5 * sign + np.tile([1.0, -1, -1, 1], n // 2))


PROBLEMS = {
    "a part of a separable sum": (lambda: ops.SeparableSum([ops.LeastSquares(X(1.7e9), y), ops.L1()], [2, 1]), 20),
    "an envelope": (lambda: ops.MoreauEnvelope(ops.LeastSquares(X(1e14), y)), 20),
    "a postcomposition": (
        lambda: ops.postcompose(X(1e8).T, ops.SquaredL2()) + ops.Point(X(1e8)[-1]),
        0.04817073170731707,
    ),
    "a quadratic": (lambda: ops.Quadratic(X(2000).T @ X(2000), -X(2000).T @ y) + y @ y / 2, 20),
    "a recursion": (
        lambda: ops.AffineSet(recursion(50)) + ops.Box(upper=1) @ np.eye(50)[:1] + ops.Linear(-np.eye(50)[-1]),
        -(2.0**49),
    ),
    "one-hot columns beside time stamps": (panel, 400),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_no_claim_is_false(name):
    make, least = PROBLEMS[name]
    result = ops.solve(make(), max_iter=300)
    assert result.bounds[0] <= least <= result.bounds[1] and result.status not in ("infeasible", "unbounded")
    assert result.status != "converged" or result.objective == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("baseline", [0, 1e8])
def test_the_value_of_a_postcomposition_does_not_square_the_condition_number(baseline):
    value = ops.postcompose(X(baseline).T, ops.SquaredL2())(X(baseline)[-1])
    assert value == pytest.approx((1 / 40 + 19.5**2 / 5330) / 2, rel=1e-7)


@pytest.mark.parametrize("seed", range(12))
def test_problems_that_were_written_from_the_manual_alone(seed):
    assert independent.tried(seed)[1] is None
