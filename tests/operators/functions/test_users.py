"""Functions as users bring and combine them."""

import gc
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pylops
import pytest
from numpy.testing import assert_allclose

import opsplit as ops
from opsplit.operators.core.node import doubts, walk
from opsplit.operators.functions import calculus, composition
from opsplit.operators.spaces.data import Data
from tests.operators.library.function_examples import normal

X, Y, v = normal((9, 4)), normal((9, 3), 1), normal(4, 2)
EXP = ops.function(value=lambda x: np.exp(x).sum(), gradient=np.exp)


def hard_threshold(v, step):
    return np.where(v * v > 2 * step, v, 0.0)


def test_a_symbol_has_its_class():
    f = ops.function("f", convexity=0.1, lipschitz=2)
    assert ((3 * f).convexity, f.conj.lipschitz) == pytest.approx((0.3, 10))
    with pytest.raises(ops.OpsplitError, match="from 0 to lipschitz"):
        ops.function("f", convexity=3, lipschitz=2)


@pytest.mark.parametrize(("size", "step"), [(0, 1), (1, 1e-6), (1, 1e6), (1000, 1)])
def test_a_gradient_alone_gives_a_prox(size, step):
    assert_allclose(EXP.prox(size * v, step), ops.Exp().prox(size * v, step), atol=1e-13 * (1 + size))


def test_a_line_search_passes_through_the_calculus_and_keeps_to_the_domain():
    for make in (lambda f: (2 * f).shift(1).conj, lambda f: f @ X):
        assert_allclose(make(EXP).prox(v), make(ops.Exp()).prox(v), atol=1e-11)
    assert_allclose(EXP.prox(v, metric=X.T @ X), ops.Exp().prox(v, metric=X.T @ X), atol=1e-11)
    barrier = ops.function(value=lambda x: -np.log(x).sum(), gradient=lambda x: -1 / x)
    assert_allclose(barrier.prox(v, 0.1), ops.LogBarrier().prox(v, 0.1))
    far = ops.function(value=lambda x: -np.log(x - 50).sum(), gradient=lambda x: -1 / (x - 50))
    with pytest.raises(ops.OpsplitError, match="shift its argument"):
        far.prox(v)


def test_a_penalty_that_is_not_convex_keeps_its_own_prox():
    f, z = ops.function(prox=hard_threshold, separable=True, convex=False, name="L0"), np.array([3, 1.2, -0.5])
    assert doubts(2 * f.shift(1) @ X + ops.L1()) == ["L0 is not convex"]
    assert_allclose((0.5 * f).shift(1).prox(z), 1 + hard_threshold(z - 1, 0.5))
    assert_allclose(f.prox(z, metric=ops.Diagonal([1, 2, 1])), [3, 1.2, 0])
    # Clipping the free minimiser is right only for a convex function.
    assert not ops.resolvent(f + ops.Box(0, 1)).exact
    with pytest.warns(ops.OpsplitWarning, match="L0 is not convex.*need not be the minimiser"):
        (f + ops.Box(0, 5)).prox([3, -3])


def test_the_doubt_survives_flattening_and_binding():
    doubted = ops.function(ops.L1() + ops.SquaredL2(), convex=False)
    assert doubts(2 * (doubted + ops.L2())) and doubted.convexity == 0
    assert_allclose(doubted.prox([5, 1]), [2, 0])
    assert doubts(ops.function("D", convex=False).bind(D=ops.L1())) == ["D is not convex"]


def test_least_squares_fits_each_column():
    assert_allclose(ops.solve(ops.LeastSquares(X, Y)).x, np.linalg.lstsq(X, Y)[0], atol=1e-8)
    assert ops.LeastSquares("A", Y).bind(A=X).shape == (4, 3)
    with pytest.raises(ops.OpsplitError, match="do not fit"):
        ops.LeastSquares(X, Y.T)


def test_linear_terms_may_be_subtracted():
    tilt = ops.Linear(Y[:, 0]) @ X + 2
    for f in (
        ops.SquaredL2() - 3 * tilt,
        -3 * tilt + ops.SquaredL2(),
        ops.SquaredL2() + 3 * (0 - tilt),
        tilt / -1 * 3 + ops.SquaredL2(),
    ):
        assert_allclose(ops.solve(f).x, 3 * X.T @ Y[:, 0], rtol=1e-6)
        assert f(np.zeros(4)) == -6
    for attempt in (lambda: ops.SquaredL2() - ops.L1(), lambda: -(tilt + ops.SquaredL2()), lambda: -1 * ops.L1()):
        with pytest.raises(ops.OpsplitError, match="convex"):
            attempt()
    with pytest.raises(ops.OpsplitError, match="may be subtracted"):
        ops.L1() - "g"


def test_a_flat_argument_of_l21_is_pointed_out():
    stacked = pylops.VStack([pylops.FirstDerivative((3, 4), axis=k) for k in (0, 1)])
    with pytest.warns(ops.OpsplitWarning, match=r"reshape\(\(k, -1\)\).*L2\(\) @ A"):
        0.1 * ops.L21() @ stacked
    x = normal(12)
    total = np.hypot(*(stacked @ x).reshape(2, -1)).sum()
    assert (ops.L21() @ ops.linear(stacked).reshape((2, -1)))(x) == pytest.approx(total)


def test_an_array_of_groups_that_could_be_read_in_two_ways():
    groups = np.arange(4).reshape(2, 2)
    with pytest.raises(ops.OpsplitError, match=r"tolist\(\).*L1"):
        ops.GroupL2(groups)
    assert ops.GroupL2(groups.tolist())([3, 4, 5, 12]) == 18


