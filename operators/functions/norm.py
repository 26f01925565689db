"""What all norms share: each is known by the projection onto its dual ball."""

from __future__ import annotations

from ..spaces import arrays
from ..spaces.arrays import Array
from .base import Function
from .feasibility import Value, indicator_value
from .numerics import tiny
from .steps import Step


class Norm(Function):
    """A norm or seminorm. A subclass defines `value` and `project_dual`."""

    homogeneous = full_domain = True

    def project_dual(self, v: Array, radius: Step) -> Array:
        """The projection onto the ball of the dual norm."""
        raise NotImplementedError

    def proximal(self, v: Array, step: Step) -> Array:
        return v - self.project_dual(v, step)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        return self.project_dual(v, 1.0)

    def _conjugate_proximal_of_multiple(self, v: Array, step: Step, weight: Step) -> Array:
        return self.project_dual(v, weight)

    def conjugate(self, y: Array) -> Value:
        xp = arrays.namespace(y)
        return indicator_value(xp.max(xp.abs(y - self.project_dual(y, 1.0))), xp.max(xp.abs(y)), y)


def shrunk_to(v: Array, squared_length: Array, radius: Step) -> Array:
    """v scaled by min(1, radius/length). It has no 0/0, and a finite derivative at zero."""
    xp = arrays.namespace(v)
    return v * (radius / xp.sqrt(xp.maximum(squared_length, radius * radius + tiny(v))))


def clipped(v: Array, bound: Step) -> Array:
    """v with the modulus of each entry cut down to the bound."""
    if arrays.is_complex(v):
        return shrunk_to(v, arrays.squared(v), bound)
    xp = arrays.namespace(v)
    return xp.minimum(xp.maximum(v, -bound), bound)
