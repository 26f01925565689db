"""Every operator that PyLops exports, against the matrix of its own matvec."""

import importlib.util
import inspect
import warnings

import numpy as np
import pylops as pl
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from pylops import avo
from pylops import signalprocessing as signal
from pylops import waveeqprocessing as wave
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import opsplit as ops

medical = importlib.import_module("pylops.medical") if importlib.util.find_spec("pylops.medical") else None
MODULES = filter(None, (pl.basicoperators, signal, wave, avo, medical))
EXPORTED = {name for module in MODULES for name in module.__all__}
EXPORTED |= {name for name, obj in vars(pl).items() if inspect.isclass(obj)}

generator = np.random.default_rng(3)


def normal(*shape):
    return generator.standard_normal(shape)


R, C = normal(4, 6), normal(8, 4) + 1j * normal(8, 4)
M, t, x3, wavelet = pl.MatrixMult(R), np.arange(6.0), np.arange(3.0), np.array([-0.5, 1, -0.5])
slopes, angles = np.array([-0.3, 0.3]), np.array([0.0, 20])


def kirchhoff():
    points = np.array([[0.0, 2], [0, 0]])
    return wave.Kirchhoff(x3 + 1, x3, np.arange(12.0), points, points, 1.0, wavelet, 1, mode="analytic")


