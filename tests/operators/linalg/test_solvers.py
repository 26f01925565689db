"""Each structured solve against a dense one."""

import numpy as np
import pylops
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import opsplit as ops
from opsplit.operators.linalg.signs import is_invertible, sign_of
from opsplit.operators.linalg.solvers import linear_solver
from opsplit.operators.linear.horner import counting

generator = np.random.default_rng(2)
SHAPE = (16, 15)
D, periodic = ops.Gradient(SHAPE), ops.Gradient(SHAPE, "periodic")
K = ops.Convolution(generator.standard_normal((3, 3)), SHAPE)
W = ops.Diagonal(1 + generator.random(SHAPE))
F = ops.linear(pylops.signalprocessing.FFT2D(SHAPE, dtype=complex))
sampled = ops.linear(pylops.Restriction(SHAPE, [0, 3, 4], axis=0)) @ F
tall, wide, square = (ops.linear(generator.standard_normal(shape)) for shape in ((50, 20), (10, 60), (20, 20)))
wider, other = (ops.linear(generator.standard_normal((rows, 800))) for rows in (10, 3))
twisted = ops.linear(generator.standard_normal((3, 800)) + 1j * generator.standard_normal((3, 800))) / 3
weights = ops.Diagonal(1 + generator.random(800))
waves = ops.linear(generator.standard_normal((30, 20)) + 1j * generator.standard_normal((30, 20)))
hidden = ops.linear(aslinearoperator(generator.standard_normal((250, 240)) / 16))
band = sp.diags_array([1.0, 4, 1], offsets=[-1, 0, 1], shape=(200, 200))
both = ops.stack([D, 1])


def gram(A):
    return A.H @ A


SYSTEMS = [
    ("diagonal", 2 * ops.Identity(3)),
    ("diagonal", W + gram(W) + 1j),
    ("diagonal", 1 + gram(F)),
    ("diagonal", W + gram(ops.linear(pylops.Restriction(240, [1, 5, 9])))),
    ("FFT", gram(K) + gram(periodic)),
    ("FFT", 10 + 1j * K),
    ("FFT", 0.5 + gram(sampled)),
    ("FFT", 0.5 + gram(sampled) + gram(periodic)),
    ("DCT", 0.1 + gram(D)),
    ("DCT", 1 + gram(gram(D))),
    ("DCT", gram(both)),
    ("DCT", 1 + gram(ops.linear(pylops.Gradient(SHAPE, kind="forward")))),
    ("Cholesky", 2 + 3 * gram(wide)),
    ("Woodbury", 2 + 3 * gram(wider)),
    ("Woodbury", weights + gram(ops.Diagonal(np.arange(1.0, 11) / 30) @ wider) + gram(twisted)),
    ("Woodbury", weights + gram(ops.Gradient(800)) + gram(other)),
    ("Woodbury", weights + gram(ops.linear(sp.random_array((100, 800), density=0.01, random_state=generator)))),
    ("Woodbury", 1 + gram(sampled @ ops.Diagonal(np.exp(1j * generator.random(SHAPE))))),
    ("Woodbury", weights + gram(ops.Gradient(800)) + gram(twisted)),
    ("Woodbury", weights - 1e-4 * gram(twisted)),
    ("Cholesky", gram(tall)),
    ("sparse LU", ops.linear(sp.block_array([[9 * band, band.T], [band, None]]))),
    ("Cholesky", 1 + gram(waves)),
    ("LU", square + 1j),
    ("sparse LU", W + gram(D)),
    ("sparse LU", 3 + ops.linear(sp.eye_array(300, k=1))),
    ("Cholesky", W + gram(hidden)),
    ("LU", 4 * W + gram(hidden) @ W / 8),
]


@pytest.mark.parametrize(("method", "system"), SYSTEMS, ids=[method for method, _ in SYSTEMS])
def test_the_method_and_its_answer(method, system, draw):
    assert linear_solver(system).method == method
    matrix = system.to_dense()
    for dtype, tolerance in ((float, 1e-11), (complex, 1e-11), (np.float32, 1e-4)):
        b = draw(system.oshape, dtype)
        x, expected = system.inv @ b, np.linalg.solve(matrix, b.ravel())
        assert x.shape == b.shape and x.real.dtype == b.real.dtype
        assert_allclose(x.ravel(), expected, atol=tolerance * abs(expected).max())


