"""When a run has converged, stalled or diverged, in terms that do not depend on the scale of the data.

Each block of 0 ∈ 𝒜c̃ is a sum of terms, and its error is the size of the sum over that of the largest
term. Where the terms themselves tend to zero that ratio says nothing, so such a block passes once its
terms are negligible beside what its maps could make of c̃, or beside their own size earlier in the run.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache

from ..optimality.saddle import Gap
from .iteration import Row

_OF_THE_MAPS, _OF_THE_PAST = 1e-2, 1e-3
_GROWTH = 1e10


@dataclass(frozen=True)
class Measurement:
    """For each block: ‖residual‖, its largest term, ‖c̃‖, |⟨residual, c̃⟩| and the norm of its row's `pull`."""

    residuals: list[float]
    terms: list[float]
    sizes: list[float]
    pairings: list[float]
    pulls: list[float]

    @property
    def is_finite(self) -> bool:
        return math.isfinite(sum(self.residuals) + sum(self.sizes))


@dataclass
class Memory:
    """What the tests remember, which a saved state holds."""

    cold: bool = True  # the run began at zero, so its past shows the scale of the data
    first_sizes: list[float] = field(default_factory=list)
    peak_terms: list[float] = field(default_factory=list)
    peak_sizes: list[float] = field(default_factory=list)
    early_residual: float = 0.0
    checks: int = 0
    error: float = 1.0
    lag: float = 1.0  # the primal over the dual residual
    best_error: float = math.inf
    best_at: int = 0
    gap_due: int = 0
    gap_below: float = math.inf
    probed_at: int = 0
    probed_residuals: list[float] = field(default_factory=list)
    probed_sizes: list[float] = field(default_factory=list)


@dataclass(frozen=True)
class Verdict:
    primal: float
    dual: float
    status: str | None = None


@dataclass(frozen=True)
class _Block:
    error: float
    progress: float  # a smoother error, which does not depend on the tolerance, for adaptation to follow
    negligible: float  # the size of objective that is zero for this block, if its terms have vanished
    is_rounding: bool
    is_drowned: bool  # its step is so short that the step's own rounding hides it, so its side needs a longer one


def _ratio(above: float, below: float) -> float:
    return above / below if below else math.inf if above else 0.0


