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


def _with_intercept(problem: Lasso) -> list[Cell]:
    (m, n), data = problem.matrix.shape, problem.data + 5

    def explicit() -> None:
        w, c = ops.unknowns(w=n, c=1)
        ops.solve(ops.SquaredL2() @ (problem.matrix @ w + c - data) + problem.weight * ops.L1() @ w, progress=False)

    def with_ones() -> None:
        fit = ops.LeastSquares(np.c_[problem.matrix, np.ones(m)], data)
        ops.solve(fit + problem.weight * ops.L1(np.r_[np.ones(n), 0]), progress=False)

    first, second = in_turns([explicit, with_ones], 3 if problem.matrix.size > 10**6 else 10)
    return [1e3 * first, 1e3 * second, times(first / second)]


def lasso() -> None:
    shapes = sized([(50, 20), (200, 500), (1000, 4000), (20_000, 200)], [(50, 20)])
    rows = [[f"{m:,} × {n:,}", *_single(sparse_regression(m, n))] for m, n in shapes]
    table("Lasso, in ms", ["", "opsplit", "scikit-learn", "Ratio", "Our objective over theirs, less 1"], rows)
    rows = [[f"{m:,} × {n:,}", *_with_intercept(sparse_regression(m, n))] for m, n in shapes]
    table("Lasso with an intercept, in ms", ["", "As an unknown", "As a column of ones", "Ratio"], rows)
