"""Linear relations among arrays, used as rewriting rules.

Gaussian elimination needs an entry that has an inverse, and Ax + Bz = c has none beside x or z. Such a relation
still rewrites every term that ends in Ax, as a Gröbner basis does.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import NamedTuple

from ...operators.core.errors import LimitError
from ...operators.core.node import walk
from ...operators.linalg.powers import Raised
from ...operators.linalg.signs import is_invertible
from ...operators.linear.atom import Atom
from ...operators.linear.expression import LinearMap, of_atom, of_factors
from ...operators.linear.words import Factor, Word
from ...operators.program.evaluation import expressions
from ...operators.program.statements import Combination, Program, Register, added, plus, times
from .regularity import is_regular
from .rows import TAG, cleaned

# Rewriting ends unless a relation is tangled in itself, and a row that is left half rewritten is still true.
_MOST_PASSES = 40
# In factors. The rows of published methods stay under a hundred, and those that grow beyond this only grow further.
_LONGEST = 400


class RulePivot(IntEnum):
    """What dividing by an entry takes, cheapest first."""

    SCALAR = 0
    SCALAR_SUM = 1
    MAP = 2
    MAP_SUM = 3
    NO_INVERSE = 4


class Rule(NamedTuple):
    """ending·register = replacement, which is the relation `row`."""

    register: Register
    ending: tuple[Factor, ...]
    replacement: Combination
    row: Combination


def inverted_atoms(program: Program) -> frozenset[Atom]:
    """The maps whose inverse the program applies, and which therefore have one."""
    powers = (node for node in walk(*expressions(program)) if isinstance(node, Raised))
    return frozenset(power.base.atoms[0] for power in powers if isinstance(power.base_key, tuple))


def tagged(row: Combination, name: str) -> Combination:
    """The relation row = name. What is reduced by it then shows, under that tag, how much of the row it holds."""
    return row | {Register(name, TAG): LinearMap({Word((), ()): -1.0})}


def untagged(row: Combination) -> Combination:
    return {register: value for register, value in row.items() if register.mark != TAG}


def minus(first: Combination, second: Combination) -> Combination:
    return cleaned(plus(first, {register: -value for register, value in second.items()}))


def length(row: Combination) -> int:
    return sum(1 + len(word.factors) for value in row.values() for word in value.terms)


def _written_out(row: Combination) -> int:
    """The length of a relation, in which an inverse is as long as what it inverts."""

    def of(value: LinearMap) -> int:
        atoms = (atom for word in value.terms for atom, _ in word.factors)
        return len(value.terms) + sum(max(1, of(atom.base) - 1) if isinstance(atom, Raised) else 1 for atom in atoms)

    return sum(map(of, untagged(row).values()))


def split_ending(value: LinearMap, ending: tuple[Factor, ...]) -> tuple[LinearMap, LinearMap]:
    """H and R with value = H·ending + R."""
    if not ending:
        return value, LinearMap({})
    ends = {word: c for word, c in value.terms.items() if word.factors[-len(ending) :] == ending}
    head = {Word(word.scalars, word.factors[: -len(ending)]): c for word, c in ends.items()}
    rest = {word: c for word, c in value.terms.items() if word not in ends}
    return LinearMap(head, of_factors(ending).oshape, value.oshape), LinearMap(rest, value.ishape, value.oshape)


def quotient(value: LinearMap, divisor: LinearMap) -> tuple[LinearMap, LinearMap]:
    """Q and R with value = Q·divisor + R, by long division."""
    ending = max((word.factors for word in divisor.terms), key=len)
    lead, found = split_ending(divisor, ending)[0], LinearMap({})
    for _ in range(_MOST_PASSES):
        if (head := split_ending(value, ending)[0]).is_zero:
            break
        found, value = found + head @ lead.inv, value - head @ lead.inv @ divisor
    return found, value


class Relations:
    """Rows that are known to be zero. `inverted` are maps that are known to have inverses."""

    def __init__(self, inverted: Iterable[Atom] = ()) -> None:
        self.inverted = frozenset(inverted)
        self.rules: list[Rule] = []

    def has_inverse(self, atom: Atom) -> bool:
        """A square matrix of the problem does not count: its inverse would be costly, and no part of the method."""
        if isinstance(atom, Raised) or atom in self.inverted:
            return True
        return (atom.self_adjoint or atom.is_diagonal) and is_invertible(of_atom(atom))

    def pivot(self, value: LinearMap) -> RulePivot:
        if value.is_scalar:
            return RulePivot.SCALAR if len(value.terms) == 1 else RulePivot.SCALAR_SUM
        if not all(map(self.has_inverse, value.atoms)):
            return RulePivot.NO_INVERSE
        if len(value.terms) == 1:
            return RulePivot.MAP
        is_plain = all(len(word.factors) <= 1 for word in value.terms) and is_regular(value)
        return RulePivot.MAP_SUM if is_plain else RulePivot.NO_INVERSE

    def reduced(self, row: Combination) -> Combination:
        """The row with every relation applied."""
        for _ in range(_MOST_PASSES):
            before = row
            for rule in self.rules:
                if rule.register in row:
                    head, rest = split_ending(row[rule.register], rule.ending)
                    if not head.is_zero:
                        row = plus(row | {rule.register: rest}, times(head, rule.replacement))
            if row is before or length(row) > 4 * (_LONGEST + len(row)):
                break
        return cleaned(row)

    def without_common_factor(self, row: Combination) -> Combination:
        """The row divided by the invertible maps that all its terms begin with, or cleared of one that most do."""
        while len(starts := {word.factors[:1] for value in untagged(row).values() for word in value.terms}) == 1:
            if not (start := starts.pop()) or not self.has_inverse(start[0][0]):
                break
            shorter = times(of_factors(start).inv, row)
            if length(untagged(shorter)) >= length(untagged(row)):
                break
            row = shorter
        leads = {word.factors[0][0] for value in untagged(row).values() for word in value.terms if word.factors}
        inverses = [atom for atom in leads if isinstance(atom, Raised) and atom.exponent == -1]
        if len(inverses) == 1 and _written_out(cleared := times(inverses[0].base, row)) < _written_out(row):
            return cleared
        return row

    def solve(
        self, rows: Iterable[Combination], columns: Sequence[Register], pivots: Iterable[RulePivot]
    ) -> list[Combination]:
        """Make rules that eliminate the columns, earlier ones first, and return what is left of the other rows."""
        pending, allowed = list(rows), set(pivots)
        priority = {register: k for k, register in enumerate(columns)}
        for _ in range(len(pending) + _MOST_PASSES):
            pending = [self.without_common_factor(rest) for row in pending if (rest := self.reduced(row))]
            if any(length(row) > _LONGEST + 4 * len(row) for row in pending):
                raise LimitError("the relations among the variables grow too long to solve")
            options = [
                (kind, priority[register], length(row), k)
                for k, row in enumerate(pending)
                for register, value in row.items()
                if register in priority and (kind := self._allowed(value, allowed)) is not None
            ]
            if not options:
                break
            kind, column, _, k = min(options)
            rule = self._rule(pending.pop(k), columns[column], kind)
            pending += [old.row for old in self.rules if _overlaps(old, rule)]
            self.rules = [*(old for old in self.rules if not _overlaps(old, rule)), rule]
        return pending

    def _allowed(self, value: LinearMap, allowed: set[RulePivot]) -> RulePivot | None:
        is_worth_a_test = value.is_scalar or allowed & {RulePivot.MAP, RulePivot.MAP_SUM}
        if is_worth_a_test and (kind := self.pivot(value)) in allowed:
            return kind
        return RulePivot.NO_INVERSE if RulePivot.NO_INVERSE in allowed else None

    def _rule(self, row: Combination, register: Register, kind: RulePivot) -> Rule:
        value = row[register]
        ending = max((word.factors for word in value.terms), key=len) if kind == RulePivot.NO_INVERSE else ()
        lead, rest = split_ending(value, ending)
        return Rule(register, ending, cleaned(times(-lead.inv, added((row | {register: rest}).items()))), row)

    def factored(self, row: Combination) -> Combination | None:
        """R, if the row is U·R for a regular sum U, such as 1 + AᴴA. In the row Ux, U is the problem and stays."""
        for divisor in sorted(row.values(), key=lambda value: length({Register(""): value})):
            if len(row) > 1 and not divisor.is_scalar and len(divisor.terms) > 1:
                divisions = {register: quotient(value.H, divisor.H) for register, value in row.items()}
                has_unit = any(self.pivot(term) <= RulePivot.MAP for term in divisor.summands())
                if has_unit and all(rest.is_zero for _, rest in divisions.values()) and is_regular(divisor):
                    return {register: found.H for register, (found, _) in divisions.items()}
        return None


def _overlaps(old: Rule, new: Rule) -> bool:
    """Whether the new rule rewrites the left side of the old one, which must then be made anew."""
    return old.register == new.register and old.ending[len(old.ending) - len(new.ending) :] == new.ending


SCALARS = (RulePivot.SCALAR, RulePivot.SCALAR_SUM)
INVERTIBLE = (*SCALARS, RulePivot.MAP, RulePivot.MAP_SUM)
ANY = tuple(RulePivot)
