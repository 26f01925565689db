"""The arrays of pylops-mpi, in both directions."""

from __future__ import annotations

import math
from functools import cache
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..core.errors import ShapeError, UnsupportedError
from ..core.shapes import Shape
from ..distributed.pieces import Piece, joined, marked
from ..distributed.ranks import Communicator
from ..distributed.splits import Firmness, Split, StackedShapes, size_of
from ..spaces import arrays

if TYPE_CHECKING:
    from pylops_mpi import DistributedArray, StackedDistributedArray

    MPIArray: TypeAlias = DistributedArray | StackedDistributedArray


@cache
def _unchecked_class() -> type:
    """A `DistributedArray` that is made without communication, so that one rank alone may read a result."""
    from pylops_mpi import DistributedArray

    return type("DistributedArray", (DistributedArray,), {"_check_local_shapes": lambda *_: None})


@arrays.as_distributed.register(object)
def wrapped(array: MPIArray, what: str, firmness: Firmness = Firmness.GIVEN) -> Piece:
    """A floating piece, which may share memory with `array`. Stacked parts of one shape go on a new first axis."""
    from pylops_mpi import Partition, StackedDistributedArray

    if isinstance(array, StackedDistributedArray):
        parts = [wrapped(part, what, firmness) for part in array.distarrays]
        form = StackedShapes(tuple(part.split.stacked or part.shape for part in parts))
        whole = marked(joined(parts), firmness=firmness, stacked=form)
        return whole.reshape(len(parts), *parts[0].shape) if len({part.shape for part in parts}) == 1 else whole
    if array.engine != "numpy" or array.mask is not None:
        raise UnsupportedError(f'{what} must be a DistributedArray with engine="numpy" and no mask')
    communicator, shape = Communicator.of(array.base_comm), tuple(int(n) for n in array.global_shape)
    if not math.prod(shape):
        raise ShapeError(f"{what} is empty: its shape is {shape}")
    axis, values = array.axis % len(shape), array.local_array
    values = values.astype(arrays.floating_dtype(values.dtype), copy=False)
    # Ranks can disagree on the dtype, as when one of them builds its piece from an empty list.
    lengths, codes = communicator.gathered(np.array([values.shape[axis], ord(values.dtype.char)])).T
    values = values.astype(np.result_type(*map(chr, set(codes))), copy=False)
    if array.partition is Partition.SCATTER:
        return Piece(values, shape, Split.along(shape, axis, lengths, firmness), communicator)
    return Piece(values, shape, Split.replicated(values.size, firmness), communicator)


@arrays.exported.register(Piece)
def to_pylops_mpi(piece: Piece, form: Shape | StackedShapes | None = None) -> MPIArray:
    """A copy as an array of pylops-mpi, of the given form or else of the one that the piece came in."""
    from pylops_mpi import DistributedArray, Partition, StackedDistributedArray

    form = form or piece.split.stacked or piece.shape or (1,)
    if isinstance(form, StackedShapes):
        ends = np.cumsum([0, *map(size_of, form.parts)]).tolist()
        parts = [to_pylops_mpi(piece.flat_range(*ends[k : k + 2]), part) for k, part in enumerate(form.parts)]
        return StackedDistributedArray(parts, piece.communicator.comm)
    piece = piece.reshape(form).in_slabs()
    options = {"base_comm": piece.communicator.comm, "local_array": piece.values.copy()}
    if (slabs := piece.split.slabs(form)) is None:
        return DistributedArray(form, partition=Partition.BROADCAST, **options)
    shapes = [piece.split.local_shape(form, rank) for rank in range(piece.communicator.size)]
    return _unchecked_class()(form, axis=slabs[0], local_shapes=shapes, **options)
