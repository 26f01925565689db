"""Resolvents of monotone operators against dense linear algebra and against their defining inclusions."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import opsplit as ops
from opsplit.operators.functions.subdifferential import potential
from opsplit.operators.monotone.leaves import Opaque
from opsplit.operators.resolvents import table
from opsplit.operators.resolvents.inner import iterative

rng = np.random.default_rng(0)
N = 6
I, inv = np.eye(N), np.linalg.inv
v, b, d = 3 * rng.standard_normal(N), rng.standard_normal(N), 0.5 + rng.random(N)
R, WIDE, TALL = (rng.standard_normal(shape) for shape in ((N, N), (4, N), (8, N)))
SKEW, SPD = R - R.T, R @ R.T + I
MONOTONE = SKEW + np.diag(d)
FRAME = 2 * np.linalg.qr(R)[0][:4]
BIG = np.eye(8) + np.triu(np.ones((8, 8)), 1) - np.tril(np.ones((8, 8)), -1)


def hidden(matrix):
    """A linear operator that the rules know only by its resolvent."""
    return ops.monotone(resolvent=lambda x, step: np.linalg.solve(np.eye(len(matrix)) + step * matrix, x))


OPERATORS = {
    "leaf": (lambda T: T(MONOTONE), MONOTONE),
    "rotation": (lambda T: T(SKEW), SKEW),
    "multiple": (lambda T: 2.5 * T(MONOTONE), 2.5 * MONOTONE),
    "inverse": (lambda T: T(MONOTONE).inv, inv(MONOTONE)),
    "sum": (lambda T: T(SKEW) + T(SPD) / 2 + 1, SKEW + SPD / 2 + I),
    "inverse of a sum": (lambda T: (T(SKEW) + T(SPD)).inv, inv(SKEW + SPD)),
    "parallel sum": (lambda T: (T(MONOTONE).inv + T(SPD).inv).inv + T(SKEW), inv(inv(MONOTONE) + inv(SPD)) + SKEW),
    "congruence": (lambda T: TALL.T @ T(BIG) @ TALL, TALL.T @ BIG @ TALL),
    "congruence of a sum": (lambda T: TALL.T @ (T(BIG) + 1) @ TALL, TALL.T @ (BIG + np.eye(8)) @ TALL),
    "tight frame": (lambda T: FRAME.T @ T(SPD[:4, :4]) @ FRAME, FRAME.T @ SPD[:4, :4] @ FRAME),
    "parallel": (lambda T: ops.parallel(TALL.T, T(BIG)), inv(TALL.T @ inv(BIG) @ TALL)),
    "parallel in a sum": (lambda T: 2 * ops.parallel(TALL.T, T(BIG)) + SKEW, 2 * inv(TALL.T @ inv(BIG) @ TALL) + SKEW),
}
METRICS = {
    "scalar": (0.7, 0.7 * I),
    "diagonal": (ops.Diagonal(d), np.diag(d)),
    "dense": (SPD, SPD),
    "sparse": (sp.csr_array(SPD), SPD),
    "matrix-free": (aslinearoperator(SPD), SPD),
    "singular": (WIDE.T @ WIDE, WIDE.T @ WIDE),
    "unsymmetric": (SPD + SKEW, SPD + SKEW),
}


@pytest.mark.parametrize("leaf", [ops.monotone, hidden])
@pytest.mark.parametrize(("metric", "Q"), METRICS.values(), ids=METRICS)
@pytest.mark.parametrize(("make", "matrix"), OPERATORS.values(), ids=OPERATORS)
def test_the_calculus_in_every_kind_of_metric(make, matrix, metric, Q, leaf):
    assert_allclose(ops.resolvent(make(leaf), metric)(v), np.linalg.solve(matrix + Q, Q @ v), atol=1e-9)


@pytest.mark.parametrize(("make", "matrix"), OPERATORS.values(), ids=OPERATORS)
def test_evaluation_shifts_and_pickling(make, matrix):
    T = make(ops.monotone)
    assert_allclose(T @ v, matrix @ v, atol=1e-10)
    expected = np.linalg.solve(matrix + SPD, SPD @ v + matrix @ b)
    assert_allclose(ops.resolvent(make(hidden).shift(b), SPD)(v), expected, atol=1e-9)
    J = ops.resolvent(T.shift(b), SPD)
    assert_allclose(J(v), expected, atol=1e-9)
    assert_allclose(pickle.loads(pickle.dumps(J))(v), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("f", "metric"),
    [
        (ops.L1(), ops.Diagonal(d)),
        (ops.GroupL2([[0, 1], [2, 3, 4]], shape=N), ops.Diagonal([2, 2, 3, 3, 3, 1])),
        (ops.LeastSquares(WIDE, 1), SPD),
        (ops.LeastSquares(WIDE, 1).conj, SPD),
        (2 * (ops.L2() @ FRAME).shift(b), 1),
        (ops.L1() + ops.SquaredL2(b) + ops.Linear(d), ops.Diagonal(d)),
        (ops.L1() + ops.Box(-1, d) + ops.SquaredL2(b), ops.Diagonal(d)),
        (ops.KullbackLeibler(d) + ops.Box(0, 1), 2),
        (ops.Hinge() @ ops.Diagonal(b), ops.Diagonal(d)),
        (ops.Point(b * (b > 0)) @ ops.Diagonal(b > 0), 1),
        (ops.L2() @ -2.0, 3),
        (ops.postcompose(TALL.T, ops.SquaredL2(1)), SPD),
    ],
    ids=str,
)
def test_exact_rules_agree_with_the_inner_iteration(f, metric):
    J = ops.resolvent(f, metric)
    assert J.exact and "inexact" not in str(J)
    assert_allclose(J(v), iterative(f.subdiff, ops.linear(metric)).at(v), atol=1e-9)


def test_closed_forms_do_not_hide_an_empty_domain():
    for f in (
        ops.Box(upper=0) + ops.Box(0.001),
        ops.LogBarrier() + ops.Box(-2, -1),
        ops.Point(d) @ ops.Diagonal(b > 0),
    ):
        assert not ops.resolvent(f).exact


@pytest.mark.parametrize("f", [ops.L1(), ops.L2Ball(), ops.SquaredL2(b)], ids=str)
@pytest.mark.parametrize("A", [WIDE, TALL], ids=["wide", "tall"])
def test_the_extended_moreau_identity(f, A):
    t = A @ v + 1
    image = ops.postcompose(A, f).prox(t)
    assert_allclose(image + (f.conj @ A.T).prox(t), t, atol=1e-9)
    # Independently: the image is Ax for a minimiser of f + ½‖A· − t‖².
    x, step = np.zeros(N), 1 / np.linalg.norm(A, 2) ** 2
    for _ in range(3000):
        x = f.proximal(x - step * A.T @ (A @ x - t), step)
    assert_allclose(image, A @ x, atol=1e-6)


def test_a_real_function_beside_complex_data():
    A, y = WIDE + 1j * WIDE[::-1], WIDE @ d + 1j
    real = ops.LeastSquares(np.vstack([A.real, A.imag]), np.concatenate([y.real, y.imag]))
    for g in (ops.Box(0, 1), ops.Simplex(3), ops.Hinge()):
        p = (ops.LeastSquares(A, y) + g).prox(v)
        assert p.dtype == float
        assert_allclose(p, (real + g).prox(v), atol=1e-9)


def test_the_conjugate_of_a_real_function_ignores_the_imaginary_part():
    f, z = ops.Box(0, 1).conj + ops.SquaredL2(1j * b), v + 2j * d
    assert_allclose(f.prox(z), ops.Box(0, 1).conj.prox(v / 2, 0.5) + 1j * (d + b / 2))
    assert f(z) == pytest.approx(np.maximum(v, 0).sum() + ops.SquaredL2(1j * b)(z))


def test_an_iteration_inside_a_closed_form_is_shown():
    assert ops.resolvent(ops.MoreauEnvelope(ops.L1() + ops.SquaredL2(b))).exact
    assert not ops.resolvent(ops.MoreauEnvelope(ops.L1() @ TALL)).exact
    assert not ops.resolvent(ops.SeparableSum([ops.L1() + ops.L2(), ops.Box(0, 1)], [4, 2])).exact


def test_operators_that_can_only_be_evaluated():
    smooth = ops.function(gradient=np.tanh, lipschitz=1)
    x = smooth.prox(v, 30)
    assert_allclose(x + 30 * np.tanh(x), v, atol=1e-10)
    x = ops.resolvent(ops.monotone(forward=np.tanh, cocoercivity=1) + ops.L1(), SPD)(v)
    assert_allclose(ops.L1().prox(x + SPD @ (v - x) - np.tanh(x)), x, atol=1e-9)


def test_resolvents_compose_into_douglas_rachford():
    calls = []
    f = ops.function(prox=lambda x, step: calls.append(step) or ops.L1().prox(x, step), name="f")
    Jf, Jg = ops.resolvent(f), ops.resolvent(ops.SquaredL2(b).named("g"))
    T, x = 1 - Jf + Jg @ (2 * Jf - 1), ops.L1().prox(v)
    assert_allclose(T(v), v - x + (2 * x - v + b) / 2)
    assert calls == [1]
    assert str(T) == "I − prox_f + prox_g ∘ (2 prox_f − I)"
    symbolic = 0.5 + (2 * ops.resolvent("T", "M") - 1) / 2
    assert_allclose(symbolic.bind(T=SKEW, M=SPD)(v), np.linalg.solve(SKEW + SPD, SPD @ v))


def test_block_resolvents():
    rows, c = [[ops.SquaredL2(), WIDE.T], [-WIDE, 0]], np.concatenate([v, b[:4]])
    whole = np.block([[I, WIDE.T], [-WIDE, np.zeros((4, 4))]])
    for T in (ops.Block(rows), rows):
        reflected = (2 * ops.resolvent(T, 3) - 1)((v, b[:4]))
        assert_allclose(np.concatenate(reflected), 2 * np.linalg.solve(whole + 3 * np.eye(10), 3 * c) - c)
    factor = np.hstack([I, TALL[:4].T])
    J = ops.resolvent(ops.parallel(ops.Block([[1, TALL[:4].T]]), ops.Block([[SPD, WIDE.T], [-WIDE, 2]])))
    whole = np.block([[SPD, WIDE.T], [-WIDE, 2 * np.eye(4)]])
    assert_allclose(J(v), np.linalg.solve(I + inv(factor @ inv(whole) @ factor.T), v))


def test_a_new_rule_is_tried_first(monkeypatch):
    ops.resolvent(ops.L1())(v)
    monkeypatch.setattr(table, "RULES", list(table.RULES))
    ops.resolvent_rule(lambda T, W: ops.Solver("mine", W, lambda r, effort: 0 * r + 7))
    assert_allclose(ops.resolvent(ops.L1())(v), 7)


def test_potentials():
    assert_allclose(potential(Opaque(ops.linear(SPD))).grad(v), SPD @ v)
    assert_allclose(potential(2 * ops.monotone(SPD).shift(b)).grad(v), 2 * SPD @ (v - b))
    assert potential(Opaque(ops.linear(MONOTONE))) is None


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: ops.monotone(-SPD), "not monotone"),
        (lambda: ops.resolvent(-SPD), "not monotone"),
        (lambda: ops.monotone(WIDE), "square"),
        (lambda: -ops.monotone("T"), "not monotone"),
        (lambda: ops.monotone(resolvent=lambda x: x), r"resolvent\(v, step\)"),
        (lambda: ops.resolvent(ops.L1().subdiff - 2)(v), "not positive"),
        (lambda: ops.resolvent(ops.L1().subdiff - SPD)(v), "not monotone"),
        (lambda: ops.resolvent(ops.L1().subdiff @ R + ops.L2())(v), "congruence"),
        (lambda: ops.resolvent(ops.monotone(forward=np.tanh))(v), "no resolvent"),
        (lambda: ops.resolvent(ops.L1(), -1), "semidefinite"),
        (lambda: ops.resolvent("T")(v), "no data for the symbol T"),
        (lambda: ops.resolvent(SKEW)(v[:3]), "do not fit"),
        (lambda: ops.resolvent(SKEW)(v * np.nan), "NaN"),
        (lambda: ops.Linear(b).prox(v, metric=WIDE.T @ WIDE), "unbounded"),
        (lambda: ops.function(prox=lambda x: x), r"prox\(v, step\)"),
        (lambda: ops.function(prox=lambda x, step: x, value=abs)(v), "one real number"),
        (lambda: R @ ops.L1(), "on the right"),
        (lambda: 1 - ops.L1(), "not convex"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(ops.OpsplitError, match=message):
        attempt()
