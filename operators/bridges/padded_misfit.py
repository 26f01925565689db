"""PyProximal's `L2Convolve`, whose own prox is right only where nothing is padded."""

from __future__ import annotations

import math

import numpy as np

from ..core.memo import Memo
from ..core.shapes import Shape
from ..functions.base import Function
from ..functions.feasibility import Value
from ..functions.quadratic import LeastSquares
from ..functions.steps import Step, single_step
from ..linear.constructors import linear
from ..spaces import arrays
from ..spaces.arrays import Array


class _PaddedConvolution:
    """Padding with zeros along an axis to the length of a spectrum, and then the periodic convolution."""

    def __init__(self, spectrum: np.ndarray, dims: Shape, dimsd: Shape, axis: int) -> None:
        self.spectrum, self.dims, self.dimsd, self.axis = spectrum.copy(), dims, dimsd, axis
        self.shape, self.dtype = (math.prod(dimsd), math.prod(dims)), _signal(spectrum, axis).dtype

    def _filtered(self, x: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
        image = np.fft.ifft(spectrum * np.fft.fft(x, self.dimsd[self.axis], self.axis), axis=self.axis)
        return image if self.dtype.kind == "c" else image.real

    def matvec(self, x: np.ndarray) -> np.ndarray:
        return self._filtered(x.reshape(self.dims), self.spectrum)

    def rmatvec(self, y: np.ndarray) -> np.ndarray:
        image = np.moveaxis(self._filtered(y.reshape(self.dimsd), self.spectrum.conj()), self.axis, 0)
        cut = np.zeros((self.dims[self.axis], *image.shape[1:]), image.dtype)
        cut[: len(image)] = image[: len(cut)]
        return np.moveaxis(cut, 0, self.axis)


def _signal(spectrum: np.ndarray, axis: int) -> np.ndarray:
    signal = np.fft.ifft(spectrum, axis=axis)
    return signal.real if arrays.norm(signal.imag) <= 64 * arrays.epsilon(signal) * arrays.norm(signal) else signal


def padded_misfit(kernel: np.ndarray, data: np.ndarray, dims: Shape, axis: int) -> Function:
    """½‖h ∗ x − b‖² for x of shape `dims`, from the transforms of h and b."""
    return LeastSquares(linear(_PaddedConvolution(kernel, dims, data.shape, axis)), _signal(data, axis))


class PaddedMisfit(Function):
    """The same for a signal whose length is not known until it is used."""

    fusable = False
    name = "L2Convolve"

    def __init__(self, kernel: np.ndarray, data: np.ndarray) -> None:
        self.kernel, self.data, self._by_length = kernel.copy(), data.copy(), Memo()
        self.lipschitz = float(np.abs(kernel).max()) ** 2
        self.is_complex = any(arrays.is_complex(_signal(spectrum, -1)) for spectrum in (kernel, data))

    def _for(self, x: Array) -> Function:
        dims = (arrays.size(x),)
        return self._by_length.recent("misfit", dims, lambda: padded_misfit(self.kernel, self.data, dims, -1), 1)

    def value(self, x: Array) -> Value:
        return self._for(x).value(x)

    def gradient(self, x: Array) -> Array:
        return arrays.reshape(self._for(x).gradient(x), x.shape)

    def proximal(self, v: Array, step: Step) -> Array:
        return arrays.reshape(self._for(v).proximal(v, single_step(step)), v.shape)
