"""PyLops' and SciPy's operators, with their traps."""

import numpy as np
import pylops
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pylops import signalprocessing as signal
from scipy.sparse.linalg import LinearOperator

import opsplit as ops
from opsplit.operators.linalg.structure import simplified

generator = np.random.default_rng(3)
R, d = generator.standard_normal((4, 6)), generator.standard_normal(6)
OPERATORS = {
    "Identity": lambda: pylops.Identity((2, 3)),
    "tall Identity": lambda: pylops.Identity(6, 4),
    "wide Identity": lambda: pylops.Identity((2, 3), (3, 4)),
    "Zero": lambda: pylops.Zero(3, 4),
    "Diagonal": lambda: pylops.Diagonal(d + 1j, dtype=complex),
    "Diagonal along an axis": lambda: pylops.Diagonal(d, dims=(6, 6), axis=0),
    "n-d Diagonal": lambda: pylops.Diagonal(R),
    "MatrixMult": lambda: pylops.MatrixMult(R),
    "MatrixMult with otherdims": lambda: pylops.MatrixMult(R, otherdims=(2,)),
    "Restriction": lambda: pylops.Restriction((4, 5), [3, 0], axis=0),
    "Restriction from the end": lambda: pylops.Restriction((4, 5), [-1, 2]),
    "Gradient": lambda: pylops.Gradient((4, 5)),
    "single Laplacian": lambda: pylops.Laplacian((4, 5), dtype="float32"),
    "FFT": lambda: signal.FFT2D((4, 5), dtype=complex),
    "FFT declared real": lambda: signal.FFT(6, dtype=float),
    "real FFT": lambda: signal.FFT(6, real=True, dtype=float),
    "real part": lambda: pylops.Real(4),
    "conjugate": lambda: pylops.Conj(4),
    "DCT": lambda: signal.DCT((4, 5)),
    "wavelets": lambda: signal.DWT2D((8, 8), wavelet="db2", level=1),
    "Convolve2D": lambda: signal.Convolve2D((6, 7), R[:3, :3], offset=(1, 1)),
    "Radon": lambda: signal.Radon2D(np.arange(8.0), np.arange(4.0), np.linspace(-1, 1, 3), engine="numpy"),
    "Pad": lambda: pylops.Pad((2, 3), ((1, 0), (2, 2))),
    "Sum": lambda: pylops.Sum((3, 4), axis=0),
    "Transpose": lambda: pylops.Transpose((2, 3, 4), (2, 0, 1)),
    "VStack": lambda: pylops.VStack([pylops.MatrixMult(R), pylops.Identity(6)]),
    "Kronecker": lambda: pylops.Kronecker(pylops.MatrixMult(R), pylops.Flip(2)),
    "adjoint": lambda: pylops.Gradient((4, 5)).H,
    "transposed": lambda: signal.FFT(6, dtype=complex).T,
    "scaled": lambda: -2 * pylops.Gradient((4, 5)),
    "sum": lambda: pylops.Flip(6) + pylops.Diagonal(d),
    "sampled FFT": lambda: pylops.Restriction(6, [0, 2], dtype=complex) @ signal.FFT(6, dtype=complex),
}


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::numpy.exceptions.ComplexWarning")
@pytest.mark.parametrize("name", OPERATORS)
def test_any_operator_goes_in(name, draw):
    operator = OPERATORS[name]()
    A = ops.linear(operator)
    assert (A.ishape, A.oshape) == (tuple(operator.dims), tuple(operator.dimsd))
    x = draw(A.ishape, operator.dtype if operator.clinear else float)
    expected = operator.matvec(x.ravel())
    assert_allclose((A @ x).ravel(), expected, atol=1e-5)
    assert_allclose((A.H @ (A @ x)).ravel(), operator.rmatvec(expected), atol=1e-4)
    assert (A @ draw(A.ishape, np.float32)).real.dtype == np.float32
    assert np.linalg.norm(expected) <= A.norm() * np.linalg.norm(x) * (1 + 1e-6)
    assert ops.linear(operator) == A and ops.linear(operator.H).H.ishape == A.ishape


def test_a_real_operator_keeps_imaginary_parts(draw):
    operator, x = pylops.Gradient((4, 5)), draw((4, 5), complex)
    assert_allclose(ops.linear(operator) @ x, operator @ x.real + 1j * (operator @ x.imag))


def test_i_does_not_pass_through_a_map_that_is_linear_over_the_reals_only(draw):
    operator, x, y = signal.FFT(6, real=True, dtype=float), draw(6), draw(4, complex)
    F = ops.linear(operator)
    assert_allclose(((1 + 2j) * F) @ x, (1 + 2j) * (operator @ x))
    assert_allclose((1j * F).H @ y, operator.H @ (-1j * y))
    assert_allclose((F.H @ (1j * F)) @ x, operator.H @ (1j * (operator @ x)))
    assert (1j * F).norm() == pytest.approx(F.norm(), rel=0.05)


