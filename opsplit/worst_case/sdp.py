"""Linear matrix inequalities with exact data, solved in floating point by Clarabel. Nothing here is trusted."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import combinations_with_replacement
from typing import Literal

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..operators.core.errors import UnsupportedError
from .assembly import Rows, entries_of, in_natural_units
from .checking import matrix_of
from .facts import Form
from .vectors import Equations, Vector, dot, unit

# In natural units a solution's entries are near 1. Below this, an eigenvalue or a multiplier is rounding.
_NOISE = 1e-12
# Entries below this are dropped if the proof can do without them.
_NEGLIGIBLE = 1e-5
# Solutions are rounded to this many bits after the point, in those units.
_BITS = 48
# `support` lets multipliers grow to this, and takes a weight above its inverse for positive.
_REACH = 100.0


@dataclass
class Inequality:
    """Σ zₖ·formₖ is semidefinite on the `coordinates`, and all of its other entries vanish."""

    forms: list[tuple[int, Form]]
    coordinates: Collection[int]


@dataclass
class Problem:
    """Unknown numbers z, and inequalities that are homogeneous in them."""

    count: int = 0
    inequalities: list[Inequality] = field(default_factory=list)
    nonnegative: list[int] = field(default_factory=list)
    matrices: list[list[int]] = field(default_factory=list)  # semidefinite, each as its upper triangle by rows

    def unknown(self) -> int:
        self.count += 1
        return self.count - 1

    def matrix(self, size: int, sign: Literal["free", "semidefinite", "definite"]) -> dict[tuple[int, int], int]:
        """The unknown entries of a new symmetric matrix."""
        entries = {(i, j): self.unknown() for i, j in combinations_with_replacement(range(size), 2)}
        if size == 1 and sign == "semidefinite":
            self.nonnegative.append(entries[0, 0])
        elif size and sign != "free":
            self.matrices.append(list(entries.values()))
        return entries


class Numerical:
    """A problem in floating point and in natural units, in which z = scale·w."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        entries = [entries_of(inequality.forms, problem.count) for inequality in problem.inequalities]
        self.scale, entries = in_natural_units(entries, problem.count, problem.matrices)
        parts = [
            part.split(inequality.coordinates) for part, inequality in zip(entries, problem.inequalities, strict=True)
        ]
        self.equalities = sp.vstack([vanishing for vanishing, _ in parts], format="csr")
        self.cones = [block for _, blocks in parts for block in blocks]
        self.cones += [Rows.of_unknowns(matrix, problem.count) for matrix in problem.matrices]
        self.identity = sp.eye_array(problem.count, format="csr")

    def _solved(
        self, cost: np.ndarray, limits: sp.csr_array, bounds: np.ndarray, *, with_margin: bool = False
    ) -> tuple[str, np.ndarray]:
        """Minimise the cost subject to limits·w ≤ bounds. A margin is one more unknown, taken from each diagonal."""
        try:
            import clarabel
        except ImportError:
            raise UnsupportedError(
                "worst cases need the solver Clarabel; install it with: pip install clarabel"
            ) from None
        linear = sp.vstack([limits, -self.identity[self.problem.nonnegative]])
        matrix = sp.vstack([self.equalities, linear, *(-cone.matrix for cone in self.cones)])
        right = np.zeros(matrix.shape[0])
        right[self.equalities.shape[0] :][: len(bounds)] = bounds
        if with_margin:
            column = np.concatenate(
                [np.zeros(self.equalities.shape[0] + linear.shape[0]), *(c.eye for c in self.cones)]
            )
            matrix, cost = sp.hstack([matrix, sp.csr_array(column[:, None])]), np.append(cost, -1.0)
        cones = [clarabel.ZeroConeT(self.equalities.shape[0]), clarabel.NonnegativeConeT(linear.shape[0])]
        cones += [clarabel.PSDTriangleConeT(cone.size) for cone in self.cones]
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads, settings.chordal_decomposition_enable = False, 1, False
        settings.max_iter = 60
        quadratic = sp.csc_matrix((len(cost), len(cost)))
        solution = clarabel.DefaultSolver(quadratic, cost, sp.csc_matrix(matrix), right, cones, settings).solve()
        return str(solution.status), np.array(solution.x[: self.problem.count])

    def _trace(self) -> sp.csr_array:
        """The sum of all diagonals and multipliers, as one row."""
        total = sum((cone.eye @ cone.matrix for cone in self.cones), np.zeros(self.problem.count))
        total[self.problem.nonnegative] += 1
        return sp.csr_array(total[None])

    def interior(self) -> np.ndarray | None:
        """A w at which every matrix is definite, or `None` if none is found."""
        size = sum(cone.size for cone in self.cones) + len(self.problem.nonnegative)
        _, w = self._solved(np.zeros(self.problem.count), self._trace(), np.array([size]), with_margin=True)
        if not np.isfinite(w).all() or self._margin(w) <= -math.sqrt(_NOISE):
            return None
        # A proof reads better without the terms that the solver has all but dropped.
        projections = (self._projected(np.where(abs(w) < least, 0.0, w)) for least in (_NEGLIGIBLE, 0.0))
        return next((found for found in projections if self._margin(found) > _NOISE), None)

    def _margin(self, w: np.ndarray) -> float:
        return min((cone.least_eigenvalue(w) for cone in self.cones), default=math.inf)

    def _projected(self, w: np.ndarray) -> np.ndarray:
        """The nearest w that meets the equalities, keeps its zeros, and has no negative multiplier."""
        equalities, kept, signed = self.equalities.toarray(), w != 0, self.problem.nonnegative
        while True:
            w = np.where(kept, w, 0.0)
            if equalities.size and kept.any():
                w[kept] -= scipy.linalg.lstsq(equalities[:, kept], equalities @ w, cond=_NOISE * 100)[0]
            spent = [k for k in signed if kept[k] and w[k] < _NOISE]
            if not spent:
                return w
            kept[spent] = False

    def least_ratio(self, above: int, below: int) -> float | None:
        """The least z[above]/z[below] with z[below] > 0: ∞ if there is none, and `None` if the solver cannot tell."""
        status, w = self._solved(np.eye(1, self.problem.count, above)[0], -self.identity[[below]], -np.ones(1))
        if status in ("Solved", "AlmostSolved"):
            return float(self.scale[above] * w[above] / self.scale[below])
        return math.inf if status in ("PrimalInfeasible", "AlmostPrimalInfeasible") else None

    def support(self, weights: Sequence[int]) -> list[bool]:
        """Which of these non-negative unknowns can be positive."""
        cost = np.zeros(self.problem.count)
        cost[weights] = -1
        limits = sp.vstack([self.identity[weights], self._trace()], format="csr")
        status, w = self._solved(cost, limits, np.append(np.ones(len(weights)), _REACH * len(weights)))
        return [status in ("Solved", "AlmostSolved") and bool(w[k] > 1 / _REACH) for k in weights]

    def exactly(self, w: np.ndarray) -> list[Fraction]:
        """z in fractions, rounded from w and then moved a little so that the equalities hold."""
        rows: dict[tuple[int, int, int], Vector] = {}
        for number, inequality in enumerate(self.problem.inequalities):
            for k, form in inequality.forms:
                for (i, j), entry in matrix_of(form if w[k] else []).items():
                    if i not in inequality.coordinates or j not in inequality.coordinates:
                        rows.setdefault((number, i, j), {})[k] = entry
        equations = Equations()
        for row in sorted(rows.values(), key=len):
            # The unknown with the largest coefficient has the least way to move.
            equations.add(row, choose=lambda row: max(row, key=lambda k: abs(float(row[k])) * self.scale[k]))
        rounded = {k: Fraction(round(w[k] * 2**_BITS), 2**_BITS) * Fraction(self.scale[k]) for k in range(len(w))}
        return [dot(equations.reduced(unit(k)), rounded) for k in range(len(w))]
