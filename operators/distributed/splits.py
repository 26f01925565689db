"""Which entries of an array each rank holds. This is index arithmetic only, with no communication."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from ..core.shapes import Shape


class Span(NamedTuple):
    """A part of a flattened array: `repeat` stretches of `size` entries, which are all split alike.

    Rank r holds `counts[r]` consecutive entries of each stretch. With no counts, every rank has a copy of them all.
    """

    repeat: int
    size: int
    counts: tuple[int, ...]

    def cut(self, start: int, stop: int) -> Span:
        """A part of one stretch."""
        counts, end = [], 0
        for count in self.counts:
            end += count
            counts.append(max(0, min(end, stop) - max(end - count, start)))
        return Span(1, stop - start, tuple(counts))


class Firmness(IntEnum):
    """Where a split came from. When two arrays that are split differently meet, the one with the lower value moves."""

    GUESSED = 0  # chosen by us for a new array
    DERIVED = 1  # that of the result of an operation
    GIVEN = 2  # the user's own


@dataclass(frozen=True)
class StackedShapes:
    """The shapes of the parts of a `StackedDistributedArray`, which may be nested."""

    parts: tuple[Shape | StackedShapes, ...]


def size_of(form: Shape | StackedShapes) -> int:
    return sum(map(size_of, form.parts)) if isinstance(form, StackedShapes) else math.prod(form)


@dataclass(frozen=True)
class Split:
    """Runs that cover the flattened array. It does not depend on the shape, so reshaping moves nothing."""

    runs: tuple[Span, ...]
    firmness: Firmness = field(default=Firmness.GUESSED, compare=False)
    stacked: StackedShapes | None = field(default=None, compare=False)

    @staticmethod
    def of(runs: Iterable[Span], firmness: Firmness, stacked: StackedShapes | None = None) -> Split:
        """The split with neighbouring runs merged, so that equal splits compare equal."""
        merged: list[Span] = []
        for run in runs:
            if not run.repeat * run.size:
                continue
            if not run.counts:
                before = merged.pop().size if merged and not merged[-1].counts else 0
                run = Span(1, before + run.repeat * run.size, ())
            elif merged and merged[-1].counts == run.counts:
                run = run._replace(repeat=merged.pop().repeat + run.repeat)
            merged.append(run)
        return Split(tuple(merged), firmness, stacked)

    @staticmethod
    def along(shape: Shape, axis: int, lengths: Sequence[int], firmness: Firmness) -> Split:
        plane = math.prod(shape[axis + 1 :])
        counts = tuple(int(length) * plane for length in lengths)
        return Split.of([Span(math.prod(shape[:axis]), sum(counts), counts)], firmness)

    @staticmethod
    def even(shape: Shape, ranks: int, firmness: Firmness, axis: int | None = None) -> Split:
        """Near-equal pieces along `axis`, as pylops-mpi makes them. The default is the first longest axis."""
        shape = shape or (1,)
        axis = shape.index(max(shape)) if axis is None else axis
        share, extra = divmod(shape[axis], ranks)
        return Split.along(shape, axis, [share + (rank < extra) for rank in range(ranks)], firmness)

    @staticmethod
    def replicated(size: int, firmness: Firmness) -> Split:
        return Split.of([Span(1, size, ())], firmness)

    @property
    def size(self) -> int:
        return sum(run.repeat * run.size for run in self.runs)

    @property
    def is_replicated(self) -> bool:
        return not any(run.counts for run in self.runs)

    def repeated(self, times: int) -> Split:
        """The split of that many such arrays, end to end."""
        is_one = len(self.runs) == 1
        runs = [self.runs[0]._replace(repeat=times * self.runs[0].repeat)] if is_one else self.runs * times
        return Split.of(runs, self.firmness)

    def with_form(self, stacked: StackedShapes) -> Split:
        """The same split, for an array that goes back to the user as a stack of these shapes."""
        return Split(self.runs, self.firmness, stacked)

    def count(self, rank: int) -> int:
        return sum(run.repeat * (run.counts[rank] if run.counts else run.size) for run in self.runs)

    def slabs(self, shape: Shape) -> tuple[int, tuple[int, ...]] | None:
        """The axis and each rank's length along it, if this cuts an array of `shape` into slabs."""
        if len(self.runs) != 1 or self.is_replicated:
            return None
        repeat, _, counts = self.runs[0]
        for axis in reversed(range(len(shape))):
            plane = math.prod(shape[axis + 1 :])
            if math.prod(shape[:axis]) == repeat and not any(count % plane for count in counts):
                return axis, tuple(count // plane for count in counts)
        return None

    def local_shape(self, shape: Shape, rank: int) -> Shape:
        if self.is_replicated:
            return shape
        if (slabs := self.slabs(shape)) is None:
            return (self.count(rank),)
        axis, lengths = slabs
        return (*shape[:axis], lengths[rank], *shape[axis + 1 :])

    def segments(self, rank: int) -> list[Segment]:
        found, start, offset = [], 0, 0
        for repeat, size, counts in self.runs:
            skipped, length = (sum(counts[:rank]), counts[rank]) if counts else (0, size)
            for _ in range(repeat):
                if length:
                    found.append(Segment(start + skipped, length, offset, not counts))
                start, offset = start + size, offset + length
        return found

    def sliced(self, start: int, stop: int) -> Split:
        """The split of a range of the flattened array."""
        runs, offset = [], 0
        for run in self.runs:
            low, high = max(start - offset, 0), min(stop - offset, run.repeat * run.size)
            offset += run.repeat * run.size
            while low < high:
                within = low % run.size
                whole = 0 if within else (high - low) // run.size
                part = run._replace(repeat=whole) if whole else run.cut(within, min(run.size, within + high - low))
                runs.append(part)
                low += part.repeat * part.size
        return Split.of(runs, self.firmness)

    def guess(self, shape: Shape, ranks: int) -> Split:
        """How an array of another shape in the same problem is likely to be split."""
        size = math.prod(shape)
        if size == self.size:
            return Split(self.runs, Firmness.GUESSED, self.stacked)
        if len(self.runs) == 1 and size % self.runs[0].size == 0:
            return Split.of([self.runs[0]._replace(repeat=size // self.runs[0].size)], Firmness.GUESSED)
        return Split.even(shape, ranks, Firmness.GUESSED)


class Segment(NamedTuple):
    """Consecutive entries: where they start in the whole array, and where in a rank's own values."""

    start: int
    length: int
    offset: int
    replicated: bool


def overlaps(source: Sequence[Segment], target: Sequence[Segment]) -> list[tuple[slice, slice]]:
    """What two sorted lists of segments share, as slices of each side's own values."""
    found, i, j = [], 0, 0
    while i < len(source) and j < len(target):
        a, b = source[i], target[j]
        low, high = max(a.start, b.start), min(a.start + a.length, b.start + b.length)
        if low < high:
            first, second = a.offset + low - a.start, b.offset + low - b.start
            found.append((slice(first, first + high - low), slice(second, second + high - low)))
        i, j = (i + 1, j) if a.start + a.length == high else (i, j + 1)
    return found
