"""Models from imaging and statistics, written as a user would and solved untuned, against CVXPY."""

import numpy as np
import pytest
import scipy.ndimage
import scipy.sparse as sp
from numpy.testing import assert_allclose

import opsplit as ops

cp = pytest.importorskip("cvxpy")

MODELS = []


def model(make):
    """`make(rng)` gives our objective, CVXPY's problem, and its variables in the order of our unknowns."""
    MODELS.append(make)
    return make


def minimum(objective, *constraints):
    return cp.Problem(cp.Minimize(objective), constraints)


def difference(shape, axis):
    """The matrix of forward differences along one axis of a flattened array, with the last one zero."""
    line = sp.csr_array(np.diff(identity := np.eye(shape[axis]), axis=0, append=identity[-1:]))
    return sp.kron(sp.kron(sp.eye(int(np.prod(shape[:axis]))), line), sp.eye(int(np.prod(shape[axis + 1 :]))))


def lengths(rows):
    return cp.sum(cp.norm(cp.vstack(rows), axis=0))


def picture(rng, shape):
    """A ramp with a step in it, and noise."""
    grid = np.indices(shape)
    return grid[0] / shape[0] + (grid[1] > shape[1] // 2) + 0.1 * rng.standard_normal(shape)


@model
def colour_total_variation(rng):
    b = picture(rng, (7, 6, 3))
    ours = ops.SquaredL2(b) + 0.2 * ops.L21(axis=(0, 3)) @ ops.Gradient(b.shape, axes=(0, 1))
    x = cp.Variable(b.size)
    slopes = [(difference(b.shape, axis) @ x)[channel::3] for axis in (0, 1) for channel in range(3)]
    return ours, minimum(cp.sum_squares(x - b.ravel()) / 2 + 0.2 * lengths(slopes)), [x]


@model
def volume_with_unequal_spacing(rng):
    b, spacing = picture(rng, (4, 6, 5)), (3.0, 0.5, 1.0)
    ours = ops.SquaredL2(b) + 0.1 * ops.L21() @ ops.Gradient(b.shape, spacing=spacing)
    x = cp.Variable(b.size)
    slopes = [difference(b.shape, axis) @ x / h for axis, h in enumerate(spacing)]
    return ours, minimum(cp.sum_squares(x - b.ravel()) / 2 + 0.1 * lengths(slopes)), [x]


@model
def deblurring_with_reflecting_edges(rng):
    b, kernel = picture(rng, (8, 7)), np.array([[1, 2, 0], [2, 8, 1], [1, 3, 2]]) / 20
    blur = ops.Convolution(kernel, b.shape, boundary="reflect")
    ours = ops.LeastSquares(blur, b) + 0.02 * ops.L21() @ ops.Gradient(b.shape) + ops.Box(0, 1.6)
    x = cp.Variable(b.size)
    K = np.array([scipy.ndimage.convolve(unit.reshape(b.shape), kernel).ravel() for unit in np.eye(b.size)]).T
    variation = lengths([difference(b.shape, axis) @ x for axis in (0, 1)])
    return ours, minimum(cp.sum_squares(K @ x - b.ravel()) / 2 + 0.02 * variation, x >= 0, x <= 1.6), [x]


@model
def second_order_total_generalised_variation(rng):
    b = picture(rng, (7, 6))
    u, w = ops.unknowns(u=b.shape, w=(2, *b.shape))
    D, E = ops.Gradient(b.shape), ops.SymmetricGradient(b.shape)
    ours = ops.SquaredL2(b) @ u + 0.1 * ops.L21() @ (D @ u - w) + 0.08 * ops.L21(axis=(0, 1)) @ E @ w
    x, w0, w1 = (cp.Variable(b.size) for _ in range(3))
    D0, D1 = difference(b.shape, 0), difference(b.shape, 1)
    shear = (D1 @ w0 + D0 @ w1) / 2
    prior = 0.1 * lengths([D0 @ x - w0, D1 @ x - w1]) + 0.08 * lengths([D0.T @ w0, shear, shear, D1.T @ w1])
    return ours, minimum(cp.sum_squares(x - b.ravel()) / 2 + prior), [x]


@model
def multi_task_lasso(rng):
    X = rng.standard_normal((20, 8))
    Y = X[:, :3] @ rng.standard_normal((3, 4)) + 0.3 * rng.standard_normal((20, 4))
    ours = ops.LeastSquares(X, Y) + 5 * ops.L21(axis=1)
    W = cp.Variable((8, 4))
    return ours, minimum(cp.sum_squares(X @ W - Y) / 2 + 5 * cp.sum(cp.norm(W, axis=1))), [W]


@model
def multinomial_regression(rng):
    X = rng.standard_normal((40, 5))
    Y = np.eye(3)[np.argmax(X[:, :3] + rng.gumbel(size=(40, 3)), axis=1)]
    W, c = ops.unknowns(W=(5, 3), c=3)
    scores = ops.along(X, (5, 3)) @ W + c.broadcast_to((40, 3))
    ours = (ops.LogSumExp(axis=1) + ops.Linear(-Y)) @ scores + 2 * ops.L21(axis=1) @ W
    V, d = cp.Variable((5, 3)), cp.Variable((1, 3))
    S = X @ V + np.ones((40, 1)) @ d
    loss = cp.sum(cp.log_sum_exp(S, axis=1)) - cp.sum(cp.multiply(Y, S))
    return ours, minimum(loss + 2 * cp.sum(cp.norm(V, axis=1))), [V]


@model
def poisson_regression(rng):
    X = rng.standard_normal((40, 6))
    y = rng.poisson(np.exp(1 + 0.5 * X[:, 0] - 0.3 * X[:, 1]))
    w, c = ops.unknowns(w=6, c=1)
    ours = (ops.Exp() + ops.Linear(-y)) @ (X @ w + c.broadcast_to(40)) + 6 * ops.L1() @ w
    v, d = cp.Variable(6), cp.Variable()
    return ours, minimum(cp.sum(cp.exp(X @ v + d)) - y @ (X @ v + d) + 6 * cp.norm1(v)), [v, d]


@model
def slope(rng):
    X, weights = rng.standard_normal((25, 10)), np.linspace(8, 1, 10)
    y = X[:, :3] @ [2, -2, 1] + rng.standard_normal(25)
    ours = ops.LeastSquares(X, y) + ops.SortedL1(weights)
    w = cp.Variable(10)
    return ours, minimum(cp.sum_squares(X @ w - y) / 2 + cp.dotsort(cp.abs(w), weights)), [w]


@model
def portfolio_with_conditional_value_at_risk(rng):
    returns = 0.01 * np.arange(6) + 0.04 * (1 + np.arange(6)) * rng.standard_normal((60, 6))
    mean = returns.mean(axis=0)
    ours = ops.Linear(-mean) + 0.5 / 6 * ops.SumLargest(6) @ -returns + ops.Simplex() + ops.Box(0, 0.4)
    w = cp.Variable(6)
    risk = cp.sum_largest(-returns @ w, 6) / 6
    return ours, minimum(-mean @ w + 0.5 * risk, cp.sum(w) == 1, w >= 0, w <= 0.4), [w]


@model
def graphical_lasso(rng):
    S, weights = np.corrcoef(np.cumsum(rng.standard_normal((5, 30)), axis=0)), 0.1 * (1 - np.eye(5))
    ours = ops.NegLogDet() + ops.Linear(S) + ops.L1(weights)
    P = cp.Variable((5, 5), symmetric=True)
    return ours, minimum(-cp.log_det(P) + cp.trace(S @ P) + cp.sum(cp.multiply(weights, cp.abs(P)))), [P]


@pytest.mark.parametrize("make", MODELS, ids=lambda make: make.__name__)
def test_it_matches_cvxpy(make):
    ours, theirs, variables = make(np.random.default_rng(0))
    result = ops.solve(ours)
    assert result.status == "converged"
    assert result.objective == pytest.approx(theirs.solve(solver="CLARABEL"), rel=1e-5)
    for found, variable in zip(result.x if isinstance(result.x, tuple) else [result.x], variables, strict=False):
        assert_allclose(found.ravel(), np.ravel(variable.value), atol=1e-3)
