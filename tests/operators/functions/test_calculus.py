"""The rules that make functions from functions, and proxes in a metric."""

import numpy as np
import pytest

import opsplit as ops
from opsplit.operators.conformance import check_function
from tests.operators.library.function_examples import EXAMPLES, normal, point_for

b = normal(6, 1)
TALL, ROTATION = normal((8, 6), 2), np.linalg.qr(normal((6, 6), 3))[0]
WIDE = TALL.T[:3, :6]
COMPLEX = normal((3, 6), 4, True)

EXACT = {
    "scaled shift": 2.5 * ops.L1().shift(b),
    "conjugate of a shift": ops.Huber(0.5).shift(b).conj,
    "shifted conjugate": (3 * ops.L2()).conj.shift(b),
    "shifted simplex": ops.Simplex().shift(b),
    "shifted entropy": (2 * ops.NegativeEntropy().shift(b)).conj,
    "complex shift": ops.L2().shift(1j * b),
    "plus a quadratic": ops.L1() + 2 * ops.SquaredL2(b),
    "plus a linear term": ops.Logistic() + ops.Linear(b) + 3,
    "rotated": ops.L1() @ ROTATION,
    "stretched": ops.Hinge() @ -2.0,
    "tight frame": ops.Linf() @ (2 * ROTATION[:4]),
    "wide least squares": ops.LeastSquares(WIDE, 1),
    "postcomposed quadratic": ops.postcompose(WIDE, ops.SquaredL2(b)),
    "postcomposed by a rotation": ops.postcompose(ROTATION, ops.L1()),
    "complex equations": ops.AffineSet(COMPLEX, [1, 1j, 0]),
    "complex half-space": ops.HalfSpace(COMPLEX[0], 1),
    "orthogonal equations": ops.AffineSet(2 * ROTATION[:2], [1, 2]),
    "envelope of a sum": ops.MoreauEnvelope(ops.L1() + ops.SquaredL2(b), 0.5),
    "distance to a cone": ops.Distance(ops.SecondOrderCone()),
    "distance to a dual ball": ops.Distance((2 * ops.L1()).conj),
    "blocks of quadratics": ops.SeparableSum([ops.LeastSquares(TALL[:, :4], 1), ops.SquaredL2([1, 2])]),
    "scattered quadratics": ops.SeparableSum([ops.SquaredL2(), ops.Linear(2)], indices=[[4, 0], [5]]),
}
ITERATED = {"sum": ops.L1() + ops.L2(), "composition": ops.Huber() @ TALL}


@pytest.mark.parametrize("f", EXACT.values(), ids=EXACT)
def test_exact_rules(f):
    assert "firm nonexpansiveness" in check_function(f, f.shape or 6, scales=[2]).passed


@pytest.mark.parametrize("f", ITERATED.values(), ids=ITERATED)
def test_inner_iterations(f):
    assert "optimality of the prox" in check_function(f, 6, scales=[1], tolerance=1e-6).passed


@pytest.mark.parametrize("name", [name for name in EXAMPLES if name.endswith("-0")])
@pytest.mark.parametrize("kind", ["constant", "diagonal", "matrix"])
def test_prox_in_a_metric(name, kind):
    f = EXAMPLES[name]
    v = 2 * point_for(f)
    weights = np.full(v.shape, 2.0) if kind == "constant" else 1 + abs(point_for(f, 1))
    root = normal((v.size, v.size), 2) / 8
    W = np.diag(weights.ravel()) + (kind == "matrix") * root @ root.T
    p = f.prox(v, metric=W if kind == "matrix" else ops.Diagonal(weights))
    # W(v − p) is a subgradient at p exactly when p is a fixed point of this step.
    np.testing.assert_allclose(f.prox(p + (W @ (v - p).ravel()).reshape(v.shape)), p, atol=1e-8)


def test_symbols_are_bound_inside():
    f, v = ops.function("f"), normal(6)
    for make in (ops.Distance, ops.SquaredDistance, ops.MoreauEnvelope, lambda g: ops.SeparableSum([g, g], [2, 4])):
        np.testing.assert_array_equal(make(f).bind(f=ops.L2Ball()).prox(v), make(ops.L2Ball()).prox(v))
    np.testing.assert_array_equal(ops.AffineSet("A", 1).bind(A=WIDE).prox(v), ops.AffineSet(WIDE, 1).prox(v))
    with pytest.raises(ops.OpsplitError, match="indicator of a set"):
        ops.Distance(f).bind(f=ops.L1())


def test_a_separable_sum_has_a_hessian_once_its_parts_do():
    f = ops.SeparableSum([ops.function("f"), ops.Linear(1)], shapes=[(2, 1), 1])
    assert f.hessian is None
    np.testing.assert_allclose(f.bind(f=3 * ops.SquaredL2()).hessian.to_dense(), np.diag([3, 3, 0]))
