"""`axis=` gives the function of each slice, summed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import opsplit as ops
from tests.operators.library.function_examples import normal

KINDS = {
    "L21": ops.L21,
    "L2Ball": lambda axis: ops.L2Ball(1.5, axis),
    "L1Ball": lambda axis: ops.L1Ball(2, axis),
    "Linf": ops.Linf,
    "Max": ops.Max,
    "Simplex": lambda axis: ops.Simplex(2, axis),
    "SecondOrderCone": ops.SecondOrderCone,
    "LogSumExp": ops.LogSumExp,
    "SumLargest": lambda axis: ops.SumLargest(1.5, axis),
    "capped": lambda axis: (ops.Simplex(1, axis) + ops.Box(0.02, 0.6)).domain_closure(),
}
SHAPE = (2, 3, 4)
every_kind = pytest.mark.parametrize("make", KINDS.values(), ids=KINDS)


def slices_of(x, axis):
    axes = np.atleast_1d(axis)
    return np.moveaxis(x, axes, range(-len(axes), 0)).reshape(-1, np.prod(np.take(x.shape, axes)))


@every_kind
@pytest.mark.parametrize("axis", [-2, (2, 0), (0, 1, 2)])
def test_against_a_loop_over_the_slices(make, axis):
    v, other = 2 * normal(SHAPE), normal(SHAPE, 1)
    for f, single in ((make(axis), make(None)), (make(axis).conj, make(None).conj)):
        p, d = f.prox(v, 0.7), f.prox(other) - f.prox(v, 0.7)
        assert_allclose(slices_of(p, axis), [single.prox(row, 0.7) for row in slices_of(v, axis)], atol=1e-14)
        assert f(p) == pytest.approx(sum(map(single, slices_of(p, axis))))
        slopes = map(single.directional_derivative, slices_of(p, axis), slices_of(d, axis))
        assert f.directional_derivative(p, d) == pytest.approx(sum(slopes))


@every_kind
def test_each_slice_may_have_its_own_step(make):
    v, weights = 2 * normal(SHAPE), np.broadcast_to([[0.5], [1], [4]], SHAPE)
    for f, single in ((make((0, 2)), make(None)), (make((0, 2)).conj, make(None).conj)):
        assert ops.resolvent(f, ops.Diagonal(weights)).exact
        expected = [single.prox(v[:, k], 1 / weights[0, k, 0]) for k in range(3)]
        assert_allclose(f.prox(v, metric=ops.Diagonal(weights)), np.stack(expected, axis=1), atol=1e-14)


def test_weights_of_groups():
    v, weights = normal(SHAPE), np.array([0.0, 1, 2])
    f = ops.L21((0, 2), weights)
    assert f(v) == pytest.approx(weights @ np.linalg.norm(slices_of(v, (0, 2)), axis=1))
    assert_allclose(f.prox(v)[:, 0], v[:, 0])
    assert_allclose(f.prox(v)[:, 2], ops.L2().prox(v[:, 2], 2))


def test_a_long_sum_keeps_the_axes_and_powers_of_its_terms():
    v = normal((2, 3))
    for makers in ([ops.L2Ball(0.5, axis=k % 2) for k in range(16)], [ops.PowerNorm(2 + k % 2) for k in range(16)]):
        short = 8 * makers[0] + 8 * makers[1]
        assert_allclose(sum(makers).prox(v), short.prox(v), atol=1e-9)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: ops.Max(axis=0.5), "integer or a tuple"),
        (lambda: ops.Linf(axis=()), "integer or a tuple"),
        (lambda: ops.Simplex(axis=2).prox(np.ones((2, 2))), "no such axis"),
        (lambda: ops.L21(axis=(0, -2))(np.ones((2, 2))), "twice"),
        (lambda: ops.L21(weights=[1, 2])(np.ones((2, 3))), r"3 groups.*in shape \(3,\)"),
        (lambda: ops.L21(weights=[1, -2]), "non-negative"),
        (lambda: ops.ExponentialCone().prox(np.ones((5, 3))), "axis=-1"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(ops.OpsplitError, match=message):
        attempt()
