"""The ℓ1 norm."""

import numpy as np

from ..core.errors import InputError
from ..functions.feasibility import Value
from ..functions.norm import Norm, clipped
from ..functions.slopes import infinite_if, leaving_disc, modulus_slopes
from ..functions.steps import Step
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data
from ..spaces.virtual import ArrayLike


class L1(Norm):
    """Σ wᵢ|xᵢ|, where |·| is the modulus of a complex entry."""

    separable = piecewise_quadratic = True

    def __init__(self, weights: ArrayLike = 1) -> None:
        self.weights = Data(weights, "the weights of L1", real=True)
        if self.weights.lowest() < 0:
            raise InputError("the weights of L1 must be non-negative")

    def value(self, x: Array) -> Value:
        xp = arrays.namespace(x)
        return xp.sum(self.weights.like(x) * xp.abs(x))

    def project_dual(self, v: Array, radius: Step) -> Array:
        return clipped(v, radius * self.weights.like(v))

    def _centre(self, origin: np.ndarray) -> np.ndarray:
        return np.where(self.weights.like(origin) > 0, origin, np.nan)

    def _slope(self, x: Array, d: Array) -> Value:
        return arrays.namespace(x).sum(self.weights.like(x) * modulus_slopes(x, d))

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        return infinite_if(leaving_disc(y, d, self.weights.like(y)))
