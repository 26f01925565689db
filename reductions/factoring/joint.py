"""Many explicit blocks as one matrix. Eliminating them as expressions would multiply their terms without end."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...operators.core.shapes import Shape
from ...operators.linear import assembly
from ...operators.linear.atom import Matrix
from ...operators.linear.expression import LinearMap
from ...operators.maps.matrices import diagonal_map, matrix_map
from ...operators.monotone.block import Block

_MOST_COUPLINGS = 12  # as many as a full matrix of four blocks has


def is_tangled(block: Block) -> bool:
    return (
        sum(len(value.terms) for (i, j), value in block.entries.items() if i != j and not value.is_scalar)
        > _MOST_COUPLINGS
    )


@dataclass(frozen=True)
class Joint:
    """The non-zero rows and columns of a square block operator, as one dense or sparse matrix."""

    matrix: Matrix
    reference: np.ndarray  # the size of its diagonal before terms cancel
    shapes: list[Shape]
    support: list[int]
    count: int

    @property
    def is_complete(self) -> bool:
        return len(self.support) == self.count

    @staticmethod
    def of(block: Block) -> Joint | None:
        """`None` if the blocks have no matrices, or a dense one would be too large to factor."""
        support, (heights, widths) = sorted({k for at in block.entries for k in at}), block.shapes()
        shapes = [shape for k in support if (shape := heights[k] or widths[k]) is not None]
        values = block.entries.values()
        if len(shapes) < len(support) or not all(
            assembly.is_explicit(value) or assembly.is_small(value) for value in values
        ):
            return None
        size = sum(map(math.prod, shapes))
        is_sparse = size > assembly.SMALL and all(sp.issparse(a.matrix()) for value in values for a in value.atoms)
        if not is_sparse and size > 4 * assembly.SMALL:
            return None
        matrix_of: Callable[[LinearMap], Matrix] = assembly.assembled if is_sparse else assembly.dense
        rows = [
            [block[i, j].shaped(widths[j] or heights[j], heights[i] or widths[i]) for j in support] for i in support
        ]
        reference = [
            sum((np.abs(matrix_of(term).diagonal()) for term in rows[i][i].summands()), np.zeros(math.prod(shape)))
            for i, shape in enumerate(shapes)
        ]
        matrices = [list(map(matrix_of, row)) for row in rows]
        whole = sp.csr_array(sp.block_array(matrices)) if is_sparse else np.block(matrices)
        return Joint(whole, np.concatenate(reference), shapes, support, block.size[0])

    def as_maps(self) -> tuple[LinearMap, LinearMap]:
        """The self-adjoint part of the matrix, and the reference that sets the size of its rounding errors."""
        return matrix_map((self.matrix + self.matrix.conj().T) / 2, weak=True), diagonal_map(self.reference, weak=True)

    def _parts(self) -> list[tuple[int, slice, Shape]]:
        ends = np.cumsum([0, *map(math.prod, self.shapes)])
        return [(i, slice(ends[k], ends[k + 1]), self.shapes[k]) for k, i in enumerate(self.support)]

    def column(self, matrix: Matrix, name: str) -> Block:
        """A matrix with these rows, cut into one column of blocks."""
        entries = {
            (i, 0): matrix_map(matrix[cut], weak=True).named(name).shaped(None, a) for i, cut, a in self._parts()
        }
        return Block.of((self.count, 1), entries)

    def square(self, matrix: Matrix) -> Block:
        """A matrix of this size, cut into blocks."""
        pairs = itertools.product(self._parts(), repeat=2)
        entries = {(i, j): matrix_map(matrix[r, c], weak=True).shaped(b, a) for (i, r, a), (j, c, b) in pairs}
        return Block.of((self.count, self.count), entries)
