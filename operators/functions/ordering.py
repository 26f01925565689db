"""Sorting and isotonic regression, for functions that depend on the order of the entries."""

from __future__ import annotations

import sys

import numpy as np

from ..spaces import arrays
from ..spaces.arrays import Array
from .feasibility import feasibility_tolerance
from .numerics import running_sum


def descending(x: Array, axis: int = 0) -> Array:
    return -arrays.namespace(x).sort(-x, axis=axis)


def ranking(values: Array, rates: Array, axis: int = 0) -> np.ndarray:
    """The indices that sort values + t·rates for a small t, largest first. Values that agree to rounding are tied."""
    host, speeds = arrays.to_host(values), arrays.to_host(rates)
    order = np.argsort(-host, axis=axis)
    ranked = np.take_along_axis(host, order, axis)
    drops = -np.diff(ranked, axis=axis, prepend=np.take(ranked, [0], axis))
    levels = np.cumsum(drops > feasibility_tolerance(values) * abs(ranked), axis=axis)
    return np.take_along_axis(order, np.lexsort((-np.take_along_axis(speeds, order, axis), levels), axis), axis)


def ranked_rates(values: Array, rates: Array, axis: int = 0) -> Array:
    """The slopes of the sorted values, largest first, where the values change at these rates."""
    return arrays.convert(np.take_along_axis(arrays.to_host(rates), ranking(values, rates, axis), axis), rates)


def rising_fit(v: Array) -> Array:
    """The nearest sequence to a flat array that never falls.

    SciPy finds the runs that are pooled. If a gradient flows through v, their means are taken in its own library.
    """
    if arrays.is_concrete(v):
        return arrays.convert(_pooled(arrays.to_host(v))[0], v)
    xp = arrays.namespace(v)
    if arrays.foreign.is_abstract(v):
        jax = sys.modules["jax"]
        kind = jax.ShapeDtypeStruct((2, *v.shape), np.int32)
        ends = jax.pure_callback(lambda z: _pooled(z)[1], kind, jax.lax.stop_gradient(v), vmap_method="sequential")
    else:
        ends = arrays.indices(_pooled(arrays.to_host(v))[1], v)
    sums = xp.concat([xp.zeros_like(v[:1]), running_sum(v)])
    return (xp.take(sums, ends[1]) - xp.take(sums, ends[0])) / xp.astype(ends[1] - ends[0], v.dtype)


def _pooled(v: Array) -> tuple[np.ndarray, np.ndarray]:
    """The fit, and where the run of each entry starts and stops."""
    from scipy.optimize import isotonic_regression  # slow to import

    found = isotonic_regression(np.asarray(v, float))
    return found.x, np.repeat([found.blocks[:-1], found.blocks[1:]], np.diff(found.blocks), axis=1).astype(np.int32)
