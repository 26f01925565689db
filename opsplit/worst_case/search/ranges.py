"""The range of a singular matrix that a solver has found, as exact vectors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from ..trusted.algebra import SparseVector, combined
from .assembly import MatrixEntries

# A unit vector that is this near to the range is taken to lie in it, and one this far from some others to be new.
_NEAR, _NEW = (1e-3, 3e-2), 0.1
_DENOMINATOR = 24


def exact_range(
    table: MatrixEntries, w: np.ndarray, basis: Mapping[int, SparseVector], likely: Sequence[SparseVector], zero: float
) -> list[SparseVector] | None:
    """Vectors that span it, or `None` if no block of it can be narrowed. `basis` says what each coordinate stands for.

    We take the `likely` vectors that lie in it, and read what is still missing as small fractions.
    """
    matrix = np.zeros((len(table.coordinates),) * 2)
    np.add.at(matrix, (table.i, table.j), table.values * w[table.k])
    matrix += np.triu(matrix, 1).T
    inside = np.flatnonzero([index in basis for index in table.coordinates])
    pattern = np.zeros_like(matrix, bool)
    pattern[table.i, table.j] = True
    labels = connected_components(pattern[np.ix_(inside, inside)], directed=False)[1]
    found, changed = list[SparseVector](), False
    for label in np.unique(labels):
        places = inside[labels == label]
        own = {table.coordinates[k]: basis[table.coordinates[k]] for k in places}
        span = range_of(matrix[np.ix_(places, places)], table.units[places], own, likely, zero)
        found, changed = found + (list(own.values()) if span is None else span), changed or span is not None
    return found if changed else None


def range_of(
    matrix: np.ndarray, units: np.ndarray, basis: dict[int, SparseVector], likely: Sequence[SparseVector], zero: float
) -> list[SparseVector] | None:
    values, vectors = np.linalg.eigh(matrix)
    near = float(np.clip(10 * np.sqrt(abs(values[values < zero]).max(initial=0.0)), *_NEAR))
    null, rank, order = vectors[:, values < zero], int((values >= zero).sum()), list(basis)
    if rank in (0, len(order)):
        return None if rank else []
    support = {u for vector in basis.values() for u in vector}
    candidates, is_whole = [*basis.values()], len(support) == len(basis)
    for vector in (own for own in likely if support.issuperset(own)):
        if is_whole or combined((c, basis[u]) for u, c in vector.items() if u in basis) == vector:
            candidates.append(vector)
    rows = np.array([[float(own.get(u, 0)) for u in order] for own in candidates]) * units
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    errors, chosen, span = np.linalg.norm(rows @ null, axis=1), list[int](), np.zeros((0, len(order)))
    for k in np.argsort(errors, kind="stable"):
        if (
            errors[k] < near
            and len(chosen) < rank
            and (size := np.linalg.norm(new := rows[k] - span.T @ (span @ rows[k]))) > _NEW
        ):
            chosen.append(k)
            span = np.vstack([span, new / size])
    found = [candidates[k] for k in chosen]
    if len(found) == rank:
        return found
    # In echelon form, what is missing has a 1 in a place of its own, and zeros in the places of all the others.
    whole, taken = (
        vectors[:, values >= zero].T,
        scipy.linalg.qr(span, pivoting=True)[2][: len(chosen)] if chosen else [],
    )
    rest = scipy.linalg.null_space(whole[:, taken].T).T @ whole if chosen else whole
    pivots = scipy.linalg.qr(rest, pivoting=True)[2][: len(rest)]
    for pivot, row in zip(pivots, np.linalg.solve(rest[:, pivots], rest), strict=True):
        ratios = units[pivot] / units
        entries = [_short(x * ratio, near * ratio) for x, ratio in zip(row, ratios, strict=True)]
        if None in entries:
            faint = np.diag(matrix) < zero
            return [basis[u] for u, is_faint in zip(order, faint, strict=True) if not is_faint] if faint.any() else None
        found.append(combined((c, basis[u]) for c, u in zip(entries, order, strict=True) if c))
    return found


def _short(number: float, error: float) -> Fraction | None:
    fractions = (Fraction(round(number * q), q) for q in range(1, _DENOMINATOR + 1))
    return next((own for own in fractions if abs(own - number) <= error), None)
