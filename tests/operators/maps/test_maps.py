"""Every kind of map against its matrix, which is built here without the library."""

import pickle

import numpy as np
import pylops
import pytest
import scipy.ndimage
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator

import opsplit as ops

generator = np.random.default_rng(1)
R, S, T = (generator.standard_normal(shape) for shape in ((4, 6), (6, 6), (6, 6)))
C, d = R + 1j * generator.standard_normal((4, 6)), generator.standard_normal((2, 3))
P, I = S @ S.T + np.eye(6), np.eye(6)


def matrix_of(call, shape):
    return np.stack([np.ravel(call(unit.reshape(shape))) for unit in np.eye(np.prod(shape))], axis=1)


def gradient(shape, periodic):
    def differences(x):
        return [np.diff(x, axis=k, append=x.take([0 if periodic else -1], k)) for k in range(x.ndim)]

    return ops.Gradient(shape, "periodic" if periodic else "neumann"), matrix_of(differences, shape)


def convolution(kernel, shape):
    return ops.Convolution(kernel, shape), matrix_of(lambda x: scipy.ndimage.convolve(x, kernel, mode="wrap"), shape)


D, G = gradient((2, 3), False)
L = ops.linear
MAPS = {
    "dense": (L(R), R),
    "complex": (L(C), C),
    "fortran": (L(np.asfortranarray(C.T)), C.T),
    "list": (L([[1, 2], [3, 4]]), np.array([[1, 2], [3, 4]])),
    "one row": (L(R[:1]), R[:1]),
    "one column": (L(R[:, :1]), R[:, :1]),
    "nearly symmetric": (L(np.array([[1e15, 1], [0, 1]])), np.array([[1e15, 1], [0, 1]])),
    "zero": (L(0 * R), 0 * R),
    "csr": (L(sp.csr_matrix(R)), R),
    "complex coo": (L(sp.coo_array(C)), C),
    "integer lil": (L(sp.lil_array((R > 0).astype(np.uint8))), 1.0 * (R > 0)),
    "sparse diagonal": (L(sp.diags_array(d.ravel())), np.diag(d.ravel())),
    "scipy": (L(aslinearoperator(R)), R),
    "complex scipy": (L(aslinearoperator(C)), C),
    "pylops": (L(pylops.FirstDerivative((2, 3))), pylops.FirstDerivative((2, 3)).todense()),
    "identity": (ops.Identity((2, 3)), I),
    "imaginary": (1j * ops.Identity(6), 1j * I),
    "diagonal": (ops.Diagonal(d), np.diag(d.ravel())),
    "complex diagonal": (ops.Diagonal(d + 1j), np.diag(d.ravel() + 1j)),
    "mask": (ops.Diagonal(d > 0), np.diag(1.0 * (d.ravel() > 0))),
    **{f"gradient {s} {p}": gradient(s, p) for s in ((5,), (1, 4), (2, 3, 4)) for p in (False, True)},
    "convolution": convolution(R[:3, :3], (4, 5)),
    "even kernel": convolution(R[:2, :4], (5, 6)),
    "complex kernel": convolution(C[0, :3], (6,)),
    "sum": (L(S) - 2 * L(sp.csr_array(T)) + 3, S - 2 * T + 3 * I),
    "product": ((1 - 2j) * L(C) @ S @ D.H, (1 - 2j) * C @ S @ G.T),
    "bare left": (R @ L(S), R @ S),
    "sparse left": (sp.csr_array(R) @ L(S), R @ S),
    "power": (L(S) ** 3 / 2, S @ S @ S / 2),
    "inverse": (L(S).inv, np.linalg.inv(S)),
    "inverse of a sum": ((L(C).H @ C + 1j).inv, np.linalg.inv(C.conj().T @ C + 1j * I)),
    "inverse of a product": ((L(R) @ R.T).inv @ R, np.linalg.solve(R @ R.T, R)),
    "inverse diagonal": ((ops.Diagonal(d) + 2j).inv, np.diag(1 / (d.ravel() + 2j))),
    "root": (ops.metric(P) ** 0.5, scipy.linalg.sqrtm(P)),
    "inverse root": ((1 + D.H @ D) ** -0.5, np.linalg.inv(scipy.linalg.sqrtm(I + G.T @ G))),
    "stack": (ops.stack([C, 2, sp.csr_array(S)]), np.vstack([C, 2 * I, S])),
    "nested stack": (ops.stack([ops.stack([D, -D]), R]), np.vstack([G, -G, R])),
    "unknowns": (D @ ops.unknowns(u=(2, 3), w=(2, 2, 3))[0], np.hstack([G, np.zeros((12, 12))])),
    "round trip": (L(L(C).to_pylops() @ pylops.Flip(6)), C[:, ::-1]),
}
each_map = pytest.mark.parametrize(("A", "matrix"), MAPS.values(), ids=MAPS)


@each_map
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64, np.complex128])
def test_it_acts_as_its_matrix_and_keeps_the_precision(A, matrix, dtype, draw):
    for map_, expected in ((A, matrix), (A.H, matrix.conj().T), (A.T, matrix.T)):
        x = draw(map_.ishape, dtype)
        x.flags.writeable = False
        image = map_ @ x
        assert image.shape == map_.oshape and not np.shares_memory(image, x)
        assert image.dtype == np.result_type(dtype, np.complex64 if np.iscomplexobj(expected) else dtype)
        assert_allclose(image.ravel(), expected @ x.ravel(), atol=500 * np.finfo(dtype).eps * abs(expected).max())


