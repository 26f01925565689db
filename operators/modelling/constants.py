"""The constant part of an affine expression: a `Vector` that holds data, or symbols for data."""

from __future__ import annotations

import math
import numbers
import operator
from typing import Any

from ..core.errors import InputError
from ..core.node import Node, symbols
from ..core.shapes import Shape
from ..linear.expression import IDENTITY, LinearMap
from ..program.vectors import Vector
from ..spaces import arrays
from ..spaces.data import Data


def is_number(value: object) -> bool:
    """Whether it is one number, or a scalar symbol."""
    if isinstance(value, LinearMap):
        return value.is_scalar and value.ishape is None
    return isinstance(value, numbers.Number) or (not isinstance(value, Node) and getattr(value, "ndim", None) == 0)


def is_array(value: object) -> bool:
    """Whether it can only be dense data, or a symbol for those."""
    if isinstance(value, Node):
        return isinstance(value, Vector)
    is_operator = hasattr(value, "matvec") or hasattr(value, "tocsr")
    return not is_operator and (isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0)


def constant_of(value: Any, *, is_bound: bool = False) -> Vector:
    """A number, an array or a symbol. Only a bound may be infinite."""
    if isinstance(value, Vector):
        try:
            value.as_constant()
        except InputError:
            raise InputError("a map is not an array, so it cannot be added to one; apply it, as in A @ x") from None
        return value
    if isinstance(value, LinearMap):
        return Vector([(value, constant_of(1.0))])
    return Vector(origin=Data(value, "a bound" if is_bound else "the array beside a map", infinite=is_bound))


def given(constant: Vector) -> Any:
    """What a function's constructor takes: the data, or the vector if it still holds symbols."""
    whole = constant.as_constant()
    return constant if symbols(whole) else whole.given()


def evaluated(constant: Vector) -> Vector:
    """The same, as one array if it holds no symbols."""
    if constant.origin is not None or symbols(whole := constant.as_constant()):
        return constant
    factors, values = [m.number for m in whole.maps], [getattr(value, "number", None) for value in whole.values]
    if whole.shape is None and None not in (*factors, *values):
        return constant_of(sum(map(operator.mul, factors, values)), is_bound=True)
    is_weak = all(isinstance(value, Data) and value.weak for value in whole.values)
    return Vector(origin=Data(whole.array(), "the array beside a map", infinite=True, weak=is_weak))


def broadcast(constant: Vector, shape: Shape) -> Vector:
    """One number stays a number, since every function takes that for an array of its copies."""
    if constant.shape is None or (math.prod(constant.shape) == math.prod(shape)):
        return constant
    if isinstance(data := constant.origin, Data):
        copies = arrays.namespace(data.array).broadcast_to(data.array, shape)
        return Vector(origin=Data(copies, data.what, infinite=True, weak=data.weak))
    return Vector([(IDENTITY.shaped(constant.shape, constant.shape).broadcast_to(shape), constant)])
