"""Single instructions on LLVM's vectors of real numbers."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from .assembler import Assembler

ZERO = "zeroinitializer"


class Lanes:
    """Writes instructions on `lanes` entries at a time. A vector is the name of a value, or a constant."""

    def __init__(self, code: Assembler, lanes: int, real: np.dtype) -> None:
        self.code, self.lanes, self.real, self.itemsize = code, lanes, real, real.itemsize
        self.scalar = "double" if real.itemsize == 8 else "float"
        self.type, self.mask, self.doubles = (f"<{lanes} x {each}>" for each in (self.scalar, "i1", "double"))

    def filled(self, entry: str) -> str:
        return f"<{', '.join([entry] * self.lanes)}>"

    def constant(self, value: float) -> str:
        # LLVM reads a constant of either precision as the bits of a double.
        return self.filled(f"{self.scalar} 0x{np.float64(self.real.type(value)).view(np.uint64):016X}")

    def shuffled(self, width: int, first: str, second: str, order: Iterable[int]) -> str:
        """The entries in this order, of two vectors of `width` entries laid end to end."""
        type_, mask = f"<{width} x {self.scalar}>", [f"i32 {k}" for k in order]
        indices = f"<{len(mask)} x i32> <{', '.join(mask)}>"
        return self.code.value(f"shufflevector {type_} {first}, {type_} {second}, {indices}")

    def repeated(self, address: str) -> str:
        """The number at an address, in every lane."""
        one = self.code.value(f"load <1 x {self.scalar}>, ptr {address}, align {self.itemsize}")
        return self.shuffled(1, one, "poison", [0] * self.lanes)

    def op(self, instruction: str, a: str, b: str) -> str:
        return self.code.value(f"{instruction} {self.type} {a}, {b}")

    def select(self, condition: str, a: str, b: str) -> str:
        return self.code.value(f"select {self.mask} {condition}, {self.type} {a}, {self.type} {b}")

    def negative(self, a: str) -> str:
        return self.code.value(f"fneg {self.type} {a}")

    def intrinsic(self, name: str, *operands: str) -> str:
        return self.code.call(f"llvm.{name}.v{self.lanes}f{8 * self.itemsize}", self.type, *operands)

    def from_libm(self, name: str, operands: Sequence[str]) -> str:
        """A function of the C library, lane by lane and in double precision, since Windows has no `hypotf`."""
        code, result, is_single = self.code, "poison", self.itemsize == 4
        if is_single:
            operands = [code.value(f"fpext {self.type} {each} to {self.doubles}") for each in operands]
        for lane in range(self.lanes):
            entries = [code.value(f"extractelement {self.doubles} {each}, i32 {lane}") for each in operands]
            entry = code.call(name, "double", *entries)
            result = code.value(f"insertelement {self.doubles} {result}, double {entry}, i32 {lane}")
        return code.value(f"fptrunc {self.doubles} {result} to {self.type}") if is_single else result

    def on_bits(self, a: str, *steps: tuple[str, int]) -> str:
        """Integer instructions, each with a constant, on the bits of a vector."""
        integer = f"i{8 * self.itemsize}"
        type_ = f"<{self.lanes} x {integer}>"
        bits = self.code.value(f"bitcast {self.type} {a} to {type_}")
        for instruction, number in steps:
            bits = self.code.value(f"{instruction} {type_} {bits}, {self.filled(f'{integer} {number}')}")
        return self.code.value(f"bitcast {type_} {bits} to {self.type}")
