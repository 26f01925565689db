"""A lowered program, with the residuals of its inclusion appended and its products kept."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import replace
from typing import NamedTuple

from ..operators.linear.expression import IDENTITY
from ..operators.monotone.triple import Triple
from ..operators.program.evaluation import Evaluator, Solve
from ..operators.program.products import with_products
from ..operators.program.statements import Assign, Combination, Evaluate, Program, Register


class RowRegisters(NamedTuple):
    """One block of 0 ∈ 𝒜c̃ + ℬc̃: its terms, their sum, and c̃ or Wc̃ for the W of the block's resolvent."""

    terms: tuple[Register, ...]
    residual: Register
    pull: Register


class Measured(NamedTuple):
    """A step that can measure itself.

    Attributes:
        stored: The number of the state's registers that are variables. The rest are products, which `carried` defines.
        slopes: The variable that each operator of ℬ reads, with its value before the step and at c̃.
    """

    evaluator: Evaluator
    stored: int
    carried: dict[Register, Combination]
    rows: tuple[RowRegisters, ...]
    solves: dict[int, Solve]
    slopes: tuple[tuple[int, Register, Register], ...]


def with_residuals(program: Program, triple: Triple, evaluated: Container[int], weighted: Container[int]) -> Measured:
    """The blocks in `evaluated` give their subgradients as gradients, and those in `weighted` have Wc̃ as their pull."""
    outputs, solves = program.outputs, {s.block: s for s in program.statements if isinstance(s, Solve)}
    statements, shapes, rows = list(program.statements), dict(program.shapes), []
    values: list[list[Assign]] = [[] for _ in outputs]
    for kind, operators in (("forward", triple.forward), ("explicit", triple.explicit)):
        for (i, j), operator in operators.items():
            values[i].append(Evaluate(Register(f"{i} {j}", kind), {outputs[j]: IDENTITY}, operator))
    for i, row in enumerate(triple.linear.rows()):
        terms = [Assign(Register(f"{i} {j}", "term"), {outputs[j]: value}) for j, value in row.items()] + values[i]
        if (solve := solves.get(i)) is not None:
            target = Register(str(i), "subgradient")
            exactly = Evaluate(target, {solve.target: IDENTITY}, solve.operator)
            terms.append(exactly if i in evaluated else Assign(target, solve.subgradient()))
        residual, pull = Assign(Register(str(i), "residual"), {term.target: IDENTITY for term in terms}), outputs[i]
        statements += [*terms, residual]
        if i in weighted:
            statements.append(Assign(pull := Register(str(i), "pull"), {outputs[i]: solves[i].metric}))
        shapes |= dict.fromkeys((pull, *(statement.target for statement in (*terms, residual))), triple.shapes[i])
        rows.append(RowRegisters(tuple(term.target for term in terms), residual.target, pull))
    before = {id(s.operator): s.target for s in program.statements if isinstance(s, Evaluate)}
    slopes = tuple(
        (j, before[id(operator)], Register(f"{i} {j}", "forward"))
        for (i, j), operator in triple.forward.items()
        if id(operator) in before
    )
    occasional = tuple(register for row in rows for register in (*row.terms, row.residual, row.pull)) + outputs
    whole, carried = with_products(replace(program, statements=tuple(statements), shapes=shapes), occasional)
    return Measured(Evaluator(whole, has_slots=True), len(program.state), carried, tuple(rows), solves, slopes)
