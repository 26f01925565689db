"""Giving each stored node of a schedule its memory."""

from __future__ import annotations

from collections import Counter
from typing import Literal, NamedTuple

import numpy as np

from ..domain import Domain
from ..indexing.regions import StridedRegion
from ..indexing.views import View
from ..tracing.nodes import TraceNode
from .schedule import Place, Schedule, nodes_of, source_of


class Buffer(NamedTuple):
    """A flat array, which is looked up or allocated when a step is prepared. `size` is that of the local part.

    The key of a slot is its name, and that of a constant its number. All the steps of a run share their other buffers,
    since no two steps run at once, and the key tells apart those of one kind, size and dtype.
    """

    kind: Literal["slot", "constant", "numbers", "temporary", "strip", "halo", "zeros"]
    key: int | str
    size: int
    dtype: np.dtype


class Allocation:
    """A node is stored if it has a place, or if another action reads it. Temporaries are reused."""

    def __init__(self, schedule: Schedule, domain: Domain) -> None:
        self._places, self._domain = schedule.places, domain
        self._buffers: dict[TraceNode, Buffer] = {}
        first: dict[TraceNode, int] = {}
        last: dict[TraceNode, int] = {}
        for k, action in enumerate(schedule.actions):
            for node in nodes_of(action):
                first.setdefault(self._place(node).owner, k)
                last |= {self._place(source_of(argument)[0]).owner: k for argument in node.arguments}
        free: dict[tuple[int, np.dtype], list[Buffer]] = {}
        counts: Counter[tuple[int, np.dtype]] = Counter()
        stored = [node for node, k in first.items() if node.kind != "slot" and last.get(node, k) > k]
        # In one action, memory is taken before any is given back.
        events = [(first[node], False, node) for node in stored] + [(last[node], True, node) for node in stored]
        for _, is_spent, node in sorted(events, key=lambda event: event[:2]):
            sort = (domain.local_size(node.size), node.dtype)
            if is_spent:
                free.setdefault(sort, []).append(self._buffers[node])
            elif free.get(sort):
                self._buffers[node] = free[sort].pop()
            else:
                self._buffers[node] = Buffer("temporary", counts[sort], *sort)
                counts[sort] += 1

    def _place(self, node: TraceNode) -> Place:
        return self._places.get(node) or Place(node, StridedRegion.whole(node.size))

    def is_stored(self, node: TraceNode) -> bool:
        return node in self._places or node in self._buffers

    def located(self, node: TraceNode) -> tuple[Buffer, View]:
        """The buffer of a stored node, and the local region of it, with the shifts of the whole."""
        source, view = source_of(node)
        owner, place = self._place(source)
        region = place if node is source else place.part(view.region)
        assert region is not None  # a node that is read through a view has a place with one axis
        if owner.kind in ("slot", "constant"):
            kind: Literal["slot", "constant"] = "slot" if owner.kind == "slot" else "constant"
            buffer = Buffer(kind, owner.detail, self._domain.local_size(owner.size), owner.dtype)
        else:
            buffer = self._buffers[owner]
        return buffer, View(self._domain.local_region(owner.size, region), view.shifts)
