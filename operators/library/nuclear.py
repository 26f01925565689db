"""The nuclear norm and its ball. Matrices lie along the last two axes."""

import math
from collections.abc import Callable
from typing import Any

from ..core.errors import ShapeError
from ..functions.arguments import non_negative, one_number
from ..functions.base import Function
from ..functions.feasibility import indicator_value
from ..functions.norm import Norm
from ..functions.steps import single_step
from ..spaces import arrays
from ..spaces.arrays import Array
from .linf import onto_l1_ball, peaks_cut


def require_matrices(x: Array, function: object, *, square: bool = False) -> None:
    if x.ndim < 2 or (square and x.shape[-1] != x.shape[-2]):
        raise ShapeError(
            f"{function} takes a {'square ' * square}matrix or a stack of them, not shape {tuple(x.shape)}; "
            f"for a flat array write {function}() @ Identity((n, {'n' if square else 'm'}))"
        )


def _singular_values(x: Array, function: object) -> Array:
    require_matrices(x, function)
    return arrays.namespace(x).linalg.svdvals(x)


def _with_values(v: Array, change: Callable[[Array], Array], function: object) -> Array:
    """v with new singular values. If none changes it is v itself, without the rounding of a product."""
    require_matrices(v, function)
    xp = arrays.namespace(v)
    left, values, right = xp.linalg.svd(v, full_matrices=False)
    changed = change(values)
    return xp.where(xp.all(changed == values), v, (left * changed[..., None, :]) @ right)


class Nuclear(Norm):
    """Σ σᵢ(X), the sum of the singular values."""

    def value(self, x: Array) -> Any:
        return arrays.namespace(x).sum(_singular_values(x, self))

    def proximal(self, v: Array, step: Any) -> Array:
        return _with_values(v, lambda values: arrays.namespace(v).maximum(values - single_step(step), 0.0), self)

    def project_dual(self, v: Array, radius: Any) -> Array:
        return _with_values(v, lambda values: arrays.namespace(v).minimum(values, single_step(radius)), self)

    def conjugate(self, y: Array) -> Any:
        values = _singular_values(y, self)
        return indicator_value(values - 1, math.sqrt(values.shape[-1]), y)


class NuclearBall(Function):
    """The indicator of Σ σᵢ(X) ≤ radius. A stack of matrices shares the one radius."""

    indicator = True

    def __init__(self, radius: Any = 1) -> None:
        self.radius = one_number(non_negative(radius, "the radius of NuclearBall"))

    def value(self, x: Array) -> Any:
        values, radius = _singular_values(x, self), self.radius.like(x)
        return indicator_value(arrays.namespace(x).sum(values) - radius, math.sqrt(values.shape[-1]) * radius, x)

    def proximal(self, v: Array, step: Any) -> Array:
        return _with_values(v, lambda values: onto_l1_ball(values, self.radius.like(v)), self)

    def conjugate(self, y: Array) -> Any:
        return self.radius.like(y) * arrays.namespace(y).max(_singular_values(y, self))

    def conjugate_proximal(self, v: Array, step: Any) -> Array:
        return _with_values(v, lambda values: peaks_cut(values, single_step(step) * self.radius.like(v)), self)
