"""One step of a problem at one balance, which can measure itself."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..operators.core.errors import located
from ..operators.core.memo import lazy
from ..operators.linalg.krylov import Effort
from ..operators.linalg.structure import gain
from ..operators.linear.expression import LinearMap, constant
from ..operators.linear.varying import varying_in
from ..operators.monotone.solver import Solver
from ..operators.program.slots import FilledEvaluator, Slots, solver_slot
from ..operators.program.stages import StepError
from ..operators.program.statements import Register
from ..operators.program.varying_solvers import solver_of
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from .plan import Plan
from .templates import BALANCE, SolverKind, metric_slot

# On distributed arrays every linear solve but a diagonal one is iterative.
_DIRECT_EVERYWHERE = ("prox", "resolvent", "diagonal", "gradient")


@dataclass(frozen=True)
class Row:
    """One block of 0 ∈ 𝒜c̃ + ℬc̃: the registers of its terms and of their sum, and the sizes of its maps."""

    terms: tuple[Register, ...]
    residual: Register
    coupling: dict[int, float]
    pull: Register
    metric: float  # times ‖pull‖, the size of Wc̃ in the block's resolvent


def block_scales(plan: Plan, balance: float) -> list[float]:
    """E, for the scheme with the metric E𝒬E: primal metrics times `balance`, and dual ones over it."""
    return [balance ** (-0.5 if is_dual else 0.5) for is_dual in plan.saddle.dual]


def _gain(map_: LinearMap) -> float:
    return gain(map_) if map_.concrete else 0.0


def _couplings(plan: Plan) -> list[dict[int, float]]:
    """The size of each linear map in each row of 𝒜 + ℬ."""
    triple = plan.saddle.triple
    found = [{j: _gain(value) for j, value in row.items()} for row in plan.saddle.rows]
    for i, shape in enumerate(triple.shapes):
        for own in (triple.set_valued.get(i), triple.forward.get((i, i))):
            if own is not None and (slope := own.linear_part) is not None and slope.terms:
                found[i][i] = found[i].get(i, 0.0) + _gain(slope.shaped(shape, shape))
    return found


class Iteration:
    """The plan's template, with its slots filled.

    Args:
        balance: That of a run which may change it, and else `None`.
        earlier: One of a plan with the same maps. What depends on no slot that has changed is taken from it.

    Attributes:
        stored: The number of the state's registers that are variables. The rest are carried products.
        solvers: The solver of each block's resolvent.
        efforts: The accuracy and the warm start of each inexact solve.
        scalars: The method's scalar variables, as the next step will read them.
        numbers: Every scalar of the last step.
    """

    def __init__(
        self, plan: Plan, balance: float | None = None, is_distributed: bool = False, earlier: Iteration | None = None
    ) -> None:
        template, given, shapes, self._gains = plan.slotted
        self.plan, self._template = plan, template if balance is None else template.rebalanced(tuple(plan.saddle.dual))
        is_same_operator = earlier is not None and earlier.plan.saddle.triple.operator is plan.saddle.triple.operator
        self._couplings: list[dict[int, float]] = (
            earlier._couplings if earlier and is_same_operator else _couplings(plan)
        )
        earlier = earlier if earlier is not None and earlier._template is self._template else None
        values = {**given, BALANCE: constant(balance or 1.0)}
        self._slots: Slots = Slots(values, shapes)
        changed = set() if earlier is None else self._slots.changed_from(earlier._slots)
        self.solvers: dict[int, Solver] = {}
        self.efforts: dict[Register, Effort] = {}
        self.scalars: dict[str, float] = {}
        self.numbers: dict[str, float] = {}
        kinds = []
        for call, reads in self._template.calls:
            name, operator = solver_slot(call.target), self._slots.operator(call.operator)
            if name not in values and earlier is not None and changed.isdisjoint(reads):
                values[name] = earlier._slots.values[name]
            elif name not in values:
                with located(f"block {plan.triple.variables[call.block] if shapes else call.target.name}"):
                    values[name] = solver_of(operator, self._slots.map(call.metric))
                changed |= {name, metric_slot(call)}
            self.solvers[call.block] = solver = values[name]
            values[metric_slot(call)] = solver.metric
            kinds.append(SolverKind.of(operator, solver))
            if not solver.exact or (is_distributed and solver.method not in _DIRECT_EVERYWHERE):
                self.efforts[call.target] = Effort()
        self._step = step = self._template.measured(tuple(kinds))
        self.evaluator: FilledEvaluator = FilledEvaluator(
            step.evaluator, self._slots, None if earlier is None else earlier.evaluator, changed
        )
        self.program, self.stored, self.slopes = self.evaluator.program, step.stored, step.slopes
        self.measured = tuple(r for row in step.rows for r in (*row.terms, row.residual, row.pull))

    @lazy
    def rows(self) -> list[Row]:
        rows = []
        for i, (terms, residual, pull) in enumerate(self._step.rows):
            if i in self._gains or i not in self.solvers:
                metric = self._gains.get(i, 0.0)
            else:
                metric = _gain(self.solvers[i].metric) if pull == self.program.outputs[i] else 1.0
            rows.append(Row(terms, residual, self._couplings[i], pull, metric))
        return rows

    def varying_metric(self, i: int) -> float | None:
        """The size that a block's metric had in the last step, if it varies."""
        metric = self.solvers[i].metric if i in self.solvers else None
        if metric is None or not metric.varies:
            return None
        return _gain(metric._at({name: self.numbers[name] for name in varying_in(metric)}))

    def completed(self, variables: Sequence[Array]) -> list[Array]:
        """The state, with the carried products after the variables."""
        values, carried = dict(zip(self.program.state, variables, strict=False)), self._step.carried
        forms = (self.evaluator.horner_form(carried[r], r) for r in self.program.state[self.stored :])
        return [*variables, *(form.apply(values) for form in forms)]

    def _aside(self, variables: Sequence[Array], wanted: tuple[Register, ...]) -> tuple[Array, ...]:
        """These registers, by a step that leaves the run as it is."""
        efforts = {register: replace(effort) for register, effort in self.efforts.items()}
        state, rules = self.completed(variables), self.program.scalars
        if rules is None:
            return self.evaluator.run(state, wanted, efforts)
        try:
            return self.evaluator.run_staged(state, self.scalars, wanted, efforts)[0]
        except StepError:
            # The run has ended on this. Any numbers give a point to report, and the judge says what it is worth.
            ones = dict.fromkeys((*rules.state, *(definition.name for definition in rules.definitions)), 1.0)
            last = ones | {name: t for name, t in self.numbers.items() if math.isfinite(t)}
            return self.evaluator.run(state, wanted, efforts, last)

    def predicted(self, variables: Sequence[Array]) -> tuple[list[Array], list[Array]]:
        """c̃ and the next variables."""
        outputs = self.program.outputs
        values = self._aside(variables, outputs + self.program.following[: self.stored])
        return list(values[: len(outputs)]), list(values[len(outputs) :])

    def graph_points(self, variables: Sequence[Array]) -> list[Array]:
        """c̃ of each dual block, and then the subgradient at each."""
        blocks = [i for i, is_dual in enumerate(self.plan.saddle.dual) if is_dual]
        wanted = (*(self.program.outputs[i] for i in blocks), *(self._step.rows[i].terms[-1] for i in blocks))
        return [arrays.duplicate(x) for x in self._aside(variables, wanted)]
