"""What is taken for a metric, and for a symbol's data."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import opsplit as ops


@pytest.mark.parametrize("wrap", [np.array, sp.csr_array])
@pytest.mark.parametrize("units", [1, np.logspace(-4, 4, 12)])
def test_a_rounded_covariance_is_corrected(wrap, units, draw):
    P = np.cov((draw((6, 12)) * units).T).astype(np.float32).astype(float)
    with pytest.warns(ops.OpsplitWarning, match="rounding"):
        f = ops.Quadratic(wrap(P))
    scale = np.sqrt(np.outer(P.diagonal(), P.diagonal()))
    assert_allclose(f.P.to_dense() / scale, P / scale, atol=1e-6)
    assert np.linalg.eigvalsh(f.P.to_dense() / scale)[0] > -1e-14


def test_beyond_rounding_the_way_out_is_named(draw):
    P = np.cov(draw((6, 12)).T).round(2)
    with pytest.raises(ops.MetricError, match="Hessian.*set its negative eigenvalues to zero"):
        ops.Quadratic(P)
    values, vectors = np.linalg.eigh(P)
    assert ops.Quadratic(vectors * values.clip(0) @ vectors.T).convexity == 0


@pytest.mark.parametrize("wrap", [np.array, np.transpose, sp.csc_matrix])
def test_one_triangle_has_two_readings(wrap):
    with pytest.raises(ops.MetricError, match=r"W \+ Wᴴ − diag\(W\).*\(W \+ Wᴴ\)/2"):
        ops.Quadratic(W := wrap([[4.0, 1], [0, 2]]))
    assert ops.Quadratic(W + W.T - np.diag(W.diagonal()))([1, 1]) == 4
    assert ops.Quadratic((W + W.T) / 2)([1, 1]) == 3.5


def test_data_are_held_to_the_bounds_of_their_symbol():
    A = ops.linear("A", norm=2, least=1)
    assert_allclose(A.bind(A=[[0, 2], [1, 0]]) @ (1, 1), (2, 1))
    assert A.bind(A="B").atoms[0].norm_bound == 2 and ops.linear("A") != A
    for data, message in (([[0, 3], [1, 0]], "norm=2"), ([[2, 0], [0, 0.5]], "least="), ([[1, 1]], "square")):
        with pytest.raises(ops.InputError, match=message):
            A.bind(A=data)
    with pytest.raises(ops.InputError, match="both called A"):
        (A + ops.linear("A")).bind(A=1)


@pytest.mark.parametrize("bounds", [{"norm": -1}, {"norm": np.nan}, {"norm": 1, "least": 2}, {"norm": "1"}])
def test_bounds_that_describe_no_map_are_refused(bounds):
    with pytest.raises(ops.InputError, match="norm="):
        ops.linear("A", **bounds)


def test_nothing_is_assumed_of_the_sign_of_a_signed_scalar():
    theta = ops.scalar("θ", positive=False)
    assert [(1 + theta).bind(theta=value).number for value in (-3, 0)] == [-2, 1]
    assert (theta**2 * ops.L1()).bind(theta=-2)([1, 1]) == 8
    for attempt in (lambda: theta * ops.L1(), lambda: (theta**2) ** 0.5, lambda: ops.scalar("τ").bind(tau=-1)):
        with pytest.raises(ops.InputError):
            attempt()
