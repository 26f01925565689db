"""Whether a direction shows that a problem has no solution. It must be exact to rounding, entry by entry.

With σᵢ the support function of the domain of gᵢ, and gᵢ^∞ its recession function:

- Duals q with Σ Aᵢᴴqᵢ = 0 and Σ σᵢ(qᵢ) < 0 show that no x is feasible.
- A direction d with Σ gᵢ^∞(Aᵢd) < 0 shows that the objective falls without limit from any feasible point.
- A direction with Σ gᵢ^∞(Aᵢd) ≤ 0, along which some term never reaches that slope, improves on every point.

The first is a lower bound above zero for the sum of the domains' indicators, and the others are upper bounds for
 the sum of the recession functions. So each judge here is that of such a sum.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..operators.library.affine import AffineSet
from ..operators.library.batch import peeled
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from .bracket import feasible_duals
from .inclusion import Candidate, Inclusion
from .magnitudes import Magnitudes
from .rounding import OF_POINTS, OF_SLOPES
from .terms import TermAt, value_of
from .verdict import Judge


def is_feasible(domains: Judge, x: Sequence[Array]) -> bool:
    level = OF_POINTS * arrays.epsilon(x[0])
    with np.errstate(all="ignore"):
        return all(map(arrays.all_finite, x)) and all(term.violation(level) <= level for term in domains.at(x))


def separation(domains: Judge, candidate: Candidate) -> list[Array] | None:
    """Duals near the candidate's that show the domains to have no common point, if there are such."""
    with np.errstate(all="ignore"):
        if not all(map(arrays.all_finite, (*candidate.x, *candidate.duals))):
            return None
        terms = domains.at(candidate.x)
        for balance in feasible_duals(domains.balance(terms, candidate), None):
            # About x, each gap is σ(q) − ⟨q, Ax⟩, and the second parts add up to zero.
            rounding = sum(term.rounding(slope.p) for term, slope in zip(terms, balance.slopes, strict=True))
            rounding += OF_SLOPES * arrays.epsilon(candidate.x[0]) * sum(abs(slope.gap) for slope in balance.slopes)
            if sum(slope.gap for slope in balance.slopes) < -rounding:
                return [slope.p for slope in balance.slopes]
    return None


def recession_slope(recessions: Judge, candidate: Candidate) -> tuple[float, float]:
    """Σ gᵢ^∞(Aᵢd) along the candidate's x, and its rounding. It is ∞ unless each Aᵢd is in its domain."""
    level = OF_SLOPES * arrays.epsilon(candidate.x[0])
    with np.errstate(all="ignore"):
        if not all(map(arrays.all_finite, (*candidate.x, *candidate.duals))):
            return math.inf, 0.0
        terms, slope, rounding = recessions.at(candidate.x), 0.0, 0.0
        for term, found in zip(terms, recessions.balance(terms, candidate).slopes, strict=True):
            # A function that is known by its prox alone is homogeneous here, so its value is ⟨p, a⟩.
            point = found.point if math.isnan(term.value) else None
            if not (term.violation(level, point) <= level and _meets_its_rows(term, level)):
                return math.inf, 0.0
            slope += term.value if point is None else arrays.inner(found.p, point)
            rounding += OF_SLOPES / OF_POINTS * term.rounding(found.p)
    return slope, rounding


def _meets_its_rows(term: TermAt, level: float) -> bool:
    """A projection onto a null space is exact only in norm, which would let a tiny entry break its own row."""
    region = None if term.summand.domain is None else peeled(term.summand.domain).core
    if not isinstance(region, AffineSet):
        return True
    sizes = Magnitudes(region.map, True).of(term.image)
    return sizes.ratio(abs(arrays.reshape(region.map.apply(term.image), tuple(sizes.total.shape))), level) <= level


def descends(recessions: Judge, candidate: Candidate) -> bool:
    """A recession function that was probed is homogeneous only far out, so the direction must hold there as well."""
    far = arrays.epsilon(candidate.x[0]) ** -0.5
    longer = Candidate(
        [far * d for d in candidate.x], candidate.duals, {k: far * t for k, t in candidate.steps.items()}
    )
    found = (recession_slope(recessions, way) for way in ([candidate, longer] if candidate.steps else [candidate]))
    return all(slope < -rounding for slope, rounding in found)


def improves_for_ever(problem: Inclusion, recessions: Judge, candidate: Candidate, slopes: Sequence[Array]) -> bool:
    """`slopes` are any that the problem's terms have somewhere. One must fall short by more than half the digits."""
    slope, rounding = recession_slope(recessions, candidate)
    if not slope <= rounding:
        return False
    for summand, term, p in zip(problem.summands, recessions.at(candidate.x), slopes, strict=True):
        noise = math.sqrt(arrays.epsilon(term.image)) * term.sizes.total
        way = arrays.namespace(term.image).where(abs(term.image) > noise, term.inside, 0.0 * term.inside)
        is_short = term.value - arrays.inner(p, term.inside) > arrays.inner(abs(p), noise)
        if is_short and summand.function is not None and not summand.is_flat and summand.function.is_asymptotic(way):
            return True
    return False


def infinite_entry(term: TermAt, *, is_fixed: bool) -> int | None:
    """An entry at which a separable term is infinite on the edge of its domain. If `is_fixed`, one that no x moves."""
    summand, function = term.summand, term.function
    if term.value != math.inf or summand.domain is None or not arrays.is_host(term.image):
        return None
    if function is None or not (function.separable and summand.has_prox):
        return None
    is_open = np.ones(summand.shape, bool)
    for magnitudes, map_ in zip(term.form.magnitudes.values(), summand.maps.values(), strict=True) if is_fixed else ():
        sizes = magnitudes.of(np.ones(map_.ishape or ()))
        is_open &= np.reshape(sizes.entrywise == 0, summand.shape) if sizes.normwise is None else False
    finite, entries = np.asarray(summand.resolved(np.zeros(summand.shape), 1.0)).ravel(), np.flatnonzero(is_open)

    def is_infinite(among: np.ndarray) -> bool:
        point = finite.copy()
        point[among] = np.asarray(term.inside).ravel()[among].real
        return value_of(function, point.reshape(summand.shape)) == math.inf

    if is_infinite(entries[:0]) or not is_infinite(entries):
        return None
    while entries.size > 1:
        first, second = np.array_split(entries, 2)
        entries = first if is_infinite(first) else second
    return int(entries[0])
