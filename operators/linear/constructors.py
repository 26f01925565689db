"""From what users have to linear maps."""

from __future__ import annotations

import numbers
from typing import Any

from ..core.errors import InputError
from ..core.node import Node
from ..core.shapes import as_shape
from .atom import Symbol
from .expression import LinearMap, coerced, constant, of_atom


def linear(obj: Any, name: str | None = None) -> LinearMap:
    """A linear map from a string, a number, an array, a sparse matrix, or a SciPy or PyLops operator.

    A string makes a symbol, and a number that multiple of the identity. Arrays are copied.
    `name` is how the map prints.
    """
    map_ = coerced(obj)
    return map_ if name is None or isinstance(obj, str) else map_.named(name)


def scalar(name: str) -> LinearMap:
    """A positive number that is known by name alone."""
    return of_atom(Symbol(name, "scalar"))


class Identity(LinearMap):
    """The identity on arrays of `shape`."""

    def __init__(self, shape: Any) -> None:
        super().__init__(constant(1.0).terms, as_shape(shape), as_shape(shape))


def checked_weight(weight: Any) -> LinearMap:
    """A non-negative number, scalar symbol or 0-d array, as a multiple of the identity."""
    if getattr(weight, "shape", None) == (1,) and not isinstance(weight, Node):
        weight = weight[0]
    is_number = isinstance(weight, numbers.Number | LinearMap) or getattr(weight, "ndim", None) == 0
    scalar = linear(weight) if is_number else None
    if scalar is None or not scalar.is_scalar:
        raise InputError(
            f"a weight is one number, not {type(weight).__name__}; compose with a map by @, "
            "or weight entries through the function's own arguments"
        )
    if any(c.imag or c.real < 0 for c in scalar.terms.values()):
        raise InputError(f"a weight must be real and non-negative to keep convexity, not {weight}")
    return LinearMap(scalar.terms)
