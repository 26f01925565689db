"""PyProximal's operators here, and our functions in its solvers."""

import pickle
import subprocess
import sys

import numpy as np
import pylops
import pytest
from numpy.testing import assert_allclose

import opsplit as ops
from opsplit.operators.conformance import check_function
from tests.operators.library.function_examples import normal

pp = pytest.importorskip("pyproximal")
primal, primaldual = pp.optimization.primal, pp.optimization.primaldual

A, b, q = normal((8, 6)), normal(8, 1), normal(6, 2)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        (pp.L1(sigma=2.0), 2 * ops.L1()),
        (pp.Box(0, 1), ops.Box(0, 1)),
        (pp.EuclideanBall(0, 1), ops.L2Ball()),
        (pp.L2(q=q, alpha=3.0), ops.SquaredL2() + ops.Linear(3 * q)),
        (pp.L2(b=q, sigma=2.0), 2 * ops.SquaredL2(q)),
        (pp.L2(Op=pylops.MatrixMult(A), b=b, q=q, sigma=2.0), 2 * ops.LeastSquares(A, b) + ops.Linear(q)),
        (2.0 * pp.Box(0, 1), ops.Box(0, 1)),
        (pp.Box(0, 1) + q, ops.Box(0, 1) + ops.Linear(q)),
        (pp.Box(0, 1).precomposition(2.0, 1.0), ops.Box(-0.5, 0)),
        (pp.L2(b=q).H, ops.SquaredL2(q).conj),
        (pp.VStack([pp.Box(0, 1), pp.L1()], nn=[4, 2]), ops.SeparableSum([ops.Box(0, 1), ops.L1()], [4, 2])),
        (
            pp.VStack([pp.Box(0, 1), pp.L1()], restr=[pylops.Restriction(6, i) for i in ([0, 2, 4], [1, 3, 5])]),
            ops.SeparableSum([ops.Box(0, 1), ops.L1()], indices=[[0, 2, 4], [1, 3, 5]]),
        ),
    ],
)
def test_theirs_mean_the_same_here(theirs, ours):
    f, v = ops.function(theirs), 3 * normal(6, 3)
    p = f.prox(v, 0.7)
    assert_allclose(v, 3 * normal(6, 3))
    assert_allclose(p, ours.prox(v, 0.7), atol=1e-12)
    assert_allclose(p, theirs.prox(v.copy(), 0.7), atol=1e-9)
    assert_allclose([f(p), f(v)], [ours(p), ours(v)])
    assert f.indicator == ours.indicator
    assert "optimality of the prox" in check_function(f, 6, scales=[1], tolerance=1e-6).passed


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        (pp.L1(sigma=0.5, g=q), 0.5 * ops.L1().shift(q)),
        (pp.Euclidean(sigma=2.0), 2 * ops.L2()),
        (pp.L21(ndim=2, sigma=2.0), 2 * ops.L21() @ ops.Identity((2, 3))),
        (pp.Nuclear((2, 3), sigma=2.0), 2 * ops.Nuclear() @ ops.Identity((2, 3))),
        (pp.NuclearBall((2, 3), 2.0), ops.NuclearBall(2) @ ops.Identity((2, 3))),
        (pp.EuclideanBall(q, 2.0), ops.L2Ball(2).shift(q)),
        (pp.L1Ball(6, 2.0), ops.L1Ball(2)),
        (pp.Simplex(6, 2.0), ops.Simplex(2)),
        (pp.HalfSpace(q, -20.0), ops.HalfSpace(q, -20)),
        (pp.AffineSet(pylops.MatrixMult(A[:3]), b[:3], niter=20), ops.AffineSet(A[:3], b[:3])),
        (pp.Quadratic(pylops.MatrixMult(A.T @ A), q, 2.0), ops.Quadratic(A.T @ A, q) + 2),
    ],
)
def test_the_names_that_the_manual_pairs(theirs, ours):
    v = 3 * normal(6, 3)
    assert_allclose(ours.prox(v, 0.7), theirs.prox(v.copy(), 0.7), atol=1e-4)


