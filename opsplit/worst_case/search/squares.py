"""A quadratic form as a sum of weighted squares, with the shortest fractions that are found."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction

import numpy as np

from ..trusted.algebra import QuadraticForm, SparseVector, square, unit

# The coefficient of each product of unknowns i ≤ j.
Quadratic = Mapping[tuple[int, int], Fraction]
Squares = list[tuple[Fraction, SparseVector]]

# Exact elimination is given up at a fraction with this many bits, which would not fit on a line.
_LONGEST = 300
_MOST_DIGITS = 16


def squares_of(form: Quadratic) -> Squares:
    """The weights are all positive if the form is definite, or is semidefinite and small."""
    exact = _by_elimination(form, _LONGEST)
    return exact or _by_rounding(form) or _by_elimination(form, math.inf) or list(_by_pairs(form, {}))


def _by_elimination(form: Quadratic, longest: float) -> Squares | None:
    """Complete the square in the last unknown, and go on with what is left."""
    rest, found = dict(form), []
    for k in sorted({index for at in form for index in at}, reverse=True):
        pivot, row = rest.pop((k, k), Fraction(0)), {i: rest.pop((i, j)) for i, j in list(rest) if j == k}
        if pivot < 0 or (not pivot and any(row.values())):
            return None
        if pivot.numerator.bit_length() + pivot.denominator.bit_length() > longest:
            return None
        vector = SparseVector({i: entry / (2 * pivot) for i, entry in row.items() if entry})
        for at, entry in (pivot * square(vector)).expanded().items():
            rest[at] = rest.get(at, 0) - entry
        found += [(pivot, vector + unit(k))] if pivot else []
    return found


def _by_rounding(form: Quadratic) -> Squares | None:
    """Rounded squares for nearly all of it. What is left has a dominant diagonal, so squares of pairs make it up."""
    order = sorted({index for at in form for index in at}, reverse=True)
    if not order or any(form.get((k, k), 0) <= 0 for k in order):
        return None
    units = {k: Fraction(10) ** round(math.log10(form[k, k]) / 2) for k in order}
    matrix, place = np.zeros((len(order),) * 2), {k: position for position, k in enumerate(order)}
    for (i, j), entry in form.items():
        matrix[place[i], place[j]] = entry / units[i] / units[j] / 2
    matrix += matrix.T
    if (least := np.linalg.eigvalsh(matrix)[0]) < 10.0**-_MOST_DIGITS * 100:
        return None
    root = np.linalg.cholesky(matrix - least / 2 * np.eye(len(order)))
    for digits in range(math.ceil(-math.log10(least)) + 2, _MOST_DIGITS + 3):
        found = []
        for column, k in zip(root.T, order, strict=True):
            entries = {
                i: round(Fraction(column[place[i]] / column[place[k]]), digits) * units[i] / units[k] for i in order
            }
            weight = round(Fraction(column[place[k]] ** 2), digits) * units[k] ** 2
            found.append((weight, SparseVector({i: entry for i, entry in entries.items() if entry})))
        taken = QuadraticForm((weight, vector, vector) for weight, vector in found).expanded()
        found += _by_pairs({at: Fraction(form.get(at, 0) - taken.get(at, 0)) for at in sorted({*form, *taken})}, units)
        if all(weight > 0 for weight, _ in found):
            return found
    return None


def _by_pairs(form: Quadratic, units: Mapping[int, Fraction]) -> Iterator[tuple[Fraction, SparseVector]]:
    """Any form, from 2ab = (a + b)² − a² − b². The weights of single unknowns may be negative."""
    diagonal = {i: entry for (i, j), entry in form.items() if i == j}
    for (i, j), entry in form.items():
        if i != j and entry:
            ratio = units.get(i, Fraction(1)) / units.get(j, Fraction(1)) * (1 if entry > 0 else -1)
            yield (weight := entry / ratio / 2), unit(j) + ratio * unit(i)
            diagonal |= {i: diagonal.get(i, 0) - weight * ratio**2, j: diagonal.get(j, 0) - weight}
    yield from ((entry, unit(i)) for i, entry in diagonal.items() if entry)
