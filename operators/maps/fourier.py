"""The discrete Fourier transform."""

from __future__ import annotations

import numpy as np
import scipy  # its fft loads at first use

from ..core.errors import InputError
from ..core.shapes import Shape, ShapeLike, as_shape
from ..linear.atom import Atom
from ..linear.expression import LinearMap, of_atom
from ..linear.rearranging import Axes
from ..spaces import arrays
from ..spaces.arrays import Array
from .axes import checked_axes
from .builtin import signature_of
from .transforms import workers_for


class FourierTransform(Atom):
    default_name = "F"
    is_unitary = is_complex = True

    def __init__(self, shape: Shape, axes: tuple[int, ...]) -> None:
        super().__init__(("fourier", shape, axes))
        self.ishape = self.oshape = shape
        self.axes, self.signature = axes, signature_of(shape, axes)

    def _transformed(self, x: Array, name: str) -> Array:
        if isinstance(x, np.ndarray):
            return getattr(scipy.fft, name)(x, axes=self.axes, norm="ortho", workers=workers_for(x))
        x = arrays.cast(x, arrays.dtype_like(arrays.host_dtype(x), True))
        return getattr(arrays.namespace(x).fft, name)(x, axes=self.axes, norm="ortho")

    def forward(self, x: Array) -> Array:
        return self._transformed(x, "fftn")

    def backward(self, y: Array) -> Array:
        return self._transformed(y, "ifftn")

    def exact_norm(self) -> float:
        return 1.0


class Fourier(LinearMap):
    """x ↦ scipy.fft.fftn(x, axes=axes, norm="ortho"), which is unitary. The frequency zero comes first."""

    def __init__(self, shape: ShapeLike, axes: Axes | None = None) -> None:
        grid = as_shape(shape)
        if not (chosen := tuple(sorted(checked_axes(axes, grid)))):
            raise InputError("Fourier needs at least one axis to transform")
        super().__init__(of_atom(FourierTransform(grid, chosen)).terms, grid, grid)
