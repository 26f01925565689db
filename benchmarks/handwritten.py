"""Loops written for the denoising problem alone: what a patient user could reach without a library."""

from __future__ import annotations

from collections.abc import Callable

import numba
import numpy as np


@numba.njit(error_model="numpy")
def _primal_row(i: int, x: np.ndarray, bar: np.ndarray, p: np.ndarray, b: np.ndarray, tau: float) -> None:
    rows, columns = x.shape
    shrink = 1 / (1 + tau)
    up, down, across = p[0, max(i - 1, 0)], p[0, i], p[1, i]
    has_up, has_down = 1.0 * (i > 0), 1.0 * (i < rows - 1)
    row, extrapolated, data = x[i], bar[i], b[i]
    for j in range(1, columns - 1):
        divergence = has_down * down[j] - has_up * up[j] + across[j] - across[j - 1]
        new = (row[j] + tau * (divergence + data[j])) * shrink
        extrapolated[j], row[j] = 2 * new - row[j], new
    for j, edge in ((0, across[0]), (columns - 1, -across[columns - 2])):
        new = (row[j] + tau * (has_down * down[j] - has_up * up[j] + edge + data[j])) * shrink
        extrapolated[j], row[j] = 2 * new - row[j], new


@numba.njit(error_model="numpy")
def _dual_row(i: int, bar: np.ndarray, p: np.ndarray, sigma: float, weight: float) -> None:
    rows, columns = bar.shape
    row, below, down, across = bar[i], bar[min(i + 1, rows - 1)], p[0, i], p[1, i]
    for j in range(columns - 1):
        u, v = down[j] + sigma * (below[j] - row[j]), across[j] + sigma * (row[j + 1] - row[j])
        scale = weight / np.sqrt(max(u * u + v * v, weight * weight))
        down[j], across[j] = u * scale, v * scale
    last = down[columns - 1] + sigma * (below[columns - 1] - row[columns - 1])
    down[columns - 1] = min(max(last, -weight), weight)


def _step(x: np.ndarray, bar: np.ndarray, p: np.ndarray, b: np.ndarray, weight: float, step: float) -> None:
    for i in numba.prange(len(x)):
        _primal_row(np.int64(i), x, bar, p, b, step)
    for i in numba.prange(len(x)):
        _dual_row(np.int64(i), bar, p, step, weight)


def fused_loop(threads: bool) -> Callable[[np.ndarray, float, float, int], np.ndarray]:
    # The two loops must stay apart, since the second reads the next row of what the first writes.
    advance = numba.njit(parallel=threads and {"fusion": False})(_step)

    def run(b: np.ndarray, weight: float, step: float, iterations: int) -> np.ndarray:
        x, bar, p = np.zeros_like(b), np.zeros_like(b), np.zeros((2, *b.shape))
        for _ in range(iterations):
            advance(x, bar, p, b, weight, step)
        return x

    return run
