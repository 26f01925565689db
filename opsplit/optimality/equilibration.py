"""Row and column scales for a matrix, which follow any change of its units exactly."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

# Sinkhorn's sweeps need not converge: they only undo the pull that tiny entries have on the logarithms.
_SWEEPS = 6
# The fit of the logarithms ends when it is this close, or after this many steps.
_LOG_ACCURACY, _LOG_STEPS = 1e-3, 300


class Entries(NamedTuple):
    """The non-zero |Aᵢⱼ|² of a matrix. A row or a column may stand for several, whose squares are summed."""

    rows: np.ndarray
    columns: np.ndarray
    squares: np.ndarray
    heights: np.ndarray  # how many rows each stands for
    widths: np.ndarray


class Scales(NamedTuple):
    """With xⱼ of the size columnsⱼ, (Ax)ᵢ is of the size rowsᵢ. Each connected part has a free factor of its own."""

    rows: np.ndarray
    columns: np.ndarray
    row_parts: np.ndarray
    column_parts: np.ndarray


def equilibrated(entries: Entries) -> Scales:
    i, j, squares, heights, widths = entries
    m, n = len(heights), len(widths)
    # A row with one entry fits any scale of its column, so it has no say in that scale.
    leads = np.bincount(i, minlength=m)[i] > 1
    li, lj, leading = i[leads], j[leads], squares[leads]
    columns = np.ones(n)
    row_parts, column_parts = _parts(i, j, m, n)
    if leading.size:
        columns = np.exp(-_fitted_logarithms(li, lj, np.log(leading / widths[lj]), m, n))
        # Each column aims at the share that it would have if all entries were equal, which the pattern always allows.
        even = np.bincount(lj, heights[li] * widths[lj] / np.bincount(li, widths[lj], m)[li], n)
        for _ in range(_SWEEPS):
            rows = np.bincount(li, leading * columns[lj], m) / heights
            shares = np.bincount(lj, leading * columns[lj] / rows[li], n)
            columns = columns * np.where(even > 0, even / np.where(even > 0, shares, 1.0), 1.0)
    rows = np.bincount(i, squares * columns[j], m) / heights
    return Scales(np.sqrt(np.where(rows > 0, rows, 1.0)), np.sqrt(columns), row_parts, column_parts)


def _fitted_logarithms(i: np.ndarray, j: np.ndarray, logs: np.ndarray, m: int, n: int) -> np.ndarray:
    """The c of the least-squares fit logsᵢⱼ ≈ rᵢ + cⱼ (Curtis and Reid, 1972), by conjugate gradients."""
    per_row, per_column = np.maximum(np.bincount(i, minlength=m), 1), np.maximum(np.bincount(j, minlength=n), 1)

    def without_rows(values: np.ndarray) -> np.ndarray:
        return np.bincount(j, values - (np.bincount(i, values, m) / per_row)[i], n)

    fit, residual = np.zeros(n), without_rows(logs)
    direction = residual / per_column
    energy = residual @ direction
    for _ in range(_LOG_STEPS):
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

    labels = connected_components(csr_array((np.ones(i.size), (i, j + m)), shape=(m + n, m + n)), directed=False)[1]
    return labels[:m], labels[m:]
