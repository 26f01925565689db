"""Functions of the eigenvalues of Hermitian matrices, which lie along the last two axes.

They are ∞ at any other matrix, so their conjugates ignore the skew part.
"""

import math
from collections.abc import Callable

from ..functions.arguments import require_interior
from ..functions.base import Function
from ..functions.feasibility import Value, feasibility_tolerance, indicator_value, infinite_unless
from ..functions.numerics import nonzero, positive_root, root
from ..functions.slopes import edge_slope
from ..functions.steps import Step, single_step
from ..spaces import arrays
from ..spaces.arrays import Array
from .singular_values import adjoint, as_matrices, finite_part, spectrum


def _halves(x: Array, function: object) -> tuple[Array, Array]:
    """The Hermitian and the skew part."""
    x = as_matrices(x, function, square=True)
    mirror = adjoint(x)
    return 0.5 * (x + mirror), 0.5 * (x - mirror)


def _with_values(hermitian: Array, change: Callable[[Array], Array]) -> Array:
    finite, rest = finite_part(hermitian)
    values, vectors = arrays.namespace(hermitian).linalg.eigh(finite)
    x = (vectors * change(values)[..., None, :]) @ adjoint(vectors) + rest
    return 0.5 * (x + adjoint(x))


def _sizes(x: Array) -> Array:
    """The Frobenius norm of each matrix, in a shape that fits its eigenvalues."""
    return root(arrays.namespace(x).sum(arrays.squared(as_matrices(x, PSDCone)), axis=(-2, -1)))[..., None]


def _skew_slope(x: Array, d: Array, function: Function, slack: float = 1.0) -> Value:
    """∞ if d leaves the Hermitian matrices."""
    return edge_slope(0.0, _sizes(_halves(d, function)[1]), slack * _sizes(x), slack * _sizes(d), x)


class PSDCone(Function):
    """The indicator of X = Xᴴ ⪰ 0."""

    indicator = homogeneous = ignores_congruence = _reads_axes = True

    def value(self, x: Array) -> Value:
        hermitian, skew = _halves(x, self)
        return indicator_value(_sizes(skew), _sizes(x), x) + self.conjugate(-hermitian)

    def proximal(self, v: Array, step: Step) -> Array:
        return arrays.reshape(
            _with_values(_halves(v, self)[0], lambda values: arrays.namespace(v).maximum(values, 0.0)), tuple(v.shape)
        )

    def conjugate(self, y: Array) -> Value:
        return indicator_value(spectrum(arrays.namespace(y).linalg.eigvalsh, _halves(y, self)[0]), _sizes(y), y)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        hermitian, skew = _halves(v, self)
        return arrays.reshape(skew - self.proximal(-hermitian, step), tuple(v.shape))

    def _slope(self, x: Array, d: Array) -> Value:
        return _skew_slope(x, d, self) + self._conjugate_slope(-x, -d)

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        """∞ unless d is negative semidefinite on the null space of y."""
        xp = arrays.namespace(y)
        values, vectors = xp.linalg.eigh(_halves(y, self)[0])
        is_null = values >= -feasibility_tolerance(y) * _sizes(y)
        null = xp.where(is_null[..., None, :], vectors, xp.zeros_like(vectors))
        rates = xp.linalg.eigvalsh(adjoint(null) @ _halves(d, self)[0] @ null)
        return edge_slope(0.0, rates, _sizes(y), _sizes(d), y)


def _inversion_slack(x: Array) -> float:
    """The inverse of a Hermitian matrix is Hermitian only to its condition number times rounding."""
    return 1 / math.sqrt(feasibility_tolerance(x))


class NegLogDet(Function):
    """−log det X for X = Xᴴ ≻ 0."""

    ignores_congruence = _legendre = _reads_axes = True

    def value(self, x: Array) -> Value:
        hermitian, skew = _halves(x, self)
        xp = arrays.namespace(x)
        values = spectrum(xp.linalg.eigvalsh, hermitian)
        asymmetry = indicator_value(_sizes(skew), _sizes(x) * _inversion_slack(x), x)
        return asymmetry + infinite_unless(values > 0, x) - xp.sum(xp.log(nonzero(values)))

    def _definite(self, hermitian: Array, step: Step, beside: Value) -> Array:
        """The prox, with eigenvalues that survive rounding, even once a matrix of size `beside` is added."""
        xp = arrays.namespace(hermitian)
        noise = (hermitian.shape[-1] + 8) * arrays.epsilon(hermitian)

        def change(values: Array) -> Array:
            roots = positive_root(values, single_step(step))
            return xp.maximum(roots, noise * (xp.max(roots, axis=-1, keepdims=True) + beside))

        return _with_values(hermitian, change)

    def proximal(self, v: Array, step: Step) -> Array:
        return arrays.reshape(self._definite(_halves(v, self)[0], step, 0.0), tuple(v.shape))

    def conjugate(self, y: Array) -> Value:
        return self.value(-_halves(y, self)[0]) - math.prod(y.shape[:-1])

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        hermitian, skew = _halves(v, self)
        return arrays.reshape(skew - self._definite(-hermitian, step, _sizes(skew)), tuple(v.shape))

    def gradient(self, x: Array) -> Array:
        def change(values: Array) -> Array:
            require_interior(values > 0, self, "X is positive definite")
            return -1 / values

        return arrays.reshape(_with_values(_halves(x, self)[0], change), tuple(x.shape))

    def conjugate_gradient(self, y: Array) -> Array:
        return -self.gradient(-y)

    def domain_closure(self) -> Function:
        return PSDCone()

    def conjugate_domain_closure(self) -> Function:
        return PSDCone().conj

    def _slope(self, x: Array, d: Array) -> Value:
        return _skew_slope(x, d, self, _inversion_slack(x)) + arrays.dot(self.gradient(x), d)

    def _conjugate_bends(self, d: Array) -> bool:
        return arrays.norm(_halves(d, self)[0]) > 0
