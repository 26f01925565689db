"""A map plus an array."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.node import Node
from ..core.shapes import Shape
from ..functions.base import Function
from ..functions.composition import Composed, Sum, composed
from ..functions.flat import Linear
from ..linear.constructors import linear
from ..linear.expression import IDENTITY, LinearMap, as_map, of_atom, total
from ..linear.models import Compared, ModelPart, modelled
from ..linear.rearranging import Operation, Rearrangeable, rearranged
from ..maps.stacking import Layout, Part, stack
from ..program.vectors import Vector
from ..spaces import arrays
from ..spaces.data import Data, common_prototype
from .broadcasting import common_shape
from .constants import broadcast, constant_of, evaluated, given, is_array, is_number


class Affine(ModelPart, Compared, Rearrangeable):
    """x ↦ Ax − b, which a map plus an array makes. A function composes with it by `@`, as with a map."""

    def __init__(self, map_: LinearMap, target: Vector) -> None:
        shape = common_shape(map_.oshape, target.shape, "the shapes of the output of a map and of the array beside it")
        if shape is not None:
            map_, target = map_.broadcast_to(shape), broadcast(target, shape)
        self.map, self.target = map_.shaped(None, target.shape) if map_.oshape is None else map_, evaluated(target)

    def parts(self) -> Iterator[Node]:
        return iter((self.map, self.target.as_constant()))

    @property
    def ishape(self) -> Shape | None:
        return self.map.ishape

    @property
    def oshape(self) -> Shape | None:
        return self.target.shape if self.map.oshape is None else self.map.oshape

    @property
    def _is_linear(self) -> bool:
        return isinstance(self.target.origin, Data) and self.target.origin.number == 0

    def mapped(self, operation: Callable[[LinearMap], Any]) -> Affine:
        """The expression after a linear operation on its output."""
        if self.oshape is None:
            return Affine(operation(self.map), Vector([(operation(IDENTITY), self.target)]))
        # The operation is read as it would be of unknowns, and then taken off them.
        outer = operation(Layout([self.oshape], names=["x"]).part(0))
        outer = LinearMap({w._replace(factors=w.factors[:-1]): c for w, c in outer.terms.items()}, None, outer.oshape)
        outer = outer.shaped(self.oshape, None)
        keeps_number = self.target.shape is None and outer.is_scalar
        return Affine(outer @ self.map, Vector([(LinearMap(outer.terms) if keeps_number else outer, self.target)]))

    def plus(self, other: Any, sign: float, *, is_bound: bool = False) -> Affine:
        if is_number(other) or is_array(other):
            constant = constant_of(other, is_bound=is_bound)
            own = self._broadcast(common_shape(self.oshape, constant.shape, "the shapes of the terms of a sum"))
            if own is not self:
                constant = broadcast(constant, own.oshape or ())
            return Affine(own.map, Vector([(IDENTITY, own.target), (-sign * IDENTITY, constant)]))
        if not isinstance(other, Affine | LinearMap):
            raise InputError(
                f"an affine expression is added to maps, arrays and numbers, not to {type(other).__name__}"
            )
        other = as_affine(other)
        shape = common_shape(self.oshape, other.oshape, "the shapes of the terms of a sum")
        left, right = self._broadcast(shape), other._broadcast(shape)
        target = Vector([(IDENTITY, left.target), (sign * IDENTITY, right.target)])
        return Affine(total([left.map, sign * right.map]), target)

    def _broadcast(self, shape: Shape | None) -> Affine:
        if shape is None:
            return self
        return Affine(self.map.shaped(None, self.oshape).broadcast_to(shape), broadcast(self.target, shape))

    def under(self, function: Function) -> Function:
        """x ↦ f(Ax − b)"""
        if isinstance(function, Sum):
            return Sum([self.under(term) for term in function.terms])
        if isinstance(function, Composed):
            return self.mapped(lambda inner: function.map @ inner).under(function.base)
        return composed(function if self._is_linear else function.shift(given(self.target)), self.map)

    def as_term(self) -> Function:
        """The expression as a term of an objective, if it is one number."""
        if self.oshape is None or set(self.oshape) - {1}:
            raise InputError(
                f"a term of an objective is one number, but {self} gives shape {self.oshape}; "
                "compose a function with it, as in L1() @ (A @ x - b), or add up its entries with .sum(); "
                "½⟨x, Px⟩ is Quadratic(P) @ x"
            )
        return (self._is_linear and _as_cost(self.map)) or self.under(Linear(1.0))

    @staticmethod
    def stacked(rows: Sequence[Any]) -> Affine:
        parts = [row if isinstance(row, Affine) else as_affine(linear(row)) for row in rows]
        whole = stack([part.map for part in parts])
        layout = Layout([(whole.ishape or ()) if part.oshape is None else part.oshape for part in parts], whole.oshape)
        return Affine(whole, Vector([(layout.part(k).H, part.target) for k, part in enumerate(parts)]))

    def __add__(self, other: Any) -> Any:
        is_term = isinstance(other, Function) or hasattr(other, "prox")
        return self.as_term() + other if is_term else self.plus(other, 1.0)

    __radd__ = __add__

    def __sub__(self, other: Any) -> Any:
        return self.as_term() - other if isinstance(other, Function) else self.plus(other, -1.0)

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __neg__(self) -> Affine:
        return Affine(-self.map, -self.target)

    def __mul__(self, other: Any) -> Affine:
        return self.mapped(lambda inner: inner * (other.map if isinstance(other, Affine) else other))

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Affine:
        return self.mapped(lambda inner: inner / (other.map if isinstance(other, Affine) else other))

    def __rtruediv__(self, other: Any) -> Any:
        return modelled(self, "/", other, True)

    def __pow__(self, other: Any) -> Any:
        return modelled(self, "**", other)

    def __matmul__(self, other: Any) -> Any:
        return modelled(self, "@", other)

    def __rmatmul__(self, other: Any) -> Affine:
        return self.mapped(
            lambda inner: (other if is_array(other) or hasattr(other, "tocsr") else linear(other)) @ inner
        )

    def __eq__(self, other: object) -> Any:
        return modelled(self, "==", other)

    __hash__ = Node.__hash__


def _as_cost(row: LinearMap) -> Function | None:
    """A row of one unknown as a cost on that unknown, which has a scale for each entry where a row has one for all."""
    ends = [factors[-1][0] for _, factors in row.terms] if row._of_unknowns else []
    if len(set(ends)) != 1 or not isinstance(ends[0], Part) or not row.concrete or row.is_complex:
        return None
    if (like := common_prototype([row], [])) is not None and not arrays.is_host(like):
        return None
    cost, unknown = Linear(0.0), of_atom(ends[0])
    pull = row.H.apply(np.ones(row.oshape or (), float if like is None else like.dtype))
    cost.c = Data(unknown.apply(pull), cost.c.what, weak=like is None)
    return cost @ unknown


def as_affine(expression: LinearMap | Affine) -> Affine:
    return expression if isinstance(expression, Affine) else Affine(expression, constant_of(0.0))


def _rearranged(expression: Affine, operation: Operation, *arguments: Any) -> Affine:
    return expression.mapped(lambda inner: rearranged(inner, operation, *arguments))


rearranged.register(Affine, _rearranged)


@as_map.register(Affine)
def _(expression: Affine, check: bool = True) -> LinearMap:
    raise InputError(
        f"{expression} is affine, and a linear map is needed here; "
        "compose a function with it by @, as in SquaredL2() @ (A @ x - b)"
    )
