"""Domains, recession functions and directional derivatives, at kinks and edges and in any units."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import opsplit as ops
from tests.operators.library.function_examples import normal

inf = math.inf
FRAME = 2 * np.linalg.qr(normal((4, 4)))[0][:2]


@pytest.mark.parametrize(
    ("f", "x", "d", "slope"),
    [
        (ops.L1(), (1, 1e-7), (0, -1), -1),
        (ops.L1(), (1e7, 1e-300), (0, -2), -2),
        (ops.L1(), (1, 0), (0, -1), 1),
        (ops.L1().shift((1e7, 3)), (1e7, 3), (1, -2), 3),
        (ops.Hinge(), (1, 1 + 1e-12, 1 - 1e-12), (-1, -10, 100), -99),
        (ops.Box(0, 1), (0.5, 1e-30), (0, -1), 0),
        (ops.Box(0, 1), (0.5, 0), (0, -1e-30), inf),
        (ops.Box(0, 1).conj, (0, 1e-30), (2, -1), 1),
        (ops.Box(0, 0.3).shift(1000.1), (1000.1 + 0.3,), (1,), inf),
        (ops.Box(0, 0.3).shift(1000.1), (1000.4 - 1e-11,), (1,), 0),
        (ops.LogBarrier(), (1, 1e-5), (0, 1), -1e5),
        (ops.NegativeEntropy(), (1, 0), (1, 1), -inf),
        (ops.NegativeEntropy(), (1, 0), (1, 0), 1),
        (ops.NegativeEntropy() + ops.Box(0, 1), (1, 0), (1, 1), inf),
        (ops.KullbackLeibler([0, 2]), (0, 1), (1, 3), -2),
        (ops.Max(), (1, 1, 1 - 1e-12), (1, 2, 9), 2),
        (ops.SumLargest(2), (3, 1, 1), (0, -1, 5), 5),
        (ops.SortedL1([2, 1]), (1, -1), (1, -3), 7),
        (ops.Simplex(), (0.1, 0.2, 0.7), (0.1, 0.2, -0.3), 0),
        (ops.Simplex(), (0.1, 0.2, 0.7), (0.1, 0.2, -0.3 + 1e-9), inf),
        (ops.L2Ball(5), (3, 4), (4, -3), 0),
        (ops.L2Ball(5), (3, 4 - 1e-9), (3, 4), 0),
        (ops.SecondOrderCone(), (0, 0, 0), (4, 3, 4), inf),
        (ops.ExponentialCone(), (0, 0, 1), (9, 0, -1), 0),
        (ops.ExponentialCone(), (0, 0, 0), (1, 1, 2), inf),
        (ops.Nuclear(), [[2, 0], [0, 0]], [[-1, 7], [7, -3]], 2),
        (ops.SpectralNorm(), np.eye(2), [[0, 2], [2, 0]], 2),
        (ops.PSDCone(), [[1, 0], [0, 0]], [[-5, 1], [1, 0]], 0),
        (ops.PSDCone(), [[1, 0], [0, 0]], [[0, 0], [0, -1e-9]], inf),
        (ops.Distance(ops.Box(0, inf)), (1e9, 1e-9, 0, 0), (-1, -1, -3, -4), 5),
        (ops.Distance(ops.L2Ball(5)), (3, 4), (7, 1), 5),
        (ops.Distance(ops.HalfSpace((3, 4), 7)), (1, 1), (7, 1), 5),
        (ops.Distance(ops.AffineSet([[3, 4]], 7)), (1, 1), (-7, -1), 5),
        (ops.Distance(ops.SecondOrderCone()), (0, 0), (0, 2), math.sqrt(2)),
        (ops.L1() @ [[1, -1]] + ops.Linear((1, 0)), (2, 2), (1, 4), 4),
        (ops.Hinge(), (0, 0), (1j, 0), inf),
    ],
)
def test_slopes_at_and_beside_kinks(f, x, d, slope):
    assert f.directional_derivative(x, d) == pytest.approx(slope, rel=1e-14)


@pytest.mark.parametrize(
    ("f", "d", "slope"),
    [
        (ops.Exp(), (-1, 0), 0),
        (ops.Exp(), (0, 1), inf),
        (3 * ops.Logistic().shift(9), (2, -1), 3),
        (1e4 * ops.NegativeEntropy().conj + ops.L1(), (-1, -2), 3),
        (1e-12 * ops.SquaredDistance(ops.Box(-1, 1)), (0, 1), inf),
        (ops.Distance(ops.Box(0, inf)), (-3, -4, 9), 5),
        (ops.MoreauEnvelope(2 * ops.L2()), (3, 4), 10),
        (ops.Huber([1, 2]).conj, (0, 1), inf),
        (ops.LogSumExp(axis=0), [[1, 2], [3, -1]], 5),
        (ops.KullbackLeibler(1) + ops.Linear(-3), (1, 2), -6),
        (ops.Quadratic([[1, 1], [1, 1]], (1, 0)), (0.1, -0.1), 0.1),
        (ops.Quadratic([[1, 1], [1, 1 + 1e-10]], (1, 0)), (1, -1), inf),
        (ops.Quadratic(ops.Diagonal([1e-30, 0]), (1, 2)), (0, 1), 2),
        (ops.LeastSquares(np.diag([1e20, 1e-20]), 1), (0, 1), inf),
        (ops.LeastSquares([[0.1, 0.2, 0.3]], 1), (1, 1, -1), 0),
        (ops.SeparableSum([ops.Hinge(), ops.Box(0)], [1, 1]), (-2, 5), 2),
        (ops.postcompose(FRAME.T, ops.L2()), FRAME[0], 1),
        (ops.function(prox=lambda v, t: v / (1 + t), convexity=1), (0, 1), inf),
    ],
)
def test_recession_in_any_units(f, d, slope):
    for unit in (1e-24, 1, 1e24):
        assert f.recession(unit * np.array(d)) == pytest.approx(unit * slope, rel=1e-13, abs=0)
        assert f.conj.domain_support(unit * np.array(d)) == pytest.approx(unit * slope, rel=1e-13, abs=0)


def test_the_null_space_of_a_hessian_does_not_depend_on_units():
    root, units = normal((3, 5)), np.array([1e12, 1, 1e-12, 1e5, 1e-7])
    f = ops.LeastSquares(root * units, 1)
    level = f.conjugate_domain_closure().conjugate_domain_closure()
    basis = np.array([level.prox(row) for row in np.eye(5)])
    assert np.trace(basis) == pytest.approx(2)
    d = level.prox(normal(5, 1))
    assert f.recession(d) == 0 and abs(root @ (units * d)).max() <= 1e-10 * abs(units * d).max()


def test_a_large_hessian_with_a_small_block():
    f = ops.Quadratic(sp.block_diag([np.ones((2, 2)), sp.csr_array((5000, 5000))], "csr"), 1)
    level = f.conjugate_domain_closure().conjugate_domain_closure()
    assert_allclose(level.prox(np.r_[3, 1, np.ones(5000)]), np.r_[1, -1, np.ones(5000)])


@pytest.mark.parametrize(
    ("f", "q", "support"),
    [
        (ops.LogBarrier().shift((1, 2)), (-1, -1), -3),
        (ops.Box(0, 3) + 2 * ops.Box(1, 9) + ops.L1(), (1, -1), 2),
        (ops.Simplex() + ops.Box(0, 0.6), (2, 1, 0), 1.6),
        (ops.NegativeEntropy() @ ops.Diagonal([1, -2]), (-1, 1), 0),
        (ops.L2Ball() @ FRAME, FRAME[1], 1),
        (ops.L2Ball() @ FRAME, np.ones(4), inf),
        ((2 * ops.Hinge()).conj, (-1, 3), 2),
        (ops.Box(0, 1), (1 + 5j, -1), 1),
        (ops.Hinge().conj, (1j, 0), inf),
    ],
)
def test_supports_of_domains(f, q, support):
    assert f.domain_support(q) == pytest.approx(support)
    assert ops.check_function(f.domain_closure(), len(q), scales=[1]).passed


@pytest.mark.parametrize(
    ("f", "d", "expected"),
    [
        (ops.Logistic(), (1, 0), True),
        (ops.Logistic(), (0, 0), False),
        (ops.Exp(), (-1, 0), True),
        (ops.Exp(), (1, 0), False),
        (2 * ops.LogBarrier().shift(1) + ops.L1(), (1, 0), True),
        (ops.NegativeEntropy().conj, (-1, 0), True),
        (ops.MoreauEnvelope(ops.Exp()), (-1, 0), True),
        (ops.KullbackLeibler([0, 1]), (1, 0), False),
        (ops.KullbackLeibler([0, 1]), (0, 1), True),
        (ops.LogSumExp(), (1, 1), False),
        (ops.LogSumExp(), (0, -1), True),
        (ops.Logistic() @ [[1, 0]], (0, 1), False),
        (ops.Hinge(), (1, 0), False),
        (ops.Huber(), (1, 0), False),
        (ops.SeparableSum([ops.Hinge(), ops.Exp()], [1, 1]), (1, -1), True),
    ],
)
def test_slopes_that_are_never_reached(f, d, expected):
    assert f.is_asymptotic(d) == expected


def test_nothing_is_guessed_of_a_users_function():
    f = ops.function(prox=lambda v, t: v - np.clip(v, -t, t), value=lambda x: abs(x).sum())
    for g in (f, 2 * f.shift(1), f.conj, f + ops.L1(), f @ np.ones((3, 2))):
        assert g.domain_closure() is None and g.conjugate_domain_closure() is None and not g.is_asymptotic((1, 1))
        for ask in (g.recession, g.domain_support, lambda d, g=g: g.directional_derivative(d, d)):
            with pytest.raises(ops.OpsplitError):
                ask((1, 1))


@pytest.mark.parametrize(
    ("base", "claim", "check"),
    [
        (ops.LogBarrier, {"domain_closure": lambda self: ops.Zero()}, "domain"),
        (ops.LogBarrier, {"domain_closure": lambda self: ops.Box(1)}, "domain"),
        (ops.Hinge, {"conjugate_domain_closure": lambda self: ops.Box(-2, 0)}, "recession function"),
        (ops.Box, {"conjugate_domain_closure": lambda self: ops.Zero()}, "support of the domain"),
        (ops.L1, {"_slope": lambda self, x, d: np.vdot(np.sign(x), d)}, "directional derivative"),
        (ops.Logistic, {"piecewise_quadratic": True}, "piecewise_quadratic"),
    ],
)
def test_false_claims_are_caught(base, claim, check):
    with pytest.raises(ops.ConformanceError) as caught:
        ops.check_function(type("Wrong", (base,), claim)(), scales=[1])
    assert check in caught.value.report.failed
