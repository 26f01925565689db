"""From a solver's answer to few numbers, each a short fraction."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from ..trusted.algebra import Equations, SparseVector, unit
from .sdp import NOISE, Numerical
from .spans import dot

# A shorter proof may give up all but this share of the margin, and its rounding all but this share again.
_KEPT = 0.1
# Rounds of reweighting the sum of sizes, after Candès, Wakin and Boyd.
_ROUNDS = 4
# Unknowns are then dropped one at a time, which takes a solve each, if at most so many are left of so many.
_TRIED, _UNKNOWNS = 80, 300
_MOST_DIGITS = 15


def sparse(numerical: Numerical, w: np.ndarray) -> np.ndarray:
    """A solution with fewer entries that are not zero."""
    margin = _KEPT * numerical.margin(w)
    weights, kept = np.ones(len(w)), numerical.all
    for _ in range(_ROUNDS):
        if (small := numerical.least_sum(weights, margin, kept)) is None:
            break
        weights = 1 / (abs(small) / abs(small).max() + 0.01)
        support = numerical.without_loose_entries(abs(small) > 1e-3 * margin + 1e-9)
        if (found := numerical.interior(support)) is not None and np.count_nonzero(found) <= np.count_nonzero(w):
            w = found
    order = [k for k in np.argsort(abs(w)) if w[k] and k not in numerical.problem.positive]
    for k in order if len(order) <= _TRIED and len(w) <= _UNKNOWNS else []:
        support = numerical.without_loose_entries((w != 0) & (np.arange(len(w)) != k))
        if w[k] and (found := numerical.interior(support)) is not None and numerical.margin(found) > _KEPT * margin:
            w = found
    return w


def exactly(numerical: Numerical, w: np.ndarray, one: int, *, shortest: bool) -> list[Fraction]:
    """z in fractions, with z[one] = ±1. Some are rounded to a few decimals, and the equalities give the rest."""
    rows: dict[tuple[int, int, int], SparseVector] = {}
    for number, inequality in enumerate(numerical.problem.inequalities):
        for k, form in inequality.forms:
            for (i, j), entry in form.expanded().items() if w[k] else ():
                if i not in inequality.coordinates or j not in inequality.coordinates:
                    rows.setdefault((number, i, j), SparseVector())[k] = entry
    equations, scale = Equations(), numerical.scale / abs(numerical.scale[one] * w[one])
    for row in sorted(rows.values(), key=len):
        # The unknown with the largest coefficient has the least way to move.
        equations.add(row, choose=lambda row: max(row, key=lambda k: (k != one, abs(float(row[k])) * scale[k])))
    free = [k for k in range(len(w)) if w[k] and k not in equations.solved]
    basis, column = np.zeros((len(w), len(free))), {k: position for position, k in enumerate(free)}
    for k in np.flatnonzero(w).tolist():
        for index, entry in equations.reduced(unit(k)).items():
            basis[k, column[index]] = float(entry) / scale[k]
    margin, signed = _KEPT * numerical.margin(w), numerical.problem.nonnegative
    dependent = [k for k in signed if k in equations.solved and basis[k].any()]

    def rounded(k: int, digits: int) -> Fraction:
        return round(Fraction(w[k] * scale[k]), digits - math.floor(math.log10(scale[k])))

    def serves(values: list[Fraction]) -> bool:
        moved = basis @ np.array(values, float)
        return bool((moved[dependent] > NOISE / 10).all() and numerical.margin(moved) > margin)

    for most in range(max(0, -math.ceil(math.log10(margin)) - 2) if margin < math.inf else 0, _MOST_DIGITS):
        if serves(values := [rounded(k, most) for k in free]):
            break
    for position, k in enumerate(free) if shortest else ():
        trials = ([*values[:position], rounded(k, digits), *values[position + 1 :]] for digits in range(-1, most))
        values = next(filter(serves, trials), values) if k != one else values
    chosen = dict(zip(free, values, strict=True))
    return [dot(equations.reduced(unit(k)), chosen) for k in range(len(w))]
