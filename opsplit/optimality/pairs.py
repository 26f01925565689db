"""Points of an operator's graph near a candidate. They are exact, however the candidate was found."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from .inclusion import Summand
from .units import Unit, fitted, root_mean_square

# A change of the slope counts this much more than one of the image, since Σ Aᴴp cancels and the change does not.
_SLOPES_MATTER = 10.0


class Pair(NamedTuple):
    """slope ∈ T(point), where the point is near the image Ax."""

    image: Array
    point: Array
    slope: Array


def pair_near(summand: Summand, image: Array, slope: Array, unit: Unit, sizes: tuple[float, float]) -> Pair:
    """The point of the graph that moves the image and the slope least, as shares of `sizes` times their units.

    A long step keeps the slope, a short one keeps the image, and one of the natural length shares the error.
    """
    if summand.is_flat or (summand.is_smooth and not (summand.has_prox and sizes[0])):
        return Pair(image, image, arrays.reshape(summand.operator.evaluate(image), summand.shape))
    primal, dual = (sizes[0] or sizes[1]) * fitted(unit.primal, image), sizes[1] * fitted(unit.dual, image)
    # A step that is this much too long costs a quarter of the digits.
    stretch = arrays.epsilon(image) ** -0.25
    best, least = Pair(image, image, slope), math.inf
    for factor in (stretch, 1 / stretch, 1.0) if summand.has_prox else (1.0,):
        step = factor * primal / dual
        point = summand.resolved(image + step * slope, step)
        move = image - point
        error = root_mean_square(move / primal) * max(1.0, _SLOPES_MATTER / factor)
        if error < least or least == math.inf:
            best, least = Pair(image, point, slope + move / step), error
        if factor > 1 and error <= stretch**-3:
            break
    return best
