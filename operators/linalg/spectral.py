"""Linear solves by fast transforms, batched over the axes that need none."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, partial
from typing import TypeAlias

import numpy as np

from ..linear.application import gives_complex
from ..linear.expression import LinearMap
from ..linear.small_grid import with_the_same_axes
from ..maps.transforms import Basis, multiplied
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data
from . import structure
from .bases import name_of
from .signs import sign_of

# The name of a method, the solve, and whether the system is singular.
Found: TypeAlias = tuple[str, Callable[[Array], Array], bool]

# An eigenvalue is measured to about this share of the largest, so a smaller one counts as zero.
_NULL = 1e-14
# Channels, or the directions of a vector field. Each frequency stores the square of this many numbers.
_LONGEST_MIXED = 8
# How many inverses a leaf remembers, unless they are large. Each is as large as the unknown, and a run needs few.
_KEPT = 6


def spectral_solve(system: LinearMap) -> Found | None:
    """For a system with data that transforms make diagonal, or diagonal but for one short axis."""
    found = structure.basis_of(system, _LONGEST_MIXED)
    if found is None or not any(found[0]):
        return None
    (basis, mixed), keeps_real = found, not gives_complex(system, False)
    if mixed is not None:
        if (data := system.remembered("inverse blocks", lambda: _inverse_blocks(system, basis, mixed), _KEPT)) is None:
            return None
        return name_of(basis), lambda rhs: multiplied(data.converted(rhs), rhs, basis, keeps_real, mixed), False
    if not structure.is_diagonal_in(system, basis):
        return None

    def is_null(values: np.ndarray) -> np.ndarray:
        largest = structure.largest_of_each_batch(values, basis)
        return np.abs(values) <= _NULL * largest

    def reciprocal(dtype: np.dtype) -> Data:
        null = is_null(values := structure.eigenvalues(system, basis))
        inverses = np.zeros(values.shape, arrays.dtype_like(dtype, values.dtype.kind == "c"))
        np.divide(1, values, out=inverses, where=~null, casting="same_kind")
        del values
        return Data(inverses, "the inverse", weak=True)

    @cache
    def inverse(dtype: np.dtype) -> Data:
        kept = 1 if math.prod(system.ishape or ()) > arrays.LARGE else _KEPT
        return system.remembered(("inverse spectrum", dtype), partial(reciprocal, dtype), kept)

    def solve(rhs: Array) -> Array:
        precision = arrays.dtype_like(arrays.host_dtype(rhs), False)
        return multiplied(inverse(precision).converted(rhs), rhs, basis, keeps_real)

    # Where bounds settle the sign, the eigenvalues wait for the first solve, which distributed data never asks for.
    sign = sign_of(system, effort=0) if with_the_same_axes(system) is not None and system == system.H else None
    settled = sign is not None and (sign.kind == "positive" or sign.lower == sign.upper == 0)
    singular = (
        sign.kind != "positive"
        if sign is not None and settled
        else system.remembered("is singular", lambda: bool(is_null(structure.eigenvalues(system, basis)).any()))
    )
    return name_of(basis), solve, singular


def _inverse_blocks(system: LinearMap, basis: Basis, mixed: int) -> Data | None:
    """The inverse of one small matrix for each frequency. A singular system is left to other methods."""
    if (values := structure.eigenvalues(system, basis, mixed=mixed)) is None:
        return None
    try:
        inverses = np.linalg.inv(np.moveaxis(values, mixed, -2))
    except np.linalg.LinAlgError:
        return None
    is_regular = np.abs(inverses).max() * np.abs(values).max() < 0.01 / _NULL
    return Data(np.moveaxis(inverses, -2, mixed), "the inverse", weak=True) if is_regular else None


def tracked_spectral_solve(system: LinearMap) -> Found | None:
    """For a system whose scalars are differentiated through. It divides in the library of the right side."""
    found = structure.basis_of(system)
    if found is None or not any(basis := found[0]):
        return None
    if any(structure.eigenvalues(unit, basis) is None for unit in structure.units_of(system)):
        return None
    keeps_real = not gives_complex(system, False)

    def solve(rhs: Array) -> Array:
        return multiplied(1 / structure.eigenvalues(system, basis, rhs), rhs, basis, keeps_real)

    return name_of(basis), solve, False
