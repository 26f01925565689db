"""Ordering a graph into passes over memory and calls, and giving each stored node a buffer."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..operators.core.shapes import Shape
from .domain import Halo
from .graph import STENCILS, Graph
from .nodes import Node

# Compile time grows faster than the length of a pass.
_LONGEST_PASS = 96

Place = tuple[str, int | None]  # a slot, and one index of its first axis or all of it


@dataclass
class Pass:
    """Entrywise nodes of one shape, computed in one sweep. Those with a buffer are stored.

    `shape` is that of the local part, and `halos` are for the stencils that reach beyond it.
    """

    shape: Shape
    nodes: list[Node]
    halos: dict[Node, Halo] = field(default_factory=dict)


class Pool:
    """Buffers that all the steps of one run share, since no two steps run at once."""

    def __init__(self) -> None:
        self._buffers: dict[tuple[int, np.dtype], list[np.ndarray]] = {}

    def lender(self) -> tuple[Callable[[Shape, np.dtype], np.ndarray], Callable[[np.ndarray], None]]:
        """Functions that take a buffer and give one back, starting with every buffer free."""
        free = {key: buffers[::-1] for key, buffers in self._buffers.items()}

        def take(shape: Shape, dtype: np.dtype) -> np.ndarray:
            key = (math.prod(shape), dtype)
            if not free.get(key):
                free[key] = [np.empty(*key)]
                self._buffers.setdefault(key, []).append(free[key][0])
            return free[key].pop().reshape(shape)

        return take, lambda buffer: free.setdefault((buffer.size, buffer.dtype), []).append(buffer.reshape(-1))

    def reset(self) -> None:
        self._buffers.clear()


def owner(node: Node) -> Node:
    """The node whose memory this one names."""
    while node.kind == "view":
        node = node.arguments[0]
    return node


def place_of(node: Node) -> Place | None:
    """The part of a slot that a node names."""
    root = owner(node)
    if root.kind != "slot":
        return None
    return root.detail, node.detail if node.kind == "view" and node.arguments[0] is root else None


def _overlap(first: Place, second: Place) -> bool:
    return first[0] == second[0] and (None in (first[1], second[1]) or first[1] == second[1])


class Schedule:
    """The actions of one step.

    A result is written straight into its slot when nothing reads the old value later, and when no
    call comes later, so that an exception in a user's function leaves the slots whole.

    Attributes:
        actions: Passes, and nodes that are calls or that join components.
        buffers: The memory of every node that is stored.
        copies: (destination, source) for the results that could not be written in place.
    """

    def __init__(
        self,
        graph: Graph,
        stores: Sequence[tuple[Place, Node]],
        dots: Sequence[Node],
        slots: dict[str, Any],
        pool: Pool,
    ) -> None:
        self._domain = graph.domain
        self._stores = [(place, node) for place, node in stores if place_of(node) != place]
        # A result that is another slot's old value must be set aside before that slot changes.
        self._stores = [
            (place, graph.node("positive", (node,), None, node.shape, node.dtype) if place_of(node) else node)
            for place, node in self._stores
        ]
        self._nodes = _live(graph, [*(node for _, node in self._stores), *dots])
        self._readers: dict[Node, list[Node]] = {node: [] for node in self._nodes}
        for node in self._nodes:
            for argument in node.arguments:
                self._readers[argument].append(node)
        self.actions = self._ordered(self._levels())
        self._at = {node: k for k, action in enumerate(self.actions) for node in getattr(action, "nodes", [action])}
        self.buffers: dict[Node, np.ndarray] = {}
        self.copies: list[tuple[np.ndarray, np.ndarray]] = []
        self._allocate(slots, pool)
        for sweep in self.actions:
            if isinstance(sweep, Pass) and 0 not in sweep.shape:
                stencils = (node for node in sweep.nodes if node.kind in STENCILS)
                halos = {node: self._domain.halo(node, self.buffers[node.arguments[0]]) for node in stencils}
                sweep.halos = {node: halo for node, halo in halos.items() if halo is not None}

    def _levels(self) -> dict[Node, int]:
        """Stored results run as early as they can, and the rest as late, next to their readers."""
        early: dict[Node, int] = {}
        for node in self._nodes:
            whole = node.kind in STENCILS or not node.is_computed
            early[node] = max((early[a] + (whole and a.is_computed) for a in node.arguments), default=0)
        last_call = max((early[node] for node in self._nodes if node.kind == "call"), default=0)
        results = {node for _, node in self._stores}
        for node in results:
            if not self._readers[node] and node.is_computed:
                early[node] = max(early[node], last_call)
        overwritten = {place[0]: early[node] for place, node in self._stores if early[node] >= last_call}
        level: dict[Node, int] = {}
        for node in reversed(self._nodes):
            readers = self._readers[node]
            level[node] = early[node]
            if node.is_computed and node not in results and readers:
                limits = [level[r] - (r.kind in STENCILS or not r.is_computed) for r in readers]
                for place in filter(None, map(place_of, node.arguments)):
                    limits.append(overwritten.get(place[0], limits[0] + 1) - (node.kind in STENCILS))
                level[node] = max(early[node], min(limits))
        return level

    def _ordered(self, level: dict[Node, int]) -> list[Pass | Node]:
        stages: dict[tuple[int, bool], list[Any]] = {}
        open_passes: dict[tuple[int, Shape], Pass] = {}
        for node in self._nodes:
            if node.kind in ("call", "joined"):
                stages.setdefault((level[node], False), []).append(node)
            elif node.is_computed:
                key = (level[node], node.shape)
                if key not in open_passes or len(open_passes[key].nodes) >= _LONGEST_PASS:
                    open_passes[key] = Pass(self._domain.local_shape(node.shape), [])
                    stages.setdefault((level[node], True), []).append(open_passes[key])
                open_passes[key].nodes.append(node)
        return [action for stage in sorted(stages) for action in stages[stage]]

    def _fits_in_place(self, place: Place, node: Node, reads: list[tuple[Node, Node]], last_call: int) -> bool:
        if not node.is_computed or node in self.buffers or self._at[node] < last_call:
            return False
        for source, reader in reads:
            read = place_of(source)
            if read is not None and _overlap(read, place) and self._at[reader] >= self._at[node]:
                pointwise = read == place and source.shape == node.shape and reader.kind not in STENCILS
                if self._at[reader] > self._at[node] or not pointwise:
                    return False
        return True

    def _allocate(self, slots: dict[str, Any], pool: Pool) -> None:
        reads: dict[Node, list[tuple[Node, Node]]] = {node: [] for node in self._nodes}
        for reader in self._at:
            for argument in reader.arguments:
                reads[owner(argument)].append((argument, reader))
        by_slot = {node.detail: reads[node] for node in self._nodes if node.kind == "slot"}
        last_call = max((k for node, k in self._at.items() if node.kind == "call"), default=-1)
        late = []
        for place, node in self._stores:
            target = slots[place[0]] if place[1] is None else slots[place[0]][place[1]]
            if target.dtype == node.dtype and self._fits_in_place(place, node, by_slot.get(place[0], []), last_call):
                self.buffers[node] = target
            else:
                late.append((target, node))
        last_read = {node: max((self._at[r] for _, r in reads[node]), default=-1) for node in self._at}
        last_read |= {owner(node): len(self.actions) for _, node in late}
        (take, give_back), local_shape = pool.lender(), self._domain.local_shape
        expiring: dict[int, list[np.ndarray]] = {}
        for k, action in enumerate(self.actions):
            for node in getattr(action, "nodes", [action]):
                if last_read[node] > k and node not in self.buffers:
                    self.buffers[node] = take(local_shape(node.shape), node.dtype)
                    expiring.setdefault(last_read[node], []).append(self.buffers[node])
            for buffer in expiring.pop(k, ()):
                give_back(buffer)
        for node in self._nodes:
            if node.kind == "slot":
                self.buffers[node] = slots[node.detail]
            elif node.kind == "constant":
                self.buffers[node] = np.require(self._domain.local(node.detail), node.dtype, ["C", "W", "A"])
            elif node.kind == "view":
                base = self.buffers[node.arguments[0]]
                self.buffers[node] = base.reshape(local_shape(node.shape)) if node.detail is None else base[node.detail]
        self.copies = [(target, self.buffers[node]) for target, node in late]


def _live(graph: Graph, roots: Sequence[Node]) -> list[Node]:
    needed, kept = set(roots), []
    for node in reversed(graph.nodes.values()):
        if node in needed:
            needed.update(node.arguments)
            kept.append(node)
    return kept[::-1]