def test_overlapping_groups_add_up():
    b, sets = np.arange(6.0), ([[0, 1, 2]], [[2, 3, 4]])
    first, second = map(ops.GroupL2, sets)
    expected = sum(ops.GroupL2(s, k + 1, shape=6) for k, s in enumerate(sets)).prox(b)
    for penalty in (first + 2 * second, 2 * (second + first / 2) @ np.eye(6)):
        assert_allclose(ops.solve(penalty + ops.SquaredL2(b), tol=1e-9).x, expected, atol=1e-6)
    assert (first + second).shape == (5,)
    with pytest.raises(ops.OpsplitError, match="do not fit"):
        second + ops.SquaredL2(b[:4])


@pytest.mark.parametrize("sets", [[[10**10]], [slice(10**10)]])
def test_huge_indices_are_refused_at_once(sets):
    for attempt in (lambda: ops.GroupL2(sets), lambda: ops.SeparableSum([ops.L1()], indices=sets)):
        with pytest.raises(ops.OpsplitError, match="positions in x"):
            attempt()


@pytest.mark.parametrize("shape", [(1, 1), (2, 1, 1)])
def test_matrices_of_one_entry(shape):
    rows = np.ones((np.prod(shape), 2))
    for cone in (ops.PSDCone() @ ops.Identity(shape) @ rows, ops.PSDCone().shift(np.zeros(shape)) @ rows):
        assert_allclose(ops.solve(cone + ops.SquaredL2([-1, -2])).x, [0.5, -0.5], atol=1e-5)
    blocks = ops.SeparableSum([ops.PSDCone(), ops.L1()], [shape, 1], indices=[range(1, len(rows) + 1), [0]])
    assert_allclose(blocks.prox(np.full(len(rows) + 1, -3.0)), [-2] + [0] * len(rows))


@pytest.mark.parametrize("f", [ops.PSDCone(), ops.NegLogDet(), ops.Nuclear(), ops.NuclearBall(), ops.SpectralNorm()])
def test_one_number_is_a_matrix(f):
    assert ops.check_function(f, 1, scales=[1]).passed
    assert f.prox([-3]).tolist() == f.prox([[-3]])[0].tolist()


def test_a_hessian_as_other_solvers_hold_it():
    with pytest.raises(ops.OpsplitError, match=r"one triangle.*diag\(W\).*symmetric part"):
        ops.Quadratic([[4, 1], [0, 2]])
    root = Y.astype(np.float32)
    with pytest.warns(ops.OpsplitWarning, match="taken for rounding"):
        f = ops.Quadratic((root @ root.T).astype(float))
    assert f(X[:, 0]) == pytest.approx(np.sum((X[:, 0] @ Y) ** 2) / 2, rel=1e-5)


def test_constraints_with_no_rows():
    none, empty = np.zeros((0, 4)), np.zeros(0)
    for term in (ops.AffineSet(none, empty), ops.Box(empty, empty) @ none, ops.Max() @ none):
        assert_allclose(ops.solve(ops.SquaredL2(v) + term).x, v, atol=1e-6)


def test_a_simplex_cut_by_a_box():
    assert ops.resolvent(ops.Box(0, 0.3) + ops.Simplex() + ops.Box(0.1)).exact
    assert_allclose((ops.Box(0, 0.3) + ops.Simplex() + ops.Box(0.1)).prox([9, 8, 0.1, 0]), [0.3, 0.3, 0.25, 0.15])
    with pytest.raises(ops.OpsplitError, match="widen its bounds"):
        (ops.Simplex() + ops.Box(0, 0.1)).domain_closure().prox(v)


@pytest.mark.parametrize("grow", [lambda f: 2 * (f + f), lambda f: 2 * f + 3 * f @ 2])
def test_a_runaway_expression_is_refused_before_it_is_written_out(grow, monkeypatch):
    made, init, f = [], calculus.Scaled.__init__, ops.L1()
    monkeypatch.setattr(composition, "_MOST_SPREAD", 64)
    monkeypatch.setattr(calculus.Scaled, "__init__", lambda *args: made.append(1) or init(*args))
    with pytest.raises(ops.OpsplitError, match="more than 1,000,000 terms"):
        for _ in range(25):
            f = grow(f)
    assert len(made) < 400


def test_threads_share_a_function():
    f, steps = ops.LeastSquares(X, Y[:, 0]), np.tile(np.arange(1.0, 13), 12)
    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(lambda step: f.conj.conj.prox(v, step), steps))
    assert_allclose(found, [np.linalg.solve(X.T @ X + np.eye(4) / t, X.T @ Y[:, 0] + v / t) for t in steps])


@pytest.mark.parametrize(
    "make",
    [
        lambda X: ops.L1(abs(v)),
        lambda X: ops.LeastSquares(X, Y[:, 0]),
        lambda X: ops.Quadratic(X[:2].T @ X[:2], v),
        lambda X: ops.AffineSet(X[:2], 1),
        lambda X: ops.Huber() @ X + ops.L1(abs(v)),
        lambda X: sum(ops.L2().shift(row) for row in X),
        lambda X: ops.postcompose(X.T, ops.SquaredL2(Y[:, 0])),
    ],
)
def test_a_dropped_function_frees_its_data_at_once(make):
    gc.disable()
    try:
        f = make(np.pi * X)  # a matrix that equals one in another test shares what that one remembers
        f.prox(v), f.conj.prox(v), f.recession(v), ops.solve(f + ops.SquaredL2(v))
        held = [weakref.ref(node) for node in walk(f) if isinstance(node, Data)]
        del f
        assert held and not any(ref() for ref in held)
    finally:
        gc.enable()
