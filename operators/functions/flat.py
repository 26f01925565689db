"""Functions with no curvature: linear ones and constants."""

from __future__ import annotations

import math
from typing import Any

from ..core.errors import InputError
from ..core.shapes import as_shape
from ..linear.expression import ZERO
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data
from .base import Function
from .feasibility import indicator_value


class Linear(Function):
    """⟨c, x⟩"""

    separable = homogeneous = True
    lipschitz = 0.0
    hessian = ZERO

    def __init__(self, c: Any) -> None:
        self.c = Data(c, "the vector c of Linear")

    def value(self, x: Array) -> Any:
        return arrays.dot(self.gradient(x), x)

    def proximal(self, v: Array, step: Any) -> Array:
        return v - step * self.c.like(v)

    def conjugate(self, y: Array) -> Any:
        xp = arrays.namespace(y)
        return indicator_value(xp.abs(y - self.c.like(y)), xp.abs(y), y)

    def conjugate_proximal(self, v: Array, step: Any) -> Array:
        return self.gradient(v)

    def gradient(self, x: Array) -> Array:
        return 0.0 * x + self.c.like(x)


class Zero(Linear):
    """The function that is zero everywhere. `shape` fixes the shape of its argument."""

    def __init__(self, shape: Any = None) -> None:
        super().__init__(0.0)
        self.shape = None if shape is None else as_shape(shape)

    def proximal(self, v: Array, step: Any) -> Array:
        return v


class Constant(Zero):
    """A number added to an objective."""

    homogeneous = False

    def __init__(self, level: float) -> None:
        if not math.isfinite(level):
            raise InputError(f"a constant term must be finite, not {level}")
        super().__init__()
        self.level, self.name = level, f"{level:g}"

    def value(self, x: Array) -> Any:
        return self.level

    def conjugate(self, y: Array) -> Any:
        return super().conjugate(y) - self.level
