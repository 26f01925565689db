"""Dense and sparse factorisations of NumPy matrices. Each says, by a condition estimate, whether it is singular."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..linear.atom import Matrix
from ..spaces import arrays

Solve = Callable[[np.ndarray], np.ndarray]

# An equilibrated matrix whose condition number is beyond this is within rounding of a singular one.
_WORST_CONDITION = 1e14
# Of a singular matrix, the singular values below this share of the largest count as zero.
_NULL = 1e-13
# What is added to the unit diagonal of a singular sparse matrix, and how often its effect is corrected.
_SHIFT, _MOST_CORRECTIONS = 1e-12, 8


class Factors(NamedTuple):
    """`solve` takes a flat right side. For a singular matrix it is right on the range, and is prepared at first use."""

    method: str
    solve: Solve
    singular: bool


def deferred(prepare: Callable[[], Solve]) -> Factors:
    """Most callers only ask whether a matrix is singular, and solving on its range is dearer."""
    prepared = cache(prepare)
    return Factors("pseudo-inverse", lambda rhs: prepared()(rhs), True)


def dense(matrix: np.ndarray, hermitian: bool) -> Factors:
    if hermitian and (found := _by_cholesky(matrix)) is not None:
        return found
    rows, columns = _row_and_column_sizes(matrix)
    scaled = matrix / rows[:, None] / columns
    getrf, gecon, getrs = scipy.linalg.get_lapack_funcs(("getrf", "gecon", "getrs"), (scaled,))
    lu, order, zero_pivot = getrf(scaled)
    if zero_pivot or not gecon(lu, _one_norm(scaled))[0] * _WORST_CONDITION > 1:
        return deferred(lambda: _on_range(matrix, hermitian))
    # The wrapper shifts the order in place while it runs, which another thread must not see.
    return Factors("LU", _for_any_field(lambda rhs: getrs(lu, order.copy(), rhs / rows)[0] / columns, lu.dtype), False)


def _by_cholesky(matrix: np.ndarray) -> Factors | None:
    scale = _diagonal_roots(matrix)
    scaled = matrix / scale[:, None]
    scaled /= scale
    try:
        # SciPy's wheels bring their own BLAS, whose threads would compete with those of NumPy's products.
        factor = np.asfortranarray(np.linalg.cholesky(scaled.T, upper=True).T)
    except np.linalg.LinAlgError:
        return None
    pocon = scipy.linalg.get_lapack_funcs("pocon", (factor,))
    if not pocon(factor, _one_norm(scaled), uplo="L")[0] * _WORST_CONDITION > 1:
        return deferred(lambda: _on_range(matrix, True))
    factor *= scale[:, None]
    trsv = scipy.linalg.get_blas_funcs("trsv", (factor,))

    def solve(rhs: np.ndarray) -> np.ndarray:
        return trsv(factor, trsv(factor, rhs, lower=1), lower=1, trans=2)

    return Factors("Cholesky", _for_any_field(solve, factor.dtype), False)


def _on_range(matrix: np.ndarray, hermitian: bool) -> Solve:
    """The least solution, in the units in which the matrix is equilibrated."""
    rows, columns = (_diagonal_roots(matrix),) * 2 if hermitian else _row_and_column_sizes(matrix)
    scaled = matrix / rows[:, None] / columns
    if hermitian and (root := _semidefinite_root(scaled)) is not None:
        basis, triangle = np.linalg.qr(root)
        inverse = scipy.linalg.solve_triangular(triangle, basis.conj().T) / rows
        return lambda rhs: (inverse.T @ (inverse @ rhs).conj()).conj()
    inverse = scipy.linalg.pinv(scaled, rtol=_NULL) / rows / columns[:, None]
    return lambda rhs: inverse @ rhs


def _semidefinite_root(matrix: np.ndarray) -> np.ndarray | None:
    """An injective L with LLᴴ equal to the matrix, by Cholesky's method with pivoting; `None` if there is none."""
    size = _one_norm(matrix)
    factor, order, rank, _ = scipy.linalg.get_lapack_funcs("pstrf", (matrix,))(matrix, tol=_NULL * size, lower=1)
    root = np.tril(factor[:, :rank])[np.argsort(order)]
    z = np.asarray(arrays.random((len(matrix),)))
    miss = arrays.norm(matrix @ z - root @ (z @ root).conj())
    return root if rank and miss <= len(matrix) * _NULL * size * arrays.norm(z) else None