def test_huber_has_the_prox_of_its_value():
    f = ops.function(pp.Huber(alpha=0.5))
    assert f(q) == pytest.approx(pp.Huber(alpha=0.5)(q))
    assert "optimality of the prox" in check_function(f, 6).passed


def test_a_matrix_free_l2_is_exact_and_has_no_state():
    free = pylops.FunctionOperator(lambda x: A @ x, lambda y: A.T @ y, 8, 6)
    f = ops.function(pp.L2(Op=free, b=b, sigma=2.0, niter=1))
    assert_allclose(f.prox(q), np.linalg.solve(np.eye(6) + 2 * A.T @ A, q + 2 * A.T @ b))


def test_shape_and_precision_are_kept():
    v = normal((2, 3)).astype(np.float32)
    assert_allclose(ops.function(pp.L21(ndim=2), shape=(2, 3)).prox(v), ops.L21().prox(v), atol=1e-6, strict=True)
    assert ops.function(pp.L2(), shape=(2, 3)).shape == (2, 3)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: ops.function(pp.L0()), "not convex"),
        (lambda: ops.function(pp.L1(sigma=lambda count: 1 / (1 + count))), "fixed number"),
        (lambda: ops.function(pp.L2(Op=pylops.MatrixMult(A))), "give b"),
        (lambda: ops.function(pp.L2().chain(pp.L1())), "add the two"),
        (lambda: ops.function(pp.L1()).grad(q), "no gradient"),
        (lambda: ops.function(pp.L1().H)(q), "not known"),
    ],
)
def test_traps_are_refused(attempt, message):
    with pytest.raises(ops.OpsplitError, match=message):
        attempt()


@pytest.mark.parametrize("wrap", [lambda f: f, lambda f: f.to_pyproximal()], ids=["directly", "wrapped"])
def test_ours_in_their_solvers(wrap):
    step, Op, start = 0.9 / np.linalg.norm(A, 2), pylops.MatrixMult(A), np.zeros(6)
    runs = [
        lambda fit, l1, l2: primal.ProximalGradient(fit, l1, start, tau=step**2, niter=15),
        lambda fit, l1, l2: primal.ProximalGradient(fit, l1, start, niter=15),
        lambda fit, l1, l2: primal.ADMM(fit, l1, start, 0.5, niter=15)[0],
        lambda fit, l1, l2: primal.LinearizedADMM(l1, l2, Op, start, 1.0, step**2, niter=15)[0],
        lambda fit, l1, l2: primaldual.PrimalDual(l1, l2, Op, start, step, step, niter=15),
    ]
    for run in runs:
        found = run(*map(wrap, (ops.LeastSquares(A, b), 0.3 * ops.L1(), ops.SquaredL2(b))))
        assert_allclose(found, run(pp.L2(Op=Op, b=b), pp.L1(sigma=0.3), pp.L2(b=b)), atol=1e-6)


def test_a_shaped_function_in_their_solvers():
    image, D = normal(20), pylops.Gradient((4, 5), kind="forward")
    ours = pickle.loads(pickle.dumps(ops.L21().to_pyproximal((2, 4, 5))))
    assert isinstance(ours, pp.ProxOperator)
    found, expected = (primaldual.PrimalDual(pp.L2(b=image), g, D, 0 * image, 0.3, 0.3) for g in (ours, pp.L21(2)))
    assert_allclose(found, expected, atol=1e-6)
    assert ops.function(ours)(D @ image) == pytest.approx(pp.L21(2)(D @ image))


def test_it_is_imported_only_on_use():
    code = "import sys, opsplit.operators.bridges.prox_operators; sys.exit('pyproximal' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_prox_by_fft_keeps_a_real_variable_real():
    operator = pp.L2Convolve(np.array([1.0, 2, 1]), b=np.arange(12.0), nfft=12, dims=(12,), dir=0)
    assert ops.function(operator).prox(np.ones(12)).dtype == float


def test_a_penalty_that_is_not_convex_is_found_inside_another():
    with pytest.raises(ops.OpsplitError, match="SCAD is not convex"):
        ops.function(pp.SingularValuePenalty((3, 4), pp.SCAD(1.0)))
