"""The conditions on operators that are evaluated rather than inverted."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..operators.core.node import symbols
from ..operators.linalg.evident import is_evidently_positive
from ..operators.linalg.signs import Kind
from ..operators.linalg.structure import vanishes
from ..operators.linear.constructors import scalar
from ..operators.linear.expression import IDENTITY, LinearMap, constant
from ..operators.monotone.base import Monotone
from ..operators.monotone.block import Block
from ..operators.monotone.calculus import Sandwich, ScaledOperator
from ..operators.monotone.triple import Triple
from ..operators.printing.notation import Notation
from ..operators.program.statements import unused_name
from ..operators.resolvents.rules import opened
from .conditions import Condition, semidefinite, statement

# Douglas-Rachford in (x, y, w): the linear part of 𝒜, and the column 𝒟 with 𝒬 = 𝒟𝒟ᴴ.
_COUPLING, _FACTOR = np.array([[0, 1, -1], [-1, 0, 1], [1, -1, 0]]), np.array([1, -1, 1])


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
        weight, base = _weighted(operator)
        if base.smoothness < math.inf:
            penalties[i, i] = 0.5 * caution * base.smoothness * weight
            continue
        L = scalar(unused_name("L" if len(triple.forward) == 1 else f"L{i + 1}", symbols(triple)))
        penalties[i, i] = 0.5 * L
        if symbols(operator):
            found.constants.append((operator, L))
        else:
            found.conditions.append(Condition("ℬ", "unknown", partial(cocoercivity, operator=operator, L=L)))
    found.penalty = Block.of(triple.metric.size, penalties)
    return found


def _weighted(operator: Monotone) -> tuple[LinearMap, Monotone]:
    """The operator as a symbolic weight and the rest, whose constants may be known."""
    outer = opened(operator)
    if isinstance(outer, ScaledOperator) and outer.weight.symbolic:
        return outer.weight, outer.base
    return IDENTITY, operator


def cocoercivity(notation: Notation, operator: Monotone, L: LinearMap) -> str:
    return notation.remark("{} is cocoercive with constant {}", notation.operator(operator), notation.map(L.inv))


def _coupled(triple: Triple, effort: int, caution: float) -> ForwardTerms:
    """A term that couples the blocks. If its linear part is self-adjoint and semidefinite, it takes half of that."""
    slopes = {at: slope for at, operator in triple.forward.items() if (slope := operator.linear_part) is not None}
    if len(slopes) == len(triple.forward):
        whole = Block.of(triple.metric.size, slopes)
        if (symmetric := whole.symmetric()) is not None:
            conditions = semidefinite("ℬ", "cocoercive", symmetric, triple.variables, effort)
            return ForwardTerms(0.5 * caution * symmetric, conditions)
        if all(map(vanishes, (whole + whole.H).entries.values())):
            return ForwardTerms(None, [statement("ℬ", "negative", "{} is cocoercive, which no skew map is", "ℬ")])
    return ForwardTerms(None, [statement("ℬ", "unknown", "{} is cocoercive, with a known constant on each block", "ℬ")])


def _units_of_douglas_rachford(triple: Triple, order: list[int]) -> np.ndarray | None:
    """The factors that make these variables the (x, y, w) of Douglas-Rachford, if there are any."""
    numbers = [[[block[i, j].number for j in order] for i in order] for block in (triple.linear, triple.metric)]
    if any(number is None for matrix in numbers for row in matrix for number in row):
        return None
    linear, metric = np.array(numbers)
    if np.iscomplexobj(metric) or metric[0, 0] <= 0 or not metric[0].all():
        return None
    units = metric[0] / np.sqrt(metric[0, 0]) * _FACTOR
    wanted = np.array([_COUPLING, np.outer(_FACTOR, _FACTOR)])
    return units if np.allclose([linear, metric] / np.outer(units, units), wanted, rtol=0, atol=1e-12) else None


def _davis_yin(triple: Triple) -> tuple[LinearMap, Monotone] | None:
    """The step and the evaluated operator, if the triple is Davis and Yin's in some units."""
    ((row, column), operator), *others = triple.explicit.items()
    rest = [k for k in range(triple.size) if k not in (row, column)]
    if others or triple.forward or len(rest) != 1 or rest[0] in triple.set_valued:
        return None
    if (units := _units_of_douglas_rachford(triple, [column, row, *rest])) is None:
        return None
    weight = constant(1 / (units[0] * units[1]))
    while True:
        if isinstance(operator, ScaledOperator):
            weight, operator = weight @ operator.weight, operator.base
        elif isinstance(operator, Sandwich) and operator.left.is_scalar and operator.right.is_scalar:
            weight, operator = weight @ LinearMap((operator.left @ operator.right).terms), operator.base
        else:
            return (weight, operator) if is_evidently_positive(weight) else None


def explicit_terms(triple: Triple, caution: float) -> list[Condition]:
    """Davis and Yin's theorem, which covers an evaluated operator between the two calls of Douglas-Rachford."""
    if not triple.explicit:
        return []
    relaxation, found = triple.relaxation.scalar, _davis_yin(triple)
    if found is None or relaxation is None or relaxation.number is None:
        return [statement("𝒜", "unknown", "{} is monotone, although it has operators off its diagonal", "𝒜")]
    weight, operator = found
    limit = min(2.0, 4 - 2 * relaxation.number.real)
    is_known = not weight.symbolic and operator.smoothness < math.inf
    margin = limit - caution * weight.norm() * operator.smoothness if is_known else math.nan
    kind: Kind = "unknown" if not is_known else "positive" if margin > 1e-12 else "negative"

    def formula(notation: Notation) -> str:
        bound = notation.relation(notation.map(weight), "<", f"{max(limit, 0):g}/L")
        return notation.remark("{} (cited from Davis and Yin, not derived)", bound)

    return [Condition("𝒜", kind, formula, margin)]
