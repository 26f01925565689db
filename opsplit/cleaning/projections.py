"""The least relative changes that make x feasible and the duals balanced, each row to the rounding of its own terms.

Every entry moves in proportion to its size. So a zero stays one, and an entry that the change cancels becomes one.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..judge.inclusion import Candidate, Inclusion, Summand, opposing_slopes
from ..judge.terms import projected
from ..operators.functions.base import restricted_proximal
from ..operators.linear.application import diagonal_of
from ..operators.spaces.arrays import Array
from ..scaling.coupling import Matrix, as_dense
from ..scaling.stacked import Stacked, flat, least_squares, pieces, raveled
from ..scaling.units import Size, Unit
from .kkt import least_change, scaled
from .sizes import CandidateUnits

_EPSILON = float(np.finfo(float).eps)
_NEARBY = 1e-7
_MOST_ROUNDS, _MOST_REFINEMENTS = 4, 6
# A row this near to a bound, as a share of its terms, is taken to be on it.
_TIGHT = 1e-9
# An entry of which a change leaves less than this share is a zero.
_CANCELLED = 1e-4
_PERIOD, _FAR = 20, 1e100


def _stacked(blocks: Sequence[Matrix]) -> Matrix:
    if any(map(sp.issparse, blocks)):
        return sp.vstack([sp.csr_array(block) for block in blocks], format="csr")
    return blocks[0] if len(blocks) == 1 else np.vstack([as_dense(block) for block in blocks])


def _solved(
    matrix: Matrix, target: np.ndarray, start: np.ndarray, weights: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """The start, changed least as a share of `weights`, so that its image is the target. The rows have these sizes."""
    rows, columns = np.flatnonzero(sizes), np.flatnonzero(weights)
    if not (rows.size and columns.size):
        return start
    matrix, target, sizes, found, least = matrix[rows], target[rows], sizes[rows], start.copy(), np.inf
    solve = least_change(scaled(1 / sizes, matrix[:, columns], weights[columns]))
    for _ in range(_MOST_REFINEMENTS):
        misses = (target - matrix @ found) / sizes
        if not _EPSILON < (error := np.abs(misses).max()) < 0.9 * least:
            break
        least = error
        found[columns] += weights[columns] * solve(misses)
    return np.where(np.abs(found) < _CANCELLED * np.abs(start), 0.0, found)


def _from_nothing(
    matrix: Matrix, rows: np.ndarray, columns: np.ndarray, ends: Sequence[tuple[np.ndarray, np.ndarray]], size: float
) -> np.ndarray:
    """Entries of about this size in place of zeros, for rows that ask for little and hold nothing.

    Published programs have such rows, with a rounded zero on the right. `ends` are the bounds of the rows and of x.
    """
    from scipy.optimize import milp  # slow to import

    (low, least), (high, most) = (
        [np.where(np.abs(end) < size / _TIGHT, end / size, side * np.inf) for end in pair]
        for pair, side in zip(ends, (-1, 1), strict=True)
    )
    found, block = np.zeros(columns.size), sp.csr_array(matrix[rows][:, columns])
    if block.nnz:
        limits = {"constraints": (block, low[rows], high[rows]), "bounds": (least[columns], most[columns])}
        solved = milp(np.zeros(block.shape[1]), **limits)
        found[columns] = 0.0 if solved.x is None else size * solved.x
    return found


def _is_interval(summand: Summand) -> bool:
    return summand.domain is not None and summand.domain.separable


def feasible(inclusion: Inclusion, matrices: Sequence[Matrix], x: Sequence[Array]) -> Sequence[Array]:
    """x, moved until the rows that have bounds meet them. Other constraints are left to Newton's method."""
    summands, whole = inclusion.summands, flat(x, inclusion.shapes)
    rows = [k for k, summand in enumerate(summands) if _is_interval(summand) and not summand.is_on_x]
    if not rows:
        return list(x)

    def inside(members: Sequence[int], a: np.ndarray) -> np.ndarray:
        parts = zip(members, pieces(a, [summands[k].shape for k in members]), strict=True)
        return np.concatenate([raveled(projected(summands[k].domain, part)) for k, part in parts])

    def bounded(values: np.ndarray) -> np.ndarray:
        parts = pieces(values, inclusion.shapes)
        for summand in (summand for summand in summands if _is_interval(summand) and summand.is_on_x):
            ((u, map_),) = summand.maps.items()
            a, diagonal = summand.image(parts), raveled(diagonal_of(map_))
            b = projected(summand.domain, a)
            parts[u] = np.where((raveled(a != b)) & (diagonal != 0), raveled(b) / diagonal, raveled(parts[u]))
        return flat(parts, inclusion.shapes)

    matrix = _stacked([matrices[k] for k in rows])
    moduli = abs(matrix)
    for count in range(_MOST_ROUNDS):
        whole = bounded(whole)
        image, sizes = matrix @ whole, moduli @ np.abs(whole)
        if np.all(np.abs((target := inside(rows, image)) - image) <= 2 * _EPSILON * sizes):
            break
        if count and (is_starved := (sizes == 0) & (target != 0)).any():
            ends = [(inside(rows, 0 * image + far), bounded(0 * whole + far)) for far in (-_FAR, _FAR)]
            whole = whole + _from_nothing(matrix, sizes == 0, whole == 0, ends, np.abs(target[is_starved]).max())
            image, sizes = matrix @ whole, moduli @ np.abs(whole)
            target = inside(rows, image)
        is_held, is_free = target != image, np.ones(whole.size, bool)
        for side in (_TIGHT, -_TIGHT):
            edge = inside(rows, beyond := image + side * sizes)
            target, is_held = np.where(edge != beyond, edge, target), is_held | (edge != beyond)
            is_free &= bounded(whole + side * whole) == whole + side * whole
        whole = _solved(matrix, target, whole, np.abs(whole) * is_free, (sizes + np.abs(target)) * is_held)
    return pieces(bounded(whole), inclusion.shapes)


