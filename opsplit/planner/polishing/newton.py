"""Newton's method on the optimality conditions. It yields `None` after each factorisation, so the clock can be read."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from .central_path import PROMISING, along_path
from .kkt import Found, KKTConditions, KKTPoint, Residuals
from .polylines import slopes_at, typical_size

# Slopes are read over this share of a point's size.
_NEARBY = 1e-6
# A change of pieces may raise the residual. The steps end after more than this many in a row that did not halve it.
_PATIENCE = 2
# The lengths that a damped step tries. There may be this many times as many of those.
_LENGTHS, _DAMPED = [0.4**k for k in range(6)], 3
_ACCURACY, _SOLVED, _REFINED = 1e-5, 2e-12, 1e-16
# Pieces that leave no solution send the point this much further out, where any residual looks small.
_DIVERGED = 1e5
# Near the end of the path, a larger error is worth judging too, since the run may get no nearer.
_STEPS_AFTER_PATH, _FAIR = 2, 1e-5


def solutions(conditions: KKTConditions, steps: int, may_follow_path: bool, is_damped: bool) -> Iterator[Found | None]:
    """Answers that are worth judging: from at most so many steps on the pieces, and then from the central path."""
    try:
        best, error = yield from _on_pieces(conditions, steps * (_DAMPED if is_damped else 1), is_damped)
        if error <= PROMISING:
            yield conditions.on_graphs(best, error)
        for near in along_path(conditions) if may_follow_path else ():
            if near is None:
                yield None
                continue
            best, error = yield from _on_pieces(near, _STEPS_AFTER_PATH)
            if error <= _FAIR:
                yield near.on_graphs(best)
    except np.linalg.LinAlgError:
        return  # the run goes on without a proposal


class _Trial(NamedTuple):
    """A point, the points (a, p) of the graphs with a + p = v that it stands for, and what those leave."""

    point: KKTPoint
    v: np.ndarray
    a: np.ndarray
    p: np.ndarray
    residuals: Residuals

    @staticmethod
    def at(conditions: KKTConditions, x: np.ndarray, p: np.ndarray) -> _Trial:
        v = (image := conditions.image(x)) + p
        a, on_graph = conditions.graph(v)
        return _Trial(KKTPoint(x, p), v, a, on_graph, conditions.residuals(x, a, on_graph, image))


def _on_pieces(
    conditions: KKTConditions, steps: int, is_damped: bool = False
) -> Generator[None, None, tuple[KKTPoint, float]]:
    """The best point of at most so many steps, and its error.

    Each step reads from the proxes which piece every row is on, and solves the system that those pieces leave. Once
    they are the pieces of the solution, that is the solution (Hintermüller, Ito and Kunisch, 2002). Whole steps may
    cycle, so one that `is_damped` is shortened until it lowers the residual.
    """
    now, best, least, misses = _Trial.at(conditions, *conditions.start), conditions.start, math.inf, 0
    for count in range(steps + 1):
        (x, p), v, residuals = now.point, now.v, now.residuals
        misses, before = 0 if residuals.error < least / 2 or (is_damped and least > PROMISING) else misses + 1, least
        if residuals.error < least:
            best, least = now.point, residuals.error
        if not residuals.error > _SOLVED or misses > _PATIENCE * (least > PROMISING) or count == steps:
            break
        slopes = slopes_at(conditions.graph, v, now.a, _NEARBY * (np.abs(v) + _NEARBY * typical_size(v)))
        if has_changed := not conditions.is_factored_for(slopes, _NEARBY):
            conditions.factor(slopes, 1 - slopes, residuals.balance)
            yield
        elif residuals.error**2 <= _REFINED * before < math.inf:
            break  # at this rate, the refinement that every answer gets will end it
        if is_damped and (has_changed or not count):
            change = conditions.regularised_step(residuals.dual, residuals.primal)  # enough to tell the next pieces
        else:
            change = conditions.step(residuals.dual, residuals.primal, _ACCURACY * residuals.size)
        moves = change.x, now.p + change.p - p
        for length in _LENGTHS if is_damped else _LENGTHS[:1]:
            now = _Trial.at(conditions, x + length * moves[0], p + length * moves[1])
            if not is_damped or now.residuals.length < residuals.length:
                break
        else:  # the point lies on a corner, and only the whole step shows what is beyond it
            now = _Trial.at(conditions, x + moves[0], p + moves[1])
        if not max(side @ side for side in now.point) <= (_DIVERGED * conditions.size) ** 2:
            break
    return best, least
