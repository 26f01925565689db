"""Naming axes, and ranges along one."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from types import EllipsisType

import numpy as np

from ..core.arguments import shown
from ..core.errors import InputError, ShapeError
from ..core.shapes import Shape
from ..linear.rearranging import Axes


def checked_axes(axes: Axes | None, shape: Shape, what: str = "axes") -> tuple[int, ...]:
    """The axes, counted from the front and in the order given. `None` means all of them."""
    if axes is None:
        return tuple(range(len(shape)))
    given = list(axes) if isinstance(axes, Sequence) else np.atleast_1d(axes).tolist()
    if not all(isinstance(axis, numbers.Integral) and not isinstance(axis, bool) for axis in given):
        raise InputError(f"{what} must be an integer or a tuple of integers, not {shown(axes)}")
    if not all(-len(shape) <= axis < len(shape) for axis in given):
        raise ShapeError(f"{what}={shown(axes)} is out of range for arrays of shape {shape}")
    found = tuple(int(axis) % len(shape) for axis in given)
    if len(set(found)) < len(found):
        raise InputError(f"{what}={shown(axes)} names an axis twice")
    return found


def span(axis: int, start: int | None, stop: int | None) -> tuple[slice | EllipsisType, ...]:
    """The index of `start:stop` along one axis."""
    return (*[slice(None)] * axis, slice(start, stop), ...)


def resized(shape: Shape, axis: int, length: int) -> Shape:
    return (*shape[:axis], length, *shape[axis + 1 :])
