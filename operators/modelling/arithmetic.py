"""What an operator means between a map and an array, a number or unknowns, where the algebra of maps gives it none.

There `A + 1` adds the identity and `A + M` a matrix, and both keep that meaning wherever their shapes allow it.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..core.errors import InputError, warn
from ..core.shapes import Shape, fits
from ..functions.base import Function
from ..linear.constructors import Identity, linear
from ..linear.expression import LinearMap, total
from ..linear.models import Operator, modelled
from ..maps.along import along
from ..maps.matrices import Diagonal, diagonal_map
from ..program.vectors import Vector
from ..spaces import arrays
from .affine import Affine, as_affine
from .broadcasting import broadcast_shape, common_shape, through_diagonal
from .constants import constant_of, is_array, is_number
from .constraints import Constraint

_PRODUCT = (
    "a product of unknowns is not affine; write SquaredL2() @ x for ½‖x‖², and Quadratic(P) @ x for ½⟨x, Px⟩. "
    "Any other product is not convex"
)
_MIRRORED: dict[str, Operator] = {"<=": ">=", ">=": "<=", "==": "=="}
_NOT_AFFINE = {
    "abs": "the modulus of an unknown is not affine; write L1() @ x for Σ|xᵢ|, and LinfBall(r) @ x for |x| ≤ r",
    "**": "a power of an unknown is not affine; write SquaredL2() @ x for ½Σxᵢ², and PowerNorm(p) @ x for Σ|xᵢ|ᵖ/p",
    "/": "a quotient by an unknown is not affine; in a constraint, multiply both sides by the denominator",
}


@modelled.register(LinearMap)
@modelled.register(Affine)
def _(own: LinearMap | Affine, operator: Operator, other: Any, is_reflected: bool = False) -> Any:
    if operator in ("<", ">", "<=", ">=", "==") and is_number(own) and not isinstance(other, LinearMap | Affine):
        return NotImplemented  # a scalar symbol is data, so there is nothing to constrain
    if operator in ("<", ">"):
        raise InputError(f"a strict inequality has no least point; write {operator}=, with a margin if you need one")
    if operator in ("<=", ">=", "=="):
        if isinstance(other, Function):
            return NotImplemented
        if isinstance(own, LinearMap) and is_number(own) and isinstance(other, LinearMap | Affine):
            if is_number(other):
                return NotImplemented
            own, other, operator = other, own, _MIRRORED[operator]
        is_constant = is_number(other) or is_array(other)
        if operator == "==" and not (is_constant or isinstance(other, LinearMap | Affine)):
            return NotImplemented
        return Constraint(own, operator, other if is_constant or isinstance(other, Affine) else linear(other))
    if operator in ("abs", "**") or (operator == "/" and (is_reflected or _has_unknowns(other))):
        raise InputError(_NOT_AFFINE[operator])
    if isinstance(own, Affine):
        if isinstance(other, LinearMap | Affine) or not is_array(other):
            raise InputError(_PRODUCT if _has_unknowns(other) else "a map goes on the left, as in A @ (x - b)")
        return own.mapped(lambda inner: _times_matrix(inner, _data(other), on_left=False))
    if operator in ("+", "-"):
        return _sum(own, other, -1.0 if operator == "-" else 1.0, is_reflected)
    if operator == "@":
        return _matrix_product(own, other, is_reflected)
    return _entrywise_product(own, other, operator == "/")


def _has_unknowns(value: object) -> bool:
    return isinstance(value, Affine) or (isinstance(value, LinearMap) and value._of_unknowns)


def _data(value: Any) -> Any:
    if isinstance(value, Vector):
        raise InputError('a factor of an unknown is a map, so its symbol is linear("D") and not a vector: write D @ x')
    return value if isinstance(value, list | tuple) or hasattr(value, "tocsr") else arrays.as_array(value, "a factor")


def _shape(value: Any) -> Shape:
    return tuple(value.shape if hasattr(value, "shape") else arrays.as_array(value, empty=True).shape)


def _could_be(map_: LinearMap, rows: Shape, columns: Shape) -> bool:
    """Whether a map between these shapes can be added to it."""
    return fits(map_.oshape or rows, rows) and fits(map_.ishape or columns, columns)


def _sum(own: LinearMap, other: Any, sign: float, is_reflected: bool) -> Any:
    if is_number(other):
        if not (own._of_unknowns or type(own) is Identity) or linear(other).is_zero:
            return NotImplemented
        if fits(own.ishape or (), own.oshape or ()):
            shape = own.oshape if own.oshape is None or own.oshape[1:] else own.oshape[0]
            entrywise = f'vector("c", {shape})' if isinstance(other, LinearMap) else f"np.full({shape}, {other})"
            warn(
                f"the number {other} beside {own} is read as that multiple of the identity, so it multiplies x; "
                f"to add it to each entry, write {entrywise} in its place, and to multiply, write {other} * x"
            )
            return NotImplemented
    elif is_array(other):
        shape = () if isinstance(other, Vector) else _shape(other)
        if len(shape) == 2 and _could_be(own, shape[:1], shape[1:]):
            if own._of_unknowns:
                way_out = "flatten it" if shape[1] == 1 else f"give the expression its shape by broadcast_to({shape})"
                noun = "column" if shape[1] == 1 else "array"
                warn(f"the {noun} beside {own} is read as a matrix, so it multiplies x; to add it, {way_out}")
            return NotImplemented
    elif isinstance(other, LinearMap):
        warns = own._of_unknowns and other._of_unknowns
        if own.ishape != other.ishape or (shape_ := broadcast_shape(own.oshape, other.oshape, warns=warns)) is None:
            return NotImplemented
        first, second = own.broadcast_to(shape_), other.broadcast_to(shape_)
        return total([second, sign * first] if is_reflected else [first, sign * second])
    else:
        return NotImplemented
    constant = constant_of(other)
    if is_reflected:
        return Affine(sign * own, -constant)
    return Affine(own, constant if sign < 0 else -constant)


def _entrywise_product(own: LinearMap, other: Any, divides: bool) -> Any:
    if _has_unknowns(other):
        raise InputError(_PRODUCT)
    if not is_array(other):
        return NotImplemented
    factor = arrays.as_array(other := _data(other), "a factor", finite=True)
    if divides and not bool(arrays.namespace(factor).all(factor != 0)):
        raise InputError("an unknown is divided by an array that holds a zero")
    is_weak = isinstance(other, list | tuple)
    factor = 1 / factor if divides else factor
    if (shape := common_shape(own.oshape, tuple(factor.shape), "the shapes of the factors of *")) is not None:
        own, factor = own.broadcast_to(shape), arrays.namespace(factor).broadcast_to(factor, shape)
    return diagonal_map(factor, weak=is_weak) @ own


def _matrix_product(own: LinearMap, other: Any, is_reflected: bool) -> Any:
    if isinstance(other, LinearMap):
        left, right = (other, own) if is_reflected else (own, other)
        if left._of_unknowns and right._of_unknowns:
            raise InputError(_PRODUCT)
        if (product := through_diagonal(left, right)) is not None:
            return product
        takes, gives = left.ishape or (), right.oshape or ()
        is_matrix = len(takes) == len(left.oshape or ()) == 1 and len(gives) > 1 and takes[0] == gives[-2]
        if right._of_unknowns and is_matrix and not fits(takes, gives):
            return along(left, gives, -2) @ right
        rows = left.oshape or ()
        if left._of_unknowns and len(rows) > 1 and rows[-1:] == gives and not fits(takes, gives):
            return along(right.T, rows, -1) @ left
        return NotImplemented
    if isinstance(other, Vector) or not (is_array(other) or hasattr(other, "tocsr")):
        return NotImplemented
    shape = _shape(other)
    if is_reflected:
        return _times_matrix(own, _data(other), on_left=True) if len(shape) == 1 else NotImplemented
    takes = own.ishape or shape
    if fits(shape, takes):
        if own._of_unknowns and 0 < len(shape) <= 2 and shape[:1] == (own.oshape or ())[-1:]:
            way_out = "v @ x" if len(shape) == len(own.oshape or ()) == 1 else "W @ linear(M)"
            warn(
                f"{own} @ array is read as its value at that array, which is a constant; "
                f"for a product write {way_out}, and for the value call the expression"
            )
        return NotImplemented
    if len(shape) == 2 and fits(shape[:1], takes):
        if own._of_unknowns:
            warn(f"{own} @ M is read as a composition, which applies M first; for the product x @ M, write M.T @ x")
        return NotImplemented
    if own._of_unknowns and len(shape) <= 2:
        return _times_matrix(own, _data(other), on_left=False)
    if type(own) is Diagonal and (wide := broadcast_shape(takes, shape)) is not None:
        array = arrays.as_array(other)
        return (own @ Identity(wide))(arrays.namespace(array).broadcast_to(array, wide))
    return NotImplemented


def _times_matrix(own: LinearMap, factor: Any, *, on_left: bool) -> LinearMap:
    """NumPy's `factor @ y` or `y @ factor`, for the output y of a map."""
    is_flat, is_list = len(_shape(factor)) == 1, isinstance(factor, list | tuple)
    array = np.asarray(factor) if is_list else factor
    matrix = arrays.reshape(array, (1, *array.shape)) if is_flat else array if on_left else array.T
    matrix = linear(np.asarray(matrix).tolist() if is_list else matrix)
    gives = own.oshape or matrix.ishape or ()
    if len(gives) == 1 or (is_flat and math.prod(gives) == math.prod(matrix.ishape or ())):
        return matrix @ own
    axis = len(gives) - 1 - on_left
    product = along(matrix, gives, axis) @ own
    return product.reshape(gives[:axis] + gives[axis + 1 :]) if is_flat else product


@modelled.register(Function)
def _(function: Function, operator: Operator, other: Any, is_reflected: bool = False) -> Any:
    if operator == "@":
        return other.under(function) if isinstance(other, Affine) else other._refuse_to_compare(function)
    if operator == "+":
        return (as_affine(other) if isinstance(other, LinearMap) else other).as_term()
    raise InputError(
        "a function cannot be compared: only affine expressions can, each in brackets, as in f + (A @ x <= b). "
        "For a bound on a norm, compose a set such as L2Ball(r), L1Ball(r) or SecondOrderCone() with its argument; "
        "a bound from below is not convex"
    )
