"""Functions with no curvature: linear ones, constants, and the indicator of a null space."""

from __future__ import annotations

import copy
import math

import numpy as np

from ..core.errors import InputError
from ..core.shapes import ShapeLike, as_shape
from ..linear.expression import ZERO, LinearMap
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data
from ..spaces.virtual import ArrayLike
from .base import Function
from .feasibility import Value, indicator_value
from .numerics import length
from .row_space import RowSpace, remainder
from .slopes import edge_slope
from .steps import Step


class Linear(Function):
    """⟨c, x⟩"""

    separable = homogeneous = piecewise_quadratic = True
    lipschitz = 0.0
    hessian = ZERO

    def __init__(self, c: ArrayLike) -> None:
        self.c = Data(c, "the vector c of Linear")

    def value(self, x: Array) -> Value:
        return arrays.dot(self.gradient(x), x)

    def proximal(self, v: Array, step: Step) -> Array:
        return v - step * self.c.like(v)

    def conjugate(self, y: Array) -> Value:
        xp = arrays.namespace(y)
        return indicator_value(xp.abs(y - self.c.like(y)), xp.abs(y), y)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        return self.gradient(v)

    def gradient(self, x: Array) -> Array:
        return 0.0 * x + self.c.like(x)

    def _recentred(self, origin: Array) -> Function:
        return self

    def _centre(self, origin: np.ndarray) -> np.ndarray:
        return origin + math.nan

    def __neg__(self) -> Function:
        twin = copy.copy(self)
        twin.c, twin.name = Data(-self.c.array, self.c.what, weak=self.c.weak), None
        return twin

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        xp = arrays.namespace(y)
        return edge_slope(0.0, xp.abs(d), xp.abs(y), 0.0, y)


class Zero(Linear):
    """The function that is zero everywhere. `shape` fixes the shape of its argument."""

    def __init__(self, shape: ShapeLike | None = None) -> None:
        super().__init__(0.0)
        self.shape = None if shape is None else as_shape(shape)

    def proximal(self, v: Array, step: Step) -> Array:
        return v


class ConstantTerm(Zero):
    """A number added to an objective."""

    homogeneous = False

    def __init__(self, level: float) -> None:
        if not math.isfinite(level):
            raise InputError(f"a constant term must be finite, not {level}")
        super().__init__()
        self.level, self.name = level, f"{level:g}"

    def value(self, x: Array) -> Value:
        return self.level

    def conjugate(self, y: Array) -> Value:
        return super().conjugate(y) - self.level

    def __neg__(self) -> Function:
        return ConstantTerm(-self.level)

    def conjugate_domain_closure(self) -> Function:
        return Zero().conj


class NullSpace(Function):
    """The indicator of Ax = 0, for a map whose `RowSpace` is known."""

    indicator = homogeneous = piecewise_quadratic = True
    _map_parameter = "map_"

    def __init__(self, map_: LinearMap) -> None:
        self.map, self.shape, self._rows = map_, map_.ishape, RowSpace(map_)

    @property
    def is_known(self) -> bool:
        return self._rows.is_known

    def value(self, x: Array) -> Value:
        return indicator_value(length(self._rows.part(x)), length(x), x)

    def proximal(self, v: Array, step: Step) -> Array:
        return remainder(v, self._rows.part)

    def conjugate(self, y: Array) -> Value:
        return indicator_value(length(y - self._rows.part(y)), length(y), y)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        return self._rows.part(self._rows.part(v))

    def _slope(self, x: Array, d: Array) -> Value:
        return edge_slope(0.0, length(self._rows.part(d)), length(x), length(d), x)

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        return edge_slope(0.0, length(d - self._rows.part(d)), length(y), length(d), y)


def is_whole_space(region: Function | None) -> bool:
    return type(region) is Zero
