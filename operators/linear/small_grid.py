"""Small copies of maps that are made of stencils alone.

Whether such a map is zero, a multiple of the identity, or diagonal under a transform does not depend on
the size of its grid. Asking a small copy is quicker, and no rank of an MPI job has to hold a whole array.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from ..core.errors import ShapeError
from ..core.node import walk
from ..core.shapes import Shape
from .atom import Atom
from .expression import LinearMap, Rewritable, constant
from .words import Power

_WORTHWHILE_FROM = 1 << 15  # entries; a smaller map is quick to ask as it is
_SIDE = 16


class Stencil(Rewritable):
    """A map whose every output reads a few neighbouring entries, in the same way on a grid of any size."""

    # How many entries a grid needs at each end of an axis for the ends to say little about its middle.
    margin = 1
    # A convolution can be invertible on one grid and singular on another.
    has_kernel = False


def _stencils(atom: Atom) -> list[Stencil]:
    return [node for node in walk(atom) if isinstance(node, Stencil)]


def _shrunk_atom(atom: Atom, shrink: Callable[[Shape], Shape]) -> LinearMap | None:
    inverts_kernel = isinstance(atom, Power) and any(stencil.has_kernel for stencil in _stencils(atom))
    return atom.shrunk(shrink) if isinstance(atom, Rewritable) and not inverts_kernel else None


def shrunk(map_: LinearMap, shrink: Callable[[Shape], Shape]) -> LinearMap | None:
    if map_.number is not None:
        return constant(map_.number)
    copies = {atom: _shrunk_atom(atom, shrink) for atom in map_.atoms}
    return None if any(copy is None for copy in copies.values()) else map_.rebuilt(copies.get)


def on_one_small_grid(maps: Sequence[LinearMap]) -> list[LinearMap] | None:
    """The maps on one small grid; `None` if they hold data, or are small already."""
    atoms = {atom for map_ in maps for atom in map_.atoms}
    size = _largest_domain(maps)
    if not atoms or size < _WORTHWHILE_FROM:
        return None
    # The grid stays wider than the stencil, so that neither wrapping nor the faces hide anything.
    margins = {atom: sum(stencil.margin for stencil in _stencils(atom)) for atom in atoms}
    widest = max(sum(margins[atom] for atom, _ in word.factors) for map_ in maps for word in map_.terms)
    side = max(_SIDE, 2 * widest + 2)
    try:
        copies = [shrunk(map_, lambda shape: tuple(min(n, side) for n in shape)) for map_ in maps]
    except ShapeError:
        return None
    small = [copy for copy in copies if copy is not None]
    # Grids of different sizes may have shrunk to one, and then terms would cancel that should not.
    if len(small) != len(maps) or len({atom for copy in small for atom in copy.atoms}) != len(atoms):
        return None
    return small if 0 < _largest_domain(small) < size else None


def _largest_domain(maps: Sequence[LinearMap]) -> int:
    return max((math.prod(map_.ishape) for map_ in maps if map_.ishape is not None), default=0)


def on_small_grid(map_: LinearMap) -> LinearMap | None:
    small = on_one_small_grid([map_])
    return None if small is None else small[0]


def stand_in(map_: LinearMap) -> LinearMap:
    small = on_small_grid(map_)
    return map_ if small is None else small


def with_the_same_axes(map_: LinearMap) -> LinearMap | None:
    """The small copy, if its axes are the map's own. They are not if the map was given a flattened shape."""
    small = on_small_grid(map_)
    is_alike = small is not None and [n == 1 for n in small.ishape or ()] == [n == 1 for n in map_.ishape or ()]
    return small if is_alike else None
