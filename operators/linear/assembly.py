"""The matrix of an expression."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core.errors import LimitError, ShapeError, UnsupportedError
from ..spaces.reading import MAX_DENSE_ENTRIES as MAX_DENSE_ENTRIES
from .expression import LinearMap
from .words import Word

TINY = 200  # a matrix-free map this narrow is simply applied to every unit vector
SMALL = 1500  # dense eigenvalues are quick up to here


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


def is_small(map_: LinearMap) -> bool:
    """Whether dense linear algebra is the quickest way to an exact answer."""
    if not map_.concrete or map_.ishape is None or map_.distributed is not None:
        return False
    if not all(atom.complex_linear for atom in map_.atoms):
        return False
    return max(dimensions(map_)) <= (SMALL if is_explicit(map_) else TINY)


def assembled(map_: LinearMap) -> Any:
    """A dense or sparse matrix from those of the atoms, or `None` if there is none or it is too large.

    Do not write to it.
    """
    if not map_.concrete or map_.distributed is not None:
        return None
    rows, columns = dimensions(map_)
    sparse: Any = sp.csr_array((rows, columns))
    full = None
    for word, coefficient in map_.terms.items():
        if not word.factors:
            matrix = sp.eye_array(rows, format="csr")
        elif len(word.factors) == 1:
            matrix = _word_matrix(word)
        else:
            unit = LinearMap({word: 1.0}, map_.ishape, map_.oshape)
            matrix = unit.remembered("product", lambda word=word: _word_matrix(word), limit=4)  # type: ignore[misc]
        if matrix is None:
            return None
        if sp.issparse(matrix):
            sparse = sparse + coefficient * matrix
        else:
            term = matrix if coefficient == 1 else coefficient * matrix
            full = term if full is None else full + term
    return sparse if full is None else (full + sparse if sparse.nnz else full)


def _word_matrix(word: Word) -> Any:
    matrices = []
    for atom, adjoint in word.factors:
        matrix = atom.matrix()
        if matrix is None:
            return None
        matrices.append((matrix.conj() if atom.is_complex else matrix).T if adjoint else matrix)
    result = matrices[0]
    for matrix in matrices[1:]:
        entries = result.shape[0] * matrix.shape[1]
        if sp.issparse(result) and sp.issparse(matrix):
            # One full row in A makes all of AᴴA full.
            products = np.diff(result.tocsc().indptr).astype(float) @ np.diff(matrix.tocsr().indptr)
            entries = 4 * min(entries, products)  # indices and copies cost more than the values do
        if entries > MAX_DENSE_ENTRIES:
            return None
        result = result @ matrix
    return result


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
    return matrix.toarray() if sp.issparse(matrix) else matrix
