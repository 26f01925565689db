"""Adaptive restarts, and the balance between primal and dual metrics that is revised at each.

The rule is that of PDLP (Applegate and others, 2021). The balance changes a bounded number of times,
so from some point on the run is one certified scheme.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from .monitor import Memory
from .plan import Plan

_SUFFICIENT, _NECESSARY, _LONGEST_SHARE = 0.2, 0.8, 0.36
_TUNING_SHARE = 0.2
SHORTEST_PERIOD = 20
_MOST_CHANGES = 60
_FIRST_PROPOSAL, _PROPOSAL_GROWTH = 20, 3
# The balance is 2^(level/4). A grid lets factorisations be found again, and hides rounding in the sums.
_LEVELS_PER_OCTAVE = 4
MOST_LEVELS = 400
_MOST_BIAS = 256
MOST_LAG = 1e3
# The width is a prime, so that the rows of an image do not line up.
_SKETCH_HEIGHT, _SKETCH_WIDTH = 4, 2039


def sketch(x: Array) -> Array:
    """A few signed sums of the entries of a large NumPy array, which keep its distances to within some percent."""
    if not isinstance(x, np.ndarray) or x.size <= arrays.LARGE:
        return x
    flat, rows = x.reshape(-1), x.size // _SKETCH_WIDTH
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_SKETCH_HEIGHT, rows + 1)).astype(x.dtype)
    sums = np.einsum("ij,jk->ik", signs[:, :-1], flat[: rows * _SKETCH_WIDTH].reshape(rows, _SKETCH_WIDTH))
    sums[:, : x.size % _SKETCH_WIDTH] += signs[:, -1:] * flat[rows * _SKETCH_WIDTH :]
    return sums / _SKETCH_HEIGHT**0.5


@dataclass
class Epoch:
    """The steps since the last restart, and what the run has tuned."""

    began: int = 0
    first: float = math.inf
    latest: float = math.inf
    level: int = 0
    changes: int = 0
    error: float = 1.0  # at the latest check
    is_warm: bool = False
    origin: int = 0  # the step at which this plan took over the run
    proposed_at: int = 0

    @property
    def balance(self) -> float:
        return 2.0 ** (self.level / _LEVELS_PER_OCTAVE)

    def is_over(self, k: int, residual: float) -> bool:
        """Whether to restart, given the 𝒮-norm of the step at iteration k."""
        fell = residual <= _SUFFICIENT * self.first or self.latest < residual <= _NECESSARY * self.first
        self.latest = residual
        if fell or k - self.began >= _LONGEST_SHARE * k:
            self.began, self.first = k, residual
            return True
        return False

    def is_time_to_propose(self, k: int) -> bool:
        """Whether to ask the plan to polish. A warm start may have the pieces of its solution at once."""
        age, last = k - self.origin, self.proposed_at - self.origin
        return (self.is_warm and k == 1) or age >= max(_FIRST_PROPOSAL, _PROPOSAL_GROWTH * last)

    def is_due(self, k: int, period: int) -> bool:
        """Whether to tune the metric entry by entry. A warm start keeps its factorisation for as long as it works."""
        period, self.first = max(period, SHORTEST_PERIOD), self.error if self.first == math.inf else self.first
        if self.changes >= _MOST_CHANGES or k - self.began < max(period, _TUNING_SHARE * (k - self.origin)):
            return False
        is_kept = self.is_warm and self.error <= _SUFFICIENT ** ((k - self.began) / period) * self.first
        self.began, self.first, self.changes = k, self.error, self.changes + (not is_kept)
        return not is_kept

    def rebalance(
        self, plan: Plan, before: Sequence[Array], now: Sequence[Array], least_move: int, seen: Memory
    ) -> bool:
        """Move halfway, geometrically, to the ratio of the dual to the primal movement. Say if anything changed.

        The target leans towards the side whose residual is behind, and never to a step that rounding would hide.
        """
        if self.changes >= _MOST_CHANGES:
            return False
        moved, lag = [0.0, 0.0], seen.lag
        for i, (old, new) in enumerate(zip(before, now, strict=True)):
            metric, change = plan.triple.metric[i, i], new - old
            if metric.number is not None:
                moved[plan.saddle.dual[i]] += metric.number * arrays.inner(change, change)
            else:
                moved[plan.saddle.dual[i]] += arrays.inner(
                    change, arrays.reshape(metric.apply(change), tuple(change.shape))
                )
        primal, dual = moved
        if primal > 0 and dual > 0:
            wanted = (
                0.5
                * _LEVELS_PER_OCTAVE
                * (math.log2(dual) - math.log2(primal) + math.log2(min(max(lag, 1 / _MOST_BIAS), _MOST_BIAS)))
            )
            move = round(max(-40, min(40, (wanted - self.level) / 2)))
        else:
            move = 12 * ((dual > 0) - (primal > 0))
        room = max(_SUFFICIENT * (seen.primal_room if move > 0 else seen.dual_room), 1.0)  # errors fall in an epoch
        move = int(math.copysign(min(abs(move), _LEVELS_PER_OCTAVE * math.log2(room)), move))
        if not 1 / MOST_LAG < lag < MOST_LAG:
            # One side has converged, so its movement is noise, and the other must not be slowed.
            # A step that is lost in rounding has a still larger lag, and its error falls only as it is lengthened.
            least = _LEVELS_PER_OCTAVE * (1 if MOST_LAG**-2 < lag < MOST_LAG**2 else 2)
            move = max(move, least) if lag > 1 else min(move, -least)
        if abs(move) < least_move or abs(self.level + move) > MOST_LEVELS:
            return False
        self.level, self.changes = self.level + move, self.changes + 1
        return True
