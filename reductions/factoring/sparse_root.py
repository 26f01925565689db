"""A rank-revealing Cholesky factorisation of a large sparse matrix."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import ArpackError, eigsh, splu, spsolve_triangular

from ...operators.core.errors import MetricError

_SHIFT = 2e-14


def _eliminated(matrix: sp.sparray, shifts: float | np.ndarray) -> tuple[sp.sparray, np.ndarray, np.ndarray] | None:
    """L, d and the position of each row, with matrix + diag(shifts) = L·diag(d)·Lᴴ in a fill-reducing order."""
    shifted = sp.csc_array(matrix + sp.diags_array(np.broadcast_to(shifts, matrix.shape[:1])))
    try:
        found = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True, "Equil": False})
    except RuntimeError:
        return None
    return (found.L, found.U.diagonal().real, found.perm_c) if np.array_equal(found.perm_r, found.perm_c) else None


def _refuse_if_negative(
    matrix: sp.sparray, scale: np.ndarray, lower: sp.sparray, pivots: np.ndarray, position: np.ndarray
) -> None:
    if pivots.min() < 0:
        unit = np.eye(1, len(pivots), int(np.argmax(pivots < 0)), dtype=lower.dtype).ravel()
        direction = spsolve_triangular(sp.csr_array(lower.conj().T), unit, lower=False)[position] / scale
        quotient = np.vdot(direction, matrix @ direction).real / np.vdot(direction, direction).real
        floor = float((2 * matrix.diagonal().real - abs(matrix).sum(axis=1)).min())  # Gershgorin's
        try:
            least = eigsh(matrix, 1, sigma=1.0001 * min(floor, quotient), v0=direction, tol=1e-7, maxiter=30)[0][0]
            evidence = f"the negative eigenvalue {least:.6g}"
        except ArpackError:
            evidence = f"a negative eigenvalue of {quotient:.6g} or less"
        raise MetricError(f"the metric is not positive semidefinite: it has {evidence}")


def sparse_root(matrix: sp.sparray) -> sp.csr_array | None:
    """An injective sparse R with matrix = RRᴴ, or `None` if rounding leaves its rank in doubt."""
    diagonal = np.abs(matrix.diagonal())
    scale = np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() or 1.0))
    scaled = sp.diags_array(1 / scale) @ matrix @ sp.diags_array(1 / scale)
    low, high = _eliminated(scaled, _SHIFT), _eliminated(scaled, 8 * _SHIFT)
    if low is None or high is None:
        return None
    _refuse_if_negative(matrix, scale, *high)
    # A pivot that grows with the shift is made of it. Adding 1 there gives it a column of its own, to drop.
    null = (high[1] > 3 * low[1])[high[2]]
    if (found := _eliminated(scaled, null.astype(float))) is None or found[1].min() <= 0:
        return None
    lower, pivots, position = found
    kept = np.sort(position[~null])
    root = sp.csr_array(lower[:, kept] @ sp.diags_array(np.sqrt(pivots[kept])))[position]
    z = np.random.default_rng(0).standard_normal(len(scale))
    if np.abs(root @ (root.conj().T @ z) - scaled @ z).max() > 1e-10 * np.abs(z).max():
        return None
    return sp.csr_array(sp.diags_array(scale) @ root)
