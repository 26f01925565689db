"""NumPy's broadcasting for the outputs of maps, wherever the shapes do not fit as they are."""

from __future__ import annotations

import math

import numpy as np

from ..core.errors import ShapeError, warn
from ..core.shapes import Shape, fits
from ..linear.application import diagonal_of
from ..linear.expression import IDENTITY, LinearMap
from ..maps.matrices import diagonal_map
from ..spaces import arrays


def broadcast_shape(first: Shape | None, second: Shape | None, *, warns: bool = True) -> Shape | None:
    """The shape to which both must be broadcast. `None` if they fit as they are, or NumPy would refuse them.

    A column and a flat array of one length fit, although NumPy makes a square of them. A column and a row do not.
    """
    if first is None or second is None or first == second:
        return None
    try:
        shape = np.broadcast_shapes(first, second)
    except ValueError:
        return None
    if not fits(first, second):
        return shape
    if math.prod(shape) == math.prod(first):
        return None
    if len(first) == len(second):
        return shape
    if warns:
        warn(
            f"the shapes {first} and {second} are matched entry by entry, where NumPy would broadcast them to {shape}; "
            "to say which is meant, flatten the column, or give both as many axes, as in u[:, None] + v[None, :]"
        )
    return None


def common_shape(first: Shape | None, second: Shape | None, what: str) -> Shape | None:
    """`broadcast_shape`, which refuses shapes that neither fit nor broadcast."""
    shape = broadcast_shape(first, second)
    if shape is not None or first is None or second is None or first == second:
        return shape
    if not fits(first, second):
        raise ShapeError(
            f"{what} do not fit: {first} against {second}. They are broadcast as in NumPy, which matches the last "
            "axes first; to match another, add an axis, as in b[:, None]"
        )
    # Leading axes of length one are kept, since a later sum may broadcast along them.
    short, long = sorted((first, second), key=len)
    return long if long[len(long) - len(short) :] == short else None


def _widened(diagonal: LinearMap, shape: Shape) -> LinearMap:
    if diagonal.is_scalar:
        return LinearMap(diagonal.terms, shape, shape)
    entries = np.broadcast_to(np.reshape(diagonal_of(diagonal), diagonal.ishape or ()), shape)
    data = [atom.values for atom in diagonal.atoms if hasattr(atom, "values")]
    like = next((values.array for values in data if not values.weak), None)
    return diagonal_map(entries if like is None else arrays.convert(entries, like), weak=like is None)


def _is_data(diagonal: LinearMap) -> bool:
    return diagonal.is_diagonal and diagonal.concrete and diagonal.distributed is None and not diagonal.is_scalar


def through_diagonal(left: LinearMap, right: LinearMap) -> LinearMap | None:
    """left ∘ right, where a diagonal that stands between them multiplies with broadcasting."""
    takes, gives = left.ishape, right.oshape
    if takes is None or gives is None or fits(takes, gives):
        return None
    if (shape := broadcast_shape(takes, gives)) is None:
        return None
    begins_with_diagonal = all(word.factors and word.factors[-1][0].is_diagonal for word in left.terms)
    if shape == takes and left.terms and begins_with_diagonal:
        return left @ right.broadcast_to(shape)
    if _is_data(left):
        return _widened(left, shape) @ right.broadcast_to(shape)
    if shape == takes and _is_data(right):
        return left @ IDENTITY.shaped(gives, gives).broadcast_to(shape) @ right
    return None
