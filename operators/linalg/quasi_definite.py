"""Sparse systems [[H, Aᵀ], [A, −D]]. Any order of elimination gives them an LDLᵀ (Vanderbei, 1995)."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..linear.atom import Matrix


@dataclass
class _LastPivot:
    """For the row that is eliminated last, entry `row` of the solution for its `unit` vector is 1/pivot."""

    row: int
    unit: np.ndarray
    reciprocal: float


class QuasiDefinite:
    """The pattern and the order of elimination are found once, for any diagonal that is added.

    `corner` is H, and `blocks` are the rows of A.
    """

    def __init__(self, size: int, corner: Matrix | None, blocks: Sequence[Matrix]) -> None:
        order = size + sum(block.shape[0] for block in blocks)
        self._own, parts = np.zeros(order), [(np.ones(order), np.arange(order), np.arange(order))]
        if corner is not None:
            entries = sp.coo_array(corner)
            self._own[:size], above = entries.diagonal(), entries.row < entries.col
            parts.append((entries.data[above], entries.row[above], entries.col[above]))
        for block in map(sp.csr_array, blocks):
            parts.append(
                (block.data, block.indices, size + np.repeat(np.arange(block.shape[0]), np.diff(block.indptr)))
            )
            size += block.shape[0]
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        self._upper = sp.csc_array((values, (rows, columns)), shape=(order, order))
        self._upper.sort_indices()  # so that each column ends on its diagonal
        self._ends, self._factors = self._upper.indptr[1:] - 1, list[Any]()
        self._last: _LastPivot | None = None

    def factored(self, diagonal: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Its solver, until the next call. A zero pivot raises `LinAlgError`; a small one shows in the residual."""
        import qdldl

        self._upper.data[self._ends] = self._own + diagonal
        try:
            if self._factors:
                self._update(self._factors[0])
            else:
                self._factors.append(qdldl.Solver(self._upper, upper=True))
        except RuntimeError:
            raise np.linalg.LinAlgError("the system is singular to rounding") from None
        return self._factors[0].solve

    def _update(self, factors: Any) -> None:
        """At a zero pivot qdldl's constructor raises, but `update` stops in silence and keeps the later pivots.

        So the last pivot is then the old one, which one solve shows. Only if it is are all of them read, since that
        copies the factors.
        """
        if self._last is None:
            _, pivots, order = factors.factors()
            self._last = _LastPivot(order[-1], (np.arange(order.size) == order[-1]).astype(float), 1 / pivots[-1])
        factors.update(self._upper, upper=True)
        last = self._last
        before, last.reciprocal = last.reciprocal, factors.solve(last.unit)[last.row]
        if (last.reciprocal == before or math.isnan(last.reciprocal)) and not factors.factors()[1].all():
            raise RuntimeError

    def pivoted(self, diagonal: np.ndarray, least_pivot: float) -> Callable[[np.ndarray], np.ndarray]:
        """The same with rows exchanged, which is slower and stands any diagonal."""
        from scipy.sparse.linalg import splu

        self._upper.data[self._ends] = self._own + diagonal
        whole = sp.csc_array(self._upper + sp.triu(self._upper, 1).T)
        try:
            return splu(whole, "MMD_AT_PLUS_A", least_pivot, options={"SymmetricMode": True}).solve
        except RuntimeError:
            raise np.linalg.LinAlgError("the system is singular to rounding") from None


def refined(
    inverse: Callable[[np.ndarray], np.ndarray],
    times: Callable[[np.ndarray], np.ndarray],
    right: np.ndarray,
    goal: float,
    most: int,
) -> tuple[np.ndarray, float]:
    """A solution and the size of its residual, by conjugate residuals with an approximate inverse."""
    total, left, known = np.zeros(right.size), right, list[tuple[np.ndarray, np.ndarray]]()
    while len(known) < most and math.sqrt(left.dot(left)) > goal:
        effect = times(change := inverse(left))
        for old_change, old_effect in known:
            share = effect.dot(old_effect)
            change, effect = change - share * old_change, effect - share * old_effect
        if not 0 < (length := math.sqrt(effect.dot(effect))) < math.inf:
            break
        known.append((change := change / length, effect := effect / length))
        share = left.dot(effect)
        total, left = total + share * change, left - share * effect
    return total, math.sqrt(left.dot(left))
