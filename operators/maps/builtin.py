"""What the maps that are defined by a formula share."""

from __future__ import annotations

import math
import zlib

import numpy as np
import scipy.sparse as sp

from ..core.shapes import Shape
from ..linear.expression import Rewritable
from ..spaces import arrays
from ..spaces.arrays import Array

# A sparse matrix with more entries than this costs more to build and to factor than it saves.
MOST_SPARSE_ENTRIES = 5_000_000
# So does that of a stencil on a grid with several axes and more points than this: its factors fill in.
LARGEST_SPARSE_GRID = 100_000


class Fusable(Rewritable):
    """A cheap map that an engine fuses with its neighbours, or calls between its passes where it cannot."""

    ishape: Shape
    oshape: Shape
    costly = False

    def applied(self, x: Array, adjoint: bool) -> Array:
        """Ax or Aᴴx. On a traced array it may raise `NotTraceableError`."""
        raise NotImplementedError

    def _fused(self, x: Array, adjoint: bool) -> Array:
        if not isinstance(x, arrays.Deferred):
            return self.applied(x, adjoint)
        try:
            return self.applied(x, adjoint)
        except arrays.NotTraceableError:
            call, shape = (self.backward, self.ishape) if adjoint else (self.forward, self.oshape)
            return x.defer(call, shape, self.gives_complex(arrays.is_complex(x), adjoint))

    def forward(self, x: Array) -> Array:
        return self._fused(x, False)

    def backward(self, y: Array) -> Array:
        return self._fused(y, True)


def uniform_sums(row: float, column: float) -> tuple[Array, Array]:
    """`absolute_sums` as one number for all rows and one for all columns."""
    return np.asarray(float(row)), np.asarray(float(column))


def adjoint_of(matrix: Array) -> Array:
    """The conjugate transpose of a dense matrix of any library."""
    xp = arrays.namespace(matrix)
    return xp.matrix_transpose(xp.conj(matrix) if arrays.is_complex(matrix) else matrix)


def signature_of(*options: object) -> float:
    """A number of six digits, by which a saved state tells maps of one class apart."""
    return zlib.crc32(repr(options).encode()) % 1_000_000


def on_axis(matrix: sp.sparray, shape: Shape, axis: int) -> sp.csr_array:
    """The matrix that applies `matrix` along one axis of flattened arrays of `shape`."""
    before, after = (sp.eye_array(math.prod(part)) for part in (shape[:axis], shape[axis + 1 :]))
    return sp.csr_array(sp.kron(sp.kron(before, matrix, format="coo"), after, format="coo"))
