"""The operations of one step, as a graph in which equal subexpressions are one node."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from itertools import combinations
from operator import attrgetter

import numpy as np

from ...operators.spaces.scalars import ScalarSlot
from ...operators.spaces.virtual import Array, NotTraceableError
from ..domain import Domain
from ..indexing.regions import StridedRegion
from ..indexing.shifts import Shift
from ..indexing.views import View
from .nodes import Coefficient, TraceNode

BOOLEAN = np.dtype(bool)
COMPARISONS = ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal")
_LOGICAL = ("logical_and", "logical_or", "logical_not")
_TO_BOOLEAN = frozenset((*COMPARISONS, *_LOGICAL, "isfinite", "isnan", "isinf"))
TO_REAL = frozenset(("abs", "real", "imag"))
_ON_COMPLEX = TO_REAL | {"multiply", "divide", "conj", "where"}

# A longer sum is a chain of sums, so that a pass can end within it.
_LONGEST_SUM = 8
_DTYPE = attrgetter("dtype")


def _can_multiply(a: Coefficient, b: Coefficient) -> bool:
    """A slot is real, so its product with a complex number has no one place in the table."""
    return {type(a), type(b)} != {ScalarSlot, complex}


class Graph:
    """Makes nodes, each after its arguments."""

    def __init__(self, real: np.dtype, domain: Domain) -> None:
        self.real, self.complex, self.domain = real, np.promote_types(real, np.complex64), domain
        self.nodes: dict[Hashable, TraceNode] = {}
        self._stored: set[TraceNode] = set()
        self._ranges: dict[TraceNode, list[range]] = {}
        self._parts: dict[StridedRegion, dict[TraceNode, TraceNode]] = {}

    def node(
        self, kind: str, arguments: tuple[TraceNode, ...], detail: Hashable, size: int, dtype: np.dtype
    ) -> TraceNode:
        key = (kind, arguments, detail, size, dtype)
        if (node := self.nodes.get(key)) is None:
            node = self.nodes[key] = TraceNode(*key)
            if not node.is_computed:
                self._stored.update(arguments)
        return node

    def field(self, is_complex: bool) -> np.dtype:
        return self.complex if is_complex else self.real

    def number(self, value: Coefficient) -> TraceNode:
        return self.node("number", (), value, 1, self.field(isinstance(value, complex)))

    def constant(self, array: Array, size: int) -> TraceNode:
        dtype = BOOLEAN if array.dtype.kind == "b" else self.field(array.dtype.kind == "c")
        return self.nodes.setdefault(id(array), TraceNode("constant", (), array, size, dtype))

    def copy(self, node: TraceNode, size: int, dtype: np.dtype | None = None) -> TraceNode:
        return self.node("copy", (node,), None, size, dtype or node.dtype)

    def numeric(self, node: TraceNode, size: int) -> TraceNode:
        return self.copy(node, size, self.real) if node.dtype is BOOLEAN else node

    def _truth(self, node: TraceNode, size: int) -> TraceNode:
        return node if node.dtype is BOOLEAN else self.entrywise("not_equal", (node, self.number(0.0)), size)

    def entrywise(self, kind: str, nodes: Sequence[TraceNode], size: int) -> TraceNode:
        dtypes = [node.dtype.kind for node in nodes]
        conditions, takes_complex = len(nodes) if kind in _LOGICAL else int(kind == "where"), "c" in dtypes
        if conditions or "b" in dtypes:
            nodes = [(self._truth if k < conditions else self.numeric)(node, size) for k, node in enumerate(nodes)]
        if takes_complex and kind not in _ON_COMPLEX:
            raise NotTraceableError(f"{kind} of complex numbers")
        if not takes_complex and kind in ("real", "conj", "imag"):
            return self.number(0.0) if kind == "imag" else nodes[0]
        dtype = BOOLEAN if kind in _TO_BOOLEAN else self.field(takes_complex and kind not in TO_REAL)
        return self.node(kind, tuple(nodes), None, size, dtype)

    def sum(self, coefficients: Sequence[Coefficient], nodes: Sequence[TraceNode], size: int) -> TraceNode:
        """Σ cᵢxᵢ from the left, with scalings folded into the coefficients."""
        factors: list[Coefficient] = []
        terms: list[TraceNode] = []
        for coefficient, node in zip(coefficients, nodes, strict=True):
            if node.kind == "number" and coefficient and _can_multiply(coefficient, node.detail):
                coefficient, node = float(node.detail != 0), self.number(coefficient * node.detail)
            elif node.kind == "sum" and len(node.arguments) == 1 and _can_multiply(coefficient, node.detail[0]):
                coefficient, node = coefficient and coefficient * node.detail[0], node.arguments[0]
            if coefficient:
                factors.append(coefficient)
                terms.append(self.numeric(node, size) if node.dtype is BOOLEAN else node)
        if not terms:
            return self.number(0.0)
        if factors == [1]:
            return terms[0]
        total = self._short_sum(factors[:_LONGEST_SUM], terms[:_LONGEST_SUM], size)
        for start in range(_LONGEST_SUM, len(terms), _LONGEST_SUM - 1):
            more = slice(start, start + _LONGEST_SUM - 1)
            total = self._short_sum([1.0, *factors[more]], [total, *terms[more]], size)
        return total

    def _short_sum(self, coefficients: list[Coefficient], nodes: list[TraceNode], size: int) -> TraceNode:
        is_complex = complex in map(type, coefficients) or self.complex in map(_DTYPE, nodes)
        return self.node("sum", tuple(nodes), tuple(coefficients), size, self.complex if is_complex else self.real)

    def part(self, node: TraceNode, region: StridedRegion) -> TraceNode:
        """A region of a node.

        A range is taken inside entrywise operations, so that they can still be fused. What must be stored anyway is
        read from memory, and not computed twice.
        """
        if node.kind == "number" or region == StridedRegion.whole(node.size):
            return node
        if node in (found := self._parts.setdefault(region, {})):
            return found[node]
        positions, size, stack = region.positions, region.size, [node]
        while stack:
            top = stack[-1]
            if top in found:
                stack.pop()
            elif top.kind == "number":
                found[top] = top
            elif positions is None or not top.is_computed or top in self._stored:
                found[top] = self._stored_part(top, region)
            elif waiting := [argument for argument in top.arguments if argument not in found]:
                stack += waiting
            else:
                found[top] = self.node(top.kind, tuple([found[a] for a in top.arguments]), top.detail, size, top.dtype)
                self._ranges.setdefault(top, []).append(positions)
        return found[node]

    def tiling_below(self, node: TraceNode) -> tuple[range, ...] | None:
        """Ranges that cover a node, if it or a value that it is computed from is also computed in those."""
        stack, seen = [node] if self._ranges else [], {node}
        while stack:
            top = stack.pop()
            if not top.is_computed or top in self._stored:
                continue
            ranges = sorted(self._ranges.get(top, ()), key=lambda positions: positions.start)
            pairs = combinations(map(StridedRegion.along, ranges), 2)
            if sum(map(len, ranges)) == top.size and not any(first.may_overlap(second) for first, second in pairs):
                return tuple(ranges)
            stack += [argument for argument in top.arguments if argument not in seen]
            seen.update(top.arguments)
        return None

    def _stored_part(self, node: TraceNode, region: StridedRegion) -> TraceNode:
        if node.kind == "view":
            if view := node.detail.part(region):
                return self._view(node.arguments[0], view)
            node = self.copy(node, node.size)
        return self.node("view", (node,), View(region), region.size, node.dtype)

    def _view(self, source: TraceNode, view: View) -> TraceNode:
        if not view.shifts and view.region == StridedRegion.whole(source.size):
            return source
        return self.node("view", (source,), view, view.region.size, source.dtype)

    def shifted(self, node: TraceNode, shift: Shift, size: int) -> TraceNode:
        """A shift of a shift reads the first one's source, so it needs no pass of its own."""
        if node.kind == "number" and not (node.detail and shift.has_zeros):
            return node
        view = node.detail.shifted(shift) if node.kind == "view" else None
        if view and all(self.domain.can_shift(size, each) for each in view.shifts):
            return self._view(node.arguments[0], view)
        source = self.copy(node, size) if node.kind in ("view", "number") else node
        return self.node("view", (source,), View(StridedRegion.whole(size), (shift,)), size, node.dtype)
