"""Linear matrix inequalities with exact data, solved in floating point by Clarabel."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import combinations_with_replacement

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ...operators.core.errors import UnsupportedError
from ..trusted.algebra import QuadraticForm
from .assembly import MatrixEntries, Rows, entries_of, in_natural_units

# In natural units a solution's entries are near 1. Below this, an eigenvalue or a multiplier is rounding.
NOISE = 1e-12
# Entries below this are dropped if the proof can do without them.
_NEGLIGIBLE = 1e-5
# `support` lets multipliers grow to this, and takes a weight above its inverse for positive.
_REACH = 100.0
# A solution with larger entries may be on its way to infinity.
_LARGE = 1e5
# Tolerances of the solver.
_USUAL, _FINE = 1e-8, 1e-10
_SOLVED = ("Solved", "AlmostSolved")


@dataclass
class MatrixInequality:
    """Σ zₖ·formₖ is semidefinite on the `coordinates`, and all of its other entries vanish."""

    forms: list[tuple[int, QuadraticForm]]
    coordinates: Collection[int]


@dataclass
class ConicProgram:
    """Unknown numbers z, and inequalities that are homogeneous in them."""

    count: int = 0
    inequalities: list[MatrixInequality] = field(default_factory=list)
    positive: list[int] = field(default_factory=list)
    nonnegative: list[int] = field(default_factory=list)
    matrices: list[list[int]] = field(default_factory=list)  # semidefinite, each as its upper triangle by rows

    def unknown(self, *, is_positive: bool = False) -> int:
        self.positive += [self.count] * is_positive
        self.count += 1
        return self.count - 1

    def matrix(self, size: int, *, is_free: bool = False) -> dict[tuple[int, int], int]:
        """The unknown entries of a new symmetric matrix, which is semidefinite unless it is free."""
        entries = {(i, j): self.unknown() for i, j in combinations_with_replacement(range(size), 2)}
        if size == 1 and not is_free:
            self.nonnegative.append(entries[0, 0])
        elif size and not is_free:
            self.matrices.append(list(entries.values()))
        return entries


class Numerical:
    """A problem in floating point and in natural units, in which z = scale·w."""

    def __init__(
        self,
        problem: ConicProgram,
        entries: list[MatrixEntries] | None = None,
        exact: int | None = None,
        *,
        is_banded: bool = False,
    ) -> None:
        """Its `entries` may be given. Unknowns from the number `exact` on do not decide the units."""
        self.problem, self.is_banded = problem, is_banded  # a banded matrix is split into small ones
        self.tolerance = _USUAL
        entries = entries or [entries_of(inequality.forms, problem.count) for inequality in problem.inequalities]
        self.scale, entries = in_natural_units(entries, problem.count, problem.matrices, exact)
        self.tables = entries
        parts = [
            part.split(inequality.coordinates) for part, inequality in zip(entries, problem.inequalities, strict=True)
        ]
        self.equalities = sp.vstack([vanishing for vanishing, _ in parts], format="csr")
        self._definite = [block for _, blocks in parts for block in blocks]
        self._definite += [Rows.of_unknowns([k], problem.count) for k in problem.positive]
        self._identity, self.all = sp.eye_array(problem.count, format="csr"), np.ones(problem.count, bool)

    def _multipliers(self, kept: np.ndarray) -> list[Rows]:
        """Each semidefinite matrix, on the rows whose diagonal entries are kept."""
        found = []
        for triangle in map(np.array, self.problem.matrices):
            row, column = np.triu_indices(math.isqrt(2 * len(triangle)))
            if (rows := kept[triangle[row == column]]).any():
                found.append(Rows.of_unknowns(triangle[rows[row] & rows[column]].tolist(), self.problem.count))
        return found

    def without_loose_entries(self, kept: np.ndarray) -> np.ndarray:
        """A semidefinite matrix has nothing in a row whose diagonal entry is dropped."""
        kept = kept.copy()
        for triangle in map(np.array, self.problem.matrices):
            row, column = np.triu_indices(math.isqrt(2 * len(triangle)))
            rows = kept[triangle[row == column]]
            kept[triangle] &= rows[row] & rows[column]
        return kept

    def _solved(
        self,
        cost: np.ndarray,
        limits: sp.csr_array,
        bounds: np.ndarray,
        kept: np.ndarray,
        margin: float | None = 0.0,
        *,
        strict: bool = False,
    ) -> tuple[str, np.ndarray]:
        """Minimise the cost subject to limits·w ≤ bounds. Both may run on to further unknowns, which are free.

        The margin is taken from each diagonal that must be definite. `None` makes it the last unknown, and takes it
        from the matrices of multipliers too; if `strict`, also from the single ones.
        """
        try:
            import clarabel
        except ImportError:
            raise UnsupportedError(
                "worst cases need the solver Clarabel; install it with: pip install clarabel"
            ) from None
        count, blocks = self.problem.count, [*self._definite, *self._multipliers(kept)]
        signs = -self._identity[[k for k in self.problem.nonnegative if kept[k]]]
        own = sp.vstack([self.equalities, signs, *(-block.matrix for block in blocks)], format="csr")
        with_margin = blocks if margin is None else self._definite
        eye = np.zeros(own.shape[0])
        eye[self.equalities.shape[0] :][: signs.shape[0]] = strict
        diagonals = np.concatenate([np.zeros(0), *(block.eye for block in with_margin)])
        eye[self.equalities.shape[0] + signs.shape[0] :][: len(diagonals)] = diagonals
        further = sp.csr_array(eye[:, None]) if margin is None else sp.csr_array((own.shape[0], len(cost) - count))
        columns = np.r_[kept, np.ones(len(cost) - count, bool)]
        matrix = sp.vstack([limits, sp.hstack([own, further])], format="csc")[:, np.flatnonzero(columns)]
        cones = [clarabel.NonnegativeConeT(len(bounds)), clarabel.ZeroConeT(self.equalities.shape[0])]
        cones += [clarabel.NonnegativeConeT(signs.shape[0]), *(clarabel.PSDTriangleConeT(b.size) for b in blocks)]
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads, settings.chordal_decomposition_enable = False, 1, self.is_banded
        settings.max_iter = 60
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = self.tolerance
        data = cost[columns], sp.csc_matrix(matrix), np.r_[bounds, -(margin or 0.0) * eye]
        # Equalities that repeat others can break the first factorisation, unless it is regularised more.
        for settings.static_regularization_constant in (1e-8, 1e-6):
            solution = clarabel.DefaultSolver(sp.csc_matrix((len(data[0]),) * 2), *data, cones, settings).solve()
            if str(solution.status) != "NumericalError":
                break
        w, self._residual = np.zeros(len(cost)), max(solution.r_prim, solution.r_dual)
        w[columns] = solution.x
        return str(solution.status), w[:count]

    def _trace(self, further: int = 0) -> sp.csr_array:
        """The sum of all diagonals and multipliers, as one row."""
        blocks = [*self._definite, *self._multipliers(self.all)]
        total = sum((block.eye @ block.matrix for block in blocks), np.zeros(self.problem.count))
        total[self.problem.nonnegative] += 1
        return sp.csr_array(np.r_[total, np.zeros(further)][None])

    @property
    def _size(self) -> np.ndarray:
        blocks = [*self._definite, *self._multipliers(self.all)]
        return np.array([sum(block.size for block in blocks) + len(self.problem.nonnegative)], float)

    def centre(self, kept: np.ndarray, *, strict: bool = False) -> np.ndarray | None:
        """The w of bounded size with the greatest margin. If that is zero, its matrices have the greatest ranks."""
        cost = np.r_[np.zeros(self.problem.count), -1.0]
        _, w = self._solved(cost, self._trace(1), self._size, kept, margin=None, strict=strict)
        return w if np.isfinite(w).all() else None

    def interior(self, kept: np.ndarray | None = None) -> np.ndarray | None:
        """A w that is zero outside `kept`, and at which every matrix is definite; or `None` if none is found."""
        if (w := self.centre(self.all if kept is None else kept)) is None or self.margin(w) <= -math.sqrt(NOISE):
            return None
        projections = (self._projected(np.where(abs(w) < least, 0.0, w)) for least in (_NEGLIGIBLE, 0.0))
        return next((found for found in projections if self.margin(found) > NOISE), None)

    def margin(self, w: np.ndarray) -> float:
        blocks = [*self._definite, *self._multipliers(w != 0)]
        is_consistent = np.array_equal(self.without_loose_entries(w != 0), w != 0)
        return min((block.least_eigenvalue(w) for block in blocks), default=math.inf) if is_consistent else -math.inf

    def _projected(self, w: np.ndarray) -> np.ndarray:
        """The nearest w that meets the equalities, keeps its zeros, and has no negative multiplier."""
        equalities, kept, signed = (
            self.equalities.toarray(),
            self.without_loose_entries(w != 0),
            self.problem.nonnegative,
        )
        while True:
            w = np.where(kept, w, 0.0)
            if equalities.size and kept.any():
                w[kept] -= scipy.linalg.lstsq(equalities[:, kept], equalities @ w, cond=NOISE * 100)[0]
            spent = [k for k in signed if kept[k] and w[k] < NOISE]
            if not spent:
                return w
            kept[spent] = False

    def least_sum(self, weights: np.ndarray, margin: float, kept: np.ndarray) -> np.ndarray | None:
        """The w with this margin for which Σ weights·|w| is least."""
        free = np.setdiff1d(np.flatnonzero(kept), self.problem.nonnegative)
        chosen, eye = self._identity[free], sp.eye_array(len(free))
        limits = sp.vstack(
            [sp.hstack([chosen, -eye]), sp.hstack([-chosen, -eye]), self._trace(len(free))], format="csr"
        )
        cost = np.r_[weights, weights[free]]
        cost[free] = 0
        status, w = self._solved(cost, limits, np.r_[np.zeros(2 * len(free)), self._size], kept, margin)
        return w if status in _SOLVED else None

    def least_ratio(self, above: int, below: int, kept: np.ndarray | None = None) -> float | None:
        """The least z[above]/z[below] with z[below] > 0: ∞ if there is none, and `None` if the solver cannot tell."""
        cost, kept = np.eye(1, self.problem.count, above)[0], self.all if kept is None else kept
        # An error in each entry is multiplied by the size of the worst case, which grows with the number of steps.
        self.tolerance = _FINE
        status, w = self._solved(cost, -self._identity[[below]], -np.ones(1), kept)
        self.tolerance = _USUAL
        self.least, self.is_accurate = w, status in _SOLVED and self._residual < 10 * _USUAL and abs(w).max() < _LARGE
        if status in _SOLVED:
            return float(self.scale[above] * w[above] / self.scale[below])
        return math.inf if status in ("PrimalInfeasible", "AlmostPrimalInfeasible") else None

    def least_within(
        self, above: int, below: int, kept: np.ndarray, moves: list[int], radius: float
    ) -> tuple[float, np.ndarray]:
        """The least z[above] at z[below] = 1, with the `moves` at most the radius in size; and their values."""
        sizes = self.scale[moves] / self.scale[below] / radius
        box = sp.diags_array(sizes) @ self._identity[moves]
        limits = sp.vstack([-self._identity[[below]], self._identity[[below]], box, -box], format="csr")
        bounds, kept = np.r_[-1.0, np.ones(limits.shape[0] - 1)], np.r_[kept, np.ones(len(moves), bool)]
        status, w = self._solved(np.eye(1, self.problem.count, above)[0], limits, bounds, kept)
        return w[above] * self.scale[above] / self.scale[below] if status in _SOLVED else math.inf, w[
            moves
        ] * sizes * radius

    def support(self, weights: Sequence[int]) -> list[bool]:
        """Which of these non-negative unknowns can be positive."""
        cost = np.zeros(self.problem.count)
        cost[weights] = -1
        limits = sp.vstack([self._identity[weights], self._trace()], format="csr")
        status, w = self._solved(cost, limits, np.append(np.ones(len(weights)), _REACH * len(weights)), self.all)
        return [status in _SOLVED and bool(w[k] > 1 / _REACH) for k in weights]
