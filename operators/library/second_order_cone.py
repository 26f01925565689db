"""The second-order cone."""

from typing import Any

import numpy as np

from ..functions.base import Function
from ..functions.feasibility import indicator_value
from ..functions.numerics import flattened, length, nonzero
from ..spaces import arrays
from ..spaces.arrays import Array


def _head_and_tail(x: Array) -> tuple[Array, Array]:
    """The first entry, and the flattened array with zero in its place."""
    xp, flat = arrays.namespace(x), flattened(x)
    return flat[:1], xp.concat([xp.zeros_like(flat[:1]), flat[1:]] if flat.shape[0] > 1 else [xp.zeros_like(flat)])


class SecondOrderCone(Function):
    """The indicator of ‖x[1:]‖₂ ≤ x[0], for the flattened x."""

    indicator = homogeneous = real_only = True

    def value(self, x: Array) -> Any:
        head, tail = _head_and_tail(x)
        return indicator_value(length(tail) - head, head, x)

    def proximal(self, v: Array, step: Any) -> Array:
        xp = arrays.namespace(v)
        head, tail = _head_and_tail(v)
        width = length(tail)
        axis = arrays.convert(np.eye(1, arrays.size(v))[0], v)
        on_edge = xp.maximum(0.5 * (head + width), 0.0) * (axis + tail / nonzero(width))
        return arrays.reshape(xp.where(width <= head, flattened(v), on_edge), tuple(v.shape))

    def conjugate(self, y: Array) -> Any:
        return self.value(-y)

    def conjugate_proximal(self, v: Array, step: Any) -> Array:
        return -self.proximal(-v, step)
