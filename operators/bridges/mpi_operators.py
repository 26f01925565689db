"""The operators of pylops-mpi as maps."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ..core.errors import UnsupportedError
from ..core.shapes import Shape, as_shape
from ..distributed.pieces import Piece
from ..distributed.ranks import Communicator
from ..distributed.splits import Firmness, Split
from ..linear.expression import LinearMap, of_atom
from ..spaces import arrays
from . import mpi_arrays
from .matrix_free import MatrixFree

if TYPE_CHECKING:
    from pylops_mpi import DistributedArray, MPILinearOperator, Partition


class DistributedOperator(MatrixFree):
    """Such an operator does not say how its arrays are split, so we learn that from what it returns."""

    distributes = True

    @classmethod
    def of(cls, operator: MPILinearOperator, check: bool = True) -> MatrixFree:
        # The operator keeps its leaf alive. A weak table would empty at different times on different ranks.
        leaves = vars(operator).setdefault("_opsplit_leaves", {})
        with Communicator.of(operator.base_comm).guarded():
            if check not in leaves or leaves[check].operator is not operator or leaves[check]._has_changed():
                leaves[check] = cls(operator, check)
        return leaves[check]

    def _spaces(self) -> tuple[Shape, Shape]:
        adjoint, image = _first_image(self.operator)
        other = self._call(image, not adjoint)
        domain, range_ = (image, other) if adjoint else (other, image)
        given = [mpi_arrays.wrapped(side, self._label, Firmness.DERIVED) for side in (domain, range_)]
        dims = as_shape(tuple(self.operator.dims))
        shapes = [
            _shape(piece, as_shape(tuple(d)), dims) for piece, d in zip(given, (dims, self.operator.dimsd), strict=True)
        ]
        self._sides = [(piece.split, piece.split.stacked or piece.shape) for piece in given]
        dtype = arrays.dtype_like(arrays.floating_dtype(np.dtype(self.operator.dtype)), False)
        self.distributed = given[0].holding(np.broadcast_to(dtype.type(0), given[0].values.shape))
        return shapes[0], shapes[1]

    @property
    def splits(self) -> list[Split]:
        """Those of its domain and of its range."""
        return [split for split, _ in self._sides]

    def _call(self, x: DistributedArray, adjoint: bool) -> DistributedArray:
        return self.operator.rmatvec(x) if adjoint else self.operator.matvec(x)

    def _raw(self, x: np.ndarray | Piece, adjoint: bool) -> Piece:
        assert self.distributed is not None
        split, form = self._sides[adjoint]
        if not isinstance(x, Piece):
            x = Piece(x, x.shape, Split.replicated(x.size, Firmness.GUESSED), self.distributed.communicator)
        image = self._call(mpi_arrays.to_pylops_mpi(x.moved(split), form), adjoint)
        piece = mpi_arrays.wrapped(image, f"the result of {self._label}", Firmness.DERIVED)
        return (piece * 1.0).reshape(self.dims if adjoint else self.dimsd)


def _shape(piece: Piece, declared: Shape, dims: Shape) -> Shape:
    """The n-d shape of one side. Stacked parts as large as the domain, as in a gradient, take its shape."""
    if piece.split.stacked is None:
        return declared if math.prod(declared) == piece.size else piece.shape
    is_gradient = piece.ndim == 2 and piece.shape[1] == math.prod(dims)
    return (piece.shape[0], *dims) if is_gradient else piece.shape


def _first_image(operator: MPILinearOperator) -> tuple[bool, DistributedArray]:
    """Whether the adjoint was applied, and its result, for the first kind of zero that the operator accepts."""
    import pylops_mpi as mpi

    failure: Exception | None = None
    for adjoint in (False, True):
        for partition in (mpi.Partition.SCATTER, mpi.Partition.BROADCAST):
            try:
                zero = _zero(operator, adjoint, partition)
                return adjoint, operator.rmatvec(zero) if adjoint else operator.matvec(zero)
            except ValueError as error:
                # All ranks reject a partition together. After any other error, some may be waiting for the rest.
                if "partition" not in str(error).lower():
                    raise
                failure = failure or error
    raise UnsupportedError(
        f"the operator {type(operator).__name__} accepts neither scattered nor broadcast arrays: {failure}"
    )


def _zero(operator: MPILinearOperator, adjoint: bool, partition: Partition) -> DistributedArray:
    """Zero in the operator's domain, or in its range, as far as its parts tell how that is split."""
    import pylops_mpi as mpi

    kind, inner = type(operator).__name__, [a for a in getattr(operator, "args", ()) if hasattr(a, "matvec")]
    if isinstance(operator, mpi.MPIGradient):
        return _zero(operator.Op, adjoint, partition)
    if isinstance(operator, mpi.MPIStackedVStack) and not adjoint:
        return _zero(operator.ops[0], adjoint, partition)
    if isinstance(operator, mpi.MPIStackedVStack | mpi.MPIStackedBlockDiag):
        images = [(part, *_first_image(part)) for part in operator.ops]
        parts = [z if side != adjoint else (p.matvec(z) if side else p.rmatvec(z)) for p, side, z in images]
        return mpi.StackedDistributedArray(parts, operator.base_comm)
    if inner:
        flipped = adjoint != kind.startswith(("_Adjoint", "_Transposed"))
        return _zero(inner[0 if flipped else -1], flipped, partition)
    size, shapes = int(operator.shape[not adjoint]), None
    if type(operator) is mpi.MPILinearOperator:
        partition = mpi.Partition.BROADCAST  # it applies one serial operator on every rank
    elif partition is mpi.Partition.SCATTER:
        shapes = _local_sizes(operator, adjoint)
    zero = mpi.DistributedArray(
        size, operator.base_comm, partition=partition, local_shapes=shapes, dtype=operator.dtype
    )
    zero.local_array[...] = 0
    return zero


def _local_sizes(operator: MPILinearOperator, adjoint: bool) -> list[int]:
    """How an operator that takes scattered arrays wants them split."""
    dims = as_shape(tuple(operator.dimsd if adjoint else operator.dims))
    if (stated := getattr(operator, "local_shapes_n" if adjoint else "local_shapes_m", None)) is not None:
        return stated
    if type(operator).__name__ == "_MPIBlockMatrixMult":
        return [dims[0] * int(columns) for columns in operator._rank_col_lens]
    if type(operator).__name__ == "_MPISummaMatrixMult":
        side = math.isqrt(operator.size)
        tiles = [np.diff(np.minimum(np.arange(side + 1) * -(-n // side), n)) for n in dims]
        return np.outer(*tiles).ravel().tolist()
    return list(Split.even(dims, operator.size, Firmness.GUESSED, 0).runs[0].counts)


def from_mpi_operator(operator: MPILinearOperator, check: bool = True) -> LinearMap:
    return of_atom(DistributedOperator.of(operator, check))
