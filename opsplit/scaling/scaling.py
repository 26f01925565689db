"""All the estimates for one problem."""

from __future__ import annotations

import copy
from collections.abc import Collection

import numpy as np

from ..judge.inclusion import Inclusion
from ..operators.core.memo import lazy
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from .centring import GAIN, centre_of, centred, data_of, moved
from .parallel_columns import ParallelColumns, parallel_columns
from .stacked import flat
from .units import Units

# Data that are no larger than this, in units within this factor of one, have no baseline that would cost much.
_PLAIN = 300.0


class Scaling:
    """A problem about its centre, and its natural units there.

    Attributes:
        centre: An array for each unknown, or `None` if the origin serves as well.
        inclusion: The problem in x − centre, up to a constant.
    """

    def __init__(self, inclusion: Inclusion, like: Array, may_centre: bool = True) -> None:
        self.inclusion, self.units = inclusion, Units(inclusion, like)
        self.uncentred_units = self.units
        self.centre: list[np.ndarray] | None = None
        if may_centre and arrays.is_host(like) and all(summand.row is None for summand in inclusion.summands):
            with np.errstate(all="ignore"):
                self._centre(like)

    def _centre(self, like: Array) -> None:
        inclusion, units, data = self.inclusion, self.units, data_of(self.inclusion)
        sizes = [size for unit in units.columns for size in unit]
        is_plain = all(np.min(size) >= 1 / _PLAIN and np.max(size) <= _PLAIN for size in sizes)
        if not units.has_primal or (
            is_plain and not any(np.any((at > _PLAIN) | (at < -_PLAIN)) for at in data.values())
        ):
            return
        if (centre := centre_of(inclusion, units, data)) is None or (about := centred(inclusion, centre, data)) is None:
            return
        found = Units(about, like, units.matrices)
        sizes_of_x = flat([unit.primal for unit in found.columns], inclusion.shapes)
        gains = np.abs(flat(centre, inclusion.shapes)) / sizes_of_x
        # What is left of the data may be no more than the rounding of the fit, which gives no units.
        if not found.has_primal or 1 / GAIN <= gains.max() <= 1 / np.finfo(float).eps:
            self.inclusion, self.units, self.centre = about, found, centre

    def refilled(self, inclusion: Inclusion, changed: Collection[int]) -> Scaling | None:
        """The same estimates, for other data in the `changed` summands. `None` if those lie far from the centre."""
        twin, summands = copy.copy(self), list(self.inclusion.summands)
        for k in changed:
            summands[k] = summand = inclusion.summands[k]
            if self.centre is not None:
                summands[k] = moved(summand, np.asarray(summand.image(self.centre)))
                data = data_of(Inclusion([summands[k]], inclusion.shapes)).values()
                if any(np.any(np.abs(at) > _PLAIN * self.units.rows[k].primal) for at in data):
                    return None
        twin.inclusion = Inclusion(summands, inclusion.shapes)
        return twin

    @lazy
    def parallel(self) -> ParallelColumns | None:
        return parallel_columns(self.units)

    @property
    def has_only_constraints(self) -> bool:
        """Whether nothing is to be minimised: any other term is linear, and has no slope."""
        return not self.units.has_dual and all(s.is_constraint or s.is_flat for s in self.inclusion.summands)
