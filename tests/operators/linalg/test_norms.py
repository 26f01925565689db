"""Norm bounds and signs, which must err on the safe side."""

import numpy as np
import pylops
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import opsplit as ops
from opsplit.operators.linalg.row_sums import absolute_row_sums
from opsplit.operators.linalg.signs import sign_of
from opsplit.operators.linalg.structure import common_ratio, simplified, vanishes


def hidden(matrix):
    return ops.linear(aslinearoperator(matrix))


def assert_bounds(A, norm):
    assert norm * (1 - 1e-14) <= A.norm() <= 1.05 * norm


@pytest.mark.parametrize(
    ("matrix", "norm"), [([[1, 3], [0, 1]], 3.302776), ([[0, 2], [0, 0]], 2), ([[1.5, -0.5], [-0.5, 1.5]], 2)]
)
def test_norms_that_fool_a_power_iteration(matrix, norm):
    assert hidden(np.array(matrix)).norm() == pytest.approx(norm)
    assert_bounds(hidden(sp.kron(sp.eye_array(500), matrix)), np.linalg.norm(matrix, 2))


@pytest.mark.parametrize("scale", [1e-200, 1e-12, 1, 1e12, 1e200])
@pytest.mark.parametrize("values", [np.linspace(0, 1, 3000), np.r_[np.full(2999, 0.9), 1], np.r_[np.zeros(2999), 1j]])
def test_hard_spectra_at_any_scale(values, scale):
    assert_bounds(hidden(sp.diags_array(scale * values, offsets=1)), scale)


def test_a_hidden_zero_has_norm_zero():
    assert hidden(sp.csr_array((500, 400))).norm() == 0


def test_large_stencils():
    shape = (300, 200)
    D, I = ops.Gradient(shape), ops.Identity(shape)
    top = sum(4 * np.sin(np.pi * (n - 1) / (2 * n)) ** 2 for n in shape)
    assert_bounds(ops.stack([D, 2 * I]), (top + 4) ** 0.5)
    assert_bounds(1 + D.H @ D, 1 + top)
    assert_bounds(4 - D.H @ D, 4)
    assert simplified(ops.stack([I, I]).H @ ops.stack([I, I])) == 2
    assert vanishes(ops.stack([D]).H @ ops.stack([D]) - D.H @ D)
    assert not vanishes(D - ops.Gradient(shape, "periodic"))


@pytest.mark.parametrize("shape", [(4, 3), (3000, 2000)])
def test_common_ratio(shape):
    D, I = ops.Gradient(shape), ops.Identity(shape)
    projection = D @ (1 + D.H @ D).inv @ ops.stack([I]).H @ ops.stack([1 + D.H @ D])
    assert common_ratio([(3 * projection, D), (6 * I, 2 * I), (0 * D, 0 * D)]) == pytest.approx(3)
    for pairs in ([(D, D), (2 * I, I)], [(D.H @ D, I)], [(D, 0 * D)], [(I, I), (0 * D, D)]):
        assert np.isnan(common_ratio(pairs))


def test_norms_leave_the_global_generator_alone():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    norms = {ops.linear(pylops.Laplacian((30, 30))).norm() for _ in range(2)}
    assert len(norms) == 1 and (before == np.random.get_state()[1]).all()  # noqa: NPY002


@pytest.mark.parametrize("shape", [(5, 4), (300, 200)])
def test_signs_about_the_boundary(shape):
    D = ops.Gradient(shape)
    kinds = [sign_of(share * D.norm() ** 2 - D.H @ D).kind for share in (1 - 1e-6, 1, 1 + 1e-6)]
    assert kinds == ["negative", "singular", "positive"]
    assert sign_of(D.H @ D).kind == sign_of(D @ D.H).kind == "singular"


def test_a_matrix_free_sign_is_never_optimistic(draw):
    matrix = draw((260, 240))
    A, top = hidden(matrix), np.linalg.norm(matrix, 2) ** 2
    for share, allowed in ((0.9, {"negative"}), (1 - 1e-7, {"negative", "unknown"}), (1.01, {"positive"})):
        assert sign_of(share * top - A.H @ A).kind in allowed


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex128])
def test_semidefinite_metrics_are_accepted(dtype, draw):
    root = draw((30, 5), dtype) * np.logspace(-4, 4, 30, dtype=np.float32)[:, None]
    gram = root @ root.conj().T
    for metric in (gram, sp.csr_array(gram), 0, ops.Diagonal((0, 1))):
        assert sign_of(ops.metric(metric)).kind == "singular"


def test_a_computed_inverse_is_a_metric(draw):
    root = draw((40, 40))
    assert sign_of(ops.metric(np.linalg.inv(root @ root.T + 1e-6 * np.eye(40)))).kind == "positive"


def test_small_rows_are_not_taken_for_rounding():
    for wrap in (ops.linear, hidden):
        assert not simplified(wrap(np.array([[2, 1e-20], [1e-20, 1e-40]]))).is_diagonal
    assert simplified(hidden(np.diag([1, 1e-20]))).to_dense()[1, 1] == 1e-20


def test_absolute_row_sums(draw):
    D, K = ops.Gradient((3, 4)), ops.Convolution(draw((2, 2)), (3, 4))
    for A in (D, D.H, -2 * K, ops.linear(draw((5, 12), complex)).H, ops.stack([D, ops.Diagonal(draw((3, 4)))])):
        np.testing.assert_allclose(absolute_row_sums(A).ravel(), abs(A.to_dense()).sum(axis=1))
