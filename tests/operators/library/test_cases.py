"""Known answers, accuracy entry by entry, and refusals."""

import decimal
import itertools

import numpy as np
import pytest
import scipy.special
from numpy.testing import assert_allclose

import opsplit as ops
from opsplit.operators.linalg import factorisations
from tests.operators.library.function_examples import large_sparse_equations, normal


@pytest.mark.parametrize(
    ("f", "v", "step", "expected"),
    [
        (ops.L2Ball(1), (0.3, 0.4), 1, (0.3, 0.4)),
        (ops.L2Ball(1), (0, 0), 1, (0, 0)),
        (ops.L2Ball(1), (3, 4), 1, (0.6, 0.8)),
        (ops.L1Ball(1), (0.3, -0.4), 1, (0.3, -0.4)),
        (ops.SecondOrderCone(), (6, 3, 4), 1, (6, 3, 4)),
        (ops.SecondOrderCone(), (-6, 3, 4), 1, (0, 0, 0)),
        (ops.SecondOrderCone(), (-1,), 1, (0,)),
        (ops.Huber(1), (2.4, -5), 2, (0.8, -3)),
        (ops.L1(weights=(1, 2)).shift((1, -1)), (4, 0), 1, (3, -1)),
        (ops.L21(), [[0, 3], [0, 4]], 1, [[0, 2.4], [0, 3.2]]),
        (ops.GroupL2([7, 7, 2, 2, -1], [1, 9]), (0, 0, 3, 4, 5), 1, (0, 0, 2.4, 3.2, 5)),
        (ops.L1(), (3 + 4j, 0), 1, (2.4 + 3.2j, 0)),
        (ops.Linf(), (3 + 4j, 0), 1, (2.4 + 3.2j, 0)),
        (ops.L1(), [3, -1], 0.5, (2.5, -0.5)),
        (ops.L2Ball(), (3e200, 4e200), 1, (0.6, 0.8)),
        (ops.Simplex(), (1e40, 1e40, -1e40), 1, (0.5, 0.5, 0)),
        (ops.HalfSpace((1, 1), 1), (1e40, 1e40), 1, (0.5, 0.5)),
        (ops.PowerNorm(1), (3, -0.5), 1, (2, 0)),
        (ops.Isotonic(), (5,), 1, (5,)),
        (ops.Isotonic() @ -1, (1, 3, 0), 1, (2, 2, 0)),
        (ops.SortedL1([2, 1]).conj, (-1e40, 1e40), 1, (-1.5, 1.5)),
        (ops.SumLargest(2).conj, (1e40, 1e30, 1e30, 0), 1, (1, 0.5, 0.5, 0)),
        (ops.SumLargest(2), (3, 1), 1, (2, 0)),
        (ops.LogSumExp().conj, (1e40, 1e40, 0), 1, (0.5, 0.5, 0)),
        (ops.Simplex() + ops.Box(0, 0.1), np.arange(10.0), 1, [0.1] * 10),
        (ops.ExponentialCone(), (-2, -1, 3), 1, (-2, 0, 3)),
        (ops.TotalVariation1D(), (5,), 1, (5,)),
        (ops.TotalVariation1D(), (1, 2, 6), 1e30, (3, 3, 3)),
        (ops.TotalVariation1D().conj, (1e40, 1e40, 0), 1, (0.5, 0.5, -1)),
    ],
)
def test_known_proxes(f, v, step, expected):
    assert_allclose(f.prox(v, step), expected, atol=1e-15)


def test_known_values():
    assert ops.L1(weights=(1, 2)).shift((1, -1))((4, 0)) == 5
    assert [(2 * ops.L1()).conj(y) for y in ((1, -2), (3, 0))] == [0, np.inf]
    assert ops.L2Ball(1)(ops.L2Ball(1).prox(np.float32([24, 29]))) == 0
    assert ops.Simplex()([0.1] * 10) == 0
    assert ops.Box(0, 1)(2) == (0 * (ops.L1() + ops.Box(0, 1)))(2) == np.inf
    assert [(ops.L1() @ ops.Diagonal([1, 4])).conj(y) for y in ((1, -4), (2, 0))] == [0, np.inf]
    assert ops.KullbackLeibler([0, 2])([0, 2]) == 0
    assert ops.KullbackLeibler([0, 2])([1, 0]) == np.inf
    assert ops.PSDCone()([[1, 1], [0, 1]]) == ops.NegLogDet()([[1, 1], [0, 1]]) == np.inf


