"""The linear system of a Newton step, which may be singular.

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
# Below this, an LDLᵀ without pivoting is not stable.
_WITHOUT_PIVOTS = 1e-9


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
    import qdldl
    from scipy.sparse.linalg import splu

    size, below = matrix.shape[1], sp.coo_array(matrix)
    diagonal, order = np.concatenate([np.full(size, regularisation), -compliance]), size + compliance.size
    parts = [(diagonal, np.arange(order), np.arange(order)), (below.data, below.col, size + below.row)]
    is_symmetric = True
    if hessian is not None:
        own = sp.coo_array(hessian)
        is_symmetric = bool(abs(own - own.T).max() <= 1e-12 * abs(own).max())
    if is_upper := is_symmetric and regularisation >= _WITHOUT_PIVOTS:
        parts += [] if hessian is None else [tuple(x[own.row <= own.col] for x in (own.data, own.row, own.col))]
    else:
        parts += [
            (below.data, size + below.row, below.col),
            *([] if hessian is None else [(own.data, own.row, own.col)]),
        ]
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    whole = sp.csc_array((values, (rows, columns)), shape=(order, order))
    try:
        factors = (
            qdldl.Solver(whole, upper=True)
            if is_upper
            else splu(whole, "MMD_AT_PLUS_A", 1e-4, options={"SymmetricMode": True})
        )
    except RuntimeError:
        raise np.linalg.LinAlgError("the system is singular to rounding") from None

    def solve(r: np.ndarray, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        both = factors.solve(-np.concatenate([r, s]))
        return both[:size], both[size:]

    return solve
