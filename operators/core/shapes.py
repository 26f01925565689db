"""When two shapes describe the same space. Nothing is ever broadcast."""

from __future__ import annotations

import math
import numbers
import sys
from collections.abc import Iterable
from typing import SupportsIndex, TypeAlias

from .arguments import shown
from .errors import ShapeError

Shape = tuple[int, ...]
ShapeLike: TypeAlias = SupportsIndex | Iterable[SupportsIndex]


def as_shape(shape: ShapeLike) -> Shape:
    is_list = isinstance(shape, tuple | list | range) or getattr(shape, "ndim", 0) == 1
    given = tuple(shape) if is_list and isinstance(shape, Iterable) else (shape,)
    sizes = tuple(int(size) if isinstance(size, numbers.Integral) else 0 for size in given)
    if not all(size > 0 for size in sizes):
        raise ShapeError(f"a shape is a tuple of positive integers, not {shown(shape)}")
    if math.prod(sizes) > sys.maxsize:
        raise ShapeError(f"no array can have the shape {shown(shape)}; give the lengths of its axes")
    return sizes


def _squeezed(shape: Shape) -> Shape:
    return tuple(size for size in shape if size != 1)


def fits(first: Shape, second: Shape) -> bool:
    """Whether the shapes differ only by axes of length one, or one is the other flattened, whole or row by row."""
    if first == second:
        return True
    if math.prod(first) != math.prod(second):
        return False
    left, right = _squeezed(first), _squeezed(second)
    fewest = min(len(left), len(right))
    return left == right or fewest <= 1 or (fewest == 2 and left[0] == right[0])


def unify(first: Shape | None, second: Shape | None, what: str = "shapes") -> Shape | None:
    """The more structured of two shapes that fit. `None` is a shape not yet known."""
    if first is None or second is None or first == second:
        return second if first is None else first
    if not fits(first, second):
        raise ShapeError(f"{what} do not fit: {first} against {second}")
    return max(first, second, key=lambda shape: (len(_squeezed(shape)), -len(shape)))
