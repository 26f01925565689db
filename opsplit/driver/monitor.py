"""Cheap measurements of a run, which steer its tuning and say when the judge is worth asking. They give no status.

Each block of 0 ∈ 𝒜c̃ is a sum of terms, and its error is the size of the sum over that of the largest term.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from .iteration import Row

# Terms that tend to zero are measured against these shares of what the maps could make of c̃, and of their own peak.
_SHARE_OF_REACH, _SHARE_OF_PEAK = 1e-2, 1e-3
_RUNAWAY = 1e10
_PROGRESS = 0.7
_SHARE_OF_ROOT = 0.1


@dataclass(frozen=True)
class Measurement:
    """For each block: ‖residual‖, its largest term, ‖c̃‖ and the norm of its row's `pull`."""

    residuals: list[float]
    terms: list[float]
    sizes: list[float]
    pulls: list[float]

    @property
    def is_finite(self) -> bool:
        return math.isfinite(sum(self.residuals) + sum(self.sizes))


@dataclass
class Memory:
    """What the measurements remember, which a saved state holds."""

    peak_terms: list[float] = field(default_factory=list)
    peak_sizes: list[float] = field(default_factory=list)
    early_residual: float = 0.0
    checks: int = 0
    error: float = 1.0
    lag: float = 1.0  # the primal over the dual residual
    # By how much the primal and the dual steps can be shortened before their rounding is the largest error.
    primal_room: float = math.inf
    dual_room: float = math.inf
    best_error: float = math.inf
    best_at: int = 0


class Errors(NamedTuple):
    """The worst relative errors among the rows of the dual variables (`primal`) and of the primal ones (`dual`)."""

    primal: float = math.nan
    dual: float = math.nan
    is_rounding: bool = False  # every residual is as small as rounding allows
    is_runaway: bool = False  # the residuals have grown far beyond those of the first steps
    has_shrunk: bool = False  # c̃ is a negligible share of what it once was


def errors_of(
    k: int, rows: Sequence[Row], dual: Sequence[bool], seen: Measurement, memory: Memory, epsilon: float, tol: float
) -> Errors:
    """The errors of a measured step. It brings `memory` up to date."""
    if not seen.is_finite:
        return Errors(math.inf, math.inf)
    memory.checks += 1
    memory.peak_terms = list(map(max, memory.peak_terms or seen.terms, seen.terms))
    memory.peak_sizes = list(map(max, memory.peak_sizes or seen.sizes, seen.sizes))
    if memory.checks <= 2:
        memory.early_residual = max(memory.early_residual, *seen.terms)
    errors, is_rounding, is_lost, floors = [], True, [], [0.0, 0.0]
    for i, row in enumerate(rows):
        residual, terms = seen.residuals[i], max(seen.terms[i], seen.residuals[i])
        reach = sum(size * seen.sizes[j] for j, size in row.coupling.items())
        floor = max(reach * (_SHARE_OF_REACH if len(row.terms) > 1 else 1), _SHARE_OF_PEAK * memory.peak_terms[i])
        errors.append(residual / max(terms, floor) if residual else 0.0)
        noise, step_noise = 8 * epsilon * (reach + terms), 8 * epsilon * row.metric * seen.pulls[i]
        is_rounding = is_rounding and residual <= 4 * (noise + step_noise)
        is_lost.append(max(noise, residual) < step_noise)
        floors[dual[i]] = max(floors[dual[i]], step_noise / max(terms, floor) if residual else 0.0)
    sides = [max((e for e, d in zip(errors, dual, strict=True) if d == side), default=0.0) for side in (True, False)]
    memory.error, memory.lag = max(sides) + epsilon, (sides[0] + epsilon) / (sides[1] + epsilon)
    memory.primal_room, memory.dual_room = (memory.error / own if own else math.inf for own in floors)
    worst = errors.index(max(errors))
    if is_lost[worst] and errors[worst] > epsilon:
        # Its step is so short that rounding hides it, so its side needs a longer one.
        memory.lag = 1 / epsilon if dual[worst] else epsilon
    if memory.error < _PROGRESS * memory.best_error:
        memory.best_error, memory.best_at = memory.error, k
    is_runaway = memory.checks > 2 and max(seen.residuals) > _RUNAWAY * memory.early_residual > 0
    solution = dual.index(False)
    return Errors(sides[0], sides[1], is_rounding, is_runaway, seen.sizes[solution] < tol * memory.peak_sizes[solution])


class JudgeSchedule:
    """When to ask the judge, who costs many steps, and when to look for a reason that there is no solution."""

    def __init__(self, tol: float, k: int, is_unforeseen: bool, is_squared: bool) -> None:
        # No residual foretells an atol, nor the gap under accelerated() or anchored(), which falls much faster.
        self._is_unforeseen = is_unforeseen
        # If it `is_squared`, the bracket narrows as the square of the errors, and passes long before they would.
        self._power = 0.5 if is_squared else 1.0
        self._tol, self._step_due, self._asked_at = tol, 0, k
        self._error_due = self._earliest = max(tol, _SHARE_OF_ROOT * math.sqrt(tol) * is_squared)
        self._looked_at, self._residuals, self._sizes = 0, list[float](), list[float]()

    def is_due(self, k: int, memory: Memory, is_proven: bool) -> bool:
        """Whether the errors suggest a pass; or are in doubt themselves, since a proven method has not lowered them."""
        if memory.error <= self._error_due or (
            (memory.error <= self._tol or self._is_unforeseen) and k >= self._step_due
        ):
            return True
        return is_proven and k >= max(2 * memory.best_at, 2 * self._asked_at, 20)

    def missed(self, k: int, memory: Memory, error: float) -> None:
        """Wait until the errors have fallen as far as the judge's must, or for a fifth more steps."""
        self._asked_at, self._step_due = k, k + k // 5
        fall = max(0.03, min(_PROGRESS, (self._tol / error) ** self._power))
        self._error_due = min(self._earliest, memory.error * fall)

    def drifts(self, k: int, seen: Measurement) -> bool:
        """Whether, since the last look, some residual has stood still or the iterates have kept growing."""
        if k < max(10, 1.5 * self._looked_at):
            return False
        kept = [new / old for old, new in zip(self._residuals, seen.residuals, strict=False) if old > 0]
        growth = [new / old for old, new in zip(self._sizes, seen.sizes, strict=False) if old > 0]
        self._looked_at, self._residuals, self._sizes = k, seen.residuals, seen.sizes
        return max(kept, default=0.0) > 0.8 or max(growth, default=0.0) > 1.2
