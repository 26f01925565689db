"""From what users have to linear maps."""

from __future__ import annotations

import math
import numbers

from ..core.arguments import flag, real_number, shown
from ..core.errors import InputError
from ..core.node import Node
from ..core.shapes import ShapeLike, as_shape
from ..spaces import arrays
from .atom import Symbol
from .expression import LinearMap, MapLike, as_map, coerced, constant, of_atom
from .words import may_be_negative


def linear(
    obj: MapLike, name: str | None = None, *, norm: float | None = None, least: float = 0.0, check: bool = True
) -> LinearMap:
    """A linear map from a string, a number, an array, a sparse matrix, or a SciPy or PyLops operator.

    Args:
        obj: A string makes a symbol, and a number that multiple of the identity. Arrays are copied.
        name: How the map prints.
        norm: For a symbol: it stands for any map of at most this norm.
        least: For a symbol: it stands for a square map whose singular values are at least this.
        check: With `False`, an operator whose adjoint is only approximate is accepted, and nothing that
            uses it is certified.
    """
    if isinstance(obj, str):
        return of_atom(Symbol(obj, "linear", *singular_range(math.inf if norm is None else norm, least)))
    if norm is not None or real_number(least, "least"):
        raise InputError("norm= and least= describe a symbol, and data are measured; leave them out, or give a name")
    map_ = coerced(obj) if flag(check, "check") or not hasattr(obj, "matvec") else as_map(obj, False)
    return map_ if name is None else map_.named(name)


def singular_range(norm: float, least: float) -> tuple[float, float]:
    are_real = isinstance(norm, numbers.Real) and isinstance(least, numbers.Real)
    if not (are_real and norm > 0 and 0 <= least <= norm and least < math.inf):
        raise InputError(
            f"norm= is a positive number and least= lies between 0 and it, not {shown(norm)} and {shown(least)}"
        )
    return real_number(norm, "norm"), real_number(least, "least")


def scalar(name: str, positive: bool = True) -> LinearMap:
    """A real number that is known by name alone. With `positive=False` it may have either sign, or be zero."""
    return of_atom(Symbol(name, "scalar", signed=not flag(positive, "positive")))


class Identity(LinearMap):
    """The identity on arrays of `shape`."""

    def __init__(self, shape: ShapeLike) -> None:
        super().__init__(constant(1.0).terms, as_shape(shape), as_shape(shape))


def checked_weight(weight: MapLike) -> LinearMap:
    """A non-negative number, scalar symbol or 0-d array, as a multiple of the identity."""
    return checked_number(weight, signed=False)


def checked_number(value: MapLike, signed: bool) -> LinearMap:
    """A real number, scalar symbol or 0-d array as a multiple of the identity. Unless `signed`, it is not negative."""
    if getattr(value, "shape", None) == (1,) and not isinstance(value, Node):
        value = arrays.as_array(value, "a weight")[0]
    is_number = isinstance(value, numbers.Number | LinearMap) or getattr(value, "ndim", None) == 0
    number = coerced(value) if is_number else None
    if number is None or not number.is_scalar:
        raise InputError(
            f"a weight is one number, not {type(value).__name__}; compose with a map by @, "
            "or weight entries through the function's own arguments"
        )
    for word, coefficient in number.terms.items():
        if signed and coefficient.imag:
            raise InputError(f"a scalar must be real, not {value}")
        if not signed and (coefficient.imag or coefficient.real < 0 or may_be_negative(word.scalars)):
            way_out = "; give it a scalar of its own, and set that with the others" * (len(number.terms) > 1)
            raise InputError(f"a weight must be real and non-negative to keep convexity, not {value}{way_out}")
    return LinearMap(number.terms)
