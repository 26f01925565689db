"""Newton's method for when the pieces have not settled: each corner of a graph is rounded, and all tighten together.

It is the predictor-corrector method of Mehrotra (1992), on the polylines that the proxes show.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .kkt import MAX_REGULARISATION_LEVEL, KKTConditions, KKTPoint
from .polylines import Polylines, polylines, typical_size

# A relative error at which a point is worth judging. The judge reads each entry, so the path may go on to rounding.
PROMISING, _END = 1e-7, 1e-15
# The error from which a whole step is likely to land on the solution's pieces.
_NEAR = 3e-6
_LEAST_STEPS, _MOST_STEPS, _MOST_PATHS = 40, 120, 3
# Factors by which a point may differ from the first in size: at the end, and while the relative gap is above `_EARLY`.
_MISJUDGED, _OUTGROWN, _EARLY = 1e3, 1e4, 1e-3
# The path is left after so many steps that lower neither the gap nor the residuals.
_PATIENCE = 8
# The first rounding, as a multiple of a typical entry. A path that starts too tight creeps.
_FIRST_RADIUS = 3.0
_SHORT_OF_THE_EDGE = 0.995
# The share of the residuals that the error of a linear solve may come to.
_ACCURACY, _ROUNDED = 1e-2, 1e-12


def along_path(conditions: KKTConditions) -> Iterator[KKTConditions | None]:
    """The conditions about points that are ever nearer to a solution, or `None`, after each factorisation.

    A path that ends far from the size at which it began has misjudged the units, and is followed again in better ones.
    """
    for _ in range(_MOST_PATHS):
        v = conditions.image(conditions.start.x) + conditions.start.p
        lines = polylines(conditions.graph, v.size, size := typical_size(v))
        if lines is None or not lines.has_corners:
            return
        path = _Path(conditions, lines, v, _FIRST_RADIUS * size)
        for point in _followed(path, conditions.size):
            yield point and conditions.about(point)
        shifts = [np.linalg.norm(side) / conditions.size for side in (path.x, path.p)]
        if all(1 / _MISJUDGED < shift < _MISJUDGED for shift in shifts):
            return
        # If residuals stay large while the duals grow, the likelier cause is that there is no solution.
        if not (path.residuals.error < _EARLY or shifts[1] < _MISJUDGED < shifts[0] < math.inf):
            return
        conditions = conditions.about(KKTPoint(path.x, path.p))


def _followed(path: _Path, size: float) -> Iterator[KKTPoint | None]:
    goal, misses, least_gap, least_residual = _NEAR, 0, math.inf, math.inf
    for count in range(_MOST_STEPS):
        residuals = path.residuals
        gap, residual = path.gap / path.objective, residuals.length
        has_gained = residual < 0.99 * least_residual or (gap > residuals.error and path.gap < 0.99 * least_gap)
        misses = 0 if has_gained else misses + 1
        least_gap, least_residual = min(least_gap, path.gap), min(least_residual, residual)
        error = max(residuals.error, gap)
        has_outgrown = max(map(np.linalg.norm, (path.x, path.p))) > _OUTGROWN * size and gap > _EARLY
        if (has_outgrown and count >= _LEAST_STEPS) or not error < math.inf:
            return
        is_last = error <= _END or misses > _PATIENCE
        if lands := error <= (_NEAR if is_last else goal):
            goal = error / 10
        yield path.advance(lands)
        if lands and error <= PROMISING:
            yield KKTPoint(path.x, path.p)  # where the solution is degenerate, a landing may miss
        if is_last:
            return


class _Move(NamedTuple):
    x: np.ndarray
    position: np.ndarray
    slack: np.ndarray
    excess: np.ndarray


class _Path:
    """Each row has a position along its middle piece, and at each corner a slack before it and an excess beyond it.

    On the graph, one of slack and excess is zero. On the path their product is the same at every corner.
    """

    def __init__(self, conditions: KKTConditions, lines: Polylines, v: np.ndarray, radius: float) -> None:
        self._conditions, self._middle, self.x = conditions, lines.middle, conditions.start.x
        firsts, lasts = np.flatnonzero(np.isfinite(lines.first)), np.flatnonzero(np.isfinite(lines.last))
        self._rows = np.concatenate([firsts, lasts])
        self._inward = np.concatenate([np.ones(firsts.size), -np.ones(lasts.size)])
        self._corners = np.concatenate([lines.first[firsts], lines.last[lasts]])
        self._outer_run = np.concatenate([lines.below.slope[firsts], lines.above.slope[lasts]])
        self._outer_rise = 1 - self._outer_run
        inside = self._inward * (v[self._rows] - self._corners)
        larger = np.abs(inside) / 2 + np.hypot(inside / 2, radius)
        smaller = radius * radius / larger
        self._slack, self._excess = np.where(inside > 0, larger, smaller), np.where(inside > 0, smaller, larger)
        self._position = v + self._by_row(self._inward * self._excess)
        self._level = 0
        self._measure()

    def _by_row(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._rows, values, self._middle.slope.size)

    def _measure(self) -> None:
        middle, beyond = self._middle, self._inward * self._excess
        a = middle.at(self._position) - self._by_row(self._outer_run * beyond)
        self.p = (1 - middle.slope) * self._position - middle.intercept - self._by_row(self._outer_rise * beyond)
        self.residuals, self.gap = self._conditions.residuals(self.x, a, self.p), float(self._slack @ self._excess)
        self.objective = self._conditions.objective_size(self.x, a, self.p)

    def _longest(self, move: _Move) -> float:
        """The length of the move at which a slack or an excess would reach zero, or one that is just over 1."""
        return -1 / min((move.slack / self._slack).min(), (move.excess / self._excess).min(), -_SHORT_OF_THE_EDGE)

    def _landing(self, move: _Move) -> KKTPoint:
        """The end of a move that aims at no gap. Of a slack and its excess, the one that fell further vanishes."""
        is_beyond = move.slack / self._slack < move.excess / self._excess
        position, beyond = self._position + move.position, self._inward * is_beyond * (self._excess + move.excess)
        position[self._rows[is_beyond]] = self._corners[is_beyond]
        p = (1 - self._middle.slope) * position - self._middle.intercept - self._by_row(self._outer_rise * beyond)
        return KKTPoint(self.x + move.x, p)

    def advance(self, lands: bool) -> KKTPoint | None:
        """Take a step. If asked, give the solution that the point before it foretells."""
        conditions, residuals, ratios = self._conditions, self.residuals, self._excess / self._slack
        run = self._middle.slope + self._by_row(self._outer_run * ratios)
        rise = 1 - self._middle.slope + self._by_row(self._outer_rise * ratios)
        conditions.factor(run, rise, balance := residuals.balance, self._level)
        conditions.system.label = None  # these lines are not those of any pieces
        speed = balance * run + rise
        mismatch = self._inward * (self._position[self._rows] - self._corners) - self._slack

        def move_for(changes: np.ndarray, share: float, is_rough: bool) -> _Move:
            """The move that changes each slack·excess as given, and removes this share of the residuals."""
            free = changes / self._slack - share * ratios * mismatch
            inward = self._inward * free
            r = share * residuals.dual + conditions.pull(self._by_row(self._outer_rise * inward))
            s = share * residuals.primal - self._by_row(self._outer_run * inward)
            x, p = conditions.regularised_step(r, s) if is_rough else conditions.step(r, s, _ACCURACY * residuals.size)
            position = (balance * (conditions.image(x) - s) + p) / speed
            moved = self._inward * position[self._rows]
            return _Move(x, position, share * mismatch + moved, free - ratios * moved)

        products = self._slack * self._excess
        # Residuals that are down to rounding are left, since removing them may have no solution.
        wanted = float(residuals.error > _ROUNDED)
        guess = move_for(-products, wanted, not lands)
        landing = self._landing(guess) if lands else None
        length = min(1.0, self._longest(guess))
        kept = min(1.0, (self._slack + length * guess.slack) @ (self._excess + length * guess.excess) / self.gap) ** 3
        # A guess that goes only a little way tells little of the curvature.
        curvature = min(1.0, 3 * length) * guess.slack * guess.excess
        # Residuals that fall no faster than the gap keep the point bounded where the constraints leave no interior.
        move = move_for(kept * self.gap / products.size - products - curvature, wanted * (1 - kept), False)
        if conditions.fell_short and self._level < MAX_REGULARISATION_LEVEL:
            self._level += 1
            return landing
        length = _SHORT_OF_THE_EDGE * self._longest(move)
        self.x, self._position = self.x + length * move.x, self._position + length * move.position
        self._slack, self._excess = self._slack + length * move.slack, self._excess + length * move.excess
        self._measure()
        return landing
