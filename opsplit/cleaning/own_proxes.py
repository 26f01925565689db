"""Each unknown from the prox of its own terms, so that its zeros, bounds and rank are exact.

An answer from a linear solve or a change of variable meets them only to rounding. At a solution, a = prox(a + step·p).
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..judge.inclusion import Candidate, Inclusion, Summand
from ..operators.functions.steps import Step
from ..operators.linear.application import diagonal_of
from ..operators.maps.selections import selection_of
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..scaling.coupling import Matrix
from .sizes import CandidateUnits

# A slope is shortened by this share, so that an entry at a kink stays there even if its slope is the kink's largest.
_SHORTENED = 1e-9
_ALL = slice(None)


class _Reading(NamedTuple):
    """These rows of a term's argument are the factors times these entries of one unknown."""

    unknown: int
    rows: slice | np.ndarray
    positions: slice | np.ndarray
    factors: float | np.ndarray


class OwnProxes:
    """For one problem on NumPy arrays. `matrices` are those of its terms, if they have been formed."""

    def __init__(self, inclusion: Inclusion, matrices: Sequence[Matrix] | None) -> None:
        self._summands, own = inclusion.summands, dict[int, list[_Reading]]()
        for k, summand in enumerate(inclusion.summands):
            if not summand.has_prox or summand.is_smooth or summand.is_users:
                continue
            if (whole := _whole_reading(summand)) is not None:
                own[k] = [whole]
            elif matrices is not None and _is_separable(summand):
                own[k] = _lone_entries(matrices[k], inclusion)
        counts = Counter(reading.unknown for readings in own.values() for reading in readings)

        def is_needed(reading: _Reading) -> bool:
            # The plan has passed a large unknown through its one term, and a second pass would only cost memory.
            is_large = math.prod(inclusion.shapes[reading.unknown]) > arrays.LARGE
            return not (is_large and counts[reading.unknown] == 1 and reading.positions is _ALL)

        self._own = {k: readings for k, readings in own.items() if any(map(is_needed, readings))}

    def __call__(self, candidate: Candidate, units: CandidateUnits) -> Sequence[Array] | None:
        """The new x, or `None` if no entry moves. Separable terms come late, and constraints last among their like."""
        x, summands = list(candidate.x), self._summands
        for k in sorted(self._own, key=lambda k: (_is_separable(summands[k]), summands[k].is_constraint)):
            image = np.asarray(summands[k].image(x))
            slope = np.asarray(candidate.duals[k]).reshape(image.shape)
            point = _prox_point(summands[k], image, slope, units.step(k, image)).ravel()
            for u, rows, positions, factors in self._own[k]:
                if (moves := (point != image.ravel())[rows] & (factors != 0)).any():
                    whole = np.array(x[u]).ravel()
                    at = np.flatnonzero(moves) if isinstance(positions, slice) else positions[moves]
                    entries = point[rows][moves] / np.broadcast_to(factors, moves.shape)[moves]
                    whole[at] = entries if np.iscomplexobj(whole) else entries.real
                    x[u] = whole.reshape(x[u].shape)
        return None if all(new is old for new, old in zip(x, candidate.x, strict=True)) else x


def _prox_point(summand: Summand, image: np.ndarray, slope: np.ndarray, step: Step) -> np.ndarray:
    """The prox. Of a separable term, only the entries that it holds at a kink or a bound are taken."""
    pull = step * slope
    if summand.is_constraint and not _is_separable(summand):
        return np.asarray(summand.resolved(image + pull, step))
    point = np.asarray(summand.resolved(image + (1 - _SHORTENED) * pull, step))
    if not _is_separable(summand):
        return point
    is_held = point == summand.resolved(image + (1 - 2 * _SHORTENED) * pull, step)
    is_held &= abs(_SHORTENED * pull) > 4 * arrays.epsilon(image) * abs(point)  # or rounding has hidden the change
    point = np.where(is_held, point, image)
    return np.asarray(summand.resolved(point, step)) if summand.is_constraint else point


def _is_separable(summand: Summand) -> bool:
    return summand.function is not None and summand.function.separable


def _whole_reading(summand: Summand) -> _Reading | None:
    """That of a term whose map only picks entries of one unknown, and scales them."""
    if len(summand.maps) != 1:
        return None
    ((u, map_),) = summand.maps.items()
    if map_.is_complex or not map_.concrete or map_.is_zero:
        return None
    if map_.is_diagonal:
        factors = map_.number or np.ravel(diagonal_of(map_))
        return _Reading(u, _ALL, _ALL, factors) if _is_separable(summand) or np.all(factors) else None
    return (found := selection_of(map_)) and _Reading(u, _ALL, *found)


def _lone_entries(matrix: Matrix, inclusion: Inclusion) -> list[_Reading]:
    """Those of the rows with one entry, as the rows of the identity in a stacked matrix are."""
    counts = np.count_nonzero(matrix, axis=1) if isinstance(matrix, np.ndarray) else np.diff(matrix.tocsr().indptr)
    if not (lone := np.flatnonzero(counts == 1)).size:
        return []
    rows, columns, factors = sp.find(matrix[lone] if isinstance(matrix, np.ndarray) else matrix.tocsr()[lone])
    starts = np.cumsum([0, *map(math.prod, inclusion.shapes)])
    owners = np.searchsorted(starts, columns, side="right") - 1
    masks = {int(u): owners == u for u in np.unique(owners)}
    return [_Reading(u, lone[rows[own]], columns[own] - starts[u], factors[own]) for u, own in masks.items()]
