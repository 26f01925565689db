"""The one split that each size of array has in a distributed problem, as its data and its maps dictate."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence

from ...operators.core.node import Node, walk
from ...operators.core.shapes import Shape
from ...operators.distributed.pieces import Piece
from ...operators.distributed.splits import Firmness, Split
from ...operators.linear.atom import Atom
from ...operators.maps.gradient import Differences
from ...operators.maps.stacking import Layout, Part, Stack
from ...operators.spaces.data import Data


class NoPlacementError(Exception):
    """The problem has no such table. The message says why."""


def placement(like: Piece, sources: Sequence[Node], shapes: Iterable[Shape | None]) -> dict[int, Split]:
    """The split of each size, which covers `shapes`. It is index arithmetic, and the same on every rank."""
    nodes, splits = list(walk(*sources)), dict[int, Split]()
    pieces = [like, *(node.array for node in nodes if isinstance(node, Data) and isinstance(node.array, Piece))]
    atoms = [node for node in nodes if isinstance(node, Atom) and node.ishape and node.oshape]
    for piece in pieces:
        _enter(splits, piece.split)
    count = -1
    while count < len(splits):
        count = len(splits)
        for atom in atoms:
            for split in list(_implied(atom, splits)):
                _enter(splits, split)
    for shape in shapes:
        if math.prod(shape or ()) not in splits:
            raise NoPlacementError(f"nothing says how an array of shape {shape or ()} is split")
    return splits


def _enter(splits: dict[int, Split], split: Split) -> None:
    known = splits.setdefault(split.size, split)
    if known != split:
        raise NoPlacementError(f"two arrays of {split.size:,} entries are split differently")
    if not (split.is_replicated or all(run.counts for run in split.runs)):
        raise NoPlacementError(f"an array of {split.size:,} entries is part broadcast and part scattered")
    splits[split.size] = Split(split.runs, max(known.firmness, split.firmness), known.stacked or split.stacked)


def _implied(atom: Atom, splits: dict[int, Split]) -> Iterator[Split]:
    """The splits that a map demands, or that follow on one side of it from those known on the other."""
    domain, range_ = math.prod(atom.ishape or ()), math.prod(atom.oshape or ())
    yield from getattr(atom, "splits", ())  # an operator of pylops-mpi has its own
    if isinstance(atom, Differences):
        if domain in splits:
            yield splits[domain].repeated(range_ // domain)
        elif range_ in splits:
            yield splits[range_].sliced(0, domain)
    elif isinstance(atom, Part | Stack):
        yield from _of_layout(atom.layout, splits)
    elif not (atom.distributes or atom.is_diagonal):
        yield from (Split.replicated(size, Firmness.DERIVED) for size in (domain, range_))


def _of_layout(layout: Layout, splits: dict[int, Split]) -> Iterator[Split]:
    sizes = [math.prod(shape) for shape in layout.shapes]
    if sum(sizes) in splits:
        yield from map(splits[sum(sizes)].sliced, layout.offsets, layout.offsets[1:])
    elif all(size in splits for size in sizes):
        yield Split.of((run for size in sizes for run in splits[size].runs), Firmness.DERIVED)
