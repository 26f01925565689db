"""The pivots of a block LDLᴴ, as inequalities that a person can read."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import scipy.linalg

from ..operators.core.errors import LimitError, OpsplitError
from ..operators.linalg.classes import sign_over_class
from ..operators.linalg.evident import is_evidently_positive
from ..operators.linalg.ldl import Pivot, can_factor, ldl, numerical_root
from ..operators.linalg.powers import Raised
from ..operators.linalg.signs import Kind, Sign, sign_of
from ..operators.linalg.structure import vanishes
from ..operators.linear.atom import Atom
from ..operators.linear.expression import LinearMap, of_atom, total
from ..operators.linear.words import Word
from ..operators.monotone.block import Block
from ..operators.printing.names import latex_prose
from ..operators.printing.notation import Latex, Notation, Text
from ..reductions.factoring.gram import as_congruence
from ..reductions.factoring.joint import Joint, is_tangled

_NAMED = 6
# Each pivot of a dense block matrix holds the earlier ones several times, so their length grows exponentially.
_MOST_FACTORS = 2000


@dataclass(frozen=True)
class Condition:
    """One hypothesis of the convergence theorem.

    Attributes:
        origin: What it is a condition on: "𝒜", "ℬ", "ℳ", "𝒮" or "𝒢".
        holds: True, False, or None if it is undecided.
        strict: Whether it holds with room to spare.
        margin: The least eigenvalue of the left side minus the right; NaN if there is none. Where it is
            estimated, this is a lower bound if the condition holds, and an upper bound if it fails.
    """

    origin: str
    kind: Kind
    formula: Callable[[Notation], str]
    margin: float = math.nan
    key: object = None
    value: LinearMap | None = None  # what must be positive, while it is in symbols

    @property
    def holds(self) -> bool | None:
        return None if self.kind == "unknown" else self.kind != "negative"

    @property
    def strict(self) -> bool:
        return self.kind == "positive"

    def __repr__(self) -> str:
        return self.formula(Text())


def statement(origin: str, kind: Kind, text: str, *symbols: str) -> Condition:
    return Condition(
        origin, kind, lambda notation: notation.remark(text, *map(notation.name, symbols)), key=(text, symbols)
    )


def prose(notation: Notation, text: str) -> str:
    """Text with no formula in it, which may hold a user's names."""
    return latex_prose(text) if isinstance(notation, Latex) else text


def sentence(origin: str, kind: Kind, text: str) -> Condition:
    return Condition(origin, kind, lambda notation: prose(notation, text), key=text)


def _sides(value: LinearMap) -> tuple[LinearMap, LinearMap]:
    gains = total(term for term in value.summands() if next(iter(term.terms.values())).real > 0)
    larger, smaller = gains, gains - value
    inverses = [side.atoms[0] for side in (larger, smaller) if len(side.terms) == 1 and len(side.atoms) == 1]
    if len(inverses) == 2 and all(isinstance(atom, Raised) and atom.exponent == -1 for atom in inverses):
        return smaller.inv, larger.inv
    if smaller.is_zero and len(inverses) == 1 and isinstance(inverses[0], Raised):
        return inverses[0].base, smaller
    return larger, smaller


def inequality(notation: Notation, value: LinearMap, relation: str = "≻") -> str:
    """value ≻ 0, with its negative terms moved to the right."""
    larger, smaller = _sides(value)
    if value.is_scalar:
        relation = {"≻": ">", "⪰": "≥"}[relation]
    left, right = (notation.map(side, as_operator=not value.is_scalar) for side in (larger, smaller))
    return notation.relation(left, relation, right)


def written_length(value: LinearMap) -> int:
    """The number of factors in the map when it is written out."""

    @cache
    def in_atom(atom: Atom) -> int:
        return in_map(atom.base) if isinstance(atom, Raised) else 1

    def in_map(map_: LinearMap) -> int:
        return sum(in_atom(atom) for word in map_.terms for part in word for atom, _ in part)

    return in_map(value)