class Stopping:
    """The tests of one run.

    Args:
        is_lenient: Whether a residual passes if rounding the terms alone could have made it.
        cold_terms: Gives the largest term of each block in a run from zero. It is called once at most.
        variation: Gives the size of the objective at zero, and of its change over a distance of ‖x‖.
    """

    def __init__(
        self,
        tol: float,
        epsilon: float,
        dual: Sequence[bool],
        is_lenient: bool,
        cold_terms: Callable[[], list[float]],
        variation: Callable[[], tuple[float, float]],
    ) -> None:
        self.tol, self.epsilon, self.dual, self.is_lenient = tol, epsilon, dual, is_lenient
        self._cold_terms, self._variation = cache(cold_terms), variation
        self.is_reachable = tol >= 4 * epsilon

    def judge(
        self,
        k: int,
        rows: Sequence[Row],
        seen: Measurement,
        memory: Memory,
        gap: Callable[[], Gap] | None,
        inexactness: float,
    ) -> Verdict:
        if not seen.is_finite:
            return Verdict(math.inf, math.inf, "diverged")
        self._remember(seen, memory)
        blocks = [self._block(i, row, seen, memory) for i, row in enumerate(rows)]
        sides = [[block for block, d in zip(blocks, self.dual, strict=True) if d == side] for side in (True, False)]
        primal, dual = (max((block.error for block in side), default=0.0) for side in sides)
        behind = [max((block.progress for block in side), default=0.0) + self.epsilon for side in sides]
        error, memory.error, memory.lag = max(primal, dual), max(behind), behind[0] / behind[1]
        worst = max(range(len(blocks)), key=lambda i: blocks[i].progress)
        if blocks[worst].is_drowned and blocks[worst].progress > self.epsilon:
            memory.lag = 1 / self.epsilon if self.dual[worst] else self.epsilon
        at_rounding = all(block.error <= self.tol or block.is_rounding for block in blocks)
        negligible = sum(block.negligible for block in blocks)
        if error < 0.7 * memory.best_error:
            memory.best_error, memory.best_at = error, k
        status = None
        if memory.checks > 2 and max(seen.residuals) > _GROWTH * memory.early_residual > 0:
            status = "growing"
        elif (
            self.is_reachable
            and max(error, 10 * inexactness) <= self.tol
            and self._gap_is_met(k, seen, memory, gap, negligible)
        ):
            status = "converged"
        elif self.tol and at_rounding and k > max(100 + memory.best_at, 2.5 * memory.best_at):
            status = "stalled"
        return Verdict(primal, dual, status)

    def _block(self, i: int, row: Row, seen: Measurement, memory: Memory) -> _Block:
        residual, terms, peak = seen.residuals[i], max(seen.terms[i], seen.residuals[i]), memory.peak_terms[i]
        reach = sum(size * seen.sizes[j] for j, size in row.coupling.items())
        noise, step_noise = 8 * self.epsilon * (reach + terms), 8 * self.epsilon * row.metric * seen.pulls[i]
        # Iterates that run off make the reach and the noise large, but then the terms do not fall.
        past = peak * (_OF_THE_PAST if memory.cold else min(_OF_THE_PAST, self.tol or 1e-6))
        if not memory.cold and 0 < terms <= self.tol * past:
            # The past of a distant start shows the scale of that start, and not of the data.
            past = min(past, _OF_THE_PAST * self._cold_terms()[i] or past)
        reference = max(_OF_THE_MAPS * reach * (terms <= math.sqrt(self.tol) * peak), past)
        first, now = (max(sizes[j] for j in (i, *row.coupling)) for sizes in (memory.first_sizes, seen.sizes))
        credible = (noise + step_noise) * (1.0 if terms <= _OF_THE_PAST * peak or now <= 2 * first else first / now)
        error = min(_ratio(residual, terms), _ratio(terms, reference))
        if self.is_reachable and terms <= credible:
            error, reference = min(error, self.epsilon), max(reference, noise / self.tol)
        elif self.is_lenient and residual <= min(4 * noise, 10 * self.tol * terms):
            error = min(error, self.tol)
        return _Block(
            error,
            progress=_ratio(
                residual, max(terms, reach * (_OF_THE_MAPS if len(row.terms) > 1 else 1), _OF_THE_PAST * peak)
            ),
            negligible=reference * memory.peak_sizes[i] if terms <= self.tol * reference else 0.0,
            is_rounding=residual <= 4 * (noise + step_noise),
            is_drowned=max(noise, residual) < step_noise,
        )

    def _remember(self, seen: Measurement, memory: Memory) -> None:
        memory.checks, memory.first_sizes = memory.checks + 1, memory.first_sizes or seen.sizes
        memory.peak_terms = list(map(max, memory.peak_terms or seen.terms, seen.terms))
        memory.peak_sizes = list(map(max, memory.peak_sizes or seen.sizes, seen.sizes))
        if memory.checks <= 2:
            memory.early_residual = max(memory.early_residual, *seen.terms)

    def _gap_is_met(
        self, k: int, seen: Measurement, memory: Memory, gap: Callable[[], Gap] | None, negligible: float
    ) -> bool:
        if gap is None:
            return True
        # The gap costs many steps, so after a miss it waits until the residuals suggest a hit.
        if k < memory.gap_due and memory.error > memory.gap_below:
            return False
        found, work = gap(), sum(t * s for t, s in zip(seen.terms, seen.sizes, strict=True))
        size = work if math.isnan(found.primal) else abs(found.primal)
        allowed = max(self.tol * size, 32 * self.epsilon * work) if size < math.inf else 0.0
        if found.estimate <= allowed:
            return True
        # An objective that tends to zero. Steps of the wrong size inflate the past, so its values have the last word.
        left = max(found.estimate, size)
        if left <= self.tol * (_OF_THE_MAPS * work + negligible):
            at_origin, nearby = self._variation()
            has_vanished = not at_origin and seen.sizes[0] <= self.tol * memory.peak_sizes[0]
            if has_vanished or not left > self.tol * _OF_THE_MAPS * (at_origin or nearby) > 0:
                return True
        memory.gap_due, memory.gap_below = k + k // 5, memory.error * max(0.1, min(0.7, allowed / found.estimate))
        return False
