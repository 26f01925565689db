"""The linear systems of cleaning, which may be singular. That of a Newton step is

(H + ε)·y + Bᵀq = −r,    rise·(By + s) = run·q,  row by row.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..operators.linalg.quasi_definite import QuasiDefinite, refined
from ..scaling.coupling import Matrix, as_dense

# From r and s to y and q.
Solve: TypeAlias = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

# A row that is steeper than this keeps its multiplier as an unknown, which would otherwise lose digits.
STEEP = 1e4
_LEAST_DUAL_REGULARISATION = 1e-13
# Below this, a sparse LDLᵀ without pivoting is not stable. Conjugate residuals take out what it leaves.
_SPARSE_REGULARISATION, _MOST_CORRECTIONS = 1e-7, 12
# For rows of length one: in a dense QR, and in a sparse LDLᵀ whose other block is the identity.
_DENSE_RIDGE, _SPARSE_RIDGE = 1e-24, 1e-14


def scaled(rows: np.ndarray, matrix: Matrix, columns: np.ndarray) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return rows[:, None] * matrix * columns
    matrix = sp.csr_array(matrix)
    values = matrix.data * np.repeat(rows, np.diff(matrix.indptr)) * columns[matrix.indices]
    return sp.csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def least_change(matrix: Matrix) -> Callable[[np.ndarray], np.ndarray]:
    """e ↦ the least z with matrix·z = e, as nearly as there is one."""
    rows, columns = matrix.shape
    if isinstance(matrix, np.ndarray):
        basis, triangle = np.linalg.qr(np.vstack([matrix.T, _DENSE_RIDGE**0.5 * np.eye(rows)]))
        return lambda e: basis[:columns] @ scipy.linalg.solve_triangular(triangle, e, trans="T", check_finite=False)
    solve = QuasiDefinite(columns, None, [matrix]).factored(np.r_[np.ones(columns), np.full(rows, -_SPARSE_RIDGE)])
    return lambda e: solve(np.concatenate([np.zeros(columns), e]))[:columns]


def factored(hessian: Matrix | None, matrix: Matrix, run: np.ndarray, rise: np.ndarray, regularisation: float) -> Solve:
    used = np.flatnonzero(rise)
    compliance = run[used] / rise[used] + max(regularisation, _LEAST_DUAL_REGULARISATION)
    inner = (_dense if isinstance(matrix, np.ndarray) else _sparse)(hessian, matrix[used], compliance, regularisation)

    def solve(r: np.ndarray, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        q = np.zeros(s.size)
        y, q[used] = inner(r, s[used])
        return y, q

    return solve


def _dense(hessian: Matrix | None, matrix: Matrix, compliance: np.ndarray, regularisation: float) -> Solve:
    """In the variable that makes the weighted columns orthonormal, so that their condition is never squared."""
    size, is_steep = matrix.shape[1], compliance < 1 / STEEP
    roots, own = np.sqrt(np.where(is_steep, 1.0, 1 / compliance)), np.full(size, regularisation)
    scales = own if hessian is None else own + np.abs(hessian.diagonal())
    basis, triangle = np.linalg.qr(np.vstack([roots[:, None] * matrix, np.diag(np.sqrt(scales))]))
    inverse = basis[len(roots) :] / np.sqrt(scales)[:, None]
    steep, curved = basis[: len(roots)][is_steep], basis[: len(roots)][~is_steep]
    corner = curved.T @ curved + regularisation * inverse.T @ inverse
    corner = corner if hessian is None else corner + inverse.T @ as_dense(hessian) @ inverse
    whole = np.block([[corner, steep.T], [steep, np.diag(-compliance[is_steep])]])
    factors, pivots, _ = scipy.linalg.lapack.dgetrf(whole)

    def solve(r: np.ndarray, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weighted = (roots * s)[~is_steep]
        pull = scipy.linalg.solve_triangular(triangle, r, trans="T", check_finite=False) + curved.T @ weighted
        both = scipy.linalg.lapack.dgetrs(factors, pivots, -np.concatenate([pull, s[is_steep]]))[0]
        q = np.empty(s.size)
        q[is_steep], q[~is_steep] = both[size:], roots[~is_steep] * (curved @ both[:size] + weighted)
        return scipy.linalg.solve_triangular(triangle, both[:size], check_finite=False), q

    return solve


def _sparse(hessian: Matrix | None, matrix: Matrix, compliance: np.ndarray, regularisation: float) -> Solve:
    """Factors of a symmetric system near this one precondition a few conjugate residuals on it."""
    size, transpose = matrix.shape[1], matrix.T
    corner = None if hessian is None else sp.csr_array(hessian + hessian.T) / 2
    diagonal = np.concatenate([np.full(size, regularisation), -compliance])
    inverse = QuasiDefinite(size, corner, [matrix]).factored(diagonal + _SPARSE_REGULARISATION * np.sign(diagonal))

    def times(both: np.ndarray) -> np.ndarray:
        top = transpose @ both[size:] + (0.0 if hessian is None else hessian @ both[:size])
        return np.concatenate([top, matrix @ both[:size]]) + diagonal * both

    def solve(r: np.ndarray, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        right = -np.concatenate([r, s])
        goal = max(_SPARSE_REGULARISATION * np.linalg.norm(right), np.finfo(float).eps)
        total = refined(inverse, times, right, float(goal), _MOST_CORRECTIONS)[0]
        return total[:size], total[size:]

    return solve
