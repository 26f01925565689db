"""Finding, axis by axis, the transforms under which a map is diagonal.

Each transform diagonalises one simple map of its axis, such as the cyclic shift, whose eigenvalues are distinct.
A map is diagonal under one transform for each axis exactly when it commutes with all of those simple maps.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..linear.expression import LinearMap
from ..linear.small_grid import with_the_same_axes
from ..maps.axes import resized
from ..maps.padding import shifted
from ..maps.transforms import Basis, Transform
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.virtual import Extension

# This is only a filter: the eigenvalues that it leads to are then tested more strictly.
_TOLERANCE = 2e-12
# Cheapest first.
_TRANSFORMS: tuple[Transform, ...] = (None, "FFT", "DCT", "DST", "DCT-VIII")
# What each real transform puts before the start of an axis, and after its end.
_ENDS: dict[Transform, tuple[Extension, Extension]] = {
    "DCT": ("edge", "edge"),
    "DST": ("zero", "zero"),
    "DCT-VIII": ("edge", "zero"),
}


def _simple_map(x: Array, axis: int, transform: Transform) -> Array:
    if transform is None:
        return x * arrays.random(resized((1,) * x.ndim, axis, x.shape[axis]), seed=1)
    if transform == "FFT":
        return shifted(x, axis, 1, "periodic")
    start, end = _ENDS[transform]
    return shifted(x, axis, -1, start) + shifted(x, axis, 1, end)


def _commutes(unit: LinearMap, axis: int, transform: Transform) -> bool:
    def measure() -> bool:
        small = with_the_same_axes(unit) or unit
        z = arrays.random(small.ishape or ())
        image, other = (np.reshape(small.apply(x), z.shape) for x in (z, _simple_map(z, axis, transform)))
        error = arrays.norm(other - _simple_map(image, axis, transform))
        return error <= _TOLERANCE * max(arrays.norm(image), arrays.norm(other))

    return unit.remembered(("commutes", axis, transform), measure)


def common_basis(units: Sequence[LinearMap], longest_mixed: int = 0) -> tuple[Basis, int | None] | None:
    """The transforms that suit all of some square maps on one shape; `None` if there are none.

    One axis no longer than `longest_mixed` may go without, and is returned too: the maps mix its entries.
    """
    basis: list[Transform] = []
    mixed = None
    for axis, n in enumerate(units[0].ishape or ()):
        for transform in _TRANSFORMS:
            if n == 1 or all(_commutes(unit, axis, transform) for unit in units):
                basis.append(transform)
                break
        else:
            if mixed is not None or n > longest_mixed:
                return None
            mixed = axis
            basis.append(None)
    return tuple(basis), mixed


def name_of(basis: Basis) -> str:
    return " and ".join(dict.fromkeys(filter(None, basis))) or "diagonal"
