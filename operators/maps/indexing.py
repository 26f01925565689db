"""Taking entries out of an array, by slices or by lists of positions."""

from __future__ import annotations

import math
import numbers
import zlib
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core.errors import InputError, ShapeError
from ..core.shapes import Shape
from ..linear.atom import Atom
from ..linear.rearranging import Index
from ..spaces import arrays, foreign
from ..spaces.arrays import Array
from .axes import resized, span
from .builtin import Fusable, signature_of
from .padding import added_at, taken


def selection_matrix(positions: np.ndarray, size: int) -> sp.csr_array:
    """The matrix whose row i picks entry `positions[i]`."""
    count = positions.size
    return sp.csr_array((np.ones(count), positions.ravel(), np.arange(count + 1)), shape=(count, size))


def _as_slice(kept: range) -> slice:
    return slice(kept[0], kept[-1] + 1, kept.step)


class Slice(Fusable):
    """A range of each axis. Its adjoint puts the entries back among zeros."""

    explicit = True

    def __init__(self, ishape: Shape, ranges: tuple[range, ...], oshape: Shape, label: str) -> None:
        super().__init__(("slice", ishape, ranges, oshape))
        self.ishape, self.oshape = ishape, oshape
        # PyTorch has no negative steps, so each range rises, and is flipped afterwards if it fell.
        self._ranges = tuple(kept[::-1] if kept.step < 0 else kept for kept in ranges)
        self._flipped = tuple(axis for axis, kept in enumerate(ranges) if kept.step < 0)
        self._cut = [axis for axis, kept in enumerate(ranges) if len(kept) < ishape[axis]]
        self.default_name, self.signature = f"take[{label}]", signature_of(ranges)
        self.has_null_space = bool(self._cut)
        self.distributes = not self._flipped and self._cut in ([], [0]) and ranges[0].step == 1

    def applied(self, x: Array, adjoint: bool) -> Array:
        xp, index = arrays.namespace(x), tuple(map(_as_slice, self._ranges))
        if not adjoint:
            x = x[(*index[: max(self._cut, default=0) + 1], ...)]
            return xp.reshape(xp.flip(x, axis=self._flipped) if self._flipped else x, self.oshape)
        x = xp.reshape(x, tuple(map(len, self._ranges)))
        x = xp.flip(x, axis=self._flipped) if self._flipped else x
        if isinstance(x, np.ndarray):
            whole = np.zeros(self.ishape, x.dtype)
            whole[index] = x
            return whole
        for axis in self._cut:
            x = _among_zeros(x, axis, self._ranges[axis], self.ishape[axis])
        return x

    def matrix(self) -> sp.csr_array:
        positions = np.flip(np.ravel_multi_index(np.ix_(*self._ranges), self.ishape), self._flipped)
        return selection_matrix(positions, math.prod(self.ishape))

    def exact_norm(self) -> float:
        return 1.0

    def absolute_sums(self) -> tuple[Array, Array]:
        return np.ones(self.oshape), self.backward(np.ones(self.oshape))


def _among_zeros(x: Array, axis: int, kept: range, length: int) -> Array:
    xp, shape = arrays.namespace(x), tuple(x.shape)
    if kept.step > 1:
        spaced = xp.stack([x, *[xp.zeros_like(x)] * (kept.step - 1)], axis=axis + 1)
        x = xp.reshape(spaced, resized(shape, axis, len(kept) * kept.step))[span(axis, 0, kept[-1] - kept[0] + 1)]
    before, after = ([arrays.zeros(resized(shape, axis, n), x)] if n else [] for n in (kept[0], length - kept[-1] - 1))
    return xp.concat([*before, x, *after], axis=axis)


class Gather(Atom):
    """The entries at given positions of the flattened array. Its adjoint adds up those that are repeated."""

    default_name = "take"
    explicit = True
    ishape: Shape
    oshape: Shape

    def __init__(self, ishape: Shape, positions: np.ndarray) -> None:
        super().__init__(("gather", ishape, positions.shape, positions.tobytes()))
        self.ishape, self.oshape, self._positions = ishape, positions.shape, positions.ravel()
        self._counts = np.bincount(self._positions, minlength=math.prod(ishape))
        self.signature = signature_of(zlib.crc32(positions.tobytes()))
        self.has_null_space = not self._counts.all()

    def forward(self, x: Array) -> Array:
        xp = arrays.namespace(x)
        return xp.reshape(taken(xp.reshape(x, (-1,)), self._positions, 0), self.oshape)

    def backward(self, y: Array) -> Array:
        xp, zeros = arrays.namespace(y), arrays.zeros(self._counts.shape, y)
        return xp.reshape(added_at(zeros, xp.reshape(y, (-1,)), self._positions, 0), self.ishape)

    def matrix(self) -> sp.csr_array:
        return selection_matrix(self._positions, self._counts.size)

    def exact_norm(self) -> float:
        return math.sqrt(self._counts.max())


def indexer(shape: Shape, index: Index) -> Slice | Gather:
    """The map x ↦ x[index] on arrays of `shape`."""
    items = tuple(_on_host(item) for item in (index if isinstance(index, tuple) else (index,)))
    try:
        oshape = np.broadcast_to(False, shape)[items].shape or (1,)
    except (IndexError, TypeError, ValueError) as error:
        raise InputError(f"cannot index an output of shape {shape}: {error}") from None
    if 0 in oshape:
        raise ShapeError(f"the index selects nothing from an output of shape {shape}")
    if not all(item is None or item is ... or isinstance(item, slice) or _is_integer(item) for item in items):
        return Gather(shape, np.arange(math.prod(shape)).reshape(shape)[items].reshape(oshape))
    named = [item for item in items if item is not None]
    gap = next((k for k, item in enumerate(named) if item is ...), len(named))
    named[gap : gap + 1] = [slice(None)] * (len(shape) - sum(item is not ... for item in named))
    ranges = tuple(_as_range(range(n)[item]) for n, item in zip(shape, named, strict=True))
    return Slice(shape, ranges, oshape, ",".join(map(_label, items)))


def _on_host(item: Any) -> Any:
    """One item of a user's index, for NumPy to judge."""
    is_foreign = not isinstance(item, np.ndarray) and foreign.is_array(item)
    return foreign.to_host(item) if is_foreign else item


def _is_integer(item: Index) -> bool:
    return isinstance(item, numbers.Integral) and not isinstance(item, bool)


def _as_range(kept: int | range) -> range:
    first = kept if isinstance(kept, int) else kept[0]
    return kept if isinstance(kept, range) and len(kept) > 1 else range(first, first + 1)


def _label(item: Index) -> str:
    if isinstance(item, slice):
        ends = ("" if end is None else str(end) for end in (item.start, item.stop, item.step))
        return ":".join(ends).removesuffix(":")
    return "..." if item is ... else str(item)
