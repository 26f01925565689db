"""How a pass walks through a buffer. Boundaries are boxes of their own, in each of which a read is plainly strided."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise, product
from operator import mul
from typing import NamedTuple

from ...operators.core.shapes import Shape
from ..indexing.regions import strides_of
from ..indexing.shifts import Stretch
from .memory import Buffer

Box = tuple[range, ...]


class Window(NamedTuple):
    """Where the entries of a box lie: the position of its first one, and strides in entries."""

    buffer: Buffer
    offset: int
    strides: tuple[int, ...]


class Stream(NamedTuple):
    """A buffer as an array of a pass's shape.

    Attributes:
        stretches: For each axis, what its indices read, or nothing if it is not shifted.
        halos: The planes of other ranks, which stand at the index −1 and just past the end of the split axis.
    """

    buffer: Buffer
    offset: int
    strides: tuple[int, ...]
    stretches: tuple[tuple[Stretch, ...], ...] = ()
    halos: tuple[tuple[int, Buffer], ...] = ()

    def window(self, shape: Shape, box: Box) -> Window | None:
        """The entries of a box that no boundary crosses. `None` if they are zeros."""
        corner, buffer, offset, strides = [side.start for side in box], self.buffer, self.offset, self.strides
        for axis, stretches in enumerate(self.stretches):
            if not stretches:
                continue
            if (step := next(each.offset for each in stretches if corner[axis] < each.stop)) is None:
                return None
            corner[axis] += step
            if not 0 <= corner[axis] < shape[axis]:
                buffer, offset = dict(self.halos)[corner[axis]], 0
                corner[axis], strides = 0, strides_of((*shape[:axis], 1, *shape[axis + 1 :]))
        return Window(buffer, offset + sum(map(mul, corner, strides)), strides)


def boundaries(streams: Iterable[Stream], ndim: int) -> list[list[int]]:
    """For each axis, the indices at which some stream begins to read otherwise."""
    found: list[set[int]] = [set() for _ in range(ndim)]
    for stream in streams:
        for axis, stretches in enumerate(stream.stretches):
            found[axis].update(stretch.start for stretch in stretches[1:])
    return list(map(sorted, found))


def boxes(streams: Iterable[Stream], within: Box) -> list[Box]:
    """A box, cut at every boundary of the streams."""
    sides = [
        [range(*ends) for ends in pairwise([side.start, *(cut for cut in cuts if cut in side[1:]), side.stop])]
        for side, cuts in zip(within, boundaries(streams, len(within)), strict=True)
    ]
    return list(product(*sides))
