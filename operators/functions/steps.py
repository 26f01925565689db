"""The step of a prox."""

from __future__ import annotations

import math
from typing import TypeAlias

from ..core.errors import InputError
from ..linear.expression import Weight
from ..spaces import arrays
from ..spaces.arrays import Array

# One number, or for a separable function an array with one for each entry.
Step: TypeAlias = float | Array


def checked_step(step: Weight) -> Step:
    array = arrays.as_array(step, "the step")
    if arrays.size(array) != 1:
        raise InputError("the step is one number; for a step per entry give metric=Diagonal(1 / steps)")
    array = arrays.reshape(array, ())
    if arrays.foreign.is_abstract(array):
        return array
    if arrays.is_complex(array) or not 0 < arrays.as_float(array) < math.inf:
        raise InputError(f"the step must be positive and finite, not {step}")
    return arrays.as_float(array) if arrays.is_concrete(array) else array


def single_step(step: Step) -> Step:
    """The step as one number. A diagonal metric with equal entries hands it over as an array."""
    if isinstance(step, int | float) or not step.ndim:
        return step
    largest = arrays.namespace(step).max(step)
    return arrays.as_float(largest) if arrays.is_concrete(largest) else largest
