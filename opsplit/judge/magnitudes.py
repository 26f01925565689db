"""|A||x| and |A|ᴴ|p|: the sizes of the terms that a map adds up, from the map itself and never from an estimate."""

from __future__ import annotations

import numpy as np

from ..operators.core.memo import lazy
from ..operators.linalg import probing
from ..operators.linalg.entries import with_entries
from ..operators.linear import assembly
from ..operators.linear.application import entries
from ..operators.linear.atom import Matrix
from ..operators.linear.expression import LinearMap
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from .rounding import Sizes

# The moduli of a large dense matrix are taken so many at a time, so that it is never copied. No result depends on this.
_BLOCK, _HASHED = 1 << 17, 1 << 13


def signs(like: Array) -> Array:
    """±1 by a hash of each position, so that they are the same on any number of ranks."""

    def hashed(start: int, stop: int) -> np.ndarray:
        found = np.empty(stop - start, arrays.dtype_like(arrays.host_dtype(like), False))
        for first in range(start, stop, _HASHED):
            bits = np.arange(first, min(first + _HASHED, stop), dtype=np.uint32) * np.uint32(0x9E3779B1)
            bits = (bits ^ (bits >> 15)) * np.uint32(0x85EBCA6B)
            found[first - start : first - start + bits.size] = 1.0 - 2.0 * (bits >> 31)
        return found

    if isinstance(like, arrays.Distributed):
        return like.filled(like.shape, hashed)
    found = hashed(0, arrays.size(like)).reshape(like.shape)
    return found if arrays.is_host(like) else arrays.convert(found, like)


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
        if not isinstance(matrix, np.ndarray) and matrix.dtype.kind == "f" and matrix.data.min(initial=0) >= 0:
            return matrix, matrix.T
        return self._map.remembered("moduli", lambda: ((moduli := with_entries(matrix, np.abs)), moduli.T), 2)

    def of(self, x: Array, *, adjoint: bool = False) -> Sizes:
        map_ = self._map.H if adjoint else self._map
        if map_.is_diagonal and not map_.is_zero:
            return Sizes(arrays.reshape(abs(x) * abs(entries(map_, x)), map_.oshape))
        if isinstance(x, arrays.Distributed) or self._matrices is None:
            # Whatever the signs s are, |A(s·x)| ≤ |A||x|.
            return Sizes(0.0, _larger(abs(map_.apply(signs(x) * x)), map_.apply(x)))
        product = _product(*self._matrices, arrays.to_host(moduli := abs(x)).ravel(), adjoint)
        return Sizes(arrays.convert(product.reshape(map_.oshape or ()), moduli))

    def of_sizes(self, sizes: Sizes, *, adjoint: bool = False) -> Sizes:
        """What is known only in norm stays so."""
        found = Sizes() if isinstance(sizes.entrywise, float) else self.of(sizes.entrywise, adjoint=adjoint)
        return (
            found if sizes.normwise is None else found.plus(Sizes(0.0, self.of(sizes.normwise, adjoint=adjoint).total))
        )


def _larger(moduli: Array, x: Array) -> Array:
    """max(moduli, |x|), written over the moduli where that spares a copy."""
    if not (isinstance(moduli, np.ndarray) and isinstance(x, np.ndarray) and moduli.dtype == x.dtype):
        return arrays.namespace(moduli).maximum(moduli, abs(x))
    np.negative(np.maximum(moduli, x, out=moduli), out=moduli)
    return np.negative(np.minimum(moduli, x, out=moduli), out=moduli)


def _product(matrix: Matrix, transpose: Matrix | None, moduli: np.ndarray, adjoint: bool) -> np.ndarray:
    if transpose is not None:
        return (transpose if adjoint else matrix) @ moduli
    height = max(1, _BLOCK // matrix.shape[1])
    blocks = [slice(start, start + height) for start in range(0, len(matrix), height)]
    if adjoint:
        return sum((moduli[rows] @ np.abs(matrix[rows]) for rows in blocks), np.zeros(matrix.shape[1]))
    return np.concatenate([np.abs(matrix[rows]) @ moduli for rows in blocks])
