"""The conformance checks pass what is right, and name what is wrong."""

import numpy as np
import pylops
import pytest
from scipy.sparse.linalg import LinearOperator

import opsplit as ops
from opsplit.operators.conformance import check_function, check_map

A = np.random.default_rng(0).standard_normal((5, 3))


def soft(v, step):
    return np.sign(v) * np.maximum(abs(v) - step, 0)


def l1(x):
    return abs(x).sum()


def altered(base, **members):
    return type("Altered", (base,), members)()


def in_place(self, v, step):
    v /= 1 + step
    return v


def test_a_right_function_gets_a_report_of_what_was_left_out():
    report = check_function(ops.function(prox=soft, value=l1, separable=True), 7)
    assert {"optimality of the prox", "separable"} <= set(report.passed)
    assert "not checked, Fenchel-Young" in str(report)
    assert "optimality of the prox" in check_function(ops.function(prox=soft)).unchecked


def test_a_conjugate_with_an_exact_test_of_its_domain_passes():
    f = ops.function(prox=soft, value=l1, conjugate=lambda y: 0.0 if abs(y).max() <= 1 else np.inf)
    assert "Fenchel-Young" in check_function(f).passed


def test_a_function_with_only_a_gradient():
    f = ops.function(value=lambda x: np.logaddexp(x, -x).sum(), gradient=np.tanh, lipschitz=1)
    assert {"gradient against values", "convexity and lipschitz"} <= set(check_function(f).passed)


@pytest.mark.parametrize(
    ("f", "check"),
    [
        (ops.function(prox=lambda v, step: soft(v, 1), value=l1), "optimality of the prox"),
        (ops.function(prox=lambda v, step: soft(v, 1.001 * step), value=l1), "optimality of the prox"),
        (ops.function(prox=lambda v, step: v * (v * v > 2 * step)), "firm nonexpansiveness"),
        (ops.function(prox=lambda v, step: v * np.nan), "firm nonexpansiveness"),
        (ops.function(prox=lambda v, step: v[99]), "firm nonexpansiveness"),
        (ops.function(prox=soft, value=l1, conjugate=lambda y: 0.0), "Fenchel-Young"),
        (ops.function(prox=soft, value=l1, conjugate=l1), "Fenchel-Young"),
        (ops.function(value=lambda x: (x * x).sum(), gradient=lambda x: x), "gradient against values"),
        (ops.function(gradient=lambda x: 2 * x, lipschitz=1.9), "convexity and lipschitz"),
        (ops.function(prox=lambda v, step: v / np.linalg.norm(v), indicator=True), "firm nonexpansiveness"),
        (altered(ops.SquaredL2, convexity=1.1), "convexity and lipschitz"),
        (altered(ops.SquaredL2, hessian=ops.linear(2)), "hessian"),
        (altered(ops.SquaredL2, homogeneous=True), "homogeneous"),
        (altered(ops.SquaredL2, proximal=in_place), "inputs unchanged"),
        (altered(ops.SquaredL2, proximal=lambda self, v, step: v / np.asarray(1.0 + step)), "dtype kept"),
        (altered(ops.SquaredL2, conjugate_proximal=lambda self, v, step: v / 2), "Moreau's identity"),
        (altered(ops.L2, separable=True), "separable"),
        (altered(ops.L1, indicator=True), "indicator"),
        (altered(ops.Box, value=lambda self, x: np.inf), "optimality of the prox"),
        (altered(ops.L2Ball, value=lambda self, x: 0.0), "indicator"),
        (altered(ops.L21, coarsen=lambda self, weights: weights), "diagonal metrics"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_wrong_functions_are_caught(f, check):
    with pytest.raises(ops.OpsplitError, match=f"FAILED {check}"):
        check_function(f)


def test_a_lost_phase_is_caught_on_complex_arrays():
    f = ops.function(prox=lambda v, step: soft(v.real, step) + 1j * soft(v.imag, step), value=l1)
    with pytest.raises(ops.OpsplitError, match="FAILED optimality"):
        check_function(f, complex=True)


@pytest.mark.parametrize(
    "given",
    [
        A,
        1j * A,
        0 * A,
        ops.Gradient((4, 5)),
        ops.Diagonal([1j, 2]),
        ops.stack([A, ops.Identity(3)]),
        pylops.FirstDerivative(7),
        pylops.MatrixMult(A.astype(np.float32), dtype="float32"),
        pylops.signalprocessing.FFT(8),
        pylops.signalprocessing.FFT(8, real=True, dtype="float64"),
    ],
)
def test_right_maps_pass(given):
    assert {"adjoint", "linearity", "norm bound"} <= set(check_map(given).passed)


def doubled_in_place(x):
    x *= 2
    return x


@pytest.mark.parametrize(
    ("given", "check"),
    [
        (LinearOperator((5, 3), lambda x: A @ x, lambda y: 1.001 * A.T @ y), "adjoint"),
        (LinearOperator((5, 3), lambda x: 1j * A @ x, lambda y: 1j * A.T @ y, dtype=complex), "adjoint"),
        (LinearOperator((5, 3), lambda x: A @ x), "adjoint"),
        (LinearOperator((5, 3), lambda x: A @ x + 1, lambda y: A.T @ y), "linearity"),
        (LinearOperator((3, 3), doubled_in_place, doubled_in_place, dtype=float), "inputs unchanged"),
    ],
)
def test_wrong_maps_are_caught(given, check):
    with pytest.raises(ops.OpsplitError, match=f"FAILED {check}"):
        check_map(given)


def test_a_norm_that_is_too_low_is_caught(monkeypatch):
    monkeypatch.setattr(ops.LinearMap, "norm", lambda self: 0.99 * np.linalg.norm(A, 2))
    with pytest.raises(ops.OpsplitError, match="FAILED norm bound"):
        check_map(A)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: check_function("f"), "no data"),
        (lambda: check_function(ops.L1(), scales=[]), "scales"),
        (lambda: check_function(ops.L1(), tolerance=0), "tolerance"),
        (lambda: check_function(ops.Hinge(), complex=True), "real arrays only"),
        (lambda: check_map(2.0), "shape="),
    ],
)
def test_bad_requests(attempt, message):
    with pytest.raises(ops.OpsplitError, match=message):
        attempt()
