"""Forward differences on NumPy arrays, and on slabs of them that swap one plane with a neighbouring rank."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..distributed.pieces import Piece
from ..distributed.splits import Split


def along(axis: int, start: int | None, stop: int | None) -> tuple[Any, ...]:
    return (*[slice(None)] * axis, slice(start, stop), ...)


def gradient(x: np.ndarray, periodic: bool, halos: dict[int, Any] | None = None) -> np.ndarray:
    """`halos` holds, for a split axis, the plane that follows the last one; `None` at the end of the grid."""
    result = np.empty((x.ndim, *x.shape), x.dtype)
    for axis, out in enumerate(result):
        first, last = along(axis, 0, 1), along(axis, -1, None)
        np.subtract(x[along(axis, 1, None)], x[along(axis, 0, -1)], out=out[along(axis, 0, -1)])
        following = (halos or {}).get(axis, x[first] if periodic else None)
        out[last] = 0 if following is None else following - x[last]
    return result


def adjoint(y: np.ndarray, periodic: bool, halos: dict[int, tuple[Any, bool]] | None = None) -> np.ndarray:
    """`halos` holds, for a split axis, the plane before the first one, and whether the grid goes on past the last."""
    result = np.zeros(y.shape[1:], y.dtype)
    for axis, part in enumerate(y):
        preceding, goes_on = (halos or {}).get(axis, (part[along(axis, -1, None)] if periodic else None, periodic))
        used = along(axis, 0, None if goes_on else -1)
        result[used] -= part[used]
        result[along(axis, 1, None)] += part[along(axis, 0, -1)]
        if preceding is not None:
            result[along(axis, 0, 1)] += preceding
    return result


def distributed_gradient(x: Any, periodic: bool) -> Piece:
    x = x.in_slabs(0)
    halos = {}
    if (slabs := x.split.slabs(x.shape)) and x.values.size:
        axis, lengths = slabs
        halos[axis] = x.communicator.shifted(x.values[along(axis, 0, 1)], lengths, -1, periodic)
    split = x.split.repeated(x.ndim)
    return Piece(gradient(x.values, periodic, halos), (x.ndim, *x.shape), split, x.communicator)


def distributed_adjoint(y: Any, periodic: bool) -> Piece:
    shape, slabs = y.shape[1:], y.split.slabs(y.shape)
    if not y.split.is_replicated and (slabs is None or slabs[0] == 0):
        y = y.moved(Split.even(shape, y.communicator.size, y.split.firmness, 0).repeated(len(shape)))
    split = y.split.sliced(0, y.size // len(shape))
    values, halos = y.values.reshape(len(shape), *split.local_shape(shape, y.communicator.rank)), {}
    if (slabs := split.slabs(shape)) and values.size:
        axis, lengths = slabs
        preceding = y.communicator.shifted(values[axis][along(axis, -1, None)], lengths, 1, periodic)
        halos[axis] = preceding, periodic or any(lengths[y.communicator.rank + 1 :])
    return Piece(adjoint(values, periodic, halos), shape, split, y.communicator)
