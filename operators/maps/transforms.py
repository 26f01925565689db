"""Maps that are diagonal under the Fourier or the cosine transform."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy  # its fft loads at first use

from ..core.errors import ShapeError
from ..core.shapes import as_shape
from ..linear.atom import Atom
from ..linear.expression import LinearMap, of_atom
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data

_THREADED_FROM = 1 << 17


def _workers(x: np.ndarray) -> int:
    return -1 if x.size >= _THREADED_FROM else 1


def fourier_multiply(spectrum: Array, x: Array, keeps_real: bool) -> Array:
    """F⁻¹(spectrum · Fx). `keeps_real` says that the map has a real kernel."""
    real = keeps_real and not arrays.is_complex(x)
    if not isinstance(x, np.ndarray):
        xp = arrays.namespace(x)
        dtype = arrays.dtype_like(arrays.host_dtype(x), True)
        result = xp.fft.ifftn(arrays.cast(spectrum, dtype) * xp.fft.fftn(arrays.cast(x, dtype)))
        return xp.real(result) if real else result
    transformed = (scipy.fft.rfftn if real else scipy.fft.fftn)(x, workers=_workers(x))
    transformed *= spectrum[..., : transformed.shape[-1]]
    inverse = scipy.fft.irfftn if real else scipy.fft.ifftn
    return inverse(transformed, x.shape, overwrite_x=True, workers=_workers(x))


def cosine_multiply(spectrum: Array, x: Array) -> Array:
    """C⁻¹(spectrum · Cx), for the cosine transform that diagonalises Neumann differences."""
    if isinstance(x, np.ndarray):
        transformed = scipy.fft.dctn(x, workers=_workers(x))
        transformed *= spectrum
        return scipy.fft.idctn(transformed, overwrite_x=True, workers=_workers(x))
    # The array API has no cosine transform, but a mirrored array is periodic.
    xp, shape = arrays.namespace(x), x.shape
    for axis, n in enumerate(shape):
        before = (slice(None),) * axis
        x = xp.concat([x, xp.flip(x, axis=axis)], axis=axis)
        unused = spectrum[(*before, slice(0, 1), ...)]
        mirrored = xp.flip(spectrum, axis=axis)[(*before, slice(0, n - 1), ...)]
        spectrum = xp.concat([spectrum, unused, mirrored], axis=axis)
    return fourier_multiply(spectrum, x, keeps_real=True)[tuple(slice(0, n) for n in shape)]


class Circulant(Atom):
    default_name = "K"

    def __init__(self, kernel: Data, shape: tuple[int, ...]) -> None:
        values = (kernel.shape, kernel.host.dtype.char, kernel.host.tobytes()) if kernel.is_concrete else None
        super().__init__(values and ("circulant", shape, values))
        self.kernel = kernel
        self.ishape = self.oshape = self.shape = shape
        self.is_complex, self.concrete = kernel.is_complex, kernel.is_concrete
        self.single = arrays.epsilon(kernel.array) > 1e-10
        if self.concrete and all(taps % 2 for taps in kernel.host.shape):
            self.self_adjoint = np.array_equal(kernel.host, np.flip(kernel.host).conj())

    def _spectrum(self, like: Array, adjoint: bool) -> Array:
        if not self.concrete:
            spectrum = self._transform(self.kernel.converted(like))
            return arrays.namespace(like).conj(spectrum) if adjoint else spectrum
        if adjoint not in self.memo:
            spectrum = self._transform(self.kernel.host.astype(complex))
            self.memo[adjoint] = Data(spectrum.conj() if adjoint else spectrum, "the kernel", weak=True)
        return self.memo[adjoint].like(like)

    def _transform(self, kernel: Array) -> Array:
        """The kernel's transform on the grid, axis by axis, so that a wide kernel wraps round."""
        xp = arrays.namespace(kernel)
        result = arrays.cast(kernel, arrays.dtype_like(arrays.host_dtype(kernel), True))
        for taps, n in zip(kernel.shape, self.shape, strict=True):
            if arrays.is_host(result):
                wrapped = np.zeros((n, *result.shape[1:]), complex)
                np.add.at(wrapped, (np.arange(taps) - taps // 2) % n, result)
                result = np.moveaxis(scipy.fft.fft(wrapped, axis=0), 0, -1)
            else:
                phases = np.exp(-2j * np.pi * np.outer(np.arange(taps) - taps // 2, np.arange(n)) / n)
                result = xp.tensordot(result, arrays.convert(phases, result), axes=((0,), (0,)))
        return result

    def forward(self, x: Array) -> Array:
        return fourier_multiply(self._spectrum(x, False), x, not self.is_complex)

    def backward(self, y: Array) -> Array:
        return fourier_multiply(self._spectrum(y, True), y, not self.is_complex)

    def exact_norm(self) -> float:
        return float(np.abs(self._transform(self.kernel.host.astype(complex))).max())

    def absolute_sums(self) -> tuple[Array, Array]:
        sums = np.full(self.shape, np.abs(self.kernel.host).sum())
        return sums, sums


class Convolution(LinearMap):
    """Periodic convolution of arrays of `shape`, as `scipy.ndimage.convolve(mode="wrap")` does it."""

    def __init__(self, kernel: Any, shape: Any) -> None:
        data, shape = Data(kernel, "the kernel", weak=True), as_shape(shape)
        if len(data.shape or ()) != len(shape):
            raise ShapeError(f"a kernel of shape {data.shape} cannot convolve arrays of shape {shape}")
        super().__init__(of_atom(Circulant(data, shape)).terms, shape, shape)
