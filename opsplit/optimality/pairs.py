"""Points of an operator's graph near a candidate. They are exact, however the candidate was found."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..operators.functions.steps import Step
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from .inclusion import Summand
from .units import Unit, fitted, size_in

# A change of the slope counts this much more than one of the image, since Σ Aᴴp cancels and the change does not.
_SLOPES_MATTER = 10.0
# A centre matters only where it is this many times larger than the image, as an outlier is.
_FAR = 1e3


class Pair(NamedTuple):
    """slope ∈ T(point), where the point is near the image Ax."""

    image: Array
    point: Array
    slope: Array


def pair_near(
    summand: Summand, image: Array, slope: Array, unit: Unit, sizes: tuple[float, float], centre: np.ndarray | None
) -> Pair:
    """The point of the graph that moves the image and the slope least, as shares of `sizes` times their units.

    A long step keeps the slope, a short one keeps the image, and one of the natural length shares the error.
    A prox rounds at the size of its function's `centre`, so a move that is smaller than that rounding is none.
    """
    if summand.is_flat or (summand.is_smooth and not (summand.has_prox and sizes[0])):
        return Pair(image, image, arrays.reshape(summand.operator.evaluate(image), summand.shape))
    primal, dual = (sizes[0] or sizes[1]) * fitted(unit.primal, image), sizes[1] * fitted(unit.dual, image)
    # A step that is this much too long costs a quarter of the digits.
    stretch = arrays.epsilon(image) ** -0.25
    best, best_step, least = image, primal / dual, math.inf
    for factor in (stretch, 1 / stretch, 1.0) if summand.has_prox else (1.0,):
        step = factor * primal / dual
        if centre is not None and getattr(summand.function, "separable", False):
            step = np.maximum(step, centre / stretch**2 / dual)  # or the rounding would pass any slope
        point = summand.resolved(image + step * slope, step)
        if centre is not None:
            is_rounding = abs(image - point) <= 2 * arrays.epsilon(image) * (-_FAR * abs(image) + centre)
            point = arrays.namespace(point).where(is_rounding, image, point)
        error = size_in(unit.primal, image - point) / (sizes[0] or sizes[1]) * max(1.0, _SLOPES_MATTER / factor)
        if error < least or least == math.inf:
            best, best_step, least = point, step, error
        del point  # on a large problem, the judge's arrays are the peak of the memory
        if factor > 1 and error <= stretch**-3:
            break
    return Pair(image, best, slope + (image - best) / best_step)


def slope_away(summand: Summand, image: Array, way: Array, step: Step) -> Array:
    """A slope at the end of the way from the image, or as near to it as the domain allows.

    A prox gives it by the shortest step, from `step` down, that rounding does not hide.
    """
    point = image + way
    if summand.is_smooth:
        share = 1.0
        while not arrays.all_finite(slope := summand.operator.evaluate(point)) and share > arrays.epsilon(image):
            point = image + (share := share / 4) * way
        return slope
    slope, shortening = 0.0 * point, arrays.epsilon(point) ** 0.5
    for _ in range(3):
        inside = summand.resolved(point, step)  # from outside the domain, any slope is infinite
        move = inside - summand.resolved(inside, step)
        if arrays.norm(move) > shortening**1.5 * arrays.norm(inside):
            slope = move / step
        step = step * shortening
    return slope
