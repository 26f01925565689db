"""What counts as rounding, in units of the machine epsilon, and how an error is compared with its terms."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array

# In an entry of Ax: half a unit each for storing x, for the products, for their sum and for the function's own data,
# and as much again for the projection or the solve that found x.
OF_POINTS = 4
# In an entry of Σ Aᴴp. The duals have been projected, and this is what an indicator forgives its own projection.
OF_SLOPES = 64
# A matrix-free map rounds its partial sums, which exceed the whole sum that a probe sees by about this factor.
OF_PROBES = 4
# An iteration adds up the roundings of its steps, so where it rests, Ax may be this many times further from a minimum.
OF_ITERATIONS = 256
# In a solve inside a function, whose condition number this is. Its results then keep eleven digits.
OF_SOLVES = 1e5


def quotient(above: float, below: float) -> float:
    """above/below, where 0/0 is 0 and what is not a number is ∞."""
    found = above / below if below else math.inf if above else 0.0
    return math.inf if math.isnan(found) else found


def largest(x: Array) -> float:
    return float(x.max()) if isinstance(x, np.ndarray) else arrays.as_float(arrays.namespace(x).max(x))


class Sizes(NamedTuple):
    """The sum of the moduli of the terms that make up each entry of an array.

    Attributes:
        entrywise: Those of the terms that can be read one by one.
        normwise: At most those of the rest, which come from a matrix-free map or an opaque function.
    """

    entrywise: Any = 0.0  # an array, or this zero
    normwise: Array | None = None

    def plus(self, other: Sizes) -> Sizes:
        parts = [part for part in (self.normwise, other.normwise) if part is not None]
        is_empty = isinstance(self.entrywise, float) and not self.entrywise
        return Sizes(
            other.entrywise if is_empty else self.entrywise + other.entrywise,
            sum(parts[1:], parts[0]) if parts else None,
        )

    @property
    def total(self) -> Any:
        if self.normwise is None or isinstance(self.entrywise, float):
            return self.entrywise if self.normwise is None else self.normwise
        return self.entrywise + self.normwise

    def ratio(self, error: Array, level: float) -> float:
        """A number that is at most `level` exactly if the moduli `error` are at most that share of the sizes."""
        xp = arrays.namespace(error)
        if self.normwise is not None and (size := arrays.norm(self.normwise)):
            return quotient(arrays.norm(xp.maximum(error - level * self.entrywise, 0.0)), size)
        found = largest(error / xp.where(error > 0, self.entrywise + 0.0 * error, 1.0))
        return math.inf if math.isnan(found) else found