def _by_norms(value: LinearMap) -> Sign | None:
    """A proof that a map is positive, although some of its terms are differentiated through and cannot be read."""
    known = total(term for term in value.summands() if term.concrete)
    try:
        losses = sum(t.norm() for t in value.summands() if not t.concrete and not is_evidently_positive(t))
        lower = sign_of(known, effort=0).lower - losses * (1 + 1e-6)
    except OpsplitError:
        return None
    return Sign("positive", lower, math.inf) if lower > 0 else None


def _in_lowest_terms(value: LinearMap) -> LinearMap:
    """The pivot without the positive numbers and scalar symbols that all its terms share."""
    value = value / min(abs(c) for c in value.terms.values())
    if value.is_scalar and len(value.terms) == 1:
        is_a_power = len(value.atoms) == 1 and value.atoms[0].is_symbol and is_evidently_positive(value)
        return of_atom(value.atoms[0]) if is_a_power else value
    first, *others = (word.scalars for word in value.terms)
    for atom, exponent in first:
        if atom.is_symbol and atom.positive and all((atom, exponent) in scalars for scalars in others):
            value = LinearMap({Word(((atom, -exponent),), ()): 1.0}) @ value
    return value


def _condition(origin: str, pivot: Pivot, name: str, strict: bool, start: LinearMap) -> Condition:
    value, sign = pivot.value, pivot.sign or (sign_over_class if pivot.value.symbolic else _by_norms)(pivot.value)
    if pivot.stray:
        kind: Kind = "negative" if all(atom.concrete for atom in start.atoms) else "unknown"
        return statement(origin, kind, "the row of {} in {} vanishes where its pivot does", name, origin)
    if sign is None:
        kind, margin = "negative" if is_evidently_positive(-value) else "unknown", math.nan
        value = _in_lowest_terms(value)
    else:
        kind, margin = sign.kind, sign.upper if sign.kind == "negative" else sign.lower
    if pivot.column and pivot.inverse is None and kind == "singular":
        kind = "unknown"
    relation = "≻" if strict and kind != "singular" else "⪰"
    if sign is None and kind == "unknown":
        key = tuple(side.key for side in _sides(value))

        def in_symbols(notation: Notation) -> str:
            if written_length(value) <= _MOST_FACTORS:
                return inequality(notation, value, relation)
            whole = notation.relation(notation.name(origin), relation, "0")
            return notation.remark("{}; its pivot on {} is too long to write", whole, notation.name(name))

        return Condition(origin, kind, in_symbols, margin, key, value)

    def formula(notation: Notation) -> str:
        # Once data have taken the place of names, say where the inequality comes from.
        text = notation.relation(notation.name(origin), relation, "0") + notation.remark(" on {}", notation.name(name))
        return (
            text if value.number is not None else text + notation.remark(": {}", inequality(notation, value, relation))
        )

    return Condition(origin, kind, formula, margin, value.key if value.number is None else (value.key, name))


def _on_blocks(origin: str, kind: Kind, names: list[str], margin: float) -> Condition:
    """One line for all the pivots that are zero, or all that are positive numbers."""
    text = "{} on {}" if kind == "positive" else "{}, with a zero pivot on {}"

    def formula(notation: Notation) -> str:
        listed = ", ".join(map(notation.name, names[:_NAMED]))
        listed += notation.remark(f" and {len(names) - _NAMED} more") if len(names) > _NAMED else ""
        return notation.remark(
            text, notation.relation(notation.name(origin), "≻" if kind == "positive" else "⪰", "0"), listed
        )

    return Condition(origin, kind, formula, margin)


def _as_a_whole(origin: str, joint: Joint, effort: int, strict: bool) -> Condition:
    value, reference = joint.as_maps()
    sign = sign_of(value, effort=max(effort, 1), origin=reference)
    if sign.kind == "unknown" and can_factor(value):
        sign = numerical_root(value, reference)[2]
    if sign.kind == "positive" and not joint.is_complete:
        sign = Sign("singular", 0.0, 0.0)
    relation = "≻" if strict and sign.kind != "singular" else "⪰"
    margin = sign.upper if sign.kind == "negative" else sign.lower
    return Condition(
        origin, sign.kind, lambda notation: notation.relation(notation.name(origin), relation, "0"), margin
    )


