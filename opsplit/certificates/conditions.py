"""The pivots of a block LDLᴴ, as inequalities that a person can read."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from ..operators.block import Block
from ..operators.linear.derived import Raised, is_evidently_positive
from ..operators.linear.expression import LinearMap, total
from ..operators.linear.ldl import Pivot, ldl
from ..operators.linear.signs import Kind, sign_of
from ..operators.printing.notation import Notation, Text


@dataclass(frozen=True)
class Condition:
    """One hypothesis of the convergence theorem.

    Attributes:
        origin: What it is a condition on: "𝒜", "ℬ", "𝒮" or "𝒢".
        holds: True, False, or None if it is undecided.
        strict: Whether it holds with room to spare.
        margin: The least eigenvalue of the left side minus the right. Where that is estimated,
            it is the bound on the side of the verdict. NaN if there is none.
    """

    origin: str
    kind: Kind
    formula: Callable[[Notation], str]
    margin: float = math.nan
    key: object = None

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


def _sides(value: LinearMap) -> tuple[LinearMap, LinearMap]:
    gains = total(term for term in value.summands() if next(iter(term.terms.values())).real > 0)
    larger, smaller = gains, gains - value
    inverses = [side.atoms[0] for side in (larger, smaller) if len(side.terms) == 1 and len(side.atoms) == 1]
    if len(inverses) == 2 and all(isinstance(atom, Raised) and atom.exponent == -1 for atom in inverses):
        return smaller.inv, larger.inv
    if smaller.is_zero and len(inverses) == 1 and isinstance(inverses[0], Raised):
        return inverses[0].base, smaller
    return larger, smaller


def _condition(origin: str, pivot: Pivot, name: str, strict: bool, start: LinearMap) -> Condition:
    value, sign = pivot.value, pivot.sign
    if pivot.stray:
        kind: Kind = "negative" if all(atom.concrete for atom in start.atoms) else "unknown"
        return statement(origin, kind, "the row of {} in {} vanishes where its diagonal does", name, origin)
    if sign is None:
        kind, margin = "negative" if is_evidently_positive(-value) else "unknown", math.nan
        value = value / min(abs(c) for c in value.terms.values())
    else:
        kind, margin = sign.kind, sign.upper if sign.kind == "negative" else sign.lower
    if pivot.column and pivot.inverse is None and kind == "singular":
        kind = "unknown"
    if pivot.is_zero and start.is_zero:
        return statement(origin, kind, "{} is zero on {}", origin, name)
    larger, smaller = _sides(value)
    if value.number is not None and start.number is not None:
        larger, smaller = start, start - value  # numbers have merged, so recover what was subtracted
    relation = "≻" if strict and kind != "singular" else "⪰"

    def formula(notation: Notation) -> str:
        text = notation.relation(notation.map(larger), relation, notation.map(smaller))
        return text + notation.remark(" on {}", notation.name(name)) if value.number is not None else text

    return Condition(origin, kind, formula, margin, value.key if value.number is None else (value.key, name))


def conditions_on(
    origin: str, block: Block, names: tuple[str, ...], effort: int, strict: bool = True
) -> list[Condition]:
    """What it takes for a self-adjoint block operator to be positive."""
    pivots = ldl(block.entries, block.size[0], effort=effort)
    found = [_condition(origin, p, names[p.index], strict, block[p.index, p.index]) for p in pivots]
    undecided = any(condition.kind == "unknown" for condition in found)
    if undecided and all(value.concrete for value in block.entries.values()) and (margin := _dominance(block)) > 0:
        return [
            Condition(
                origin,
                "positive",
                statement(origin, "positive", "{} is block diagonally dominant", origin).formula,
                margin,
            )
        ]
    return found


def _dominance(block: Block) -> float:
    """A lower bound on the least eigenvalue, from the norms of the blocks."""
    if block.size[0] > 200:
        return -math.inf
    bounds = np.zeros(block.size)
    for (i, j), value in block.entries.items():
        bounds[i, j] = sign_of(value, effort=0).lower if i == j else -value.norm()
    return float(scipy.linalg.eigvalsh(bounds)[0] - 1e-12 * np.abs(bounds).max())


def without_repeats(conditions: list[Condition]) -> list[Condition]:
    """Drop a condition that is stated already, or that adds semidefinite terms to one that is."""
    first: dict[object, Condition] = {}
    for condition in conditions:
        first.setdefault((condition.key or id(condition), condition.kind), condition)
    distinct = list(first.values())
    sums: list[Any] = [c.key for c in distinct if isinstance(c.key, frozenset) and math.isnan(c.margin)]

    def implied(key: Any) -> bool:
        if key not in sums:
            return False
        value = LinearMap(dict(key))
        if value.is_scalar and is_evidently_positive(value):
            return len(distinct) > 1  # a scalar symbol is positive by definition
        return any(other != key and is_evidently_positive(value - LinearMap(dict(other))) for other in sums)

    return [condition for condition in distinct if not implied(condition.key)]
