"""Comparisons of affine expressions, which add to an objective as the indicators of their sets."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

from ..core.errors import InputError
from ..core.node import Node
from ..core.shapes import Shape
from ..functions.base import Function, as_function
from ..functions.composition import composed
from ..library.box import Box, Point
from ..linear.expression import LinearMap
from ..linear.models import ModelPart
from .affine import Affine, as_affine
from .constants import constant_of, given, is_array, is_number


class Constraint(ModelPart):
    """left ≤ right, left ≥ right or left = right, entry by entry.

    It is false in an `if`, so `A == 1` still asks whether a map is the identity. That must cost nothing, and so
    an equation is read only when it is used.
    """

    _was_tested = False

    def __init__(self, left: LinearMap | Affine, relation: str, right: Any) -> None:
        self._left, self.relation, self._right = left, relation, right
        if relation != "==" or is_array(right):
            self._hold()

    def _hold(self) -> None:
        """Copy the data now, and keep any error for when the constraint is used."""
        try:
            _ = self.difference
        except InputError:
            if self.relation != "==":
                raise

    @cached_property
    def difference(self) -> Affine:
        left, right = self._left, self._right
        if isinstance(left, LinearMap) and (is_number(right) or is_array(right)):
            return Affine(left, constant_of(right, is_bound=self.relation != "=="))
        return as_affine(left).plus(right, -1.0, is_bound=self.relation != "==")

    def parts(self) -> Iterator[Node]:
        return self.difference.parts()

    def as_term(self) -> Function:
        if self._was_tested:
            raise InputError(
                f"the constraint {self} has been tested for truth, as Python does in a chain such as 0 <= x <= 1 or "
                "with `and`, which drop the rest; add each on its own, as in (0 <= x) + (x <= 1), or use Box(0, 1) @ x"
            )
        bound = given(self.difference.target)
        region = Point(bound) if self.relation == "==" else Box(upper=bound) if self.relation == "<=" else Box(bound)
        return composed(region, self.difference.map)

    def __bool__(self) -> bool:
        self._was_tested = self.relation != "=="
        return False

    def __call__(self, x: Any) -> Any:
        return self.as_term()(x)

    def prox(self, v: Any, step: Any = 1.0, **options: Any) -> Any:
        """The projection onto its set."""
        return self.as_term().prox(v, step, **options)

    def __add__(self, other: Any) -> Function:
        return self.as_term() + other

    def __radd__(self, other: Any) -> Function:
        is_first = isinstance(other, LinearMap | Affine)
        return (as_affine(other).as_term() + self) if is_first else self.as_term() + other

    def __sub__(self, other: Any) -> Function:
        return self.as_term() - other

    def __mul__(self, weight: Any) -> Function:
        return self.as_term() * weight

    __rmul__ = __mul__

    def _refuse_to_compare(self, other: object) -> Any:
        raise InputError("a constraint cannot be compared; put each in brackets, as in f + (x >= 0) + (x <= 1)")

    __le__ = __ge__ = __lt__ = __gt__ = _refuse_to_compare


@as_function.register(Constraint)
def _(constraint: Constraint, shape: Shape | None = None, convex: bool = True) -> Function:
    return constraint.as_term()
