"""Nothing that was measured of an operator outlives its truth."""

import pickle

import numpy as np
import pylops
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import opsplit as ops
from opsplit.operators.core.node import doubts

generator = np.random.default_rng(4)
START, b, v = (generator.standard_normal(shape) for shape in ((9, 5), 9, 5))


def ridge(M):
    return np.linalg.solve(M.T @ M + np.eye(5), M.T @ b)


def solved(what):
    return ops.solve(what, tol=1e-10, max_iter=2000).x


def scheme(A):
    return ops.scheme("PDHG", f=ops.SquaredL2(), g=ops.SquaredL2(b), A=A, tau=0.1, sigma=0.1)


# How an expression is built, how it is used, and what that must give for the matrix M.
USES = {
    "norm": (ops.linear, lambda A: A.norm(), lambda M: np.linalg.norm(M, 2)),
    "inverse": (lambda A: (1 + ops.linear(A).H @ A).inv @ ops.linear(A).H, lambda B: B @ b, ridge),
    "prox": (lambda A: ops.LeastSquares(A, b), lambda f: f.prox(np.zeros(5)), ridge),
    "projection": (lambda A: ops.AffineSet(A.H, v), lambda f: f.prox(0 * b), lambda M: np.linalg.pinv(M.T) @ v),
    "objective": (lambda A: ops.LeastSquares(ops.linear(A, "M"), b) + ops.SquaredL2(), solved, ridge),
    "quadratic": (
        lambda A: ops.Quadratic(1 + ops.linear(A.H @ A), -v),
        solved,
        lambda M: np.linalg.solve(M.T @ M + np.eye(5), v),
    ),
    "stack": (lambda A: ops.LeastSquares(ops.stack([A, 1]), np.r_[b, 0 * v]), solved, ridge),
    "scheme": (scheme, solved, ridge),
}


@pytest.mark.parametrize("anew", [False, True], ids=["the same expression", "built anew"])
@pytest.mark.parametrize("name", USES)
def test_a_change_is_seen(name, anew):
    build, use, expected = USES[name]
    operator = aslinearoperator(M := START.copy())
    first = build(operator)
    for change in (0, 3.0, 1e-5):
        M[2, 1] += change
        assert_allclose(use(build(operator) if anew else first), expected(M), atol=1e-8, rtol=0)


def test_an_unchanged_operator_stays_one_leaf():
    operator = aslinearoperator(START.astype(np.float32))
    named = ops.linear(operator, "M")
    assert named == ops.linear(operator)
    assert pickle.loads(pickle.dumps(named)).norm() == named.norm()


def test_a_change_that_breaks_the_adjoint_is_refused():
    M = START.copy()
    f = ops.LeastSquares(LinearOperator(M.shape, M.__matmul__, START.T.__matmul__), b)
    M += 1
    with pytest.raises(ops.InputError, match="not the adjoint"):
        ops.solve(f)


@pytest.mark.parametrize(
    "make",
    [
        lambda: 1.0 * pylops.VStack([pylops.FirstDerivative((2, 3), axis) for axis in (0, 1)]),
        lambda: pylops.MatrixMult(generator.standard_normal((12, 6))),
        lambda: pylops.MatrixMult(generator.standard_normal((6, 12))).H,
        lambda: pylops.Gradient((3, 2)) @ pylops.Identity((3, 2)),
    ],
)
def test_shapes_that_are_declared_afterwards_are_kept(make, draw):
    operator, x = make(), draw((2, 3))
    before = ops.linear(operator)
    operator.dims, operator.dimsd = (2, 3), (2, 2, 3)
    A = ops.linear(operator)
    assert (A.ishape, A.oshape) == ((2, 3), (2, 2, 3)) and before.oshape != A.oshape
    assert (ops.L21() @ A)(x) == pytest.approx(np.hypot(*operator.matvec(x.ravel()).reshape(2, 6)).sum())


def test_an_approximate_adjoint_runs_and_is_not_certified():
    back = START.T + 0.01 * generator.standard_normal((5, 9))
    operator = LinearOperator(START.shape, START.__matmul__, back.__matmul__)
    with pytest.raises(ops.InputError, match=r"linear\(A, check=False\)"):
        ops.linear(operator)
    A = ops.linear(operator, check=False)
    assert "adjoint" in doubts(A)[0] and ops.linear(operator, check=False) == A
    assert_allclose(ops.LeastSquares(A, b).prox(0 * v), np.linalg.solve(np.eye(5) + back @ START, back @ b))
    assert not scheme(A).certify().proven


@pytest.mark.parametrize(
    ("operator", "message"),
    [
        (LinearOperator((3, 3), lambda x: x[:2], lambda y: y, dtype=float), "must map 3 numbers to 3"),
        (pylops.FunctionOperator(lambda x: x, lambda y: np.r_[y, y], 3), "must map 3 numbers to 3"),
        (LinearOperator((3, 3), lambda x: {}[0], lambda y: y, dtype=float), "KeyError"),
        (type("Bare", (), {"matvec": abs})(), "no shape"),
        (type("OneWay", (), {"matvec": abs, "shape": (2, 2)})(), "no adjoint"),
    ],
)
def test_a_broken_operator_is_named_at_once(operator, message):
    with pytest.raises(ops.InputError, match=message):
        ops.linear(operator)


@pytest.mark.parametrize("store", [np.array, sp.csr_array, sp.csc_matrix])
@pytest.mark.parametrize("factor", [1, 1 + 2j])
def test_a_change_reaches_the_adjoint_that_scipy_has_copied(store, factor):
    operator = aslinearoperator(M := store(factor * START))
    A, back = ops.linear(operator), operator.H
    M[2, 1] += 3
    for adjoint in (A.H, ops.linear(operator).H, ops.linear(back)):
        assert_allclose(adjoint @ b, M.conj().T @ b)
