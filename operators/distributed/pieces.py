"""One rank's piece of a distributed array, which NumPy's functions treat as the whole array."""

from __future__ import annotations

import math
import traceback
import zlib
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from types import EllipsisType
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..core.errors import InputError, ShapeError, UnsupportedError
from ..core.node import Node
from ..core.shapes import Shape
from ..spaces import arrays
from ..spaces.arrays import Array
from .ranks import Communicator
from .splits import Firmness, Split

_MIXED_COMMUNICATORS = "the problem mixes distributed arrays of different communicators"

# What may take part in an entrywise operation.
Operand: TypeAlias = "Piece | Array | complex | Sequence[complex]"

# What each NumPy function does on pieces. `piece_functions` fills it.
NUMPY_FUNCTIONS: dict[Callable[..., object], Callable[..., object]] = {}


class Piece(NDArrayOperatorsMixin, arrays.Distributed):
    """`shape` is that of the whole. Entrywise operations are local, and reductions run over all ranks.

    Whatever would need the whole array on one rank is refused. A NumPy array of the whole shape may
    take part in an operation: each rank reads its own part of it.
    """

    library = "pylops_mpi"
    namespace = np

    def __init__(self, values: np.ndarray, shape: Shape, split: Split, communicator: Communicator) -> None:
        self.values = values.reshape(split.local_shape(shape, communicator.rank))
        self.shape, self.split, self.communicator = shape, split, communicator
        self.dtype, self.ndim, self.size = values.dtype, len(shape), math.prod(shape)

    def __repr__(self) -> str:
        return f"<rank {self.communicator.rank}'s piece of a {self.dtype} array of shape {self.shape}>"

    def holding(self, values: np.ndarray) -> Piece:
        """An array of the same shape and split, with other local values."""
        return Piece(values, self.shape, self.split, self.communicator)

    def moved(self, split: Split) -> Piece:
        """The same array under another split. Every rank must ask."""
        values = self.values if split == self.split else self.communicator.moved(self.values, self.split, split)
        return Piece(values, self.shape, split, self.communicator)

    def in_slabs(self, axis: int | None = None) -> Piece:
        """The array, split into whole planes along one axis. If it has to move for that, the axis is `axis`."""
        if self.split.is_replicated or self.split.slabs(self.shape):
            return self
        return self.moved(Split.even(self.shape, self.communicator.size, self.split.firmness, axis))

    def flat_range(self, start: int, stop: int) -> Piece:
        """Entries `start:stop` of the flattened array. Each stays on its rank."""
        split, offset = self.split.sliced(start, stop), self.split.sliced(0, start).count(self.communicator.rank)
        values = self.values.reshape(-1)[offset : offset + split.count(self.communicator.rank)]
        return Piece(values, (stop - start,), split, self.communicator)

    def counted_once(self) -> np.ndarray:
        """The values that this rank adds to a reduction. Only rank 0 adds those of which every rank has a copy."""
        if self.communicator.rank == 0 or all(run.counts for run in self.split.runs):
            return self.values
        flat, segments = self.values.reshape(-1), self.split.segments(self.communicator.rank)
        return np.concatenate([flat[:0], *(flat[s.offset : s.offset + s.length] for s in segments if not s.replicated)])

    # What `arrays` asks of a distributed array.

    def adopt(self, constant: Array) -> Array:
        return constant

    def filled(self, shape: Shape, entries: Callable[[int, int], np.ndarray]) -> Piece:
        split = self.split.guess(shape, self.communicator.size)
        parts = [entries(s.start, s.start + s.length) for s in split.segments(self.communicator.rank)]
        return Piece(np.concatenate([entries(0, 0), *parts]), shape, split, self.communicator)

    def zeros(self, shape: Shape) -> Piece:
        split = self.split.guess(shape, self.communicator.size)
        return Piece(np.zeros(split.count(self.communicator.rank), self.dtype), shape, split, self.communicator)

    def lines_up_with(self, other: arrays.Distributed) -> bool:
        return isinstance(other, Piece) and (other.shape, other.split) == (self.shape, self.split)

    def dot(self, other: Array) -> np.floating:
        model = _deciding_operand([self, other])
        first, second = (model.holding(np.asarray(_aligned_values(x, model))).counted_once() for x in (self, other))
        return self.communicator.gathered(np.float64(arrays.dot(first, second))).sum()

    def squared_lengths(self, axis: int) -> Array:
        axis, slabs = axis % self.ndim, self.split.slabs(self.shape)
        if slabs is None or slabs[0] == axis:
            return arrays.namespace(self).sum(arrays.squared(self), axis=axis, keepdims=True)
        shape = (*self.shape[:axis], 1, *self.shape[axis + 1 :])
        split = Split.along(shape, *slabs, self.split.firmness)
        return Piece(np.asarray(arrays.squared_lengths(self.values, axis)), shape, split, self.communicator)

    def on_whole(self, call: Callable[[np.ndarray], Array], what: str) -> Piece:
        if not self.split.is_replicated and self.split.firmness > Firmness.GUESSED:
            within = _running_node_name(functions_only=True)
            raise UnsupportedError(
                f"{what}{f', in {within},' if within and within not in what else ''} cannot be distributed: it needs "
                "the whole array on one rank; use entrywise or group-wise functions, differences, Convolution, "
                "Diagonal and the operators of pylops-mpi"
            )
        image = np.asarray(call(self.moved(Split.replicated(self.size, Firmness.DERIVED)).values))
        return Piece(image, image.shape, Split.replicated(image.size, Firmness.DERIVED), self.communicator)

    def _even_split(self) -> Split:
        return Split.even((self.size,), self.communicator.size, Firmness.GUESSED)

    def share(self) -> np.ndarray:
        return self.moved(self._even_split()).values.reshape(-1)

    def from_share(self, values: np.ndarray) -> Piece:
        even = self._even_split()
        if self.communicator.gathered(values.size != even.count(self.communicator.rank)).any():
            raise ShapeError(f"the ranks' values are not the shares of an array of shape {self.shape}")
        return Piece(values, self.shape, even, self.communicator).moved(self.split)

    def checksum(self) -> int:
        own = zlib.crc32(np.ascontiguousarray(self.share()).view(np.uint8).data)
        return zlib.crc32(self.communicator.gathered(np.int64(own)).tobytes())

    def guarded(self) -> AbstractContextManager[None]:
        return self.communicator.guarded()

    # What NumPy asks of an array.

    def __array__(self, *_: object, **__: object) -> NoReturn:
        refuse("a conversion to one NumPy array")

    def __bool__(self) -> bool:
        raise ValueError("the truth value of a distributed array is ambiguous; use any() or all()")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Operand, **options: Any) -> Piece:  # type: ignore[override]
        (out,) = options.pop("out", (None,))
        if method != "__call__" or ufunc.signature or ufunc.nout != 1 or not isinstance(out, Piece | None):
            refuse(ufunc.__name__)
        result = entrywise(ufunc, *operands, **options)
        if out is None:
            return result
        vars(out).update(vars(result))
        return out

    def __array_function__(
        self, function: Callable[..., object], _: object, args: Sequence[object], options: dict[str, object]
    ) -> object:
        if function not in NUMPY_FUNCTIONS:
            refuse(function.__name__)
        return NUMPY_FUNCTIONS[function](*args, **options)

    def __getattr__(self, name: str) -> Any:
        """Each method of a NumPy array is the NumPy function of that name."""
        if name.startswith("_") or name in ("base", "device") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        if name in ("real", "imag"):
            return getattr(np, name)(self)
        function = getattr(np, "ravel" if name == "flatten" else name, None)
        if not callable(function):
            refuse(name)
        return lambda *args, **options: function(self, *args, **options)

    def reshape(self, shape: int | Shape, *more: int) -> Piece:
        whole = np.broadcast_to(False, (self.size,)).reshape(np.r_[shape, more].astype(int)).shape
        return Piece(self.values, whole, self.split, self.communicator)

    def __getitem__(self, index: int | slice | tuple[int | slice | EllipsisType, ...]) -> Piece:
        """A range or an index of the first axis."""
        first, *rest = index if isinstance(index, tuple) else (index,)
        if not isinstance(first, int | slice) or any(item is not ... for item in rest):
            refuse("indexing")
        rows, plane = range(self.shape[0])[first], math.prod(self.shape[1:])
        if isinstance(rows, int):
            return self.flat_range(rows * plane, (rows + 1) * plane).reshape(self.shape[1:])
        if rows.step != 1:
            refuse("indexing")
        return self.flat_range(rows.start * plane, (rows.start + len(rows)) * plane).reshape(len(rows), *self.shape[1:])

    def __setitem__(self, *_: object) -> NoReturn:
        refuse("assignment to entries")


