"""Small copies of maps that are made of stencils alone.

Whether such a map is zero, a multiple of the identity, or diagonal under a transform does not depend on
the size of its grid. Asking a small copy is quicker, and no rank of an MPI job has to hold a whole array.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from ..errors import ShapeError
from ..spaces.shapes import Shape
from .expression import LinearMap, constant

_WORTHWHILE_FROM = 1 << 15
_SIDE = 16


def shrunk(map_: LinearMap, shrink: Callable[[Shape], Shape]) -> LinearMap | None:
    if map_.number is not None:
        return constant(map_.number)
    copies = {atom: atom.shrunk(shrink) for atom in map_.atoms}
    return None if any(copy is None for copy in copies.values()) else map_.rebuilt(copies.get)


def miniature(map_: LinearMap) -> LinearMap | None:
    """The map on a small grid; `None` if it holds data, or is small already."""
    if not map_.atoms or map_.ishape is None or math.prod(map_.ishape) < _WORTHWHILE_FROM:
        return None
    # The grid stays wider than the stencil, so that neither wrapping nor the faces hide anything.
    side = max(_SIDE, 2 * max(len(word.factors) for word in map_.terms) + 2)
    try:
        small = shrunk(map_, lambda shape: tuple(min(n, side) for n in shape))
    except ShapeError:
        return None
    # Grids of different sizes may have shrunk to one, and then terms would cancel that should not.
    if small is None or len(small.atoms) != len(map_.atoms) or small.ishape is None:
        return None
    return small if math.prod(small.ishape) < math.prod(map_.ishape) else None


def stand_in(map_: LinearMap) -> LinearMap:
    small = miniature(map_)
    return map_ if small is None else small
