"""The sorted ℓ1 norm, which is the penalty of SLOPE (Bogdan, van den Berg, Sabatti, Su and Candès)."""

from collections.abc import Callable

import numpy as np

from ..core.errors import InputError
from ..functions.arguments import non_negative
from ..functions.feasibility import Value, indicator_value
from ..functions.norm import Norm
from ..functions.numerics import flattened, nonzero, running_sum
from ..functions.ordering import descending, ranked_rates, rising_fit
from ..functions.slopes import edge_slope, modulus_slopes
from ..functions.steps import Step, single_step
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.virtual import ArrayLike


def _with_moduli(v: Array, change: Callable[[Array], Array]) -> Array:
    """v with new moduli. `change` takes and gives them sorted, smallest first."""
    xp, flat = arrays.namespace(v), flattened(v)
    moduli = xp.abs(flat)
    order = xp.argsort(moduli)
    changed = xp.take(change(xp.take(moduli, order)), xp.argsort(order))
    return arrays.reshape(flat / nonzero(moduli) * changed, tuple(v.shape))


class SortedL1(Norm):
    """Σ wᵢ·|x|₍ᵢ₎, where |x|₍₁₎ ≥ |x|₍₂₎ ≥ … are the moduli of the entries. The weights must not rise."""

    piecewise_quadratic = True

    def __init__(self, weights: ArrayLike) -> None:
        self.weights = non_negative(weights, "the weights of SortedL1")
        if self.weights.is_concrete and (np.diff(self.weights.host.ravel()) > 0).any():
            raise InputError(
                "the weights of SortedL1 rise, so it would not be convex; the first goes with the largest entry, "
                "so give np.sort(weights)[::-1]"
            )

    def _flat_weights(self, like: Array) -> Array:
        real = arrays.namespace(like).abs(like)
        return flattened(0.0 * real + self.weights.like(real))

    def value(self, x: Array) -> Value:
        xp = arrays.namespace(x)
        return xp.sum(self._flat_weights(x) * descending(xp.abs(flattened(x))))

    def proximal(self, v: Array, step: Step) -> Array:
        xp = arrays.namespace(v)
        cuts = single_step(step) * xp.flip(self._flat_weights(v))
        return _with_moduli(v, lambda moduli: xp.maximum(rising_fit(moduli - cuts), 0.0))

    def project_dual(self, v: Array, radius: Step) -> Array:
        xp = arrays.namespace(v)
        cuts = single_step(radius) * xp.flip(self._flat_weights(v))

        def removed(moduli: Array) -> Array:
            # No run is pooled across a gap above the largest cut. Narrowing those keeps the digits of the cuts.
            gaps = moduli - xp.concat([xp.zeros_like(moduli[:1]), moduli[:-1]])
            tamed = running_sum(xp.minimum(gaps, 2 * cuts[-1]))
            free = tamed - cuts
            fit = rising_fit(free)
            return xp.where(fit > 0, cuts + (free - fit), tamed)

        return _with_moduli(v, removed)

    def _budgets(self, y: Array) -> tuple[Array, Array, Value]:
        """The sums of the k largest moduli, their bounds, and the size at which a projection rounds them."""
        xp, bounds = arrays.namespace(y), running_sum(self._flat_weights(y))
        return running_sum(descending(xp.abs(flattened(y)))), bounds, bounds + arrays.size(y) * bounds[0]

    def conjugate(self, y: Array) -> Value:
        sums, bounds, size = self._budgets(y)
        return indicator_value(sums - bounds, size, y)

    def _ranked_slopes(self, x: Array, d: Array) -> Array:
        return ranked_rates(arrays.namespace(x).abs(flattened(x)), flattened(modulus_slopes(x, d)))

    def _slope(self, x: Array, d: Array) -> Value:
        return arrays.dot(self._flat_weights(x), self._ranked_slopes(x, d))

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        xp, (sums, bounds, size) = arrays.namespace(y), self._budgets(y)
        return edge_slope(bounds - sums, running_sum(self._ranked_slopes(y, d)), size, xp.sum(xp.abs(d)), y)
