"""A traced step, taken apart into its form and the numbers, data and functions that fill it."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...operators.spaces.scalars import ScalarSlot
from ...operators.spaces.virtual import Array
from .graph import Graph
from .nodes import Coefficient, OpaqueCall, TraceNode


class Number(NamedTuple):
    """A place in the table of numbers. A complex number takes two."""

    position: int
    is_complex: bool


class Store(NamedTuple):
    """The operation with this number gives these entries of a slot."""

    operation: int
    slot: int
    place: range


# A node's kind, arguments, detail, size and dtype. An argument is an earlier operation's number, or a `Number`.
Operation = tuple[str, tuple[int | Number, ...], Hashable, int, np.dtype]


class TraceForm(NamedTuple):
    """All that the schedule and the code of a step depend on. It holds nothing of the user's but sizes."""

    real: np.dtype
    operations: tuple[Operation, ...]
    results: tuple[Store, ...]
    dots: tuple[int, ...]


@dataclass
class Operands:
    """What the form refers to by number. `scalar_slots` gives each slot its positions in `numbers`."""

    numbers: list[float] = field(default_factory=list)
    scalar_slots: dict[ScalarSlot, list[int]] = field(default_factory=dict)
    constants: list[Array] = field(default_factory=list)
    calls: list[OpaqueCall] = field(default_factory=list)

    def number(self, value: Coefficient) -> Number:
        """A place for each use of a number, so that the form is the same when two happen to be equal."""
        position = len(self.numbers)
        if isinstance(value, ScalarSlot):
            self.scalar_slots.setdefault(value, []).append(position)
            value = 0.0
        self.numbers += (value.real, value.imag) if isinstance(value, complex) else (value,)
        return Number(position, isinstance(value, complex))


def taken_apart(
    graph: Graph, results: Sequence[tuple[TraceNode, TraceNode, range]], dots: Sequence[TraceNode]
) -> tuple[TraceForm, Operands]:
    """The form of the nodes that `dots` and `results` need. A result is a value, its slot and its place there."""
    needed, live = {*dots, *(node for result in results for node in result[:2])}, []
    for node in reversed(graph.nodes.values()):
        if node in needed and node.kind != "number":
            needed.update(node.arguments)
            live.append(node)
    operands, operations, index = Operands(), list[Operation](), dict[TraceNode, int]()
    for node in reversed(live):
        kind, detail = node.kind, node.detail
        if kind == "sum":
            detail = tuple([int(c) if type(c) is float and abs(c) == 1 else operands.number(c) for c in detail])
        elif kind == "constant":
            operands.constants.append(detail)
            detail = len(operands.constants) - 1
        elif kind == "call":
            operands.calls.append(detail)
            detail = len(operands.calls) - 1
        arguments = tuple([operands.number(a.detail) if a.kind == "number" else index[a] for a in node.arguments])
        index[node] = len(operations)
        operations.append((kind, arguments, detail, node.size, node.dtype))
    stored = tuple(Store(index[value], index[slot], place) for value, slot, place in results)
    return TraceForm(graph.real, tuple(operations), stored, tuple(index[node] for node in dots)), operands
