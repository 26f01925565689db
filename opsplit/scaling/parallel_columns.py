"""Columns that are nearly parallel, as an intercept is to a column of years or of Unix times.

Along their difference the objective is nearly flat, so a gradient that is small beside the columns says nothing of how
far away the solution is. The planner changes variable to make them orthogonal.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .coupling import Matrix, as_dense
from .units import Units

# Above this condition number, a relative gradient of 10⁻⁶ leaves a thousandth of x open, and AᴴA loses six digits.
_ILL_CONDITIONED = 1e3
# Up to this many columns all are factored. Of more, only those that have a parallel neighbour.
_MOST_COLUMNS = 300
_SAMPLE_ROWS, _NEIGHBOURS = 64, 16
# A singular value below this share of the largest is rounding: the columns are dependent.
_DEPENDENT = 1e-14
_ENDS = (np.min, np.inf), (np.max, -np.inf)


@dataclass(frozen=True)
class ParallelColumns:
    """The singular value decomposition of some columns of the stacked maps, each divided by its length.

    Rows are weighted by the size of their duals. Summands that act on each entry alone and are not smooth are left out.
    """

    columns: np.ndarray
    lengths: np.ndarray
    values: np.ndarray  # with the largest in place of those of dependent columns
    vectors: np.ndarray
    summands: Sequence[int]

    @property
    def weak_directions(self) -> int:
        return int(np.sum(self.values * _ILL_CONDITIONED < self.values[0]))

    def orthogonalising(self) -> np.ndarray:
        """The T that makes the columns orthonormal."""
        return (self.vectors / self.values) @ self.vectors.conj().T / self.lengths[:, None]


def parallel_columns(units: Units) -> ParallelColumns | None:
    if units.matrices is None:
        return None
    summands, matrices = units.inclusion.summands, units.matrices
    mixing = [k for k, summand in enumerate(summands) if not summand.is_flat and _mixes(matrices[k])]
    if not mixing:
        return None
    stacked = [k for k, summand in enumerate(summands) if k in mixing or (summand.is_smooth and not summand.is_flat)]

    def rows_of(among: Sequence[int], most: int | None, columns: np.ndarray | slice) -> np.ndarray:
        blocks = []
        for k in among:
            rows = slice(None, None, 1 if most is None else max(1, matrices[k].shape[0] // most))
            block = matrices[k][rows][:, columns]
            weights = np.broadcast_to(units.rows[k].dual, summands[k].shape).reshape(-1, 1)[rows]
            blocks.append(weights * as_dense(block))
        return np.vstack(blocks)

    columns = np.arange(matrices[0].shape[1])
    if columns.size > _MOST_COLUMNS:
        columns = _with_neighbours(rows_of(mixing, _SAMPLE_ROWS, slice(None)))
    if not columns.size or _is_well_conditioned(rows_of(stacked, 2 * columns.size + _SAMPLE_ROWS, columns)):
        return None
    matrix = rows_of(stacked, None, columns)
    lengths = np.linalg.norm(matrix, axis=0)
    if not (lengths.any() and np.isfinite(lengths).all()):
        return None
    columns, matrix, lengths = columns[lengths > 0], matrix[:, lengths > 0], lengths[lengths > 0]
    _, values, vectors = np.linalg.svd(np.linalg.qr(matrix / lengths, mode="r"))
    values = np.pad(values, (0, columns.size - values.size))
    values = np.where(values > _DEPENDENT * values[0], values, values[0])
    found = ParallelColumns(columns, lengths, values, vectors.conj().T, stacked)
    return found if found.weak_directions else None


def _mixes(matrix: Matrix) -> bool:
    return matrix.shape[1] > 1 if isinstance(matrix, np.ndarray) else bool(np.diff(matrix.indptr).max() > 1)


def _is_well_conditioned(sample: np.ndarray) -> bool:
    lengths = np.linalg.norm(sample, axis=0)
    if len(sample) < lengths.size or not (lengths.all() and np.isfinite(lengths).all()):
        return False
    values = np.linalg.eigvalsh((sample.conj().T @ sample) / np.outer(lengths, lengths))
    return bool(values[0] * _ILL_CONDITIONED**2 > values[-1])


def _with_neighbours(sample: np.ndarray) -> np.ndarray:
    """The full columns that are nearly parallel to another. Sorting by a random projection puts such pairs together."""
    full = np.flatnonzero(2 * np.count_nonzero(sample, axis=0) > len(sample))
    directions = (sample[:, full] / np.linalg.norm(sample[:, full], axis=0)).T
    order = np.argsort(np.abs(directions @ np.random.default_rng(0).standard_normal(len(sample))))
    directions, is_paired = directions[order], np.zeros(full.size, bool)
    for distance in range(1, _NEIGHBOURS):
        cosines = np.abs(np.einsum("ij,ij->i", directions[distance:].conj(), directions[:-distance]))
        is_close = 1 - cosines < 10 / _ILL_CONDITIONED**2
        is_paired[distance:] |= is_close
        is_paired[:-distance] |= is_close
    return np.sort(full[order[is_paired]])[:_MOST_COLUMNS]


def column_spreads(matrix: Matrix) -> np.ndarray:
    """The range of each column's non-zero entries over their size; 1 if they are all alike, or there are none."""
    if isinstance(matrix, np.ndarray):
        low, high = (find(matrix.real, axis=0, where=matrix != 0, initial=end) for find, end in _ENDS)
    else:
        entries = matrix.tocoo()
        low, high = (np.full(matrix.shape[1], end) for _, end in _ENDS)
        for ufunc, found in ((np.minimum, low), (np.maximum, high)):
            ufunc.at(found, entries.col[entries.data != 0], entries.data.real[entries.data != 0])
    with np.errstate(all="ignore"):
        return np.where(high > low, (high - low) / np.maximum(abs(low), abs(high)), 1.0)
