"""The centre of a problem's data: an x whose images lie near them, as a baseline does. It follows a translation."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..judge.inclusion import Inclusion, Summand
from ..judge.magnitudes import Magnitudes
from ..operators.functions.calculus import recentred
from ..operators.linear.application import diagonal_of
from ..operators.monotone.calculus import ShiftedOperator
from ..operators.spaces.data import Data
from .coupling import as_dense, matrix_of
from .stacked import Stacked, flat, least_squares, pieces, raveled
from .units import Units

# A centre is worth having if it leaves no more than this share of the data.
GAIN = 1e-3
# A bound may be far from the solution, so it counts this much beside the data of a loss.
_BOUND_WEIGHT = 1e-4
_DENSE_WORK, _MOST_ROUNDS = 2e7, 12
_MOST_STEPS, _PERIOD = 200, 4
_FAR = 1e100
# An entry of the centre below this share of its unit is what the fit has left of a zero.
_NOISE = 1e-14
_ROUNDING = 8 * np.finfo(float).eps


def data_of(inclusion: Inclusion) -> dict[int, np.ndarray]:
    """Where each summand's data lie, with NaN in the rows that have none."""
    functions = {k: s.function for k, s in enumerate(inclusion.summands) if s.function and not s.is_flat}
    found = {
        k: function._centre(np.broadcast_to(0.0, inclusion.summands[k].shape)) for k, function in functions.items()
    }
    return {k: data for k, data in found.items() if not np.isnan(data).all()}


def _is_held_at_zero(inclusion: Inclusion, data: Mapping[int, np.ndarray]) -> bool:
    """Whether the origin is part of the model: a penalty has its kink there, or only bounds such as x ≥ 0 place x."""
    summands, size = inclusion.summands, sum(map(math.prod, inclusion.shapes))
    own = [(summands[k], np.count_nonzero(at == 0)) for k, at in data.items() if summands[k].is_on_x]
    if any(zeros == size and not (s.is_constraint or s.is_smooth) for s, zeros in own):
        return True
    return all(summands[k].is_constraint for k in data) and any(2 * zeros >= size for _, zeros in own)


def centre_of(inclusion: Inclusion, units: Units, data: Mapping[int, np.ndarray]) -> list[np.ndarray] | None:
    """The x that fits the data best, by a robust fit where that is cheap. `None` if there is nothing to fit."""
    if _is_held_at_zero(inclusion, data):
        return None
    summands, columns = inclusion.summands, flat([unit.primal for unit in units.columns], inclusion.shapes)
    weights = {
        k: np.where(np.isnan(at), 0.0, _BOUND_WEIGHT if summands[k].is_constraint else 1.0) / units.rows[k].primal
        for k, at in data.items()
    }
    targets = [raveled(weights[k] * np.nan_to_num(at)) for k, at in data.items()]
    height = sum(math.prod(summand.shape) for summand in summands)
    if units.matrices is not None and height * columns.size**2 <= _DENSE_WORK:
        blocks = [np.reshape(weights[k], (-1, 1)) * as_dense(units.matrices[k]) for k in data]
        for k, summand in enumerate(summands):
            inner = None if k in data or summand.is_flat else summand.operator.linear_part
            if inner is not None and (matrix := matrix_of(inner.shaped(summand.shape, summand.shape))) is not None:
                # A quadratic is centred where its slope vanishes.
                weight = flat([1 / units.rows[k].dual], [summand.shape])
                blocks.append(weight[:, None] * (as_dense(matrix) @ as_dense(units.matrices[k])))
                targets.append(-weight * raveled(summand.operator.evaluate(np.zeros(summand.shape))))
        sides = np.concatenate([np.zeros(0), *(_open_side(summands[k], at) for k, at in data.items())])
        y = _dense_fit(np.vstack(blocks) * columns, np.concatenate(targets), sides) if blocks else None
    elif data:
        stacked, target = Stacked(inclusion, weights, columns), np.concatenate(targets)
        y = _from_terms_on_x(inclusion, data) / columns
        goal = _ROUNDING * float(np.linalg.norm(target))
        y = y + least_squares(
            stacked.forward, stacked.backward, target - stacked.forward(y), goal, _MOST_STEPS, _PERIOD
        )
    else:
        y = None
    y = None if y is None else np.where(np.abs(y) < _NOISE, 0.0, y)
    return pieces(columns * y, inclusion.shapes) if y is not None and y.any() and np.isfinite(y).all() else None


