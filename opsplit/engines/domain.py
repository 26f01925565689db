"""The part of each array that a fused engine holds. A graph has the whole's sizes, and buffers a part's."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ..operators.core.shapes import Shape
from ..operators.distributed.ranks import Communicator
from ..operators.spaces.virtual import Array
from .indexing.grids import Grid
from .indexing.regions import StridedRegion
from .indexing.shifts import Shift, Stretch
from .threads import thread_count
from .tracing.nodes import OpaqueCall


class Slabs(NamedTuple):
    """How one axis of a pass is split between ranks."""

    axis: int
    lengths: tuple[int, ...]
    rank: int

    def _side(self, offset: int) -> int:
        return 1 if offset % sum(self.lengths) == 1 else -1

    def neighbours(self, stretches: Sequence[Stretch]) -> dict[int, bool]:
        """The sides on which a shift reads past some slab, and whether it wraps round the grid there."""
        offsets = [stretch.offset for stretch in stretches if stretch.offset]
        sides = sorted(set(map(self._side, offsets)))
        return {side: any(self._side(offset) == side != offset for offset in offsets) for side in sides}

    def local(self, stretches: Sequence[Stretch]) -> tuple[Stretch, ...]:
        """A shift by at most one plane, in this rank's indices. What it reads past the slab is a stretch of its own."""
        first, length = sum(self.lengths[: self.rank]), self.lengths[self.rank]
        found = []
        for start, stop, offset in stretches:
            start, stop = max(start - first, 0), min(stop - first, length)
            if not offset:
                found.append(Stretch(start, stop, offset))
                continue
            side = self._side(offset)
            cut = min(max(length - 1 if side > 0 else 1, start), stop)
            found += [Stretch(start, cut, side), Stretch(cut, stop, side)]
        return tuple(stretch for stretch in found if stretch.start < stretch.stop)


class Domain:
    """One process, which holds every array whole."""

    communicator: Communicator | None = None
    ranks = 1

    @property
    def key(self) -> Hashable:
        """All that a schedule depends on, besides its form."""
        return None

    def local_shape(self, shape: Shape) -> Shape:
        return shape

    def local_size(self, size: int) -> int:
        return size

    def can_view(self, size: int, region: StridedRegion) -> bool:
        """Whether the local part of a region of an array lies within the local part of that array."""
        return True

    def local_region(self, size: int, region: StridedRegion) -> StridedRegion:
        return region

    def can_shift(self, size: int, shift: Shift) -> bool:
        """Whether a shift reads no more than the local part and one plane on each side."""
        return True

    def laid_out(self, size: int, grid: Grid) -> tuple[Shape, Shape, Slabs | None]:
        """The shape of a pass, that of its local part, and its split."""
        shape = grid.shape(size)
        return shape, shape, None

    def local(self, array: Array) -> np.ndarray:
        """The local part, which may share memory with `array`."""
        return np.asarray(array)

    def stored(self, array: Array, dtype: np.dtype) -> np.ndarray:
        """A copy of the local part, for a slot."""
        return np.array(self.local(array), dtype, order="C")

    def whole(self, buffer: np.ndarray, shape: Shape) -> Array:
        """The array of which `buffer` is the local part. It shares that memory."""
        return buffer

    def zeros(self, shape: Shape, dtype: np.dtype) -> Array:
        return self.whole(np.zeros(self.local_shape(shape), dtype), shape)

    def calling(self, call: OpaqueCall) -> Callable[[np.ndarray], Array]:
        """A call's function, from local part to local part."""
        return call.function

    def answers_for(self, size: int) -> bool:
        """Whether the local part counts in an inner product. Of several copies only one does."""
        return True

    def summed(self, products: np.ndarray) -> np.ndarray:
        """The inner products of whole arrays, from those of the local parts."""
        return products

    def everywhere(self, flag: bool) -> bool:
        """Whether `flag` holds in every process. All of them must ask."""
        return flag

    def threads(self) -> int:
        return thread_count()
