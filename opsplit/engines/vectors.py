"""NumPy's entrywise functions, on LLVM's vectors.

Nothing is reordered or contracted, so real arithmetic rounds as NumPy's does, and a NaN goes where NumPy's goes.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from .assembler import Assembler

# The names of a real or boolean vector, or of the real and the imaginary part of a complex one.
Value = tuple[str, ...]

_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_PREDICATES = {
    "less": "olt",
    "less_equal": "ole",
    "greater": "ogt",
    "greater_equal": "oge",
    "equal": "oeq",
    "not_equal": "une",
}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "exp": "exp", "log": "log", "power": "pow"}
_FROM_LIBM = ("expm1", "log1p", "hypot", "tanh")
_ZERO = "zeroinitializer"
_INFINITY = "0x7FF0000000000000"


class Vectors:
    """Arithmetic on `lanes` entries at a time."""

    def __init__(self, code: Assembler, lanes: int, real: np.dtype) -> None:
        self.code, self.lanes, self.itemsize = code, lanes, real.itemsize
        self.scalar = "double" if real.itemsize == 8 else "float"
        self.type, self.mask, self.doubles = (f"<{lanes} x {each}>" for each in (self.scalar, "i1", "double"))

    def constant(self, text: str, scalar: str = "") -> str:
        return "<" + ", ".join([f"{scalar or self.scalar} {text}"] * self.lanes) + ">"

    def shuffled(self, width: int, first: str, second: str, order: Iterable[int]) -> str:
        """The entries in this order, of two vectors of `width` entries laid end to end."""
        type_, mask = f"<{width} x {self.scalar}>", [f"i32 {k}" for k in order]
        return self.code.value(
            f"shufflevector {type_} {first}, {type_} {second}, <{len(mask)} x i32> <{', '.join(mask)}>"
        )

    def repeated(self, address: str) -> str:
        """The number at an address, in every lane."""
        one = self.code.value(f"load <1 x {self.scalar}>, ptr {address}, align {self.itemsize}")
        return self.shuffled(1, one, "poison", [0] * self.lanes)

    def _op(self, instruction: str, a: str, b: str) -> str:
        return self.code.value(f"{instruction} {self.type} {a}, {b}")

    def _select(self, condition: str, a: str, b: str) -> str:
        return self.code.value(f"select {self.mask} {condition}, {self.type} {a}, {self.type} {b}")

    def _negative(self, a: str) -> str:
        return self.code.value(f"fneg {self.type} {a}")

    def _intrinsic(self, name: str, *operands: str) -> str:
        return self.code.call(f"llvm.{name}.v{self.lanes}f{8 * self.itemsize}", self.type, *operands)

    def _lane_by_lane(self, name: str, operands: Sequence[str]) -> str:
        code, result = self.code, "poison"
        for lane in range(self.lanes):
            entries = [code.value(f"extractelement {self.type} {each}, i32 {lane}") for each in operands]
            entry = code.call(name if self.itemsize == 8 else f"{name}f", self.scalar, *entries)
            result = code.value(f"insertelement {self.type} {result}, {self.scalar} {entry}, i32 {lane}")
        return result

    def applied(self, kind: str, operands: Sequence[Value], dtypes: Sequence[np.dtype], dtype: np.dtype) -> Value:
        if kind == "copy":
            value = operands[0]
            if dtypes[0].kind == "b" != dtype.kind:
                value = (self.code.value(f"uitofp {self.mask} {value[0]} to {self.type}"),)
            return _as_complex(value) if dtype.kind == "c" else value
        if any(len(value) == 2 for value in operands):
            return self._complex(kind, operands)
        return (self._real(kind, *(value[0] for value in operands)),)

    def _real(self, kind: str, a: str, b: str = "", c: str = "") -> str:
        if kind in _ARITHMETIC:
            return self._op(_ARITHMETIC[kind], a, b)
        if kind in _PREDICATES:
            return self._op(f"fcmp {_PREDICATES[kind]}", a, b)
        if kind in _INTRINSICS:
            return self._intrinsic(_INTRINSICS[kind], *filter(None, (a, b)))
        if kind in _FROM_LIBM:
            return self._lane_by_lane(kind, list(filter(None, (a, b))))
        match kind:
            case "negative":
                return self._negative(a)
            case "where":
                return self._select(a, b, c)
            case "maximum" | "minimum":
                # The comparison passes on a NaN in b, and the second choice one in a.
                chosen = self._select(self._op("fcmp ogt" if kind == "maximum" else "fcmp olt", a, b), a, b)
                return self._select(self._real("isnan", a), a, chosen)
            case "sign":
                unit = self._intrinsic("copysign", self.constant("1.0"), a)
                return self._select(self._op("fcmp one", a, _ZERO), unit, self._real("abs", a))
            case "isnan":
                return self._op("fcmp uno", a, a)
            case "isfinite" | "isinf":
                predicate = "fcmp olt" if kind == "isfinite" else "fcmp oeq"
                return self._op(predicate, self._real("abs", a), self.constant(_INFINITY))
            case "logical_not":
                return self.code.value(f"xor {self.mask} {a}, {self.constant('true', 'i1')}")
        return self.code.value(f"{kind.removeprefix('logical_')} {self.mask} {a}, {b}")

    def _complex(self, kind: str, operands: Sequence[Value]) -> Value:
        x, y, op = operands[0], operands[-1], self._op
        match kind:
            case "real":
                return x[:1]
            case "imag":
                return x[1:]
            case "abs":
                return (self._modulus(*x),)
            case "conj":
                return x[0], self._negative(x[1])
            case "negative":
                return tuple(map(self._negative, x))
            case "where":
                return tuple(self._select(x[0], *pair) for pair in zip(*map(_as_complex, operands[1:]), strict=True))
            case "multiply" | "divide" if len(y) == 1:
                return tuple(op(_ARITHMETIC[kind], part, y[0]) for part in x)
            case "multiply" if len(x) == 1:
                return tuple(op("fmul", x[0], part) for part in y)
            case "multiply":
                (a, b), (c, d) = x, y
                return op("fsub", op("fmul", a, c), op("fmul", b, d)), op("fadd", op("fmul", a, d), op("fmul", b, c))
            case "divide":
                return self._quotient(*_as_complex(x), *y)
        return tuple(op(_ARITHMETIC[kind], *pair) for pair in zip(_as_complex(x), _as_complex(y), strict=True))

    def _modulus(self, a: str, b: str) -> str:
        """larger·√(1 + (smaller/larger)²), which does not overflow."""
        a, b, op = self._real("abs", a), self._real("abs", b), self._op
        larger, smaller = self._real("maximum", a, b), self._real("minimum", a, b)
        ratio = self._select(op("fcmp oeq", a, b), self.constant("1.0"), op("fdiv", smaller, larger))
        return op("fmul", larger, self._real("sqrt", op("fadd", self.constant("1.0"), op("fmul", ratio, ratio))))

    def _quotient(self, a: str, b: str, c: str, d: str) -> Value:
        """(a + ib)/(c + id) by Smith's method: through the ratio of the divisor's parts, so nothing is squared."""
        op = self._op
        is_wide = op("fcmp oge", self._real("abs", c), self._real("abs", d))
        # Multiplying both numbers by −i makes the real part of the divisor the larger.
        turned = (b, self._negative(a), d, self._negative(c))
        a, b, c, d = (self._select(is_wide, *pair) for pair in zip((a, b, c, d), turned, strict=True))
        ratio = self._select(op("fcmp oeq", d, _ZERO), _ZERO, op("fdiv", d, c))
        divisor = op("fadd", c, op("fmul", d, ratio))
        parts = op("fadd", a, op("fmul", b, ratio)), op("fsub", b, op("fmul", a, ratio))
        return tuple(op("fdiv", part, divisor) for part in parts)

    def accumulated(self, total: str, x: Value, y: Value) -> str:
        """total + Re(x̄·y) in each lane, in double precision."""
        code, doubles = self.code, self.doubles
        for pair in zip(x, y, strict=False):
            a, b = pair if self.itemsize == 8 else (code.value(f"fpext {self.type} {k} to {doubles}") for k in pair)
            total = code.value(f"fadd {doubles} {total}, {code.value(f'fmul {doubles} {a}, {b}')}")
        return total


def _as_complex(value: Value) -> Value:
    return (*value, _ZERO)[:2]
