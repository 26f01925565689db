"""A sweep as the text of one LLVM function. It holds no size, boundary, number or name of the user's.

The function is `kernel(table, boxes, low, high, sums)`. The table holds the address of each number, and then a row for
each box: its first index along the shared axis, its lengths, and each cursor's address and strides in bytes. A call
does the entries whose index along the shared axis is in [low, high), and leaves its inner products in `sums`.

The loops are written as vector code, so none of LLVM's optimisers has to run.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..scheduling.sweeps import Statement
from .assembler import Assembler, Carried
from .vectors import Value, Vectors

# One register of AVX2. LLVM splits it on processors with narrower ones.
_VECTOR_BYTES = 32


class Cursor(NamedTuple):
    """An address that walks along a line, and the statements whose values it loads or stores.

    Attributes:
        values: Several are the fields of a record, such as the channels of a pixel when each is a tile.
        step: In entries, or `None` if only the table knows it.
        channels: For a shift within each pixel, the channel that each one reads, or `None` for zero.
    """

    values: tuple[int, ...]
    step: int | None
    stores: bool
    channels: tuple[int | None, ...] = ()


class Signature(NamedTuple):
    """All that the code depends on. The innermost axis counts pixels, of `channels` entries each."""

    real: np.dtype
    statements: tuple[Statement, ...]
    cursors: tuple[Cursor, ...]
    ndim: int
    shared_axis: int
    channels: int


def kernel_text(signature: Signature, name: str) -> tuple[str, set[str]]:
    """The definition of the function, and the declarations that it needs."""
    code = _KernelWriter(signature).written()
    header = f"define void @{name}(ptr %table, i64 %boxes, i64 %low, i64 %high, ptr %sums) nounwind {{"
    return "\n".join([header, *code.lines, "}"]), code.declarations


class _Body:
    """The statements on some lanes. A kernel has a wide body, and a narrow one for the rest of each line."""

    def __init__(self, code: Assembler, signature: Signature, lanes: int) -> None:
        self.code, self.signature, self.vectors = code, signature, Vectors(code, lanes, signature.real)
        self.numbers: dict[int, Value] = {}
        self.sums: list[Carried] = []
        for k, statement in enumerate(signature.statements):
            if statement.kind == "number":
                first = code.entry("%table", statement.item, "ptr")
                parts = range(2 if statement.dtype.kind == "c" else 1)
                self.numbers[k] = tuple(self.vectors.repeated(self._moved(first, part)) for part in parts)
            elif statement.kind == "dot":
                self.sums.append(Carried(self.vectors.doubles, "zeroinitializer"))

    def _moved(self, address: str, count: int | str, type_: str = "") -> str:
        return self.code.value(f"getelementptr {type_ or self.vectors.scalar}, ptr {address}, i64 {count}")

    def write(self, lines: Sequence[tuple[str, str]], first: str) -> None:
        """As many pixels as there are lanes. Their entries fill one vector for each channel, in the order of memory."""
        channels, lanes = self.signature.channels, self.vectors.lanes
        for skipped in range(0, channels * lanes, lanes):
            self._write(lines, first, skipped)

    def _write(self, lines: Sequence[tuple[str, str]], first: str, skipped: int) -> None:
        """Every load comes before any store, so an array may be updated in place."""
        index = self.code.value(f"add nsw i64 {first}, {skipped}")
        statements, vectors = self.signature.statements, self.vectors
        cursors = list(zip(self.signature.cursors, lines, strict=True))
        loading = {k: (cursor, line) for cursor, line in cursors if not cursor.stores for k in cursor.values}
        values = self.numbers.copy()
        for k, (kind, operands, dtype, item) in enumerate(statements):
            if kind == "load" and k not in values:
                cursor, line = loading[k]
                if cursor.channels:
                    values[k] = self._shifted(cursor, self._address(cursor, line, first), skipped)
                else:
                    values |= zip(cursor.values, self._loaded(cursor, line, index), strict=True)
            elif kind == "dot":
                self.sums[item].value = vectors.accumulated(self.sums[item].value, *(values[j] for j in operands))
            elif k not in values:
                dtypes = [statements[j].dtype for j in operands]
                values[k] = vectors.applied(kind, [values[j] for j in operands], dtypes, dtype)
        for cursor, line in cursors:
            if cursor.stores:
                self._store(cursor, line, index, [part for k in cursor.values for part in values[k]])

    def _layout(self, cursor: Cursor) -> tuple[str, int, int]:
        """The type in memory, the scalars of one value, and the alignment."""
        kind = self.signature.statements[cursor.values[0]].dtype.kind
        return ("i8", 1, 1) if kind == "b" else (self.vectors.scalar, 1 + (kind == "c"), self.vectors.itemsize)

    def _address(self, cursor: Cursor, line: tuple[str, str], index: str) -> str:
        (scalar, parts, _), (start, stride) = self._layout(cursor), line
        if cursor.step is None:
            return self._moved(start, self.code.value(f"mul i64 {index}, {stride}"), "i8")
        return self._moved(start, index, f"[{cursor.step * parts} x {scalar}]")

    def _each_lane(self, cursor: Cursor, line: tuple[str, str], index: str, part: int) -> list[str]:
        indices = [self.code.value(f"add i64 {index}, {lane}") for lane in range(self.vectors.lanes)]
        return [self._moved(self._address(cursor, line, each), part, self._layout(cursor)[0]) for each in indices]

    def _shifted(self, cursor: Cursor, pixels: str, skipped: int) -> Value:
        """One vector of the entries of some pixels, after a shift within each."""
        (scalar, parts, alignment), lanes, count = self._layout(cursor), self.vectors.lanes, len(cursor.channels)
        width = lanes * count * parts
        records = self.code.value(f"load <{width} x {scalar}>, ptr {pixels}, align {alignment}")
        reads = [(k - k % count, cursor.channels[k % count]) for k in range(skipped, skipped + lanes)]
        orders = ([width if k is None else (start + k) * parts + part for start, k in reads] for part in range(parts))
        return tuple(self.vectors.shuffled(width, records, "zeroinitializer", order) for order in orders)

    def _loaded(self, cursor: Cursor, line: tuple[str, str], index: str) -> list[Value]:
        code, lanes, (scalar, parts, alignment) = self.code, self.vectors.lanes, self._layout(cursor)
        count, type_, fields = parts * len(cursor.values), f"<{lanes} x {scalar}>", []
        if cursor.step == len(cursor.values):
            width = count * lanes
            records = code.value(
                f"load <{width} x {scalar}>, ptr {self._address(cursor, line, index)}, align {alignment}"
            )
            picked = (self.vectors.shuffled(width, records, "poison", range(k, width, count)) for k in range(count))
            fields = list(picked) if count > 1 else [records]
        else:
            for part in range(parts):
                fields.append("poison")
                addresses = self._each_lane(cursor, line, index, part)[: 1 if cursor.step == 0 else lanes]
                entries = [code.value(f"load {scalar}, ptr {address}") for address in addresses]
                for lane, entry in enumerate(entries * (lanes // len(entries))):
                    fields[-1] = code.value(f"insertelement {type_} {fields[-1]}, {scalar} {entry}, i32 {lane}")
        if scalar == "i8":
            fields = [code.value(f"icmp ne {type_} {fields[0]}, zeroinitializer")]
        return [tuple(fields[k : k + parts]) for k in range(0, count, parts)]

    def _store(self, cursor: Cursor, line: tuple[str, str], index: str, fields: list[str]) -> None:
        code, vectors, lanes = self.code, self.vectors, self.vectors.lanes
        (scalar, _, alignment), count = self._layout(cursor), len(fields)
        if scalar == "i8":
            fields = [code.value(f"zext {vectors.mask} {fields[0]} to <{lanes} x i8>")]
        if cursor.step != len(cursor.values):
            for part, field in enumerate(fields):
                for lane, address in enumerate(self._each_lane(cursor, line, index, part)):
                    entry = code.value(f"extractelement <{lanes} x {scalar}> {field}, i32 {lane}")
                    code.do(f"store {scalar} {entry}, ptr {address}")
            return
        width = lanes
        while len(fields) > 1:
            pairs = zip(fields[::2], [*fields[1::2], "poison"], strict=False)
            fields, width = [vectors.shuffled(width, *pair, range(2 * width)) for pair in pairs], 2 * width
        order = [field * lanes + lane for lane in range(lanes) for field in range(count)]
        records = vectors.shuffled(width, fields[0], "poison", order) if count > 1 else fields[0]
        address = self._address(cursor, line, index)
        code.do(f"store <{count * lanes} x {scalar}> {records}, ptr {address}, align {alignment}")


class _KernelWriter:
    def __init__(self, signature: Signature) -> None:
        self.signature, self.code = signature, Assembler()
        self.wide = _Body(self.code, signature, _VECTOR_BYTES // signature.real.itemsize)
        self.narrow = _Body(self.code, signature, 1)
        self.sums = self.wide.sums + self.narrow.sums

    def written(self) -> Assembler:
        code, ndim, cursors = self.code, self.signature.ndim, len(self.signature.cursors)
        with code.loop("0", "%boxes", 1, self.sums) as box:
            rows = code.value(f"getelementptr i64, ptr %table, i64 {len(self.wide.numbers)}")
            row = code.value(f"getelementptr [{(1 + cursors) * (1 + ndim)} x i64], ptr {rows}, i64 {box}")
            self._nest(row, 0, [code.entry(row, (1 + k) * (1 + ndim), "ptr") for k in range(cursors)])
        for k, (wide, narrow) in enumerate(zip(self.wide.sums, self.narrow.sums, strict=True)):
            total = code.value(f"extractelement {narrow.type} {narrow.value}, i32 0")
            for lane in range(self.wide.vectors.lanes):
                total = code.value(
                    f"fadd double {total}, {code.value(f'extractelement {wide.type} {wide.value}, i32 {lane}')}"
                )
            code.do(f"store double {total}, ptr {code.value(f'getelementptr double, ptr %sums, i64 {k}')}")
        code.do("ret void")
        return code

    def _bounds(self, row: str, axis: int) -> tuple[str, str]:
        code, length = self.code, self.code.entry(row, 1 + axis)
        if axis != self.signature.shared_axis:
            return "0", length
        low, high = (code.value(f"sub i64 {end}, {code.entry(row, 0)}") for end in ("%low", "%high"))
        start = code.call("llvm.smax.i64", "i64", low, "0")
        return start, code.call("llvm.smax.i64", "i64", start, code.call("llvm.smin.i64", "i64", high, length))

    def _nest(self, row: str, axis: int, addresses: list[str]) -> None:
        code, ndim, (start, stop) = self.code, self.signature.ndim, self._bounds(row, axis)

        def strides() -> list[str]:
            return [code.entry(row, (1 + k) * (1 + ndim) + 1 + axis) for k in range(len(addresses))]

        if axis < ndim - 1:
            with code.loop(start, stop, 1, self.sums) as index:
                offsets = [code.value(f"mul i64 {index}, {stride}") for stride in strides()]
                pairs = zip(addresses, offsets, strict=True)
                self._nest(row, axis + 1, [code.value(f"getelementptr i8, ptr {at}, i64 {by}") for at, by in pairs])
            return
        lines, lanes = list(zip(addresses, strides(), strict=True)), self.wide.vectors.lanes
        rest = code.value(f"and i64 {code.value(f'sub i64 {stop}, {start}')}, {lanes - 1}")
        middle = code.value(f"sub i64 {stop}, {rest}")
        channels = self.signature.channels
        start, middle, stop = (code.value(f"mul nsw i64 {pixel}, {channels}") for pixel in (start, middle, stop))
        for body, low, high in ((self.wide, start, middle), (self.narrow, middle, stop)):
            with code.loop(low, high, channels * body.vectors.lanes, body.sums) as index:
                body.write(lines, index)
