"""A sweep as a kernel's signature and the table that it runs on."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ..indexing.tilings import SHORT_AXIS
from ..scheduling.memory import Buffer
from ..scheduling.streams import Box, Stream, Window, boxes
from ..scheduling.sweeps import Sweep, in_longer_lines
from .kernels import Cursor, Signature

# The loads and stores that a thread takes at a time. Their boundaries are done while the rest are still in cache.
_CHUNK = 65536
# A last axis up to this length, such as that of colours, is too short to be the innermost loop.
MOST_CHANNELS = 4


class KernelLoop:
    """A sweep in chunks, which threads share out along one axis.

    Attributes:
        length: That of the shared axis.
        chunks: Their number. It does not depend on the threads, and so neither do the inner products.
    """

    def __init__(self, sweep: Sweep, numbers: Buffer) -> None:
        shape, size = sweep.shape, math.prod(sweep.shape)
        loads = [k for k, statement in enumerate(sweep.statements) if statement.kind == "load"]
        is_narrow = shape[-1] <= MOST_CHANNELS and max(shape) > SHORT_AXIS
        self._sweep, self._numbers, self._channels, self._order = sweep, numbers, 1, list(range(len(shape)))
        if is_narrow and (lines := _in_lines_of_pixels(sweep)):
            self._sweep, self._channels, shape = lines, shape[-1], shape[:-1]
            self._order.pop()
            pairs = zip(loads, sweep.loads, lines.loads, strict=True)
            self._cursors = [(Cursor((k,), 1, False, _channels_read(old)), new) for k, old, new in pairs]
        else:
            if is_narrow and not sweep.fetches:
                self._order.append(self._order.pop(max(k for k, n in enumerate(shape) if n > SHORT_AXIS)))
            self._cursors = self._grouped(list(zip(loads, sweep.loads, strict=True)), False)
        self._cursors += self._grouped(self._sweep.stores, True)
        # An even number, or two threads could not finish together.
        wanted = max(1, 2 * round(size * (len(sweep.loads) + len(sweep.stores)) / (2 * _CHUNK)))
        long_enough = (axis for axis in self._order if shape[axis] >= min(wanted, SHORT_AXIS))
        self._shared = next(long_enough, shape.index(max(shape)))
        self.length = shape[self._shared]
        self.chunks, self.dots = min(wanted, self.length), sweep.dots
        cursors, shared = tuple(cursor for cursor, _ in self._cursors), self._order.index(self._shared)
        self.signature = Signature(numbers.dtype, tuple(sweep.statements), cursors, len(shape), shared, self._channels)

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
            sides = (*box[:-1], range(box[-1].start // self._channels, box[-1].stop // self._channels))
            entries += [(sides[self._shared].start, 0), *((len(sides[axis]), 0) for axis in self._order)]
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


def _in_lines_of_pixels(sweep: Sweep) -> Sweep | None:
    """The sweep with its channels merged into its lines, if every stream holds whole pixels end to end."""
    streams = [*sweep.loads, *(stream for _, stream in sweep.stores)]
    if any(stream.strides[-1] != 1 or stream.buffer.dtype.kind == "b" for stream in streams):
        return None
    return in_longer_lines(sweep)


def _channels_read(stream: Stream) -> tuple[int | None, ...]:
    stretches = stream.stretches[-1] if stream.stretches else ()
    return tuple(None if by is None else k + by for start, stop, by in stretches for k in range(start, stop))