@each_map
def test_its_matrix_norm_and_copies(A, matrix, draw):
    norm, x = np.linalg.norm(matrix, 2), draw(A.ishape)
    assert_allclose(A.to_dense(), matrix, atol=1e-12)
    assert norm * (1 - 1e-13) <= A.norm() <= 1.05 * norm
    assert_allclose(pickle.loads(pickle.dumps(A)) @ x, A @ x)
    assert A.H.H == A and str(A) and A.latex()


@each_map
def test_it_comes_out_as_a_pylops_operator(A, matrix, draw):
    operator, x, y = A.to_pylops(), draw(matrix.shape[1]), draw(matrix.shape[0], complex)
    assert isinstance(operator, pylops.LinearOperator) and (operator.dims, operator.dimsd) == (A.ishape, A.oshape)
    assert_allclose(operator.matvec(x), matrix @ x, atol=1e-12)
    assert_allclose(operator.rmatvec(y), matrix.conj().T @ y, atol=1e-12)
    assert_allclose(operator.todense(), matrix, atol=1e-12)
    assert ops.linear(operator) == A


@each_map
def test_memory_layout_does_not_matter(A, matrix, draw):
    x = draw(A.ishape)
    strided = np.repeat(x, 2, axis=-1)[..., ::2]
    for twin in (np.asfortranarray(x), strided, x.ravel(), x.tolist(), x.astype(">f8")):
        assert_allclose((A @ twin).ravel(), matrix @ x.ravel(), atol=1e-12)


def test_complex_adjoints():
    assert_array_equal(ops.Diagonal((1j, 2)).H @ (1, 1), (-1j, 2))
    assert_array_equal((1j * ops.Identity(2)).H @ (1, 1), (-1j, -1j))


def test_boundaries_and_integers():
    D = ops.Gradient((3,))
    assert_array_equal(D.H @ ((1, 2, 7),), (-1, -1, 2))
    assert_array_equal(D @ np.array([5, 3, 200], np.uint8), [[-2, 197, 0]])
    assert D.norm() == pytest.approx(3**0.5)


def test_nothing_is_broadcast():
    assert (ops.Diagonal([[1], [2], [3]]) @ np.ones(3)).size == 3
    assert (ops.Diagonal([1, 2, 3]) @ np.ones((3, 1))).size == 3
    for A, shape in ((ops.Diagonal(d), (3,)), (D, (3, 2)), (L(R), (5,)), (ops.Identity(3), (2, 3, 3))):
        with pytest.raises(ops.OpsplitError, match="shape"):
            A(np.ones(shape))


def test_data_are_copied():
    dense, sparse, weights = R.copy(), sp.csr_array(R), d.copy()
    maps = L(dense), L(sparse), ops.Diagonal(weights), ops.Convolution(weights, (2, 3))
    before = [A.to_dense() for A in maps]
    dense[:] = sparse.data[:] = weights[:] = 7
    for A, matrix in zip(maps, before, strict=True):
        assert_allclose((A @ np.ones(6)).ravel(), matrix.sum(axis=1))
    assert_allclose(L(dense).to_dense(), 7)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: L(np.array([[1, np.nan]])), "NaN"),
        (lambda: L(sp.csr_array([[1, np.inf]])), "infinite"),
        (lambda: L(np.nan), "finite"),
        (lambda: L(np.ones(3)), "Diagonal"),
        (lambda: L(np.ones((3, 0))), "empty"),
        (lambda: L([[1, 2], [3]]), "not an array"),
        (lambda: L(None), "linear map"),
        (lambda: L(lambda x: x), "LinearOperator"),
        (lambda: L(ops.L1()), "linear map"),
        (lambda: L(R) + L(S), "do not fit"),
        (lambda: L(R) + 1, "square"),
        (lambda: L(R) @ L(R), "cannot compose"),
        (lambda: L(R) * L(S), "use @"),
        (lambda: L(R).inv, "square"),
        (lambda: L(S) / 0, "zero"),
        (lambda: L(S) ** 0.3, "powers"),
        (lambda: L(S) ** 0.5 @ np.ones(6), "semidefinite"),
        (lambda: L(np.ones((2, 2))).inv @ (1, 1), "singular"),
        (lambda: ops.Diagonal((1, 0)).inv @ (1, 1), "zero"),
        (lambda: L("A") @ (1, 1), "bind"),
        (lambda: L("A").norm(), "bind"),
        (lambda: ops.Gradient((3, 0)), "positive"),
        (lambda: ops.Gradient((3,), "mirror"), "boundary"),
        (lambda: ops.Convolution(np.ones(3), (4, 4)), "kernel"),
        (lambda: ops.stack([]), "non-empty"),
        (lambda: ops.stack([R, R.T]), "do not fit"),
        (lambda: ops.metric(S), "self-adjoint"),
        (lambda: ops.metric(R), "square"),
        (lambda: ops.metric(-1), "semidefinite"),
        (lambda: ops.metric(1j), "self-adjoint"),
        (lambda: ops.metric(S + S.T), "semidefinite"),
        (lambda: ops.metric(ops.Diagonal(d)), "semidefinite"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ops.OpsplitError, match=message):
        make()
