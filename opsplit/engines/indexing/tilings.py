"""Arrays as tiles: ranges that cover the flattened array, such as its unknowns, directions or colour channels.

Each tile of a traced array is a node of its own. So the components of a gradient, or the channels of a pixel, meet in
one pass with no copy. This is the index arithmetic, which depends on shapes alone and is remembered.
"""

from __future__ import annotations

from bisect import bisect_left
from functools import lru_cache
from typing import NamedTuple

from .regions import StridedRegion

Tiling = tuple[range, ...]

# The longest axis that is unrolled into tiles. It covers the colours and directions of a symmetric gradient.
SHORT_AXIS = 16
# Each tile costs code and NumPy calls, so beyond the first few a tile must have entries enough to repay them.
_FREE_LENGTH, _FREE_TILES, _MOST_TILES, _ENTRIES_PER_TILE = 4, 8, 64, 1024


class Source(NamedTuple):
    """A region of the tile with this number."""

    tile: int
    region: StridedRegion


def unrolls(length: int, size: int) -> bool:
    """Whether an axis of an array of this size is best as one tile for each index."""
    return length <= min(max(_FREE_LENGTH, size // _ENTRIES_PER_TILE), SHORT_AXIS)


def most_tiles(size: int) -> int:
    return min(max(_FREE_TILES, size // _ENTRIES_PER_TILE), _MOST_TILES)


@lru_cache(maxsize=4096)
def selection(tiling: Tiling, region: StridedRegion) -> tuple[Tiling, tuple[Source, ...]] | None:
    """The tiles of a region of a tiled array, and where each comes from. `None` if there would be too many."""
    found: list[tuple[range, Source]] = []
    waiting = [(range(region.size), region)]
    while waiting:
        if len(found) + len(waiting) > most_tiles(region.size):
            return None
        place, part = waiting.pop()
        tile = next(k for k, positions in enumerate(tiling) if part.offset in positions)
        inner = part.within(tiling[tile])
        if inner is None or _repeats(part, 0) or _repeats(part, -1):
            waiting += _divided(place, part, tiling[tile])
        else:
            found.append((place, Source(tile, inner)))
    found.sort(key=lambda pair: pair[0].start)
    return tuple(place for place, _ in found), tuple(source for _, source in found)


def _repeats(region: StridedRegion, axis: int) -> bool:
    """Whether a short axis is broadcast. Its copies are then tiles that share one node, which need not be stored."""
    return len(region.axes) > 1 and region.axes[axis][1] == 0 and unrolls(region.axes[axis][0], region.size)


def _divided(place: range, region: StridedRegion, tile: range) -> list[tuple[range, StridedRegion]]:
    """A region in parts, by the indices of its last axis or at one index of its first."""
    offset, axes = region
    (first, first_stride), (last, last_stride) = axes[0], axes[-1]
    channels = 0
    if last_stride % tile.step and last % tile.step == 0:
        channels = tile.step
    elif len(axes) > 1 and last <= SHORT_AXIS and not _repeats(region, 0):
        crosses_tiles = StridedRegion.of(offset, axes[-1:]).within(tile) is None
        channels = last if crosses_tiles or last_stride == 0 else 0
    if channels:
        rest = (*axes[:-1], (last // channels, last_stride * channels))
        return [(place[k::channels], StridedRegion.of(offset + k * last_stride, rest)) for k in range(channels)]

    def rows(start: int, stop: int) -> StridedRegion:
        return StridedRegion.of(offset + start * first_stride, [(stop - start, first_stride), *axes[1:]])

    fitting = bisect_left(range(1, first), True, key=lambda count: rows(0, count).within(tile) is None)
    cut = 1 if _repeats(region, 0) else max(fitting, 1)
    entries = cut * (len(place) // first)
    return [(place[:entries], rows(0, cut)), (place[entries:], rows(cut, first))]


@lru_cache(maxsize=4096)
def refinement(tilings: tuple[Tiling, ...], size: int) -> tuple[Tiling, tuple[tuple[Source, ...], ...]] | None:
    """A tiling whose every tile lies within one tile of each of these, and for each of these, where."""
    places = [range(size)]
    for tiling in tilings:
        finer = []
        for place in places:
            if (selected := selection(tiling, StridedRegion.along(place))) is None:
                return None
            finer += [place[part.start : part.stop : part.step] for part in selected[0]]
        places = sorted(finer, key=lambda place: place.start)
    if len(places) > most_tiles(size):
        return None
    columns = [[selection(tiling, StridedRegion.along(place)) for place in places] for tiling in tilings]
    return tuple(places), tuple(tuple(selected[1][0] for selected in column if selected) for column in columns)


class Assembly(NamedTuple):
    """Where the tiles of several parts go in the array that joins them.

    Attributes:
        is_strided: For each part, whether its tiles go one by one. If not, it must go as one.
        regions: The region that each of those fills.
        tiling: The same as tiles, if they are few and are ranges.
        order: For each of those tiles, the number of its region.
    """

    is_strided: tuple[bool, ...]
    regions: tuple[StridedRegion, ...]
    tiling: Tiling | None = None
    order: tuple[int, ...] = ()


@lru_cache(maxsize=1024)
def assembly(parts: tuple[tuple[StridedRegion, Tiling], ...], size: int) -> Assembly:
    is_strided, regions = [], list[StridedRegion]()
    for region, tiling in parts:
        placed = [region.part(StridedRegion.along(place)) for place in tiling]
        is_strided.append(None not in placed)
        regions += filter(None, placed) if is_strided[-1] else [region]
    places = [positions for region in regions if (positions := region.positions)]
    if len(places) < len(regions) or len(places) > most_tiles(size):
        return Assembly(tuple(is_strided), tuple(regions))
    order = sorted(range(len(places)), key=lambda k: places[k].start)
    return Assembly(tuple(is_strided), tuple(regions), tuple(places[k] for k in order), tuple(order))
