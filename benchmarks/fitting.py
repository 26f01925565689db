"""The lasso, against scikit-learn's coordinate descent."""

from __future__ import annotations

import numpy as np
from sklearn import linear_model

import opsplit as ops

from .measuring import Cell, in_turns, sized, table, times
from .workloads import Lasso, sparse_regression

_TOLERANCE = 1e-6


def _single(problem: Lasso) -> list[Cell]:
    def ours() -> np.ndarray:
        return np.asarray(ops.solve(problem.objective(), tol=_TOLERANCE, progress=False).x)

    def theirs() -> np.ndarray:
        model = linear_model.Lasso(problem.weight / len(problem.data), fit_intercept=False, tol=_TOLERANCE)
        return model.fit(problem.matrix, problem.data).coef_

    excess = problem.value(ours()) / problem.value(theirs()) - 1
    mine, peer = in_turns([ours, theirs], 3 if problem.matrix.size > 10**6 else 10)
    return [1e3 * mine, 1e3 * peer, times(mine / peer), f"{excess:.0e}"]


def lasso() -> None:
    shapes = sized([(50, 20), (200, 500), (1000, 4000), (20_000, 200)], [(50, 20)])
    rows = [[f"{m:,} × {n:,}", *_single(sparse_regression(m, n))] for m, n in shapes]
    table("Lasso, in ms", ["", "opsplit", "scikit-learn", "Ratio", "Our objective over theirs, less 1"], rows)
