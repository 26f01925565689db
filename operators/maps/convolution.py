"""Convolution, as `scipy.ndimage.convolve` does it."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Literal, TypeAlias, get_args

import numpy as np
import scipy.sparse as sp

from ..core.arguments import shown
from ..core.errors import InputError, ShapeError
from ..core.shapes import Shape, ShapeLike, as_shape
from ..distributed.halos import Halo
from ..distributed.pieces import Piece
from ..linear.expression import LinearMap, of_atom
from ..linear.rearranging import Axes
from ..linear.small_grid import Stencil
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data
from ..spaces.virtual import ArrayLike
from .axes import checked_axes
from .builtin import LARGEST_SPARSE_GRID, MOST_SPARSE_ENTRIES, Fusable, signature_of, uniform_sums
from .kernels import Kernel
from .padding import extended, folded, shifted, sources

Boundary: TypeAlias = Literal["periodic", "zero", "reflect"]


class Filter(Fusable, Stencil):
    """Extend the array beyond its ends, and convolve where the kernel fits."""

    default_name = "K"
    distributes = has_kernel = holds_data = True

    def __init__(self, kernel: Data, shape: Shape, boundary: Boundary, axes: tuple[int, ...]) -> None:
        values = (kernel.shape, kernel.host.dtype.char, kernel.host.tobytes()) if kernel.is_concrete else None
        super().__init__(values and ("convolution", shape, boundary, axes, values))
        self.kernel, self._kernel = kernel, Kernel(kernel, axes, len(shape))
        self.ishape = self.oshape = self.shape = shape
        self.boundary, self.axes = boundary, axes
        self.is_complex, self.concrete = kernel.is_complex, kernel.is_concrete
        self.single = arrays.epsilon(kernel.array) > 1e-10
        # On a grid six kernels wide, zeros beyond the ends lower the norm by a few per cent at most.
        self.costly, self.margin = not self._kernel.is_small, 3 * max(self._kernel.shape)
        if self.concrete and all(taps % 2 for taps in kernel.host.shape):
            flips = [None, *range(len(axes))] if boundary == "reflect" else [None]
            self.self_adjoint = all(np.array_equal(kernel.host, np.flip(kernel.host, k).conj()) for k in flips)
            self.self_adjoint &= boundary != "reflect" or not np.imag(kernel.host).any()
        if boundary != "periodic" or len(axes) < len(shape):
            self.signature = signature_of(boundary, axes)

    def applied(self, x: Array, adjoint: bool) -> Array:
        if isinstance(x, arrays.Deferred):
            return self._by_shifts(x, adjoint)
        return self._on_slabs(x, adjoint) if isinstance(x, Piece) else self._on_grid(x, adjoint)

    def _by_shifts(self, x: Array, adjoint: bool) -> Array:
        if self.costly or (adjoint and self.boundary == "reflect"):
            raise arrays.NotTraceableError("a convolution that is not a short sum of shifts")
        terms = []
        for weight, offsets in self._kernel.taps:
            moved = x
            for axis in np.flatnonzero(offsets).tolist():
                moved = shifted(moved, axis, -offsets[axis] if adjoint else offsets[axis], self.boundary)
            terms.append((weight.conjugate() if adjoint else weight, moved))
        return arrays.combine(terms)

    def _on_grid(self, x: Array, adjoint: bool, halo: Halo | None = None) -> Array:
        x = self._kernel.inside(x, True) if adjoint else x
        for axis in self.axes:
            if halo is not None and axis == halo.axis:
                x = (halo.folded if adjoint else halo.extended)(np.asarray(x))
            else:
                x = (folded if adjoint else extended)(x, axis, *self._kernel.reach[axis], self.boundary)
        return x if adjoint else self._kernel.inside(x, False)

    def _on_slabs(self, x: Piece, adjoint: bool) -> Piece:
        x, halo = x.in_slabs(0), None
        if not x.values.size:
            return x.holding(x.values.astype(arrays.dtype_like(x.dtype, self.is_complex or arrays.is_complex(x))))
        if (slabs := x.split.slabs(self.shape)) and (axis := slabs[0]) in self.axes:
            beyond = partial(sources, length=self.shape[axis], extension=self.boundary)
            halo = Halo(x.communicator, *slabs, *self._kernel.reach[axis], beyond)
        return x.holding(np.asarray(self._on_grid(x.values, adjoint, halo)))

    def shrunk(self, shrink: Callable[[Shape], Shape]) -> LinearMap | None:
        return of_atom(type(self)(self.kernel, shrink(self.shape), self.boundary, self.axes)) if self.concrete else None

    def matrix(self) -> sp.csr_array | None:
        size = math.prod(self.shape)
        # On several axes the factors of KᴴK fill in, so a matrix pays only while it is much smaller.
        limit = MOST_SPARSE_ENTRIES // (1 if len(self.axes) == 1 else 10)
        if not self.concrete or size * np.count_nonzero(self.kernel.host) > limit:
            return None
        parts = []
        for weight, offsets in self._kernel.taps:
            lines = (sources(np.arange(n) + k, n, self.boundary) for n, k in zip(self.shape, offsets, strict=True))
            read = np.stack(np.meshgrid(*lines, indexing="ij")).reshape(len(self.shape), size)
            rows = np.flatnonzero((read >= 0).all(axis=0))
            parts.append((np.full(rows.size, weight), rows, np.ravel_multi_index(tuple(read[:, rows]), self.shape)))
        entries, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return sp.csr_array((entries, (rows, columns)), shape=(size, size))

    def _largest_sums(self) -> tuple[float, float]:
        """Bounds on the sums of |K| over a row and over a column. Only a reflection makes the second larger."""
        magnitudes = np.abs(self.kernel.host).astype(float)
        total = float(magnitudes.sum())
        if self.boundary != "reflect" or self.self_adjoint:
            return total, total
        corner = tuple(min(n, 2 * taps) for n, taps in zip(self.shape, self._kernel.shape, strict=True))
        spread = Filter(Data(magnitudes, "the kernel"), corner, "reflect", self.axes).backward(np.ones(corner))
        return total, float(np.max(np.asarray(spread))) * (1 + 1e-12)

    def absolute_sums(self) -> tuple[Array, Array] | None:
        if not self.concrete:
            return None
        is_small = math.prod(self.shape) <= LARGEST_SPARSE_GRID
        return (super().absolute_sums() if is_small else None) or uniform_sums(*self._largest_sums())

    def norm_ceiling(self) -> float | None:
        if self.boundary == "zero":  # a part of a periodic convolution on a larger grid
            return self._kernel.peak(
                tuple(n + taps - 1 for n, taps in zip(self.shape, self._kernel.shape, strict=True))
            )
        if self.self_adjoint:  # a periodic convolution of the mirrored array
            return self._kernel.peak(tuple(2 * n for n in self.shape))
        return math.sqrt(math.prod(self._largest_sums()))


class Circulant(Filter):
    """The periodic case, which the FFT diagonalises as it is."""

    def _on_grid(self, x: Array, adjoint: bool, halo: Halo | None = None) -> Array:
        return self._kernel.circular(x, adjoint) if halo is None else super()._on_grid(x, adjoint, halo)

    def exact_norm(self) -> float:
        return self._kernel.peak(self.shape)

    def norm_ceiling(self) -> float:
        return self.exact_norm()


class Convolution(LinearMap):
    """Convolution of arrays of `shape`, as `scipy.ndimage.convolve` does it.

    Args:
        kernel: The weights, with one axis for each of `axes`. It may be larger than the array.
        shape: The shape of the arrays.
        boundary: `"periodic"`, `"zero"` or `"reflect"`, which are SciPy's `"wrap"`, `"constant"` and `"reflect"`.
        axes: The axes to convolve; by default, all. As in SciPy, the kernel's axes are in the array's order.
    """

    def __init__(
        self, kernel: ArrayLike, shape: ShapeLike, boundary: Boundary = "periodic", axes: Axes | None = None
    ) -> None:
        if not isinstance(boundary, str) or boundary not in get_args(Boundary):
            raise InputError(f'boundary must be "periodic", "zero" or "reflect", not {shown(boundary)}')
        data, grid = Data(kernel, "the kernel", weak=True), as_shape(shape)
        if isinstance(data.array, arrays.Distributed):
            raise InputError("a kernel cannot be distributed; give every rank the whole of it, as a NumPy array")
        if 0 in (data.shape or ()):
            raise ShapeError(f"the kernel is empty: its shape is {data.shape}")
        chosen = tuple(sorted(checked_axes(axes, grid)))
        if not chosen or len(data.shape or ()) != len(chosen):
            raise ShapeError(
                f"a kernel of shape {data.shape or ()} cannot convolve {len(chosen)} axes of arrays of shape {grid}; "
                "it needs one axis for each, and axes= names the ones to convolve"
            )
        leaf = (Circulant if boundary == "periodic" else Filter)(data, grid, boundary, chosen)
        super().__init__(of_atom(leaf).terms, grid, grid)
