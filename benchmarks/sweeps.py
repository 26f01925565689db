"""Whether some size is much dearer than the one before it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import opsplit as ops

from .measuring import Cell, settings, table, times
from .programs import Program
from .workloads import imaging, sparse_regression

_GROWTH, _SECONDS = 1.25, 10.0
# A longer run is timed once.
_BRIEF = 0.3


def _nonnegative_fit(size: int) -> ops.Function:
    problem = sparse_regression(2 * size, size)
    return ops.LeastSquares(aslinearoperator(problem.matrix), problem.data) + ops.Box(0, np.inf)


def _deconvolution(size: int) -> ops.Function:
    generator, taps = np.random.default_rng(0), np.exp(-0.5 * (np.arange(-6, 7) / 2) ** 2)
    blur, signal = ops.Convolution(taps / taps.sum(), size), np.resize(np.repeat(generator.random(20), 50), size)
    return ops.LeastSquares(
        blur, blur @ signal + 0.01 * generator.standard_normal(size)
    ) + 0.01 * ops.L1() @ ops.Gradient(size)


def _linear_program(size: int) -> ops.Function:
    """Five entries to a row, with a point that is feasible and multipliers that bound the cost."""
    generator, rows = np.random.default_rng(0), size // 2
    matrix = sp.random_array(
        (rows, size), density=5 / size, format="csr", random_state=generator, data_sampler=generator.normal
    )
    cost, right = matrix.T @ generator.standard_normal(rows) + generator.random(size), matrix @ generator.random(size)
    bounds = np.zeros(size), np.full(size, np.inf)
    return Program(sp.csr_array((size, size)), cost, matrix, bounds, (right, right)).objective()


# Each is a problem of a given size, with the first and the last size.
_SWEEPS: dict[str, tuple[Callable[[int], ops.Function], int, int]] = {
    "Matrix-free nonnegative least squares, columns": (_nonnegative_fit, 200, 1600),
    "Deconvolution with TV, samples": (_deconvolution, 300, 10_000),
    "Dense lasso, columns": (lambda size: sparse_regression(size // 2, size).objective(), 400, 4000),
    "Sparse linear program, columns": (_linear_program, 400, 5000),
    "Deblurring, pixels": (lambda size: imaging("deblur", round(size**0.5)).objective(), 400, 4000),
}


def _seconds(make: Callable[[int], ops.Function], size: int) -> tuple[float, bool]:
    """Each run has its own objective, so that no factorisation is left from the last."""
    result = ops.solve(make(size), time_limit=_SECONDS, progress=False)
    taken, has_converged = result.time, result.status == "converged"
    del result
    return min(taken, ops.solve(make(size), progress=False).time) if taken < _BRIEF else taken, has_converged


def cliffs() -> None:
    rows: list[list[Cell]] = []
    for name, (make, first, last) in _SWEEPS.items():
        count = 2 if settings.is_small else 1 + int(np.log(last / first) / np.log(_GROWTH))
        sizes = [round(first * _GROWTH**k) for k in range(count)]
        taken, converged = zip(*(_seconds(make, size) for size in sizes), strict=True)
        worst = int(np.argmax(growth := np.divide(taken[1:], taken[:-1])))
        span, where = f"{sizes[0]:,} to {sizes[-1]:,}", f"{times(growth[worst])}, past {sizes[worst]:,}"
        rows.append([name, span, 1e3 * taken[0], 1e3 * taken[-1], where, f"{sum(converged)} of {count}"])
    table(
        "Sizes that grow by a quarter",
        ["", "Sizes", "First, ms", "Last, ms", "Largest step in time", "Converged"],
        rows,
    )
