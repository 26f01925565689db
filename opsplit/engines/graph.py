"""The entrywise operations of one step, as a graph in which equal subexpressions are one node."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..operators.core.shapes import Shape
from ..operators.spaces.arrays import Array
from .domain import Domain
from .nodes import Node

STENCILS = ("difference", "difference_adjoint")

_LONGEST_SUM = 8


@dataclass(frozen=True)
class Varying:
    """A coefficient that is given anew at each run, as its argument number `index`."""

    index: int


Term = tuple[Any, Node]


class Graph:
    """Makes nodes, each after its arguments."""

    def __init__(self, real: np.dtype, domain: Domain) -> None:
        self.real, self.complex, self.domain = real, np.result_type(real, np.complex64), domain
        self.nodes: dict[Hashable, Node] = {}

    def node(self, kind: str, arguments: Sequence[Node], detail: Any, shape: Shape, dtype: np.dtype) -> Node:
        identity = id(detail) if kind == "constant" else detail
        key = (kind, tuple(arguments), identity, shape, dtype)
        if key not in self.nodes:
            self.nodes[key] = Node(kind, tuple(arguments), detail, shape, dtype)
        return self.nodes[key]

    def field(self, is_complex: bool) -> np.dtype:
        return self.complex if is_complex else self.real

    def number(self, value: Any) -> Node:
        return self.node("number", (), value, (), self.field(isinstance(value, complex)))

    def filled(self, value: Any, shape: Shape) -> Node:
        number = self.number(value)
        return self.node("positive", (number,), None, shape, number.dtype)

    def constant(self, array: Array) -> Node:
        dtype = array.dtype if array.dtype.kind == "b" else self.field(array.dtype.kind == "c")
        return self.node("constant", (), array, array.shape, dtype)

    def sum(self, terms: Sequence[Term], shape: Shape) -> Node:
        """Σ cᵢxᵢ from the left, with scalings folded into the coefficients."""
        folded = []
        for coefficient, node in terms:
            if (
                node.kind == "sum"
                and len(node.arguments) == 1
                and Varying not in map(type, (coefficient, *node.detail))
            ):
                coefficient, node = coefficient * node.detail[0], node.arguments[0]
            if coefficient != 0:
                folded.append((coefficient, node))
        if not folded or (len(folded) == 1 and folded[0][1].kind == "number" and folded[0][0] == 1):
            return self.filled(folded[0][1].detail if folded else 0.0, shape)
        if len(folded) == 1 and folded[0][0] == 1:
            return folded[0][1]
        total = self._short_sum(folded[:_LONGEST_SUM], shape)
        for start in range(_LONGEST_SUM, len(folded), _LONGEST_SUM - 1):
            total = self._short_sum([(1.0, total), *folded[start : start + _LONGEST_SUM - 1]], shape)
        return total

    def _short_sum(self, terms: Sequence[Term], shape: Shape) -> Node:
        is_complex = any(isinstance(c, complex) or node.dtype.kind == "c" for c, node in terms)
        return self.node("sum", [node for _, node in terms], tuple(c for c, _ in terms), shape, self.field(is_complex))

    def component(self, node: Node, index: int) -> Node:
        """node[index], taken inside any entrywise operations so that they can still be fused."""
        found: dict[Node, Node] = {}
        stack = [node]
        while stack:
            top = stack[-1]
            opens = top.is_computed and top.kind not in STENCILS
            if opens and (waiting := [a for a in top.arguments if a not in found]):
                stack += waiting
                continue
            if opens:
                found[top] = self.node(
                    top.kind, [found[a] for a in top.arguments], top.detail, top.shape[1:], top.dtype
                )
            elif top.kind == "joined":
                found[top] = top.arguments[index]
            else:
                found[top] = top if top.kind == "number" else self.node("view", (top,), index, top.shape[1:], top.dtype)
            stack.pop()
        return found[node]
