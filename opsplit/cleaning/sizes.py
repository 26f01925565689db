"""The natural units, adjusted to one candidate."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..judge.inclusion import Candidate
from ..operators.functions.steps import Step
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..scaling.scaling import Scaling
from ..scaling.units import Size, Unit, fitted, size_in

# A start may leave x this many natural sizes out along a direction that nothing reads. No error grows with it.
_MOST_REACH = 1e8


def _typical(values: Sequence[Array], units: Sequence[Size], is_entrywise: bool) -> float:
    """The size of some arrays in their units: the median of the entries that are not zero, where they have units."""
    if not is_entrywise:
        found = max((size_in(unit, x) for unit, x in zip(units, values, strict=True)), default=0.0)
        return found if math.isfinite(found) else 0.0
    ratios = [
        np.ravel(np.abs(arrays.to_host(x)).reshape(np.shape(u) or -1) / u) for u, x in zip(units, values, strict=True)
    ]
    sizes = np.concatenate([np.zeros(0), *ratios])
    sizes = sizes[(sizes > 0) & (sizes < math.inf)]
    return float(np.partition(sizes, sizes.size // 2)[sizes.size // 2]) if sizes.size else 0.0


class CandidateUnits:
    """The `Unit` of each unknown and each summand, grown to the candidate's own size where that is larger.

    Attributes:
        offsets: x less the centre of the data.
        primal_growth: By how much the units exceed those that the data give, as `dual_growth` says for the duals.
    """

    def __init__(self, scaling: Scaling, candidate: Candidate) -> None:
        self.scaling, units, centre = scaling, scaling.units, scaling.centre
        self.offsets = candidate.x if centre is None else [x - c for x, c in zip(candidate.x, centre, strict=True)]
        self._active = [k for k, summand in enumerate(scaling.inclusion.summands) if not summand.is_flat]
        duals, sizes = [candidate.duals[k] for k in self._active], [units.rows[k].dual for k in self._active]
        reach = _typical(self.offsets, [unit.primal for unit in units.columns], units.is_entrywise)
        pull = _typical(duals, sizes, units.is_entrywise)
        primal = min(max(reach, 1.0), _MOST_REACH) if units.has_primal else reach or 1.0
        dual = min(max(pull, 1.0), _MOST_REACH) if units.has_dual else pull or 1.0
        self.columns, self.rows = (
            [Unit(primal * u.primal, dual * u.dual) for u in side] for side in (units.columns, units.rows)
        )
        self.primal_growth, self.dual_growth = primal if units.has_primal else 1.0, dual if units.has_dual else 1.0

    @property
    def objective(self) -> float:
        """The size of the objective's variation; ∞ unless the data size both the points and the slopes."""
        units, summands = self.scaling.units, self.scaling.inclusion.summands
        if not (units.has_primal and units.has_dual and self._active):
            return math.inf
        return sum(
            float(np.mean(self.rows[k].primal * self.rows[k].dual)) * math.prod(summands[k].shape) for k in self._active
        )

    def step(self, k: int, like: Array) -> Step:
        """The step at which a summand's point and its slope count alike."""
        return fitted(self.rows[k].primal / self.rows[k].dual, abs(like))
