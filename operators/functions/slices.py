"""The slices of an array along some axes, for a function that is applied to each slice and summed."""

from __future__ import annotations

import math
import numbers
from typing import TypeAlias

import numpy as np

from ..core.arguments import shown
from ..core.errors import InputError, ShapeError
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.reading import MOST_AXES
from .base import Function
from .feasibility import Value
from .numerics import length, real_product, root, squared_length
from .slopes import edge_slope, is_tied, length_slopes
from .steps import Step, single_step

# `None` makes the whole array one slice.
Axis: TypeAlias = int | tuple[int, ...] | None


def checked_axis(axis: Axis | list[int], owner: str) -> Axis:
    if axis is None:
        return None
    members = axis if isinstance(axis, tuple | list) else (axis,)
    if not members or not all(isinstance(k, numbers.Integral) and not isinstance(k, bool) for k in members):
        raise InputError(f"the axis of {owner} is an integer or a tuple of integers, not {shown(axis)}")
    if any(abs(k) > MOST_AXES for k in members):
        raise ShapeError(f"no array has the axis {shown(axis)} that {owner} names; count axes from 0")
    return int(members[0]) if len(members) == 1 else tuple(map(int, members))


class Slices:
    """Reductions over each slice of arrays that are shaped as `x`. Their results broadcast against `x`."""

    def __init__(self, x: Array, axis: Axis = None, owner: str = "a function") -> None:
        self.xp, self.shape = arrays.namespace(x), tuple(x.shape)
        given = () if axis is None else (axis,) if isinstance(axis, int) else axis
        if not all(-x.ndim <= k < x.ndim for k in given):
            raise ShapeError(f"{owner}(axis={axis}) has no such axis in an array of shape {self.shape}")
        self.axes = None if axis is None else tuple(k % x.ndim for k in given)
        if self.axes and len(set(self.axes)) < len(self.axes):
            raise ShapeError(f"{owner}(axis={axis}) names an axis twice in an array of shape {self.shape}")
        self.reduced = tuple(1 if self.axes is None or k in self.axes else n for k, n in enumerate(self.shape))
        self.size = math.prod(self.shape) // math.prod(self.reduced)
        self._is_line = self.axes is not None and len(self.axes) == 1
        self.line_axis = self.axes[0] if self.axes and self._is_line else 0

    def sum(self, y: Array) -> Array:
        if self.axes is None:
            return self.xp.sum(y)
        return self.xp.sum(y, axis=self.line_axis if self._is_line else self.axes, keepdims=True)

    def max(self, y: Array) -> Array:
        return self.xp.max(y) if self.axes is None else self.xp.max(y, axis=self.axes, keepdims=True)

    def total(self, per_slice: Value) -> Value:
        """The sum over the slices."""
        return self.xp.sum(per_slice) if getattr(per_slice, "ndim", 0) else per_slice

    def squared_lengths(self, y: Array) -> Array:
        if self.axes is None:
            return squared_length(y)
        return arrays.squared_lengths(y, self.line_axis) if self._is_line else self.sum(arrays.squared(y))

    def lengths(self, y: Array) -> Array:
        return length(y) if self.axes is None else root(self.squared_lengths(y))

    def length_slopes(self, y: Array, d: Array) -> Array:
        """The slope of each slice's length along d."""
        return length_slopes(self.lengths(y), self.sum(real_product(y, d)), self.lengths(d))

    def max_slopes(self, y: Array, rates: Array) -> Array:
        """The slope of each slice's maximum, where the entries change at these rates."""
        return self.max(self.xp.where(is_tied(y, self.max(y)), rates, self.xp.full_like(rates, -math.inf)))

    def step(self, step: Step) -> Step:
        """One step for each slice. A diagonal metric hands over one for each entry."""
        return (
            single_step(step) if self.axes is None or isinstance(step, int | float) or not step.ndim else self.max(step)
        )

    @property
    def _order(self) -> tuple[int, ...]:
        first = self.axes or ()
        return (*first, *(k for k in range(len(self.shape)) if k not in first))

    def lines(self, y: Array) -> Array:
        """`y` with each slice laid along the one axis `line_axis`."""
        if self.axes is None:
            return arrays.reshape(y, (self.size,))
        if self._is_line:
            return y
        rest = [self.shape[k] for k in self._order[len(self.axes) :]]
        return self.xp.reshape(self.xp.permute_dims(y, self._order), (self.size, *rest))

    def from_lines(self, y: Array) -> Array:
        if self.axes is None or self._is_line:
            return arrays.reshape(y, self.shape) if self.axes is None else y
        moved = self.xp.reshape(y, tuple(self.shape[k] for k in self._order))
        return self.xp.permute_dims(moved, tuple(np.argsort(self._order).tolist()))

    def cut(self, lines: Array, start: int, stop: int) -> Array:
        """These entries of each line."""
        return lines[tuple(slice(start, stop) if k == self.line_axis else slice(None) for k in range(lines.ndim))]

    def per_slice(self, values: Array) -> Array:
        """A reduction of `lines`, shaped as the other reductions are."""
        shape = () if self.axes is None else self.reduced
        return values if tuple(values.shape) == shape else self.xp.reshape(values, shape)

    def on_lines(self, values: Array) -> Array:
        """The inverse of `per_slice`: one value for each slice, in a shape that broadcasts against `lines`."""
        if self.axes is None or self._is_line:
            return values
        return self.xp.reshape(values, (1, *(self.shape[k] for k in self._order[len(self.axes) :])))

    def counts(self, like: Array) -> Array:
        """1, 2, 3, … along the lines."""
        counts = np.arange(1.0, self.size + 1).reshape(-1, *[1] * (like.ndim - 1 - self.line_axis))
        return arrays.convert(counts, like)


def plane_slope(x: Array, d: Array, slices: Slices) -> Value:
    """The slope of the indicator that fixes the sum of each slice."""
    xp = slices.xp
    return edge_slope(0.0, xp.abs(slices.sum(d)), slices.sum(xp.abs(x)), slices.sum(xp.abs(d)), x)


class Sliced(Function):
    """A function of each slice along `axis`, summed."""

    def __init__(self, axis: Axis = None) -> None:
        self.axis = checked_axis(axis, type(self).__name__)
        self._reads_axes = axis is not None

    def _slices(self, x: Array) -> Slices:
        return Slices(x, self.axis, type(self).__name__)

    def coarsen(self, weights: np.ndarray) -> np.ndarray | float:
        if self.axis is None:
            return super().coarsen(weights)
        return np.broadcast_to(weights.max(axis=self._slices(weights).axes, keepdims=True), weights.shape)
