"""The conditions on operators that are evaluated rather than inverted."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import partial

from ..operators.core.node import symbols
from ..operators.linalg.signs import Kind
from ..operators.linalg.structure import vanishes
from ..operators.linear.constructors import scalar
from ..operators.linear.expression import LinearMap, constant
from ..operators.monotone.base import Monotone
from ..operators.monotone.block import Block
from ..operators.monotone.calculus import ScaledOperator
from ..operators.monotone.triple import Triple
from ..operators.printing.notation import Notation
from ..operators.program.statements import unused_name
from .conditions import Condition, semidefinite, statement

_COUPLING, _METRIC = [[0, 1, -1], [-1, 0, 1], [1, -1, 0]], [[1, -1, 1], [-1, 1, -1], [1, -1, 1]]


@dataclass
class ForwardTerms:
    """What ℬ takes from 𝒢, or `None` if that is not known; and the symbols that stand for its constants."""

    penalty: Block | None
    conditions: list[Condition] = field(default_factory=list)
    constants: list[tuple[Monotone, LinearMap]] = field(default_factory=list)


def forward_terms(triple: Triple, effort: int, caution: float) -> ForwardTerms:
    """L/2 on each block that a 1/L-cocoercive term touches. `caution` multiplies it."""
    if any(i != j for i, j in triple.forward):
        return _coupled(triple, effort, caution)
    found, penalties = ForwardTerms(None), {}
    for (i, _), operator in triple.forward.items():
        if not symbols(operator) and operator.smoothness < math.inf:
            penalties[i, i] = constant(0.5 * caution * operator.smoothness)
            continue
        L = scalar(unused_name("L" if len(triple.forward) == 1 else f"L{i + 1}", symbols(triple)))
        penalties[i, i] = 0.5 * L
        if symbols(operator):
            found.constants.append((operator, L))
        else:
            found.conditions.append(Condition("ℬ", "unknown", partial(cocoercivity, operator=operator, L=L)))
    found.penalty = Block.of(triple.metric.size, penalties)
    return found


def cocoercivity(notation: Notation, operator: Monotone, L: LinearMap) -> str:
    return notation.remark("{} is cocoercive with constant {}", notation.operator(operator), notation.map(L.inv))


def _coupled(triple: Triple, effort: int, caution: float) -> ForwardTerms:
    """A term that couples the blocks. If its linear part is self-adjoint and semidefinite, it takes half of that."""
    slopes = {at: operator.linear_part for at, operator in triple.forward.items()}
    if all(slope is not None for slope in slopes.values()):
        whole = Block.of(triple.metric.size, slopes)
        if (symmetric := whole.symmetric()) is not None:
            conditions = semidefinite("ℬ", "cocoercive", symmetric, triple.variables, effort)
            return ForwardTerms(0.5 * caution * symmetric, conditions)
        if all(map(vanishes, (whole + whole.H).entries.values())):
            return ForwardTerms(None, [statement("ℬ", "negative", "{} is cocoercive, which no skew map is", "ℬ")])
    return ForwardTerms(None, [statement("ℬ", "unknown", "{} is cocoercive, with a known constant on each block", "ℬ")])


def explicit_terms(triple: Triple, caution: float) -> list[Condition]:
    """Davis and Yin's theorem, which covers an evaluated operator between the two calls of Douglas-Rachford."""
    if not triple.explicit:
        return []
    relaxation = triple.relaxation.scalar
    fits = list(triple.explicit) == [(1, 0)] and (triple.linear, triple.metric) == (Block(_COUPLING), Block(_METRIC))
    if not fits or relaxation is None or relaxation.number is None or triple.forward or 2 in triple.set_valued:
        return [statement("𝒜", "unknown", "{} is monotone, although it has operators off its diagonal", "𝒜")]
    operator = triple.explicit[1, 0]
    weight = operator.weight if isinstance(operator, ScaledOperator) else constant(1.0)
    limit = min(2.0, 4 - 2 * relaxation.number.real)
    is_known = not symbols(operator) and operator.smoothness < math.inf
    margin = limit - caution * operator.smoothness if is_known else math.nan
    kind: Kind = "unknown" if not is_known else "positive" if margin > 1e-12 else "negative"

    def formula(notation: Notation) -> str:
        bound = notation.relation(notation.map(weight), "<", f"{max(limit, 0):g}/L")
        return notation.remark("{} (cited from Davis and Yin, not derived)", bound)

    return [Condition("𝒜", kind, formula, margin)]