BUILT = {
    "Block": lambda: pl.Block([[M, M], [M, 2 * M]]),
    "BlockDiag": lambda: pl.BlockDiag([M, pl.Flip(2)]),
    "CausalIntegration": lambda: pl.CausalIntegration((2, 3)),
    "Conj": lambda: pl.Conj(4),
    "Diagonal": lambda: pl.Diagonal(C[:3, 0], (3, 2), axis=0, dtype=complex),
    "FirstDerivative": lambda: pl.FirstDerivative((2, 5), edge=True),
    "FirstDirectionalDerivative": lambda: pl.FirstDirectionalDerivative((3, 4), normal(2)),
    "Flip": lambda: pl.Flip(4),
    "FunctionOperator": lambda: pl.FunctionOperator(R.__matmul__, R.T.__matmul__, 4, 6),
    "Gradient": lambda: pl.Gradient((3, 4)),
    "HStack": lambda: pl.HStack([M, M]),
    "Identity": lambda: pl.Identity(5, 3),
    "Imag": lambda: pl.Imag(4),
    "Kronecker": lambda: pl.Kronecker(M, pl.Flip(2)),
    "Laplacian": lambda: pl.Laplacian((3, 4)),
    "LinearOperator": lambda: pl.LinearOperator(aslinearoperator(C)),
    "LinearOperator with a real model": lambda: pl.MatrixMult(C, dtype=complex).toreal(forw=False),
    "LinearOperator with real data": lambda: pl.MatrixMult(C, dtype=complex).toreal(adj=False),
    "LinearOperator with both real": lambda: pl.MatrixMult(C, dtype=complex).toreal(),
    "LinearOperator of a real part": lambda: pl.MatrixMult(R[:, :4]).toreal() @ pl.MatrixMult(C[:4], dtype=complex),
    "LinearOperator of SciPy, real": lambda: LinearOperator(C.shape, C.__matmul__, lambda y: (C.conj().T @ y).real),
    "LinearOperator of SciPy, conjugating": lambda: LinearOperator((3, 3), np.conj, np.conj, dtype=complex),
    "LinearOperator of SciPy, combined": lambda: (aslinearoperator(C[:4]) ** 2 + 2j * aslinearoperator(C[4:]).T).H,
    "LinearOperator of some columns": lambda: M.apply_columns([0, 2]),
    "LinearOperator, conjugated": lambda: pl.MatrixMult(C, dtype=complex).conj(),
    "LinearRegression": lambda: pl.LinearRegression(t),
    "MatrixMult": lambda: pl.MatrixMult(sp.csr_matrix(R)),
    "MemoizeOperator": lambda: pl.MemoizeOperator(M),
    "Pad": lambda: pl.Pad(3, (1, 2)),
    "Real": lambda: pl.Real(4),
    "Regression": lambda: pl.Regression(t, 2),
    "Restriction": lambda: pl.Restriction((2, 4), [3, 0]),
    "Roll": lambda: pl.Roll(5, shift=2),
    "SecondDerivative": lambda: pl.SecondDerivative(6),
    "SecondDirectionalDerivative": lambda: pl.SecondDirectionalDerivative((3, 4), normal(2)),
    "Smoothing1D": lambda: pl.Smoothing1D(3, 6),
    "Smoothing2D": lambda: pl.Smoothing2D((3, 3), (3, 4)),
    "SmoothingND": lambda: pl.SmoothingND((3, 3), (3, 4)),
    "Spread": lambda: pl.Spread((2, 3), (2, 3), table=generator.integers(3, size=(2, 3, 2)).astype(float)),
    "Sum": lambda: pl.Sum((2, 3)),
    "Symmetrize": lambda: pl.Symmetrize(3),
    "Transpose": lambda: pl.Transpose((2, 3), (1, 0)),
    "VStack": lambda: pl.VStack([M, pl.Identity(6)]),
    "VStack of both fields": lambda: pl.VStack([pl.Real(6), signal.FFT(6, dtype=complex)]),
    "Zero": lambda: pl.Zero(3, 4),
    "Bilinear": lambda: signal.Bilinear(np.array([[0.5, 1.2], [0.3, 1.7]]), (3, 4)),
    "ChirpRadon2D": lambda: signal.ChirpRadon2D(t, x3, 0.5),
    "ChirpRadon3D": lambda: signal.ChirpRadon3D(t[:4], x3, x3, (0.5, 0.5)),
    "Convolve1D": lambda: signal.Convolve1D(6, wavelet, offset=1),
    "Convolve2D": lambda: signal.Convolve2D((4, 5), R[:3, :3], offset=(1, 1)),
    "ConvolveND": lambda: signal.ConvolveND((4, 5), R[:3, :3], offset=(1, 1)),
    "DCT": lambda: signal.DCT((2, 3)),
    "Downsample2D": lambda: signal.Downsample2D((6, 6), sigma=0.3),
    "DWT": lambda: signal.DWT(6),
    "DWT2D": lambda: signal.DWT2D((4, 4)),
    "DWTND": lambda: signal.DWTND((2, 2, 4)),
    "FFT": lambda: signal.FFT(6, real=True, dtype=float),
    "FFT2D": lambda: signal.FFT2D((2, 3), dtype=complex),
    "FFTND": lambda: signal.FFTND((2, 2, 3), dtype=float),
    "FourierRadon2D": lambda: signal.FourierRadon2D(t, x3, slopes, 8),
    "FourierRadon3D": lambda: signal.FourierRadon3D(t, x3, x3, slopes, slopes, 8),
    "Fredholm1": lambda: signal.Fredholm1(normal(2, 3, 2), 2),
    "Interp": lambda: signal.Interp(6, np.array([0.5, 2.2]))[0],
    "InterpCubicSpline": lambda: signal.InterpCubicSpline(6, np.array([0.5, 2.2])),
    "NonStationaryConvolve1D": lambda: signal.NonStationaryConvolve1D(6, normal(2, 3), (1, 4)),
    "NonStationaryConvolve2D": lambda: signal.NonStationaryConvolve2D((4, 4), normal(2, 2, 3, 3), (0, 2), (0, 2)),
    "NonStationaryConvolve3D": lambda: signal.NonStationaryConvolve3D(
        (2, 2, 2), normal(2, 2, 2, 3, 3, 3), *[(0, 1)] * 3
    ),
    "NonStationaryFilters1D": lambda: signal.NonStationaryFilters1D(t, 3, (1, 4)),
    "NonStationaryFilters2D": lambda: signal.NonStationaryFilters2D(normal(4, 4), (3, 3), (0, 2), (0, 2)),
    "Patch2D": lambda: signal.Patch2D(pl.Identity(4), (4, 4), (4, 4), (2, 2), (0, 0), (2, 2), tapertype=None),
    "Patch3D": lambda: signal.Patch3D(
        pl.Flip(8), (4, 2, 2), (4, 2, 2), (2, 2, 2), (0, 0, 0), (2, 2, 2), tapertype=None
    ),
    "PWSmoother2D": lambda: signal.PWSmoother2D((4, 3), 0.2 * normal(4, 3), radius=1),
    "PWSprayer2D": lambda: signal.PWSprayer2D((4, 3), 0.2 * normal(4, 3), radius=1),
    "Radon2D": lambda: signal.Radon2D(t, x3, slopes),
    "Radon3D": lambda: signal.Radon3D(t[:3], x3, x3, slopes, slopes),
    "Seislet": lambda: signal.Seislet(np.zeros((4, 5))),
    "Shift": lambda: signal.Shift(6, 0.5, real=True, dtype=float),
    "Sliding1D": lambda: signal.Sliding1D(pl.Flip(3), 6, 6, 3, 0, tapertype=None),
    "Sliding2D": lambda: signal.Sliding2D(pl.Flip(4), (4, 2), (4, 2), 2, 0, tapertype=None),
    "Sliding3D": lambda: signal.Sliding3D(pl.Flip(8), (4, 2, 2), (4, 2, 2), (2, 2), (0, 0), (2, 2, 2), tapertype=None),
    "SWT": lambda: signal.SWT(4),
    "SWT2D": lambda: signal.SWT2D((4, 4)),
    "SWTND": lambda: signal.SWTND((2, 2, 2)),
    "BlendingContinuous": lambda: wave.BlendingContinuous(4, 1, 2, 1.0, np.array([0, 1.5])),
    "BlendingGroup": lambda: wave.BlendingGroup(4, 1, 2, 1.0, np.array([[0], [0.5]]), 2, 1),
    "BlendingHalf": lambda: wave.BlendingHalf(4, 1, 2, 1.0, np.array([[0], [0.5]]), 2, 1),
    "Kirchhoff": kirchhoff,
    "MDC": lambda: wave.MDC(normal(3, 2, 2) + 1j * normal(3, 2, 2), 5, 1),
    "PhaseShift": lambda: wave.PhaseShift(1.0, 1.0, 4, np.fft.rfftfreq(4), np.fft.fftfreq(3)),
    "PressureToVelocity": lambda: wave.PressureToVelocity(8, 8, 1.0, 1.0, 1.0, 1.0, ntaper=2),
    "UpDownComposition2D": lambda: wave.UpDownComposition2D(7, 7, 1.0, 1.0, 1.0, 1.0, ntaper=2),
    "UpDownComposition3D": lambda: wave.UpDownComposition3D(2, (2, 2), 1.0, (1.0, 1.0), 1.0, 1.0, (7, 7, 7), ntaper=2),
    "AVOLinearModelling": lambda: avo.avo.AVOLinearModelling(angles, nt0=3),
    "PoststackLinearModelling": lambda: avo.poststack.PoststackLinearModelling(wavelet, 6),
    "PrestackLinearModelling": lambda: avo.prestack.PrestackLinearModelling(wavelet, angles, nt0=4),
    "PrestackWaveletModelling": lambda: avo.prestack.PrestackWaveletModelling(normal(6, 3), angles, 3),
    "MRI2D": lambda: medical.MRI2D((4, 4), np.eye(4, dtype=bool), fft_engine="numpy"),
}
# An older PyLops lacks some of them.
BUILT = {name: build for name, build in BUILT.items() if name.split()[0].strip(",") in EXPORTED}
NEED_OTHER_PACKAGES = {
    "AcousticWave2D",
    "CT2D",
    "DTCWT",
    "JaxOperator",
    "PyTensorOperator",
    "ToCupy",
    "TorchOperator",
    "UDCT",
}
NOT_OPERATORS = {
    *("Deghosting", "LSM", "MDD", "Marchenko", "MultiOperator", "PoststackInversion", "PrestackInversion", "Report"),
    *("SeismicInterpolation", "WavefieldDecomposition"),
}