@pytest.mark.parametrize(
    "system", [gram(D), gram(periodic), gram(wide), gram(twisted) + gram(other), ops.Diagonal((0, 2)), gram(W @ D.H).H]
)
def test_a_singular_system_is_solved_on_its_range(system, draw):
    b = system @ draw(system.ishape)
    assert_allclose(system @ linear_solver(system)(b), b, atol=1e-9)
    with pytest.raises((ops.OpsplitError, ops.OpsplitWarning), match="singular"):
        system.inv @ draw(system.ishape)


@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
def test_large_grids_are_solved_by_transforms(boundary, draw):
    D, b = ops.Gradient((257, 190), boundary), draw((257, 190))
    assert linear_solver(1 + gram(D)).exact and linear_solver(gram(D)).singular
    assert_allclose((1 + gram(D)) @ ((1 + gram(D)).inv @ b), b, atol=1e-11)


@pytest.mark.parametrize("shape", [(60, 20), (20, 60), (20, 700)])
@pytest.mark.parametrize("wrap", [np.array, sp.csr_array])
def test_badly_scaled_columns(shape, wrap, draw):
    matrix = draw(shape) * np.logspace(-3, 6, shape[1])
    b = matrix.T @ draw(shape[0]) + draw(shape[1])
    triangle = np.linalg.qr(np.vstack([matrix, np.eye(shape[1])]))[1]
    expected = scipy.linalg.cho_solve((triangle, False), b)
    x = (1 + gram(ops.linear(wrap(matrix)))).inv @ b
    assert_allclose(triangle @ x, triangle @ expected, atol=1e-7 * abs(triangle @ expected).max())


def test_a_factorisation_that_would_fill_in_is_not_tried(draw):
    n = 20_000
    scattered = sp.csr_array((draw(5 * n), generator.integers(n, size=(2, 5 * n))), shape=(n, n))
    with_a_full_row = sp.vstack([sp.eye_array(n, k=1), np.ones((1, n))])
    badly_scaled = sp.vstack([scattered, sp.eye_array(n)]) @ sp.diags_array(np.logspace(-4, 4, n))
    for matrix in (scattered, with_a_full_row, badly_scaled):
        system, b = 1 + gram(ops.linear(matrix)), draw(n)
        assert linear_solver(system).method == "conjugate gradients"
        assert_allclose(system @ (system.inv @ b), b, atol=1e-6)


def test_a_system_is_factored_once(monkeypatch, draw):
    calls, factor = [], np.linalg.cholesky
    monkeypatch.setattr(np.linalg, "cholesky", lambda *a, **k: calls.append(1) or factor(*a, **k))
    matrix = draw((9, 7))
    f = ops.LeastSquares(matrix, np.ones(9))
    for step in (1, 1, 2, 1, 2):
        expected = np.linalg.solve(np.eye(7) / step + matrix.T @ matrix, matrix.sum(axis=0))
        assert_allclose(f.prox(np.zeros(7), step), expected)
    assert len(calls) == 2


def test_no_stale_factorisation():
    f = ops.LeastSquares(np.diag([1, 2]), (1, 1))
    assert_allclose([f.prox((0, 0), step) for step in (1, 1, 2)], [(1 / 2, 2 / 5), (1 / 2, 2 / 5), (2 / 3, 4 / 9)])


@pytest.mark.parametrize("kind", ["definite", "indefinite", "unsymmetric"])
def test_a_large_matrix_free_system_is_solved_by_iterating(kind, draw):
    shape = (100, 90)
    blur = ops.Convolution([[0.2, 0.1], [0.3, 0.1]], shape)
    diagonal = ops.Diagonal((2 + generator.random(shape)) * (np.sign(draw(shape)) if kind == "indefinite" else 1))
    system, b = diagonal + (blur if kind == "unsymmetric" else gram(blur)), draw(shape)
    assert linear_solver(system).method == "conjugate gradients"
    assert_allclose(system @ (system.inv @ b), b, atol=1e-8)