def _freedom(summand: Summand, image: Array, given: Array, unit: Unit) -> tuple[np.ndarray, Size]:
    """A dual, with the exact slope where the term is straight, and how far each entry may move."""
    assert summand.function is not None
    p = np.asarray(projected(summand.dual_domain, given))
    if not summand.function.separable:
        return p, unit.dual * (summand.dual_domain is None)
    step, nearby = unit.dual / unit.primal, _NEARBY * (unit.dual + np.abs(p))
    here, there = (restricted_proximal(summand.function.conj, p + step * image + move, step) for move in (0.0, nearby))
    rise = np.abs(there - here) / nearby
    is_free = rise > _NEARBY
    if summand.is_smooth or not summand.function.piecewise_quadratic:
        return p, unit.dual * np.sqrt(rise) * is_free
    # A term on x itself may have to take what the others leave, however little it holds.
    return (p := np.where(is_free, p, np.asarray(here))), is_free * (
        np.maximum(np.abs(p), _NEARBY * unit.dual) if summand.is_on_x else np.abs(p)
    )


def balanced(
    inclusion: Inclusion, units: CandidateUnits, candidate: Candidate, matrices: Sequence[Matrix] | None, steps: int
) -> Candidate:
    """The candidate with its duals changed least, by a factorisation or by so many conjugate gradients."""
    summands, shapes, duals, weights = inclusion.summands, inclusion.shapes, list(candidate.duals), dict[int, Size]()
    for k, summand in enumerate(summands):
        if summand.function is not None and summand.has_prox and not (summand.is_flat or summand.is_users):
            duals[k], weights[k] = _freedom(summand, summand.image(candidate.x), duals[k], units.rows[k])
        elif summand.is_smooth:
            duals[k] = raveled(summand.operator.evaluate(summand.image(candidate.x))).reshape(summand.shape)
    if not weights:
        return candidate
    row_shapes = [summands[k].shape for k in weights]
    if matrices is None:
        stacked = Stacked(inclusion, weights, 1 / flat([unit.dual for unit in units.columns], shapes))
        target = stacked.columns * flat(opposing_slopes(inclusion, candidate.x, duals), shapes)
        goal = 4 * _EPSILON * float(max(np.linalg.norm(duals[k] / units.rows[k].dual) for k in weights))
        change = stacked.rows * least_squares(stacked.backward, stacked.forward, target, goal, steps, _PERIOD)
        found = flat([duals[k] for k in weights], row_shapes) + change
    else:
        target = flat(
            opposing_slopes(inclusion, candidate.x, [None if k in weights else p for k, p in enumerate(duals)]), shapes
        )
        matrix, found = _stacked([matrices[k] for k in weights]).T, flat([duals[k] for k in weights], row_shapes)
        matrix, freedom = (
            matrix if isinstance(matrix, np.ndarray) else sp.csr_array(matrix),
            flat(list(weights.values()), row_shapes),
        )
        moduli = abs(matrix)
        for _ in range(_MOST_ROUNDS):
            if np.all(np.abs(matrix @ found - target) <= 16 * _EPSILON * (moduli @ np.abs(found) + np.abs(target))):
                break
            moved = _solved(matrix, target, found, freedom, moduli @ freedom)
            parts = zip(weights, pieces(moved, row_shapes), strict=True)
            inside = flat([projected(summands[k].dual_domain, p) for k, p in parts], row_shapes)
            is_stopped = (inside != moved) | ((moved == 0) & (found != 0))
            found, freedom = inside, freedom * ~is_stopped
            if not is_stopped.any():
                break
    for k, p in zip(weights, pieces(found, row_shapes), strict=True):
        duals[k] = p
    return candidate._replace(duals=duals)
