"""What an array holds beyond its ends, for arrays of any library."""

from __future__ import annotations

import numpy as np

from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.numpy_detour import through_numpy
from ..spaces.virtual import Extension
from .axes import resized, span


def sources(positions: np.ndarray, length: int, extension: Extension) -> np.ndarray:
    """The entry of an axis that stands at each position, within its ends or beyond; −1 for a zero."""
    if extension == "zero":
        return np.where((positions >= 0) & (positions < length), positions, -1)
    if extension == "edge":
        return np.clip(positions, 0, length - 1)
    if extension == "periodic":
        return positions % length
    return np.minimum(positions % (2 * length), (-1 - positions) % (2 * length))


def taken(x: Array, positions: np.ndarray, axis: int) -> Array:
    """`numpy.take`."""
    return arrays.namespace(x).take(x, arrays.indices(positions, x), axis=axis)


def added_at(total: Array, values: Array, positions: np.ndarray, axis: int) -> Array:
    """The adjoint of `taken`, added to `total`, which may be overwritten. The array API has no such operation."""
    if isinstance(total, np.ndarray):
        np.add.at(np.moveaxis(total, axis, 0), positions, np.moveaxis(np.asarray(values), axis, 0))
        return total
    if hasattr(total, "index_add"):  # PyTorch
        return total.index_add(axis, arrays.indices(positions, total), values)
    if hasattr(total, "at"):  # JAX
        return total.at[(*[slice(None)] * axis, positions)].add(values)

    def on_host(host: np.ndarray) -> np.ndarray:
        return np.asarray(added_at(np.zeros(total.shape, host.dtype), host, positions, axis))

    return total + through_numpy(on_host, values, "adding entries at positions")


def _beyond(x: Array, axis: int, start: int, stop: int, extension: Extension) -> list[Array]:
    if start == stop:
        return []
    if extension == "zero":
        return [arrays.zeros(resized(tuple(x.shape), axis, stop - start), x)]
    return [taken(x, sources(np.arange(start, stop), x.shape[axis], extension), axis)]


def extended(x: Array, axis: int, before: int, after: int, extension: Extension) -> Array:
    """The array with that many more entries at each end of an axis."""
    n = x.shape[axis]
    parts = [*_beyond(x, axis, -before, 0, extension), x, *_beyond(x, axis, n, n + after, extension)]
    return arrays.namespace(x).concat(parts, axis=axis) if before or after else x


def folded(y: Array, axis: int, before: int, after: int, extension: Extension) -> Array:
    """The adjoint of `extended`: what lies beyond the ends is added to the entries that it stood for."""
    n = y.shape[axis] - before - after
    inside = y[span(axis, before, before + n)]
    if extension == "zero" or not (before or after):
        return inside
    outside = np.r_[-before:0, n : n + after]
    return added_at(arrays.duplicate(inside), taken(y, outside + before, axis), sources(outside, n, extension), axis)


def shifted(x: Array, axis: int, offset: int, extension: Extension) -> Array:
    """The array whose entry i is entry i + offset of `x`."""
    if isinstance(x, arrays.Deferred):
        return x.shifted(axis, offset, extension)
    start, n = max(offset, 0), x.shape[axis]
    return extended(x, axis, max(-offset, 0), start, extension)[span(axis, start, start + n)]
