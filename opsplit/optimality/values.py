"""The objective at a point, with constraints counted as met."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..judge.inclusion import Inclusion
from ..judge.terms import known
from ..operators.functions.base import Function, restricted_proximal, restricted_value
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array


def nearest_in_domain(function: Function, x: Array) -> Array:
    if (domain := function.domain_closure()) is not None:
        return restricted_proximal(domain, x, 1.0)
    # A prox is a projection once its step is short beside the one that the function's own value suggests.
    step = 1.0
    for _ in range(2):
        point = restricted_proximal(function, x, step)
        scale = arrays.inner(point, point) / (abs(known(restricted_value, function, point)) or math.inf)
        step = arrays.epsilon(x) ** 0.75 * (scale if 0 < scale < math.inf else step)
    return restricted_proximal(function, x, step)


def nearby_value(function: Function, x: Array) -> float:
    """f(x), or if x is outside the domain, the value at the nearest point inside. NaN if it is not known."""
    if function.indicator:
        return 0.0
    value = known(restricted_value, function, x)
    if value != math.inf or not function.has_prox:
        return value
    return known(restricted_value, function, nearest_in_domain(function, x))


def values_at(inclusion: Inclusion, x: Sequence[Array]) -> tuple[float, ...] | None:
    """The value of each term, which is 0 for a constraint and NaN if it is not known. `None` without an objective."""
    values = []
    for summand in inclusion.summands:
        if summand.function is None:
            return None
        values.append(0.0 if summand.is_constraint else float(nearby_value(summand.function, summand.image(x))))
    return tuple(values)


def objective_at(inclusion: Inclusion, x: Sequence[Array]) -> float | None:
    """The objective, with constraints counted as met. `None` if there is none, or a value is not known."""
    values = values_at(inclusion, x)
    return None if values is None or math.isnan(value := sum(values, 0.0)) else value
