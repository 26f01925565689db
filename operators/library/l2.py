"""The Euclidean norm and its ball."""

from typing import Any

import numpy as np

from ..functions.arguments import non_negative, one_number
from ..functions.base import Function
from ..functions.feasibility import indicator_value
from ..functions.norm import Norm, shrunk_to
from ..functions.numerics import length, squared_length
from ..functions.steps import single_step
from ..spaces.arrays import Array


def _onto_ball(v: Array, radius: Any) -> Array:
    if not isinstance(v, np.ndarray):
        return shrunk_to(v, squared_length(v), radius)
    size = length(v)
    return v if size <= radius else v / size * radius


class L2(Norm):
    """‖x‖₂, over all entries."""

    def value(self, x: Array) -> Any:
        return length(x)

    def project_dual(self, v: Array, radius: Any) -> Array:
        return _onto_ball(v, single_step(radius))


class L2Ball(Function):
    """The indicator of ‖x‖₂ ≤ radius."""

    indicator = True

    def __init__(self, radius: Any = 1) -> None:
        self.radius = one_number(non_negative(radius, "the radius of L2Ball"))

    def value(self, x: Array) -> Any:
        radius = self.radius.like(x)
        return indicator_value(length(x) - radius, radius, x)

    def proximal(self, v: Array, step: Any) -> Array:
        return _onto_ball(v, self.radius.like(v))

    def conjugate(self, y: Array) -> Any:
        return self.radius.like(y) * length(y)

    def conjugate_proximal(self, v: Array, step: Any) -> Array:
        return v - _onto_ball(v, single_step(step) * self.radius.like(v))
