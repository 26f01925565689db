"""A constant in every entry of a payoff matrix. Between two simplices it only adds a constant to the objective."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...operators.functions.base import Function
from ...operators.functions.calculus import Conjugate, Scaled, Shifted
from ...operators.functions.subdifferential import potential
from ...operators.library.log_sum_exp import LogSumExp
from ...operators.library.simplex import Max, Simplex
from ...operators.library.sum_largest import SumLargest
from ...operators.linear import assembly
from ...operators.linear.expression import LinearMap
from ...operators.maps.reshaped import matrix_between
from ...operators.monotone.block import Block
from ...operators.monotone.triple import Triple
from ...operators.spaces import arrays
from ...operators.spaces.data import common_prototype
from .flat_sum import Term

# A constant is taken out if it is this many times the range of the entries.
_DOMINANT = 10.0


def _fixed_sum(function: Function | None, *, of_slopes: bool = False) -> float | None:
    """What the entries add up to at every point of its domain, or in every one of its slopes."""
    if isinstance(function, Conjugate):
        return _fixed_sum(function.base, of_slopes=not of_slopes)
    if isinstance(function, Shifted) and of_slopes:
        return _fixed_sum(function.base, of_slopes=True)
    if isinstance(function, Scaled) and function.weight.number:
        total = _fixed_sum(function.base, of_slopes=of_slopes)
        return total and total * (function.weight.number if of_slopes else 1.0)
    if getattr(function, "axis", None) is not None:
        return None
    if of_slopes:
        return function.k if type(function) is SumLargest else 1.0 if type(function) in (Max, LogSumExp) else None
    return function.total.number if type(function) is Simplex else None


def _without_constant(map_: LinearMap) -> tuple[LinearMap, float] | None:
    like = common_prototype([map_], [])
    matrix = assembly.assembled(map_) if assembly.is_explicit(map_) and (like is None or arrays.is_host(like)) else None
    if not isinstance(matrix, np.ndarray) or np.iscomplexobj(matrix):
        return None
    # An entry of the matrix is so near to all the others that they lose nothing in the subtraction.
    level = matrix.flat[np.abs(matrix).argmin()]
    if not abs(level) > _DOMINANT * np.ptp(matrix) > 0:
        return None
    rest = matrix_between(matrix - level, map_.ishape or (), map_.oshape or ())
    return rest, float(level)


def centred_game(operator: Block) -> tuple[Block, dict[tuple[int, int], float]]:
    """A block operator with the same zeros, and what each entry that was changed had added to ⟨cᵢ, (𝒜c)ᵢ⟩."""
    triple, entries, constants = Triple(operator, 1), dict(operator.entries), {}
    totals = {i: _fixed_sum(potential(own)) for i, own in triple.set_valued.items()}
    for (i, j), map_ in triple.linear.entries.items():
        first, second = totals.get(i), totals.get(j)
        if i != j and first and second and (found := _without_constant(map_)) is not None:
            entries[i, j], constants[i, j] = found[0], found[1] * first * second
    return Block.of(operator.size, entries) if constants else operator, constants


def centred_terms(terms: list[Term]) -> tuple[list[Term], float, dict[int, float]]:
    """The terms of the same objective but for a constant; that constant; and what one of the duals lacks."""
    own = ((k, _fixed_sum(term.function)) for k, term in enumerate(terms) if term.map.number == 1)
    position, total = next(((k, total) for k, total in own if total), (0, None))
    found, slope = list(terms), 0.0
    for k, term in enumerate(terms) if total else ():
        if (weight := _fixed_sum(term.function, of_slopes=True)) and (rest := _without_constant(term.map)) is not None:
            found[k], slope = replace(term, map=rest[0]), slope + weight * rest[1]
    return found, slope * (total or 0.0), {position: -slope} if slope else {}
