"""The maps of arrays with axes, against NumPy and SciPy."""

import pickle

import numpy as np
import pylops
import pytest
import scipy.ndimage
import scipy.sparse as sp
from numpy.testing import assert_allclose

import opsplit as ops
from opsplit.driver.state import fingerprint
from opsplit.operators.linalg import probing
from opsplit.operators.linalg.row_sums import absolute_row_sums
from opsplit.operators.linear.assembly import assembled
from opsplit.operators.linear.expression import of_atom
from opsplit.operators.maps.stacking import columns
from tests.operators.maps.map_examples import EXAMPLES, MODES, matrix_of

each_map = pytest.mark.parametrize("name", EXAMPLES)


@each_map
def test_it_acts_as_its_reference_in_every_precision(name, draw):
    A, reference = EXAMPLES[name]
    matrix = matrix_of(reference, A.ishape)
    assert A.oshape == (np.shape(reference(np.ones(A.ishape))) or (1,))
    for dtype in (np.float32, np.float64, np.complex64, np.complex128):
        for map_, expected in ((A, matrix), (A.H, matrix.conj().T)):
            x = draw(map_.ishape, dtype)
            x.flags.writeable = False
            image = map_ @ x
            assert image.shape == map_.oshape and image.flags.writeable and not np.shares_memory(image, x)
            assert image.dtype == np.result_type(dtype, np.complex64 if np.iscomplexobj(matrix) else dtype)
            assert_allclose(image.ravel(), expected @ x.ravel(), atol=500 * np.finfo(dtype).eps * abs(matrix).max())


@each_map
def test_its_matrix_norm_sums_and_copies(name, draw):
    A, reference = EXAMPLES[name]
    matrix, x = matrix_of(reference, A.ishape), draw(A.ishape)
    assert_allclose(sp.csr_array(assembled(A)).toarray(), matrix, atol=1e-12)
    norm = np.linalg.norm(matrix, 2)
    assert norm * (1 - 1e-13) <= A.norm() <= 1.05 * norm + 1e-15
    if of_atom(A.atoms[0]) == A:
        assert A.atoms[0].norm_ceiling() >= norm * (1 - 1e-13)
    for map_, magnitudes in ((A, abs(matrix)), (A.H, abs(matrix.T))):
        assert np.all(np.ravel(absolute_row_sums(map_)) >= magnitudes.sum(axis=1) - 1e-12)
    assert_allclose(pickle.loads(pickle.dumps(A)) @ x, A @ x)
    assert A.H.H == A and str(A) and A.latex()


@pytest.mark.parametrize("boundary", ["neumann", "periodic", "dirichlet"])
def test_the_differences_fit_together(boundary):
    options = {"shape": (4, 2, 5), "boundary": boundary, "axes": (2, 0), "spacing": (0.5, 3)}
    D, E, H, L = (kind(**options) for kind in (ops.Gradient, ops.SymmetricGradient, ops.Hessian, ops.Laplacian))
    for left, right in ((E @ D, H), (H[0, 0] + H[1, 1], L), (-D.H @ D, L), (H.H @ H, L @ L), (E[0, 1], E[1, 0])):
        assert_allclose(left.to_dense(), right.to_dense(), atol=1e-12)


def test_second_differences_of_a_quadratic():
    x, y = np.meshgrid(0.5 * np.arange(6), 2.0 * np.arange(7), indexing="ij")
    curvature = ops.Hessian(x.shape, spacing=(0.5, 2)) @ (x * x + 3 * x * y - 2 * y * y + x)
    assert_allclose(np.moveaxis(curvature[..., 1:-1, 1:-1], (0, 1), (2, 3)), np.tile([[2, 3], [3, -4]], (4, 5, 1, 1)))


def test_sums_are_bounded_on_a_large_grid():
    options = {"axes": (0, 1), "spacing": (0.5, 2)}
    for kind in (ops.Gradient, ops.SymmetricGradient, ops.Hessian, ops.Laplacian):
        large, small = kind((400, 400, 3), **options), kind((5, 5, 3), **options)
        assert_allclose(absolute_row_sums(large), np.max(absolute_row_sums(small)))
        assert_allclose(absolute_row_sums(large.H), np.max(absolute_row_sums(small.H)))


@pytest.mark.parametrize("boundary", MODES)
def test_a_kernel_many_times_larger_than_the_array(boundary, draw):
    """`ndimage` reads outside the array when it reflects that far, so the array is padded for it."""
    kernel, x = draw((31, 4)), draw((3, 5))
    padded = np.pad(x, 40, {"periodic": "wrap", "zero": "constant", "reflect": "symmetric"}[boundary])
    A = ops.Convolution(kernel, x.shape, boundary)
    assert_allclose(A @ x, scipy.ndimage.convolve(padded, kernel)[40:-40, 40:-40], atol=1e-12)
    ops.check_map(A)


@pytest.mark.parametrize("boundary", MODES)
@pytest.mark.parametrize("kernel", [np.ones((3, 3)), [[1, -2], [0.5, 1]]], ids=["blur", "uneven"])
def test_the_norm_of_a_convolution_on_a_large_grid(kernel, boundary):
    large, small = (ops.Convolution(kernel, (n, n), boundary) for n in (200, 20))
    assert 1 - 1e-12 <= large.norm() / np.linalg.norm(small.to_dense(), 2) <= 1.06


def test_an_inverse_is_not_judged_on_a_grid_where_it_does_not_exist(draw):
    K, x = ops.Convolution([1, 1], 40_001), draw(40_001)
    assert_allclose(ops.metric(K.inv.H @ K.inv) @ (K @ (K.H @ x)), x, atol=1e-4)


