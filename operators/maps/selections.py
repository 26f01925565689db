"""Maps that only pick entries and scale them, so that a prox on their output is a prox on those entries."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..linear import assembly
from ..linear.expression import LinearMap
from .indexing import Gather, Slice
from .matrices import DenseMatrix, SparseMatrix
from .rearrangements import MoveAxis, Reshape
from .stacking import Part

_PICKING = (Part, Slice, Gather, Reshape, MoveAxis, DenseMatrix, SparseMatrix)


class Selection(NamedTuple):
    """Entry i of the output is `factors[i]` times entry `positions[i]` of the input, and no entry is read twice."""

    positions: np.ndarray
    factors: np.ndarray


def selection_of(map_: LinearMap) -> Selection | None:
    if len(map_.terms) != 1 or map_.is_complex or not assembly.is_explicit(map_):
        return None
    for atom in map_.atoms:
        if not (atom.is_diagonal or isinstance(atom, _PICKING)):
            return None
        if isinstance(atom, DenseMatrix) and np.count_nonzero(atom.values.host[0]) > 1:
            return None
    if math.prod(map_.oshape or ()) > math.prod(map_.ishape or ()):
        return None
    return map_.remembered(("selection", map_.oshape), lambda: _read(map_))


def _read(map_: LinearMap) -> Selection | None:
    if (matrix := assembly.assembled(map_)) is None:
        return None
    if not isinstance(matrix, np.ndarray) and matrix.nnz > matrix.shape[0]:
        return None
    rows = sp.csr_array(matrix)
    if np.any(np.diff(rows.indptr) != 1) or not rows.data.all() or np.bincount(rows.indices).max() > 1:
        return None
    return Selection(rows.indices.copy(), rows.data.astype(float))
