"""A ball that holds a set, from which a bound on a gap takes its constant."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..operators.core.errors import UnsupportedError
from ..operators.functions.base import Function, restricted_proximal
from ..operators.functions.calculus import Wrapper
from ..operators.functions.flat import is_whole_space
from ..operators.library.group_l2 import GroupL2
from ..operators.library.l2 import L2, L2Ball
from ..operators.library.l21 import L21
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array

# Any other set is boxed in by two values of its support function for each entry.
_MOST_BOXED = 2000


class Ball(NamedTuple):
    centre: Array
    radius: float


def enclosing_ball(region: Function | None, like: Array) -> Ball | None:
    """A ball around the set of an indicator, on arrays like this one; `None` if it is not known to be bounded."""
    if region is None or (directions := region.conjugate_domain_closure()) is None or not is_whole_space(directions):
        return None
    try:
        return _around_corners(region, like) if _is_product_of_balls(region) else _around_box(region, like)
    except UnsupportedError:
        return None


def _is_product_of_balls(region: Function) -> bool:
    core = region
    while isinstance(core, Wrapper):
        core = core.base
    return region.separable or isinstance(core, L2 | L2Ball | L21 | GroupL2)


def _around_corners(region: Function, like: Array) -> Ball:
    """The projections of two opposite points that are far away are the ends of a diameter."""
    ones, accuracy = 0.0 * like + 1.0, math.sqrt(arrays.epsilon(like))
    far = (abs(region.domain_support(ones)) + abs(region.domain_support(-ones)) + arrays.norm(like)) / accuracy
    top, bottom = (restricted_proximal(region, sign * far * ones, 1.0) for sign in (1, -1))
    return Ball(0.5 * (top + bottom), 0.5 * arrays.norm(top - bottom) * (1 + 10 * accuracy))


def _around_box(region: Function, like: Array) -> Ball | None:
    if not isinstance(like, np.ndarray) or like.size > _MOST_BOXED:
        return None
    centre, square = np.zeros(like.size, like.dtype), 0.0
    for axis in (1, 1j) if np.iscomplexobj(like) else (1,):
        for k in range(like.size):
            unit = axis * (np.arange(like.size) == k).astype(like.dtype).reshape(like.shape)
            top, bottom = region.domain_support(unit), -region.domain_support(-unit)
            centre[k] += axis * (top + bottom) / 2
            square += ((top - bottom) / 2) ** 2
    return Ball(centre.reshape(like.shape), math.sqrt(square))
