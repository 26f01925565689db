"""exp, log and log1p on vectors, to about one unit in the last place.

The C library would take them a lane at a time, which is slower than NumPy's own vector loops. Both split off a power of
two, as Cody and Waite do, and sum a Taylor series on the rest.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .lanes import ZERO, Lanes

# log 2 in two parts. The first has nine bits, so its product with an exponent is exact in either precision.
_LOG2_HIGH, _LOG2_LOW = 355 / 512, -2.1219444005469058277e-4
# By the bytes of a number, the terms after which each series is below rounding.
_EXP_TERMS, _LOG_TERMS = {4: 8, 8: 14}, {4: 4, 8: 10}


def _polynomial(v: Lanes, x: str, coefficients: Sequence[float]) -> str:
    total = v.constant(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = v.intrinsic("fmuladd", total, x, v.constant(coefficient))
    return total


def _bits(v: Lanes, value: float) -> int:
    return int(v.real.type(value).view(f"i{v.itemsize}"))


def exp(v: Lanes, x: str) -> str:
    """eˣ = 2ⁿ·eʳ, with |r| ≤ ½ log 2."""
    info = np.finfo(v.real)
    # Beyond these bounds the result is zero or infinite. A NaN fails both comparisons, and goes through.
    for predicate, exponent in (("olt", info.minexp - info.nmant - 2), ("ogt", info.maxexp + 1)):
        bound = v.constant(exponent * math.log(2))
        x = v.select(v.op(f"fcmp {predicate}", x, bound), bound, x)
    # Adding this rounds to an integer, and leaves that integer in the lowest bits.
    rounder = v.constant(1.5 * 2.0**info.nmant)
    n = v.op("fsub", v.intrinsic("fmuladd", x, v.constant(1 / math.log(2)), rounder), rounder)
    r = v.intrinsic("fmuladd", n, v.constant(-_LOG2_LOW), v.intrinsic("fmuladd", n, v.constant(-_LOG2_HIGH), x))
    result = _polynomial(v, r, [1 / math.factorial(k) for k in range(_EXP_TERMS[v.itemsize])])
    # 2ⁿ may be out of range where the result is not, so it comes as two halves.
    first = v.intrinsic("fmuladd", n, v.constant(0.5), rounder)
    second = v.op("fadd", v.op("fsub", n, v.op("fsub", first, rounder)), rounder)
    for half in (first, second):
        result = v.op("fmul", result, v.on_bits(half, ("shl", info.nmant), ("add", _bits(v, 1.0))))
    return result


def log(v: Lanes, x: str) -> str:
    """log(2ⁿ·m) = n log 2 + 2 artanh((m − 1)/(m + 1)), with m between √½ and √2."""
    info, one, least = np.finfo(v.real), v.constant(1.0), _bits(v, math.sqrt(0.5))
    unit, bias = 2.0**info.nmant, info.maxexp - 1
    is_subnormal = v.op("fcmp olt", x, v.constant(float(info.tiny)))
    normal = v.select(is_subnormal, v.op("fmul", x, v.constant(unit)), x)
    carry = ("add", _bits(v, 1.0) - least)  # into the exponent, from a fraction of √2 or more
    m = v.on_bits(normal, carry, ("and", 2**info.nmant - 1), ("add", least))
    offset = v.select(is_subnormal, v.constant(unit + bias + info.nmant), v.constant(unit + bias))
    n = v.op("fsub", v.on_bits(normal, carry, ("lshr", info.nmant), ("or", _bits(v, unit))), offset)
    f = v.op("fsub", m, one)
    s = v.op("fdiv", f, v.op("fadd", m, one))
    square = v.op("fmul", s, s)
    series = _polynomial(v, square, [2 / (2 * k + 3) for k in range(_LOG_TERMS[v.itemsize])])
    # 2s = f − sf, so the exact f leads, and all that is rounded is a correction to it.
    correction = v.op("fmul", s, v.intrinsic("fmuladd", square, series, v.negative(f)))
    small = v.op("fadd", f, v.intrinsic("fmuladd", n, v.constant(_LOG2_LOW), correction))
    result = v.intrinsic("fmuladd", n, v.constant(_LOG2_HIGH), small)
    result = v.select(v.op("fcmp olt", x, v.constant(math.inf)), result, x)
    result = v.select(v.op("fcmp olt", x, ZERO), v.constant(math.nan), result)
    return v.select(v.op("fcmp oeq", x, ZERO), v.constant(-math.inf), result)


def log1p(v: Lanes, x: str) -> str:
    """log u, for the rounded u = 1 + x, and the first-order effect of that rounding."""
    one = v.constant(1.0)
    u = v.op("fadd", one, x)
    effect = v.op("fdiv", v.op("fsub", x, v.op("fsub", u, one)), u)
    return v.op("fadd", log(v, u), v.select(v.op("fcmp ord", effect, effect), effect, ZERO))
