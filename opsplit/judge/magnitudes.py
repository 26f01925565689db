"""|A||x| and |A|ᴴ|p|: the sizes of the terms that a map adds up, from the map itself and never from an estimate."""

from __future__ import annotations

import numpy as np

from ..operators.core.memo import lazy
from ..operators.linalg import probing
from ..operators.linear import assembly
from ..operators.linear.application import entries
from ..operators.linear.atom import Matrix
from ..operators.linear.expression import LinearMap
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from .rounding import Sizes

# The moduli of a large dense matrix are taken so many at a time, so that it is never copied. No result depends on this.
_BLOCK = 1 << 17


def signs(like: Array) -> Array:
    """±1 by a hash of each position, so that they are the same on any number of ranks."""

    def hashed(start: int, stop: int) -> np.ndarray:
        bits = np.arange(start, stop, dtype=np.uint32) * np.uint32(0x9E3779B1)
        bits = (bits ^ (bits >> 15)) * np.uint32(0x85EBCA6B)
        return 1.0 - 2.0 * (bits >> 31)

    shape = tuple(like.shape)
    found = (
        like.filled(shape, hashed)
        if isinstance(like, arrays.Distributed)
        else hashed(0, arrays.size(like)).reshape(shape)
    )
    return arrays.convert(found, like)


class Magnitudes:
    """Those of one map. With `reads_all`, a matrix-free map is read as a matrix where it is narrow or banded."""

    def __init__(self, map_: LinearMap, reads_all: bool) -> None:
        self._map, self._reads_all = map_, reads_all

    @lazy
    def _matrices(self) -> tuple[Matrix, Matrix | None] | None:
        """|A| and its transpose, or a large dense A alone."""
        stored = (
            self._map if assembly.is_explicit(self._map) else probing.stored(self._map) if self._reads_all else None
        )
        if stored is None or (matrix := assembly.assembled(stored)) is None:
            return None
        if isinstance(matrix, np.ndarray) and matrix.size > _BLOCK:
            return matrix, None
        return self._map.remembered("moduli", lambda: ((moduli := abs(matrix)), moduli.T), 2)

    def of(self, x: Array, *, adjoint: bool = False) -> Sizes:
        map_, moduli = self._map.H if adjoint else self._map, abs(x)
        if map_.is_diagonal and not map_.is_zero:
            return Sizes(arrays.reshape(abs(entries(map_, moduli)) * moduli, map_.oshape))
        if isinstance(x, arrays.Distributed) or self._matrices is None:
            # Whatever the signs s are, |A(s·x)| ≤ |A||x|.
            flipped = abs(map_.apply(signs(moduli) * x))
            del moduli  # on a large problem, the judge's arrays are the peak of the memory
            return Sizes(0.0, arrays.namespace(flipped).maximum(flipped, abs(map_.apply(x))))
        product = _product(*self._matrices, arrays.to_host(moduli).ravel(), adjoint)
        return Sizes(arrays.convert(product.reshape(map_.oshape or ()), moduli))

    def of_sizes(self, sizes: Sizes, *, adjoint: bool = False) -> Sizes:
        """What is known only in norm stays so."""
        found = Sizes() if isinstance(sizes.entrywise, float) else self.of(sizes.entrywise, adjoint=adjoint)
        return (
            found if sizes.normwise is None else found.plus(Sizes(0.0, self.of(sizes.normwise, adjoint=adjoint).total))
        )


def _product(matrix: Matrix, transpose: Matrix | None, moduli: np.ndarray, adjoint: bool) -> np.ndarray:
    if transpose is not None:
        return (transpose if adjoint else matrix) @ moduli
    height = max(1, _BLOCK // matrix.shape[1])
    blocks = [slice(start, start + height) for start in range(0, len(matrix), height)]
    if adjoint:
        return sum((moduli[rows] @ np.abs(matrix[rows]) for rows in blocks), np.zeros(matrix.shape[1]))
    return np.concatenate([np.abs(matrix[rows]) @ moduli for rows in blocks])
