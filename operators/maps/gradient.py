"""Finite differences: the gradient, the symmetric gradient, the Hessian and the Laplacian.

The grid is staggered. A difference ∂ᵢu lives half a cell further along axis i than u does, so a second
difference along the same axis is taken backward, and one along another axis forward. Then ℰ∇ is the
Hessian, its trace is Δ = −∇ᴴ∇, and the Hessian's Gram matrix is Δ², which one transform diagonalises.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Sequence
from typing import ClassVar, Literal, TypeAlias, get_args

import numpy as np
import scipy.sparse as sp

from ..core.arguments import real_number, shown
from ..core.errors import InputError
from ..core.shapes import Shape, ShapeLike, as_shape
from ..distributed.pieces import Piece
from ..linear.expression import LinearMap, of_atom
from ..linear.rearranging import Axes
from ..linear.small_grid import Stencil
from ..spaces import arrays
from ..spaces.arrays import Array
from . import stencils
from .axes import checked_axes
from .builtin import LARGEST_SPARSE_GRID, Fusable, signature_of, uniform_sums
from .stencils import Boundary, Rows, StencilTerm

Symbol: TypeAlias = Literal["∇", "ℰ", "Hess", "Δ"]
# How many axes of directions come first in the input, and in the output.
_DIRECTIONS: dict[Symbol, tuple[int, int]] = {"∇": (0, 1), "ℰ": (1, 2), "Hess": (0, 2), "Δ": (0, 0)}


def _rows(symbol: Symbol, axes: tuple[int, ...], spacing: tuple[float, ...]) -> Rows:
    directions = range(len(axes))

    def second(i: int, j: int) -> list[StencilTerm]:
        weight = 1 / (spacing[i] * spacing[j])
        if i == j:
            return [StencilTerm(-weight, 0, (("DᴴD", axes[i]),))]
        return [StencilTerm(weight, 0, (("D", axes[min(i, j)]), ("D", axes[max(i, j)])))]

    def strain(i: int, j: int) -> list[StencilTerm]:
        if i == j:
            return [StencilTerm(-1 / spacing[i], i, (("Dᴴ", axes[i]),))]
        return [StencilTerm(0.5 / spacing[k], other, (("D", axes[k]),)) for k, other in sorted([(i, j), (j, i)])]

    if symbol == "∇":
        return [[StencilTerm(1 / spacing[i], 0, (("D", axes[i]),))] for i in directions]
    if symbol == "Δ":
        return [[term for i in directions for term in second(i, i)]]
    return [(strain if symbol == "ℰ" else second)(i, j) for i in directions for j in directions]


class Differences(Fusable, Stencil):
    """One of the four maps, on a grid of `shape`."""

    distributes = True

    def __init__(
        self, symbol: Symbol, shape: Shape, boundary: Boundary, axes: tuple[int, ...], spacing: tuple[float, ...]
    ) -> None:
        super().__init__(("differences", symbol, shape, boundary, axes, spacing))
        self.default_name = self.symbol = symbol
        self.shape, self.boundary, self.axes, self.spacing = shape, boundary, axes, spacing
        inputs, outputs = _DIRECTIONS[symbol]
        self.ishape, self.oshape = (len(axes),) * inputs + shape, (len(axes),) * outputs + shape
        self._forward = _rows(symbol, axes, spacing)
        self._backward = stencils.transposed(self._forward, len(axes) ** inputs)
        self.self_adjoint, self.margin = symbol == "Δ", 1 if outputs - inputs == 1 else 2
        self.has_null_space = boundary == "periodic" or (boundary == "neumann" and symbol != "ℰ")
        # Saved states know a plain gradient by `periodic` alone.
        self.periodic = boundary == "periodic"
        if (symbol, axes, set(spacing)) != ("∇", tuple(range(len(shape))), {1}) or boundary == "dirichlet":
            self.signature = signature_of(self.key)

    def applied(self, x: Array, adjoint: bool) -> Array:
        rows, columns = (self._backward, self._forward) if adjoint else (self._forward, self._backward)
        oshape, xp = self.ishape if adjoint else self.oshape, arrays.namespace(x)
        if isinstance(x, Piece):
            return stencils.on_slabs(rows, x, self.shape, self.boundary).reshape(oshape)
        if isinstance(x, np.ndarray):
            return stencils.in_place(rows, x.reshape(-1, *self.shape), self.boundary).reshape(oshape)
        stacked = xp.reshape(x, (len(columns), *self.shape) if len(columns) > 1 else self.shape)
        components = [stacked[k, ...] for k in range(len(columns))] if len(columns) > 1 else [stacked]
        images = stencils.by_shifts(rows, components, self.boundary)
        return xp.reshape(xp.stack(images) if len(images) > 1 else images[0], oshape)

    def exact_norm(self) -> float:
        def top_frequency(n: int) -> float:
            if self.periodic:
                return (n // 2) / n
            return (n - 1) / (2 * n) if self.boundary == "neumann" else (2 * n - 1) / (4 * n + 2)

        peaks = (2 * math.sin(math.pi * top_frequency(self.shape[axis])) for axis in self.axes)
        square = sum((peak / h) ** 2 for peak, h in zip(peaks, self.spacing, strict=True))
        return math.sqrt(square) if self.symbol in ("∇", "ℰ") else square

    def absolute_sums(self) -> tuple[Array, Array] | None:
        if math.prod(self.shape) <= LARGEST_SPARSE_GRID:
            return super().absolute_sums()

        # Bounds, which need no array of the size of the grid.
        def largest(rows: Rows) -> float:
            growth = 2 if self.symbol in ("∇", "ℰ") else 4
            return growth * max(sum(abs(term.coefficient) for term in row) for row in rows)

        return uniform_sums(largest(self._forward), largest(self._backward))

    def shrunk(self, shrink: Callable[[Shape], Shape]) -> LinearMap:
        return of_atom(Differences(self.symbol, shrink(self.shape), self.boundary, self.axes, self.spacing))

    def matrix(self) -> sp.csr_array | None:
        if math.prod(self.shape) > LARGEST_SPARSE_GRID and len(self.shape) > 1:
            return None
        return stencils.as_matrix(self._forward, len(self._backward), self.shape, self.boundary)


class _DifferenceMap(LinearMap):
    _symbol: ClassVar[Symbol]

    def __init__(
        self,
        shape: ShapeLike,
        boundary: Boundary = "neumann",
        axes: Axes | None = None,
        spacing: float | Sequence[float] = 1,
    ) -> None:
        if not isinstance(boundary, str) or boundary not in get_args(Boundary):
            raise InputError(f'boundary must be "neumann", "periodic" or "dirichlet", not {shown(boundary)}')
        grid = as_shape(shape)
        if not (chosen := checked_axes(axes, grid)):
            raise InputError(f"{type(self).__name__} needs at least one axis")
        leaf = of_atom(Differences(self._symbol, grid, boundary, chosen, _checked_spacing(spacing, len(chosen))))
        super().__init__(leaf.terms, leaf.ishape, leaf.oshape)


def _checked_spacing(spacing: float | Sequence[float], count: int) -> tuple[float, ...]:
    try:
        values = np.atleast_1d(np.asarray(spacing, object)).tolist()
    except (TypeError, ValueError, RuntimeError):
        values = [None]
    # Outside this range the square of a second difference leaves that of floating point.
    if not all(isinstance(h, numbers.Real) and 1e-70 < real_number(h, "spacing") < 1e70 for h in values):
        raise InputError(f"spacing must be a positive number, or one for each axis, not {shown(spacing)}")
    if np.ndim(spacing) and len(values) != count:
        raise InputError(
            f"spacing has {len(values)} entries, but there are differences along {count} axes; "
            "give one number, or one for each entry of axes"
        )
    return tuple(map(float, values if np.ndim(spacing) else values * count))


class Gradient(_DifferenceMap):
    """Forward differences, with the direction on a new first axis.

    Args:
        shape: The shape of the arrays.
        boundary: What follows the last entry of an axis. With `"neumann"` it is repeated, so that the last
            difference is zero; with `"periodic"` the first entry follows; with `"dirichlet"` a zero does.
        axes: The axes to difference, in the order of the directions. By default, all.
        spacing: The distance between entries, by which differences are divided: a number, or one for each of `axes`.
    """

    _symbol = "∇"


class SymmetricGradient(_DifferenceMap):
    """w ↦ ½(∂ᵢwⱼ + ∂ⱼwᵢ), for `w` shaped as the output of `Gradient`, with i and j on two first axes.

    The arguments are those of `Gradient`. ∂ᵢwᵢ is a backward difference, and the others are forward.
    """

    _symbol = "ℰ"


class Hessian(_DifferenceMap):
    """Second differences ∂ᵢ∂ⱼ, with i and j on two new first axes.

    The arguments are those of `Gradient`. It acts as `SymmetricGradient(...) @ Gradient(...)`.
    """

    _symbol = "Hess"


class Laplacian(_DifferenceMap):
    """The sum of the second differences along the axes.

    The arguments are those of `Gradient`. It acts as `-D.H @ D` for `D = Gradient(...)`.
    """

    _symbol = "Δ"