def test_a_matrix_free_term_is_applied_for_one_step_size_only(draw):
    linear_solver(0.3 + gram(hidden))
    with counting() as applications:
        linear_solver(0.7 + gram(hidden))
    assert sum(applications.values()) < 20


@pytest.mark.parametrize("columns", [500, 1400, 1600, 2100, 6100, 20_000])
def test_a_wide_system_needs_no_large_factorisation_at_any_size(columns, monkeypatch, draw):
    sizes, cholesky = [], np.linalg.cholesky
    monkeypatch.setattr(np.linalg, "cholesky", lambda a, **k: sizes.append(len(a)) or cholesky(a, **k))
    monkeypatch.setattr(scipy.linalg, "pinv", None)
    A = ops.linear(draw((12, columns)))
    assert linear_solver(gram(A)).singular and not is_invertible(gram(A)) and sign_of(gram(A)).kind == "singular"
    assert not sizes
    for system in (gram(A), ops.Diagonal(1 + generator.random(columns)) + gram(A)):
        b = system @ draw(columns)
        assert_allclose(system @ linear_solver(system)(b), b, atol=1e-10 * abs(b).max())
    assert columns < 1000 or sizes == [12]


def path_laplacian(n):
    differences = sp.diags_array([-np.ones(n - 1), np.ones(n - 1)], offsets=[0, 1], shape=(n - 1, n))
    return differences.T @ sp.diags_array(np.random.default_rng(0).uniform(0.5, 2, n - 1)) @ differences


def of_lower_rank(seed, hermitian=True, field=1):
    left, right = np.random.default_rng(seed).standard_normal((2, 20, 19))
    left = left + (field - 1) * right
    return left @ (left if hermitian else right).conj().T


SINGULAR = {
    "pivots that hide it": [of_lower_rank(seed) for seed in range(50, 60)],
    "complex": [of_lower_rank(seed, field=1j) for seed in range(3)],
    "unsymmetric": [of_lower_rank(seed, hermitian=False) for seed in range(5)],
    "indefinite": [scipy.linalg.block_diag(of_lower_rank(1), -1.0)],
    "sparse": [path_laplacian(n) for n in (30, 400, 5000)],
}


@pytest.mark.parametrize("kind", SINGULAR)
def test_singular_matrices_are_refused_and_solved_on_their_range(kind, draw):
    for matrix in SINGULAR[kind]:
        system = ops.linear(matrix)
        with pytest.raises(ops.MetricError, match="singular.*add a multiple of the identity"):
            system.inv @ np.ones(system.ishape)
        b = system @ (x := draw(system.ishape))
        assert_allclose(system @ (found := linear_solver(system)(b)), b, atol=1e-9)
        assert np.linalg.norm(found) < 3 * np.linalg.norm(x)
        assert_allclose((system + 1e-3) @ ((system + 1e-3).inv @ b), b, atol=1e-8)


@pytest.mark.parametrize(("wrap", "copies"), [(np.array, 1), (sp.csr_array, 100)])
@pytest.mark.parametrize("sign", [-1, 1], ids=["rotation", "reflection"])
def test_rounding_on_a_diagonal_sets_no_scale(wrap, copies, sign, draw):
    c = np.cos(np.pi / 2)
    matrix = np.kron(np.eye(copies), [[c, sign, 0], [1, c, 0], [0, 0, 1]])
    b = draw(len(matrix))
    assert_allclose(ops.linear(wrap(matrix)).inv @ b, matrix.T @ b)


def test_the_units_of_rows_and_columns_do_not_make_a_matrix_singular(draw):
    matrix, x, rows, columns = draw((6, 6)), draw(6), np.logspace(-30, 30, 6), np.logspace(20, -20, 6)
    assert_allclose(ops.linear(rows[:, None] * matrix * columns).inv @ (rows * (matrix @ x)), x / columns)
    assert_allclose(ops.linear(scipy.linalg.hilbert(9)).inv @ np.eye(9)[0], scipy.linalg.invhilbert(9)[0], rtol=1e-3)