def _running_node_name(functions_only: bool = False) -> str | None:
    """The function or map that is running. Reading it off the stack spares each of them a check of its own."""
    callers = (frame.f_locals.get("self") for frame, _ in traceback.walk_stack(None))
    nodes = [node for node in callers if isinstance(node, Node)]
    nodes = [node for node in nodes if hasattr(node, "prox")] or ([] if functions_only else nodes)
    return (nodes[0].name or type(nodes[0]).__name__) if nodes else None


def refuse(operation: str) -> NoReturn:
    name = _running_node_name() or "this"
    raise UnsupportedError(
        f"{name} cannot be distributed: it uses {operation}, which needs the whole array on one rank; "
        "use functions that act on entries, on groups along an axis, or through sums"
    )


def _deciding_operand(operands: Sequence[Operand]) -> Piece:
    """The operand whose split the result takes. Every rank picks the same one."""
    pieces = [x for x in operands if isinstance(x, Piece)]
    if any(piece.communicator is not pieces[0].communicator for piece in pieces):
        raise InputError(_MIXED_COMMUNICATORS)
    return max(pieces, key=lambda x: (x.size, x.split.firmness, x.split.runs, x.split.stacked is not None))


def _replicated(x: np.ndarray, communicator: Communicator) -> Piece:
    return Piece(x, x.shape, Split.replicated(x.size, Firmness.GUESSED), communicator)


