"""What the user asked, and a run's variables as an answer to it. The planner extends both for objectives."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from ..cleaning.cleaner import Cleaner, CleaningBudget, Judged, as_returned
from ..judge.evidence import infinite_entry
from ..judge.inclusion import Candidate, Inclusion
from ..judge.verdict import Tolerance, Verdict
from ..operators.core.memo import lazy
from ..operators.core.node import doubts
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..optimality.directions import strongly_held
from ..optimality.triples import Reading, reading_of
from ..optimality.values import objective_at, values_at
from ..scaling.scaling import Scaling
from .plan import Blocks, Plan, Proposal


class Finding(NamedTuple):
    """A checked reason that a problem has no solution."""

    kind: Literal["infeasible", "unbounded", "unattained"]
    direction: Sequence[Array]  # one array for each summand if it is infeasible, and else for each unknown
    is_probed: bool = False
    pole: str | None = None  # the term and the entry, if an entry that no x moves is infinite


class UserProblem:
    """The inclusion of a scheme that runs as written. `like` is an array of the run's library."""

    tolerance = Tolerance(1e-6)  # that of the run
    needs_double_precision = False

    def __init__(self, plan: Plan, like: Array) -> None:
        self._plan, self.like, self.constant = plan, like, plan.constant

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key not in ("scaling", "cleaner", "_reading")}

    @lazy
    def _reading(self) -> Reading:
        return reading_of(self._plan.saddle)

    @property
    def inclusion(self) -> Inclusion:
        return self._reading.inclusion

    @lazy
    def scaling(self) -> Scaling:
        return Scaling(self.inclusion, self.like)

    @lazy
    def cleaner(self) -> Cleaner:
        return Cleaner(self.inclusion, self.scaling, self.like)

    @lazy
    def doubts(self) -> list[str]:
        """The assumptions that the user has waived. With any, only a fixed point can be claimed."""
        return doubts(*self._plan.sources)

    @property
    def is_reachable(self) -> bool:
        """Whether the tolerance is above the rounding of x."""
        return bool(self.tolerance.absolute) or self.tolerance.relative >= 4 * self.tolerance.epsilon

    def pole(self, x: Sequence[Array], *, is_fixed: bool = False) -> tuple[int, int, str] | None:
        """A term and an entry at which the objective is infinite, and those in words. If `is_fixed`, at every x."""
        with np.errstate(all="ignore"):
            for k, term in enumerate(self.cleaner.judge.at(x)):
                if (entry := infinite_entry(term, is_fixed=is_fixed)) is not None:
                    name = self.inclusion.summands[k].function
                    return k, entry, f"{name} is infinite at entry {entry} of its argument"
        return None

    @property
    def is_strongly_convex(self) -> bool:
        """Whether each unknown has a strongly convex term of its own, which gives a bracket for any duals."""
        return len(strongly_held(self.inclusion)) == len(self.inclusion.shapes)

    def answer(self, plan: Plan, c: Sequence[Array], balance: float) -> Answer:
        return Answer(self, plan, c, balance)

    def proposal(self, plan: Plan, x: Array, duals: Sequence[Array]) -> Answer:
        """The answer that a plan offers in place of its iterate."""
        raise NotImplementedError

    def evidence(self, finding: Finding) -> Blocks:
        """The direction, shaped as the duals or as x."""
        if finding.kind != "infeasible":
            c = [arrays.zeros(shape or (), finding.direction[0]) for shape in self._plan.triple.shapes]
            for i, d in zip(self._reading.unknowns, finding.direction, strict=True):
                c[i] = d
            return self._plan.answer(c, 1.0)
        positions = self._reading.dual_blocks or range(len(finding.direction))
        return tuple(finding.direction[k] for k in positions)


class Answer:
    """The variables c̃ of a run, as the user reads them and as the judge does. Each form is found when it is needed.

    Attributes:
        effort: What cleaning may do to it.
        accepted: The cleaned candidate, once the run has ended on it.
    """

    effort = CleaningBudget()
    accepted: Candidate | None = None

    def __init__(self, problem: UserProblem, plan: Plan, c: Sequence[Array], balance: float) -> None:
        self.problem, self.plan, self.c, self.balance = problem, plan, c, balance

    @property
    def _variables(self) -> Sequence[Array]:
        if self.accepted is None:
            return self.c
        reading = self.problem._reading
        cleaned = dict(zip(reading.unknowns, self.accepted.x, strict=True))
        cleaned |= {i: self.accepted.duals[k] for k, i in reading.dual_blocks.items()}
        return [arrays.convert(arrays.reshape(cleaned.get(i, x), tuple(x.shape)), x) for i, x in enumerate(self.c)]

    @lazy
    def x(self) -> Blocks:
        return self.plan.answer(self._variables, self.balance)

    @lazy
    def duals(self) -> tuple[Array, ...]:
        return self.plan.duals(self._variables)

    @lazy
    def objective(self) -> float | None:
        reading, c = self.problem._reading, self._variables
        if self.plan.saddle.functions is not None and reading.inclusion.is_minimisation:
            x = as_returned([c[i] for i in reading.unknowns], self.problem.tolerance.epsilon)
            return objective_at(reading.inclusion, x)
        return self.plan.objective(c, self.x)

    @lazy
    def values(self) -> tuple[float, ...] | None:
        reading, c = self.problem._reading, self._variables
        if self.plan.saddle.functions is None:
            return None
        return values_at(
            reading.inclusion, as_returned([c[i] for i in reading.unknowns], self.problem.tolerance.epsilon)
        )

    def candidate(self) -> Candidate:
        return self.problem._reading.candidate(self.plan.saddle, self.c)

    @lazy
    def _judged(self) -> Judged:
        return self.problem.cleaner(self.candidate(), self.problem.tolerance, self.effort)

    @property
    def verdict(self) -> Verdict:
        """That on the cleaned candidate if it passes, and else on the answer's own x."""
        return self._judged.verdict

    def accept(self) -> None:
        """Stand for the candidate that passed."""
        self.accepted = self._judged.candidate

    def point(self) -> Proposal:
        """x and the duals in the plan's units, if it is one of the planner's."""
        raise NotImplementedError

    def as_proposal(self) -> Proposal | None:
        """The accepted candidate in the plan's units, if the run should be moved to it."""
        return None
