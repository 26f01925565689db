"""Square roots of semidefinite maps."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from ..core.errors import MetricError
from ..linear import assembly
from ..linear.application import diagonal_of
from ..linear.expression import LinearMap
from ..maps.matrices import diagonal_map, matrix_map
from . import structure


def root_of(map_: LinearMap, exponent: float) -> LinearMap:
    """W^½ or W^-½ of a semidefinite map, as a matrix."""

    def compute() -> LinearMap:
        if structure.as_self_adjoint(map_) is None:
            raise MetricError(f"{map_} is not self-adjoint and semidefinite, so it has no power {exponent}")
        values, vectors = scipy.linalg.eigh(assembly.dense(map_))
        if values[0] < -1e-12 * abs(values[-1]) or (exponent < 0 and values[0] <= 0):
            raise MetricError(f"{map_} has the eigenvalue {values[0]:.6g}, so it has no power {exponent}")
        return matrix_map((vectors * np.maximum(values, 0) ** exponent) @ vectors.conj().T, weak=True)

    if map_.is_diagonal:
        return diagonal_map(diagonal_of(map_) ** exponent, weak=True)
    return map_.remembered(f"root {exponent}", compute, limit=2)
