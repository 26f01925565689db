"""NumPy's operations on axes, applied to the output of a map."""

from __future__ import annotations

from collections.abc import Sequence
from functools import singledispatch
from types import EllipsisType
from typing import Literal, Self, SupportsIndex, TypeAlias, TypeVar

from ..core.shapes import ShapeLike
from ..spaces.virtual import ArrayLike

Axes: TypeAlias = int | Sequence[int]
_AxisIndex: TypeAlias = SupportsIndex | slice | EllipsisType | ArrayLike | None
Index: TypeAlias = _AxisIndex | tuple[_AxisIndex, ...]
Operation: TypeAlias = Literal["index", "reshape", "moveaxis", "sum", "broadcast_to"]

MapT = TypeVar("MapT", bound="Rearrangeable")


class Rearrangeable:
    """The methods by which a `LinearMap` indexes, reshapes and sums its output.

    Where NumPy would give a single number, the output has shape (1,).
    """

    __iter__ = None  # indexing would otherwise make a map pass for a list of its rows

    def __getitem__(self, index: Index) -> Self:
        """x ↦ (Ax)[index], for any index that NumPy takes."""
        return rearranged(self, "index", index)

    def reshape(self, shape: ShapeLike, *more: SupportsIndex) -> Self:
        """x ↦ (Ax).reshape(shape). One length may be −1."""
        return rearranged(self, "reshape", shape, *more)

    def moveaxis(self, source: Axes, destination: Axes) -> Self:
        """x ↦ numpy.moveaxis(Ax, source, destination)."""
        return rearranged(self, "moveaxis", source, destination)

    def sum(self, axis: Axes | None = None, *, keepdims: bool = False) -> Self:
        """x ↦ (Ax).sum(axis)."""
        return rearranged(self, "sum", axis, keepdims)

    def broadcast_to(self, shape: ShapeLike) -> Self:
        """x ↦ numpy.broadcast_to(Ax, shape)."""
        return rearranged(self, "broadcast_to", shape)


@singledispatch
def rearranged(map_: MapT, operation: Operation, *arguments: Index | ShapeLike) -> MapT:
    """The map followed by one of NumPy's operations. A seam: see `maps/rearrangements.py`."""
    raise NotImplementedError
