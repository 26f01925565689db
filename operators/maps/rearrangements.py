"""The maps behind `A[index]`, `A.reshape`, `A.moveaxis`, `A.sum` and `A.broadcast_to`."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..core.arguments import flag, shown
from ..core.errors import InputError, ShapeError, UnboundError
from ..core.shapes import Shape, ShapeLike, as_shape
from ..linear.atom import Atom
from ..linear.expression import LinearMap, of_atom
from ..linear.rearranging import Axes, Index, Operation, rearranged
from ..spaces import arrays
from ..spaces.arrays import Array
from .axes import checked_axes
from .builtin import Fusable, signature_of, uniform_sums
from .indexing import indexer, selection_matrix


class Reshape(Fusable):
    default_name = "reshape"
    explicit = distributes = True

    def __init__(self, ishape: Shape, oshape: Shape) -> None:
        super().__init__(("reshape", ishape, oshape))
        self.ishape, self.oshape = ishape, oshape

    def applied(self, x: Array, adjoint: bool) -> Array:
        return arrays.namespace(x).reshape(x, self.ishape if adjoint else self.oshape)

    def matrix(self) -> sp.csr_array:
        return sp.eye_array(math.prod(self.ishape), format="csr")

    def exact_norm(self) -> float:
        return 1.0

    def absolute_sums(self) -> tuple[Array, Array]:
        return uniform_sums(1, 1)


class MoveAxis(Fusable):
    default_name = "moveaxis"
    explicit = True

    def __init__(self, ishape: Shape, source: tuple[int, ...], destination: tuple[int, ...]) -> None:
        super().__init__(("moveaxis", ishape, source, destination))
        self.ishape, self.oshape = ishape, np.moveaxis(np.broadcast_to(False, ishape), source, destination).shape
        self.ends, self.signature = (source, destination), signature_of(source, destination)

    def applied(self, x: Array, adjoint: bool) -> Array:
        return arrays.namespace(x).moveaxis(x, *(self.ends[::-1] if adjoint else self.ends))

    def matrix(self) -> sp.csr_array:
        size = math.prod(self.ishape)
        return selection_matrix(np.moveaxis(np.arange(size).reshape(self.ishape), *self.ends), size)

    def exact_norm(self) -> float:
        return 1.0

    def absolute_sums(self) -> tuple[Array, Array]:
        return uniform_sums(1, 1)


class Broadcast(Fusable):
    """Copies of an array along the `axes` of a larger one. Its adjoint adds them up."""

    default_name = "broadcast"
    explicit = distributes = True

    def __init__(self, small: Shape, large: Shape, axes: tuple[int, ...]) -> None:
        super().__init__((self.default_name, small, large, axes))
        self.ishape, self.oshape = self._small, self._large = small, large
        self._axes, self._copies = axes, math.prod(large[axis] for axis in axes)
        self._aligned = tuple(1 if axis in axes else n for axis, n in enumerate(large))
        self.signature = signature_of(large, axes)

    def applied(self, x: Array, adjoint: bool) -> Array:
        xp = arrays.namespace(x)
        if adjoint:
            return xp.reshape(xp.sum(x, axis=self._axes, keepdims=True), self._small)
        copies = xp.broadcast_to(xp.reshape(x, self._aligned), self._large)
        return copies if isinstance(x, arrays.Virtual) else arrays.duplicate(copies)  # a view could not be written to

    def matrix(self) -> sp.csr_array:
        size = math.prod(self._small)
        return selection_matrix(np.broadcast_to(np.arange(size).reshape(self._aligned), self._large), size)

    def exact_norm(self) -> float:
        return math.sqrt(self._copies)

    def absolute_sums(self) -> tuple[Array, Array]:
        return uniform_sums(1, self._copies)


class Summation(Broadcast):
    """The adjoint of a broadcast, under a name of its own."""

    default_name = "sum"
    has_null_space = True

    def __init__(self, small: Shape, large: Shape, axes: tuple[int, ...]) -> None:
        super().__init__(small, large, axes)
        self.ishape, self.oshape = large, small
        self.default_name = f"sum[axis={','.join(map(str, axes))}]"

    def applied(self, x: Array, adjoint: bool) -> Array:
        return super().applied(x, not adjoint)

    def matrix(self) -> sp.csr_array:
        return sp.csr_array(super().matrix().T)

    def absolute_sums(self) -> tuple[Array, Array]:
        return uniform_sums(self._copies, 1)


def _reshape(shape: Shape, *lengths: int) -> Atom:
    """As in NumPy, `lengths` may also be one tuple."""
    try:
        return Reshape(shape, np.broadcast_to(False, shape).reshape(*lengths).shape or (1,))
    except (TypeError, ValueError):
        wanted = lengths[0] if len(lengths) == 1 else lengths
        raise ShapeError(f"cannot reshape an output of shape {shape} to {shown(wanted)}") from None


def _moveaxis(shape: Shape, source: Axes, destination: Axes) -> Atom:
    ends = checked_axes(source, shape, "source"), checked_axes(destination, shape, "destination")
    if source is None or destination is None or len(ends[0]) != len(ends[1]):
        raise InputError(f"moveaxis needs one destination for each source, not {source!r} and {destination!r}")
    return Reshape(shape, shape) if ends[0] == ends[1] else MoveAxis(shape, *ends)


def _sum(shape: Shape, axis: Axes | None, keepdims: bool) -> Atom:
    axes, keepdims = tuple(sorted(checked_axes(axis, shape, "axis"))), flag(keepdims, "keepdims")
    small = tuple(1 if k in axes else n for k, n in enumerate(shape) if keepdims or k not in axes) or (1,)
    return Reshape(shape, small) if math.prod(small) == math.prod(shape) else Summation(small, shape, axes)


def _broadcast_to(shape: Shape, wanted: ShapeLike) -> Atom:
    large = as_shape(wanted) or (1,)
    aligned = (1,) * (len(large) - len(shape)) + shape
    if len(aligned) > len(large) or any(n not in (1, full) for n, full in zip(aligned, large, strict=True)):
        raise ShapeError(
            f"cannot broadcast an output of shape {shape} to {large}: the last axes are matched first; "
            "to match another, add an axis, as in A[:, None]"
        )
    axes = tuple(k for k, n in enumerate(aligned) if n != large[k])
    return Broadcast(shape, large, axes) if axes else Reshape(shape, large)


_OPERATIONS: dict[Operation, Callable[..., Atom]] = {
    "index": indexer,
    "reshape": _reshape,
    "moveaxis": _moveaxis,
    "sum": _sum,
    "broadcast_to": _broadcast_to,
}


def _rearranged(map_: LinearMap, operation: Operation, *arguments: Index | ShapeLike) -> LinearMap:
    if map_.oshape is None and map_.symbolic:
        raise UnboundError(f"{operation} needs the shape of the output of {map_}; give it data first, with .bind")
    if map_.oshape is None:
        raise ShapeError(f"{map_} has no shape yet; write a number as a multiple of Identity(shape)")
    atom = _OPERATIONS[operation](map_.oshape or (1,), *arguments)
    if isinstance(atom, Reshape) and atom.oshape == map_.oshape:
        return map_
    return LinearMap((of_atom(atom) @ map_).terms, map_.ishape, atom.oshape)


rearranged.register(LinearMap, _rearranged)
