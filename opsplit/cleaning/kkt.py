"""The linear systems of cleaning, which may be singular. That of a Newton step is

(H + ε)·y + Bᵀq = −r,    rise·(By + s) = run·q,  row by row.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy.linalg
import scipy.sparse as sp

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
    solve = _ldl(_upper(None, matrix, np.concatenate([np.ones(columns), np.full(rows, -_SPARSE_RIDGE)])))
    return lambda e: solve(np.concatenate([np.zeros(columns), e]))[:columns]


def _upper(corner: Matrix | None, matrix: Matrix, diagonal: np.ndarray) -> sp.csc_array:
    """The upper triangle of [[corner, Bᵀ], [B, 0]] + diag(diagonal)."""
    below, order = sp.coo_array(matrix), np.arange(diagonal.size)
    parts = [(diagonal, order, order), (below.data, below.col, matrix.shape[1] + below.row)]
    if corner is not None:
        own = sp.triu(corner, format="coo")
        parts.append((own.data, own.row, own.col))
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return sp.csc_array((values, (rows, columns)), shape=(diagonal.size,) * 2)


def _ldl(upper: sp.csc_array) -> Callable[[np.ndarray], np.ndarray]:
    import qdldl

    try:
        return qdldl.Solver(upper, upper=True).solve
    except RuntimeError:
        raise np.linalg.LinAlgError("the system is singular to rounding") from None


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
    inverse = _ldl(_upper(corner, matrix, diagonal + _SPARSE_REGULARISATION * np.sign(diagonal)))

    def times(both: np.ndarray) -> np.ndarray:
        top = transpose @ both[size:] + (0.0 if hessian is None else hessian @ both[:size])
        return np.concatenate([top, matrix @ both[:size]]) + diagonal * both

    def solve(r: np.ndarray, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        left, known = -np.concatenate([r, s]), list[tuple[np.ndarray, np.ndarray]]()
        total, goal = 0 * left, max(_SPARSE_REGULARISATION * np.linalg.norm(left), np.finfo(float).eps)
        while len(known) < _MOST_CORRECTIONS and np.linalg.norm(left) > goal:
            effect = times(change := inverse(left))
            for old_change, old_effect in known:
                share = effect @ old_effect
                change, effect = change - share * old_change, effect - share * old_effect
            if not 0 < (length := np.linalg.norm(effect)) < np.inf:
                break
            known.append((change := change / length, effect := effect / length))
            total, left = total + (left @ effect) * change, left - (left @ effect) * effect
        return total[:size], total[size:]

    return solve