def values_under(x: Array, split: Split, communicator: Communicator) -> np.ndarray:
    """This rank's values under `split`, of a piece or of a NumPy array that every rank has."""
    if not isinstance(x, Piece):
        x = _replicated(np.asarray(x), communicator)
    if x.communicator is not communicator:
        raise InputError(_MIXED_COMMUNICATORS)
    if x.size != split.size:
        raise ShapeError(f"an array of shape {x.shape} cannot stand for one of {split.size:,} entries")
    return x.moved(split).values


def _aligned_values(x: Operand, model: Piece) -> np.ndarray | complex:
    """The values of an operand that line up with those of `model` on this rank."""
    if isinstance(x, int | float | complex):
        return x  # as an array it would decide the precision
    if not isinstance(x, Piece):
        if not np.ndim(host := np.asarray(x)):
            return host
        x = _replicated(host, model.communicator)
    shape = x.shape
    if shape == model.shape:
        return x.moved(model.split).values
    shape = (1,) * (model.ndim - len(shape)) + shape
    slabs = model.split.slabs(model.shape)
    if slabs is None or shape[slabs[0]] == 1:
        return x.moved(Split.replicated(x.size, Firmness.GUESSED)).values
    axis, lengths = slabs
    values = x.moved(Split.along(shape, axis, lengths, Firmness.GUESSED)).values
    return values.reshape(*shape[:axis], lengths[model.communicator.rank], *shape[axis + 1 :])


def entrywise(operation: Callable[..., object], *operands: Operand, **options: object) -> Piece:
    model = _deciding_operand(operands)
    operands = tuple(np.asarray(x) if isinstance(x, list | tuple) else x for x in operands)
    shapes = {shape for x in operands if (shape := getattr(x, "shape", ()))}
    if len(shapes) > 1:
        if np.broadcast_shapes(*shapes) != model.shape:
            refuse("broadcasting to a larger array")
        model = model.in_slabs()
    return model.holding(np.asarray(operation(*(_aligned_values(x, model) for x in operands), **options)))


def joined(pieces: Sequence[Piece]) -> Piece:
    """The flattened arrays end to end. No entry changes ranks."""
    firmness = min(max(piece.split.firmness for piece in pieces), Firmness.DERIVED)
    split = Split.of((run for piece in pieces for run in piece.split.runs), firmness)
    return Piece(
        np.concatenate([piece.values.reshape(-1) for piece in pieces]), (split.size,), split, pieces[0].communicator
    )


def marked(piece: Piece, **changes: Any) -> Piece:
    """The same values, with another firmness or another form to export in."""
    return Piece(piece.values, piece.shape, replace(piece.split, **changes), piece.communicator)
