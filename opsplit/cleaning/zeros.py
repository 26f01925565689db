"""Exact zeros and bounds, where a candidate seems to tend to them. An entry that only tends to zero passes no test."""

from __future__ import annotations

from collections.abc import Sequence

from ..judge.inclusion import Candidate, Inclusion
from ..operators.linear.application import entries
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..scaling.units import Size, fitted
from .sizes import CandidateUnits


def _zeroed(x: Array, unit: Size, share: float) -> Array:
    is_small = (abs(x) <= share * fitted(unit, abs(x))) & (abs(x) > 0)
    xp = arrays.namespace(x)
    return xp.where(is_small, 0.0 * x, x) if bool(xp.any(is_small)) else x


def with_zeros(inclusion: Inclusion, units: CandidateUnits, candidate: Candidate, share: float) -> Candidate:
    """Zero in place of each entry below this share of its unit. It is the same candidate if there is none."""
    x = [_zeroed(own, unit.primal, share) for own, unit in zip(candidate.x, units.columns, strict=True)]
    duals = [
        p if summand.is_flat else _zeroed(p, unit.dual, share)
        for summand, p, unit in zip(inclusion.summands, candidate.duals, units.rows, strict=True)
    ]
    is_same = all(new is old for new, old in zip((*x, *duals), (*candidate.x, *candidate.duals), strict=True))
    return candidate if is_same else candidate._replace(x=x, duals=duals)


def on_kinks(inclusion: Inclusion, units: CandidateUnits, candidate: Candidate) -> Sequence[Array]:
    """x, with each entry that a term on x itself holds at a kink or a bound exactly there. Constraints come last."""
    x = list(candidate.x)
    own = [(k, s) for k, s in enumerate(inclusion.summands) if s.is_on_x and s.has_prox and not s.is_smooth]
    for k, summand in sorted(own, key=lambda pair: pair[1].is_constraint):
        ((u, map_),) = summand.maps.items()
        image, p = summand.image(x), candidate.duals[k]
        xp, step = arrays.namespace(image), units.step(k, image)
        point = summand.resolved(image + step * p, step)
        # A point that does not follow a slight change of the slope is held.
        is_held = point == summand.resolved(image + step * p * (1 + arrays.epsilon(image) ** 0.5), step)
        diagonal = arrays.reshape(entries(map_, x[u]) + 0.0 * x[u], summand.shape)
        if not getattr(summand.function, "separable", False):
            is_held = is_held & (point == 0)
        is_held = is_held & (abs(diagonal) > 0)
        moved = xp.where(is_held, point / xp.where(is_held, diagonal, 1.0), arrays.reshape(x[u], summand.shape))
        x[u] = arrays.reshape(moved, tuple(x[u].shape))
    return x


def on_graphs(inclusion: Inclusion, candidate: Candidate) -> Candidate:
    """The candidate, moved onto the graph of each term on x itself that is known by its resolvent."""
    x, duals = list(candidate.x), list(candidate.duals)
    for k, step in candidate.steps.items():
        if (summand := inclusion.summands[k]).is_on_x:
            ((u, map_),) = summand.maps.items()
            if map_.number:
                v, is_level = summand.image(x) + step * duals[k], not arrays.norm(duals[k])
                point = summand.resolved(v, step / arrays.epsilon(v) if is_level else step)
                x[u] = arrays.reshape(point / map_.number, tuple(x[u].shape))
                duals[k] = duals[k] if is_level else (v - point) / step
    return candidate._replace(x=x, duals=duals)
