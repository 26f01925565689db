"""The relations at a fixed point as rows of an inclusion, one for each variable.

A row is 0 ∈ Tᵢwᵢ + Σⱼ Kᵢⱼwⱼ + constants. A constraint goes with the multiplier whose column is its adjoint. Rows are
weighted so that K is skew off its diagonal wherever that can be done: the inclusion is then evidently monotone.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from ...operators.core.errors import OpsplitError
from ...operators.core.shapes import fits
from ...operators.linalg.structure import vanishes
from ...operators.linear.constructors import checked_weight
from ...operators.linear.expression import IDENTITY, ZERO, LinearMap
from ...operators.linear.words import Word
from ...operators.program.statements import Combination, Program, Register, added, substituted, times
from ..elimination.fixed_points import FREE, FixedPoint, Pair, Uneliminated, groupings, moves_of
from ..elimination.fractions import in_lowest_terms
from ..elimination.relations import ANY, Relations, minus
from ..elimination.solves import is_solve

_MOST_KEPT = 12  # sets of variables to try keeping; a method has few that are updated by a formula


@dataclass(frozen=True)
class Forward:
    """The term weight·Pᴴ T(P w) in the row of w."""

    pair: Pair
    variable: Register
    inner: LinearMap
    weight: LinearMap


class InclusionRows:
    """The rows of a fixed point.

    Attributes:
        rows: K and the constants, by variable.
        called: The pair of each variable that a resolvent gives.
        weights: The factor on each row's operator.
        estimates: For each variable, the row of the program that tends to it.
    """

    def __init__(self, fixed: FixedPoint) -> None:
        self.fixed = fixed
        self.called = {pair.target: pair for pair in fixed.pairs if not pair.is_forward}
        self.estimates = {target: {target: IDENTITY} for target in self.called} | fixed.estimates
        self.rows = {target: minus({}, fixed.simplest(pair.image)) for target, pair in self.called.items()}
        plain = fixed.plain if fixed.kept else fixed.simplest
        points = {pair.target: (pair, plain(pair.point)) for pair in fixed.pairs if pair.is_forward}
        if isinstance(fixed, Uneliminated):
            self.rows |= zip(fixed.free, moves_of(fixed.program), strict=True)
        else:
            self._pair_constraints({target: point for target, (_, point) in points.items()})
        nested = {register for _, point in points.values() for register in point if register in points}
        self.forward = [self._placed(pair, point, pair.target in nested) for pair, point in points.values()]
        values = {target: {_value_of(target): IDENTITY} for target in points}
        self.rows = {variable: substituted(row, values) for variable, row in self.rows.items()}
        self.weights = self._skewing_weights()
        self.rows = {variable: times(self.weights[variable], row) for variable, row in self.rows.items()}

    def entry(self, row: Register, column: Register) -> LinearMap:
        return self.rows[row].get(column, ZERO)

    def neighbours(self, variable: Register) -> list[Register]:
        return [other for other in self.rows if other != variable and other in self.rows[variable]]

    @property
    def is_skew(self) -> bool:
        """Whether K is skew off its diagonal."""
        return all(vanishes(self.entry(i, j) + self.entry(j, i).H) for i in self.rows for j in self.neighbours(i))

    @property
    def is_square(self) -> bool:
        """Whether there is one row for each variable, in that variable's space."""
        shapes = {variable: self.fixed.shape_of(row) for variable, row in self.estimates.items()}
        pairs = ((shapes[i], value.oshape) for i, row in self.rows.items() for value in row.values())
        return self.fixed.is_well_posed and all(fits(own, given) for own, given in pairs if own and given)

    @property
    def curvature(self) -> int:
        """How many terms stand beside the operators on the diagonal."""
        return sum(
            len(self.entry(target, target).terms) for target, pair in self.called.items() if not is_solve(pair.call)
        )

    def _pair_constraints(self, points: dict[Register, Combination]) -> None:
        """Give each free variable the constraint that mirrors its column, or failing that any that is left."""
        fixed, waiting = self.fixed, list(self.fixed.free)
        matched: list[Combination] = []
        constraints = [fixed.state.reduced(rule.row) for rule in fixed.constraints.rules]
        while waiting:
            mirrors = ((free, self._mirrored(free, points)) for free in waiting)
            known = self._relations(matched)
            found = next(((free, row) for free, row in mirrors if known.reduced(row)), None)
            if found is None:
                spare = [row for row in constraints if known.reduced(row)]
                options = [(free, row) for row in spare for free in waiting]
                found = min(options, key=self._unlikeness, default=(waiting[0], {}))
                found = found[0], _in_unit_scale(found[1])
            self.rows[found[0]] = found[1]
            waiting.remove(found[0])
            matched.append(found[1])
        if any(map(self._relations(matched).reduced, constraints)):
            self.rows |= dict(zip(fixed.free, map(_in_unit_scale, constraints), strict=False))

    def _unlikeness(self, pair: tuple[Register, Combination]) -> tuple[bool, bool]:
        free, row = pair
        return self.fixed.shape_of(self.estimates[free]) != self.fixed.shape_of(row), free not in row

    def _relations(self, rows: list[Combination]) -> Relations:
        relations = Relations(self.fixed.inverted)
        order = [rule.register for rule in self.fixed.constraints.rules]
        relations.solve(rows, [*order, *(r for row in rows for r in row if r not in order)], ANY)
        return relations

    def _mirrored(self, free: Register, points: dict[Register, Combination]) -> Combination:
        """The combination of constraints that comes nearest to the adjoint of the variable's column."""
        column = [(variable, -row[free].H) for variable, row in self.rows.items() if free in row]
        wanted = added([*column, *((value, point[free].H) for value, point in points.items() if free in point)])
        return minus(wanted, self.fixed.constraints.reduced(wanted))

    def _placed(self, pair: Pair, point: Combination, is_nested: bool) -> Forward:
        """A forward call as a term of one row, or else on a new variable that a constraint ties to its point.

        A nested call is one whose value is part of some call's point.
        """
        value = pair.target
        readers = [variable for variable, row in self.rows.items() if value in row]
        if not is_nested and len(readers) == 1 and list(point) == readers:
            inner, outer = point[readers[0]], self.rows[readers[0]][value]
            if (weight := scalar_ratio(outer, inner.H)) is not None and _is_positive(weight):
                del self.rows[readers[0]][value]
                return Forward(pair, readers[0], inner, weight)
        at, multiplier = Register(f"{value.name} point", FREE), _value_of(value)
        self.rows |= {at: {multiplier: -IDENTITY}, multiplier: minus({at: IDENTITY}, point)}
        self.estimates |= {at: pair.point, multiplier: pair.image}
        return Forward(pair, at, IDENTITY, IDENTITY)

    def _skewing_weights(self) -> dict[Register, LinearMap]:
        operators = {*self.called, *(term.variable for term in self.forward)}
        operators -= {r for r, pair in self.called.items() if is_solve(pair.call) and r not in self.rows[r]}
        weights: dict[Register, LinearMap] = {}
        for root in sorted(self.rows, key=lambda r: (r not in operators, self.fixed.position(r))):
            pending = [] if root in weights else [root]
            weights.setdefault(root, IDENTITY)
            while pending:
                i = pending.pop(0)
                for j in (j for j in self.neighbours(i) if j not in weights):
                    ratio = scalar_ratio(-weights[i] @ self.entry(i, j), self.entry(j, i).H)
                    weights[j] = IDENTITY if ratio is None or (j in operators and not _is_positive(ratio)) else ratio
                    pending.append(j)
        return weights


