"""Ordering the operations of a form into passes over memory, and calls between them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..indexing.grids import Grid
from ..indexing.regions import StridedRegion
from ..indexing.views import View
from ..tracing.form import Number, TraceForm
from ..tracing.nodes import TraceNode

# The operands of one pass. The time to compile grows faster than this, and registers run out.
_LONGEST_PASS = 600
_ANY_GRID = Grid()


class Place(NamedTuple):
    """A region of the memory of a node."""

    owner: TraceNode
    region: StridedRegion


@dataclass
class Pass:
    """Entrywise nodes of one size, computed in one sweep."""

    size: int
    grid: Grid = _ANY_GRID
    nodes: list[TraceNode] = field(default_factory=list)
    length: int = 0


def source_of(node: TraceNode) -> tuple[TraceNode, View]:
    """The node whose memory is read for this one, and how."""
    return (node.arguments[0], node.detail) if node.kind == "view" else (node, View(StridedRegion.whole(node.size)))


class Schedule:
    """The actions of one step.

    A result is written straight into its slot when nothing reads the old value later, and when no call comes later,
    so that an exception in a user's function leaves the slots whole. Any other result is copied there by the
    first pass that may.

    Attributes:
        actions: Passes, and nodes that are calls.
        places: Where the nodes go that are computed into a slot or into a joined node.
        dots: The nodes of the form's inner products.
    """

    def __init__(self, form: TraceForm) -> None:
        self._nodes: list[TraceNode] = []
        self._grids: dict[TraceNode, Grid] = {}
        self.places: dict[TraceNode, Place] = {}
        nodes = self._rebuilt(form)
        self.dots = [nodes[k] for k in form.dots]
        results = {}
        for operation, slot, positions in form.results:
            node, place = nodes[operation], Place(nodes[slot], StridedRegion.along(positions))
            if source_of(node) != (place.owner, View(place.region)):
                results[self._placed(node, place)] = place
        self.actions = self._ordered(self._levels(results))
        self._copy_late(results)

    def _added(self, node: TraceNode, grid: Grid = _ANY_GRID) -> TraceNode:
        """The node, with a stored copy in place of any view that does not fit one loop with its other arguments."""
        arguments = list(node.arguments)
        for k, argument in enumerate(arguments):
            if argument.kind != "view":
                continue
            joint, is_flat = grid | argument.detail.grid, argument.detail.region.positions is not None
            if joint.exists if node.is_computed else is_flat and not argument.detail.shifts:
                grid = joint
            else:
                arguments[k] = self._added(TraceNode("copy", (argument,), None, argument.size, argument.dtype))
        node.arguments, self._grids[node] = tuple(arguments), grid
        self._nodes.append(node)
        return node

    def _placed(self, node: TraceNode, place: Place) -> TraceNode:
        """The node, or a copy of it, as one that is computed into the place."""
        dtype, region = place.owner.dtype, place.region
        if node in self.places or not (node.is_computed and node.dtype == dtype and region.positions):
            node = self._added(TraceNode("copy", (node,), None, region.size, dtype), View(region).grid)
        self.places[node] = place
        return node

    def _rebuilt(self, form: TraceForm) -> list[TraceNode]:
        def number(place: Number) -> TraceNode:
            dtype = np.promote_types(form.real, np.complex64) if place.is_complex else form.real
            return TraceNode("number", (), place, 1, dtype)

        nodes: list[TraceNode] = []
        for kind, given, detail, size, dtype in form.operations:
            node = TraceNode(
                kind, tuple(number(k) if isinstance(k, Number) else nodes[k] for k in given), detail, size, dtype
            )
            if kind == "joined":
                parts = zip(node.arguments, node.detail, strict=True)
                node.arguments = tuple(self._placed(part, Place(node, region)) for part, region in parts)
            nodes.append(self._added(node))
        return nodes

    def _levels(self, results: dict[TraceNode, Place]) -> dict[TraceNode, int]:
        """Results run as early as they can, and the rest as late, next to their readers.

        A level is its calls and then its passes. What is read whole must be computed a level before.
        """
        early: dict[TraceNode, int] = {}
        readers: dict[TraceNode, list[TraceNode]] = {node: [] for node in self._nodes}
        for node in self._nodes:
            arguments = [a for a in node.arguments if a.kind != "number"]
            early[node] = max((early[a] + (a.is_computed and not node.is_computed) for a in arguments), default=0)
            for argument in arguments:
                readers[argument].append(node)
        last_call = max((early[node] for node in self._nodes if node.kind == "call"), default=0)
        for node in results:
            if not readers[node]:
                early[node] = max(early[node], last_call)
        overwritten = [(place, early[node]) for node, place in results.items() if early[node] >= last_call]
        level = early.copy()
        for node in reversed(self._nodes):
            if node in results or node.kind == "call" or not readers[node]:
                continue
            limits = [level[reader] - (node.is_computed and not reader.is_computed) for reader in readers[node]]
            for source, view in map(source_of, node.arguments if node.is_computed else ()):
                limits += [
                    at - (view != View(place.region)) for place, at in overwritten if _reads(source, view, place)
                ]
            level[node] = max(early[node], min(limits))
        return level

    def _ordered(self, level: dict[TraceNode, int]) -> list[Pass | TraceNode]:
        stages: dict[tuple[int, bool], list[Pass | TraceNode]] = {}
        latest: dict[tuple[int, int], Pass] = {}
        for node in self._nodes:
            if node.kind == "call":
                stages.setdefault((level[node], False), []).append(node)
            elif node.is_computed:
                key, grid = (level[node], node.size), self._grids[node]
                sweep = latest.get(key)
                if (
                    sweep is None
                    or sweep.length >= _LONGEST_PASS
                    or not (grid is _ANY_GRID or (sweep.grid | grid).exists)
                ):
                    sweep = latest[key] = Pass(node.size)
                    stages.setdefault((level[node], True), []).append(sweep)
                sweep.grid |= grid
                sweep.nodes.append(node)
                sweep.length += len(node.arguments)
        return [action for stage in sorted(stages) for action in stages[stage]]

    def _copy_late(self, results: dict[TraceNode, Place]) -> None:
        at = {node: k for k, action in enumerate(self.actions) for node in nodes_of(action)}
        last_call = max((k for node, k in at.items() if node.kind == "call"), default=-1)
        reads = [(*source_of(argument), k) for node, k in at.items() for argument in node.arguments]
        reads = [read for read in reads if read[0].kind == "slot"]
        for node, place in results.items():
            pointwise = View(place.region)
            last_reads = [k + (view != pointwise) for source, view, k in reads if _reads(source, view, place)]
            if at[node] >= (soonest := max(last_call, *last_reads, 0)):
                continue
            passes = (each for each in self.actions[soonest:] if isinstance(each, Pass) and each.size == node.size)
            if (host := next(passes, None)) is None:
                self.actions.append(host := Pass(node.size))
            host.nodes.append(copy := TraceNode("copy", (node,), None, node.size, node.dtype))
            host.length += 1
            self.places[copy] = self.places.pop(node)


def nodes_of(action: Pass | TraceNode) -> list[TraceNode]:
    return action.nodes if isinstance(action, Pass) else [action]


def _reads(source: TraceNode, view: View, place: Place) -> bool:
    return source is place.owner and view.region.may_overlap(place.region)
