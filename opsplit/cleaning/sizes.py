"""The natural units, adjusted to one candidate."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..judge.inclusion import Candidate
from ..operators.core.memo import lazy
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
    pairs = zip(units, values, strict=True)
    ratios = [abs(arrays.to_host(x)).ravel() / (u if isinstance(u, float) else u.ravel()) for u, x in pairs]
    sizes = np.concatenate([np.zeros(0), *ratios])
    sizes = sizes[(sizes > 0) & (sizes < math.inf)]
    if not sizes.size:
        return 0.0
    sizes.partition(sizes.size // 2)
    return float(sizes[sizes.size // 2])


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
        self._factors = primal, dual
        self.primal_growth, self.dual_growth = primal if units.has_primal else 1.0, dual if units.has_dual else 1.0

    @lazy
    def columns(self) -> list[Unit]:
        return self._grown(self.scaling.units.columns)

    @lazy
    def rows(self) -> list[Unit]:
        return self._grown(self.scaling.units.rows)

    def _grown(self, units: Sequence[Unit]) -> list[Unit]:
        return [Unit(self._factors[0] * unit.primal, self._factors[1] * unit.dual) for unit in units]

    @property
    def objective(self) -> float:
        """The size of the objective's variation; ∞ unless the data size both the points and the slopes."""
        return self.scaling.units.objective * self.primal_growth * self.dual_growth

    def step(self, k: int, like: Array) -> Step:
        """The step at which a summand's point and its slope count alike."""
        return fitted(self.rows[k].primal / self.rows[k].dual, abs(like))
