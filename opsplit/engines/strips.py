"""A sweep as NumPy calls, made strip by strip so that its temporaries stay in cache."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cache, partial
from itertools import product
from operator import itemgetter, mul
from typing import NamedTuple

import numpy as np

from ..operators.core.shapes import Shape
from .indexing.regions import strides_of
from .scheduling.memory import Buffer
from .scheduling.streams import Box, Stream, Window, boundaries, boxes
from .scheduling.sweeps import Sweep

# The entries of a strip. A dozen of them fit in the second level of cache.
_STRIP = 16384
# A plane of up to this many strips is done whole, since each strip costs calls and the memory of their views.
_LONGEST = 4

Instruction = Callable[[], object]


def _where(condition: np.ndarray, chosen: np.ndarray, otherwise: np.ndarray, out: np.ndarray) -> None:
    out[...] = np.where(condition, chosen, otherwise)


def _add_dot(index: int, totals: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    totals[index] += np.vdot(first, second).real


# From the operands and then the output, to an instruction. Any other kind is a ufunc that takes them in that order.
_SPECIAL: dict[str, Callable[..., Instruction]] = {
    "where": partial(partial, _where),
    "copy": lambda x, out: partial(out.__setitem__, ..., x),
    "real": lambda x, out: partial(out.__setitem__, ..., x.real),
    "imag": lambda x, out: partial(out.__setitem__, ..., x.imag),
    "maximum": lambda x, y, out: partial(np.maximum, x, y, out=out),
    "minimum": lambda x, y, out: partial(np.minimum, x, y, out=out),
}


class _StripView(NamedTuple):
    """An operand in the buffer with this number, in bytes. A step of the strip along each axis `moves` its offset."""

    shape: Shape
    dtype: np.dtype
    buffer: int
    offset: int
    strides: tuple[int, ...]
    moves: tuple[int, ...]


# What makes an instruction from operands, and what picks those from a strip's arrays.
_Call = tuple[Callable[..., Instruction], Callable[[list[np.ndarray]], tuple[np.ndarray, ...]]]


class _Operation(NamedTuple):
    """One function on a whole strip. Its streams end with its output, and an inner product has a number instead."""

    kind: str
    streams: tuple[Stream, ...]
    dot: int = -1


class Strips:
    """The calls of a sweep. Strips that lie alike among the boundaries share one list, with their own offsets."""

    def __init__(self, sweep: Sweep, numbers: Buffer) -> None:
        self._sweep, self._numbers = sweep, numbers
        strips = list(_strips(sweep.shape))
        self._operations = self._allocated(math.prod(map(len, strips[0])))
        cuts = boundaries(sweep.loads, len(sweep.shape))
        patterns: dict[Hashable, tuple[Box, list[_StripView], list[_Call]]] = {}
        self._buffers: dict[Buffer, int] = {}
        self._strips = []
        for strip in strips:
            sides = zip(cuts, strip, strict=True)
            key = tuple((bisect_right(at, side[0]), bisect_right(at, side[-1]), len(side)) for at, side in sides)
            if key not in patterns:
                patterns[key] = (strip, *self._pattern(strip))
            first, views, calls = patterns[key]
            distance = [side.start - origin.start for side, origin in zip(strip, first, strict=True)]
            self._strips.append((distance if any(distance) else [], views, calls))

    def instructions(self, memory: Callable[[Buffer], np.ndarray], totals: np.ndarray) -> list[Instruction]:
        found: list[Instruction] = []
        buffers = list(map(memory, self._buffers))
        for distance, views, calls in self._strips:
            if distance:
                views = [_StripView(*v[:3], v.offset + sum(map(mul, distance, v.moves)), v.strides, ()) for v in views]
            arrays = [np.ndarray(shape, dtype, buffers[k], at, strides) for shape, dtype, k, at, strides, _ in views]
            arrays.append(totals)
            found += [bind(*operands(arrays)) for bind, operands in calls]
        return found

    def _allocated(self, length: int) -> list[_Operation]:
        """The statements, with a stream for each value: its own memory if it has any, or else a reused strip."""
        sweep, strides = self._sweep, strides_of(self._sweep.shape)
        last_use = {operand: k for k, statement in enumerate(sweep.statements) for operand in statement.operands}
        loaded = {sweep.loads[s.item]: last_use[k] for k, s in enumerate(sweep.statements) if s.kind == "load"}
        free: dict[np.dtype, list[Stream]] = {}
        counts: Counter[np.dtype] = Counter()

        def scratch(dtype: np.dtype) -> Stream:
            if free.get(dtype):
                return free[dtype].pop()
            counts[dtype] += 1
            return Stream(Buffer("strip", counts[dtype], length, dtype), 0, strides)

        stores, values, operations, waiting = dict(sweep.stores), list[Stream](), [], []
        for k, (kind, operands, dtype, item) in enumerate(sweep.statements):
            if kind == "load":
                values.append(sweep.loads[item])
                continue
            if kind == "number":
                position = sweep.numbers[item].position
                values.append(Stream(self._numbers._replace(dtype=dtype), position, (0,) * len(strides)))
                continue
            streams = [values[operand] for operand in operands]
            spent = [values[j] for j in dict.fromkeys(operands) if last_use[j] == k and j not in stores]
            if kind == "dot":
                for j, stream in enumerate(streams):
                    if stream.stretches:
                        spent.append(copy := scratch(stream.buffer.dtype))
                        operations.append(_Operation("copy", (stream, copy)))
                        streams[j] = copy
            # Beside a shift the output must be apart from the operands, since the boundaries are computed twice.
            is_apart = any(stream.stretches for stream in streams)
            if not is_apart:
                _give_back(spent, free)
            if kind == "dot":
                values.append(streams[0])
                operations.append(_Operation(kind, tuple(streams), sweep.dots[item]))
                continue
            # A result waits in a strip if the value that it overwrites is still to be read.
            out = stores.get(k)
            if out is None or loaded.get(out, k) > k:
                waiting += [] if out is None else [k]
                out = scratch(dtype)
            if is_apart:
                _give_back(spent, free)
            values.append(out)
            operations.append(_Operation(kind, (*streams, out)))
        return operations + [_Operation("copy", (values[k], stores[k])) for k in waiting]

    def _pattern(self, strip: Box) -> tuple[list[_StripView], list[_Call]]:
        """The calls of a strip.

        Where it can, an operation does its largest box as one flat range, which is faster. That is wrong on the
        boundaries that the range runs over, and the other boxes then mend those.
        """
        shape, blocks = self._sweep.shape, strides_of(self._sweep.shape)
        start = sum(side.start * block for side, block in zip(strip, blocks, strict=True))
        streams = {stream for operation in self._operations for stream in operation.streams}
        uneven = {stream for stream in streams if stream.strides != tuple(stream.strides[-1] * b for b in blocks)}
        views: list[_StripView] = []
        calls: list[_Call] = []

        @cache
        def operand(stream: Stream, box: Box, lengths: Shape) -> int:
            zeros = Window(Buffer("zeros", 0, 1, stream.buffer.dtype), 0, ())
            views.append(self._view(stream.window(shape, box) or zeros, start, lengths))
            return len(views) - 1

        @cache
        def parts(*shifted: Stream) -> list[tuple[Box, Shape, int]]:
            """Each box, the largest first, with its lengths and the flat range that it spans."""
            found = [(box, tuple(map(len, box))) for box in boxes(shifted, strip)]
            found.sort(key=lambda pair: -math.prod(pair[1]))
            return [(box, lengths, 1 + sum(map(mul, lengths, blocks)) - sum(blocks)) for box, lengths in found]

        for kind, operands, dot in self._operations:
            may_overrun = operands[-1] not in operands[:-1] and not any(stream.halos for stream in operands)
            for box, lengths, span in parts(*[stream for stream in operands if stream.stretches]):
                is_flat = (may_overrun or span == math.prod(lengths)) and uneven.isdisjoint(operands)
                indices = [operand(stream, box, (span,) if is_flat else lengths) for stream in operands]
                if kind == "dot":
                    calls.append((partial(partial, _add_dot, dot), itemgetter(-1, *indices)))
                else:
                    calls.append((_SPECIAL.get(kind) or partial(partial, getattr(np, kind)), itemgetter(*indices)))
                may_overrun = False
        return views, calls

    def _view(self, window: Window, strip_start: int, lengths: Shape) -> _StripView:
        buffer, offset, strides = window
        dtype, number = buffer.dtype, self._buffers.setdefault(buffer, len(self._buffers))
        if buffer.kind in ("numbers", "zeros"):
            return _StripView((), dtype, number, offset * self._numbers.dtype.itemsize, (), ())
        moves = tuple([stride * dtype.itemsize for stride in strides])
        axes = [axis for axis in zip(lengths, moves[-len(lengths) :], strict=True) if axis[0] != 1]
        shape, strides = zip(*axes, strict=True) if axes else ((), ())
        if buffer.kind == "strip":
            return _StripView(shape, dtype, number, (offset - strip_start) * dtype.itemsize, strides, ())
        return _StripView(shape, dtype, number, offset * dtype.itemsize, strides, moves)


def _give_back(streams: Sequence[Stream], free: dict[np.dtype, list[Stream]]) -> None:
    for stream in streams:
        if stream.buffer.kind == "strip":
            free.setdefault(stream.buffer.dtype, []).append(stream)


def _strips(shape: Shape) -> Iterator[Box]:
    """Boxes that are ranges of the flattened array."""
    axis, block = next((axis, block) for axis, block in enumerate(strides_of(shape)) if block <= _LONGEST * _STRIP)
    step, length = max(1, _STRIP // block), shape[axis]
    outer = [[range(k, k + 1) for k in range(n)] for n in shape[:axis]]
    along = [range(start, min(start + step, length)) for start in range(0, length, step)]
    return product(*outer, along, *([range(n)] for n in shape[axis + 1 :]))
