"""What a way of solving costs, counted in the multiplications of a product of a matrix and a vector.

A choice between two ways is made where their costs meet, so no size is much dearer than its neighbours.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..linear.atom import Atom, Matrix
from ..linear.expression import LinearMap
from ..spaces.reading import MAX_DENSE_ENTRIES
from .entries import column_counts

_CROWDED = 24  # a row or a column of so many entries is long
SOLVES = 100  # about how many right sides a run brings to one system
BLOCKED = 25  # dense kernels do this many multiplications in the time of one that waits for memory
CALL = 2e4  # what Python spends around one application of a map
_SPARSE_ENTRY = 3  # an index, and a jump in memory
_UNSEEN_ENTRY = 20  # for each entry that a matrix-free map takes or gives: a few passes, or a transform
_SPARSE_SET_UP = 5e4
# Factors, and the copies that are made on the way to them, must fit where a dense matrix would.
_MOST_FILL = MAX_DENSE_ENTRIES / 2


class Cost(NamedTuple):
    """That of preparing, which is infinite if the factors would not fit, and that of each right side."""

    once: float
    each: float

    @property
    def per_solve(self) -> float:
        return self.once / SOLVES + self.each


def application(map_: LinearMap) -> float:
    return sum(CALL + sum(_of_atom(atom) for atom, _ in word.factors) for word in map_.terms)


def _of_atom(atom: Atom) -> float:
    matrix = atom.matrix() if atom.explicit and not (atom.is_diagonal or atom.is_power) else None
    if matrix is not None:
        return CALL + stored_entries(matrix)
    size = max(math.prod(atom.ishape or ()), math.prod(atom.oshape or ()))
    return CALL + size * (_UNSEEN_ENTRY if atom.costly else 1)


def stored_entries(matrix: Matrix) -> float:
    return matrix.size if isinstance(matrix, np.ndarray) else _SPARSE_ENTRY * matrix.nnz


def dense_factors(n: int, forming: float = 0.0) -> Cost:
    return Cost(forming + n**3 / 3 / BLOCKED if n * n <= _MOST_FILL else math.inf, n * n)


def factors_of(matrix: Matrix) -> tuple[Cost, bool]:
    """The cost of factoring a matrix, and whether that is done sparsely."""
    n = matrix.shape[0]
    dense = dense_factors(n)
    if isinstance(matrix, np.ndarray) or dense.once <= _SPARSE_SET_UP:
        return dense, False
    work = sparse_work(matrix)
    fill = math.sqrt(work * n)  # of a band of even width
    sparse = Cost(_SPARSE_SET_UP + work if fill <= _MOST_FILL / _SPARSE_ENTRY else math.inf, fill)
    return (sparse, True) if sparse.per_solve < dense.per_solve else (dense, False)


def crowded_work(blocks: Sequence[Matrix]) -> float | None:
    """`sparse_work` for [[I, Aᵀ], [A, I]] with these blocks of rows, if most entries lie in long rows and columns.

    No order then does better than the given one. It needs no pattern, which would take many times A's memory.
    """
    largest = max(blocks, key=lambda block: block.size, default=None)
    if largest is None or isinstance(largest, np.ndarray) or largest.nnz < _CROWDED * max(largest.shape):
        return None
    for counts in (np.diff(largest.indptr), column_counts(largest)):
        if 2 * counts[counts >= _CROWDED].sum() < largest.nnz:
            return None
    starts, (height, size) = largest.indptr[:-1][np.diff(largest.indptr) > 0], largest.shape
    spans = np.maximum.reduceat(largest.indices, starts) - np.minimum.reduceat(largest.indices, starts) + 1.0
    return float(np.median(spans) * (1 + height / size)) ** 2 * (size + sum(block.shape[0] for block in blocks))


def sparse_work(matrix: sp.sparray) -> float:
    """The operations that a factorisation in band order would take. SuperLU's own order mostly needs fewer."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    n = matrix.shape[0]
    if matrix.nnz > n * n / 4:
        return n**3 / 3
    pattern = sp.csr_array(matrix, dtype=bool)
    pattern = sp.csr_array(pattern + pattern.T + sp.eye_array(n, dtype=bool))
    # A few full rows are eliminated last and add little, but would make every other row look wide.
    ordinary = np.flatnonzero(np.diff(pattern.indptr) <= 10 * np.sqrt(n))
    if ordinary.size < n / 2:
        return n**3 / 3
    pattern = pattern if ordinary.size == n else pattern[ordinary][:, ordinary]
    place = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))
    widths = place - np.minimum.reduceat(place[pattern.indices], pattern.indptr[:-1])
    return float(np.sum((widths + (n - ordinary.size + 1.0)) ** 2))
