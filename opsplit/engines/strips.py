"""A sweep as NumPy calls, made strip by strip so that its temporaries stay in cache."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from itertools import product
from operator import mul
from typing import NamedTuple

import numpy as np

from ..operators.core.shapes import Shape
from .memory import Buffer
from .regions import strides_of
from .streams import Box, Stream, Window, boundaries, boxes
from .sweeps import Sweep

# The entries of a strip. A dozen of them fit in the second level of cache.
_STRIP = 16384

Instruction = Callable[[], object]


def _where(condition: np.ndarray, chosen: np.ndarray, otherwise: np.ndarray, out: np.ndarray) -> None:
    out[...] = np.where(condition, chosen, otherwise)


def _add_dot(totals: np.ndarray, index: int, first: np.ndarray, second: np.ndarray) -> None:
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


class _View(NamedTuple):
    """An operand, in bytes. `moves` are the steps of its offset, for a step of the strip along each axis."""

    buffer: Buffer
    offset: int
    shape: Shape
    strides: tuple[int, ...]
    moves: tuple[int, ...]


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
        patterns: dict[Hashable, tuple[Box, list[_View], list[tuple[_Operation, list[int]]]]] = {}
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
        for distance, views, calls in self._strips:
            arrays = [
                np.ndarray(shape, buffer.dtype, memory(buffer), offset + sum(map(mul, distance, moves)), strides)
                for buffer, offset, shape, strides, moves in views
            ]
            for (kind, _, dot), indices in calls:
                operands = [arrays[k] for k in indices]
                if kind in _SPECIAL:
                    found.append(_SPECIAL[kind](*operands))
                else:
                    found.append(
                        partial(_add_dot, totals, dot, *operands)
                        if kind == "dot"
                        else partial(getattr(np, kind), *operands)
                    )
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

    def _pattern(self, strip: Box) -> tuple[list[_View], list[tuple[_Operation, list[int]]]]:
        views: dict[_View, int] = {}
        calls = [
            (operation, [views.setdefault(view, len(views)) for view in operands])
            for operation in self._operations
            for operands in self._operands(operation, strip)
        ]
        return list(views), calls

    def _operands(self, operation: _Operation, strip: Box) -> Iterator[list[_View]]:
        """The views of each call that an operation takes.

        Where it can, the largest box is done as one flat range, which is faster. That is wrong on the boundaries that
        the range runs over, and the other boxes then mend those.
        """
        shape, streams = self._sweep.shape, operation.streams
        blocks = strides_of(shape)
        parts = sorted(boxes(streams, strip), key=lambda box: -math.prod(map(len, box)))
        for box in parts:
            windows = [stream.window(shape, box) for stream in streams]
            lengths = tuple(map(len, box))
            span = 1 + sum((length - 1) * block for length, block in zip(lengths, blocks, strict=True))
            may_overrun = box is parts[0] and streams[-1] not in streams[:-1]
            is_flat = (may_overrun or span == math.prod(lengths)) and all(_is_even(w, shape) for w in windows if w)
            start = sum(side.start * block for side, block in zip(strip, blocks, strict=True))
            yield [
                _view(window, start, (span,) if is_flat else lengths)
                if window
                else _View(Buffer("zeros", 0, 1, stream.buffer.dtype), 0, (), (), ())
                for stream, window in zip(streams, windows, strict=True)
            ]


def _give_back(streams: Sequence[Stream], free: dict[np.dtype, list[Stream]]) -> None:
    for stream in streams:
        if stream.buffer.kind == "strip":
            free.setdefault(stream.buffer.dtype, []).append(stream)


def _is_even(window: Window, shape: Shape) -> bool:
    """Whether its entries follow each other at one stride, that of the last axis."""
    return window.strides == tuple(window.strides[-1] * block for block in strides_of(shape))


def _view(window: Window, strip_start: int, lengths: Shape) -> _View:
    buffer, offset, strides = window
    size = buffer.dtype.itemsize
    if buffer.kind == "numbers":
        return _View(buffer, offset * np.finfo(buffer.dtype).dtype.itemsize, (), (), ())
    moves = tuple(stride * size for stride in strides)
    if buffer.kind == "strip":
        offset, moves = offset - strip_start, ()
    axes = [(n, stride * size) for n, stride in zip(lengths, strides[-len(lengths) :], strict=True) if n != 1]
    return _View(buffer, offset * size, tuple(n for n, _ in axes), tuple(stride for _, stride in axes), moves)


def _strips(shape: Shape) -> Iterator[Box]:
    """Boxes that are ranges of the flattened array."""
    axis, block = next((axis, block) for axis, block in enumerate(strides_of(shape)) if block <= _STRIP)
    step, length = _STRIP // block, shape[axis]
    outer = [[range(k, k + 1) for k in range(n)] for n in shape[:axis]]
    along = [range(start, min(start + step, length)) for start in range(0, length, step)]
    return product(*outer, along, *([range(n)] for n in shape[axis + 1 :]))
