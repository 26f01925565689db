"""Values, proxes and conjugates against an independent solver."""

import numpy as np
import pytest

import opsplit as ops
from tests.operators.library.function_examples import normal

cp = pytest.importorskip("cvxpy")

b, A = normal(6, 1), normal((3, 6), 2)
w = 0.2 + abs(b)


def _minimum_over_copy(x, cost, constraints=lambda z: []):
    z = cp.Variable(x.shape)
    return cost(x - z, z), constraints(z)


# Each model gives an expression, a list of constraints, or both.
MODELS = [
    (ops.L1(w), lambda x: w @ cp.abs(x)),
    (ops.L2(), cp.norm2),
    (ops.Poisson(w), lambda x: cp.sum(cp.exp(x)) - w @ x + np.sum(w * np.log(w) - w)),
    (ops.SquaredL2(b, weights=w), lambda x: w @ cp.square(x - b) / 2),
    (ops.Huber(0.7, weights=w), lambda x: w @ cp.huber(x, 0.7) / 2),
    (ops.Hinge(weights=w), lambda x: w @ cp.pos(1 - x)),
    (ops.Logistic(weights=w), lambda x: w @ cp.logistic(-x)),
    (ops.Poisson(w, "identity", weights=w[::-1]), lambda x: w[::-1] @ cp.kl_div(w, x)),
    (ops.Linf(), cp.norm_inf),
    (ops.Huber(0.7), lambda x: cp.sum(cp.huber(x, 0.7)) / 2),
    (ops.KullbackLeibler(w), lambda x: cp.sum(cp.kl_div(w, x))),
    (ops.Hinge(), lambda x: cp.sum(cp.pos(1 - x))),
    (ops.Logistic(), lambda x: cp.sum(cp.logistic(-x))),
    (ops.Pinball(0.8), lambda x: cp.sum(0.8 * cp.pos(x) + 0.2 * cp.neg(x))),
    (ops.ElasticNet(0.5, 2), lambda x: 0.5 * cp.norm1(x) + cp.sum_squares(x)),
    (ops.GroupL2([[0, 5], [1, 2, 3]], [2, 1]), lambda x: 2 * cp.norm2(x[[0, 5]]) + cp.norm2(x[1:4])),
    (ops.LogBarrier(), lambda x: -cp.sum(cp.log(x))),
    (ops.NegativeEntropy(), lambda x: -cp.sum(cp.entr(x))),
    (ops.Max(), cp.max),
    (ops.Exp(), lambda x: cp.sum(cp.exp(x))),
    (ops.SquaredHinge(), lambda x: cp.sum_squares(cp.pos(1 - x))),
    (ops.PowerNorm(1.25), lambda x: cp.sum(cp.abs(x) ** 1.25) / 1.25),
    (ops.PowerNorm(4), lambda x: cp.sum(x**4) / 4),
    (ops.SortedL1([3, 2, 2, 0.5, 0, 0]), lambda x: cp.dotsort(cp.abs(x), np.array([3, 2, 2, 0.5, 0, 0]))),
    (ops.Isotonic(), lambda x: [cp.diff(x) >= 0]),
    (ops.LogSumExp(), cp.log_sum_exp),
    (ops.SumLargest(2.5), lambda x: (cp.sum_largest(x, 2) + cp.sum_largest(x, 3)) / 2),
    (ops.Simplex(2) + ops.Box(0.05, w / 2), lambda x: [x >= 0.05, x <= w / 2, cp.sum(x) == 2]),
    (ops.TotalVariation1D(), cp.tv),
    (ops.LeastSquares(A, 1), lambda x: cp.sum_squares(A @ x - 1) / 2),
    (ops.Box(-w, 0.5), lambda x: [x >= -w, x <= 0.5]),
    (ops.L2Ball(2), lambda x: [cp.norm2(x) <= 2]),
    (ops.L1Ball(2), lambda x: [cp.norm1(x) <= 2]),
    (ops.LinfBall(w), lambda x: [cp.abs(x) <= w]),
    (ops.Simplex(2), lambda x: [x >= 0, cp.sum(x) == 2]),
    (ops.HalfSpace(b, -9), lambda x: [b @ x <= -9]),
    (ops.AffineSet(A, 1), lambda x: [A @ x == 1]),
    (ops.SecondOrderCone(), lambda x: [cp.norm2(x[1:]) <= x[0]]),
    (ops.SeparableSum([ops.L2(), ops.Box(0, 1)], [4, 2]), lambda x: (cp.norm2(x[:4]), [x[4:] >= 0, x[4:] <= 1])),
    (ops.Distance(ops.Box(0)), lambda x: _minimum_over_copy(x, lambda r, z: cp.norm2(r), lambda z: [z >= 0])),
    (ops.SquaredDistance(ops.Box(0)), lambda x: cp.sum_squares(cp.neg(x)) / 2),
    (ops.MoreauEnvelope(ops.L2(), 0.5), lambda x: _minimum_over_copy(x, lambda r, z: cp.sum_squares(r) + cp.norm2(z))),
]
MATRIX_MODELS = [
    (ops.L21(), lambda x: cp.sum(cp.norm(x, 2, axis=0))),
    (ops.Nuclear(), cp.normNuc),
    (ops.SpectralNorm(), cp.sigma_max),
    (ops.ExponentialCone(), lambda x: [cp.ExpCone(x[0], x[1], x[2])]),
    (ops.NuclearBall(2), lambda x: [cp.normNuc(x) <= 2]),
    (ops.PSDCone(), lambda x: [x == x.T, x >> 0]),
    (ops.NegLogDet(), lambda x: (-cp.log_det(x), [x == x.T])),
]
CASES = [(f, m, (6,)) for f, m in MODELS] + [(f, m, (3, 3)) for f, m in MATRIX_MODELS]


@pytest.mark.parametrize(("f", "model", "shape"), CASES, ids=[str(case[0]) for case in CASES])
def test_prox_value_and_conjugate(f, model, shape):
    x, v, step = cp.Variable(shape), 2 * normal(shape), 0.6
    made = model(x)
    cost, constraints = made if isinstance(made, tuple) else (0, made) if isinstance(made, list) else (made, [])
    least = cp.Problem(cp.Minimize(cost + cp.sum_squares(x - v) / (2 * step)), constraints).solve(cp.CLARABEL)
    p = f.prox(v, step)
    np.testing.assert_allclose(p, x.value, atol=5e-4)
    assert f(p) + np.sum((p - v) ** 2) / (2 * step) == pytest.approx(least, abs=1e-6)
    y = f.conj.prox(v)
    y = y if f.conj(0.9 * y) == np.inf else 0.9 * y
    greatest = cp.Problem(cp.Maximize(cp.sum(cp.multiply(y, x)) - cost), constraints).solve(cp.CLARABEL)
    assert f.conj(y) == pytest.approx(greatest, abs=1e-5)
