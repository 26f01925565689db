"""Functions of the eigenvalues of Hermitian matrices, which lie along the last two axes.

They are ∞ at any other matrix, so their conjugates ignore the skew part.
"""

import math
from collections.abc import Callable
from typing import Any

from ..functions.arguments import require_interior
from ..functions.base import Function
from ..functions.feasibility import indicator_value, infinite_unless
from ..functions.numerics import nonzero, positive_root, root
from ..functions.steps import single_step
from ..spaces import arrays
from ..spaces.arrays import Array
from .nuclear import require_matrices


def _adjoint(x: Array) -> Array:
    xp = arrays.namespace(x)
    return xp.matrix_transpose(xp.conj(x) if arrays.is_complex(x) else x)


def _halves(x: Array, function: object) -> tuple[Array, Array]:
    """The Hermitian and the skew part."""
    require_matrices(x, function, square=True)
    adjoint = _adjoint(x)
    return 0.5 * (x + adjoint), 0.5 * (x - adjoint)


def _with_values(hermitian: Array, change: Callable[[Array], Array]) -> Array:
    values, vectors = arrays.namespace(hermitian).linalg.eigh(hermitian)
    x = (vectors * change(values)[..., None, :]) @ _adjoint(vectors)
    return 0.5 * (x + _adjoint(x))


def _sizes(x: Array) -> Array:
    """The Frobenius norm of each matrix, in a shape that fits its eigenvalues."""
    return root(arrays.namespace(x).sum(arrays.squared(x), axis=(-2, -1)))[..., None]


class PSDCone(Function):
    """The indicator of X = Xᴴ ⪰ 0."""

    indicator = homogeneous = True

    def value(self, x: Array) -> Any:
        hermitian, skew = _halves(x, self)
        return indicator_value(_sizes(skew), _sizes(x), x) + self.conjugate(-hermitian)

    def proximal(self, v: Array, step: Any) -> Array:
        return _with_values(_halves(v, self)[0], lambda values: arrays.namespace(v).maximum(values, 0.0))

    def conjugate(self, y: Array) -> Any:
        return indicator_value(arrays.namespace(y).linalg.eigvalsh(_halves(y, self)[0]), _sizes(y), y)

    def conjugate_proximal(self, v: Array, step: Any) -> Array:
        hermitian, skew = _halves(v, self)
        return skew - self.proximal(-hermitian, step)


class NegLogDet(Function):
    """−log det X for X = Xᴴ ≻ 0."""

    def value(self, x: Array) -> Any:
        hermitian, skew = _halves(x, self)
        xp = arrays.namespace(x)
        values = xp.linalg.eigvalsh(hermitian)
        # The inverse of a Hermitian matrix is Hermitian only to its condition number times rounding.
        asymmetry = indicator_value(_sizes(skew), _sizes(x) / math.sqrt(64 * arrays.epsilon(x)), x)
        return asymmetry + infinite_unless(values > 0, x) - xp.sum(xp.log(nonzero(values)))

    def _definite(self, hermitian: Array, step: Any, beside: Any) -> Array:
        """The prox, with eigenvalues that survive rounding, even once a matrix of size `beside` is added."""
        xp = arrays.namespace(hermitian)
        noise = (hermitian.shape[-1] + 8) * arrays.epsilon(hermitian)

        def change(values: Array) -> Array:
            roots = positive_root(values, single_step(step))
            return xp.maximum(roots, noise * (xp.max(roots, axis=-1, keepdims=True) + beside))

        return _with_values(hermitian, change)

    def proximal(self, v: Array, step: Any) -> Array:
        return self._definite(_halves(v, self)[0], step, 0.0)

    def conjugate(self, y: Array) -> Any:
        return self.value(-_halves(y, self)[0]) - math.prod(y.shape[:-1])

    def conjugate_proximal(self, v: Array, step: Any) -> Array:
        hermitian, skew = _halves(v, self)
        return skew - self._definite(-hermitian, step, _sizes(skew))

    def gradient(self, x: Array) -> Array:
        def change(values: Array) -> Array:
            require_interior(values > 0, self, "X is positive definite")
            return -1 / values

        return _with_values(_halves(x, self)[0], change)