def _value_of(target: Register) -> Register:
    """The variable for the value of a forward call that has a variable for its point."""
    return Register(f"{target.name} value", FREE)


def scalar_ratio(first: LinearMap, second: LinearMap) -> LinearMap | None:
    """The real scalar c with first = c·second, if there is one."""
    sides = ((first.ishape, second.ishape), (first.oshape, second.oshape))
    if first.is_zero or second.is_zero or not all(fits(a, b) for a, b in sides if a and b):
        return None
    if vanishes(first - second):
        return IDENTITY
    factors = next(iter(second.terms)).factors
    above, below = (
        LinearMap({Word(word.scalars, ()): c for word, c in side.terms.items() if word.factors == factors})
        for side in (first, second)
    )
    ratio = in_lowest_terms(above @ below.inv)
    return ratio if ratio.terms and not ratio.is_complex and vanishes(in_lowest_terms(first - ratio @ second)) else None


def _is_positive(weight: LinearMap) -> bool:
    try:
        return not checked_weight(weight).is_zero
    except OpsplitError:
        return False


def _in_unit_scale(row: Combination) -> Combination:
    """The row without the step that multiplies it."""
    word, coefficient = next((term for value in row.values() for term in value.terms.items()), (Word((), ()), 1.0))
    return times(LinearMap({Word(word.scalars, ()): abs(coefficient)}).inv, row)


def balance_of(program: Program) -> InclusionRows:
    """The plainest reading of the program's fixed points."""
    with suppress(OpsplitError):
        if (balance := _plainest(program)).is_square:
            return balance
    return InclusionRows(Uneliminated(program))


def _plainest(program: Program) -> InclusionRows:
    options = (FixedPoint(program, groups) for groups in groupings(program))
    fixed = next(fixed for fixed in options if fixed.is_well_posed or all(len(g) == 1 for g in fixed.groups))
    if not fixed.free and all(pair.is_forward for pair in fixed.pairs):
        fixed = FixedPoint(program, fixed.groups, program.state[:1])
    best = InclusionRows(fixed)
    # A variable that is updated by a formula stands for a quadratic term. Eliminating it would leave the dual problem.
    for kept in itertools.islice(_subsets(program.state), _MOST_KEPT if best.curvature else 0):
        with suppress(OpsplitError):
            balance = InclusionRows(FixedPoint(program, fixed.groups, kept))
            is_plain = all(len(balance.entry(k, j).terms) == 1 for k in kept for j in balance.neighbours(k))
            if balance.is_square and balance.is_skew and is_plain and balance.curvature < best.curvature:
                best = balance
    return best


def _subsets(state: tuple[Register, ...]) -> Iterator[tuple[Register, ...]]:
    return (chosen for count in range(1, len(state) + 1) for chosen in itertools.combinations(state, count))
