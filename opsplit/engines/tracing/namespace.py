"""The functions of the array API that a trace can follow. On data alone, each is NumPy's own."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ...operators.core.shapes import Shape
from ...operators.spaces.scalars import OPERATIONS, ScalarSlot
from ...operators.spaces.virtual import Array, NotTraceableError
from ..indexing import axes
from ..indexing.tilings import unrolls
from .arrays import Operand, Traced, TracedPiece
from .graph import Graph
from .nodes import TraceNode
from .tiles import Tiles

# The compiled engine rounds these otherwise than NumPy does.
APPROXIMATED = ("exp", "expm1", "log", "log1p", "power", "hypot", "tanh")
_EXACT = ("abs", "real", "imag", "conj", "sqrt", "sign", "maximum", "minimum", "where", "isfinite", "isnan", "isinf")
_ENTRYWISE = frozenset((*APPROXIMATED, *_EXACT, "logical_and", "logical_or", "logical_not"))

Axes = int | Sequence[int]


def _entrywise(kind: str, *operands: Operand) -> Array:
    for x in operands:
        if isinstance(x, Traced):
            return x.entrywise(kind, operands)
    for x in operands:
        if isinstance(x, ScalarSlot):
            numbers = [y for y in operands if isinstance(y, ScalarSlot | float | int)]
            is_plain = kind in OPERATIONS and len(numbers) == len(operands)
            return x.derived(kind, *numbers) if is_plain else x.lifted(0.0).entrywise(kind, operands)  # type: ignore[return-value]
    return getattr(np, kind)(*operands)


def _zeros_like(x: Traced) -> Traced:
    return x.filled_with(0.0, x.shape)


def _ones_like(x: Traced) -> Traced:
    return x.filled_with(1.0, x.shape)


def _clip(x: Traced, min: Operand | None = None, max: Operand | None = None) -> Traced:
    raised = x if min is None else x.entrywise("maximum", (x, min))
    return raised if max is None else x.entrywise("minimum", (raised, max))


def _reshape(x: Traced, shape: Shape) -> Traced:
    return x.like(axes.reshaped(x.shape, tuple(shape)), x.tiles)


def _broadcast_to(x: Traced, shape: Shape) -> Traced:
    return x.viewed(tuple(shape), axes.broadcast(x.shape, tuple(shape)))


def _permute_dims(x: Traced, order: Sequence[int]) -> Traced:
    return x.viewed(*axes.permuted(x.shape, order))


def _moveaxis(x: Traced, source: Axes, destination: Axes) -> Traced:
    moved = dict(zip(axes.several(destination, x.ndim), axes.several(source, x.ndim), strict=True))
    rest = (axis for axis in range(x.ndim) if axis not in moved.values())
    return _permute_dims(x, [moved[axis] if axis in moved else next(rest) for axis in range(x.ndim)])


def _flip(x: Traced, axis: Axes | None = None) -> Traced:
    flipped = axes.several(axis, x.ndim)
    return x[tuple(slice(None, None, -1 if k in flipped else 1) for k in range(x.ndim))]


def _sum(x: Traced, axis: Axes | None = None, keepdims: bool = False) -> Traced:
    """Short axes are unrolled into the pass. NumPy sums long ones, between two passes."""
    summed = axes.several(axis, x.ndim)
    shape = tuple(1 if k in summed else n for k, n in enumerate(x.shape) if keepdims or k not in summed)
    if len(summed) < x.ndim and x.tiles.nodes and unrolls(math.prod(x.shape[k] for k in summed), math.prod(x.shape)):
        return x.combine([(1.0, x.viewed(shape, region)) for region in axes.summands(x.shape, summed)])
    if x.graph.domain.communicator is not None:
        raise NotTraceableError("a sum over ranks")
    return x.defer(partial(np.add.reduce, axis=summed, keepdims=True), shape, x.dtype.kind == "c")


def _lifted(model: Traced, parts: Sequence[Array]) -> list[Traced]:
    """The parts as traced arrays. Padding takes no memory."""
    return [
        model.filled_with(0.0, x.shape) if isinstance(x, np.ndarray) and not x.any() else model.lifted(x) for x in parts
    ]


def _concat(parts: Sequence[Array], axis: int = 0) -> Array:
    if (model := next((x for x in parts if isinstance(x, Traced)), None)) is None:
        return np.concat([np.asarray(x) for x in parts], axis=axis)
    return model.joined(_lifted(model, parts), axes.normalised(axis, model.ndim))


def _stack(parts: Sequence[Array], axis: int = 0) -> Array:
    if (model := next((x for x in parts if isinstance(x, Traced)), None)) is None:
        return np.stack([np.asarray(x) for x in parts], axis=axis)
    axis = axes.normalised(axis, model.ndim + 1)
    return model.joined([_reshape(x, (*x.shape[:axis], 1, *x.shape[axis:])) for x in _lifted(model, parts)], axis)


def _or_numpy(name: str, function: Callable[..., Traced]) -> Callable[..., Array]:
    return lambda x, *rest, **options: (function if isinstance(x, Traced) else getattr(np, name))(x, *rest, **options)


class _TracedNamespace:
    def __init__(self) -> None:
        self.concat, self.stack, self.pow = _concat, _stack, partial(_entrywise, "power")
        for kind in _ENTRYWISE:
            setattr(self, kind, partial(_entrywise, kind))
        for function in (
            _zeros_like,
            _ones_like,
            _clip,
            _reshape,
            _broadcast_to,
            _permute_dims,
            _moveaxis,
            _flip,
            _sum,
        ):
            name = function.__name__.removeprefix("_")
            setattr(self, name, _or_numpy(name, function))

    def __getattr__(self, name: str) -> Callable[..., Array]:
        raise NotTraceableError(name)


class _Serial(Traced):
    namespace = _TracedNamespace()


class _Distributed(TracedPiece):
    namespace = _Serial.namespace


def traced(graph: Graph, node: TraceNode, shape: Shape) -> Traced:
    """A node as an array, from which a trace can start."""
    kind = _Serial if graph.domain.communicator is None else _Distributed
    return kind(graph, shape, Tiles.single(node, node.size), node.dtype)