def _from_terms_on_x(inclusion: Inclusion, data: Mapping[int, np.ndarray]) -> np.ndarray:
    start: list[float | np.ndarray] = [0.0] * len(inclusion.shapes)
    for k, at in data.items():
        if (summand := inclusion.summands[k]).is_on_x and not summand.is_constraint:
            ((u, map_),) = summand.maps.items()
            own = raveled(at) / raveled(diagonal_of(map_))
            start[u] = np.where(np.isfinite(own) & (own != 0), own, start[u])
    return flat(start, inclusion.shapes)


def _open_side(summand: Summand, data: np.ndarray) -> np.ndarray:
    """For each row, ±1 if it is a bound that leaves all of that side free, and else 0."""
    if not (summand.is_constraint and summand.has_prox and getattr(summand.function, "separable", False)):
        return np.zeros(data.size)
    above, below = (raveled(summand.resolved(np.full(data.shape, far), 1.0)) == far for far in (_FAR, -_FAR))
    return raveled(1.0 * above - below)


def _dense_fit(matrix: np.ndarray, target: np.ndarray, sides: np.ndarray) -> np.ndarray | None:
    """A bound that is slack may be all that reads some direction, and must not draw the centre far out along it."""
    sides = np.pad(sides, (0, target.size - sides.size))
    if (whole := _robust_fit(matrix, target)) is None or not sides.any():
        return whole
    y, is_used = np.zeros(whole.size), sides == 0
    for count in range(_MOST_ROUNDS):
        is_broken = ~is_used & (sides * np.real(matrix @ y - target) < 0) if count else is_used
        if count and not is_broken.any():
            break
        is_used = is_used | is_broken
        y = y if (found := _robust_fit(matrix[is_used], target[is_used])) is None else found
        if np.linalg.norm(y) > GAIN * np.linalg.norm(whole):
            return whole
    return y


def _robust_fit(matrix: np.ndarray, target: np.ndarray) -> np.ndarray | None:
    """Least squares, again and again with less weight on the rows that are far off, as a loose bound is."""
    is_used = matrix.any(axis=1)
    matrix, target = matrix[is_used], target[is_used]
    if not (target.any() and np.isfinite(matrix).all() and np.isfinite(target).all()):
        return None
    (rows, width), lengths = matrix.shape, np.linalg.norm(matrix, axis=1)
    y, weights, spread = np.zeros(width), np.ones(rows), math.inf
    for count in range(_MOST_ROUNDS):
        y = y + np.linalg.lstsq(weights[:, None] * matrix, weights * (target - matrix @ y))[0]
        misses = np.abs(target - matrix @ y) / lengths
        # As many rows as there are columns can be met exactly, which says nothing of the spread.
        before, spread = spread, np.sort(misses)[min(rows - 1, width + max(0, rows - width - 1) // 2)]
        if not spread or (count > 1 and spread > before / 1.5):
            break
        weights = 1 / lengths / (1 + (misses / spread) ** 2)
    return y


def centred(inclusion: Inclusion, centre: Sequence[np.ndarray], data: Mapping[int, np.ndarray]) -> Inclusion | None:
    """The same problem in x − centre, up to a constant. `None` unless most of the data all but vanish."""
    summands, near, placed = [], 0, 0
    for k, summand in enumerate(inclusion.summands):
        image = np.asarray(summand.image(centre))
        if k in data:
            parts = (Magnitudes(map_, False).of(centre[u]).total for u, map_ in summand.maps.items())
            sizes = sum((np.reshape(part, summand.shape) for part in parts), np.zeros(summand.shape))
            misses = np.abs(image - data[k])
            # What rounding leaves of an exact fit must not pass for data of its own.
            image = np.where(misses <= _ROUNDING * sizes, data[k], image)
            # A centre whose terms cancel is no baseline, but a point far out along columns that are nearly parallel.
            is_plain = GAIN * sizes <= np.abs(data[k])
            has_data = (np.abs(data[k]) > 0) & (sizes > 0)
            near, placed = near + np.sum(has_data & (misses <= GAIN * sizes) & is_plain), placed + np.sum(has_data)
        summands.append(moved(summand, image))
    return Inclusion(summands, inclusion.shapes) if 2 * near >= placed else None


def moved(summand: Summand, image: np.ndarray) -> Summand:
    if summand.is_flat or not np.any(image):
        return summand
    if summand.function is not None:
        return replace(summand, operator=recentred(summand.function, image).subdiff)
    return replace(summand, operator=ShiftedOperator(summand.operator, Data(-image, "the centre", weak=True)))