def test_metrics_are_never_broadcast():
    W = ops.Diagonal([1, 0.5])
    assert_allclose(ops.L1().prox((3, 3), metric=W), (2, 1))
    assert_allclose(ops.L2().prox((3.6, 5.6), metric=W), (3, 4))


def test_a_double_precision_step_keeps_single_precision():
    p = ops.L1().prox(np.float32([3, -1]), np.float64(0.5))
    assert p.dtype == np.float32 and p.tolist() == [2.5, -0.5]


@pytest.mark.parametrize(
    "make",
    [ops.L1, ops.Huber, ops.KullbackLeibler, ops.LinfBall, ops.ElasticNet, ops.HalfSpace, ops.Pinball, ops.Point],
)
def test_data_is_never_broadcast_shared_or_nan(make):
    data, v = np.array([0.2, 0.5, 0.9]), np.array([3.0, -1, 2])
    expected, column = make(data).prox(v), make(data[:, None])
    data[:] = np.nan
    assert_allclose(column.prox(v), expected, strict=True)
    with pytest.raises(ops.OpsplitError, match="do not fit"):
        column.prox(np.ones((3, 3)))
    with pytest.raises(ops.OpsplitError, match="NaN"):
        make(data)


def test_factorisations_are_reused_but_never_stale(monkeypatch):
    calls, dense = [], factorisations.dense
    monkeypatch.setattr(factorisations, "dense", lambda *args: calls.append(1) or dense(*args))
    f = ops.LeastSquares(np.diag([1.0, 2]), (1, 1))
    assert_allclose([f.prox(np.zeros(2), step) for step in (1, 1, 2)], [(1 / 2, 2 / 5)] * 2 + [(2 / 3, 4 / 9)])
    assert len(calls) <= 2


def _exp(x):
    return max(min(x, 5000), decimal.Decimal(-5000)).exp() if x < 5000 else decimal.Decimal("1e2000")


@pytest.mark.parametrize(
    ("f", "slope", "low", "high"),
    [
        (ops.Logistic(), lambda x: -1 / (1 + _exp(x)), -np.inf, np.inf),
        (ops.Logistic().conj, lambda y: ((1 + y) / -y).ln(), -1, 0),
        (ops.NegativeEntropy(), lambda x: 1 + x.ln(), 0, np.inf),
        (ops.NegativeEntropy().conj, lambda y: _exp(y - 1), -np.inf, np.inf),
        (ops.KullbackLeibler(3), lambda x: 1 - 3 / x, 0, np.inf),
        (ops.KullbackLeibler(3).conj, lambda y: 3 / (1 - y), -np.inf, 1),
        (ops.LogBarrier(), lambda x: -1 / x, 0, np.inf),
        (ops.Exp(), _exp, -np.inf, np.inf),
        (ops.Exp().conj, lambda y: y.ln(), 0, np.inf),
        (ops.Huber(2), lambda x: max(min(x, 2), -2), -np.inf, np.inf),
    ],
    ids=lambda given: str(given) if isinstance(given, ops.Function) else "",
)
def test_scalar_proxes_are_accurate_relative_to_the_answer(f, slope, low, high):
    """In 80 digits, the optimality condition changes sign within rounding of the answer."""
    exact = decimal.Decimal
    sizes = [1.3e-12, 1.1e-5, 0.3, 1.7, 4.1, 37.0, 1.9e3, 1.2e12, 1.4e40]
    v = np.array(sizes + [-size for size in sizes])
    with decimal.localcontext(prec=80):
        for step in (1e-12, 1e-4, 0.9, 11.0, 1e3, 1e12, 1e30):
            for given, x in zip(v, f.prox(v, step), strict=True):
                for side in (-1, 1):
                    z = x + side * (1e-13 * abs(x) + 1e-290 + 4e-16 * min(1, abs(given)) * (low == -high))
                    if low < z < high:
                        assert side * (exact(z) - exact(given) + exact(step) * slope(exact(z))) >= 0, (given, step)


