"""The value of a traced array: one node for each of its tiles."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...operators.spaces.virtual import NotTraceableError
from ..indexing.regions import StridedRegion
from ..indexing.tilings import Source, Tiling, assembly, refinement, selection
from .graph import Graph
from .nodes import TraceNode


class Tiles(NamedTuple):
    places: Tiling
    nodes: tuple[TraceNode, ...]

    @staticmethod
    def single(node: TraceNode, size: int) -> Tiles:
        return Tiles((range(size),), (node,)) if size else Tiles((), ())

    @property
    def size(self) -> int:
        return sum(map(len, self.places))


def whole(graph: Graph, tiles: Tiles, dtype: np.dtype) -> TraceNode:
    """The array as one node. The parts of a joined node are computed straight into its memory."""
    if len(tiles.nodes) != 1:
        return graph.node("joined", tiles.nodes, tuple(map(StridedRegion.along, tiles.places)), tiles.size, dtype)
    node = tiles.nodes[0]
    return graph.copy(node, tiles.size, dtype) if node.kind == "number" or node.dtype != dtype else node


def _merged(graph: Graph, tiles: Tiles) -> Tiles:
    if len(tiles.nodes) == 1:
        return tiles
    return Tiles.single(whole(graph, tiles, np.result_type(*(node.dtype for node in tiles.nodes))), tiles.size)


def _is_local(graph: Graph, tiles: Tiles, places: Tiling, sources: Sequence[Source]) -> bool:
    """Whether every rank has, of each source, just the entries that it is to hold of its place."""
    if (domain := graph.domain).communicator is None:
        return True
    size = sum(map(len, places))
    return all(
        domain.can_view(len(tiles.places[tile]), region) and domain.can_view(size, StridedRegion.along(place))
        for place, (tile, region) in zip(places, sources, strict=True)
    )


def _taken(graph: Graph, tiles: Tiles, sources: Sequence[Source]) -> tuple[TraceNode, ...]:
    return tuple([graph.part(tiles.nodes[tile], region) for tile, region in sources])


def selected(graph: Graph, tiles: Tiles, region: StridedRegion) -> Tiles:
    """A region of an array: the outcome of indexing, transposing or broadcasting it."""
    if not (size := region.size):
        return Tiles((), ())
    if (found := selection(tiles.places, region)) is None:
        tiles, found = _merged(graph, tiles), ((range(size),), (Source(0, region),))
    if not _is_local(graph, tiles, *found):
        raise NotTraceableError("entries that another rank holds")
    return Tiles(found[0], _taken(graph, tiles, found[1]))


def assembled(graph: Graph, parts: Sequence[tuple[StridedRegion, Tiles]], size: int, dtype: np.dtype) -> Tiles:
    """The array in which each part fills its region."""
    layout = assembly(tuple([(region, tiles.places) for region, tiles in parts]), size)
    nodes = [
        node
        for (_, tiles), is_strided in zip(parts, layout.is_strided, strict=True)
        for node in (tiles if is_strided else _merged(graph, tiles)).nodes
    ]
    if graph.domain.communicator and not all(graph.domain.can_view(size, region) for region in layout.regions):
        raise NotTraceableError("entries that another rank holds")
    if layout.tiling is None:
        return Tiles.single(graph.node("joined", tuple(nodes), layout.regions, size, dtype), size)
    return Tiles(layout.tiling, tuple([nodes[k] for k in layout.order]))


def mapped(graph: Graph, build: Callable[[Sequence[TraceNode], int], TraceNode], operands: Sequence[Tiles]) -> Tiles:
    """`build(nodes, size)` on each tile that operands of one size have in common."""
    places = operands[0].places
    for tiles in operands:
        if tiles.places != places:
            places, columns = _aligned(graph, operands)
            break
    else:
        columns = [tiles.nodes for tiles in operands]
    return Tiles(places, tuple(map(build, zip(*columns, strict=True), map(len, places))))


def _aligned(graph: Graph, operands: Sequence[Tiles]) -> tuple[Tiling, list[tuple[TraceNode, ...]]]:
    size = operands[0].size
    if found := refinement(tuple([tiles.places for tiles in operands]), size):
        places, pairs = found[0], list(zip(operands, found[1], strict=True))
        if all(_is_local(graph, tiles, places, sources) for tiles, sources in pairs):
            return places, [t.nodes if t.places == places else _taken(graph, t, sources) for t, sources in pairs]
    return (range(size),), [_merged(graph, tiles).nodes for tiles in operands]


def refined(graph: Graph, tiles: Tiles) -> Tiles:
    """The same array, in the tiles that its entries are computed in anyway, so that none is computed twice."""
    found = []
    for place, node in zip(*tiles, strict=True):
        if (ranges := graph.tiling_below(node)) is None or graph.domain.communicator is not None:
            found.append((place, node))
        else:
            found += [(place[r.start : r.stop : r.step], graph.part(node, StridedRegion.along(r))) for r in ranges]
    if len(found) == len(tiles.nodes):
        return tiles
    found.sort(key=lambda pair: pair[0].start)
    return Tiles(tuple(place for place, _ in found), tuple(node for _, node in found))
