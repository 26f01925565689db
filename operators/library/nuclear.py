"""The nuclear norm and its ball. Matrices lie along the last two axes."""

import math
from collections.abc import Callable

import numpy as np

from ..core.errors import ShapeError
from ..functions.arguments import non_negative, one_number
from ..functions.base import Function
from ..functions.feasibility import Value, feasibility_tolerance, indicator_value
from ..functions.norm import Norm
from ..functions.numerics import length
from ..functions.slices import Slices
from ..functions.slopes import edge_slope
from ..functions.steps import Step, single_step
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.virtual import ArrayLike
from .linf import onto_l1_ball, peaks_cut


def require_matrices(x: Array, function: object, *, square: bool = False) -> None:
    if x.ndim < 2 or (square and x.shape[-1] != x.shape[-2]):
        raise ShapeError(
            f"{function} takes a {'square ' * square}matrix or a stack of them, not shape {tuple(x.shape)}; "
            f"for a flat array write {function}() @ Identity((n, {'n' if square else 'm'}))"
        )


def singular_values(x: Array, function: object) -> Array:
    require_matrices(x, function)
    return arrays.namespace(x).linalg.svdvals(x)


def with_singular_values(v: Array, change: Callable[[Array], Array], function: object) -> Array:
    """v with new singular values. If none changes it is v itself, without the rounding of a product."""
    require_matrices(v, function)
    xp = arrays.namespace(v)
    left, values, right = xp.linalg.svd(v, full_matrices=False)
    changed = change(values)
    return xp.where(xp.all(changed == values), v, (left * changed[..., None, :]) @ right)


def adjoint(x: Array) -> Array:
    xp = arrays.namespace(x)
    return xp.matrix_transpose(xp.conj(x) if arrays.is_complex(x) else x)


def _host_svd(x: Array, d: Array, function: object) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """U, σ and Vᴴ of x, and d, in NumPy."""
    require_matrices(x, function)
    left, values, right = np.linalg.svd(arrays.to_host(x), full_matrices=False)
    return left, values, right, arrays.to_host(d)


def nuclear_slopes(x: Array, d: Array, function: object) -> Array:
    """The slope of Σσᵢ for each matrix: ⟨UVᴴ, d⟩ on the range of x, and the nuclear norm of what d has beyond it."""
    left, values, right, way = _host_svd(x, d, function)
    kept = values > feasibility_tolerance(x) * values[..., :1]
    left, right = left * kept[..., None, :], right * kept[..., None]
    beyond = way - left @ (adjoint(left) @ way)
    beyond = beyond - (beyond @ adjoint(right)) @ right
    along = np.sum((left @ right).conj() * way, axis=(-2, -1)).real
    return arrays.convert(np.asarray(along + np.linalg.svdvals(beyond).sum(axis=-1)), x)


def spectral_slopes(x: Array, d: Array, function: object) -> Array:
    """The slope of σ_max for each matrix: the largest eigenvalue of UᴴdV, on the singular vectors that tie for it."""
    left, values, right, way = _host_svd(x, d, function)
    tied = values >= (1 - feasibility_tolerance(x)) * values[..., :1]
    core = (adjoint(left) @ way @ adjoint(right)) * (tied[..., None] & tied[..., None, :])
    speed = np.linalg.svdvals(way)[..., 0]
    # The other vectors get an eigenvalue that cannot be the largest.
    rates = np.linalg.eigvalsh(
        0.5 * (core + adjoint(core)) - np.eye(tied.shape[-1]) * (~tied * speed[..., None])[..., None]
    )
    return arrays.convert(np.where(values[..., 0] > 0, rates[..., -1], speed), x)


def matrix_ball_slope(slack: Value, rates: Array, size: Value, d: Array) -> Value:
    """`edge_slope` for a bound on singular values, which round at the root of their number."""
    spread = math.sqrt(min(d.shape[-2:]))
    return edge_slope(slack, rates, spread * size, spread * length(d), d)


class Nuclear(Norm):
    """Σ σᵢ(X), the sum of the singular values."""

    def value(self, x: Array) -> Value:
        return arrays.namespace(x).sum(singular_values(x, self))

    def proximal(self, v: Array, step: Step) -> Array:
        return with_singular_values(
            v, lambda values: arrays.namespace(v).maximum(values - single_step(step), 0.0), self
        )

    def project_dual(self, v: Array, radius: Step) -> Array:
        return with_singular_values(v, lambda values: arrays.namespace(v).minimum(values, single_step(radius)), self)

    def conjugate(self, y: Array) -> Value:
        values = singular_values(y, self)
        return indicator_value(values - 1, math.sqrt(values.shape[-1]), y)

    def _slope(self, x: Array, d: Array) -> Value:
        return arrays.namespace(x).sum(nuclear_slopes(x, d, self))

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        tops = singular_values(y, self)[..., 0]
        return matrix_ball_slope(1 - tops, spectral_slopes(y, d, self), tops, d)


class NuclearBall(Function):
    """The indicator of Σ σᵢ(X) ≤ radius. A stack of matrices shares the one radius."""

    indicator = supercoercive = True

    def __init__(self, radius: ArrayLike = 1) -> None:
        self.radius = one_number(non_negative(radius, "the radius of NuclearBall"))

    def value(self, x: Array) -> Value:
        values, radius = singular_values(x, self), self.radius.like(x)
        return indicator_value(arrays.namespace(x).sum(values) - radius, math.sqrt(values.shape[-1]) * radius, x)

    def proximal(self, v: Array, step: Step) -> Array:
        return with_singular_values(v, lambda values: onto_l1_ball(values, self.radius.like(v), Slices(values)), self)

    def conjugate(self, y: Array) -> Value:
        return self.radius.like(y) * arrays.namespace(y).max(singular_values(y, self))

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        return with_singular_values(
            v, lambda values: peaks_cut(values, single_step(step) * self.radius.like(v), Slices(values)), self
        )

    def _slope(self, x: Array, d: Array) -> Value:
        xp = arrays.namespace(x)
        size = xp.sum(singular_values(x, self))
        return matrix_ball_slope(self.radius.like(x) - size, xp.sum(nuclear_slopes(x, d, self)), size, d)

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        tops = singular_values(y, self)[..., 0]
        return self.radius.like(y) * Slices(tops).max_slopes(tops, spectral_slopes(y, d, self))
