"""The arrays of pylops-mpi, in both directions. Importing this module imports pylops-mpi."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from pylops_mpi import DistributedArray, Partition, StackedDistributedArray

from ..errors import ShapeError, UnsupportedError
from . import arrays
from .pieces import Piece, joined, marked
from .ranks import Team
from .shapes import Shape
from .splits import Firmness, Split, Stacked, size_of


class _Exported(DistributedArray):
    """Made without communication, so that one rank alone may read a result."""

    def _check_local_shapes(self, local_shapes: Any) -> None:
        pass


def wrapped(array: Any, what: str, firmness: Firmness = Firmness.GIVEN) -> Piece:
    """A floating piece, which may share memory with `array`. Stacked parts of one shape go on a new first axis."""
    if isinstance(array, StackedDistributedArray):
        parts = [wrapped(part, what, firmness) for part in array.distarrays]
        form = Stacked(tuple(part.split.stacked or part.shape for part in parts))
        whole = marked(joined(parts), firmness=firmness, stacked=form)
        return whole.reshape(len(parts), *parts[0].shape) if len({part.shape for part in parts}) == 1 else whole
    if array.engine != "numpy" or array.mask is not None:
        raise UnsupportedError(f'{what} must be a DistributedArray with engine="numpy" and no mask')
    team, shape = Team.of(array.base_comm), tuple(int(n) for n in array.global_shape)
    if not math.prod(shape):
        raise ShapeError(f"{what} is empty: its shape is {shape}")
    axis, values = array.axis % len(shape), array.local_array
    values = values.astype(arrays.floating_dtype(values.dtype), copy=False)
    # Ranks can disagree on the dtype, as when one of them builds its piece from an empty list.
    lengths, codes = team.gathered([values.shape[axis], ord(values.dtype.char)]).T
    values = values.astype(np.result_type(*map(chr, set(codes))), copy=False)
    if array.partition is Partition.SCATTER:
        return Piece(values, shape, Split.along(shape, axis, lengths, firmness), team)
    return Piece(values, shape, Split.replicated(values.size, firmness), team)


def exported(piece: Piece, form: Shape | Stacked | None = None) -> Any:
    """A copy as an array of pylops-mpi, of the given form or else of the one that the piece came in."""
    form = form or piece.split.stacked or piece.shape or (1,)
    if isinstance(form, Stacked):
        ends = np.cumsum([0, *map(size_of, form.parts)]).tolist()
        parts = [exported(piece.flat_range(*ends[k : k + 2]), part) for k, part in enumerate(form.parts)]
        return StackedDistributedArray(parts, piece.team.comm)
    piece = piece.reshape(form).in_slabs()
    options = {"base_comm": piece.team.comm, "local_array": piece.values.copy()}
    if (slabs := piece.split.slabs(form)) is None:
        return DistributedArray(form, partition=Partition.BROADCAST, **options)
    shapes = [piece.split.local_shape(form, rank) for rank in range(piece.team.size)]
    return _Exported(form, axis=slabs[0], local_shapes=shapes, **options)
