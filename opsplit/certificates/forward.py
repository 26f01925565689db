"""The conditions on operators that are evaluated rather than inverted."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..operators.core.node import symbols, walk
from ..operators.linalg.classes import is_bounded, sign_over_class
from ..operators.linalg.evident import is_evidently_positive
from ..operators.linalg.signs import Kind
from ..operators.linalg.structure import vanishes
from ..operators.linear.constructors import scalar
from ..operators.linear.expression import IDENTITY, LinearMap, constant, total
from ..operators.monotone.base import Monotone
from ..operators.monotone.block import Block
from ..operators.monotone.calculus import OperatorSum, Sandwich, ScaledOperator, ShiftedOperator
from ..operators.monotone.triple import Triple
from ..operators.printing.notation import Notation
from ..operators.program.statements import unused_name
from ..operators.resolvents.rules import opened
from .conditions import Condition, semidefinite, sentence, statement

# Douglas-Rachford in (x, y, w): the linear part of 𝒜, and the column 𝒟 with 𝒬 = 𝒟𝒟ᴴ.
_COUPLING, _FACTOR = np.array([[0, 1, -1], [-1, 0, 1], [1, -1, 0]]), np.array([1, -1, 1])


@dataclass
class ForwardTerms:
    """What ℬ takes from 𝒢, or `None` if that is not known; and the symbols that stand for its constants.

    Attributes:
        obstacle: Why there is no penalty, as a clause, if the cause is the class of an operator.
    """

    penalty: Block | None
    conditions: list[Condition] = field(default_factory=list)
    constants: list[tuple[Monotone, LinearMap]] = field(default_factory=list)
    obstacle: str = ""


def forward_terms(triple: Triple, effort: int, caution: float, *, sharp: bool = False) -> ForwardTerms:
    """L/2 on each block that a 1/L-cocoercive term touches, and L·AᴴA/2 for such a term at Ax.

    `caution` multiplies it. A map with data enters by its norm, which is cheaper, unless the bound is to be `sharp`.
    """
    if any(i != j for i, j in triple.forward):
        return _coupled(triple, effort, caution)
    found, penalties = ForwardTerms(None), {}

    def unknown(name: str, operator: Monotone) -> LinearMap:
        L = scalar(unused_name(name, [*symbols(triple), *(str(taken) for _, taken in found.constants)]))
        if _is_known_without_cocoercivity(operator):
            found.obstacle = _no_cocoercivity(operator)
        elif symbols(operator):
            found.constants.append((operator, L))
        else:
            found.conditions.append(Condition("ℬ", "unknown", partial(cocoercivity, operator=operator, L=L)))
        return L

    for (i, _), operator in triple.forward.items():
        name = "L" if len(triple.forward) == 1 else f"L{i + 1}"
        penalties[i, i] = 0.5 * caution * _curvature(operator, partial(unknown, name), sharp)
    if found.obstacle:
        return ForwardTerms(None, [sentence("ℬ", "unknown", found.obstacle)], obstacle=found.obstacle)
    found.penalty = Block.of(triple.metric.size, penalties)
    return found


def _curvature(operator: Monotone, unknown: Callable[[Monotone], LinearMap], sharp: bool) -> LinearMap:
    """A P with 4⟨Tx − Ty, z − y⟩ ≥ −‖z − x‖²_P for all x, y and z. It is L if T is 1/L-cocoercive."""
    is_smooth, outer, slope = operator.smoothness < math.inf, opened(operator), operator.linear_part
    if is_smooth and not (sharp and all(node.concrete for node in walk(operator) if isinstance(node, LinearMap))):
        return constant(operator.smoothness)
    if isinstance(outer, ScaledOperator):
        return outer.weight @ _curvature(outer.base, unknown, sharp)
    if isinstance(outer, ShiftedOperator):
        return _curvature(outer.base, unknown, sharp)
    if isinstance(outer, OperatorSum):
        return total(_curvature(term, unknown, sharp) for term in outer.terms)
    if isinstance(outer, Sandwich) and outer.is_congruence:
        return outer.left @ _curvature(outer.base, unknown, sharp) @ outer.right
    if slope is not None and (is_evidently_positive(slope) or (is_smooth and slope == slope.H)):
        return slope
    return constant(operator.smoothness) if is_smooth else unknown(operator)


def _is_known_without_cocoercivity(operator: Monotone) -> bool:
    """Whether its class is given, so that a cocoercivity would be a new assumption and not a missing number."""
    return operator.lipschitz < math.inf or any(map(is_bounded, symbols(operator).values()))


def _no_cocoercivity(operator: Monotone) -> str:
    return f"a forward step needs a cocoercivity, and none is known of {operator}"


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


def explicit_terms(triple: Triple, caution: float) -> ForwardTerms:
    """Davis and Yin's theorem, which covers an evaluated operator between the two calls of Douglas-Rachford."""
    if not triple.explicit:
        return ForwardTerms(None)
    relaxation, found = triple.relaxation.scalar, _davis_yin(triple)
    if found is None or relaxation is None:
        doubt = statement("𝒜", "unknown", "{} is monotone, although it has operators off its diagonal", "𝒜")
        return ForwardTerms(None, [doubt])
    weight, operator = found
    unknown: list[Monotone] = []

    def note(part: Monotone) -> LinearMap:
        unknown.append(part)
        return IDENTITY

    step = weight @ _curvature(operator, note, sharp=False)
    if obstacle := next(map(_no_cocoercivity, filter(_is_known_without_cocoercivity, unknown)), ""):
        return ForwardTerms(None, [sentence("ℬ", "unknown", obstacle)], obstacle=obstacle)
    limit = 4 - 2 * relaxation if relaxation.number is None else constant(min(2.0, 4 - 2 * relaxation.number.real))
    room = limit - caution * step
    if unknown or relaxation.number is None:
        margin = math.nan
    elif room.symbolic:
        margin = sign.lower if (sign := sign_over_class(room)) else math.nan
    else:
        margin = limit.number - caution * step.norm()
    kind: Kind = "unknown" if math.isnan(margin) else "positive" if margin > 1e-12 else "negative"

    L = scalar(unused_name("L", symbols(triple)))

    def formula(notation: Notation) -> str:
        bound = f"min(2, {notation.map(limit)})" if limit.number is None else f"{max(limit.number, 0):g}"
        inequality = notation.relation(notation.map(weight), "<", f"{bound}/{notation.map(L)}")
        return notation.remark("{} (cited from Davis and Yin, not derived)", inequality)

    return ForwardTerms(None, [Condition("𝒜", kind, formula, margin)], [(operator, L)] * (kind == "unknown"))
