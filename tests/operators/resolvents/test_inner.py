"""Proxes that need an inner iteration: random expressions against CVXPY, scale, and warm starts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import opsplit as ops
from opsplit.operators.linalg.krylov import Effort
from opsplit.operators.monotone.base import solver_for

cp = pytest.importorskip("cvxpy")


def random_leaf(rng, n):
    b, w, A = rng.standard_normal(n), 0.2 + rng.random(n), rng.standard_normal((rng.integers(1, n + 3), n))
    leaves = [
        (ops.L1(w), lambda x, _: w @ cp.abs(x)),
        (ops.L2(), lambda x, _: cp.norm2(x)),
        (ops.Linf(), lambda x, _: cp.norm_inf(x)),
        (ops.Huber(0.5), lambda x, _: cp.sum(cp.huber(x, 0.5)) / 2),
        (ops.Hinge(), lambda x, _: cp.sum(cp.pos(1 - x))),
        (ops.SquaredL2(b), lambda x, _: cp.sum_squares(x - b) / 2),
        (ops.LeastSquares(A, 1), lambda x, _: cp.sum_squares(A @ x - 1) / 2),
        (ops.Box(-w, 1), lambda x, constraints: constraints.extend([x >= -w, x <= 1]) or 0),
        (ops.L2Ball(1.5), lambda x, constraints: constraints.append(cp.norm2(x) <= 1.5) or 0),
    ]
    return leaves[rng.integers(len(leaves))]


def random_expression(rng, n, depth):
    """A function, and a model that gives its cost in CVXPY and adds its constraints to a list."""
    if not depth:
        return random_leaf(rng, n)
    rule = rng.choice(["scale", "shift", "sum", "sum", "compose", "postcompose"])
    m = n + rng.integers(3) if "compose" in rule else n
    f, model = random_expression(rng, m, depth - 1)
    c, b, A = 0.1 + 3 * rng.random(), 0.03 * rng.standard_normal(n), rng.standard_normal((m, n))
    given = aslinearoperator(A) if rng.random() < 0.3 else A
    if rule == "scale":
        return c * f, lambda x, k: c * model(x, k)
    if rule == "shift":
        return f.shift(b), lambda x, k: model(x - b, k)
    if rule == "compose":
        return f @ given, lambda x, k: model(A @ x, k)
    if rule == "postcompose":
        z = cp.Variable(m)
        return ops.postcompose(given.T, f), lambda x, k: k.append(A.T @ z == x) or model(z, k)
    g, other = random_expression(rng, n, rng.integers(depth))
    return f + g, lambda x, k: model(x, k) + other(x, k)


@pytest.mark.parametrize("seed", range(60))
def test_random_expressions_in_random_metrics(seed):
    rng, n = np.random.default_rng(seed), 5
    f, model = random_expression(rng, n, 2 + seed % 2)
    v, R = 2 * rng.standard_normal(n), rng.standard_normal((n, n))
    root = [np.eye(n), np.diag(10 ** rng.uniform(-1, 1, n)), R, R * 10 ** rng.uniform(-1, 1, n), R[:3]][seed % 5]
    x, constraints, W = cp.Variable(n), [], root.T @ root
    cost = model(x, constraints) + cp.sum_squares(root @ (x - v)) / 2
    cp.Problem(cp.Minimize(cost), constraints).solve(cp.CLARABEL)
    p = f.prox(v, metric=W)
    assert_allclose(root @ p, root @ x.value, atol=2e-3)
    if len(root) == n:
        assert_allclose(W @ (v - p), f.conj.prox(W @ v, metric=np.linalg.inv(W)), atol=1e-6)


@pytest.mark.parametrize("scale", [0, 1e-100, 1, 1e100])
def test_the_scale_of_the_data_does_not_matter(scale):
    v, step = np.array([3.0, -2, 0.5, 7]), scale or 1
    expected = ops.L2().prox(ops.L1().prox(v))
    assert_allclose((ops.L1() + ops.L2()).prox(scale * v, step), scale * expected, atol=1e-11 * scale)


@pytest.mark.parametrize("f", [ops.L2Ball(), ops.Simplex(), ops.L2()], ids=str)
def test_weights_over_eight_orders_of_magnitude(f):
    rng = np.random.default_rng(0)
    v, weights = rng.standard_normal(200), 10 ** rng.uniform(-4, 4, 200)
    p = f.prox(v, metric=ops.Diagonal(weights))
    assert f(p) < np.inf
    assert_allclose(f.prox(p + 1e-3 * weights * (v - p), 1e-3), p, atol=1e-9)


@pytest.mark.parametrize("f", [lambda A: ops.L1() @ A, lambda A: ops.L1().shift(0.5) + ops.LeastSquares(A, 1)])
def test_matrix_free_iterations_agree_with_factored_ones(f):
    rng = np.random.default_rng(0)
    A, v = rng.standard_normal((210, 300)), 20 * rng.standard_normal(300)
    assert_allclose(f(aslinearoperator(A)).prox(v), f(A).prox(v), atol=1e-7)


def test_a_warm_start_keeps_the_multipliers():
    rng, calls = np.random.default_rng(0), []
    counted = ops.function(prox=lambda x, step: calls.append(1) or ops.L1().prox(x, step))
    v, D = rng.standard_normal((12, 12)), ops.Gradient((12, 12))
    solver = solver_for((0.3 * counted @ D + ops.Box(0, 1)).subdiff, ops.Identity(v.shape))
    effort = Effort(1e-8)
    first, cold = solver.at(v, effort), len(calls)
    assert_allclose(solver.at(v, effort), first, atol=1e-6)
    assert len(calls) - cold <= 4 < cold


def test_an_empty_domain_warns(monkeypatch):
    monkeypatch.setattr("opsplit.operators.resolvents.douglas_rachford.MAX_INNER_STEPS", 500)
    with pytest.warns(ops.OpsplitWarning, match="Box"):
        (ops.Box(upper=0) + ops.Box(0.001)).prox([1, 2])
