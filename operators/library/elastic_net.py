"""The elastic net."""

from ..core.shapes import unify
from ..functions.arguments import non_negative, positive
from ..functions.base import Function
from ..functions.feasibility import Value
from ..functions.norm import clipped
from ..functions.numerics import real_product
from ..functions.slopes import modulus_slopes
from ..functions.steps import Step
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.virtual import ArrayLike


class ElasticNet(Function):
    """Σ l1·|xᵢ| + l2·|xᵢ|²/2. Both weights may be arrays."""

    separable = full_domain = supercoercive = piecewise_quadratic = True

    def __init__(self, l1: ArrayLike = 1, l2: ArrayLike = 1) -> None:
        self.l1 = non_negative(l1, "the weight l1 of ElasticNet")
        self.l2 = positive(l2, "the weight l2 of ElasticNet", "for no quadratic part use L1")
        self.shape = unify(self.l1.shape, self.l2.shape, "the shapes of the weights of ElasticNet")
        self.convexity = self.l2.lowest() if self.l2.is_concrete else 0.0

    def value(self, x: Array) -> Value:
        xp = arrays.namespace(x)
        return xp.sum(self.l1.like(x) * xp.abs(x) + 0.5 * self.l2.like(x) * arrays.squared(x))

    def proximal(self, v: Array, step: Step) -> Array:
        return (v - clipped(v, step * self.l1.like(v))) / (1 + step * self.l2.like(v))

    def conjugate(self, y: Array) -> Value:
        return 0.5 * arrays.namespace(y).sum(self.l2.like(y) * arrays.squared(self.conjugate_gradient(y)))

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        inner, l2 = clipped(v, self.l1.like(v)), self.l2.like(v)
        return inner + (v - inner) * (l2 / (l2 + step))

    def conjugate_gradient(self, y: Array) -> Array:
        return (y - clipped(y, self.l1.like(y))) / self.l2.like(y)

    def _slope(self, x: Array, d: Array) -> Value:
        return arrays.namespace(x).sum(self.l1.like(x) * modulus_slopes(x, d) + self.l2.like(x) * real_product(x, d))
