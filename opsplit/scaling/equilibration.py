"""Row and column scales for a matrix, which follow any change of its units exactly."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ..operators.linalg.interrupts import check_clock

# Sinkhorn's sweeps need not converge: they only undo the pull that tiny entries have on the logarithms.
_SWEEPS = 6
# The fit of the logarithms ends when it is this close, or after this many steps.
_LOG_ACCURACY, _LOG_STEPS = 1e-3, 300
# A long chain of rows can take the fitted scales beyond the range of the numbers.
_LARGEST_LOG = 300.0
# Scales that differ by less than this factor serve alike.
UNLIKE = 30.0


class SquaredEntries(NamedTuple):
    """The non-zero |Aᵢⱼ|² of a matrix. A row or a column may stand for several, whose squares are summed."""

    rows: np.ndarray
    columns: np.ndarray
    squares: np.ndarray
    heights: np.ndarray  # how many rows each stands for
    widths: np.ndarray

    def where(self, kept: np.ndarray) -> SquaredEntries:
        if kept.all():
            return self
        return self._replace(rows=self.rows[kept], columns=self.columns[kept], squares=self.squares[kept])


class Scales(NamedTuple):
    """With xⱼ of the size columnsⱼ, (Ax)ᵢ is of the size rowsᵢ. Each connected part has a free factor of its own."""

    rows: np.ndarray
    columns: np.ndarray
    row_parts: np.ndarray
    column_parts: np.ndarray


def equilibrations(entries: SquaredEntries) -> list[Scales]:
    """The scales that follow the units exactly, and then any others that equilibrate the matrix and differ widely.

    A band, as of a kernel or a recursion, is equilibrated as well by scales that grow geometrically along it.
    """
    i, j, _, heights, widths = entries
    m, n = len(heights), len(widths)
    row_parts, column_parts = _parts(i, j, m, n)
    # A row with one entry fits any scale of its column, so it has no say in that scale.
    leading, found = entries.where((np.bincount(i, minlength=m) > 1)[i]), [np.ones(n)]
    if leading.squares.size:
        fit = _fitted_logarithms(leading.rows, leading.columns, np.log(leading.squares / widths[leading.columns]), m, n)
        found = [_swept(leading, np.exp(-np.clip(fit, -_LARGEST_LOG, _LARGEST_LOG)))]
        lengths = np.bincount(leading.columns, leading.squares, n) / widths
        for start in (1 / np.where(lengths > 0, lengths, 1.0), np.ones(n)):
            if not _is_unlike(start, found, column_parts):
                continue
            if _is_unlike(other := _swept(leading, start), found, column_parts):
                found.append(other)
    return [Scales(row_sizes(entries, sizes), sizes, row_parts, column_parts) for sizes in map(np.sqrt, found)]


def row_sizes(entries: SquaredEntries, columns: np.ndarray) -> np.ndarray:
    rows = np.bincount(entries.rows, entries.squares * columns[entries.columns] ** 2, len(entries.heights))
    return np.sqrt(np.where(rows > 0, rows / entries.heights, 1.0))


def _swept(entries: SquaredEntries, columns: np.ndarray) -> np.ndarray:
    """The squared scales of the columns after Sinkhorn's sweeps."""
    i, j, squares, heights, widths = entries
    m, n = len(heights), len(widths)
    # Each column aims at the share that it would have if all entries were equal, which the pattern always allows.
    even = np.bincount(j, heights[i] * widths[j] / np.bincount(i, widths[j], m)[i], n)
    for _ in range(_SWEEPS):
        check_clock()
        shares = squares * columns[j]
        shares = np.bincount(j, shares / (np.bincount(i, shares, m) / heights)[i], n)
        columns = columns * np.where(shares > 0, even / np.where(shares > 0, shares, 1.0), 1.0)
    return columns


def _is_unlike(columns: np.ndarray, known: Sequence[np.ndarray], parts: np.ndarray) -> bool:
    def spread(logs: np.ndarray) -> float:
        return float(np.ptp(logs - (np.bincount(parts, logs) / np.maximum(np.bincount(parts), 1))[parts]))

    return all(spread(np.log(columns) - np.log(other)) > 2 * np.log(UNLIKE) for other in known)


def _fitted_logarithms(i: np.ndarray, j: np.ndarray, logs: np.ndarray, m: int, n: int) -> np.ndarray:
    """The c of the least-squares fit logsᵢⱼ ≈ rᵢ + cⱼ (Curtis and Reid, 1972), by conjugate gradients."""
    per_row, per_column = np.maximum(np.bincount(i, minlength=m), 1), np.maximum(np.bincount(j, minlength=n), 1)

    def without_rows(values: np.ndarray) -> np.ndarray:
        return np.bincount(j, values - (np.bincount(i, values, m) / per_row)[i], n)

    fit, residual = np.zeros(n), without_rows(logs)
    direction = residual / per_column
    energy = residual @ direction
    for _ in range(_LOG_STEPS):
        check_clock()
        if np.abs(residual / per_column).max() < _LOG_ACCURACY:
            break
        image = without_rows(direction[j])
        step = energy / (direction @ image)
        fit, residual = fit + step * direction, residual - step * image
        previous, energy = energy, residual @ (residual / per_column)
        direction = residual / per_column + energy / previous * direction
    return fit


def _parts(i: np.ndarray, j: np.ndarray, m: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The connected part of each row and each column, numbered from 0."""
    if i.size and np.bincount(i).max() == n:
        return np.zeros(m, int), np.zeros(n, int)  # one full row joins everything

    labels = connected_components(csr_array((np.ones(i.size, bool), (i, j + m)), shape=(m + n, m + n)), directed=False)[
        1
    ]
    return labels[:m], labels[m:]
