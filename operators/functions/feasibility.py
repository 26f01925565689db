"""The value of an indicator, which forgives rounding."""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np

from ..spaces import arrays
from ..spaces.arrays import Array

# A float, or a 0-d array of the argument's library, through which a gradient can flow.
Value: TypeAlias = float | Array


def feasibility_tolerance(x: Array) -> float:
    """The relative violation that an indicator forgives, so that its own projections are feasible."""
    return 64 * arrays.epsilon(x)


def infinite_unless(inside: bool | Array, like: Array) -> Value:
    """0 if `inside` holds everywhere, else ∞. It is a float, unless a trace hides the values."""
    if isinstance(inside, np.bool_):
        return 0.0 if inside else math.inf
    everywhere = inside if isinstance(inside, bool) else arrays.namespace(inside).all(inside)
    if arrays.foreign.is_abstract(everywhere):
        return arrays.namespace(like).where(everywhere, 0.0, math.inf)
    return 0.0 if everywhere else math.inf


def indicator_value(violation: Value, scale: Value, like: Array) -> Value:
    """0 if no violation exceeds rounding at its scale, else ∞."""
    return infinite_unless(violation <= feasibility_tolerance(like) * scale, like)
