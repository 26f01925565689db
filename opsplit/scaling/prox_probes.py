"""The sizes that a function's own data give to its points and slopes, read from its prox at extreme steps."""

from __future__ import annotations

import math

import numpy as np

from ..judge.inclusion import Inclusion, Summand
from ..operators.core.errors import OpsplitError
from ..operators.functions.base import Function, restricted_proximal
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array

# Longer than any step that data in sensible units can call for, and short enough for its square to be finite.
_LONG_STEPS = (1e80, 1e100)


def _least_point_with_slope(function: Function, slope: Array) -> Array:
    """|x| for the least x with this subgradient, and 0 in the entries where there is none."""
    move, far = (abs(restricted_proximal(function, step * slope, step)) for step in _LONG_STEPS)
    move = far - move  # in steps, so that fewer large arrays are held at once
    move = abs(move)
    # Where there is none, the prox moves on with the step, if only as its logarithm does.
    return np.where(move <= 0.01 * far, far, 0.0)


def points_at(summand: Summand, slope: Array) -> Array | None:
    """The size, row by row, of the argument at which a summand has this slope."""
    if summand.function is None or summand.is_users or not summand.has_prox:
        return None
    if summand.function.homogeneous:
        return None  # it has all its slopes at the origin
    if (linear := summand.operator.linear_part) is not None and linear.number and isinstance(slope, np.ndarray):
        origin = np.broadcast_to(slope.dtype.type(0), slope.shape)  # a probe would hold many large arrays
        return abs(arrays.reshape(summand.operator.evaluate(origin), slope.shape) - slope) / abs(linear.number)
    try:
        return _least_point_with_slope(summand.function, slope)
    except (OpsplitError, np.linalg.LinAlgError):
        return None


def slopes_at(summand: Summand, point: Array) -> Array | None:
    """The size, row by row, of a summand's least slope at this argument."""
    try:
        if summand.is_smooth and (summand.operator.linear_part is not None or summand.operator.smoothness < np.inf):
            slope = abs(arrays.reshape(summand.operator.evaluate(point), summand.shape))
            if summand.operator.linear_part is not None or getattr(summand.function, "separable", True):
                return slope
            # The entries of a softmax share one size, however few of them it favours here.
            return 0.0 * slope + arrays.root_mean_square(slope)
        if summand.function is None or summand.is_users or not summand.has_prox or summand.is_constraint:
            return None
        return _least_point_with_slope(summand.function.conj, point)
    except (OpsplitError, np.linalg.LinAlgError):
        return None


def bounds_on(inclusion: Inclusion) -> np.ndarray:
    """The largest |xⱼ| that the intervals on x allow, for the entries of all the unknowns. It is vast without one."""
    found = [np.full(math.prod(shape), np.inf) for shape in inclusion.shapes]
    for summand in inclusion.summands:
        if summand.is_constraint and not summand.is_users and summand.has_prox and len(summand.maps) == 1:
            ((u, map_),) = summand.maps.items()
            if map_.number and getattr(summand.function, "separable", False):
                ends = (abs(summand.resolved(np.full(summand.shape, sign * _LONG_STEPS[1]), 1.0)) for sign in (1, -1))
                found[u] = np.minimum(found[u], np.maximum(*ends).ravel() / abs(map_.number))
    return np.concatenate(found)