def conditions_on(
    origin: str, block: Block, names: tuple[str, ...], effort: int, strict: bool = True
) -> list[Condition]:
    """What it takes for a self-adjoint block operator to be positive."""
    if is_tangled(block):
        # One matrix no longer shows which of its entries are terms that cancelled.
        kept = Block.of(block.size, {at: value for at, value in block.entries.items() if not vanishes(value)})
        if not kept.entries:
            return [_on_blocks(origin, "singular", list(names), 0.0)]
        if (joint := Joint.of(kept)) is not None:
            return [_as_a_whole(origin, joint, effort, strict)]
    found: list[Condition] = []
    try:
        pivots = ldl(block.entries, block.size[0], effort=effort)
    except LimitError:
        pivots, found = [], [statement(origin, "unknown", "{} is positive; its pivots are too long to write", origin)]
    numbers: dict[Kind, list[Pivot]] = {"positive": [], "singular": []}
    for pivot in pivots:
        condition = _condition(origin, pivot, names[pivot.index], strict, block[pivot.index, pivot.index])
        if condition.kind in numbers and (pivot.is_zero or pivot.value.number is not None):
            numbers[condition.kind].append(pivot)
        else:
            found.append(condition)
    undecided = any(condition.kind == "unknown" for condition in found)
    if undecided and (margin := _dominance(block)) > 0:
        return [replace(statement(origin, "positive", "{} is block diagonally dominant", origin), margin=margin)]
    if undecided and (parts := as_congruence(block)) is not None:
        core = conditions_on(origin, parts[1], names, effort, strict)
        if all(condition.holds for condition in core):
            return [statement(origin, "singular", "{} is a Gram matrix, and so semidefinite", origin)]
    groups = {
        kind: [
            _on_blocks(
                origin,
                kind,
                [names[i] for i in sorted(p.index for p in pivots)],
                min(p.sign.lower for p in pivots if p.sign),
            )
        ]
        for kind, pivots in numbers.items()
        if pivots
    }
    if "singular" in groups and not found:
        return groups["singular"]
    return [*groups.get("positive", ()), *found, *groups.get("singular", ())]


def semidefinite(origin: str, meaning: str, block: Block, names: tuple[str, ...], effort: int) -> list[Condition]:
    """The pivots of a self-adjoint block operator that are not known to be ⪰ 0, as the reasons for a property."""

    def restated(condition: Condition) -> Condition:
        def formula(notation: Notation) -> str:
            return notation.remark(f"{{}} is {meaning}: {{}}", notation.name(origin), condition.formula(notation))

        return Condition(origin, condition.kind, formula, condition.margin)

    found = conditions_on(origin, block, names, effort, strict=False)
    return [restated(c) for c in found if not (c.holds or (c.value is not None and is_evidently_positive(c.value)))]


def _dominance(block: Block) -> float:
    """A lower bound on the least eigenvalue, from the norms of the blocks."""
    # A coupling that is differentiated through has a norm, although its entries cannot be read.
    readable = all(value.concrete if i == j else not value.symbolic for (i, j), value in block.entries.items())
    if block.size[0] > 200 or not readable:
        return -math.inf
    bounds = np.zeros(block.size)
    for (i, j), value in block.entries.items():
        try:
            bounds[i, j] = sign_of(value, effort=0).lower if i == j else -value.norm()
        except OpsplitError:
            return -math.inf
    return float(scipy.linalg.eigvalsh(bounds)[0] - 1e-12 * np.abs(bounds).max())


def without_repeats(conditions: list[Condition]) -> list[Condition]:
    """Drop a condition that is stated already, or that adds semidefinite terms to one that is."""
    first: dict[object, Condition] = {}
    for condition in conditions:
        first.setdefault((condition.key or id(condition), condition.kind), condition)
    distinct = list(first.values())
    values = [condition.value for condition in distinct if condition.value is not None]

    def is_implied(value: LinearMap) -> bool:
        if value.is_scalar and is_evidently_positive(value):
            # A scalar symbol is positive by definition, so that is said only where there is nothing else to say.
            return any(not (v.is_scalar and is_evidently_positive(v)) for v in values)
        return any(is_evidently_positive(value - other) for other in map(_unshaped, values) if other != value)

    return [c for c in distinct if c.value is None or not is_implied(_unshaped(c.value))]


def _unshaped(value: LinearMap) -> LinearMap:
    return LinearMap(value.terms)
