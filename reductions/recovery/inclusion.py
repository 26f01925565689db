"""The inclusion that a program's fixed points solve, with the solution as its first variable."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...operators.core.shapes import Shape
from ...operators.linear.expression import IDENTITY, LinearMap
from ...operators.monotone.base import Monotone
from ...operators.monotone.block import Block, Position
from ...operators.monotone.calculus import sandwiched, scaled, summed
from ...operators.monotone.constant import Constant
from ...operators.printing.problems import Problem, operators_by_variable
from ...operators.program.statements import Assign, Call, Combination, Program, Register, substituted, times
from ..elimination.fixed_points import FixedPoint
from ..elimination.relations import minus
from ..elimination.solves import as_assignment, is_solve, with_solves_as_calls
from ..sampling.transfer import is_dual
from .balance import InclusionRows, balance_of
from .shearing import Sheared, unmixed

ESTIMATE = "estimate"  # the mark of an output that no call gives


class FixedPointInclusion:
    """0 ∈ 𝒜w + ℬw + constants.

    Attributes:
        variables: The registers of w in `balance`, primal ones first.
        dual: Which of them are dual.
    """

    _hides_solves = False  # whether the zero operators of the solves that are read as calls are left out

    def __init__(self, program: Program, unmix: bool = False, first: str | None = None) -> None:
        """With `unmix`, the state is changed first if the program makes no sense as it stands.

        `first` names the call that gives the solution, where the way the program is written does not show it.
        """
        self._written, self._change = program, Sheared.unchanged(program)
        self.program, self.balance = program, balance_of(program)
        change = unmixed(program) if unmix and not self.balance.is_skew else None
        if change is not None and (balance := balance_of(change.program)).is_skew:
            self._change, self.program, self.balance = change, change.program, balance
        fixed, sides = self.balance.fixed, _sides(self.balance)
        eliminated = {rule.register for rule in fixed.constraints.rules if not rule.ending}
        self.variables = sorted(sides, key=lambda r: (r.name != first, sides[r], r in eliminated, fixed.position(r)))
        self.dual = [sides[variable] for variable in self.variables]
        self.names = self._names()
        self._at = {variable: i for i, variable in enumerate(self.variables)}

    @staticmethod
    def plainest(program: Program) -> FixedPointInclusion:
        """That of the program as it stands or in another state, or else with the results of its solves as variables."""
        best = FixedPointInclusion(program, unmix=True)
        for reading in with_solves_as_calls(program):
            if best._plainness < 2 and (other := FixedPointInclusion(reading))._plainness > best._plainness:
                best, other._hides_solves = other, True
        return best

    @property
    def _plainness(self) -> int:
        """1 if it is evidently monotone off its diagonal, 2 if it is a saddle point problem too, and else 0."""
        return (self.balance.is_square and self.balance.is_skew) and 1 + self.problem()._is_saddle

    def _names(self) -> tuple[str, ...]:
        """The user's name for each variable where the state holds it, and else that of its call, or x or p."""
        fixed, state = self.balance.fixed, self.program.state
        names: dict[Register, str] = {}
        for reduce in (fixed.plain, fixed.simplest):
            rows = {old.name: reduce({old: IDENTITY}) for old in state}
            for variable in (variable for variable in self.variables if variable not in names):
                equal = [
                    k for k, row in rows.items() if k not in names.values() and row == reduce({variable: IDENTITY})
                ]
                if equal:
                    names[variable] = variable.name if variable.name in equal else equal[0]
        for variable, dual in zip(self.variables, self.dual, strict=True):
            wanted = [variable.name] * (variable in self.balance.called) + list("pqr" if dual else "xaw")
            options = (*wanted, *(f"{wanted[0]}{k + 2}" for k in range(2 * len(self.variables) + len(state))))
            taken = {*names.values(), *(old.name for old in state)}
            names.setdefault(variable, next(name for name in options if name not in taken))
        return tuple(names[variable] for variable in self.variables)

    @property
    def linear(self) -> Block:
        """K"""
        rows, at = self.balance.rows, self._at
        entries = {(at[i], at[j]): value for i, row in rows.items() for j, value in row.items() if j in at}
        return Block.of((len(at), len(at)), entries)

    @property
    def set_valued(self) -> dict[int, Monotone]:
        weights = self.balance.weights
        pairs = (pair for pair in self.balance.called.values() if not (self._hides_solves and is_solve(pair.call)))
        return {self._at[pair.target]: scaled(weights[pair.target], pair.operator) for pair in pairs}

    @property
    def operator(self) -> Block:
        """𝒜"""
        return self.linear + Block.of(self.linear.size, {(i, i): T for i, T in self.set_valued.items()})

    @property
    def forward(self) -> dict[Position, Monotone]:
        """ℬ"""
        terms: dict[Position, Monotone] = {}
        for term in self.balance.forward:
            operator, i = term.pair.operator, self._at[term.variable]
            operator = operator if term.inner == 1 else sandwiched(term.inner.H, operator, term.inner)
            operator = scaled(term.weight @ self.balance.weights[term.variable], operator)
            terms[i, i] = summed(terms[i, i], operator) if (i, i) in terms else operator
        return terms

    @property
    def constants(self) -> dict[int, Constant]:
        values = {s.target: s.operator.values[0] for s in self.program.constants if isinstance(s.operator, Constant)}
        rows = {self._at[variable]: row for variable, row in self.balance.rows.items()}
        terms = {i: [(map_, values[r]) for r, map_ in row.items() if r in values] for i, row in rows.items()}
        return {i: Constant(row) for i, row in terms.items() if row}

    @property
    def evaluated(self) -> dict[Position, Monotone]:
        """ℬ with the constants in it."""
        terms = self.forward
        return terms | {(i, i): summed(terms[i, i], b) if (i, i) in terms else b for i, b in self.constants.items()}

    @property
    def shapes(self) -> list[Shape | None]:
        balance = self.balance
        return [self.program.shapes.get(v) or balance.fixed.shape_of(balance.estimates[v]) for v in self.variables]

    @property
    def outputs(self) -> tuple[Register, ...]:
        pairs = zip(self.variables, self.names, strict=True)
        return tuple(r if r in self.balance.called else Register(name, ESTIMATE) for r, name in pairs)

    @property
    def resting_state(self) -> list[Combination]:
        """The state at a fixed point, in terms of the outputs and the results of calls."""
        outputs = {variable: {output: IDENTITY} for variable, output in zip(self.variables, self.outputs, strict=True)}
        return [substituted(self.balance.fixed.plain(row), outputs) for row in self._change.backward.values()]

    @property
    def state_from_x(self) -> list[LinearMap | None]:
        """How each variable of the resting state depends on the solution."""
        return [self.balance.fixed.simplest(row).get(self.variables[0]) for row in self._change.backward.values()]

    @property
    def resting_at_x(self) -> list[str]:
        """The variables of the state that equal the solution at rest."""
        rows = {old: self.balance.fixed.simplest(row) for old, row in self._change.backward.items()}
        return [old.name for old, row in rows.items() if row == {self.variables[0]: IDENTITY}]

    def with_outputs(
        self, written: Program | None = None, pinned: Mapping[str, Any] = {}, varying: Mapping[str, Any] = {}
    ) -> Program:
        """The program with w as its outputs, and each call marked with its variable.

        Args:
            written: The program that runs, if this inclusion is that of the same calls at rest.
            pinned: Numbers for symbols in the weights of the rows.
            varying: What the symbols of the resting program stand for in a step.
        """
        balance, statements, written = self.balance, [], written or self._written
        owners = {pair.target: group[-1].target for group in balance.fixed.groups for pair in group}
        for s in map(as_assignment, written.statements):
            if isinstance(s, Call) and s.target not in owners:
                s = replace(s, block=-1)  # only a scalar reads it
            elif isinstance(s, Call):
                weight = balance.weights[owners[s.target]].substituted(pinned)
                operator, metric, block = scaled(weight, s.operator), weight @ s.metric, self._at[owners[s.target]]
                s = replace(s, terms=times(weight, s.terms), operator=operator, metric=metric, block=block)
            statements.append(s)
        made = {s.target for s in statements}
        for variable, output in zip(self.variables, self.outputs, strict=True):
            if variable not in balance.called:
                row = self._shortened(substituted(balance.estimates[variable], self._change.forward))
                statements.append(Assign(output, {r: m.substituted(varying) for r, m in row.items()}))
        shapes = self._written.shapes | written.shapes | dict(zip(self.outputs, self.shapes, strict=True))
        # A solve that was read as a call has a register that the running program lacks.
        extra = [s for s in map(as_assignment, self._written.statements) if s.target not in made]
        extra = [replace(s, terms={r: m.substituted(varying) for r, m in s.terms.items()}) for s in extra]
        statements[len(written.statements) : len(written.statements)] = extra
        return replace(written, statements=tuple(statements), outputs=self.outputs, shapes=shapes)

    def _shortened(self, row: Combination) -> Combination:
        """The row as one register, if a step computes it anyway."""
        expanded = self._written.expanded()
        sums = (s.target for s in self._written.statements if type(s) is Assign)
        return next(({target: IDENTITY} for target in sums if expanded[target] == row), row)

    def problem(self) -> Problem:
        operators = operators_by_variable(self.set_valued, {i: T for (i, _), T in self.forward.items()})
        rows = (substituted(row, self._change.forward) for row in self.balance.fixed.conserved)
        conserved = [[(value, old.name) for old, value in row.items()] for row in rows]
        return Problem(
            self.names,
            self.dual,
            operators,
            self.linear,
            self.constants,
            self.balance.fixed.is_well_posed,
            self._assumed_to_agree(),
            conserved,
        )

    def _assumed_to_agree(self) -> list[Monotone]:
        """The operators that are called twice, at points that the linear relations alone do not make equal."""
        groups = self.balance.fixed.groups
        if all(len(group) == 1 for group in groups):
            return []
        apart = FixedPoint(self.program, [[pair] for group in groups for pair in group])
        return [g[0].operator for g in groups if any(apart.simplest(minus(p.point, g[0].point)) for p in g[1:])]


def _sides(balance: InclusionRows) -> dict[Register, bool]:
    """Whether each variable is dual. Coupled variables are on opposite sides, and conjugates belong on the dual one."""
    smooth = {term.variable: term.pair for term in balance.forward}
    fixed = balance.fixed
    sides: dict[Register, bool] = {}

    def looks_dual(variable: Register) -> bool:
        pair = balance.called.get(variable) or smooth.get(variable)
        return is_dual(pair.operator) if pair and not is_solve(pair.call) else variable not in balance.rows[variable]

    for root in sorted(balance.rows, key=fixed.position):
        if root in sides:
            continue
        found, pending = {root: False}, [root]
        while pending:
            i = pending.pop()
            others = (j for j in balance.rows if j not in sides and (j in balance.rows[i] or i in balance.rows[j]))
            fresh = {j: not found[i] for j in others if j not in found}
            found, pending = found | fresh, pending + list(fresh)
        votes = sum(1 if looks_dual(variable) == side else -1 for variable, side in found.items())
        is_turned = votes < 0 and fixed.position(root) >= 0 and len(found) > 1
        sides |= {variable: side != is_turned for variable, side in found.items()}
    return sides
