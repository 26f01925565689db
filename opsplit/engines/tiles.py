"""The value of a traced array: one node for each of its tiles."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..operators.spaces.virtual import NotTraceableError
from .graph import Graph
from .nodes import Node
from .regions import Region
from .tilings import Source, Tiling, most_tiles, refinement, selection


class Tiles(NamedTuple):
    places: Tiling
    nodes: tuple[Node, ...]

    @staticmethod
    def single(node: Node, size: int) -> Tiles:
        return Tiles((range(size),), (node,)) if size else Tiles((), ())

    @property
    def size(self) -> int:
        return sum(map(len, self.places))


def whole(graph: Graph, tiles: Tiles, dtype: np.dtype) -> Node:
    """The array as one node. The parts of a joined node are computed straight into its memory."""
    if len(tiles.nodes) != 1:
        return graph.node("joined", tiles.nodes, tuple(map(Region.along, tiles.places)), tiles.size, dtype)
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
        domain.can_view(len(tiles.places[tile]), region) and domain.can_view(size, Region.along(place))
        for place, (tile, region) in zip(places, sources, strict=True)
    )


def _taken(graph: Graph, tiles: Tiles, sources: Sequence[Source]) -> tuple[Node, ...]:
    return tuple(graph.part(tiles.nodes[tile], region) for tile, region in sources)


def selected(graph: Graph, tiles: Tiles, region: Region) -> Tiles:
    """A region of an array: the outcome of indexing, transposing or broadcasting it."""
    if not (size := region.size):
        return Tiles((), ())
    if (found := selection(tiles.places, region)) is None:
        tiles, found = _merged(graph, tiles), ((range(size),), (Source(0, region),))
    if not _is_local(graph, tiles, *found):
        raise NotTraceableError("entries that another rank holds")
    return Tiles(found[0], _taken(graph, tiles, found[1]))


def assembled(graph: Graph, parts: Sequence[tuple[Region, Tiles]], size: int, dtype: np.dtype) -> Tiles:
    """The array in which each part fills its region."""
    regions, nodes = [], []
    for region, tiles in parts:
        placed = [region.part(Region.along(place)) for place in tiles.places]
        is_strided = None not in placed
        regions += list(filter(None, placed)) if is_strided else [region]
        nodes += tiles.nodes if is_strided else _merged(graph, tiles).nodes
    if not all(graph.domain.can_view(size, region) for region in regions):
        raise NotTraceableError("entries that another rank holds")
    places = [positions for region in regions if (positions := region.positions)]
    if len(places) < len(regions) or len(places) > most_tiles(size):
        return Tiles.single(graph.node("joined", tuple(nodes), tuple(regions), size, dtype), size)
    order = sorted(range(len(places)), key=lambda k: places[k].start)
    return Tiles(tuple(places[k] for k in order), tuple(nodes[k] for k in order))


def mapped(graph: Graph, build: Callable[[Sequence[Node], int], Node], operands: Sequence[Tiles]) -> Tiles:
    """`build(nodes, size)` on each tile that operands of one size have in common."""
    places = operands[0].places
    columns = [tiles.nodes for tiles in operands]
    if any(tiles.places != places for tiles in operands):
        size = operands[0].size
        found = refinement(tuple(tiles.places for tiles in operands), size)
        pairs = list(zip(operands, found[1], strict=True)) if found else []
        if found and all(_is_local(graph, tiles, found[0], sources) for tiles, sources in pairs):
            places, columns = found[0], [_taken(graph, tiles, sources) for tiles, sources in pairs]
        else:
            places, columns = (range(size),), [_merged(graph, tiles).nodes for tiles in operands]
    return Tiles(places, tuple(map(build, zip(*columns, strict=True), map(len, places))))
