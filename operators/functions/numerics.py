"""Formulas that several functions share, free of cancellation, of overflow and of branching on values.

The branch of a `where` that is not taken is kept finite too, or automatic differentiation would give NaN.
"""

import numpy as np

from ..spaces import arrays
from ..spaces.arrays import Array
from .steps import Step


def tiny(x: Array) -> float:
    """A guard against 0/0, just above underflow."""
    return 1e-36 if arrays.epsilon(x) > 1e-10 else 1e-300


def nonzero(x: Array) -> Array:
    """x with 1 in place of whatever is not positive, for dividing by or taking the logarithm of."""
    return arrays.namespace(x).where(x > 0, x, 1.0)


def root(x: Array) -> Array:
    """√x, with the derivative 0 at 0."""
    xp = arrays.namespace(x)
    return xp.sqrt(x) if arrays.is_host(x) else xp.where(x == 0, x, xp.sqrt(nonzero(x)))


def real_product(x: Array, y: Array) -> Array:
    """Re(x̄·y), entry by entry."""
    xp = arrays.namespace(x)
    product = (xp.conj(x) if arrays.is_complex(x) else x) * y
    return xp.real(product) if arrays.is_complex(product) else product


def squared_length(x: Array) -> Array:
    return arrays.namespace(x).sum(arrays.squared(x))


def length(x: Array) -> Array:
    """‖x‖₂. For NumPy it is right even where the squares leave the range of the dtype."""
    if not isinstance(x, np.ndarray):
        return root(squared_length(x))
    with np.errstate(over="ignore"):
        square = squared_length(x)
    if tiny(x) / arrays.epsilon(x) < square < np.inf or not 0 < (top := np.abs(x).max()) < np.inf:
        return root(square)
    return top * root(squared_length(np.abs(x) / top))


def x_log_x(x: Array) -> Array:
    """x·log x, and 0 where x ≤ 0."""
    return x * arrays.namespace(x).log(nonzero(x))


def softplus(x: Array) -> Array:
    """log(1 + eˣ)"""
    xp = arrays.namespace(x)
    return xp.where(x > 0, x, xp.zeros_like(x)) + xp.log1p(xp.exp(xp.where(x > 0, -x, x)))


def sigmoid(x: Array) -> Array:
    """1/(1 + e⁻ˣ)"""
    xp = arrays.namespace(x)
    small = xp.exp(xp.where(x > 0, -x, x))
    return xp.where(x > 0, 1 / (1 + small), small / (1 + small))


def log_of(step: Step, like: Array) -> Step:
    """The logarithm of a number or of an array. A number stays a number, and so keeps out of the dtype."""
    return float(np.log(step)) if isinstance(step, int | float) else arrays.namespace(like).log(step)


def positive_root(p: Array, q: Step) -> Array:
    """The root x ≥ 0 of x² − px − q, for q ≥ 0."""
    xp = arrays.namespace(p)
    far = 0.5 * (xp.where(p > 0, p, -p) + xp.sqrt(p * p + (4 * q + tiny(p))))
    return xp.where(p > 0, far, q / far)


def rough_omega(z: Array) -> Array:
    """`omega` within 2%, by Winitzki's approximation."""
    s = softplus(z)
    return s * (1 - arrays.namespace(z).log1p(s) / (2 + s))


def omega(z: Array) -> Array:
    """Wright's function: the w with w + log w = z."""
    xp = arrays.namespace(z)
    bounded = xp.maximum(z, -40.0)  # below this, w is eᶻ to rounding
    w = rough_omega(bounded)
    for _ in range(3):
        w = w + (bounded - w - xp.log(w)) * (w / (1 + w))
    return xp.where(z > -40.0, w, xp.exp(xp.minimum(z, -39.0)))


def exp_proximal(v: Array, log_step: Step) -> Array:
    """The root of x + exp(x + log_step) = v."""
    xp, move = arrays.namespace(v), omega(v + log_step)
    return xp.where(move > 1, xp.log(xp.maximum(move, 1.0)) - log_step, v - move)


def running_sum(x: Array, axis: int = 0) -> Array:
    return np.cumsum(x, axis=axis) if arrays.is_host(x) else arrays.namespace(x).cumulative_sum(x, axis=axis)


def flattened(x: Array) -> Array:
    return arrays.reshape(x, (arrays.size(x),))


def taken(x: Array, indices: np.ndarray) -> Array:
    """The entries of a flat array at these positions."""
    if arrays.is_host(x):
        return x[indices]
    return arrays.namespace(x).take(x, arrays.indices(indices, x), axis=0)
