"""A pass as statements on the local parts of its arrays. Both engines start from this."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...operators.core.shapes import Shape
from ..domain import Domain, Slabs
from ..indexing.regions import strides_of
from ..indexing.shifts import Stretch
from ..tracing.form import Number
from ..tracing.nodes import TraceNode
from .memory import Allocation, Buffer
from .schedule import Pass
from .streams import Stream


class Statement(NamedTuple):
    """A value, from the values of earlier statements.

    `kind` is "load", "number", "dot", "copy" or the name of a NumPy function. The first three take the item with the
    index `item` of the sweep's `loads`, `numbers` or `dots`.
    """

    kind: str
    operands: tuple[int, ...]
    dtype: np.dtype
    item: int = 0


class Fetch(NamedTuple):
    """Before a sweep, the plane on one `side` of this rank's slab of a stream is fetched into `halo`."""

    source: Stream
    halo: Buffer
    slabs: Slabs
    side: int
    wraps: bool


@dataclass
class Sweep:
    """`stores` pairs a statement with the stream that its value goes to. `dots` are numbers of inner products."""

    shape: Shape
    statements: list[Statement]
    loads: list[Stream]
    numbers: list[Number]
    stores: list[tuple[int, Stream]]
    dots: list[int]
    fetches: list[Fetch]


def sweep_of(action: Pass, memory: Allocation, domain: Domain, real: np.dtype, dots: dict[TraceNode, int]) -> Sweep:
    writer = _Writer(action, memory, domain, real)
    for node in action.nodes:
        writer.compute(node, dots)
    sweep = writer.sweep
    is_shifted = any(any(stream.stretches[-1:]) for stream in sweep.loads)
    return sweep if is_shifted else in_longer_lines(sweep) or sweep


class _Writer:
    def __init__(self, action: Pass, memory: Allocation, domain: Domain, real: np.dtype) -> None:
        self._memory, self._real = memory, real
        self._whole, local, self._slabs = domain.laid_out(action.size, action.grid)
        self.sweep = Sweep(local, [], [], [], [], [], [])
        self._values: dict[TraceNode | Stream, int] = {}

    def _stated(self, kind: str, operands: tuple[int, ...], dtype: np.dtype | None = None, item: int = 0) -> int:
        statements = self.sweep.statements
        dtype = np.result_type(*(statements[k].dtype for k in operands)) if dtype is None else dtype
        statements.append(Statement(kind, operands, dtype, item))
        return len(statements) - 1

    def _number(self, number: Number) -> int:
        self.sweep.numbers.append(number)
        dtype = np.promote_types(self._real, np.complex64) if number.is_complex else self._real
        return self._stated("number", (), dtype, len(self.sweep.numbers) - 1)

    def _value(self, node: TraceNode) -> int:
        if node.kind == "number":
            return self._number(node.detail)
        if node in self._values:
            return self._values[node]
        if (stream := self._stream(node)) not in self._values:
            self._values[stream] = self._stated("load", (), node.dtype, len(self.sweep.loads))
            self.sweep.loads.append(stream)
        return self._values[stream]

    def _stream(self, node: TraceNode) -> Stream:
        buffer, (region, shifts) = self._memory.located(node)
        stream = Stream(buffer, region.offset, region.strides_on(self.sweep.shape))
        if not shifts:
            return stream
        by_block = {shift.block: shift.stretches for shift in shifts}
        stretches = [by_block.get(block, ()) for block in strides_of(self._whole)]
        halos = []
        if (slabs := self._slabs) is not None and stretches[slabs.axis]:
            for side, wraps in slabs.neighbours(stretches[slabs.axis]).items():
                index = -1 if side < 0 else self.sweep.shape[slabs.axis]
                halos.append((index, self._halo(stream, slabs, side, wraps)))
            stretches[slabs.axis] = slabs.local(stretches[slabs.axis])
        return stream._replace(stretches=tuple(stretches), halos=tuple(halos))

    def _halo(self, source: Stream, slabs: Slabs, side: int, wraps: bool) -> Buffer:
        fetches, shape = self.sweep.fetches, self.sweep.shape
        for fetch in fetches:
            if (fetch.source, fetch.side, fetch.wraps) == (source, side, wraps):
                return fetch.halo
        halo = Buffer("halo", len(fetches), math.prod(shape) // shape[slabs.axis], source.buffer.dtype)
        fetches.append(Fetch(source, halo, slabs, side, wraps))
        return halo

    def compute(self, node: TraceNode, dots: dict[TraceNode, int]) -> None:
        operands = tuple(map(self._value, node.arguments))
        if node.kind == "dot":
            self._stated("dot", operands, self._real, len(self.sweep.dots))
            self.sweep.dots.append(dots[node])
            return
        value = (
            self._sum(node.detail, operands) if node.kind == "sum" else self._stated(node.kind, operands, node.dtype)
        )
        self._values[node] = value
        if self._memory.is_stored(node):
            self.sweep.stores.append((value, self._stream(node)))

    def _sum(self, coefficients: tuple[int | Number, ...], operands: tuple[int, ...]) -> int:
        total, is_negative = -1, False
        for coefficient, operand in zip(coefficients, operands, strict=True):
            if isinstance(coefficient, Number):
                operand = self._stated("multiply", (operand, self._number(coefficient)))
                coefficient = 1
            if total < 0:
                total, is_negative = operand, coefficient < 0
            elif is_negative and coefficient > 0:
                total, is_negative = self._stated("subtract", (operand, total)), False
            else:
                total = self._stated("add" if is_negative or coefficient > 0 else "subtract", (total, operand))
        return self._stated("negative", (total,)) if is_negative else total


def in_longer_lines(sweep: Sweep) -> Sweep | None:
    """The sweep with its last two axes as one, if its memory allows. Shifts along the last are left out."""
    shape, streams = sweep.shape, [*sweep.loads, *(stream for _, stream in sweep.stores)]
    if len(shape) < 2 or any(fetch.slabs.axis >= len(shape) - 2 for fetch in sweep.fetches):
        return None
    width = shape[-1]
    if any(stream.strides[-2] != width * stream.strides[-1] for stream in streams):
        return None

    def widened(stretch: Stretch) -> Stretch:
        return Stretch(stretch.start * width, stretch.stop * width, stretch.offset and stretch.offset * width)

    def merged(stream: Stream) -> Stream:
        old = stream.stretches
        stretches = (*old[:-2], tuple(map(widened, old[-2]))) if old else ()
        return stream._replace(strides=(*stream.strides[:-2], stream.strides[-1]), stretches=stretches)

    loads, stores = list(map(merged, sweep.loads)), [(k, merged(stream)) for k, stream in sweep.stores]
    return replace(sweep, shape=(*shape[:-2], shape[-2] * width), loads=loads, stores=stores)