def test_the_logistic_prox_has_converged_everywhere():
    for step in np.logspace(-3, 6, 28):
        x = np.linspace(-25, 25, 2001)
        v = x - step / (1 + np.exp(x))
        conditioning = (1 + abs(v) + abs(x)) / (1 + step / (2 + 2 * np.cosh(x)))
        assert (abs(ops.Logistic().prox(v, step) - x) <= 2e-15 * (1 + abs(x) + conditioning)).all()


@pytest.mark.parametrize("p", [1.0001, 1.02, 1.3, 1.9, 2.2, 3, 9, 200])
def test_the_prox_of_a_power_has_converged_everywhere(p):
    x = np.exp(np.linspace(-30, 30, 601) / max(1, p - 1))
    for step in np.logspace(-12, 12, 13):
        v = x + step * x ** (p - 1)
        found = ops.PowerNorm(p).prox(v, step)
        assert_allclose(found + step * found ** (p - 1), v, rtol=3e-14 * p)


def test_the_prox_of_log_sum_exp_has_converged_everywhere():
    f, sizes = ops.LogSumExp(axis=1), np.logspace(-8, 8, 17)[:, None]
    for x in (sizes * normal((17, 3)), sizes * normal((17, 500)), -sizes * 1.2 ** np.arange(99.0) / 1e6):
        for step in np.logspace(-9, 9, 10):
            v = x + step * f.grad(x)
            assert (abs(f.prox(v, step) - x) <= 1e-14 * abs(v).max(axis=1, keepdims=True) + 1e-14).all()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_exponential_cone_splits_points_of_every_shape(dtype):
    """Two points, in the cone and in its polar, that are orthogonal and add up to v, are its projections."""
    entries = [0, *(sign * size for sign in (1, -1) for size in (1e-30, 1e-9, 1e-3, 0.3, 1, 2.7, 50, 1e4, 1e12))]
    v = np.c_[np.array(list(itertools.product(entries, repeat=3))).T, normal((3, 5000)) ** 3].astype(dtype)
    cone, noise = ops.ExponentialCone(), 30 * np.finfo(dtype).eps
    size = abs(v).max(axis=0).astype(float) + 1e-300
    p, n = cone.prox(v) / size, cone.conj.prox(v) / size
    assert abs(p + n - v / size).max() <= noise and abs((p * n).sum(axis=0)).max() <= noise
    for x, y, z in (p, (n[1] - n[0], n[0], -n[2])):
        assert (y >= 0).all() and (z >= 0).all()
        assert (x <= noise + scipy.special.xlogy(y, z + noise) - scipy.special.xlogy(y, y)).all()


def test_total_variation_meets_its_optimality_condition():
    signals = [normal(3000), np.cumsum(normal(3000)), np.round(normal(300)), np.arange(300.0), np.tile([1.0, -1], 99)]
    for v, step in itertools.product(signals, (1e-3, 0.5, 1, 40)):
        x = ops.TotalVariation1D().prox(v, step)
        dual, jumps = np.cumsum(x - v) / step, np.diff(x)
        assert abs(dual[-1]) < 1e-7 and abs(dual).max() < 1 + 1e-7
        assert_allclose(dual[:-1][abs(jumps) > 1e-9], np.sign(jumps[abs(jumps) > 1e-9]), atol=1e-7)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_large_projections_are_feasible(dtype):
    long, square = normal(100_000).astype(dtype), normal((120, 120)).astype(dtype)
    cases = [(f, long) for f in (ops.Simplex(1e4), ops.L1Ball(1e4), ops.L2Ball(), ops.SecondOrderCone())]
    cases += [(ops.HalfSpace(1, -1e4), long), (ops.TotalVariation1D(), long[:20_000])]
    cases += [
        (f, long) for f in (ops.SumLargest(3e4), ops.LogSumExp(), ops.Isotonic(), ops.Simplex() + ops.Box(0, 1e-4))
    ]
    cases += [(ops.SortedL1(np.linspace(1, 0, long.size, dtype=dtype)), long), (ops.SpectralNorm(), square)]
    cases += [(f, square) for f in (ops.PSDCone(), ops.NuclearBall(), ops.Nuclear(), ops.NegLogDet())]
    for f, v in cases:
        assert np.isfinite([f(f.prox(v)), f.conj(f.conj.prox(v))]).all(), f


