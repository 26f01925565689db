"""Whether, and how far, to make nearly parallel columns orthogonal.

The change of variable stretches the weak directions, which makes any bounds and penalties on x nearly parallel instead.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...operators.spaces import arrays
from ...scaling.parallel_columns import ParallelColumns
from ...scaling.scaling import Scaling
from ...scaling.units import size_in

# Orthogonalising more directions than this, as a blur has, costs the terms on x more than it gains.
_MOST_WEAK_DIRECTIONS = 10
# A direction is stretched to at most this multiple of the distance at which the terms on x hold it. The plans factor
# matrices of this condition without loss.
_OVERSTRETCH = 1e3
# A term holds a move if its prox takes back this share of it.
_HELD = 0.1


def _others(scaling: Scaling, parallel: ParallelColumns) -> list[int]:
    return [k for k, s in enumerate(scaling.inclusion.summands) if k not in parallel.summands and not s.is_flat]


def _natural_sizes(scaling: Scaling) -> np.ndarray:
    sides = zip(scaling.units.columns, scaling.inclusion.shapes, strict=True)
    return np.concatenate([np.broadcast_to(unit.primal, shape).ravel() for unit, shape in sides])


def should_orthogonalise(scaling: Scaling) -> bool:
    if (parallel := scaling.parallel) is None or not _others(scaling, parallel):
        return parallel is not None
    # A column that is short even in its natural unit has been sized by the terms on x, and must not be stretched.
    lengths = parallel.lengths * _natural_sizes(scaling)[parallel.columns]
    is_even = bool(np.median(lengths) <= _OVERSTRETCH * lengths.min())
    return is_even and parallel.weak_directions <= _MOST_WEAK_DIRECTIONS


def to_orthogonalise(scaling: Scaling) -> ParallelColumns | None:
    """The columns, with each singular value raised to what the other terms make of its direction."""
    if (parallel := scaling.parallel) is None or not should_orthogonalise(scaling):
        return None
    summands, values = scaling.inclusion.summands, parallel.values.copy()
    others = [k for k in _others(scaling, parallel) if summands[k].has_prox and not summands[k].is_users]
    natural = _natural_sizes(scaling)
    for j in np.flatnonzero(values * _OVERSTRETCH < values[0]) if others else ():
        way = np.zeros(natural.size, parallel.vectors.dtype)
        way[parallel.columns] = parallel.vectors[:, j] / parallel.lengths
        way /= arrays.root_mean_square((way / natural)[parallel.columns])
        for distance in 10.0 ** np.arange(math.log10(values[0] / values[j] / _OVERSTRETCH)):
            if all(any(_holds(scaling, k, sign * way, distance) for k in others) for sign in (1, -1)):
                values[j] = values[0] / (_OVERSTRETCH * distance)
                break
    return replace(parallel, values=values)


def _holds(scaling: Scaling, k: int, way: np.ndarray, distance: float) -> bool:
    """Whether a summand resists a move of this many natural sizes, at the step that suits such a move."""
    assert scaling.units.matrices is not None
    summand, unit = scaling.inclusion.summands[k], scaling.units.rows[k]
    move = distance * (scaling.units.matrices[k] @ way).reshape(summand.shape)
    step = distance**2 * unit.primal / unit.dual
    rest = summand.resolved(0 * move, step)
    return size_in(unit.primal, rest + move - summand.resolved(rest + move, step)) > _HELD * size_in(unit.primal, move)
