"""A convolution's kernel: its taps, its Fourier transform, and its action on an array that is already extended."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import scipy  # its fft loads at first use

from ..core.shapes import Shape
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data
from .axes import resized, span
from .padding import added_at, extended
from .transforms import Basis, multiplied

# Up to this many non-zero taps, a sum of shifted arrays is as quick as two FFTs, and an engine can fuse it.
_MOST_SHIFTS = 25
_CHUNK = 1 << 16  # frequencies that are looked at together


class Kernel:
    """Weights along some axes of an array. As in SciPy, the centre of n taps is tap n // 2."""

    def __init__(self, data: Data, axes: tuple[int, ...], ndim: int) -> None:
        self.data, self.axes = data, axes
        lengths = dict(zip(axes, data.shape or (), strict=True))
        self.shape = tuple(lengths.get(axis, 1) for axis in range(ndim))
        self.basis: Basis = tuple("FFT" if axis in axes else None for axis in range(ndim))
        # How far an output reads before and after its own place.
        self.reach = [((taps - 1) // 2, taps // 2) for taps in self.shape]
        self.is_small = data.is_concrete and np.count_nonzero(data.host) <= _MOST_SHIFTS
        self._spectra: dict[tuple[Shape, bool, bool, np.dtype], Data] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_spectra": {}}

    @cached_property
    def taps(self) -> list[tuple[complex, tuple[int, ...]]]:
        """Each non-zero weight, and the offset along every axis of the entry that it multiplies."""
        weights, centre = self.data.host.reshape(self.shape), np.array(self.shape) // 2
        places = np.argwhere(weights) if weights.any() else [centre]
        return [(weights[tuple(place)].item(), tuple((centre - place).tolist())) for place in places]

    def _transformed(self, weights: Array, axis: int, n: int) -> Array:
        """The transform along one axis of length n. A kernel that is longer wraps round."""
        xp, offsets = arrays.namespace(weights), np.arange(self.shape[axis]) - self.shape[axis] // 2
        if isinstance(weights, np.ndarray):
            wrapped = np.zeros(resized(weights.shape, axis, n), complex)
            return scipy.fft.fft(added_at(wrapped, weights, offsets % n, axis), axis=axis)
        phases = arrays.convert(np.exp(-2j * np.pi * np.outer(offsets, np.arange(n)) / n), weights)
        weights = arrays.cast(weights, arrays.host_dtype(phases))
        return xp.moveaxis(xp.tensordot(weights, phases, axes=((axis,), (0,))), -1, axis)

    def _spectrum(self, weights: Array, grid: Shape, axes: tuple[int, ...]) -> Array:
        for axis in axes:
            weights = self._transformed(weights, axis, grid[axis])
        return weights

    def peak(self, grid: Shape) -> float:
        """The norm of the periodic convolution on a grid. It holds no array of the grid's size."""
        weights = self.data.host.reshape(self.shape).astype(complex)
        if not weights.imag.any() and weights.real.min() >= 0:
            return math.fsum(weights.real.ravel())
        first, others = self.axes[0], self.axes[1:]
        chunks = min(grid[first], 1 + math.prod(grid[axis] for axis in self.axes) // _CHUNK)
        parts = np.array_split(np.asarray(self._transformed(weights, first, grid[first])), chunks, axis=first)
        return max(float(np.abs(np.asarray(self._spectrum(part, grid, others))).max()) for part in parts)

    @cached_property
    def _is_even(self) -> bool:
        """Whether it is real and its own mirror image, so that its spectrum is real."""
        weights = self.data.host.reshape(self.shape)
        is_centred = all(taps % 2 for taps in self.shape) and not self.data.is_complex
        return is_centred and np.array_equal(weights, np.flip(weights))

    def _stored_spectrum(self, x: Array, adjoint: bool) -> Data:
        """In the precision of x, and for real NumPy arrays only the half that their transform has."""
        is_half = isinstance(x, np.ndarray) and x.dtype.kind == "f" and not self.data.is_complex
        grid, precision, last = tuple(x.shape), arrays.dtype_like(arrays.host_dtype(x), False), self.axes[-1]
        if (found := self._spectra.get(key := (grid, adjoint, is_half, precision))) is None:
            values = self._transformed(self.data.host.reshape(self.shape), last, grid[last])
            values = values[span(last, 0, grid[last] // 2 + 1)] if is_half else values
            values = np.asarray(self._spectrum(values, grid, self.axes[:-1]))
            values = values.real if self._is_even else values.conj() if adjoint else values
            found = Data(values.astype(arrays.dtype_like(precision, not self._is_even)), "the kernel", weak=True)
            is_large = math.prod(grid) > arrays.LARGE
            self._spectra = {k: v for k, v in self._spectra.items() if k[-1] == precision or not is_large} | {
                key: found
            }
        return found

    def circular(self, x: Array, adjoint: bool) -> Array:
        """The periodic convolution, by the FFT."""
        xp, grid = arrays.namespace(x), tuple(x.shape)
        if self.data.is_concrete:
            spectrum = self._stored_spectrum(x, adjoint and not self._is_even).converted(x)
        else:
            spectrum = self._spectrum(xp.reshape(self.data.converted(x), self.shape), grid, self.axes)
            spectrum = xp.conj(spectrum) if adjoint else spectrum
        return multiplied(spectrum, x, self.basis, not self.data.is_complex)

    def inside(self, x: Array, adjoint: bool) -> Array:
        """The convolution of an extended array, at the places whose every tap falls within it; or the adjoint."""
        given = tuple(x.shape)
        if self.data.is_complex:
            x = arrays.cast(x, arrays.dtype_like(arrays.host_dtype(x), True))
        lengths = [n + (taps - 1 if adjoint else 1 - taps) for n, taps in zip(given, self.shape, strict=True)]

        def window(array: Array, starts: list[int]) -> Array:
            return array[tuple(slice(start, start + n) for start, n in zip(starts, lengths, strict=True))]

        if not self.is_small:
            # Zeros bring each axis to a length that the FFT likes, and nothing that is kept wraps round.
            for axis in self.axes:
                total = scipy.fft.next_fast_len(max(given[axis], lengths[axis]), real=True)
                before = self.reach[axis][0] if adjoint else 0
                x = extended(x, axis, before, total - given[axis] - before, "zero")
            return window(self.circular(x, adjoint), [0 if adjoint else before for before, _ in self.reach])
        for axis in self.axes if adjoint else ():
            x = extended(x, axis, self.shape[axis] - 1, self.shape[axis] - 1, "zero")
        terms = []
        for weight, offsets in self.taps:
            starts = [
                after - k if adjoint else before + k for k, (before, after) in zip(offsets, self.reach, strict=True)
            ]
            terms.append((weight.conjugate() if adjoint else weight, window(x, starts)))
        return arrays.combine(terms)