def test_conjugation_is_not_taken_for_the_identity(draw):
    C, x = ops.linear(pylops.Conj(4)), draw(4, complex)
    assert_allclose(C @ x, x.conj())
    assert_allclose((2 + C).inv @ x, x.real / 3 + 1j * x.imag)


def test_a_solve_with_a_real_transform_stays_real(draw):
    F, b = ops.linear(signal.FFT(6, real=True, dtype=float)), draw(6)
    system = 1 + F.H @ ops.Diagonal(np.arange(4.0)) @ F
    assert_allclose(system @ (system.inv @ b), b, strict=True)
    assert (system.inv @ b).dtype == ((1 + F.H @ F).inv @ b).dtype == float


def test_identity_aliases_nothing():
    x = np.array([1.0, 2.0])
    for operator in (pylops.Identity(2), LinearOperator((2, 2), lambda v: v, lambda v: v)):
        I = ops.linear(operator)
        assert_array_equal((I + I + I) @ x, (3, 6))
        assert_array_equal(ops.linear(operator + operator + operator) @ x, (3, 6))
        assert not np.shares_memory(I @ x, x)
    assert_array_equal(x, (1, 2))


def test_an_operator_may_write_into_its_input_and_reuse_its_output():
    buffer = np.empty(2)

    def doubled(v):
        v *= 2
        buffer[:] = v
        return buffer

    A, x = ops.linear(LinearOperator((2, 2), doubled, doubled, dtype=float)), np.array([1.0, 2.0])
    assert_array_equal((A + A @ A + 1) @ x, (7, 14))
    assert_array_equal(x, (1, 2))


def test_structure_is_recognised():
    assert ops.linear(pylops.Identity(6)) == 1
    assert ops.linear(pylops.Diagonal(d)).is_diagonal and ops.linear(pylops.Diagonal(d).H).is_diagonal
    assert ops.linear(pylops.MatrixMult(R)) == ops.linear(R) == ops.linear(pylops.MatrixMult(R).H).H
    assert ops.linear(2 * pylops.MatrixMult(R) @ pylops.Diagonal(d)) == 2 * ops.linear(R) @ pylops.Diagonal(d)
    S = ops.linear(pylops.Restriction(6, [0, 4]))
    assert simplified(S @ S.H) == 1 and simplified(S.H @ S).is_diagonal


def test_an_operator_and_its_adjoint_are_one_leaf():
    operator = pylops.Gradient((4, 5))
    assert ops.linear(operator.H) == ops.linear(operator).H
    assert ops.linear(operator.H @ operator) == ops.linear(operator).H @ operator


def test_the_adjoint_is_checked_once():
    calls = []
    operator = LinearOperator((4, 6), R.__matmul__, lambda y: calls.append(1) or R.T @ y, dtype=float)
    maps = [ops.linear(operator) for _ in range(3)]
    assert len(calls) == 1 and maps[0] == maps[2]


@pytest.mark.parametrize(
    ("forward", "backward", "message"),
    [
        (R, 1.01 * R.T, "not the adjoint"),
        (1e-200 * R, -1e-200 * R.T, "not the adjoint"),
        (1j * R, 1j * R.T, "not the adjoint"),
        (R, None, "no adjoint"),
        (np.nan * R, R.T, "NaN"),
    ],
)
def test_a_bad_operator_is_named(forward, backward, message):
    operator = LinearOperator((4, 6), forward.__matmul__, None if backward is None else backward.__matmul__)
    with pytest.raises(ops.OpsplitError, match=message):
        ops.linear(operator)


def test_an_affine_operator_is_refused():
    with pytest.raises(ops.OpsplitError, match="not the adjoint|not linear"):
        ops.linear(LinearOperator((6, 6), lambda x: x + 1, lambda y: y + 1, dtype=float))


def test_our_maps_work_in_pylops_solvers(draw):
    A, x = ops.stack([ops.Gradient((4, 5)), 1]), draw(20)
    operator = A.to_pylops()
    assert pylops.utils.dottest(operator)
    assert_allclose(pylops.optimization.basic.cgls(operator, operator @ x, niter=50, tol=0)[0].ravel(), x, atol=1e-8)


def test_a_pylops_operator_on_the_left(draw):
    x = draw(6)
    assert_allclose((ops.linear(pylops.Flip(4)) @ R) @ x, (R @ x)[::-1])
