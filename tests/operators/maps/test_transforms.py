"""Fourier and Wavelet, against NumPy and PyWavelets."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import opsplit as ops

pywt = pytest.importorskip("pywt")
x = np.random.default_rng(0).standard_normal((16, 8, 3))


def coefficients(x, name, level, axes):
    return pywt.coeffs_to_array(pywt.wavedecn(x, name, "periodization", level, axes), axes=axes)[0]


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize(
    ("A", "reference"),
    [
        (ops.Fourier(x.shape), lambda x: np.fft.fftn(x, norm="ortho")),
        (ops.Fourier(x.shape, axes=-2), lambda x: np.fft.fft(x, axis=1, norm="ortho")),
        (ops.Wavelet(x.shape, "haar", axes=(0, 1)), lambda x: coefficients(x, "haar", 3, (0, 1))),
        (ops.Wavelet(x.shape, "db2", axes=0), lambda x: coefficients(x, "db2", 2, (0,))),
        (ops.Wavelet(x.shape, "sym3", 2, (0, 1)), lambda x: coefficients(x, "sym3", 2, (0, 1))),
    ],
)
def test_a_transform_is_unitary_and_known_to_be(A, reference):
    ops.check_map(A)
    for point in (x, x + 1j * x[::-1]):
        assert_allclose(pickle.loads(pickle.dumps(A)) @ point, reference(point), atol=1e-9)
        assert_allclose(A.H @ (A @ point), point, atol=1e-14, rtol=0)
    assert (A.H @ A).number == (A @ A.H).number == 1 and A.inv == A.H and A.norm() == pytest.approx(1)
    assert (A @ x.astype(np.float32)).dtype in (np.float32, np.complex64)
    assert ops.resolvent(ops.L1() @ A).exact


def test_every_orthogonal_wavelet_is_so_to_rounding():
    for name in (name for family in ("db", "sym", "coif") for name in pywt.wavelist(family)):
        W = ops.Wavelet(x.size, name, 1)
        assert_allclose(W.H @ (W @ x.ravel()), x.ravel(), atol=1e-14, rtol=0, err_msg=name)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((8, "bior2.2"), "not orthonormal"),
        ((8, "dmey"), "not orthonormal"),
        ((8, "db"), "no discrete wavelet"),
        ((12, "haar", 3), "allow 2"),
        (((8, 3), "haar"), "axes="),
        ((8, "haar", 0), "whole number"),
    ],
)
def test_what_is_not_orthonormal_is_refused(arguments, words):
    with pytest.raises(ops.InputError, match=words):
        ops.Wavelet(*arguments)
