"""Arrays that record into a graph. The evaluator, the maps and the functions run on them unchanged."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NoReturn, TypeAlias

import numpy as np

from ...operators.core.shapes import Shape
from ...operators.spaces.scalars import ScalarSlot
from ...operators.spaces.virtual import Array, Deferred, Distributed, Extension, Index, NotTraceableError
from ..indexing import axes
from ..indexing.regions import StridedRegion, strides_of
from ..indexing.shifts import Shift, shift_by
from ..indexing.tilings import SHORT_AXIS, unrolls
from .graph import BOOLEAN, COMPARISONS, TO_REAL, Graph
from .nodes import Coefficient, OpaqueCall, TraceNode
from .tiles import Tiles, assembled, mapped, selected, whole

Operand: TypeAlias = Array | complex | ScalarSlot


def _operator(kind: str, reflected: bool = False) -> Callable[..., Traced]:
    return lambda self, *other: self.entrywise(kind, (*other, self) if reflected else (self, *other))


class Traced(Deferred):
    """An array whose entries are nodes of a graph. Its `namespace` is in `namespace.py`."""

    library = "numpy"

    def __init__(self, graph: Graph, shape: Shape, tiles: Tiles, dtype: np.dtype) -> None:
        self.graph, self.shape, self.ndim, self.tiles, self.dtype = graph, shape, len(shape), tiles, dtype

    def like(self, shape: Shape, tiles: Tiles, dtype: np.dtype | None = None) -> Traced:
        return type(self)(self.graph, shape, tiles, dtype or self.dtype)

    def lifted(self, x: Operand) -> Traced:
        """A number, data or a traced array, as a traced array."""
        if isinstance(x, Traced):
            return x
        if _is_number(x):
            node = self.graph.number(_plain(x))
            return self.like((), Tiles.single(node, 1), node.dtype)
        array = x if isinstance(x, Distributed) else np.asarray(x)
        node = self.graph.constant(array, math.prod(array.shape))
        return self.like(array.shape, Tiles.single(node, node.size), node.dtype)

    def filled_with(self, value: complex, shape: Shape) -> Traced:
        dtype = self.graph.field(isinstance(value, complex) or self.dtype.kind == "c")
        return self.like(shape, Tiles.single(self.graph.number(_plain(value)), math.prod(shape)), dtype)

    def adopt(self, constant: Array) -> Array:
        # Data stay NumPy arrays, so whatever involves data alone is computed once, while tracing.
        return constant

    def defer(self, call: Callable[[Array], Array], shape: Shape, is_complex: bool) -> Traced:
        graph, size = self.graph, math.prod(shape)
        argument, dtype = whole(graph, self.tiles, self.dtype), graph.field(is_complex)
        node = graph.node("call", (argument,), OpaqueCall(call, self.shape, shape), size, dtype)
        return self.like(shape, Tiles.single(node, size), dtype)

    def _mapped(
        self, build: Callable[[Sequence[TraceNode], int], TraceNode], operands: Sequence[Traced]
    ) -> tuple[Shape, Tiles]:
        shape = operands[0].shape
        for x in operands:
            if x.shape and x.shape != shape:
                shape = axes.common(shape, x.shape)
        return shape, mapped(self.graph, build, [x.tiles if x.shape == shape else x.spread(shape) for x in operands])

    def spread(self, shape: Shape) -> Tiles:
        """The tiles of this array, broadcast to a shape."""
        if len(nodes := self.tiles.nodes) == 1 and nodes[0].kind == "number":
            return Tiles.single(nodes[0], math.prod(shape))
        return selected(self.graph, self.tiles, axes.broadcast(self.shape, shape))

    def combine(self, terms: Sequence[tuple[Coefficient, Operand]]) -> Traced:
        coefficients, operands, is_complex = [], [], False
        for given, x in terms:
            coefficient = _plain(given)
            coefficients.append(coefficient)
            operands.append(operand := x if type(x) is type(self) else self.lifted(x))
            is_complex = is_complex or type(coefficient) is complex or operand.dtype.kind == "c"
        if coefficients == [1] and operand.dtype is not BOOLEAN:
            return operand
        return self.like(*self._mapped(partial(self.graph.sum, coefficients), operands), self.graph.field(is_complex))

    def entrywise(self, kind: str, given: Sequence[Operand]) -> Traced:
        operands = [self.lifted(x) for x in given]
        shape, tiles = self._mapped(partial(self.graph.entrywise, kind), operands)
        if tiles.nodes and tiles.nodes[0].dtype is BOOLEAN:
            return self.like(shape, tiles, BOOLEAN)
        is_complex = kind not in TO_REAL and any(x.dtype.kind == "c" for x in operands)
        return self.like(shape, tiles, self.graph.field(is_complex))

    def products(self, other: Array) -> tuple[TraceNode, ...]:
        """Nodes that add up to Re⟨self, other⟩."""

        def build(nodes: Sequence[TraceNode], size: int) -> TraceNode:
            graph = self.graph
            factors = (graph.copy(node, size) if node.kind == "number" else graph.numeric(node, size) for node in nodes)
            return graph.node("dot", tuple(factors), None, size, graph.real)

        return mapped(self.graph, build, [self.tiles, self.lifted(other).tiles]).nodes

    def viewed(self, shape: Shape, region: StridedRegion) -> Traced:
        return self.like(shape, selected(self.graph, self.tiles, region))

    def __getitem__(self, index: Index) -> Traced:
        if type(index) is tuple and len(index) == 2 and index[1] is ...:
            index = index[0]
        return self.viewed(*(axes.row(self.shape, index) if type(index) is int else axes.indexed(self.shape, index)))

    def slab(self, axis: int, start: int, stop: int) -> Traced:
        return self[(*[slice(None)] * axis, slice(start, stop))]

    def joined(self, parts: Sequence[Traced], axis: int) -> Traced:
        """The parts, end to end along an axis."""
        length = sum(x.shape[axis] for x in parts)
        if axis == parts[0].ndim - 1 > 0 and unrolls(length, length * math.prod(parts[0].shape[:axis])):
            parts = [x.slab(axis, k, k + 1) for x in parts for k in range(x.shape[axis])] or parts
        shape, regions = axes.concatenated(tuple(x.shape for x in parts), axis)
        dtype = np.result_type(*(x.dtype for x in parts))
        filled = [(region, x.tiles) for region, x in zip(regions, parts, strict=True) if x.tiles.nodes]
        return self.like(shape, assembled(self.graph, filled, math.prod(shape), dtype), dtype)

    def shifted(self, axis: int, offset: int, boundary: Extension) -> Traced:
        axis, graph, size = axes.normalised(axis, self.ndim), self.graph, math.prod(self.shape)
        shift = shift_by(offset, boundary, strides_of(self.shape)[axis], self.shape[axis])
        if len(shift.stretches) < 2:
            return self if shift.is_identity else self.filled_with(0.0, self.shape)
        tiles = self.tiles
        shifts = list(filter(None, map(shift.in_part, tiles.places)))
        crosses_tiles = len(shifts) < len(tiles.places)
        if crosses_tiles and shift.length <= SHORT_AXIS:
            return self._reordered(axis, shift)
        if crosses_tiles:
            tiles, shifts = Tiles.single(whole(graph, tiles, self.dtype), size), [shift]
        sizes = list(map(len, tiles.places))
        if all(map(graph.domain.can_shift, sizes, shifts)):
            return self.like(self.shape, Tiles(tiles.places, tuple(map(graph.shifted, tiles.nodes, shifts, sizes))))
        if abs(offset) > 1 and boundary != "reflect":
            unit = offset // abs(offset)  # a halo is one plane deep
            return self.shifted(axis, unit, boundary).shifted(axis, offset - unit, boundary)
        raise NotTraceableError("a shift of a grid that is not split into slabs")

    def _reordered(self, axis: int, shift: Shift) -> Traced:
        """A shift along a short axis, as the same tiles in another order."""
        zeros = self.filled_with(0.0, self.shape)
        slabs = [
            zeros.slab(axis, start, stop) if offset is None else self.slab(axis, start + offset, stop + offset)
            for start, stop, offset in shift.stretches
        ]
        return self.joined(slabs, axis)

    def __add__(self, other: Operand) -> Traced:
        return self.combine([(1.0, self), (1.0, other)])

    def __sub__(self, other: Operand) -> Traced:
        return self.combine([(1.0, self), (-1.0, other)])

    def __rsub__(self, other: Operand) -> Traced:
        return self.combine([(1.0, other), (-1.0, self)])

    def __neg__(self) -> Traced:
        return self.combine([(-1.0, self)])

    def __mul__(self, other: Operand) -> Traced:
        if _is_number(other):
            return self.combine([(_plain(other), self)])
        return self.entrywise("multiply", (self, other))

    def __truediv__(self, other: Operand) -> Traced:
        return self * (1 / other) if _is_number(other) else self.entrywise("divide", (self, other))

    def __pow__(self, exponent: Operand) -> Traced:
        if _is_number(exponent) and exponent in (1, 2, 0.5, -1):
            if exponent == 0.5:
                return self.entrywise("sqrt", (self,))
            return self if exponent == 1 else self * self if exponent == 2 else 1.0 / self
        return self.entrywise("power", (self, exponent))

    __radd__, __rmul__ = __add__, __mul__
    __rtruediv__, __rpow__ = _operator("divide", reflected=True), _operator("power", reflected=True)
    __abs__, __invert__ = _operator("abs"), _operator("logical_not")
    __lt__, __le__, __gt__, __ge__, __eq__, __ne__ = map(_operator, COMPARISONS)  # type: ignore[assignment]
    __and__ = __rand__ = _operator("logical_and")
    __or__ = __ror__ = _operator("logical_or")

    def __bool__(self) -> NoReturn:
        raise NotTraceableError("a branch on values")

    def __iter__(self) -> NoReturn:
        raise NotTraceableError("a loop over entries")

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise NotTraceableError("a NumPy function")


class TracedPiece(Traced, Distributed):
    """The trace of a distributed array. Constants made in its likeness are distributed too."""

    def zeros(self, shape: Shape) -> Array:
        return self.graph.domain.zeros(shape, self.dtype)

    def dot(self, other: Array) -> NoReturn:
        raise NotTraceableError("an inner product")


def _is_number(x: Operand) -> bool:
    return not (isinstance(x, Traced | list | tuple) or getattr(x, "shape", None))


def _plain(number: Operand) -> Coefficient:
    """A number of NumPy's, or an integer, as a float or a complex."""
    if type(number) is float or isinstance(number, ScalarSlot):
        return number
    value = np.asarray(number).item()
    return value if isinstance(value, complex) else float(value)