def gram_on_range(root: np.ndarray) -> Solve:
    """Solves with LLᴴ for a tall L, which is never formed."""
    scale = np.linalg.norm(root, axis=1)
    scale[scale == 0] = 1.0
    basis, values, _ = np.linalg.svd(root / scale[:, None], full_matrices=False)
    kept = values**2 > _NULL * values[0] ** 2
    half = basis[:, kept] / values[kept] / scale[:, None]
    return lambda rhs: half @ (rhs.conj() @ half).conj()


def sparse(matrix: sp.sparray, hermitian: bool) -> Factors | None:
    """`None` for a singular matrix that is not Hermitian, on whose range there is no sparse way to solve."""
    may_be_definite = hermitian and matrix.diagonal().real.min() >= 0 and _is_led_by_diagonal(matrix)
    rows, columns = (_diagonal_roots(matrix),) * 2 if may_be_definite else _row_and_column_sizes(matrix)
    scaled = sp.csc_array(matrix, copy=True)
    scaled.data /= rows[scaled.indices] * np.repeat(columns, np.diff(scaled.indptr))

    def unscaled(solve: Solve) -> Solve:
        return _for_any_field(lambda rhs: solve(rhs / rows) / columns, scaled.dtype)

    try:
        factors = _superlu(scaled, may_be_definite)
    except RuntimeError:  # a pivot is exactly zero
        pass
    else:
        # Two steps of inverse iteration find the norm of the inverse, if one singular value is far below the rest.
        with np.errstate(all="ignore"):
            image = factors.solve(np.asarray(arrays.random(rows.shape), scaled.dtype))
            growth = arrays.norm(factors.solve(image / arrays.norm(image), "H"))
        if growth * _one_norm(scaled) < _WORST_CONDITION:
            return Factors("sparse LU", unscaled(factors.solve), False)
    return deferred(lambda: unscaled(_sparse_on_range(scaled))) if may_be_definite else None


def _is_led_by_diagonal(matrix: sp.sparray) -> bool:
    """Whether |aᵢⱼ|² ≤ aᵢᵢaⱼⱼ throughout, to rounding, as in every semidefinite matrix."""
    entries, roots = sp.coo_array(matrix), np.sqrt(np.abs(matrix.diagonal()))
    return bool(np.all(np.abs(entries.data) <= 2 * roots[entries.row] * roots[entries.col]))


def _superlu(matrix: sp.csc_array, symmetric: bool) -> sp.linalg.SuperLU:
    from scipy.sparse.linalg import splu

    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 1e-3, "options": {"SymmetricMode": True}}
    return splu(matrix, **(options if symmetric else {}))


def _sparse_on_range(matrix: sp.csc_array) -> Solve:
    """With S = (A + δ)⁻¹, the map 1 − δS removes the null space and keeps the rest."""
    shift = _SHIFT * _one_norm(matrix)
    shifted = _superlu(sp.csc_array(matrix + shift * sp.eye_array(matrix.shape[0])), True).solve

    def without_null_part(x: np.ndarray) -> np.ndarray:
        return x - shift * shifted(x)

    def solve(rhs: np.ndarray) -> np.ndarray:
        x, residual = np.zeros_like(rhs), rhs
        for _ in range(_MOST_CORRECTIONS):
            x = x + without_null_part(without_null_part(shifted(residual)))
            before, residual = residual, rhs - matrix @ x
            if not _NULL * arrays.norm(rhs) < arrays.norm(residual) < arrays.norm(before) / 2:
                break
        return x

    return solve


def _for_any_field(solve: Solve, dtype: np.dtype) -> Solve:
    def general(rhs: np.ndarray) -> np.ndarray:
        if rhs.dtype.kind == "c" and dtype.kind != "c":
            return solve(rhs.real.astype(dtype)) + 1j * solve(rhs.imag.astype(dtype))
        return solve(rhs.astype(dtype, copy=False))

    return general


def _one_norm(matrix: Matrix) -> float:
    return float(abs(matrix).sum(axis=0).max())


def _diagonal_roots(matrix: Matrix) -> np.ndarray:
    """The scaling for a semidefinite matrix, whose diagonal bounds the rest."""
    diagonal = np.abs(matrix.diagonal())
    return np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() or 1.0))


def _row_and_column_sizes(matrix: Matrix) -> tuple[np.ndarray, np.ndarray]:
    """The scaling for any other, whose diagonal may be rounding: the largest entry of each row, then column."""

    def largest(magnitudes: Matrix, axis: int) -> np.ndarray:
        sizes = magnitudes.max(axis=axis)
        sizes = sizes if isinstance(sizes, np.ndarray) else sizes.toarray().ravel()
        return np.where(sizes > 0, sizes, 1.0)

    magnitudes = abs(matrix)
    rows = largest(magnitudes, 1)
    return rows, largest(magnitudes * (1 / rows)[:, None], 0)