def test_the_table_lists_every_export():
    assert {name.split()[0].strip(",") for name in BUILT} | NEED_OTHER_PACKAGES | NOT_OPERATORS >= EXPORTED


def real_matrix(operator, takes_complex):
    """Of the operator as a map between real and imaginary parts."""
    units = np.eye(operator.shape[1])
    images = np.array([operator.matvec(unit) for unit in (np.r_[units, 1j * units] if takes_complex else units)]).T
    return np.r_[images.real, images.imag]


@pytest.mark.parametrize("name", BUILT)
def test_a_solve_agrees_with_dense_algebra(name, monkeypatch):
    slow_to_compile = ("_spray_forward_numba", "_spray_adjoint_numba") if name.startswith("PWS") else ()
    for kernel in slow_to_compile:
        compiled = getattr(signal.pwd2d, kernel)
        monkeypatch.setattr(signal.pwd2d, kernel, getattr(compiled, "py_func", compiled))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("error", ops.OpsplitWarning)
        operator = BUILT[name]()
        A = ops.linear(operator)
        assert (A.ishape, A.oshape) == tuple(
            tuple(np.ravel(getattr(operator, d, n)))
            for d, n in zip(("dims", "dimsd"), operator.shape[::-1], strict=True)
        )
        ops.check_map(A, tolerance=1e-5)
        b = normal(operator.shape[0]) + (1j * normal(operator.shape[0]) if A.is_complex else 0)
        takes_complex = np.iscomplexobj(operator.rmatvec(b))
        matrix = real_matrix(operator, takes_complex)
        parts = np.linalg.solve(matrix.T @ matrix + np.eye(matrix.shape[1]), matrix.T @ np.r_[b.real, b.imag])
        result = ops.solve(ops.LeastSquares(operator, b) + ops.SquaredL2(), tol=1e-8, engine="numpy")
    expected = [1, 1j] @ parts.reshape(2, -1) if takes_complex else parts
    assert result.status == "converged"
    assert_allclose(result.x.ravel(), expected, atol=1e-5)
    assert np.linalg.norm(matrix, 2) <= A.norm() * (1 + 1e-6) <= 1.06 * np.linalg.norm(matrix, 2)
