"""Matrices and data that could mislead the natural units, against Clarabel's optimum."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import opsplit as ops


def gaussian(g):
    return g.standard_normal((40, 12))


MATRICES = {
    "kernel": lambda g: np.exp(-(np.subtract.outer(np.linspace(0, 1, 40), np.linspace(0, 1, 12)) ** 2) / 0.003),
    "decays": lambda g: np.exp(-np.outer(np.linspace(0, 5, 40), np.logspace(-1, 2, 12))),
    "recursion": lambda g: np.eye(70) - 0.3 * np.eye(70, k=1),
    "faint column": lambda g: gaussian(g) * np.r_[1e-15, np.ones(11)],
    "faint rows": lambda g: gaussian(g) * np.r_[np.full(25, 1e-20), np.ones(15)][:, None],
    "rounded zeros": lambda g: gaussian(g) * np.where(g.random((40, 12)) < 0.85, 1e-17, 1),
}
LOSSES = {
    "absolute": lambda X, y, x: (ops.L1().shift(y) @ X, cp.norm1(X @ x - y)),
    "hinge": lambda X, y, x: (ops.Hinge() @ (S := np.sign(y - np.median(y))[:, None] * X), cp.sum(cp.pos(1 - S @ x))),
}
PENALTIES = {
    "ridge": lambda x: (0.1 * ops.SquaredL2(), 0.05 * cp.sum_squares(x), []),
    "L1": lambda x: (0.1 * ops.L1(), 0.1 * cp.norm1(x), []),
    "simplex": lambda x: (ops.Simplex(), 0, [x >= 0, cp.sum(x) == 1]),
}


def check(objective, expression, constraints=()):
    result = ops.solve(objective, max_iter=20_000)
    expected = cp.Problem(cp.Minimize(expression), list(constraints)).solve("CLARABEL")
    assert result.status == "converged" and result.objective == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("matrix", MATRICES)
def test_entries_that_are_negligible_do_not_set_the_units(matrix, loss, penalty):
    X = MATRICES[matrix](g := np.random.default_rng(0))
    x, y = cp.Variable(X.shape[1]), X @ g.dirichlet(np.ones(X.shape[1])) + 0.1 * g.standard_normal(len(X))
    (f, loss_of_x), (h, penalty_of_x, constraints) = LOSSES[loss](X, y, x), PENALTIES[penalty](x)
    check(f + h, loss_of_x + penalty_of_x, constraints)


@pytest.mark.parametrize(
    "idle", [ops.Box(-1e20, 1e20), 1e-30 * ops.SquaredL2(np.full(12, 1e12))], ids=["bound", "prior"]
)
def test_a_term_that_is_far_away_and_idle_does_not_size_x(idle):
    X, x = gaussian(np.random.default_rng(1)), cp.Variable(12)
    check(ops.Logistic() @ X + 0.1 * ops.L1() + idle, cp.sum(cp.logistic(-X @ x)) + 0.1 * cp.norm1(x))


def test_a_softmax_that_starts_on_one_entry():
    X, x = gaussian(np.random.default_rng(2)), cp.Variable(12)
    y = np.r_[-900.0, np.zeros(39)]
    check(ops.LogSumExp().shift(y) @ X + ops.SquaredL2(), cp.log_sum_exp(X @ x - y) + cp.sum_squares(x) / 2)


def test_a_matrix_of_zeros():
    zeros = np.zeros((3, 2))
    result = ops.solve(ops.LeastSquares(zeros, [1.0, 2, 3]) + ops.L1().shift([1.0, -1]))
    assert result.status == "converged" and result.x == pytest.approx([1, -1])
    assert ops.solve(ops.Box(1, 2) @ zeros + ops.L1()).status == "infeasible"


@pytest.mark.parametrize(("columns", "first_unit"), [(6, 1.0), (5000, 1e6)])
def test_a_matrix_of_zeros_under_a_term_that_is_not_smooth(columns, first_unit):
    g = np.random.default_rng(3)
    X, y = g.standard_normal((4, columns)) * np.r_[first_unit, np.ones(columns - 1)], g.standard_normal(4)
    constant = ops.L1().shift([1.0, 2, 3]) @ np.zeros((3, columns))
    result = ops.solve(ops.LeastSquares(aslinearoperator(X), y) + ops.SquaredL2() + constant)
    expected = 6 + y @ np.linalg.solve(X @ X.T + np.eye(4), y) / 2
    assert result.status == "converged" and result.objective == pytest.approx(expected, rel=1e-6)
