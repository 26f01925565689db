"""The span of the rows of a matrix, with a rank that does not depend on the units of its rows or columns."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..linear import assembly
from ..linear.application import entries
from ..linear.expression import LinearMap
from ..spaces import arrays
from ..spaces.arrays import Array
from .numerics import nonzero, squared_length

LARGEST_SVD = 2_000_000  # entries; about a second
RANK_NOISE = 32  # a singular value within this many roundings of the largest one counts as zero
_BALANCING_PASSES = 12  # each halves the spread of the exponents, of which there are 2¹¹


def remainder(v: Array, part_of: Callable[[Array], Array]) -> Array:
    """v less its part in a subspace, orthogonal to that to rounding at the size of the *result*.

    Projecting twice is enough: if the second pass removes most of what is left, that was noise.
    """
    xp = arrays.namespace(v)
    once = v - part_of(v)
    twice = once - part_of(once)
    return xp.where(4 * squared_length(twice) >= squared_length(once), twice, xp.zeros_like(twice))


def balanced(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The matrix with the largest entry of each row and column near one, and what they were divided by."""
    rows, columns = np.ones(matrix.shape[0]), np.ones(matrix.shape[1])
    for _ in range(_BALANCING_PASSES):
        row_sizes, column_sizes = (np.sqrt(np.asarray(nonzero(abs(matrix).max(axis=axis)))) for axis in (1, 0))
        matrix, rows, columns = matrix / row_sizes[:, None] / column_sizes, rows * row_sizes, columns * column_sizes
    return matrix, rows, columns


def orthonormal(spanning: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Orthonormal columns with the same span. With its largest rows first, a pivoted QR keeps the small ones."""
    order = np.argsort(-sizes)
    return scipy.linalg.qr(spanning[order], mode="economic", pivoting=True)[0][np.argsort(order)]


def nearest_preimage(map_: LinearMap, y: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, float]:
    """For a small real A, the p nearest to `start` with Aᵀp = y, and by how much more than rounding it misses."""
    adjoint, epsilon = assembly.remembered_dense(map_).T, np.finfo(float).eps

    def pseudo_inverse() -> np.ndarray:
        sizes = np.asarray(nonzero(np.abs(adjoint).max(axis=1)), float)
        return np.linalg.pinv(adjoint / sizes[:, None], RANK_NOISE * epsilon) / sizes

    inverse, p = map_.remembered("pseudo-inverse of the adjoint", pseudo_inverse), start.ravel()
    for _ in range(3):  # each pass wins back the digits that the condition number cost
        p = p + inverse @ (y.ravel() - adjoint @ p)
    rounding = RANK_NOISE**2 * epsilon * np.abs(adjoint) @ (np.abs(p) + np.abs(start.ravel()))
    return p.reshape(start.shape), float(np.linalg.norm(np.maximum(np.abs(y.ravel() - adjoint @ p) - rounding, 0.0)))


class RowSpace:
    """The range of Aᴴ, for a map that is diagonal, or small once its empty rows and columns are left out."""

    def __init__(self, map_: LinearMap) -> None:
        self.map = map_

    @cached_property
    def _block(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The columns that are in use, and the matrix on them; `None` if that is too large."""
        map_ = self.map
        if not (map_.concrete and map_.ishape and map_.distributed is None):
            return None
        if not all(atom.complex_linear for atom in map_.atoms):
            return None
        if not (assembly.is_explicit(map_) or assembly.is_small(map_)):
            return None
        matrix = assembly.assembled(map_) if assembly.is_explicit(map_) else assembly.dense(map_)
        if matrix is None:
            return None
        rows, columns = (np.flatnonzero((matrix != 0).sum(axis=axis)) for axis in (1, 0))
        if len(rows) * len(columns) > LARGEST_SVD:
            return None
        used = sp.csr_array(matrix)[rows][:, columns].toarray() if sp.issparse(matrix) else matrix[rows][:, columns]
        return columns, used

    @property
    def is_known(self) -> bool:
        return not self.map.symbolic and (self.map.is_diagonal or self._block is not None)

    @cached_property
    def _basis(self) -> np.ndarray | None:
        """Orthonormal columns that span it, on the columns in use; `None` if it is all of them."""
        assert self._block is not None
        _, stored = self._block
        if not stored.size:
            return None
        matrix, _, units = balanced(stored.astype(np.result_type(stored, float)))
        _, values, right = np.linalg.svd(matrix, full_matrices=False)
        spanning = (right[values > RANK_NOISE * np.finfo(float).eps * values[0]] * units).conj().T
        if spanning.shape[1] == len(units):
            return None
        return orthonormal(spanning, units)

    def part(self, v: Array) -> Array:
        """The projection onto it."""
        xp = arrays.namespace(v)
        if self.map.is_diagonal:
            return xp.where(xp.abs(xp.zeros_like(v) + entries(self.map, v)) > 0, v, xp.zeros_like(v))
        assert self._block is not None
        flat, columns, basis = arrays.to_host(v).ravel(), self._block[0], self._basis
        kept = flat[columns] if basis is None else basis @ (basis.conj().T @ flat[columns])
        whole = np.zeros(flat.shape, kept.dtype)
        whole[columns] = kept
        return arrays.convert(whole.reshape(v.shape), v)
