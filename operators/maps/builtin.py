"""What the maps that are defined by a formula share."""

from __future__ import annotations

import math
import zlib

import scipy.sparse as sp

from ..core.shapes import Shape
from ..linear.expression import Rewritable
from ..spaces import arrays
from ..spaces.arrays import Array

# A sparse matrix with more entries than this costs more to build and to factor than it saves.
MOST_SPARSE_ENTRIES = 5_000_000


class Fusable(Rewritable):
    """A cheap map that an engine fuses with its neighbours, or calls between its passes where it cannot."""

    ishape: Shape
    oshape: Shape
    costly = False

    def applied(self, x: Array, adjoint: bool) -> Array:
        """Ax or Aᴴx. On a traced array it may raise `NotTraceableError`."""
        raise NotImplementedError

    def forward(self, x: Array) -> Array:
        try:
            return self.applied(x, False)
        except arrays.NotTraceableError:
            assert isinstance(x, arrays.Deferred)
            return x.defer(self.forward, self.oshape, self.gives_complex(arrays.is_complex(x), False))

    def backward(self, y: Array) -> Array:
        try:
            return self.applied(y, True)
        except arrays.NotTraceableError:
            assert isinstance(y, arrays.Deferred)
            return y.defer(self.backward, self.ishape, self.gives_complex(arrays.is_complex(y), True))


def signature_of(*options: object) -> float:
    """A number of six digits, by which a saved state tells maps of one class apart."""
    return zlib.crc32(repr(options).encode()) % 1_000_000


def on_axis(matrix: sp.sparray, shape: Shape, axis: int) -> sp.csr_array:
    """The matrix that applies `matrix` along one axis of flattened arrays of `shape`."""
    before, after = (sp.eye_array(math.prod(part)) for part in (shape[:axis], shape[axis + 1 :]))
    return sp.csr_array(sp.kron(sp.kron(before, matrix, format="coo"), after, format="coo"))
