"""Strided parts of a flattened array. This is index arithmetic only."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from ...operators.core.shapes import Shape


@lru_cache(maxsize=1024)
def strides_of(shape: Shape) -> tuple[int, ...]:
    """The strides of C order, in entries."""
    return tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


class StridedRegion(NamedTuple):
    """The entries at offset + Σ iₖ·strideₖ, in C order.

    `axes` holds (length, stride) pairs, as few as can describe it, so that equal regions compare equal.
    """

    offset: int
    axes: tuple[tuple[int, int], ...]

    @staticmethod
    def of(offset: int, axes: Iterable[tuple[int, int]]) -> StridedRegion:
        merged: list[tuple[int, int]] = []
        for length, stride in axes:
            if merged and merged[-1][1] == length * stride:
                merged[-1] = (merged[-1][0] * length, stride)
            elif length != 1:
                merged.append((length, stride))
        return StridedRegion(offset, tuple(merged))

    @staticmethod
    @lru_cache(maxsize=1024)
    def whole(size: int) -> StridedRegion:
        return StridedRegion(0, ((size, 1),) if size != 1 else ())

    @staticmethod
    def along(positions: range) -> StridedRegion:
        return StridedRegion.of(positions.start, [(len(positions), positions.step)])

    @property
    def size(self) -> int:
        return self.axes[0][0] if len(self.axes) == 1 else math.prod(length for length, _ in self.axes)

    @property
    def positions(self) -> range | None:
        """The region as a range, if its entries ascend in equal steps."""
        length, stride = self.axes[0] if self.axes else (1, 1)
        return range(self.offset, self.offset + length * stride, stride) if len(self.axes) < 2 and stride > 0 else None

    @property
    def bounds(self) -> tuple[int, int]:
        """The least and the greatest position."""
        spans = [(length - 1) * stride for length, stride in self.axes]
        return self.offset + sum(min(span, 0) for span in spans), self.offset + sum(max(span, 0) for span in spans)

    @property
    def blocks(self) -> tuple[int, ...]:
        """For each axis, the number of entries between two of its indices."""
        return strides_of(tuple(length for length, _ in self.axes))

    def within(self, positions: range) -> StridedRegion | None:
        """The same entries as a region of the array that holds only `positions`, if it has them all."""
        step = positions.step
        if any(stride % step for _, stride in self.axes) or any(end not in positions for end in self.bounds):
            return None
        return StridedRegion(
            positions.index(self.offset), tuple((length, stride // step) for length, stride in self.axes)
        )

    def part(self, inner: StridedRegion) -> StridedRegion | None:
        """A region of this region, if strides can describe it."""
        if len(self.axes) < 2:
            step = self.axes[0][1] if self.axes else 0
            return StridedRegion.of(self.offset + inner.offset * step, [(n, stride * step) for n, stride in inner.axes])
        blocks = self.blocks
        start = [inner.offset // block % length for block, (length, _) in zip(blocks, self.axes, strict=True)]
        low, high, axes = start.copy(), start.copy(), []
        for length, stride in _cut(inner.axes, blocks):
            axis = next(k for k, block in enumerate(blocks) if stride % block == 0)
            steps = stride // blocks[axis]
            (high if steps > 0 else low)[axis] += steps * (length - 1)
            axes.append((length, steps * self.axes[axis][1]))
        if min(low) < 0 or any(last >= length for last, (length, _) in zip(high, self.axes, strict=True)):
            return None
        return StridedRegion.of(self.offset + sum(i * s for i, (_, s) in zip(start, self.axes, strict=True)), axes)

    def strides_on(self, shape: Shape) -> tuple[int, ...]:
        """Its strides as an array of a shape that splits its axes further."""
        if len(self.axes) < 2:
            stride = self.axes[0][1] if self.axes else 1
            return strides_of(shape) if stride == 1 else tuple(stride * block for block in strides_of(shape))
        pairs = list(zip(self.blocks, self.axes, strict=True))
        return tuple(
            next((stride * step // block for block, (_, stride) in pairs if step >= block), 0)
            for step in strides_of(shape)
        )

    def may_overlap(self, other: StridedRegion) -> bool:
        (low, high), (other_low, other_high) = self.bounds, other.bounds
        step = math.gcd(*(stride for _, stride in self.axes + other.axes)) or 1
        return low <= other_high and other_low <= high and (self.offset - other.offset) % step == 0


def _cut(axes: Sequence[tuple[int, int]], blocks: Sequence[int]) -> list[tuple[int, int]]:
    """The axes, with each that runs over several whole blocks as an axis of blocks and an axis within one."""
    found = []
    for length, stride in axes:
        for block in blocks:
            if 0 < stride < block and block % stride == 0 and length % (within := block // stride) == 0:
                found.append((length // within, block))
                length = within
        found.append((length, stride))
    return found
