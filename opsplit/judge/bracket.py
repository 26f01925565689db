"""Duals with Σ Aᴴp = 0, each in the domain of its conjugate. Their gaps add up to a bound on the objective's error.

Whatever this file tries, a `Balance` tests the outcome, so only that test has to be trusted.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from ..operators.functions.base import Function
from ..operators.linear.application import entries
from ..operators.linear.expression import LinearMap
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from .balance import Balance
from .inclusion import Summand
from .rounding import largest
from .terms import Slope, TermAt, projected

# Each is a Newton step on a convex function of one variable, or ends on a face. If they do not suffice, the test fails.
_MOST_SHRINKS = 8


def least_slopes(terms: Sequence[TermAt]) -> list[Array | None] | None:
    """The duals that bound the objective by Σ inf g, with `None` for zero; or `None` if that sum is not finite.

    A linear term counts as a part of a term whose map is a multiple of its own.
    """
    found: list[Array | None] = [None] * len(terms)
    for k, term in enumerate(terms):
        if not term.summand.is_flat:
            if not term.form.has_conjugate:
                return None
        elif arrays.norm(cost := term.slope(term.image).p):
            hosts = ((j, _multiple(term, other)) for j, other in enumerate(terms) if other.form.has_conjugate)
            j, factor = next(((j, factor) for j, factor in hosts if factor), (k, 0.0))
            if not factor:
                return None
            share, before = arrays.reshape(-factor * cost, terms[j].summand.shape), found[j]
            found[k], found[j] = cost, share if before is None else before + share
    for term, p in zip(terms, found, strict=True):
        if term.form.has_conjugate and (term.form.conjugate_at_zero == math.inf if p is None else _leaves(term, p)):
            return None
    return found


def _leaves(term: TermAt, p: Array) -> bool:
    return bool(arrays.norm(projected(term.summand.dual_domain, p) - p))


def _multiple(term: TermAt, other: TermAt) -> float:
    """The real κ for which the first map is κ times the second; 0 if there is none."""
    mine, theirs = term.summand.maps, other.summand.maps
    if mine.keys() != theirs.keys() or any(mine[u].terms.keys() != theirs[u].terms.keys() for u in mine):
        return 0.0
    ratios = {complex(c / theirs[u].terms[word]) for u in mine for word, c in mine[u].terms.items()}
    return ratio.real if len(ratios) == 1 and not (ratio := ratios.pop()).imag else 0.0


def feasible_duals(balance: Balance, least: Sequence[Array | None] | None) -> Iterator[Balance]:
    """Balances whose residual is rounding, the cheapest to find first."""
    is_first = balance.may_be_exact
    if is_first and balance.is_exact:
        yield balance
    if (moved := _moved(balance, balance.residuals, least)) is not None and moved.is_exact:
        yield moved
    del moved  # its arrays would add to the peak of the memory
    if balance.is_exact:
        yield from [balance] * (not is_first)
    elif _takers(balance.terms):
        residuals = balance.beyond_rounding()
        is_new = any(arrays.norm(new - old) for new, old in zip(residuals, balance.residuals, strict=True))
        moved = _moved(balance, residuals, least) if is_new else None
        del residuals
        if moved is not None and moved.is_exact:
            yield moved


def _takers(terms: Sequence[TermAt]) -> dict[int, list[int]]:
    """For each unknown, the terms on it alone or on a unitary transform of it, which can take its residual."""
    found: dict[int, list[int]] = {}
    for k, term in enumerate(terms):
        if (term.summand.is_on_x or _is_unitary(term.summand)) and (term.form.has_conjugate or _modulus(term)):
            found.setdefault(next(iter(term.summand.maps)), []).append(k)
    return found


def _is_unitary(summand: Summand) -> bool:
    """Whether its map is a multiple of a product of unitary transforms of one unknown."""
    words = [word for map_ in summand.maps.values() for word in map_.terms]
    is_one = summand.row is None and len(words) == 1 and not words[0].scalars
    return is_one and all(atom.is_unitary for atom, _ in words[0].factors)


def _modulus(term: TermAt) -> float:
    """That of strong convexity, for a smooth term with no conjugate. A change δ of its slope costs ‖δ‖²/2μ at most."""
    summand = term.summand
    is_used = summand.is_smooth and not (summand.is_flat or term.form.has_conjugate) and term.function is not None
    return term.function.convexity if is_used and term.function is not None else 0.0


def _share(map_: LinearMap, residual: Array, like: Array) -> Array:
    """The δ with Aᴴδ = residual, for a multiple of a unitary A, or in the entries where a diagonal A is not zero."""
    if not map_.is_diagonal:
        (factor,) = map_.terms.values()
        return arrays.reshape(map_.apply(residual), tuple(like.shape)) / abs(factor) ** 2
    xp, residual = arrays.namespace(residual), arrays.reshape(residual, tuple(like.shape))
    if map_.number:
        return residual / map_.number.conjugate()
    diagonal = entries(map_.H, residual) + 0.0 * residual
    return xp.where(abs(diagonal) > 0, residual, 0.0 * residual) / xp.where(abs(diagonal) > 0, diagonal, 1.0)


def _moved(balance: Balance, residuals: Sequence[Array], least: Sequence[Array | None] | None) -> Balance | None:
    """The duals after terms on x itself have taken the residuals, and all have shrunk into their domains."""
    terms, slopes, takers = balance.terms, list(balance.slopes), _takers(balance.terms)
    if not takers:
        return None
    factor, outside = 1.0, dict[int, Array]()
    for u, members in takers.items():
        if (taken := _taken_whole(terms, slopes, members, u, residuals[u])) is not None:
            slopes[taken[0]] = taken[1]
            continue
        if least is None or not (members := [k for k in members if terms[k].summand.dual_domain is not None]):
            return None
        left = residuals[u]
        for k in members if members[1:] else ():  # each takes what it can
            map_, before = terms[k].summand.maps[u], slopes[k].p
            slopes[k] = terms[k].slope(before - _share(map_, left, before))
            left = left + arrays.reshape(map_.H.apply(slopes[k].p - before), tuple(left.shape))
        asked = {k: slopes[k].p - _share(terms[k].summand.maps[u], left, slopes[k].p) for k in members}
        room, k = max((_room(terms[k].summand.dual_domain, least[k], p), k) for k, p in asked.items())
        factor, outside[k] = min(factor, room), asked[k]
    if not factor > 0:
        return None
    for k, base in enumerate(least if outside and least is not None else ()):
        if terms[k].form.has_conjugate:
            p = outside.get(k, slopes[k].p)
            slopes[k] = terms[k].slope(factor * p if base is None else base + factor * (p - base))
    return Balance(terms, slopes, balance.x) if all(slope.gap < math.inf for slope in slopes) else None


def _taken_whole(
    terms: Sequence[TermAt], slopes: Sequence[Slope], members: Sequence[int], u: int, residual: Array
) -> tuple[int, Slope] | None:
    """The term that takes all of a residual at the least cost, and its new slope."""
    options = []
    for k in members:
        term, old = terms[k], slopes[k]
        p = old.p - (change := _share(term.summand.maps[u], residual, old.p))
        if not term.form.has_conjugate:
            options.append((k, Slope(p, arrays.inner(change, change) / 2 / _modulus(term))))
        elif _room(term.summand.dual_domain, None, p) == 1 and (new := term.slope(p)).gap < math.inf:
            options.append((k, new))
    return min(options, key=lambda option: option[1].gap - slopes[option[0]].gap, default=None)


def _room(region: Function | None, base: Array | None, p: Array) -> float:
    """The largest θ ≤ 1 for which base + θ(p − base) is in the region, which holds the base."""
    if region is None:
        return 1.0
    xp, origin, factor = arrays.namespace(p), 0.0 if base is None else base, 1.0
    for _ in range(_MOST_SHRINKS):
        way = factor * (p - origin)
        if not region.separable and region.value(origin + way) == 0:
            break
        normal = origin + way - (nearest := projected(region, origin + way))
        if not arrays.norm(normal):
            break
        if region.fusable:  # a product of small sets, of which the tightest decides
            is_out = abs(normal) > 0
            ratios = xp.where(is_out, abs(nearest - origin), 1.0) / xp.where(is_out & (abs(way) > 0), abs(way), 1.0)
            return max(0.0, min(-largest(-ratios), 1 - arrays.epsilon(p)))
        along = arrays.inner(normal, way)
        factor *= min(1.0, max(0.0, arrays.inner(normal, nearest - origin) / along)) if along > 0 else 0.0
    return factor
