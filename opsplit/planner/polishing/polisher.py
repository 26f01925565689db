"""Polishing: answers by Newton's method on the KKT conditions, where every term is separable or quadratic.

Entry by entry, such a problem's optimality conditions are nearly linear, so a few linear solves end what would take
the run thousands of steps. A wide problem is solved on a working set of its columns.
All of it is read from the functions' traits and proxes.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...driver.plan import Proposal
from ...operators.core.memo import lazy
from ...operators.functions.base import Function
from ...operators.functions.own_prox import has_own_prox
from ...operators.linalg.costs import CALL
from ...operators.spaces import arrays
from ..plans.costs import Factoring, factoring, product_cost
from ..plans.direct_or_iterative import Factorable
from ..terms.flat_sum import Term
from ..terms.stored_terms import StoredTerms
from .kkt import Found, KKTConditions, Prox
from .newton import solutions

# An attempt may cost this multiple of the run so far, and some milliseconds more.
_WORK_MULTIPLE, _NEGLIGIBLE_WORK = 20.0, 6e7
# The factorisations that steps on the pieces may take, and those that the central path usually takes.
_MOST_PIECE_STEPS, _PATH_STEPS = 10, 30
# Working sets pay where a factorisation costs more than this many products with the whole matrix.
_PRODUCTS_PER_FACTOR = 4
_LEAST_ENTRANTS, _MOST_ROUNDS = 10, 30
# A wide problem takes in this share of its columns at once, up to so many.
_FIRST_SHARE, _MOST_FIRST_ENTRANTS = 100, 200
# A warm working set has the columns that would enter at this multiple of the slopes, up to so many times its size.
_ANTICIPATION, _SPARE = 1.5, 3
# A slope that the entrywise terms leave unbalanced is rounding up to this share of the largest.
_BALANCED = 1e-10


def can_polish(terms: Sequence[Term]) -> bool:
    rest = [term.function for term in terms if term.hessian is None]
    return bool(rest) and all(
        f is not None and f.separable and has_own_prox(f) and (f.piecewise_quadratic or f.hasgrad) for f in rest
    )


@dataclass(frozen=True)
class WorkDone:
    """What the run has cost: by now, and by its last attempt, if that could follow the central path."""

    now: float
    before: float | None
    is_warm: bool  # the run has only just begun, from the solution of a similar problem

    def piece_steps(self, cost: float) -> int:
        return int(min(_MOST_PIECE_STEPS, (_WORK_MULTIPLE * self.now + _NEGLIGIBLE_WORK) / 4 / cost))

    def allows_path(self, cost: float) -> bool:
        """The path is tried as soon as it can be afforded. After that, failures must cost less than the run."""
        is_first = self.before is None or not _affords(self.before, cost)
        return not self.is_warm and _affords(self.now, cost) and (is_first or 4 * _PATH_STEPS * cost < self.now)


def _affords(work: float, cost: float) -> bool:
    """Whether a run that has cost so much may follow the central path, at this cost for each step."""
    return _PATH_STEPS * cost <= _WORK_MULTIPLE * work + _NEGLIGIBLE_WORK


class _Columns:
    """The terms on some columns, or on all if `kept` is `None`, with the cost of a Newton step."""

    def __init__(self, kept: np.ndarray | None, stored: StoredTerms, how: Factoring) -> None:
        self.kept, self.stored, self._form, self.cost = kept, stored, how.form, _newton_cost(stored, how)
        self._members = frozenset(() if kept is None else kept.tolist())

    def holds(self, columns: np.ndarray) -> bool:
        return self._members.issuperset(columns.tolist())

    @lazy
    def conditions(self) -> KKTConditions:
        return KKTConditions(self.stored, self._form)


class Polisher:
    """One attempt. `offset` is the gradient of the affine terms at zero.

    An attempt from a warm start takes over the conditions and the working set of the last, with their factorisation.
    """

    def __init__(self, estimate: Factorable, offset: np.ndarray, work: WorkDone) -> None:
        self._terms, self._stored, self._how, self._memo = estimate.terms, estimate.stored, estimate.how, estimate.memo
        self._offset, self._work, self._is_damped = offset, work, work.is_warm
        rest = {k: t.function for k, t in enumerate(self._terms) if t.function is not None and t.hessian is None}
        self._proxes = {k: _flat_prox(function, self._terms[k]) for k, function in rest.items()}
        self._is_piecewise = all(function.piecewise_quadratic for function in rest.values())

    def proposals(self, x: np.ndarray, duals: Mapping[int, np.ndarray]) -> Iterator[Proposal | None]:
        stored, how = self._stored, self._how
        products = sum(map(product_cost, (stored.hessian, *stored.row_blocks)))
        is_wide = sum(block.shape[0] for block in stored.row_blocks) < stored.size
        # On too few columns constraints may have no solution, so with them a working set is the last resort.
        is_smooth = all(self._terms[k].is_smooth for k in stored.mixing)
        is_safe = is_smooth or not _affords(_WORK_MULTIPLE * self._work.now, _newton_cost(stored, how))
        if stored.entrywise and is_wide and is_safe and how.factor > _PRODUCTS_PER_FACTOR * products:
            if not (stored.mixing or self._work.is_warm) and not (origin := self._at_zero())[2].any():
                yield self._proposal(*origin[:2])  # a path begins where no column is needed
            for found in self._on_working_sets(self._first_columns(x, duals), x, dict(duals)):
                yield found and self._proposal(*found)
        whole = (self._work.is_warm and self._memo.get("all columns")) or _Columns(None, stored, how)
        self._memo["all columns"] = whole
        for found in self._solved(whole, self._offset, self._proxes, x, duals):
            yield found and self._proposal(*found)

    def _solved(
        self,
        part: _Columns,
        offset: np.ndarray,
        proxes: Mapping[int, Prox],
        x: np.ndarray,
        duals: Mapping[int, np.ndarray],
    ) -> Iterator[Found | None]:
        if (steps := self._work.piece_steps(part.cost)) > 1:
            part.conditions.pose(offset, proxes, x, duals)
            yield from solutions(
                part.conditions, steps, self._is_piecewise and self._work.allows_path(part.cost), self._is_damped
            )

    def _first_columns(self, x: np.ndarray, duals: Mapping[int, np.ndarray]) -> _Columns | None:
        last, support = self._memo.get("working set") if self._work.is_warm else None, x.nonzero()[0]
        if last is not None and last.holds(support) and last.kept.size <= _SPARE * support.size + _LEAST_ENTRANTS:
            return last
        return self._with_spare(self._first_working_set(x, duals), x, duals)

    def _with_spare(self, kept: np.ndarray, x: np.ndarray, duals: Mapping[int, np.ndarray]) -> _Columns | None:
        if self._work.is_warm:  # the next data are likely to want the columns that these nearly do
            wider = np.union1d(kept, self._first_working_set(x, {k: _ANTICIPATION * p for k, p in duals.items()}))
            kept = wider if wider.size <= min(_SPARE * int(np.count_nonzero(x)) + _LEAST_ENTRANTS, x.size / 2) else kept
        if not 0 < kept.size <= x.size / 2:
            return None
        part = self._stored.on_columns(kept)
        found = self._memo["working set"] = _Columns(kept, part, factoring(part))
        return found

    def from_zero(self) -> Iterator[Proposal | None]:
        self._is_damped, (x, duals, excess) = True, self._at_zero()
        found = self._on_working_sets(self._with_entrants(x, duals, excess), x, duals) if excess.any() else [(x, duals)]
        return (each and self._proposal(*each) for each in found)

    def _at_zero(self) -> tuple[np.ndarray, dict[int, np.ndarray], np.ndarray]:
        """`_extended` for no columns, where every term that mixes them is smooth."""
        stored, none, terms = self._stored, np.zeros(0, int), self._terms
        slopes = {k: np.asarray(terms[k].operator.evaluate(np.zeros(terms[k].shape))).ravel() for k in stored.mixing}
        return self._extended(None, none, np.zeros(0), slopes | dict.fromkeys(stored.entrywise, np.zeros(0)))

    def _with_entrants(self, x: np.ndarray, duals: dict[int, np.ndarray], excess: np.ndarray) -> _Columns | None:
        """The support and the columns with the most excess. That joins their duals, to pass their kinks."""
        support, (k, scale) = x.nonzero()[0], next(iter(self._stored.entrywise.items()))
        count = max(_LEAST_ENTRANTS, support.size, min(x.size // _FIRST_SHARE, _MOST_FIRST_ENTRANTS))
        duals[k] = duals[k] + np.where(scale, excess / scale, 0.0)
        return self._with_spare(np.union1d(support, _largest(excess.nonzero()[0], np.abs(excess), count)), x, duals)

    def _on_working_sets(
        self, part: _Columns | None, x: np.ndarray, duals: dict[int, np.ndarray]
    ) -> Iterator[Found | None]:
        """Solve on some columns, and add those that the solution leaves unbalanced."""
        size, own = self._stored.size, self._stored.entrywise
        for _ in range(_MOST_ROUNDS):
            if part is None or (kept := part.kept) is None:
                return
            proxes = {
                k: _on_entries(self._terms[k], kept, size) if k in own else prox for k, prox in self._proxes.items()
            }
            start = {k: p[kept] if k in own else p for k, p in duals.items()}
            for found in self._solved(part, self._offset[kept], proxes, x[kept], start):
                if found is None:
                    yield None
                    continue
                x, duals, excess = self._extended(part.stored, kept, *found)
                if excess.any():
                    part = self._with_entrants(x, duals, excess)
                    break
                yield x, duals
            else:
                return

    def _first_working_set(self, x: np.ndarray, duals: Mapping[int, np.ndarray]) -> np.ndarray:
        stored, moves = self._stored, []
        for k, scale in stored.entrywise.items():
            step = np.full(x.size, (np.abs(scale * x).max() or 1.0) / (np.abs(duals[k]).max() or 1.0))
            moves.append(np.where(scale, np.abs(self._proxes[k](scale * x + step * duals[k], step) / scale), np.inf))
        least = np.minimum.reduce(moves)
        # Constraints need every column that may matter. Without them, a set that is too small only grows.
        rows = sum(block.shape[0] for block in stored.row_blocks)
        most = stored.size // 2 if stored.mixing else max(_LEAST_ENTRANTS, min(rows, stored.size) // 2)
        return np.sort(_largest(np.flatnonzero(least), least, most))

    def _extended(
        self, narrow: StoredTerms | None, kept: np.ndarray, part: np.ndarray, found: dict[int, np.ndarray]
    ) -> tuple[np.ndarray, dict[int, np.ndarray], np.ndarray]:
        """The whole x and duals, and for each other column the slope that the subgradients at zero cannot balance."""
        stored, x, duals = self._stored, np.zeros(self._stored.size), dict(found)
        x[kept] = part
        curved = 0.0 if narrow is None else stored.curved(x, [squares.matrix @ part for squares in narrow.squares])
        left = -curved - self._offset - sum(found[k] @ matrix for k, matrix in stored.mixing.items())
        largest = np.abs(left).max() or 1.0
        for k, scale in stored.entrywise.items():
            # As its step shrinks, the prox at step·slope shows the nearest subgradient at zero.
            step = np.full(x.size, 1e-9 * (np.abs(scale * x).max() or 1.0) / largest)
            slope = np.where(scale, left / scale, 0.0)
            duals[k] = slope - self._proxes[k](step * slope, step) / step
            duals[k][kept] = found[k]
            left = left - scale * duals[k]
        left[kept] = 0.0
        return x, duals, np.where(np.abs(left) > _BALANCED * largest, left, 0.0)

    def _proposal(self, x: np.ndarray, duals: Mapping[int, np.ndarray]) -> Proposal:
        for k, scale in self._stored.entrywise.items():
            if self._terms[k].is_constraint:
                inside = self._proxes[k](scale * x, np.ones(x.size))
                x = np.where((inside != scale * x) & (scale != 0), inside / scale, x)
        x = x.reshape(self._terms[0].map.ishape or ())
        slopes = (duals[k] if k in duals else t.operator.evaluate(t.map.apply(x)) for k, t in enumerate(self._terms))
        return x, [arrays.reshape(p, term.map.oshape) for p, term in zip(slopes, self._terms, strict=True)]


def _newton_cost(stored: StoredTerms, how: Factoring) -> float:
    return how.once / _MOST_PIECE_STEPS + how.factor + 4 * how.solve + 30 * CALL + 200 * stored.size


def _flat_prox(function: Function, term: Term) -> Prox:
    shape = term.map.oshape or ()
    return lambda v, step: np.asarray(function.proximal(v.reshape(shape), step.reshape(shape))).ravel()


def _on_entries(term: Term, kept: np.ndarray, size: int) -> Prox:
    """The prox of a separable term on some entries. If it holds arrays, it is called on all."""
    function = term.function
    assert function is not None
    if function.shape is None:
        return lambda v, step: np.asarray(function.proximal(v, step))
    prox, point, steps = _flat_prox(function, term), np.zeros(size), np.ones(size)

    def restricted(v: np.ndarray, step: np.ndarray) -> np.ndarray:
        point[kept], steps[kept] = v, step
        return prox(point, steps)[kept]

    return restricted


def _largest(entries: np.ndarray, sizes: np.ndarray, count: int) -> np.ndarray:
    return entries if entries.size <= count else entries[np.argpartition(-sizes[entries], count)[:count]]
