"""Dense and sparse factorisations of NumPy matrices, as functions of a flat right side."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

Solve = Callable[[np.ndarray], np.ndarray]

# A pivot of an equilibrated matrix below this is taken for a null direction.
_NULL = 1e-13


def _for_any_field(solve: Solve, dtype: np.dtype) -> Solve:
    def general(rhs: np.ndarray) -> np.ndarray:
        if rhs.dtype.kind == "c" and dtype.kind != "c":
            return general(rhs.real) + 1j * general(rhs.imag)
        return solve(rhs.astype(dtype, copy=False))

    return general


def dense(matrix: np.ndarray, hermitian: bool) -> tuple[str, Solve, bool]:
    """The name of the method, the solve, and whether the matrix is singular."""
    diagonal = np.abs(matrix.diagonal())
    if hermitian:
        try:
            # SciPy's wheels bring their own BLAS, whose threads would compete with those of NumPy's products.
            factor = np.asfortranarray(np.linalg.cholesky(matrix))
        except np.linalg.LinAlgError:
            pass
        else:
            if np.all(np.abs(factor.diagonal()) ** 2 > 10 * _NULL * diagonal):
                trsv = scipy.linalg.get_blas_funcs("trsv", (factor,))
                solve = lambda rhs: trsv(factor, trsv(factor, rhs, lower=1), lower=1, trans=2)  # noqa: E731
                return "Cholesky", _for_any_field(solve, factor.dtype), False
    scale = np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() or 1.0))
    scaled = matrix / np.outer(scale, scale)
    if not hermitian:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", scipy.linalg.LinAlgWarning)
            factors = scipy.linalg.lu_factor(scaled, check_finite=False)
        pivots = np.abs(factors[0].diagonal())
        if pivots.min() > _NULL * pivots.max():
            return "LU", lambda rhs: scipy.linalg.lu_solve(factors, rhs / scale, check_finite=False) / scale, False
    inverse, rank = scipy.linalg.pinv(scaled, rtol=_NULL, return_rank=True)
    inverse /= np.outer(scale, scale)
    return "pseudo-inverse", lambda rhs: inverse @ rhs, rank < len(matrix)


def sparse_work(matrix: Any) -> float:
    """The operations that a factorisation in band order would take. SuperLU's own order mostly needs fewer."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    n = matrix.shape[0]
    if matrix.nnz > n * n / 4:
        return n**3 / 3
    pattern = sp.csr_array(abs(matrix) + abs(matrix.T) + sp.eye_array(n))
    # A few full rows are eliminated last and add little, but would make every other row look wide.
    ordinary = np.flatnonzero(np.diff(pattern.indptr) <= 10 * np.sqrt(n))
    if ordinary.size < n / 2:
        return n**3 / 3
    pattern = pattern[ordinary][:, ordinary]
    place = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))
    widths = place - np.minimum.reduceat(place[pattern.indices], pattern.indptr[:-1])
    return float(np.sum((widths + (n - ordinary.size + 1.0)) ** 2))


def sparse(matrix: Any, hermitian: bool) -> Solve | None:
    """The solve, or `None` if the matrix is singular."""
    from scipy.sparse.linalg import splu

    diagonal = np.abs(matrix.diagonal())
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scaled = sp.csc_array(sp.diags_array(1 / scale) @ matrix @ sp.diags_array(1 / scale))
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 1e-3, "options": {"SymmetricMode": True}}
    try:
        factors = splu(scaled, **(options if hermitian else {}))
    except RuntimeError:
        return None
    if np.abs(factors.U.diagonal()).min() <= 100 * _NULL:
        return None
    return _for_any_field(lambda rhs: factors.solve(rhs / scale) / scale, scaled.dtype)
