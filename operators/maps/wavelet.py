"""Orthonormal wavelet transforms, by PyWavelets."""

from __future__ import annotations

import importlib
import itertools
import numbers
from functools import cache
from typing import Any

import numpy as np

from ..core.arguments import shown
from ..core.errors import InputError, ShapeError, UnsupportedError
from ..core.shapes import Shape, ShapeLike, as_shape
from ..linear.atom import Atom
from ..linear.expression import LinearMap, of_atom
from ..linear.rearranging import Axes
from ..spaces.arrays import Array
from ..spaces.numpy_detour import through_numpy
from .axes import checked_axes
from .builtin import signature_of

# A filter that is further than this from orthonormal is not so, whatever its table has rounded.
_TABULATED = 1e-8


def _pywt() -> Any:
    try:
        return importlib.import_module("pywt")
    except ImportError:
        raise UnsupportedError("Wavelet needs PyWavelets; install it with: pip install PyWavelets") from None


@cache
def _filters(name: str) -> Any:
    """The wavelet, orthonormal to rounding. Some tables hold only eleven digits, which Newton's method completes."""
    pywt = _pywt()
    try:
        wavelet = pywt.Wavelet(name)
    except ValueError:
        raise InputError(f'PyWavelets has no discrete wavelet {name!r}; try "haar", "db4" or "sym8"') from None
    low, shifts = np.array(wavelet.dec_lo), range(0, wavelet.dec_len, 2)

    def products(low: np.ndarray) -> np.ndarray:
        return np.array([low[k:] @ low[: low.size - k] - (k == 0) for k in shifts])

    if not wavelet.orthogonal or np.abs(products(low)).max() > _TABULATED:
        raise InputError(f'the wavelet {name} is not orthonormal; take "haar", or one of "dbN", "symN" and "coifN"')
    if np.abs(products(low)).max() <= 2 * np.finfo(float).eps:
        return wavelet
    slopes = np.array([np.pad(low[k:], (0, k)) + np.pad(low[: low.size - k], (k, 0)) for k in shifts])
    low = low - np.linalg.lstsq(slopes, products(low), rcond=1e-6)[0]
    high = low[::-1] * (-1.0) ** np.arange(1, low.size + 1)
    return pywt.Wavelet(name, filter_bank=[low, high, low[::-1], high[::-1]])


class WaveletTransform(Atom):
    default_name = "Ψ"
    is_unitary = True
    ishape: Shape

    def __init__(self, shape: Shape, wavelet: str, level: int, axes: tuple[int, ...]) -> None:
        super().__init__(("wavelet", shape, wavelet, level, axes))
        self.ishape = self.oshape = shape
        self.wavelet, self.level, self.axes = wavelet, level, axes
        self.signature = signature_of(self.key)

    def _bands(self, level: int) -> tuple[tuple[slice, ...], dict[str, tuple[slice, ...]]]:
        """Where the input of a level lies, and each of its outputs, by PyWavelets' name for it."""

        def place(ranges: dict[int, slice]) -> tuple[slice, ...]:
            return tuple(ranges.get(axis, slice(None)) for axis in range(len(self.ishape)))

        ends = {axis: self.ishape[axis] >> level for axis in self.axes}
        halves = {axis: {"a": slice(n // 2), "d": slice(n // 2, n)} for axis, n in ends.items()}
        bands = {
            "".join(kinds): place({axis: halves[axis][kind] for axis, kind in zip(self.axes, kinds, strict=True)})
            for kinds in itertools.product("ad", repeat=len(self.axes))
        }
        return place({axis: slice(n) for axis, n in ends.items()}), bands

    def _analysed(self, x: np.ndarray) -> np.ndarray:
        x = x.copy()
        for whole, bands in map(self._bands, range(self.level)):
            for name, band in _pywt().dwtn(x[whole], _filters(self.wavelet), "periodization", self.axes).items():
                x[bands[name]] = band
        return x

    def _synthesised(self, y: np.ndarray) -> np.ndarray:
        y = y.copy()
        for whole, bands in map(self._bands, reversed(range(self.level))):
            parts = {name: y[place] for name, place in bands.items()}
            y[whole] = _pywt().idwtn(parts, _filters(self.wavelet), "periodization", self.axes)
        return y

    def forward(self, x: Array) -> Array:
        return through_numpy(self._analysed, x, "Wavelet")

    def backward(self, y: Array) -> Array:
        return through_numpy(self._synthesised, y, "Wavelet")

    def exact_norm(self) -> float:
        return 1.0


class Wavelet(LinearMap):
    """The periodic, orthonormal wavelet transform, laid out in an array of `shape` as by `pywt.coeffs_to_array`.

    Args:
        name: That of an orthogonal wavelet in PyWavelets, such as "haar", "db4" or "sym8".
        level: How often the axes are halved. By default, as often as their lengths and that of the filter allow.
        axes: Those to transform; by default all.
    """

    def __init__(self, shape: ShapeLike, name: str, level: int | None = None, axes: Axes | None = None) -> None:
        grid = as_shape(shape)
        if not isinstance(name, str):
            raise InputError(f'a wavelet is given by its name, such as "db4", not by {shown(name)}')
        if not (chosen := tuple(sorted(checked_axes(axes, grid)))):
            raise InputError("Wavelet needs at least one axis to transform")
        taps, lengths = _filters(name).dec_len, [grid[axis] for axis in chosen]
        most = min((n & -n).bit_length() - 1 for n in lengths)
        if level is None:
            level = max(1, min(most, _pywt().dwt_max_level(min(lengths), taps)))
        elif not isinstance(level, numbers.Integral) or isinstance(level, bool) or level < 1:
            raise InputError(f"the level of Wavelet is a whole number from 1, not {shown(level)}")
        if level > most:
            raise ShapeError(
                f"each level halves the axes, and {shown(level)} are asked for, but the lengths {lengths} "
                f"allow {most}; lower level=, leave out an axis with axes=, or solve for a larger array and index it"
            )
        super().__init__(of_atom(WaveletTransform(grid, name, int(level), chosen)).terms, grid, grid)
