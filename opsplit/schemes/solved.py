"""The inclusion that update rules solve, as the triple with no metric from which a run and its judge read it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from ..operators.core.node import Node, symbols
from ..operators.functions.flat import Linear
from ..operators.functions.quadratic import SquaredL2
from ..operators.linear.expression import LinearMap
from ..operators.monotone.base import Monotone
from ..operators.monotone.block import Block
from ..operators.monotone.constant import Constant
from ..operators.monotone.triple import Triple
from ..operators.printing.problems import Affine, completed_squares
from ..operators.program.updates import Updates
from ..operators.spaces.arrays import Array
from ..reductions.recovery.inclusion import FixedPointInclusion


class Solved(Triple):
    """Its parts include the rules, so that their steps count among the data of a run."""

    updates: Updates

    def parts(self) -> Iterator[Node]:
        yield from (*super().parts(), self.updates)


def solved_by(inclusion: FixedPointInclusion, updates: Updates, pinned: Mapping[str, Any] = {}) -> Triple:
    """With data, the constants become the functions that `problem` prints, so that a run reports that objective.

    `pinned` are numbers for the varying scalars that multiply the whole inclusion.
    """
    operator, size = inclusion.operator, inclusion.linear.size
    forward = inclusion.evaluated if symbols(updates) else inclusion.forward
    if pinned:
        operator, forward = operator.substituted(pinned), {at: T.substituted(pinned) for at, T in forward.items()}
    for i, constant in ({} if symbols(updates) else inclusion.constants).items():
        hessian = inclusion.linear[i, i].substituted(pinned)
        constant = Constant([(m.substituted(pinned), b) for m, b in zip(constant.maps, constant.values, strict=True)])
        squares = None if inclusion.dual[i] or hessian.is_zero else _as_squares(hessian, constant)
        operator = operator - Block.of(size, {(i, i): hessian} if squares else {})
        for term in squares or [Linear(constant.array()).subdiff]:
            forward[i, i] = forward[i, i] + term if (i, i) in forward else term
    triple = Solved(operator, Block.of(size, {}), 1, forward, inclusion.names, inclusion.shapes)
    triple.updates = updates
    return triple


def _value(affine: Affine) -> Array:
    return Constant([(map_, b) for map_, b in affine if not isinstance(b, int)]).array()


def _as_squares(hessian: LinearMap, constant: Constant) -> list[Monotone] | None:
    """x ↦ Hx + b as the gradients of terms ½‖Ax − c‖² and of a linear one, if H is a sum of multiples of AᴴA."""
    squares, slope = completed_squares(0, hessian, [*zip(constant.maps, constant.values, strict=True)])
    if hessian != hessian.H or not all(isinstance(s.metric.number, float) and s.metric.number > 0 for s in squares):
        return None
    terms = [Linear(_value(slope)).subdiff] if slope else []
    for square in squares:
        (inner, _), *shift = square.argument
        function = square.metric * SquaredL2(-_value(shift) if shift else 0)
        terms.append((function if inner.number == 1 else function @ inner).subdiff)
    return terms
