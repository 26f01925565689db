"""A sweep as a kernel's signature and the table that it runs on."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from .kernels import Cursor, Signature
from .memory import Buffer
from .streams import Box, Stream, Window, boxes
from .sweeps import Sweep
from .tilings import SHORT_AXIS

# The entries that a thread takes at a time. Their boundaries are done while the rest are still in cache.
_CHUNK = 8192
# A line shorter than this is not worth a loop, so the longest axis becomes the innermost.
_SHORTEST_LINE = 4


class Loop:
    """Attributes:
    length: That of the axis whose indices are shared out.
    chunks: The number of shares. It does not depend on the threads, and so neither do the inner products.
    """

    def __init__(self, sweep: Sweep, numbers: Buffer) -> None:
        self._sweep, self._numbers, shape = sweep, numbers, sweep.shape
        size, longest = math.prod(shape), shape.index(max(shape))
        self._order = list(range(len(shape)))
        if shape[-1] < _SHORTEST_LINE and shape[longest] > SHORT_AXIS and not sweep.fetches:
            self._order.append(self._order.pop(longest))
        wanted = -(-size // _CHUNK)
        self._shared = next((axis for axis in self._order if shape[axis] >= min(wanted, SHORT_AXIS)), longest)
        self.length = shape[self._shared]
        self.chunks, self.dots = min(wanted, self.length), sweep.dots
        loads = [(k, sweep.loads[s.item]) for k, s in enumerate(sweep.statements) if s.kind == "load"]
        self._cursors = [*self._grouped(loads, False), *self._grouped(sweep.stores, True)]
        cursors, shared = tuple(cursor for cursor, _ in self._cursors), self._order.index(self._shared)
        self.signature = Signature(numbers.dtype, tuple(sweep.statements), cursors, len(shape), shared)

    def _grouped(self, streams: Sequence[tuple[int, Stream]], stores: bool) -> list[tuple[Cursor, Stream]]:
        """A cursor for each stream, or one for streams that together fill records."""
        waiting, found = {stream: k for k, stream in streams}, {}
        for stream in sorted(waiting, key=lambda stream: stream.offset):
            if stream not in waiting:
                continue
            step = stream.strides[self._order[-1]]
            is_known = 0 <= step <= SHORT_AXIS
            fields = [stream._replace(offset=stream.offset + k) for k in range(step if is_known else 0)]
            if not (fields and all(field in waiting for field in fields)) or stream.buffer.dtype.kind == "b":
                fields = [stream]
            found[Cursor(tuple(map(waiting.pop, fields)), step if is_known else None, stores)] = stream
        return sorted(found.items(), key=lambda pair: pair[0].values)

    def _window(self, cursor: Cursor, stream: Stream, box: Box) -> Window:
        if window := stream.window(self._sweep.shape, box):
            return window
        step, inner = cursor.step or 0, self._order[-1]
        zeros = Buffer("zeros", 0, max(1, step * len(box[inner])), stream.buffer.dtype)
        return Window(zeros, 0, tuple(step * (axis == inner) for axis in range(len(box))))

    @cached_property
    def _template(self) -> tuple[list[Buffer], np.ndarray, np.ndarray, int]:
        """The buffers, the table as offsets, the buffer (from 1) whose address each entry lacks, and the boxes."""
        sweep, buffers = self._sweep, {self._numbers: 1}
        entries = [(number.position * self._numbers.dtype.itemsize, 1) for number in sweep.numbers]
        parts = boxes(sweep.loads, tuple(map(range, sweep.shape)))
        for box in parts:
            entries += [(box[self._shared].start, 0), *((len(box[axis]), 0) for axis in self._order)]
            for cursor, stream in self._cursors:
                buffer, offset, strides = self._window(cursor, stream, box)
                entries.append((offset * buffer.dtype.itemsize, buffers.setdefault(buffer, len(buffers) + 1)))
                entries += [(strides[axis] * buffer.dtype.itemsize, 0) for axis in self._order]
        offsets, owners = np.array(entries, np.int64).T.copy()
        return list(buffers), offsets, owners, len(parts)

    def table(self, memory: Callable[[Buffer], np.ndarray]) -> tuple[np.ndarray, int]:
        """The table, and its number of boxes. The caller must keep the memory alive."""
        buffers, offsets, owners, count = self._template
        addresses = np.array([0, *(memory(buffer).ctypes.data for buffer in buffers)], np.int64)
        return offsets + addresses[owners], count
