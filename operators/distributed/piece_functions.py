"""The NumPy functions, other than ufuncs, that can run on distributed arrays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..core.errors import ShapeError
from ..spaces import arrays
from .pieces import NUMPY_FUNCTIONS, Piece, entrywise, joined, refuse
from .splits import Split

Axes = int | tuple[int, ...]

_NEUTRAL: dict[np.ufunc, float] = {
    np.add: 0,
    np.maximum: -np.inf,
    np.minimum: np.inf,
    np.logical_and: True,
    np.logical_or: False,
}


def _reduce(operation: np.ufunc, x: Piece, axis: Axes | None = None, *, keepdims: bool = False) -> Piece | np.ndarray:
    # A neutral start lets a rank hold no entries at all.
    locally = partial(operation.reduce, initial=_NEUTRAL[operation])
    if axis is None:
        result = x.communicator.reduced(np.asarray(locally(x.counted_once(), axis=None)), operation)
        return np.reshape(result, (1,) * x.ndim) if keepdims else result
    axes = np.lib.array_utils.normalize_axis_tuple(axis, x.ndim)
    shape = tuple(1 if k in axes else n for k, n in enumerate(x.shape))
    final = shape if keepdims else tuple(n for k, n in enumerate(x.shape) if k not in axes)
    x = x.in_slabs(next((k for k in range(x.ndim) if k not in axes), None))
    values, slabs = locally(x.values, axis=axes, keepdims=True), x.split.slabs(x.shape)
    if slabs is None:
        split = Split.replicated(values.size, x.split.firmness)
    elif slabs[0] in axes:
        values, split = x.communicator.reduced(values, operation), Split.replicated(values.size, x.split.firmness)
    else:
        split = Split.along(shape, *slabs, x.split.firmness)
    return Piece(values, final, split, x.communicator) if final else values.reshape(())[()]


def _concatenate(pieces: Sequence[Piece], axis: int = 0) -> Piece:
    if axis != 0 or not all(isinstance(piece, Piece) for piece in pieces):
        refuse("concatenate")
    if len({piece.shape[1:] for piece in pieces}) > 1:
        raise ShapeError(f"arrays of shapes {[piece.shape for piece in pieces]} cannot be concatenated")
    return joined(pieces).reshape(-1, *pieces[0].shape[1:])


def _norm(
    x: Piece, ord: float | str | None = None, axis: Axes | None = None, keepdims: bool = False
) -> Piece | np.ndarray:
    if ord is not None and (ord != 2 or (x.ndim > 1 and not isinstance(axis, int))):
        refuse(f"the norm of order {ord}")
    if isinstance(axis, int) and keepdims:
        return arrays.namespace(x).sqrt(x.squared_lengths(np.lib.array_utils.normalize_axis_index(axis, x.ndim)))
    return np.sqrt(_reduce(np.add, abs(x) ** 2, axis, keepdims=keepdims))


def _on_values(function: Callable[..., np.ndarray], x: Piece, *args: object, **options: object) -> Piece:
    return x.holding(function(x.values, *args, **options))


NUMPY_FUNCTIONS |= {
    **{function: partial(entrywise, function) for function in (np.where, np.clip, np.isclose, np.angle)},
    **{
        function: partial(_on_values, function)
        for function in (np.real, np.imag, np.copy, np.zeros_like, np.ones_like, np.full_like, np.nan_to_num)
    },
    np.sum: partial(_reduce, np.add),
    np.max: partial(_reduce, np.maximum),
    np.min: partial(_reduce, np.minimum),
    np.amax: partial(_reduce, np.maximum),
    np.amin: partial(_reduce, np.minimum),
    np.all: partial(_reduce, np.logical_and),
    np.any: partial(_reduce, np.logical_or),
    np.mean: lambda x, *args, **options: (total := np.sum(x, *args, **options)) / (x.size // total.size),
    np.count_nonzero: lambda x: int(np.sum(x != 0)),
    np.allclose: lambda *args, **options: bool(np.all(np.isclose(*args, **options))),
    np.vdot: lambda x, y: np.sum(np.conj(x) * y),
    np.linalg.norm: _norm,
    np.astype: lambda x, dtype, copy=True: x.holding(x.values.astype(dtype, copy=copy)),
    np.broadcast_to: lambda x, shape: x + x.filled(tuple(shape), lambda start, stop: np.zeros(stop - start, bool)),
    np.reshape: Piece.reshape,
    np.ravel: lambda x: x.reshape(-1),
    np.concatenate: _concatenate,
    np.stack: lambda pieces, axis=0: _concatenate([piece.reshape(1, *piece.shape) for piece in pieces], axis),
    np.shape: lambda x: x.shape,
    np.ndim: lambda x: x.ndim,
    np.size: lambda x: x.size,
    np.iscomplexobj: lambda x: x.dtype.kind == "c",
    np.result_type: lambda *args: np.result_type(*(x.dtype if isinstance(x, Piece) else x for x in args)),
}
