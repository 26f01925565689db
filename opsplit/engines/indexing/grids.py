"""The axes that a loop over flattened arrays must have for its reads and writes to be strided."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from ...operators.core.shapes import Shape


class Grid(NamedTuple):
    """An axis ends after each of `blocks` entries. The `shifted` axes, from one block to another, must stay whole."""

    blocks: frozenset[int] = frozenset()
    shifted: frozenset[tuple[int, int]] = frozenset()

    def __or__(self, other: Grid) -> Grid:
        return Grid(self.blocks | other.blocks, self.shifted | other.shifted)

    @property
    def exists(self) -> bool:
        """Whether one loop can have all these axes."""
        axes = set(pairwise(sorted(self.blocks)))
        return self.shifted <= axes and not any(outer % inner for inner, outer in axes)

    def shape(self, size: int, more_blocks: Iterable[int] = ()) -> Shape:
        blocks = sorted({1, size, *self.blocks, *more_blocks}, reverse=True)
        return tuple(outer // inner for outer, inner in pairwise(blocks)) or (1,)
