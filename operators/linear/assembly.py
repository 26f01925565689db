"""The matrix of an expression."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import reduce
from operator import add

import numpy as np
import scipy.sparse as sp

from ..core.errors import LimitError, ShapeError, UnsupportedError
from ..spaces.reading import MAX_DENSE_ENTRIES as MAX_DENSE_ENTRIES
from .application import diagonal_of
from .atom import Matrix
from .expression import LinearMap, of_factors
from .words import Factor, Word, adjoint_word

TINY = 200  # a matrix-free map this narrow is simply applied to every unit vector
SMALL = 1500  # dense eigenvalues are quick up to here
_BLOCK = 1 << 15
_REMEMBERED_PRODUCTS = 4  # Gram matrices are large


def dimensions(map_: LinearMap) -> tuple[int, int]:
    if map_.ishape is None or map_.oshape is None:
        raise ShapeError(f"{map_} has no shape yet; write a number as a multiple of Identity(shape)")
    return math.prod(map_.oshape), math.prod(map_.ishape)


def require_room(rows: int, columns: int, what: object) -> None:
    if rows * columns > MAX_DENSE_ENTRIES:
        raise LimitError(
            f"{what} would need a dense {rows:,} × {columns:,} matrix ({rows * columns * 8e-9:,.1f} GB), "
            f"and the limit is {MAX_DENSE_ENTRIES:,} entries; keep it sparse or matrix-free"
        )


def is_explicit(map_: LinearMap) -> bool:
    return map_.concrete and map_.distributed is None and all(atom.explicit for atom in map_.atoms)


def row_blocks(matrix: Matrix) -> Iterator[slice]:
    """Ranges of rows with few entries each, so that work on all the entries needs little memory."""
    rows = matrix.shape[0]
    height = max(1, _BLOCK * rows // max(1, matrix.size))
    return (slice(start, min(start + height, rows)) for start in range(0, rows, height))


def is_small(map_: LinearMap) -> bool:
    """Whether dense linear algebra is the quickest way to an exact answer."""
    if not map_.concrete or map_.ishape is None or map_.distributed is not None:
        return False
    if not all(atom.complex_linear for atom in map_.atoms):
        return False
    return max(dimensions(map_)) <= (SMALL if is_explicit(map_) else TINY)


def assembled(map_: LinearMap) -> Matrix | None:
    """A dense or sparse matrix from those of the atoms, or `None` if there is none or it is too large.

    Do not write to it.
    """
    if not map_.concrete or map_.distributed is not None:
        return None
    rows, columns = dimensions(map_)
    diagonal, parts = {}, []
    for word, coefficient in map_.terms.items():
        if all(atom.is_diagonal and atom.explicit for atom, _ in word.factors):
            diagonal[word] = coefficient
        elif (matrix := _remembered_matrix(LinearMap({word: 1.0}, map_.ishape, map_.oshape))) is None:
            return None
        else:
            parts.append(matrix if coefficient == 1 else coefficient * matrix)
    parts.sort(key=lambda part: isinstance(part, np.ndarray))  # the sparse ones are added up first
    matrix = reduce(add, parts) if parts else sp.csr_array((rows, columns))
    if not diagonal:
        return matrix
    entries = np.broadcast_to(np.ravel(diagonal_of(LinearMap(diagonal, map_.ishape, map_.oshape))), rows)
    if isinstance(matrix, np.ndarray):
        matrix = matrix.astype(np.result_type(matrix, entries))
        matrix[np.diag_indices(rows)] += entries
        return matrix
    return matrix + sp.csr_array((entries.copy(), np.arange(rows), np.arange(rows + 1)), shape=(rows, rows))


def _remembered_matrix(unit: LinearMap) -> Matrix | None:
    (word,) = unit.terms
    if len(word.factors) == 1:
        return _chain(word.factors)
    return unit.remembered("product", lambda: _word_matrix(word), _REMEMBERED_PRODUCTS)


def _word_matrix(word: Word) -> Matrix | None:
    half, odd = divmod(len(word.factors), 2)
    middle = word.factors[half][0]
    if adjoint_word(word) != word or (odd and not (middle.is_diagonal and middle.positive)):
        return _chain(word.factors)
    # XᴴYX is RᴴR, of which BLAS computes one triangle.
    if (outer := _chain(word.factors[half + odd :])) is None:
        return None
    root = _scaled_rows(np.sqrt(_entries(word.factors[half])), outer) if odd else outer
    return _times(_adjoint(root), root)


def _chain(factors: Sequence[Factor]) -> Matrix | None:
    result = None
    for factor in reversed(factors):
        atom, adjoint = factor
        if result is not None and atom.is_diagonal and atom.explicit:
            result = _scaled_rows(_entries(factor), result)
        elif (matrix := atom.matrix()) is None:
            return None
        else:
            matrix = _adjoint(matrix) if adjoint else matrix
            if (result := matrix if result is None else _times(matrix, result)) is None:
                return None
    return result


def _entries(factor: Factor) -> np.ndarray:
    return np.ravel(diagonal_of(of_factors([factor])))


def _adjoint(matrix: Matrix) -> Matrix:
    return (matrix.conj() if matrix.dtype.kind == "c" else matrix).T


def _scaled_rows(entries: np.ndarray, matrix: Matrix) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return entries[:, None] * matrix
    matrix = matrix.tocsr()
    data = matrix.data * np.repeat(np.broadcast_to(entries, matrix.shape[0]), np.diff(matrix.indptr))
    return sp.csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


def _times(left: Matrix, right: Matrix) -> Matrix | None:
    entries = left.shape[0] * right.shape[1]
    if 4 * entries > MAX_DENSE_ENTRIES and sp.issparse(left) and sp.issparse(right):
        # One full row in A makes all of AᴴA full.
        products = np.diff(sp.csc_array(left).indptr).astype(float) @ np.diff(sp.csr_array(right).indptr)
        entries = 4 * min(entries, products)  # indices and copies cost more than the values do
    return None if entries > MAX_DENSE_ENTRIES else left @ right


def by_columns(map_: LinearMap) -> np.ndarray:
    rows, columns = dimensions(map_)
    require_room(rows, columns, map_)
    units = (np.eye(1, columns, k).reshape(map_.ishape or ()) for k in range(columns))
    return np.stack([map_.apply(unit).ravel() for unit in units], axis=1)


def dense(map_: LinearMap) -> np.ndarray:
    if map_.distributed is not None:
        raise UnsupportedError(f"{map_} is distributed, and no rank is given the whole of its matrix")
    require_room(*dimensions(map_), map_)
    matrix = assembled(map_)
    if matrix is None:
        return by_columns(map_)
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def remembered_dense(map_: LinearMap) -> np.ndarray:
    return map_.remembered("dense", lambda: dense(map_), _REMEMBERED_PRODUCTS)