def test_the_fft_keeps_to_the_limit_on_threads(monkeypatch):
    asked, transform = [], scipy.fft.rfftn
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setattr(scipy.fft, "rfftn", lambda x, **options: asked.append(options) or transform(x, **options))
    ops.Convolution(np.ones((6, 6)), (400, 400)) @ np.ones((400, 400))
    assert [options["workers"] for options in asked] == [1]


def test_along_keeps_the_algebra(draw):
    M, N, shape = ops.linear(draw((4, 3))), ops.linear(draw((3, 3))), (2, 3)
    assert ops.along(2 * M @ N + M, shape, 1) == ops.along(M, shape, -1) @ (2 * ops.along(N, shape, 1) + 1)
    assert ops.along(M.H, (2, 4), 1) == ops.along(M, shape, 1).H
    assert (ops.along(ops.scalar("t") * M, shape, 1)).bind(t=3) == 3 * ops.along(M, shape, 1)
    assert ops.along(2, shape) == 2 and ops.along(np.diag([1, 2]), shape).is_diagonal


def test_along_a_large_matrix_free_map(draw):
    x = draw((3, 300))
    A = ops.along(pylops.CausalIntegration(300), x.shape, 1)
    assert_allclose(A @ x, np.cumsum(x, axis=1))
    assert_allclose(A.H @ x, np.cumsum(x[:, ::-1], axis=1)[:, ::-1])


def test_along_keeps_an_approximate_adjoint(draw):
    M, back, y = draw((4, 3)), draw((3, 4)), draw((4, 2))
    operator = scipy.sparse.linalg.LinearOperator(M.shape, matvec=M.dot, rmatvec=back.dot)
    A = ops.along(ops.linear(operator, check=False), (3, 2))
    assert_allclose(A.H @ y, back @ y)
    assert probing.stored(A) is None


def test_names():
    D, X = ops.Gradient((3, 4)), ops.linear(np.ones((2, 3)), "X")
    maps = (D[0, 1:], D.sum(0), ops.along(X, (3, 4)), ops.SymmetricGradient((3, 4)) @ D, ops.Laplacian(3))
    assert [str(A) for A in maps] == ["take[0,1:] ∇", "sum[axis=0] ∇", "X[axis=0]", "ℰ ∇", "Δ"]


def test_a_map_is_not_taken_for_a_list():
    with pytest.raises(TypeError, match="not iterable"):
        list(ops.Identity(3))
    assert np.array([ops.Identity(3)] * 2).shape == (2,)


def test_unknowns_stay_apart(draw):
    u, w, c = ops.unknowns(u=(5, 6), w=(2, 5, 6), c=())
    A = w[0] + w.sum(0) - c.broadcast_to((5, 6)) - u.reshape(6, 5).moveaxis(0, 1)
    parts, points = columns(A, u.atoms[0].layout), (draw((5, 6)), draw((2, 5, 6)), draw(()))
    assert_allclose(sum(parts[k] @ x for k, x in enumerate(points)), A @ np.concatenate(points, axis=None))


def test_a_state_tells_the_options_apart():
    same_shape = [A for A, _ in EXAMPLES.values()] + [ops.Gradient((5,), spacing=2), ops.Gradient((5,), spacing=3)]
    assert len({(fingerprint(A), A.ishape, A.oshape) for A in same_shape}) == len(same_shape)


I = ops.Identity((2, 3))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ops.Gradient((3, 4), axes=2), "out of range"),
        (lambda: ops.Gradient((3, 4), axes=(0, -2)), "twice"),
        (lambda: ops.Gradient((3, 4), axes=0.5), "integer"),
        (lambda: ops.Gradient((3, 4), axes="0"), "integer"),
        (lambda: ops.Hessian((3, 4), axes=()), "Hessian needs at least one axis"),
        (lambda: ops.Gradient((3, 4), spacing=0), "positive"),
        (lambda: ops.Gradient((3, 4), spacing=(1, np.nan)), "positive"),
        (lambda: ops.Gradient((3, 4), spacing=[[1, 2]]), "positive"),
        (lambda: ops.Gradient((3, 4, 3), axes=(0, 1), spacing=(1, 1, 1)), "one for each entry of axes"),
        (lambda: ops.Laplacian((3, 4), "zero"), "dirichlet"),
        (lambda: ops.Convolution([1, 2], (3, 4), "neumann"), "reflect"),
        (lambda: ops.Convolution(np.ones((3, 3)), (8, 8, 3)), "axes="),
        (lambda: ops.Convolution([], 3), "empty"),
        (lambda: ops.Convolution(1, (), axes=()), "kernel"),
        (lambda: ops.along(np.ones((2, 3)), (2, 3)), "takes 3 entries, but axis 0"),
        (lambda: ops.along(np.ones((2, 2)), (2, 2), (0, 1)), "one axis"),
        (lambda: ops.along("A", (2, 2)), "bind"),
        (lambda: I[2], "out of bounds"),
        (lambda: I[0, 0, 0], "too many indices"),
        (lambda: I[0.5], "only integers"),
        (lambda: I[::0], "zero"),
        (lambda: I[5:], "selects nothing"),
        (lambda: I.reshape(4), "cannot reshape"),
        (lambda: I.moveaxis(0, 2), "out of range"),
        (lambda: I.moveaxis((0, 1), 0), "one destination"),
        (lambda: I.sum(2), "out of range"),
        (lambda: I.broadcast_to((2, 3, 4)), "add an axis"),
        (lambda: ops.linear("A")[0], "bind"),
        (lambda: ops.linear(2).sum(), "Identity"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ops.OpsplitError, match=message):
        make()
