"""One rank's part of every array of a step, and the communication between its passes."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from functools import partial

import numpy as np

from ...operators.core.shapes import Shape
from ...operators.distributed.pieces import Piece, values_under
from ...operators.distributed.ranks import Communicator
from ...operators.distributed.splits import Firmness, Split
from ...operators.linear.atom import Atom
from ...operators.linear.horner import apply_factor
from ...operators.spaces.virtual import Array
from ..domain import Domain, Slabs
from ..indexing.grids import Grid
from ..indexing.regions import StridedRegion, strides_of
from ..indexing.shifts import Shift
from ..threads import thread_count
from ..tracing.nodes import OpaqueCall


class RankDomain(Domain):
    """All arrays of one size have one split, so entrywise work and reshaping move nothing.

    Whatever arrives under another split is moved to that one. Every rank builds the same graph, from the
    sizes of the whole, and so communicates in the same order.
    """

    communicator: Communicator

    def __init__(self, communicator: Communicator, splits: dict[int, Split]) -> None:
        self.communicator, self.ranks, self._splits = communicator, communicator.size, dict(splits)

    @property
    def key(self) -> Hashable:
        return self.communicator.rank, self.ranks, tuple(self._splits.items())

    def _split(self, size: int) -> Split:
        if size in self._splits:
            return self._splits[size]
        for total, split in self._splits.items():
            if total % size == 0 and (row := split.sliced(0, size)).repeated(total // size) == split:
                return row
        for total, split in self._splits.items():
            if size % total == 0:
                return split.repeated(size // total)
        return Split.even((size,), self.ranks, Firmness.DERIVED)

    def local_shape(self, shape: Shape) -> Shape:
        split = self._split(math.prod(shape))
        if len(shape) > 1 and self._split(math.prod(shape[1:])).repeated(shape[0]) == split:
            return (shape[0], *self.local_shape(shape[1:]))
        return split.local_shape(shape, self.communicator.rank)

    def local_size(self, size: int) -> int:
        return self._split(size).count(self.communicator.rank)

    def can_view(self, size: int, region: StridedRegion) -> bool:
        split, own, positions = self._split(size), self._split(region.size), region.positions
        if split.is_replicated and own.is_replicated:
            return True
        return positions is not None and positions.step == 1 and split.sliced(positions.start, positions.stop) == own

    def local_region(self, size: int, region: StridedRegion) -> StridedRegion:
        if (split := self._split(size)).is_replicated:
            return region
        before = split.sliced(0, region.offset).count(self.communicator.rank)
        return StridedRegion.of(before, [(self.local_size(region.size), 1)])

    def can_shift(self, size: int, shift: Shift) -> bool:
        split, span = self._split(size), shift.block * shift.length
        if split.is_replicated:
            return True
        if len(split.runs) > 1 or (run := split.runs[0]).size == 1:
            return False
        if span == run.size:
            is_near = all(abs(stretch.offset or 0) in (0, 1, shift.length - 1) for stretch in shift.stretches)
            return is_near and not any(count % shift.block for count in run.counts)
        return shift.block % run.size == 0 or not any(count % span for count in run.counts)

    def laid_out(self, size: int, grid: Grid) -> tuple[Shape, Shape, Slabs | None]:
        if (split := self._split(size)).is_replicated:
            return super().laid_out(size, grid)
        if not grid.shifted:
            return (size,), (self.local_size(size),), None
        run, rank = split.runs[0], self.communicator.rank
        shape = grid.shape(size, [run.size])
        axis, plane = next((axis, block) for axis, block in enumerate(strides_of(shape)) if block < run.size)
        slabs = Slabs(axis, tuple(count // plane for count in run.counts), rank)
        return shape, (*shape[:axis], slabs.lengths[rank], *shape[axis + 1 :]), slabs

    def local(self, array: Array) -> np.ndarray:
        split = self._split(math.prod(array.shape))
        return values_under(array, split, self.communicator).reshape(self.local_shape(array.shape))

    def stored(self, array: Array, dtype: np.dtype) -> np.ndarray:
        # A variable that was given as a stack of arrays is given back as one.
        if isinstance(array, Piece) and array.split.stacked and array.split == self._splits.get(array.size):
            self._splits[array.size] = self._splits[array.size].with_form(array.split.stacked)
        return super().stored(array, dtype)

    def whole(self, buffer: np.ndarray, shape: Shape) -> Piece:
        return Piece(buffer, shape, self._split(math.prod(shape)), self.communicator)

    def calling(self, call: OpaqueCall) -> Callable[[np.ndarray], np.ndarray]:
        function, split = call.function, self._split(math.prod(call.oshape))
        if isinstance(atom := getattr(function, "__self__", None), Atom):
            # A serial map takes a broadcast array and refuses a scattered one, and its own methods do neither.
            function = partial(apply_factor, (atom, function != atom.forward))
        return lambda buffer: values_under(function(self.whole(buffer, call.ishape)), split, self.communicator)

    def answers_for(self, size: int) -> bool:
        return self.communicator.rank == 0 or not self._split(size).is_replicated

    def summed(self, products: np.ndarray) -> np.ndarray:
        return self.communicator.gathered(products).sum(axis=0)

    def everywhere(self, flag: bool) -> bool:
        return bool(self.communicator.gathered(bool(flag)).all())

    def threads(self) -> int:
        # Ranks usually fill the cores, and a kernel's threads spin while they wait.
        return thread_count() if self.ranks == 1 else thread_count(default=1)
