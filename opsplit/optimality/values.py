"""The objective at a candidate, and the duality gap that bounds its error."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..operators.core.errors import UnsupportedError
from ..operators.functions.base import Function, restricted_conjugate, restricted_proximal, restricted_value
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from .inclusion import Inclusion, Summand, opposing_slopes
from .newton import Quadratics
from .pairs import Pair
from .units import Units, fitted

# A bound that allows for an x this many times larger than the candidate, as a very wide box does, counts as none.
_LOOSE = 1e3


class Gap(NamedTuple):
    """The objective, with constraints counted as met, and NaN if a value is not known.

    Attributes:
        size: The duality gap if `is_exact`. Otherwise each part that is infinite is estimated to first order.
        rounding: The size of the numbers whose differences it is made of.
        work: Σ ⟨|a|, |p|⟩ over the pairs, which sizes an objective that vanishes.
    """

    objective: float
    size: float
    is_exact: bool
    rounding: float
    work: float


def _known(call: Callable[[Function, Array], float | Array], function: Function, x: Array) -> float:
    try:
        return arrays.as_float(call(function, x))
    except UnsupportedError:
        return math.nan


def nearest_in_domain(function: Function, x: Array) -> Array:
    if (domain := function.domain_closure()) is not None:
        return restricted_proximal(domain, x, 1.0)
    # A prox is a projection once its step is short beside the one that the function's own value suggests.
    step = 1.0
    for _ in range(2):
        point = restricted_proximal(function, x, step)
        scale = arrays.inner(point, point) / (abs(_known(restricted_value, function, point)) or math.inf)
        step = arrays.epsilon(x) ** 0.75 * (scale if 0 < scale < math.inf else step)
    return restricted_proximal(function, x, step)


def nearby_value(function: Function, x: Array) -> float:
    """f(x), or if x is outside the domain, the value at the nearest point inside. NaN if it is not known."""
    if function.indicator:
        return 0.0
    value = _known(restricted_value, function, x)
    if value != math.inf or not function.has_prox:
        return value
    return _known(restricted_value, function, nearest_in_domain(function, x))


def _own_gap(function: Function, pair: Pair) -> tuple[float, float, bool]:
    """The value at the image, the Fenchel-Young gap between it and the slope, and whether that is exact."""
    image, point, slope = pair
    value = _known(restricted_value, function, image)
    is_inside, inside = math.isfinite(value), image
    if function.indicator:
        value, inside = 0.0, image if is_inside else point
    elif value == math.inf and function.has_prox:
        value = _known(restricted_value, function, inside := nearest_in_domain(function, image))
    if image is point:
        return value, 0.0, is_inside
    rise = 0.0 if function.indicator else value - _known(restricted_value, function, point)
    if math.isnan(rise) or rise == -math.inf:
        return value, abs(arrays.inner(slope, image - point)), False
    outside = 0.0 if is_inside else abs(arrays.inner(slope, image - inside))
    return value, max(rise - arrays.inner(slope, inside - point), 0.0) + outside, is_inside


def _gap_with(summand: Summand, pair: Pair, value: float, residual: Array) -> float:
    """The summand's gap when its slope takes up a residual of stationarity, which makes the duals feasible."""
    (map_,) = summand.maps.values()
    assert summand.function is not None
    slope = pair.slope - arrays.reshape(residual, summand.shape) / map_.number.conjugate()
    gap = value + _known(restricted_conjugate, summand.function, slope) - arrays.inner(slope, pair.image)
    return math.inf if math.isnan(gap) else abs(gap)


def _gap_of(quadratics: Quadratics, inclusion: Inclusion, x: Sequence[Array], pairs: Sequence[Pair]) -> float:
    """The gap of the quadratic summands together, when their slopes balance all the others."""
    slopes = [
        summand.operator.evaluate(pair.image) if k in quadratics.members else pair.slope
        for k, (summand, pair) in enumerate(zip(inclusion.summands, pairs, strict=True))
    ]
    residuals = opposing_slopes(inclusion, x, slopes)
    return quadratics.decrement(np.concatenate([arrays.to_host(residual).ravel() for residual in residuals]))


def duality_gap(
    units: Units,
    x: Sequence[Array],
    pairs: Sequence[Pair],
    residuals: Sequence[Array],
    find_quadratics: Callable[[], Quadratics | None],
) -> Gap:
    """The sum of the summands' Fenchel-Young gaps, for duals with Σ Aᴴp = 0. `residuals` are Σ Aᴴp as it stands."""
    inclusion, summands = units.inclusion, units.inclusion.summands
    parts = [_own_gap(s.function, pair) for s, pair in zip(summands, pairs, strict=True) if s.function is not None]
    values, gaps, exact = zip(*parts, strict=True)
    size, is_exact = sum(gaps), all(exact)
    rounding = sum(abs(value) for value in values if math.isfinite(value))
    work = sum(arrays.inner(abs(pair.point), abs(pair.slope)) for pair in pairs)
    noise = _LOOSE * arrays.epsilon(x[0]) * (rounding + work)
    for u, residual in enumerate(residuals):
        if not arrays.norm(residual):
            continue
        takers = [k for k, s in enumerate(summands) if list(s.maps) == [u] and s.maps[u].number and s.has_prox]
        extras = (_gap_with(summands[k], pairs[k], values[k], residual) - gaps[k] for k in takers if exact[k])
        reach = abs(x[u]) + fitted(units.columns[u].primal, x[u])
        if (extra := min(extras, default=math.inf)) <= _LOOSE * arrays.inner(abs(residual), reach) + noise:
            size += extra
        else:
            size, is_exact = size + abs(arrays.inner(residual, x[u])), False
    if not is_exact and (quadratics := find_quadratics()) is not None:
        others = sum(gap for k, gap in enumerate(gaps) if k not in quadratics.members)
        size, is_exact = others + _gap_of(quadratics, inclusion, x, pairs), all(exact) and quadratics.is_definite
    return Gap(sum(values), size, is_exact, rounding, work)


def objective_at(inclusion: Inclusion, x: Sequence[Array]) -> float | None:
    """The objective, with constraints counted as met. `None` if there is none, or a value is not known."""
    value = 0.0
    for summand in inclusion.summands:
        if summand.function is None:
            return None
        value += 0.0 if summand.is_constraint else nearby_value(summand.function, summand.image(x))
    return None if math.isnan(value) else value
