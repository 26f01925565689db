"""What functions of singular values share. Matrices lie along the last two axes."""

import math
from collections.abc import Callable

import numpy as np

from ..core.errors import ShapeError
from ..functions.feasibility import Value, feasibility_tolerance
from ..functions.numerics import length
from ..functions.slopes import edge_slope
from ..spaces import arrays
from ..spaces.arrays import Array


def as_matrices(x: Array, function: object, *, square: bool = False) -> Array:
    """x, which must be a matrix or a stack of them. One number is a 1×1 matrix."""
    if x.ndim < 2 and arrays.size(x) == 1:
        return arrays.reshape(x, (1, 1))
    if x.ndim < 2 or (square and x.shape[-1] != x.shape[-2]):
        raise ShapeError(
            f"{function} takes a {'square ' * square}matrix or a stack of them, not shape {tuple(x.shape)}; "
            f"for a flat array write {function}() @ Identity((n, {'n' if square else 'm'}))"
        )
    return x


def singular_values(x: Array, function: object) -> Array:
    return spectrum(arrays.namespace(x).linalg.svdvals, as_matrices(x, function))


def with_singular_values(v: Array, change: Callable[[Array], Array], function: object) -> Array:
    """v with new singular values. If none changes it is v itself, without the rounding of a product."""
    xp = arrays.namespace(v)
    finite, rest = finite_part(as_matrices(v, function))
    left, values, right = xp.linalg.svd(finite, full_matrices=False)
    changed = change(values)
    return xp.where(
        xp.all(changed == values), v, arrays.reshape((left * changed[..., None, :]) @ right + rest, tuple(v.shape))
    )


def finite_part(x: Array) -> tuple[Array, Array]:
    """The finite entries, and the others. LAPACK raises on those, where a run that overflows must end with a status."""
    xp = arrays.namespace(x)
    is_finite, zero = xp.isfinite(x), xp.zeros_like(x)
    return xp.where(is_finite, x, zero), xp.where(is_finite, zero, x)


def spectrum(values_of: Callable[[Array], Array], x: Array) -> Array:
    """The eigenvalues or singular values of each matrix. They are not finite unless the matrix is."""
    finite, rest = finite_part(x)
    return values_of(finite) + arrays.namespace(x).sum(abs(rest), axis=(-2, -1))[..., None]


def adjoint(x: Array) -> Array:
    xp = arrays.namespace(x)
    return xp.matrix_transpose(xp.conj(x) if arrays.is_complex(x) else x)


def _host_svd(x: Array, d: Array, function: object) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """U, σ and Vᴴ of x, and d, in NumPy."""
    left, values, right = np.linalg.svd(arrays.to_host(as_matrices(x, function)), full_matrices=False)
    return left, values, right, arrays.to_host(as_matrices(d, function))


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
    spread = math.sqrt(min(d.shape[-2:], default=1))
    return edge_slope(slack, rates, spread * size, spread * length(d), d)
