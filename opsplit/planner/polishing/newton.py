"""Newton's method on the optimality conditions. It yields `None` after each factorisation, so the clock can be read."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator

import numpy as np

from .central_path import PROMISING, SOLVED, along_path
from .kkt import Found, KKTConditions, KKTPoint
from .polylines import line_at, typical_size

# Slopes are read over this share of a point's size.
_NEARBY = 1e-6
# A change of pieces may raise the residual. The steps end after more than this many in a row that did not halve it.
_PATIENCE = 2
_ACCURACY = 1e-5
# Pieces that leave no solution send the point this much further out, where any residual looks small.
_ASTRAY = 1e5
# Near the end of the path, a larger error is worth judging too, since the run may get no nearer.
_STEPS_AFTER_PATH, _FAIR = 2, 1e-5


def solutions(conditions: KKTConditions, steps: int, may_follow_path: bool) -> Iterator[Found | None]:
    """Answers that are worth judging: from at most so many steps on the pieces, and then from the central path."""
    try:
        best, error = yield from _on_pieces(conditions, steps)
        if error <= PROMISING:
            yield conditions.on_graphs(best)
        for near in along_path(conditions) if may_follow_path else ():
            if near is None:
                yield None
                continue
            best, error = yield from _on_pieces(near, _STEPS_AFTER_PATH)
            if error <= _FAIR:
                yield near.on_graphs(best)
    except np.linalg.LinAlgError:
        return  # the run goes on without a proposal


def _on_pieces(conditions: KKTConditions, steps: int) -> Generator[None, None, tuple[KKTPoint, float]]:
    """The best point of at most so many steps, and its error.

    Each step reads from the proxes which piece every row is on, and solves the system that those pieces leave. Once
    they are the pieces of the solution, that is the solution (Hintermüller, Ito and Kunisch, 2002).
    """
    (x, p), best, least, misses = conditions.start, conditions.start, math.inf, 0
    for count in range(steps + 1):
        v = conditions.image(x) + p
        line, a, on_graph = line_at(conditions.graph, v, _NEARBY * (np.abs(v) + _NEARBY * typical_size(v)))
        residuals = conditions.residuals(x, a, on_graph)
        misses = 0 if residuals.error < least / 2 else misses + 1
        if residuals.error < least:
            best, least = KKTPoint(x, p), residuals.error
        if not residuals.error > SOLVED or misses > _PATIENCE * (least > PROMISING) or count == steps:
            break
        if not conditions.is_factored_for(line.slope, _NEARBY):
            conditions.factor(line.slope, 1 - line.slope, residuals.balance)
            yield
        change = conditions.step(residuals.dual, residuals.primal, _ACCURACY * residuals.size)
        x, p = x + change.x, on_graph + change.p
        if not max(np.linalg.norm(x), np.linalg.norm(p)) <= _ASTRAY * conditions.size:
            break
    return best, least
