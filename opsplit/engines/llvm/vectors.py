"""NumPy's entrywise functions, on LLVM's vectors.

Nothing is reordered or contracted, so real arithmetic rounds as NumPy's does, and a NaN goes where NumPy's goes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from . import exponentials
from .lanes import ZERO, Lanes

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
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt"}
_EXPONENTIALS = {"exp": exponentials.exp, "log": exponentials.log, "log1p": exponentials.log1p}
_FROM_LIBM = {"expm1": "expm1", "hypot": "hypot", "power": "pow", "tanh": "tanh"}


class Vectors(Lanes):
    """Real, complex and boolean values."""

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
            return self.op(_ARITHMETIC[kind], a, b)
        if kind in _PREDICATES:
            return self.op(f"fcmp {_PREDICATES[kind]}", a, b)
        if kind in _INTRINSICS:
            return self.intrinsic(_INTRINSICS[kind], a)
        if kind in _EXPONENTIALS:
            return _EXPONENTIALS[kind](self, a)
        if kind in _FROM_LIBM:
            return self.from_libm(_FROM_LIBM[kind], list(filter(None, (a, b))))
        match kind:
            case "negative":
                return self.negative(a)
            case "where":
                return self.select(a, b, c)
            case "maximum" | "minimum":
                # The comparison passes on a NaN in b, and the second choice one in a.
                chosen = self.select(self.op("fcmp ogt" if kind == "maximum" else "fcmp olt", a, b), a, b)
                return self.select(self._real("isnan", a), a, chosen)
            case "sign":
                unit = self.intrinsic("copysign", self.constant(1.0), a)
                return self.select(self.op("fcmp one", a, ZERO), unit, self._real("abs", a))
            case "isnan":
                return self.op("fcmp uno", a, a)
            case "isfinite" | "isinf":
                predicate = "fcmp olt" if kind == "isfinite" else "fcmp oeq"
                return self.op(predicate, self._real("abs", a), self.constant(math.inf))
            case "logical_not":
                return self.code.value(f"xor {self.mask} {a}, {self.filled('i1 true')}")
        return self.code.value(f"{kind.removeprefix('logical_')} {self.mask} {a}, {b}")

    def _complex(self, kind: str, operands: Sequence[Value]) -> Value:
        x, y, op = operands[0], operands[-1], self.op
        match kind:
            case "real":
                return x[:1]
            case "imag":
                return x[1:]
            case "abs":
                return (self._modulus(*x),)
            case "conj":
                return x[0], self.negative(x[1])
            case "negative":
                return tuple(map(self.negative, x))
            case "where":
                return tuple(self.select(x[0], *pair) for pair in zip(*map(_as_complex, operands[1:]), strict=True))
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
        a, b, op = self._real("abs", a), self._real("abs", b), self.op
        larger, smaller = self._real("maximum", a, b), self._real("minimum", a, b)
        ratio = self.select(op("fcmp oeq", a, b), self.constant(1.0), op("fdiv", smaller, larger))
        return op("fmul", larger, self._real("sqrt", op("fadd", self.constant(1.0), op("fmul", ratio, ratio))))

    def _quotient(self, a: str, b: str, c: str, d: str) -> Value:
        """(a + ib)/(c + id) by Smith's method: through the ratio of the divisor's parts, so nothing is squared."""
        op = self.op
        is_wide = op("fcmp oge", self._real("abs", c), self._real("abs", d))
        # Multiplying both numbers by −i makes the real part of the divisor the larger.
        turned = (b, self.negative(a), d, self.negative(c))
        a, b, c, d = (self.select(is_wide, *pair) for pair in zip((a, b, c, d), turned, strict=True))
        ratio = self.select(op("fcmp oeq", d, ZERO), ZERO, op("fdiv", d, c))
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
    return (*value, ZERO)[:2]
