"""The ℓ1 norm."""

from typing import Any

from ..core.errors import InputError
from ..functions.norm import Norm, clipped
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data


class L1(Norm):
    """Σ wᵢ|xᵢ|, where |·| is the modulus of a complex entry."""

    separable = True

    def __init__(self, weights: Any = 1) -> None:
        self.weights = Data(weights, "the weights of L1", real=True)
        if self.weights.lowest() < 0:
            raise InputError("the weights of L1 must be non-negative")

    def value(self, x: Array) -> Any:
        xp = arrays.namespace(x)
        return xp.sum(self.weights.like(x) * xp.abs(x))

    def project_dual(self, v: Array, radius: Any) -> Array:
        return clipped(v, radius * self.weights.like(v))
