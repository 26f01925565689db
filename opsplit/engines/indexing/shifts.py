"""Reading an array at an offset along one axis, with a rule for what lies beyond its ends."""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from ...operators.spaces.virtual import Extension


class Stretch(NamedTuple):
    """Each index i in [start, stop) reads index i + offset, or zero if there is no offset."""

    start: int
    stop: int
    offset: int | None


def _merged(stretches: Iterable[Stretch]) -> tuple[Stretch, ...]:
    merged: list[Stretch] = []
    for stretch in stretches:
        if stretch.start >= stretch.stop:
            continue
        if merged and merged[-1].offset == stretch.offset:
            stretch = stretch._replace(start=merged.pop().start)
        merged.append(stretch)
    return tuple(merged)


class Shift(NamedTuple):
    """What each index of one axis reads. The axis is known by its `block`, the entries between two of its indices."""

    block: int
    stretches: tuple[Stretch, ...]

    @property
    def length(self) -> int:
        return self.stretches[-1].stop

    @property
    def is_identity(self) -> bool:
        return all(stretch.offset == 0 for stretch in self.stretches)

    @property
    def has_zeros(self) -> bool:
        return any(stretch.offset is None for stretch in self.stretches)

    def in_part(self, positions: range) -> Shift | None:
        """The shift of the array that holds only `positions`, if those include whole lines along the axis."""
        step, span = positions.step, self.block * self.length
        if self.block % step or len(positions) * step % span or positions.start % span >= step:
            return None
        return Shift(self.block // step, self.stretches)


@lru_cache(maxsize=1024)
def shift_by(offset: int, boundary: Extension, block: int, length: int) -> Shift:
    def beyond(index: int) -> Stretch:
        source = index + offset
        if boundary == "edge":
            source = min(max(source, 0), length - 1)
        else:
            source = min(source % (2 * length), (-1 - source) % (2 * length))
        return Stretch(index, index + 1, source - index)

    first, last = (min(max(end - offset, 0), length) for end in (0, length))
    inside = Stretch(first, last, offset)
    if boundary == "periodic":
        turn = offset % length
        stretches = [Stretch(0, length - turn, turn), Stretch(length - turn, length, turn - length)]
    elif boundary == "zero":
        stretches = [Stretch(0, first, None), inside, Stretch(last, length, None)]
    else:
        stretches = [*map(beyond, range(first)), inside, *map(beyond, range(last, length))]
    return Shift(block, _merged(stretches))


def composed(earlier: tuple[Shift, ...], shift: Shift) -> tuple[Shift, ...] | None:
    """The shifts that read what `shift` reads of an array shifted by `earlier`, if they agree on its axes."""
    others, span = [], shift.block * shift.length
    for other in earlier:
        if (other.block, other.length) == (shift.block, shift.length):
            shift = Shift(shift.block, _merged(part for outer in shift.stretches for part in _through(outer, other)))
        elif other.block % span and shift.block % (other.block * other.length):
            return None
        else:
            others.append(other)
    return tuple(sorted(others if shift.is_identity else [*others, shift], key=lambda each: each.block))


def _through(outer: Stretch, inner: Shift) -> list[Stretch]:
    if (offset := outer.offset) is None:
        return [outer]
    return [
        Stretch(max(outer.start, start - offset), min(outer.stop, stop - offset), None if by is None else offset + by)
        for start, stop, by in inner.stretches
    ]
