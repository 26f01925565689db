"""Each unknown from the prox of its own terms, so that its zeros, bounds and rank are exact.

An answer from a linear solve or a change of variable meets them only to rounding. At a solution, a = prox(a + step·p).
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..judge.inclusion import Candidate, Inclusion, Summand
from ..operators.linear.application import diagonal_of
from ..operators.maps.selections import selection_of
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from .sizes import CandidateUnits

# A slope is shortened by this share, so that an entry at a kink stays there even if its slope is the kink's largest.
_SHORTENED = 1e-9


class OwnProxes:
    """Those of one problem on NumPy arrays: its terms with corners whose map only picks and scales entries."""

    def __init__(self, inclusion: Inclusion) -> None:
        self._summands, own = inclusion.summands, {}
        for k, summand in enumerate(inclusion.summands):
            has_corners = summand.has_prox and not summand.is_smooth and not summand.is_users
            if has_corners and len(summand.maps) == 1 and (read := _entries_read(summand)) is not None:
                own[k] = read
        counts = Counter(u for u, _, _ in own.values())
        # The plan has passed a large unknown through its one term already, and a second pass would only cost memory.
        self._own = {
            k: (u, positions, factors)
            for k, (u, positions, factors) in own.items()
            if counts[u] > 1 or isinstance(positions, np.ndarray) or np.prod(inclusion.shapes[u]) <= arrays.LARGE
        }

    def __call__(self, candidate: Candidate, units: CandidateUnits) -> Sequence[Array] | None:
        """The new x, or `None` if no entry moves. Separable terms come late, and constraints last among their like."""
        x, summands = list(candidate.x), self._summands
        for k in sorted(self._own, key=lambda k: (_is_separable(summands[k]), summands[k].is_constraint)):
            summand, (u, positions, factors) = summands[k], self._own[k]
            old = np.asarray(x[u]).ravel()[positions]
            image = (factors * old).reshape(summand.shape)
            step = units.step(k, image)
            pull = step * np.asarray(candidate.duals[k]).reshape(summand.shape)
            point = np.asarray(summand.resolved(image + (1 - _SHORTENED) * pull, step))
            if _is_separable(summand):
                # An entry that does not follow its slope is held at a kink or a bound, and any other is left alone.
                is_held = point == summand.resolved(image + (1 - 2 * _SHORTENED) * pull, step)
                is_held &= abs(_SHORTENED * pull) > 4 * arrays.epsilon(image) * abs(point)
                point = np.where(is_held, point, image)
                if summand.is_constraint:
                    point = np.asarray(summand.resolved(point, step))
            elif summand.is_constraint:
                point = np.asarray(summand.resolved(image + pull, step))
            moves = ((point != image).ravel()) & (factors != 0)
            if moves.any():
                whole = np.array(x[u]).ravel()
                whole[positions] = np.where(moves, point.ravel() / np.where(moves, factors, 1.0), old)
                x[u] = whole.reshape(x[u].shape)
        return None if all(new is old for new, old in zip(x, candidate.x, strict=True)) else x


def _is_separable(summand: Summand) -> bool:
    return summand.function is not None and summand.function.separable


def _entries_read(summand: Summand) -> tuple[int, slice | np.ndarray, float | np.ndarray] | None:
    """The unknown, the positions in it, and the real factor on each."""
    ((u, map_),) = summand.maps.items()
    if map_.is_complex or not map_.concrete or map_.is_zero:
        return None
    if map_.is_diagonal:
        factors = map_.number or np.ravel(diagonal_of(map_))
        return (u, slice(None), factors) if _is_separable(summand) or np.all(factors) else None
    return (found := selection_of(map_)) and (u, *found)
