"""Semismooth Newton steps from a candidate, which meet the constraints and balance the duals to rounding.

They work on real NumPy data whose maps can be read as matrices, and know each function by its prox or its gradient.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..judge.inclusion import Candidate, Inclusion
from ..operators.core.errors import InputError
from ..operators.linalg.costs import BLOCKED, CALL, crowded_work, sparse_work
from ..operators.linalg.interrupts import must_stop
from ..scaling.coupling import Matrix, as_dense
from ..scaling.stacked import flat, pieces, raveled
from .kkt import STEEP, Solve, factored, scaled
from .linearisation import Derivative, ScaledGraph, jacobian, widest_group
from .sizes import CandidateUnits

_EPSILON = float(np.finfo(float).eps)
_MOST_STEPS, _PATIENCE, _MOST_OFFERS = 20, 3, 5
# A step from an error this small may land on the solution.
_PROMISING = 1e-7
_FIRST_REGULARISATION, _LEAST_REGULARISATION = 1e-9, 1e-27
# Sparse arrays cost more than they save on fewer entries than this.
_DENSE_ENTRIES = 10_000


def is_dense(matrices: Sequence[Matrix]) -> bool:
    entries = sum(math.prod(matrix.shape) for matrix in matrices)
    return entries <= _DENSE_ENTRIES or 5 * sum(matrix.size for matrix in matrices) > entries


def step_cost(inclusion: Inclusion, matrices: Sequence[Matrix], has_factored: bool) -> float:
    """That of one step. If the run `has_factored` these matrices, their fill is no obstacle."""
    summands, size = inclusion.summands, matrices[0].shape[1]
    if any(summand.function is None and not summand.is_smooth for summand in summands):
        return math.inf
    rows = [math.prod(summand.shape) for summand in summands]
    groups = map(widest_group, summands)
    calls = sum(width * (10 * CALL + 100 * count) + count * width**2 for width, count in zip(groups, rows, strict=True))
    if is_dense(matrices):
        return calls + (2 * sum(rows) * size**2 + 5 * size**3) / BLOCKED
    entries = sum(matrix.size for matrix in matrices)
    if has_factored:
        return calls + 100 * entries
    if (work := crowded_work(matrices)) is None:
        below = sp.vstack([sp.csr_array(matrix, dtype=bool) for matrix in matrices])
        work = sparse_work(sp.block_array([[None, below.T], [below, None]], format="csr"))
    return calls + 100 * entries + work


class _Iterate(NamedTuple):
    y: np.ndarray
    v: np.ndarray
    a: np.ndarray
    q: np.ndarray
    slopes: dict[int, np.ndarray]  # of the smooth summands
    r: np.ndarray  # Σ Aᴴp
    s: np.ndarray  # Ax − a
    error: float


class Newton:
    """Its unknowns are y, the move from the candidate's x, and the duals q of the summands with a resolvent."""

    def __init__(
        self, inclusion: Inclusion, matrices: Sequence[Matrix], units: CandidateUnits, start: Candidate
    ) -> None:
        self._inclusion, self._units, summands = inclusion, units, inclusion.summands
        self._is_dense, self._x = is_dense(matrices), flat(start.x, inclusion.shapes)
        self._matrices = [as_dense(matrix) if self._is_dense else sp.csr_array(matrix) for matrix in matrices]
        self._primal, self._dual = (flat(side, inclusion.shapes) for side in zip(*units.columns, strict=True))
        self._images = [raveled(summand.image(start.x)) for summand in summands]
        self._graphs = {
            k: ScaledGraph(summand, self._images[k].reshape(summand.shape), units.rows[k])
            for k, summand in enumerate(summands)
            if not summand.is_flat and (summand.has_prox or not summand.is_smooth)
        }
        ends = np.cumsum([0, *(graph.primal.size for graph in self._graphs.values())])
        self._spans = {k: slice(*ends[i : i + 2]) for i, k in enumerate(self._graphs)}
        blocks = [scaled(1 / graph.primal, self._matrices[k], self._primal) for k, graph in self._graphs.items()]
        self._matrix = self._stacked(blocks)
        self._moduli = abs(self._matrix)
        # What the rounding of x leaves of Ax − a, which constraints that are dependent cannot all undo.
        self._rounding = 2 * _EPSILON * (self._moduli @ np.abs(self._x / self._primal))
        self._start = self._joined([raveled(start.duals[k]) / graph.dual for k, graph in self._graphs.items()])

    def _stacked(self, blocks: Sequence[Matrix]) -> Matrix:
        if self._is_dense or not blocks:
            return np.vstack([np.zeros((0, self._x.size)), *blocks])
        return sp.vstack(blocks, format="csr")

    @staticmethod
    def _joined(parts: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate([np.zeros(0), *parts])

    def _argument(self, k: int, y: np.ndarray) -> np.ndarray:
        return self._images[k] + self._matrices[k] @ (self._primal * y)

    def _outlet(self, k: int) -> Matrix:
        """The matrix whose transpose takes a summand's slope to the unknowns."""
        if (row := self._inclusion.summands[k].row) is None:
            return self._matrices[k]
        start = sum(map(math.prod, self._inclusion.shapes[:row]))
        return sp.eye_array(self._images[k].size, self._x.size, k=start, format="csr")

    def _slopes(self, y: np.ndarray) -> dict[int, np.ndarray]:
        smooth = {k: s for k, s in enumerate(self._inclusion.summands) if k not in self._graphs}
        return {k: raveled(s.operator.evaluate(self._argument(k, y).reshape(s.shape))) for k, s in smooth.items()}

    def _point(self, y: np.ndarray, q: np.ndarray) -> _Iterate:
        image = self._matrix @ y
        v = image + q
        pairs = [graph.at(v[self._spans[k]]) for k, graph in self._graphs.items()]
        a, q = (self._joined([pair[side] for pair in pairs]) for side in (0, 1))
        slopes = self._slopes(y)
        pulls = [p @ self._outlet(k) / self._dual for k, p in slopes.items()]
        r, s = sum(pulls, q @ self._matrix), image - a
        sizes = sum(map(np.abs, pulls), np.abs(q) @ self._moduli)
        misses = np.maximum(np.abs(s) - self._rounding, 0.0)
        error = math.hypot(np.linalg.norm(r / np.maximum(sizes, 1.0)), np.linalg.norm(misses))
        return _Iterate(y, v, a, q, slopes, r, s, error if math.isfinite(error) else math.inf)

    def _hessian(self, y: np.ndarray) -> Matrix | None:
        total = None
        for k, summand in enumerate(self._inclusion.summands):
            if k not in self._graphs and not summand.is_flat:
                point = self._argument(k, y)
                sizes = np.maximum(np.abs(point), flat([self._units.rows[k].primal], [summand.shape]))
                part = self._outlet(k).T @ (jacobian(summand, point, sizes) @ self._matrices[k])
                total = part if total is None else total + part
        return None if total is None else scaled(1 / self._dual, total, self._primal)

    def _derivative(self, point: _Iterate) -> Derivative:
        found = [
            graph.derivative(*(x[self._spans[k]] for x in (point.v, point.a, point.q)))
            for k, graph in self._graphs.items()
        ]
        run, rise = (self._joined([part[side] for part in found]) for side in (0, 1))  # type: ignore[misc]
        if all(part.rotation is None for part in found):
            return Derivative(run, rise)
        blocks = [sp.eye_array(part.run.size) if part.rotation is None else part.rotation for part in found]
        return Derivative(run, rise, sp.block_diag(blocks, format="csr"))

    def _solver(self, point: _Iterate, derivative: Derivative, regularisation: float) -> Solve:
        run, rise, rotation = derivative
        matrix = self._matrix if rotation is None else rotation @ self._matrix
        inner, steep = factored(self._hessian(point.y), matrix, run, rise, regularisation), run * STEEP < rise
        rounding = (self._rounding if rotation is None else abs(rotation) @ self._rounding)[steep] + _EPSILON

        def solve(r: np.ndarray, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            s = s.copy() if rotation is None else rotation @ s
            if self._is_dense and rounding.max(initial=0) > 1e3 * _EPSILON:
                # A conflict that is only rounding would send the multipliers far out.
                rows = matrix[steep] / rounding[:, None]
                conflict = s[steep] / rounding - rows @ np.linalg.lstsq(rows, s[steep] / rounding)[0]
                s[steep] -= rounding * conflict * (np.abs(conflict).max() <= 4)
            y, q = inner(r, s)
            return y, q if rotation is None else q @ rotation

        return solve

    def candidates(self) -> Iterator[Candidate]:
        """Those that are worth judging, each nearer to a solution than the last as a rule."""
        try:
            yield from self._steps()
        except (np.linalg.LinAlgError, InputError):
            return  # a singular system, or a step out of the domain of a gradient

    def _steps(self) -> Iterator[Candidate]:
        point, regularisation = self._point(np.zeros(self._x.size), self._start), _FIRST_REGULARISATION
        least, misses, offers, solve, pieces_before = point.error, 0, 0, None, None
        for _ in range(_MOST_STEPS):
            if not point.error < math.inf or must_stop():
                return
            derivative = self._derivative(point)
            is_same = pieces_before is not None and np.abs(derivative.run - pieces_before).max(initial=0) < 1e-6
            if solve is None or not is_same or point.error > _PROMISING:
                solve, pieces_before = self._solver(point, derivative, regularisation), derivative.run
            y, q = solve(point.r, point.s)
            following = self._point(point.y + y, point.q + q)
            if min(point.error, 1e5 * following.error) <= _PROMISING:
                yield self._candidate(following, point.q + q)
                if (offers := offers + 1) == _MOST_OFFERS:
                    return
            for share in (1e-2, 1e-4, 1e-7) if following.error > max(10 * point.error, _PROMISING) else ():
                if (following := self._point(point.y + share * y, point.q + share * q)).error <= 10 * point.error:
                    break
            if self._is_dense and following.error > point.error / 10 and (is_same or point.error <= _PROMISING):
                # The regularisation hides a direction that is weaker than it is.
                regularisation, solve = max(1e-6 * regularisation, _LEAST_REGULARISATION), None
            misses = 0 if following.error < least / 2 else misses + 1
            point, least = following, min(least, following.error)
            if misses > _PATIENCE:
                return

    def _candidate(self, point: _Iterate, q: np.ndarray) -> Candidate:
        """The duals are those of the linear step, which balance."""
        summands, duals = self._inclusion.summands, dict(point.slopes)
        duals |= {k: graph.dual * q[self._spans[k]] for k, graph in self._graphs.items()}
        x = pieces(self._x + self._primal * point.y, self._inclusion.shapes)
        return Candidate(x, [duals[k].reshape(summand.shape) for k, summand in enumerate(summands)])
