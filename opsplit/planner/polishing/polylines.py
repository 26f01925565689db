"""The graph of the subdifferential of a separable, piecewise quadratic function, read from its prox.

Entry by entry the graph is a rising polyline of points (a, p). In units in which the prox has the step one, each piece
is a line a = slope·v + intercept in v = a + p, with a slope from 0 (a kink or a bound) to 1 (no curvature).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# From v to the point (a, p) of the graph with a + p = v.
Graph = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

# Corners are sought within this multiple of a typical v. Reading from afar costs digits, which nearer points restore.
_FAR, _NEARER = 1e8, 5e-4
_ROUNDING = 8 * np.finfo(float).eps
# A slope this near to 0 or 1 is that, but for rounding.
_FLAT = 1e-9
# A corner that is this near to the graph confirms the pieces.
_LOOSELY = 1e-6
_MOST_BISECTIONS, _WELL_AWAY = 60, 0.01


def typical_size(v: np.ndarray) -> float:
    return math.sqrt(v @ v / v.size) or 1.0


class Line(NamedTuple):
    slope: np.ndarray
    intercept: np.ndarray

    def at(self, v: np.ndarray) -> np.ndarray:
        return self.slope * v + self.intercept

    def crossing(self, other: Line) -> np.ndarray:
        """The v at which two lines meet; NaN where they are parallel."""
        gap = self.slope - other.slope
        return (other.intercept - self.intercept) / np.where(np.abs(gap) > _FLAT, gap, np.nan)


def slopes_at(graph: Graph, v: np.ndarray, a: np.ndarray, change: np.ndarray | float) -> np.ndarray:
    """Those of the graph between v, where it has the point a, and v + change."""
    slopes = (graph(v + change)[0] - a) / change
    slopes[slopes < _FLAT], slopes[slopes > 1 - _FLAT] = 0.0, 1.0
    return slopes


def line_at(graph: Graph, v: np.ndarray, change: np.ndarray | float) -> tuple[Line, np.ndarray, np.ndarray]:
    """The line through the graph at v and at v + change, and the point (a, p) at v."""
    a, p = graph(v)
    slope = slopes_at(graph, v, a, change)
    return Line(slope, (1 - slope) * a - slope * p), a, p


def _outer_line(graph: Graph, far: np.ndarray) -> tuple[Line, np.ndarray]:
    """The line of the last piece, and its error. Where that piece comes nearer, it is read again there."""
    line, noise = line_at(graph, far, far)[0], _ROUNDING * np.abs(far)
    for v in (far * _NEARER, far * _NEARER**2):
        a, p = graph(v)
        is_same = np.abs(a - line.at(v)) <= noise
        line = Line(line.slope, np.where(is_same, (1 - line.slope) * a - line.slope * p, line.intercept))
        noise = np.where(is_same, _ROUNDING * np.abs(v), noise)
    return line, noise


@dataclass(frozen=True)
class Polylines:
    """Up to three pieces for each entry: `below` the corner `first`, the `middle` one, and `above` the corner `last`.

    A corner that is absent is infinite.
    """

    below: Line
    middle: Line
    above: Line
    first: np.ndarray
    last: np.ndarray

    @property
    def has_corners(self) -> bool:
        return bool(np.isfinite(self.first).any() or np.isfinite(self.last).any())


def polylines(graph: Graph, count: int, size: float) -> Polylines | None:
    """The graph of `count` entries, whose points are typically of this size. `None` if it has more pieces."""
    far = np.full(count, _FAR * size)
    (below, noise_below), (above, noise_above) = _outer_line(graph, -far), _outer_line(graph, far)
    noise = np.maximum(noise_below, noise_above)
    crossing = below.crossing(above)
    v = np.clip(np.nan_to_num(crossing), -far, far)
    # Where the outer lines do not meet on the graph, bisect for a point that is well away from both.
    low, high = np.full(count, -np.arcsinh(_FAR)), np.full(count, np.arcsinh(_FAR))
    for _ in range(_MOST_BISECTIONS):
        a = graph(v)[0]
        off_below, off_above = np.abs(a - below.at(v)), np.abs(a - above.at(v))
        nearer, further = np.minimum(off_below, off_above), np.maximum(off_below, off_above)
        if not (is_open := (further > noise) & (nearer < _WELL_AWAY * np.minimum(further, size))).any():
            break
        here, is_low = np.arcsinh(v / size), off_below < off_above
        low, high = np.where(is_low, here, low), np.where(is_low, high, here)
        v = np.where(is_open, size * np.sinh((low + high) / 2), v)
    # A point is no nearer to a corner than to the lines that end there.
    has_middle = (nearer > noise) & ~is_open
    inner = line_at(graph, v, np.where(has_middle, nearer / 2, size))[0]
    # Of two pieces, the one through the origin counts as the middle. A position on the other would lose digits.
    choices = [has_middle, crossing > 0]
    middle = Line(*(np.select(choices, pair, last) for *pair, last in zip(inner, below, above, strict=True)))
    first, last = below.crossing(middle), middle.crossing(above)
    if np.isnan(first + last)[has_middle].any():
        return None
    for corner in (first, last):
        at = np.where(np.isnan(corner), v, corner)
        if np.any(np.abs(graph(at)[0] - middle.at(at)) > 100 * noise + _LOOSELY * (np.abs(at) + size)):
            return None
    return Polylines(below, middle, above, np.nan_to_num(first, nan=-np.inf), np.nan_to_num(last, nan=np.inf))