def test_stacks_of_matrices_are_taken_one_by_one():
    v = normal((3, 2, 2))
    for f in (ops.Nuclear(), ops.PSDCone(), ops.NegLogDet()):
        assert_allclose(f.prox(v), [f.prox(matrix) for matrix in v], atol=1e-14)
        assert f.conj(f.conj.prox(v)) == pytest.approx(sum(f.conj(f.conj.prox(matrix)) for matrix in v))


def test_large_sparse_equations():
    A, b = large_sparse_equations()
    f, v = ops.AffineSet(A, b), normal(2000, 1)
    p = f.prox(v)
    assert_allclose(A @ p, b, atol=1e-12)
    assert (f(p), f(v)) == (0, np.inf)
    assert f.conj(v - p) == pytest.approx(p @ (v - p))


def test_a_small_equation_still_counts():
    assert_allclose(ops.AffineSet([[1, 1, 0], [0, 1e-20, 0]], [3, 1e-20]).prox([0, 0, 5]), [2, 1, 5])


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: ops.L2Ball(-1), "non-negative"),
        (lambda: ops.L1Ball([1, 2]), "one number"),
        (lambda: ops.Huber(0), "use L1"),
        (lambda: ops.ElasticNet(1, 0), "use L1"),
        (lambda: ops.Simplex(0), "positive"),
        (lambda: ops.Pinball(90), "between 0 and 1"),
        (lambda: ops.KullbackLeibler([1, -1]), "non-negative"),
        (lambda: ops.HalfSpace([0, 0], 1), "is zero"),
        (lambda: ops.AffineSet([[1, 1], [2, 2]], [1, 1]), "empty"),
        (lambda: ops.AffineSet([[1, 0], [0, 0]], [1, 1]), "empty"),
        (lambda: ops.AffineSet([[1, 1]], [1, 1]), "do not fit"),
        (lambda: ops.GroupL2([[0, 1], [1, 2]]), "overlap at entry 1.*sum of several"),
        (lambda: ops.GroupL2([[0], []]), "non-empty"),
        (lambda: ops.GroupL2([0.5, 1]), "integer labels"),
        (lambda: ops.GroupL2([[0], [1]], [1, 2, 3]), "2 groups"),
        (lambda: ops.GroupL2([[0], [5]], shape=3), "outside"),
        (lambda: ops.GroupL2([[0], [-1]]), "shape="),
        (lambda: ops.SeparableSum([ops.L1(), ops.L2()]), "shapes="),
        (lambda: ops.SeparableSum([ops.L1(), ops.L2()], [2]), "each of its 2"),
        (lambda: ops.SeparableSum([ops.L1([1, 2])], [3]), "do not fit"),
        (lambda: ops.SeparableSum([ops.L1()], [slice(2)]), "indices="),
        (lambda: ops.PowerNorm(0.5), "convex=False"),
        (lambda: ops.SortedL1([1, 2]), "np.sort"),
        (lambda: ops.SumLargest(0), "positive"),
        (lambda: ops.SumLargest(3)([1, 2]), "lower k"),
        (lambda: ops.Distance(ops.L1()), "indicator of a set"),
        (lambda: ops.MoreauEnvelope(ops.L1(), 0), "positive"),
        (lambda: ops.Nuclear().prox([1, 2]), "Identity"),
        (lambda: ops.PSDCone().prox(np.ones((2, 3))), "square"),
        (lambda: ops.TotalVariation1D(axis=2).prox([1, 2]), "no such axis"),
        (lambda: ops.LogBarrier().grad([1, -1]), "x > 0"),
        (lambda: ops.L1().prox([1, 2], [1, 2]), "one number"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(ops.OpsplitError, match=message):
        attempt()
