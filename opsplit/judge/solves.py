"""Functions that hold a matrix, and find their value, conjugate or projection by solving with it.

Such a solve loses the square of the condition number in digits, which no test here would see.
"""

from __future__ import annotations

import numpy as np

from ..operators.core.node import Node, walk
from ..operators.functions.base import Function
from ..operators.functions.composition import Composed
from ..operators.functions.postcomposition import Postcomposed
from ..operators.functions.quadratic import Quadratic
from ..operators.functions.row_space import LARGEST_SVD, RANK_NOISE, balanced
from ..operators.library.affine import AffineSet
from ..operators.library.batch import peeled
from ..operators.linalg.structure import simplified
from ..operators.linear import assembly
from ..operators.linear.expression import LinearMap
from .rounding import OF_SOLVES


def has_inexact_solve(function: Function) -> bool:
    """A quadratic that stands alone is only ever multiplied by."""
    core = peeled(function).core
    return not isinstance(core, Quadratic) and not all(map(_is_well_conditioned, filter(_holds, walk(core))))


def _holds(node: Node) -> bool:
    return isinstance(node, Composed | Postcomposed | AffineSet | Quadratic)


def _is_well_conditioned(holder: Node) -> bool:
    map_: LinearMap = vars(holder)["P" if isinstance(holder, Quadratic) else "map"]
    if map_.is_diagonal or not map_.concrete or simplified(map_ @ map_.H).is_diagonal:
        return True
    rows, columns = assembly.dimensions(map_)
    if map_.distributed is not None or rows * columns > LARGEST_SVD or not all(a.complex_linear for a in map_.atoms):
        return False
    values = map_.remembered("singular values", lambda: np.linalg.svd(balanced(assembly.dense(map_))[0], False, False))
    rank = np.count_nonzero(values > RANK_NOISE * np.finfo(float).eps * values[0])
    return bool((values[0] / values[rank - 1]) ** (1 if isinstance(holder, Quadratic) else 2) <= OF_SOLVES)
