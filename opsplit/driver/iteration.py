"""One step of a problem at one balance, which can measure itself."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ..operators.core.memo import lazy
from ..operators.linalg.krylov import Effort
from ..operators.linalg.structure import gain
from ..operators.linear.expression import LinearMap
from ..operators.monotone.solver import Solver
from ..operators.program.evaluation import Solve, lowered
from ..operators.program.forms import FilledEvaluator
from ..operators.program.statements import Call, Program, Register
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from .adaptive import Adaptive
from .forms import Blanks, Filled, resolvent_of, taken_apart
from .plan import Plan
from .residuals import Measured, with_residuals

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


def rebalanced(program: Program, scales: Mapping[str, float]) -> Program:
    """The program of (𝒜, E𝒬E, E⁻¹ℳE). E leaves a primal-dual coupling as it is, so nothing is derived anew."""

    def scaled(map_: LinearMap, factor: float) -> LinearMap:
        return map_ if abs(factor - 1) < 1e-15 else factor * map_

    statements = []
    for statement in program.statements:
        own = scales.get(statement.target.name, 1.0)
        if isinstance(statement, Call):
            statement, own = replace(statement, metric=scaled(statement.metric, own * own)), 1 / own
        terms = {r: scaled(map_, scales.get(r.name, 1.0) / own) for r, map_ in statement.terms.items()}
        statements.append(replace(statement, terms=terms))
    return replace(program, statements=tuple(statements))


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


def _blanks(plan: Plan) -> Blanks | None:
    return taken_apart(plan.triple) if plan.stores_its_variables else None


def _with_its_numbers(plan: Plan, balance: float) -> Measured:
    """The step of a method that has no form."""
    program = plan.method._program
    if balance != 1:
        program = rebalanced(program, dict(zip(plan.triple.variables, block_scales(plan, balance), strict=True)))
    program = lowered(program)
    kinds = {s.block: resolvent_of(s.operator, s.metric, s.solver) for s in program.statements if isinstance(s, Solve)}
    evaluated, weighted = ({i for i, kind in kinds.items() if kind[k]} for k in (1, 2))
    return with_residuals(program, plan.triple, evaluated, weighted)


class Iteration:
    """`earlier` is an iteration of the same 𝒜 with another metric, whose findings are kept.

    Attributes:
        stored: The number of the state's registers that are variables. The rest are carried products.
        is_real: Whether its data are known to be real, as those that fill a form are.
        solvers: The solver of each block's resolvent.
        efforts: The accuracy and the warm start of each inexact solve.
    """

    def __init__(
        self, plan: Plan, balance: float = 1.0, is_distributed: bool = False, earlier: Iteration | None = None
    ) -> None:
        self.plan = plan
        self._couplings: list[dict[int, float]] = _couplings(plan) if earlier is None else earlier._couplings
        self._blanks: Blanks | None = earlier._blanks if earlier and earlier.plan is plan else _blanks(plan)
        filled = self._filled(balance)
        self.is_real = filled is not None
        if filled is None:
            self._step, self._gains = _with_its_numbers(plan, balance), dict[int, float]()
            self.evaluator, self.solvers = self._step.evaluator, {i: s.solver for i, s in self._step.solves.items()}
        else:
            self._step, self._gains = filled.step, filled.gains
            self.evaluator = FilledEvaluator(filled.step.evaluator, filled.numbers)
            self.solvers = dict(filled.numbers.solvers)
        self.program, self.stored, self.slopes = self.evaluator.program, self._step.stored, self._step.slopes
        self.measured = tuple(r for row in self._step.rows for r in (*row.terms, row.residual, row.pull))
        self.efforts = {
            solve.target: Effort()
            for solve, solver in self._solves()
            if not solver.exact or (is_distributed and solver.method not in _DIRECT_EVERYWHERE)
        }

    def _solves(self) -> list[tuple[Solve, Solver]]:
        solves = (s for s in self.program.statements if isinstance(s, Solve))
        return [(s, self.solvers[s.block] if self.is_real else s.solver) for s in solves]

    def _filled(self, balance: float) -> Filled | None:
        if isinstance(self.plan, Adaptive) and (filled := self.plan.filled()) is not None:
            return filled
        return None if self._blanks is None else self._blanks.filled(block_scales(self.plan, balance))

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

    def completed(self, variables: Sequence[Array]) -> list[Array]:
        """The state, with the carried products after the variables."""
        values, carried = dict(zip(self.program.state, variables, strict=False)), self._step.carried
        forms = (self.evaluator.horner_form(carried[r], r) for r in self.program.state[self.stored :])
        return [*variables, *(form.apply(values) for form in forms)]

    def _aside(self, variables: Sequence[Array], wanted: tuple[Register, ...]) -> tuple[Array, ...]:
        """These registers, by a step that leaves the run as it is."""
        efforts = {register: replace(effort) for register, effort in self.efforts.items()}
        return self.evaluator.run(self.completed(variables), wanted, efforts)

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
