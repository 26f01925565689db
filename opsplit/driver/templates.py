"""A method's step on slots. A new balance, another weight or other data only fill them.

Triples that differ in their data alone share one template, which is derived once in a process. Where the derivation
does depend on the numbers, as a Schur complement's does, the template is the method's own program, and its slots are
the balance and the solvers.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from types import MappingProxyType
from typing import Any, NamedTuple, TypeAlias

from ..operators.core.node import Node, symbols
from ..operators.functions.subdifferential import Subdifferential
from ..operators.linalg.krylov import Effort
from ..operators.linalg.signs import is_invertible
from ..operators.linear.atom import Symbol
from ..operators.linear.constructors import scalar
from ..operators.linear.expression import LinearMap, of_atom
from ..operators.monotone.base import Monotone
from ..operators.monotone.block import Block
from ..operators.monotone.leaves import OperatorSymbol
from ..operators.monotone.solver import Solver
from ..operators.monotone.triple import Triple
from ..operators.program.derivation import derive
from ..operators.program.evaluation import lowered
from ..operators.program.slots import MapSlot, ShapeSlots, map_slot, shape_slot, solver_slot
from ..operators.program.statements import Call, Program
from ..operators.spaces.arrays import Array
from .residuals import Measured, with_residuals

# A template takes memory in proportion to its variables, and one that is shared holds nothing of the user's.
MOST_TEMPLATES, _MOST_VARIABLES = 64, 48
BALANCE = "balance"

Place: TypeAlias = tuple[int, int]


class SolverKind(NamedTuple):
    """How a resolvent is called and measured."""

    takes_point: bool
    is_evaluated: bool  # its operator is a gradient that is exact, however the resolvent was solved
    is_weighted: bool  # its metric is a diagonal that is not a number

    @staticmethod
    def of(operator: Monotone, solver: Solver) -> SolverKind:
        is_quadratic = isinstance(operator, Subdifferential) and operator.linear_part is not None
        is_weighted = solver.metric.is_diagonal > solver.metric.is_scalar
        return SolverKind(solver.takes_point, is_quadratic and not solver.takes_point, is_weighted)


class Template:
    """A program, and the triple whose residuals measure it.

    Attributes:
        calls: Its resolvents, each with the slots that its solver depends on.
    """

    def __init__(self, program: Program, triple: Triple) -> None:
        self._program, self._triple = program, triple
        self.calls = [(s, set(symbols(s.operator, s.metric))) for s in program.statements if isinstance(s, Call)]
        self._measured: dict[tuple[SolverKind, ...], Measured] = {}
        self._rebalanced: dict[tuple[bool, ...], Template] = {}

    def measured(self, kinds: tuple[SolverKind, ...]) -> Measured:
        """The step with its residuals, for solvers of these kinds."""
        if kinds not in self._measured:
            of_call = {call.target: kind for (call, _), kind in zip(self.calls, kinds, strict=True)}

            def placeholder(call: Call) -> Solver:
                takes_point = of_call[call.target].takes_point
                is_hidden = takes_point and not call.metric.is_diagonal  # only the solver knows it to be diagonal
                metric = of_atom(Symbol(metric_slot(call), "metric")) if is_hidden else call.metric
                return Solver("slot", metric, _unfilled, takes_point=takes_point)

            of_block = {call.block: of_call[call.target] for call, _ in self.calls}
            evaluated, weighted = ({i for i, kind in of_block.items() if kind[k]} for k in (1, 2))
            program = lowered(self._program, placeholder)
            self._measured[kinds] = with_residuals(program, self._triple, evaluated, weighted)
        return self._measured[kinds]

    def rebalanced(self, dual: tuple[bool, ...]) -> Template:
        """That of (𝒜, E𝒬E, E⁻¹ℳE): primal metrics times the slot `BALANCE`, and dual ones over it.

        E leaves a primal-dual coupling as it is, so nothing is derived anew.
        """
        if dual not in self._rebalanced:
            sides = dict(zip(self._triple.variables, (-0.5 if is_dual else 0.5 for is_dual in dual), strict=True))

            def scaled(map_: LinearMap, exponent: float) -> LinearMap:
                return scalar(BALANCE).power(exponent) * map_ if exponent else map_

            statements = []
            for statement in self._program.statements:
                own = sides.get(statement.target.name, 0.0)
                if isinstance(statement, Call):
                    statement, own = replace(statement, metric=scaled(statement.metric, 2 * own)), -own
                terms = {r: scaled(map_, sides.get(r.name, 0.0) - own) for r, map_ in statement.terms.items()}
                statements.append(replace(statement, terms=terms))
            self._rebalanced[dual] = Template(replace(self._program, statements=tuple(statements)), self._triple)
        return self._rebalanced[dual]


def metric_slot(call: Call) -> str:
    return f"metric of the {solver_slot(call.target)}"


def _unfilled(point: Array, effort: Effort) -> Array:
    raise AssertionError("a template runs only through a FilledEvaluator")


class Slotted(NamedTuple):
    """A template, and values for its slots. A solver that is not among them is found from its operator and metric.

    Attributes:
        gains: The size of each block's metric that its solver does not hold.
    """

    template: Template
    values: Mapping[str, Any]
    shapes: ShapeSlots = MappingProxyType({})
    gains: Mapping[int, float] = MappingProxyType({})


class CouplingForm(NamedTuple):
    """The multiples of one map K, from variable j to variable i < j, in the four places that join the two."""

    place: Place
    is_costly: bool
    in_operator: tuple[float, float]  # of K at (i, j), and of Kᴴ at (j, i)
    in_metric: tuple[float, float]


class TripleForm(NamedTuple):
    """All that the derivation of a triple depends on."""

    has_operator: tuple[bool, ...]
    couplings: tuple[CouplingForm, ...]
    forward: tuple[Place, ...] = ()
    relaxation: float = 1.0

    def on_slots(self, metrics: Sequence[LinearMap]) -> Triple:
        size = len(self.has_operator)
        operator: dict[Place, LinearMap | Monotone] = {
            (i, i): OperatorSymbol(f"T{i}") for i in range(size) if self.has_operator[i]
        }
        metric: dict[Place, LinearMap | Monotone] = {(i, i): value for i, value in enumerate(metrics)}
        for (i, j), is_costly, in_operator, in_metric in self.couplings:
            map_ = of_atom(MapSlot(i, j, is_costly))
            for block, (above, below) in ((operator, in_operator), (metric, in_metric)):
                block |= {at: c * value for at, c, value in (((i, j), above, map_), ((j, i), below, map_.H)) if c}
        forward = {(i, j): OperatorSymbol(f"B{i},{j}") for i, j in self.forward}
        blocks = Block.of((size, size), operator), Block.of((size, size), metric)
        return Triple(*blocks, self.relaxation, forward, None, [shape_slot(i) for i in range(size)])


def operator_slots(triple: Triple) -> dict[str, Node]:
    found: dict[str, Node] = {f"T{i}": operator for i, operator in triple.set_valued.items()}
    return found | {f"B{i},{j}": operator for (i, j), operator in triple.forward.items()}


def shape_slots(triple: Triple) -> ShapeSlots:
    return {shape_slot(i): shape for i, shape in enumerate(triple.shapes)}


@lru_cache(maxsize=MOST_TEMPLATES)
def _derived(form: TripleForm) -> Template:
    triple = form.on_slots([of_atom(MapSlot(i, i)) for i in range(len(form.has_operator))])
    return Template(derive(triple), triple)


def _multiple(value: LinearMap | None, unit: LinearMap) -> float | None:
    """The whole number c with value = c·unit, if there is one."""
    if value is None:
        return 0.0
    word, coefficient = next(iter(unit.terms.items()))
    ratio = float(round((value.terms.get(word, 0.0) / coefficient).real))
    return ratio if value.terms == {word: ratio * c for word, c in unit.terms.items()} else None


def on_shared_template(triple: Triple) -> Slotted | None:
    """`None` unless the metric is diagonal on each variable, and 𝒜 + 𝒬 is triangular as written."""
    linear, metric, relaxation = triple.linear.entries, triple.metric.entries, triple.relaxation.scalar
    if triple.size > _MOST_VARIABLES or triple.explicit or relaxation is None or not relaxation.number:
        return None
    maps = [*linear.values(), *metric.values()]
    if not all(v.concrete and v.terms and all(a.complex_linear for a in v.atoms) for v in maps):
        return None
    values, couplings = operator_slots(triple), []
    for i in range(triple.size):
        own = metric.get((i, i))
        if (i, i) in linear or own is None or own.is_complex:
            return None
        if not (own.number or (own.is_diagonal and is_invertible(own))):
            return None
        values[map_slot(i, i)] = own
    for i, j in sorted({(min(at), max(at)) for at in (*linear, *metric) if at[0] != at[1]}):
        found = (
            block[i, j] if (i, j) in block else block[j, i].H
            for block in (linear, metric)
            if {(i, j), (j, i)} & block.keys()
        )
        values[map_slot(i, j)] = unit = next(found)
        a, b, c, d = (
            _multiple(block.get(at), u) for block in (linear, metric) for at, u in (((i, j), unit), ((j, i), unit.H))
        )
        if a is None or b is None or c is None or d is None:
            return None
        couplings.append(CouplingForm((i, j), any(atom.costly for atom in unit.atoms), (a, b), (c, d)))
    if all(any(c.in_operator[side] + c.in_metric[side] for c in couplings) for side in (0, 1)):
        return None
    has_operator = tuple(i in triple.set_valued for i in range(triple.size))
    form = TripleForm(has_operator, tuple(couplings), tuple(triple.forward), relaxation.number)
    return Slotted(_derived(form), values, shape_slots(triple))
