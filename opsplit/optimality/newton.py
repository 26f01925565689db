"""Newton's decrement for the quadratic summands, which is their exact share of the duality gap."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..operators.linear import assembly
from .coupling import Matrix, as_dense, matrix_of
from .inclusion import Inclusion

# A dense eigendecomposition of this order takes a few milliseconds.
_LARGEST = 300
# Beside other terms, the inverse of a Hessian that is worse conditioned gives a bound too loose to be met.
_TAME = 1e6
_SINGULAR = 1e-14


class Quadratics:
    """The summands with a constant Hessian, and the decomposition of the sum H of those Hessians."""

    def __init__(self, members: Sequence[int], hessian: np.ndarray, is_whole: bool) -> None:
        self.members, diagonal = members, hessian.diagonal().real
        self._lengths = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        values, vectors = np.linalg.eigh(hessian / np.outer(self._lengths, self._lengths))
        kept = values > _SINGULAR * values[-1]
        self._values, self._vectors = values[kept], vectors[:, kept]
        self.is_definite = bool(kept.all())
        self.is_useful = is_whole or values[0] * _TAME > values[-1]

    def decrement(self, slope: np.ndarray) -> float:
        """½⟨r, H⁺r⟩: by how much the quadratics can fall below their tangent with this slope."""
        return 0.5 * float(np.sum(np.abs(self._vectors.conj().T @ (slope / self._lengths)) ** 2 / self._values))


def quadratics(inclusion: Inclusion, matrices: Sequence[Matrix] | None) -> Quadratics | None:
    if matrices is None or matrices[0].shape[1] > _LARGEST:
        return None
    summands = inclusion.summands
    members = [k for k, s in enumerate(summands) if s.operator.linear_part is not None and not s.is_flat]
    is_whole = all(summand.operator.linear_part is not None for summand in summands)
    size = matrices[0].shape[1]
    if not members or (not is_whole and sum(matrices[k].shape[0] for k in members) < size):
        return None
    hessian = np.zeros((size, size))
    for k in members:
        summand, slope = summands[k], summands[k].operator.linear_part
        assert slope is not None
        maps = list(summand.maps.values())
        if len(inclusion.shapes) == 1 and assembly.is_explicit(whole := maps[0].H @ slope @ maps[0]):
            part = matrix_of(whole)  # the plan may have formed this product already
        elif (inner := matrix_of(slope.shaped(summand.shape, summand.shape))) is not None:
            part = matrices[k].conj().T @ inner @ matrices[k]
        else:
            part = None
        if part is None:
            return None
        hessian = hessian + as_dense(part)
    found = Quadratics(members, hessian, is_whole)
    return found if found.is_useful else None
