"""Sums over the entries of a stored matrix, in far less memory than a copy of it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..linear.assembly import row_blocks
from ..linear.atom import Matrix


def with_entries(matrix: Matrix, change: Callable[[np.ndarray], np.ndarray]) -> Matrix:
    """The matrix with each entry changed, by a function that keeps zeros. A sparse one shares its pattern."""
    if isinstance(matrix, np.ndarray):
        return change(matrix)
    matrix = matrix if matrix.format in ("csr", "csc") else matrix.tocsr()
    return type(matrix)((change(matrix.data), matrix.indices, matrix.indptr), shape=matrix.shape)


def column_squares(matrix: np.ndarray | sp.csr_array, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """Σᵢ wᵢ|Aᵢⱼ|²"""
    if isinstance(matrix, np.ndarray) and np.ptp(weights) == 0 and matrix.dtype.kind == "f":
        return np.max(weights) * np.einsum("ij,ij->j", matrix, matrix)
    weights, total = np.broadcast_to(weights, matrix.shape[:1]), np.zeros(matrix.shape[1])
    for rows in row_blocks(matrix):
        if isinstance(matrix, np.ndarray):
            total += weights[rows] @ np.abs(matrix[rows]) ** 2
            continue
        ends = matrix.indptr[rows.start : rows.stop + 1]
        squares = np.abs(matrix.data[ends[0] : ends[-1]]) ** 2 * np.repeat(weights[rows], np.diff(ends))
        np.add.at(total, matrix.indices[ends[0] : ends[-1]], squares)
    return total


def column_counts(matrix: sp.csr_array) -> np.ndarray:
    counts = np.zeros(matrix.shape[1], int)
    np.add.at(counts, matrix.indices, 1)
    return counts
