"""A problem's program, with the residuals of its inclusion appended."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ..operators.functions.subdifferential import Subdifferential
from ..operators.linalg.krylov import Effort
from ..operators.linalg.structure import gain
from ..operators.linear.expression import IDENTITY, LinearMap
from ..operators.program.evaluation import Evaluator, Solve, lowered
from ..operators.program.products import with_products
from ..operators.program.statements import Assign, Call, Combination, Evaluate, Program, Register
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from .problem import Problem


@dataclass(frozen=True)
class Row:
    """One block of 0 ∈ 𝒜c̃ + ℬc̃: the registers of its terms and of their sum, and the sizes of its maps."""

    terms: tuple[Register, ...]
    residual: Register
    coupling: dict[int, float]
    pull: Register
    metric: float  # times ‖pull‖, the size of Wc̃ in the block's resolvent


def block_scales(problem: Problem, balance: float) -> list[float]:
    """E, for the scheme with the metric E𝒬E: primal metrics times `balance`, and dual ones over it."""
    return [balance ** (-0.5 if is_dual else 0.5) for is_dual in problem.saddle.dual]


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


class Iteration:
    """One step of a problem at one balance.

    Attributes:
        stored: The number of the state's registers that are variables. The rest are carried products.
        efforts: The accuracy and the warm start of each inexact solve.
    """

    def __init__(self, problem: Problem, balance: float = 1.0, is_distributed: bool = False) -> None:
        self.problem, program = problem, problem.method._program
        if balance != 1:
            program = rebalanced(
                program, dict(zip(problem.triple.variables, block_scales(problem, balance), strict=True))
            )
        program = lowered(program)
        self.stored, self.solves = len(program.state), {s.block: s for s in program.statements if isinstance(s, Solve)}
        # On distributed arrays every linear solve but a diagonal one is iterative.
        direct = ("prox", "resolvent", "diagonal", "gradient")
        self.efforts = {
            s.target: Effort()
            for s in self.solves.values()
            if not s.solver.exact or (is_distributed and s.solver.method not in direct)
        }
        self.rows: list[Row] = []
        program = self._with_residuals(program)
        self.measured = tuple(r for row in self.rows for r in (*row.terms, row.residual, row.pull))
        program, self._carried = with_products(program, self.measured + program.outputs)
        self.program, self.evaluator = program, Evaluator(program)

    def _with_residuals(self, program: Program) -> Program:
        triple, outputs = self.problem.triple, program.outputs
        statements, shapes = list(program.statements), dict(program.shapes)
        evaluated: list[list[Assign]] = [[] for _ in outputs]
        for kind, operators in (("forward", triple.forward), ("explicit", triple.explicit)):
            for (i, j), operator in operators.items():
                evaluated[i].append(Evaluate(Register(f"{i} {j}", kind), {outputs[j]: IDENTITY}, operator))
        for i, row in enumerate(self.problem.saddle.rows):
            terms = [Assign(Register(f"{i} {j}", "term"), {outputs[j]: value}) for j, value in row.items()] + evaluated[
                i
            ]
            if (solve := self.solves.get(i)) is not None:
                target = Register(str(i), "subgradient")
                quadratic = isinstance(solve.operator, Subdifferential) and solve.operator.linear_part is not None
                if quadratic and not solve.solver.takes_point:
                    terms.append(
                        Evaluate(target, {solve.target: IDENTITY}, solve.operator)
                    )  # exact, however it was solved
                else:
                    terms.append(Assign(target, solve.subgradient()))
            residual = Assign(Register(str(i), "residual"), {term.target: IDENTITY for term in terms})
            statements += [*terms, residual]
            shapes |= {statement.target: triple.shapes[i] for statement in (*terms, residual)}
            coupling = {j: _gain(value) for j, value in row.items()}
            for own in (triple.set_valued.get(i), triple.forward.get((i, i))):
                if own is not None and (slope := own.linear_part) is not None and slope.terms:
                    coupling[i] = coupling.get(i, 0.0) + _gain(slope.shaped(triple.shapes[i], triple.shapes[i]))
            pull, metric = outputs[i], _gain(solve.metric) if solve else 0.0
            if solve and solve.metric.is_diagonal and not solve.metric.is_scalar:
                pull, metric = Register(str(i), "pull"), 1.0
                statements.append(Assign(pull, {outputs[i]: solve.metric}))
            self.rows.append(Row(tuple(t.target for t in terms), residual.target, coupling, pull, metric))
        return replace(program, statements=tuple(statements), shapes=shapes)

    def completed(self, variables: Sequence[Array]) -> list[Array]:
        """The state, with the carried products after the variables."""
        values = dict(zip(self.program.state, variables, strict=False))
        return [*variables, *(_evaluated(self._carried[r], values) for r in self.program.state[self.stored :])]

    def predicted(self, variables: Sequence[Array]) -> tuple[list[Array], list[Array]]:
        """c̃ and the next variables, by a step that leaves the run as it is."""
        efforts = {register: replace(effort) for register, effort in self.efforts.items()}
        outputs = self.program.outputs
        values = self.evaluator.run(self.completed(variables), outputs + self.program.following[: self.stored], efforts)
        return list(values[: len(outputs)]), list(values[len(outputs) :])

    def graph_points(self, variables: Sequence[Array]) -> list[Array]:
        """c̃ of each dual block, and then the subgradient at each."""
        blocks = [i for i, is_dual in enumerate(self.problem.saddle.dual) if is_dual]
        wanted = (*(self.program.outputs[i] for i in blocks), *(self.rows[i].terms[-1] for i in blocks))
        efforts = {register: replace(effort) for register, effort in self.efforts.items()}
        return [arrays.duplicate(x) for x in self.evaluator.run(self.completed(variables), wanted, efforts)]


def _evaluated(terms: Combination, values: Mapping[Register, Array]) -> Array:
    return arrays.combine([(1.0, map_.apply(values[register])) for register, map_ in terms.items()])
