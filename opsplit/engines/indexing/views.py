"""Reading stored entries in another order, with no copy."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

from .grids import Grid
from .regions import StridedRegion
from .shifts import Shift, composed


class View(NamedTuple):
    """A region of stored entries, and then shifts of that. Its methods give `None` where no view can do."""

    region: StridedRegion
    shifts: tuple[Shift, ...] = ()

    @property
    def grid(self) -> Grid:
        shifted = frozenset((shift.block, shift.block * shift.length) for shift in self.shifts)
        return Grid(frozenset(self.region.blocks).union(*shifted), shifted)

    def part(self, region: StridedRegion) -> View | None:
        return _part(self, region)

    def shifted(self, shift: Shift) -> View | None:
        return _shifted(self, shift)


@lru_cache(maxsize=4096)
def _part(view: View, region: StridedRegion) -> View | None:
    positions, inner = region.positions, view.region.part(region)
    shifts = tuple(filter(None, (shift.in_part(positions) for shift in view.shifts))) if positions else ()
    return _if_strided(View(inner, shifts)) if inner and len(shifts) == len(view.shifts) else None


@lru_cache(maxsize=4096)
def _shifted(view: View, shift: Shift) -> View | None:
    shifts = composed(view.shifts, shift)
    return None if shifts is None else _if_strided(View(view.region, shifts))


def _if_strided(view: View) -> View | None:
    return view if view.grid.exists else None
