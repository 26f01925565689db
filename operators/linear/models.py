"""Where the algebra of maps ends, and a model's arithmetic with arrays and unknowns begins."""

from __future__ import annotations

from functools import singledispatch
from typing import Any, Literal, TypeAlias

from ..core.formula import Formula

Operator: TypeAlias = Literal["+", "-", "*", "/", "@", "**", "abs", "==", "<=", ">=", "<", ">"]


@singledispatch
def modelled(map_: Formula, operator: Operator, other: Any, is_reflected: bool = False) -> Any:
    """`map_ operator other` as NumPy would read it of the map's output, or the reverse if it `is_reflected`.

    It is `NotImplemented` where the algebra of maps has a meaning for it. A seam: see `modelling/arithmetic.py`.
    """
    raise NotImplementedError


class ModelPart(Formula):
    """An affine expression or a constraint, which knows how to combine with a map and with a function."""


class Compared(Formula):
    """The inequalities, and the errors for what is not affine."""

    def __le__(self, other: Any) -> Any:
        return modelled(self, "<=", other)

    def __ge__(self, other: Any) -> Any:
        return modelled(self, ">=", other)

    def __lt__(self, other: Any) -> Any:
        return modelled(self, "<", other)

    def __gt__(self, other: Any) -> Any:
        return modelled(self, ">", other)

    def __abs__(self) -> Any:
        return modelled(self, "abs", None)
