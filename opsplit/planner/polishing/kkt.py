"""The optimality conditions of a separable problem, in units in which every row and column is of size one.

    Hx + q + Aᵀp = 0,    a = Ax,    (aᵢ, pᵢ) on the graph of ∂gᵢ for each row i.

With a line in place of each graph they are one linear system.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from ...operators.linalg.quasi_definite import refined
from ..plans.costs import Form
from ..plans.equilibration import equilibrated
from ..plans.weighted_system import WeightedSystem
from ..terms.stored_terms import StoredTerms

# prox(v, step) of one term, on flat arrays.
Prox = Callable[[np.ndarray, np.ndarray], np.ndarray]
# x, and the dual of each term that is not affine.
Found = tuple[np.ndarray, dict[int, np.ndarray]]

# The factored system is regularised, so that it is never singular. An LDLᵀ without pivoting is stable while the shifts
# on x and on the mixing rows multiply to about the precision. The other rows only join the diagonal.
_REGULARISATION, _ENTRYWISE_REGULARISATION, _FLAT_REGULARISATION = 1e-8, 1e-12, 1e-16
_LEAST_REGULARISATION = 1e-15
# By level. It first grows, which steadies the factors. At the last level they pivot, and need hardly any.
_REGULARISATIONS = (_REGULARISATION, 30 * _REGULARISATION, _ENTRYWISE_REGULARISATION)
MAX_REGULARISATION_LEVEL = len(_REGULARISATIONS) - 1
_EPSILON = float(np.finfo(float).eps)
_MOST_CORRECTIONS, _FAR_SHORT = 10, 30
# Terms that cancel are measured against this share of their sizes, in case what is left of them tends to zero.
_CANCELLING = 1e-3
# A refinement that would move the point by more than this share of its size is no refinement.
_REFINEMENT = 1e-6
_WIDEST_BALANCE, _KEPT_BALANCE = 1e12, 100.0


class KKTPoint(NamedTuple):
    """x, and p for all the rows: first those of the entrywise terms, then those of the mixing ones."""

    x: np.ndarray
    p: np.ndarray


class Residuals(NamedTuple):
    dual: np.ndarray  # −(Hx + q + Aᵀp)
    primal: np.ndarray  # a − Ax
    error: float  # the larger of their relative sizes
    balance: float  # the size of p over that of x
    length: float  # that of both together

    @property
    def size(self) -> float:
        return math.hypot(_norm(self.dual), self.balance * _norm(self.primal))


class KKTConditions:
    """The conditions of `terms`. What depends on their matrices alone is found once, for any data that they are given.

    Attributes:
        start: The given x and duals, in units that give the two sides one size.
        size: That size.
        fell_short: Whether the last step was far from its goal, and a higher level of regularisation might help.
    """

    def __init__(self, terms: StoredTerms, form: Form) -> None:
        self.system = WeightedSystem(terms, form)
        self._terms, self._split = self.system.terms, terms.size * len(terms.entrywise)
        self._scales = np.array(list(terms.entrywise.values())).reshape(-1, terms.size)
        self._padding = np.zeros(sum(part.weights.size for part in self._terms.squares))
        weights, metrics = equilibrated(self._terms)
        order = [*terms.entrywise, *terms.mixing]
        ends = pairwise(accumulate((metrics[k].size for k in order), initial=0))
        self._parts = {k: slice(*part) for k, part in zip(order, ends, strict=True)}
        self._user_offset = np.zeros(terms.size)
        self._set_units(weights, 1 / np.concatenate([metrics[k] for k in order]))

    def pose(
        self, offset: np.ndarray, proxes: Mapping[int, Prox], x: np.ndarray, duals: Mapping[int, np.ndarray]
    ) -> None:
        """Take `offset` for q, a prox for each term that is not affine, and a start."""
        self._proxes, self._user_offset, self._offset = proxes, offset, offset / self._column_roots
        p = np.concatenate([duals[k] for k in self._parts])
        point = KKTPoint(self._column_roots * x, p / self._roots)
        primal, dual = map(_norm, point)
        # Other units would cost the factorisation that the last data left.
        if self._line is not None and primal / _KEPT_BALANCE < dual < primal * _KEPT_BALANCE:
            self.start, self.size = point, math.sqrt(primal * dual)
        else:
            self._start_from(point)

    def about(self, point: KKTPoint) -> KKTConditions:
        """The same conditions and the same system, with this point as their start."""
        twin = copy.copy(self)
        twin._start_from(point)
        return twin

    def _start_from(self, point: KKTPoint) -> None:
        primal = math.hypot(_norm(point.x), _norm(self.graph(self.image(point.x))[0]))
        dual = math.hypot(_norm(point.p), _norm(self.gradient(point.x)))
        balance = dual / primal if 0 < primal < math.inf and 0 < dual < math.inf else 1.0
        self._set_units(balance * self._weights, balance * self._steps)
        self.start = KKTPoint(math.sqrt(balance) * point.x, point.p / math.sqrt(balance))
        self.size = math.sqrt(primal * dual) or primal or dual or 1.0

    def _set_units(self, weights: np.ndarray, steps: np.ndarray) -> None:
        self._weights, self._steps, self._prox_steps = weights, steps, 1 / steps
        self._column_roots, self._roots = np.sqrt(weights), np.sqrt(steps)
        self._offset = self._user_offset / self._column_roots
        self._line: np.ndarray | None = None

    def on_graphs(self, point: KKTPoint, error: float = math.inf) -> Found:
        """x and the duals in the user's units, on the graphs. Entries at a kink or a bound are exactly there."""
        x, v = point.x / self._column_roots, (self.image(point.x) + point.p) / self._roots
        a, is_free = np.empty(v.size), np.ones(x.size, bool)
        for k, part in self._parts.items():
            a[part] = own = self._proxes[k](v[part], self._prox_steps[part])
            if (scale := self._terms.entrywise.get(k)) is not None:
                is_held = (own == self._proxes[k](v[part] * (1 + _REGULARISATION), self._prox_steps[part])) & (
                    scale != 0
                )
                x, is_free = np.where(is_held, own / scale, x), is_free & ~is_held
        p = self._steps * (v - a)
        if self._line is not None and self.system.label is self._line and (self.system.rows or error > 16 * _EPSILON):
            # A last refinement in the user's units leaves each row and each column its own rounding and no more.
            r = -self._terms.curved(x) - self._user_offset - self._user_pull(p)
            change = self.regularised_step(r / self._column_roots, (a - self._user_image(x)) * self._roots)
            if _norm(change.x) + _norm(change.p) <= _REFINEMENT * self.size:
                x, p = x + is_free * change.x / self._column_roots, p + (self._line < 1) * change.p * self._roots
        if not self.system.rows:  # an entry that is only just free is left as rounding, and stands for zero
            x = np.where(np.abs(x) * self._column_roots < _EPSILON**2 * self.size, 0.0, x)
        return x, {k: p[part] for k, part in self._parts.items()}

    def graph(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points (a, p) of the graphs with a + p = v."""
        v, a = v / self._roots, np.empty(v.size)
        for k, part in self._parts.items():
            a[part] = self._proxes[k](v[part], self._prox_steps[part])
        return a * self._roots, (v - a) * self._roots

    def image(self, x: np.ndarray) -> np.ndarray:
        """Ax"""
        return self._roots * self._user_image(x / self._column_roots)

    def _user_image(self, x: np.ndarray) -> np.ndarray:
        own, rows = (self._scales * x).ravel(), self.system.rows
        return np.concatenate([own, self.system.image(x)[:rows]]) if rows else own

    def pull(self, p: np.ndarray) -> np.ndarray:
        """Aᵀp"""
        return self._user_pull(self._roots * p) / self._column_roots

    def _user_pull(self, p: np.ndarray) -> np.ndarray:
        split = self._split
        total = np.add.reduce(self._scales * p[:split].reshape(self._scales.shape))
        if self.system.rows:
            total += self.system.pull(np.concatenate([p[split:], self._padding]) if self._padding.size else p[split:])
        return total

    def _curved(self, x: np.ndarray) -> np.ndarray:
        return self._terms.curved(x / self._column_roots) / self._column_roots

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """Hx + q"""
        return self._curved(x) + self._offset

    def residuals(self, x: np.ndarray, a: np.ndarray, p: np.ndarray, image: np.ndarray | None = None) -> Residuals:
        gradient = self.gradient(x)
        r, s = -gradient - self.pull(p), a - (self.image(x) if image is None else image)
        primal, own = math.sqrt(x.dot(x) + a.dot(a)), gradient.dot(gradient)
        slopes, dual = math.sqrt(own + self._offset.dot(self._offset)), math.sqrt(own + p.dot(p))
        floor, sizes = _CANCELLING**2 * self.size, (_norm(s), _norm(r))
        error = max(sizes[0] / (primal + floor), sizes[1] / (slopes + _CANCELLING * dual + floor))
        balance = min(max(dual / primal, 1 / _WIDEST_BALANCE), _WIDEST_BALANCE) if primal and dual else 1.0
        return Residuals(r, s, error, balance, math.hypot(*sizes))

    def objective_size(self, x: np.ndarray, a: np.ndarray, p: np.ndarray) -> float:
        """The size of the objective's terms."""
        cancelling = _CANCELLING * float(np.abs(x) @ np.abs(self._offset))
        return abs(x @ self.gradient(x)) + abs(a @ p) + cancelling + (_CANCELLING**2 * self.size) ** 2

    def is_factored_for(self, run: np.ndarray, within: float) -> bool:
        """Whether the system holds the factors for lines with this run, and a rise that makes up the rest of one."""
        is_ours = self._line is not None and self.system.label is self._line
        return is_ours and bool(np.abs(run - self._line).max() <= within)

    def factor(self, run: np.ndarray, rise: np.ndarray, balance: float, level: int = 0) -> None:
        """Prepare to solve with the line of each row along (run, rise). A higher `level` is slower and more stable."""
        self._line, self.system.pivots = None, level == MAX_REGULARISATION_LEVEL
        line, run, split = run, balance * run, self._split
        run, rise = run / (run + rise), rise / (run + rise)
        self._run, self._rise, self._regularised_rise = (
            run,
            balance * rise,
            balance * (rise + _FLAT_REGULARISATION * run),
        )
        # Cholesky's method on the columns alone raises its own diagonal, if it must.
        is_plain = self.system.form == "columns" and not self.system.rows and not level
        shifts = np.full(run.size, shift := _LEAST_REGULARISATION if is_plain else _REGULARISATIONS[level])
        shifts[:split] = _ENTRYWISE_REGULARISATION
        self._slopes = self._steps * self._regularised_rise / (run + shifts * rise)
        self._own = self._slopes[:split].reshape(self._scales.shape) * self._scales
        diagonal = shift * balance * self._weights + np.add.reduce(self._own * self._scales)
        self.system.factor(diagonal, self._slopes[split:])
        self._line = self.system.label = None if level else line

    def regularised_step(self, r: np.ndarray, s: np.ndarray) -> KKTPoint:
        """The changes of x and p along the regularised lines that remove the residuals r and s."""
        s, split = s / self._roots, self._split
        own = s[:split].reshape(self._scales.shape)
        x, y = self.system.solve(self._column_roots * r + np.add.reduce(self._own * own), s[split:])
        p = np.concatenate([self._slopes[:split] * (self._scales * x - own).ravel(), y])
        return KKTPoint(self._column_roots * x, p / self._roots)

    def step(self, r: np.ndarray, s: np.ndarray, goal: float) -> KKTPoint:
        """The same along the lines themselves, until what is left is of size `goal`, by conjugate residuals."""
        size, right = r.size, np.concatenate([r, self._rise * s])
        goal = max(goal, 4 * _EPSILON * _norm(right))

        def inverse(left: np.ndarray) -> np.ndarray:
            return np.concatenate(self.regularised_step(left[:size], left[size:] / self._regularised_rise))

        def times(change: np.ndarray) -> np.ndarray:
            x, p = change[:size], change[size:]
            return np.concatenate([self._curved(x) + self.pull(p), self._rise * self.image(x) - self._run * p])

        total, left = refined(inverse, times, right, min(goal, _norm(right) / 2), _MOST_CORRECTIONS + 1)
        self.fell_short = self.system.form == "sparse" and not left <= _FAR_SHORT * goal
        return KKTPoint(total[:size], total[size:])


def _norm(x: np.ndarray) -> float:
    return math.sqrt(x.dot(x))
