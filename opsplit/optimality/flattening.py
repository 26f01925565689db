"""An operator as a flat sum of terms AᴴT(Ax), with weights and shifts moved inside."""

from __future__ import annotations

import numpy as np

from ..operators.core.errors import InputError
from ..operators.core.shapes import Shape
from ..operators.functions.base import Function
from ..operators.functions.calculus import Scaled, Shifted
from ..operators.functions.composition import Composed, Sum
from ..operators.functions.subdifferential import Subdifferential
from ..operators.linear.expression import IDENTITY, LinearMap
from ..operators.monotone.base import Monotone
from ..operators.monotone.calculus import OperatorSum, Sandwich, ScaledOperator
from ..operators.monotone.leaves import LinearOperator, Opaque
from ..operators.spaces.arrays import Array


def flattened_terms(whole: Monotone, shape: Shape | None) -> list[tuple[Monotone, LinearMap]]:
    found, stack = [], [(whole, IDENTITY.shaped(shape, shape))]
    while stack:
        operator, map_ = stack.pop()
        if (parts := _opened(operator)) is not None:
            stack += [(part, map_ if inner is None else inner @ map_) for part, inner in reversed(parts)]
        else:
            operator = Opaque(operator.map) if isinstance(operator, LinearOperator) else operator
            found.append((operator, map_.shaped(None, operator.shape)))
    return found


def is_one_term(operator: Monotone) -> bool:
    return _opened(operator) is None and not isinstance(operator, LinearOperator)


def _opened(operator: Monotone) -> list[tuple[Monotone, LinearMap | None]] | None:
    if isinstance(operator, OperatorSum):
        return [(term, None) for term in operator.terms]
    if isinstance(operator, Sandwich):
        if not operator.is_congruence:
            raise InputError(f"{operator} is not monotone in general; write a congruence as A.H @ T @ A")
        return [(operator.base, operator.right)]
    if isinstance(operator, ScaledOperator):
        if isinstance(operator.base, Subdifferential):
            return [((operator.base.function * operator.weight).subdiff, None)]
        parts = _opened(operator.base)
        return parts and [(part * operator.weight, inner) for part, inner in parts]
    pieces = _pieces(operator.function) if isinstance(operator, Subdifferential) else None
    return None if pieces is None else [(function.subdiff, inner) for function, inner in pieces]


def _pieces(function: Function) -> list[tuple[Function, LinearMap | None]] | None:
    if isinstance(function, Sum):
        return [(term, None) for term in function.terms]
    if isinstance(function, Composed):
        return [(function.base, function.map)]
    pieces = _pieces(function.base) if isinstance(function, Scaled | Shifted) else None
    if pieces is None:
        return None
    if isinstance(function, Scaled):
        return [(piece * function.weight, inner) for piece, inner in pieces]
    assert isinstance(function, Shifted)
    offset = function.offset

    def moved(inner: LinearMap | None) -> Array:
        if inner is None:
            return offset.array
        return inner.apply(offset.array if offset.shape else offset.array + np.zeros(inner.ishape or ()))

    return [(piece.shift(moved(inner)), inner) for piece, inner in pieces]
