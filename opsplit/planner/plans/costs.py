"""What it costs to factor a problem's linear system, from sizes and sparsity alone, in the units of `linalg/costs.py`.

No clock is read, so a run repeats exactly.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
import scipy.sparse as sp

from ...operators.linalg.costs import BLOCKED, CALL, crowded_work, dense_factors, sparse_work, stored_entries
from ...operators.linalg.entries import column_counts
from ...operators.linalg.interrupts import check_clock
from ..terms.stored_terms import Matrix, StoredTerms, is_folded

# For each multiplication of a product of sparse matrices, and for each entry that a sparse factorisation is given.
_SPARSE_PRODUCT, _SPARSE_INPUT = 20, 50
# A sparse factor may take about a gigabyte.
_MOST_FACTOR_ENTRIES = 6e7
# Below this much work, a closer estimate of the fill would cost more than it could save.
_LITTLE_WORK = 3e7
# The pattern may grow by this factor while its work is estimated.
_MOST_GROWTH = 10
# The usual factor by which that estimate is too high.
_OVERESTIMATE = 2.5
# A dense form squares the condition number, so it must be cheaper by this factor.
_SQUARING = 2
# A run factors about this often, and solves this often with each factor.
FACTORISATIONS, SOLVES_EACH = 10, 20

Form: TypeAlias = Literal["columns", "rows", "sparse"]


@dataclass(frozen=True)
class Factoring:
    """The cheapest way to factor H + AᵀDA.

    Attributes:
        form: A dense matrix with a row for each of A's "columns", or its "rows"; or a "sparse" one for both.
        once: The cost of what later factorisations reuse.
        factor: The cost of each factorisation, which is infinite if none fits in memory.
        solve: The cost of each solve.
    """

    form: Form
    once: float
    factor: float
    solve: float

    @property
    def whole_run(self) -> float:
        return self.once + FACTORISATIONS * (self.factor + SOLVES_EACH * self.solve)


def product_cost(matrix: Matrix | None) -> float:
    return 0.0 if matrix is None else CALL + stored_entries(matrix)


def _gram_cost(matrix: Matrix) -> float:
    """The cost of AᵀDA."""
    if isinstance(matrix, np.ndarray):
        return matrix.size * (3 + matrix.shape[1] / BLOCKED)
    return _sparse_gram_cost(np.diff(matrix.indptr))


def _sparse_gram_cost(counts: np.ndarray) -> float:
    return 30 * CALL + _SPARSE_PRODUCT * float(np.square(counts, dtype=float).sum())


def _dense(form: Form, order: int, once: float, gram: float, products: float) -> Factoring:
    factor, solve = dense_factors(order, gram + 3 * CALL + 10 * order * order)
    return Factoring(form, once, factor, CALL + products + solve)


def factoring(terms: StoredTerms) -> Factoring:
    size, blocks = terms.size, terms.row_blocks
    fixed = [part.matrix for part in terms.squares]
    once, grams = (sum(_gram_cost(matrix) for matrix in side) for side in (fixed, terms.mixing.values()))
    choices = [_dense("columns", size, once, grams, 0.0)]
    rows = sum(matrix.shape[0] for matrix in blocks)
    if terms.hessian is None and 0 < rows < size:
        is_sparse = all(map(sp.issparse, blocks))
        grams = (
            _sparse_gram_cost(np.sum([column_counts(block) for block in blocks], axis=0))
            if is_sparse
            else rows * size * (3 + rows / BLOCKED)
        )
        choices.append(_dense("rows", rows, 0.0, grams, 2 * sum(map(product_cost, blocks))))
    if any(map(sp.issparse, (terms.hessian, *blocks))) and not any(map(is_folded, fixed)):
        choices.append(_sparse(terms, rows))
    return min(choices, key=lambda choice: choice.whole_run * (1 if choice.form == "sparse" else _SQUARING))


def stacked(blocks: list[Matrix]) -> Matrix:
    """The matrices one above another: sparse if all are."""
    if len(blocks) == 1:
        return blocks[0]
    if all(map(sp.issparse, blocks)):
        return sp.vstack(blocks, format="csr")
    return np.vstack([block if isinstance(block, np.ndarray) else block.toarray() for block in blocks])


def _sparse(terms: StoredTerms, rows: int) -> Factoring:
    size, matrices = terms.size, [m for m in (terms.hessian, *terms.row_blocks) if m is not None]
    entries = size + rows + sum(m.size if isinstance(m, np.ndarray) else m.nnz for m in matrices)
    if entries > _MOST_FACTOR_ENTRIES:
        return Factoring("sparse", 0.0, math.inf, math.inf)
    # Eliminating the longer side first leaves at worst a full matrix on the shorter one.
    core = min(rows, size) if terms.hessian is None else size
    if (work := core**3 / 3 + entries * core) <= _LITTLE_WORK:
        work = min(work, 10 * entries * entries / (size + rows))
    elif (band := crowded_work(terms.row_blocks)) is not None:
        work = min(work, band / _OVERESTIMATE)
    else:
        work = min(work, _elimination_work(_pattern(terms)) / _OVERESTIMATE)
    filled = entries + min(work ** (2 / 3), math.sqrt(work * (size + rows)))
    factor = 3 * CALL + work + _SPARSE_INPUT * entries
    if filled > _MOST_FACTOR_ENTRIES:
        factor = math.inf
    return Factoring("sparse", 30 * CALL + 8 * _SPARSE_INPUT * entries, factor, CALL + 6 * filled)


def _pattern(terms: StoredTerms) -> sp.csr_array:
    """Where [[H + I, Aᵀ], [A, I]] is not zero."""
    corner = sp.eye_array(terms.size, dtype=bool, format="csr")
    if terms.hessian is not None:
        corner = corner + sp.csr_array(terms.hessian, dtype=bool)
    if not terms.row_blocks:
        return corner
    below = stacked([sp.csr_array(block, dtype=bool) for block in terms.row_blocks])
    return sp.block_array([[corner, below.T], [below, sp.eye_array(below.shape[0], dtype=bool)]], format="csr")


def _elimination_work(graph: sp.csr_array) -> float:
    """The multiplications of a sparse factorisation, from above, and mostly within a few times.

    Band order suits meshes and chains, and overestimates far for the rest. So, as the minimum degree order would, this
    eliminates in rounds the vertices that have fewer neighbours than their neighbours have.
    """
    done, best, limit = 0.0, sparse_work(graph), _MOST_GROWTH * graph.nnz
    while best > _LITTLE_WORK and 8 * graph.nnz < (size := graph.shape[0]) ** 2:
        check_clock()
        degrees = np.diff(graph.indptr)
        ranks = degrees + np.arange(size) * math.pi % 1  # ties are broken evenly along a chain
        is_least = ranks == np.minimum.reduceat(ranks[graph.indices], graph.indptr[:-1])
        chosen = is_least & (degrees <= 2 * np.median(degrees))
        work = float(np.square(degrees[chosen], dtype=float).sum())
        if 50 * chosen.sum() < size or work > min(limit, _MOST_FACTOR_ENTRIES / 10):
            return min(best, done + sparse_work(graph)) if done else best
        rest = graph[~chosen]
        joined = rest[:, chosen]
        graph, done = rest[:, ~chosen] + joined @ joined.T, done + work
        best = min(best, done + graph.shape[0] ** 3 / 3)
    return best
