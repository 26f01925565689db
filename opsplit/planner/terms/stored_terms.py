"""The terms of a problem as matrices on the flattened x, sorted by how they enter a linear system."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from ...operators.core.memo import lazy
from ...operators.linear import assembly
from ...operators.linear.application import diagonal_of
from ...operators.linear.expression import LinearMap
from .flat_sum import Term

Matrix: TypeAlias = np.ndarray | sp.csr_array


@dataclass
class Squares:
    """The Hessian Xᵀ·diag(weights)·X of a weighted sum of squares. `whole` is that as a map, which remembers it."""

    matrix: Matrix
    weights: np.ndarray
    whole: LinearMap | None = None

    @lazy
    def transpose(self) -> Matrix:
        return self.matrix.T

    def gram(self) -> Matrix:
        known = None if self.whole is None else matrix_of(self.whole)
        return gram(self.matrix, self.weights) if known is None else known


@dataclass
class StoredTerms:
    """The affine terms have the Hessian diag(`diagonal`) + `hessian` + Σ `squares`. The rest are listed by position.

    Attributes:
        entrywise: The diagonal of each term whose map is diagonal.
        mixing: The matrix of each other term.
        is_real_symmetric: Whether all is real, and every affine term is a gradient.
    """

    diagonal: np.ndarray
    hessian: Matrix | None = None
    squares: list[Squares] = field(default_factory=list)
    entrywise: dict[int, np.ndarray] = field(default_factory=dict)
    mixing: dict[int, Matrix] = field(default_factory=dict)
    is_real_symmetric: bool = True

    @property
    def size(self) -> int:
        return self.diagonal.size

    @property
    def row_blocks(self) -> list[Matrix]:
        return [*self.mixing.values(), *(part.matrix for part in self.squares)]

    def curved(self, x: np.ndarray, images: Sequence[np.ndarray] = ()) -> np.ndarray:
        """The Hessian times x. `images` are those of x under the matrices of the squares, if they are known."""
        image = self.diagonal * x if self.hessian is None else self.diagonal * x + self.hessian @ x
        for k, part in enumerate(self.squares):
            image += part.transpose @ (part.weights * (images[k] if images else part.matrix @ x))
        return image

    @lazy
    def _by_columns(self) -> list[np.ndarray | sp.csc_array]:
        return [block if isinstance(block, np.ndarray) else block.tocsc() for block in self.row_blocks]

    def on_columns(self, kept: np.ndarray) -> StoredTerms:
        """The same terms, for an x that is zero outside these entries."""
        blocks = self._by_columns
        return StoredTerms(
            self.diagonal[kept],
            None if self.hessian is None else self.hessian[kept][:, kept],
            [
                Squares(_columns(by_columns, kept), part.weights)
                for part, by_columns in zip(self.squares, blocks[len(self.mixing) :], strict=True)
            ],
            {k: scale[kept] for k, scale in self.entrywise.items()},
            {k: _columns(by_columns, kept) for k, by_columns in zip(self.mixing, blocks, strict=False)},
        )

    def folded(self) -> StoredTerms:
        """The same terms, with each tall dense sum of squares replaced by its smaller Gram matrix."""
        hessian, squares = self.hessian, []
        for part in self.squares:
            if is_folded(part.matrix):
                hessian = part.gram() if hessian is None else hessian + part.gram()
            else:
                squares.append(part)
        return StoredTerms(self.diagonal, hessian, squares, self.entrywise, self.mixing, self.is_real_symmetric)


def _columns(matrix: np.ndarray | sp.csc_array, kept: np.ndarray) -> Matrix:
    return matrix[:, kept] if isinstance(matrix, np.ndarray) else matrix[:, kept].tocsr()


def is_folded(matrix: Matrix) -> bool:
    return isinstance(matrix, np.ndarray) and matrix.shape[0] >= matrix.shape[1]


def gram(matrix: Matrix, weights: np.ndarray) -> Matrix:
    """Aᵀ·diag(weights)·A, for weights that are not negative."""
    if isinstance(matrix, np.ndarray):
        scaled = matrix * np.sqrt(weights)[:, None]
        return scaled.T @ scaled
    return matrix.T @ (sp.diags_array(weights) @ matrix)


def matrix_of(map_: LinearMap) -> Matrix | None:
    """The matrix of a map, which must not be written to."""
    matrix = assembly.assembled(map_)
    return matrix if matrix is None or isinstance(matrix, np.ndarray | sp.csr_array) else sp.csr_array(matrix)


def _diagonal(map_: LinearMap, size: int) -> np.ndarray:
    values = diagonal_of(map_) if map_.number is None else map_.number
    return np.full(size, values) if np.ndim(values) == 0 else np.ravel(values) * np.ones(1)


def stored_terms(terms: Sequence[Term], *, with_hessian: bool = True) -> StoredTerms | None:
    """`None` if some map has no stored matrix. Without a Hessian, affine terms are listed as the rest are."""
    shape = terms[0].map.ishape
    found = StoredTerms(np.zeros(size := math.prod(shape or ())))
    for k, term in enumerate(terms):
        map_, inner = term.map, term.operator.linear_part if with_hessian else None
        if not map_.concrete or (inner is not None and not inner.concrete):
            return None
        if map_.is_complex or (inner is not None and (inner.is_complex or term.function is None)):
            found.is_real_symmetric = False
        if inner is not None and inner.is_zero:
            continue
        if inner is not None and not inner.is_diagonal:
            if term.hessian is None or (hessian := matrix_of(term.hessian.shaped(shape, shape))) is None:
                return None
            found.hessian = hessian if found.hessian is None else found.hessian + hessian
        elif map_.is_diagonal and math.prod(map_.oshape or ()) == size:
            scale = _diagonal(map_, size)
            if inner is None:
                found.entrywise[k] = scale
            else:
                found.diagonal += np.abs(scale * scale * _diagonal(inner, size))
        elif (matrix := matrix_of(map_)) is None:
            return None
        elif inner is None:
            found.mixing[k] = matrix
        else:
            found.squares.append(Squares(matrix, _diagonal(inner, matrix.shape[0]), term.hessian))
    return found
