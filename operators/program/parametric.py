"""A function whose data are still symbols, as in `Box(0, vector("u"))`."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..core.errors import InputError, located
from ..core.memo import lazy
from ..core.node import Bindings, Node, symbols
from ..core.shapes import Shape
from ..functions.base import Function, with_symbolic_data
from ..linear.constructors import linear
from ..linear.expression import LinearMap
from ..monotone.constant import Constant
from ..spaces import arrays
from .vectors import Vector


class Parametric(Function):
    """A constructor and its arguments. It is called once every symbol has data, so it checks them as it would any.

    Nothing that may depend on those data is known of it before.
    """

    def __init__(self, build: Callable[..., Function], arguments: Sequence[object], keywords: Sequence[str]) -> None:
        self.build, self.arguments, self.keywords = build, tuple(arguments), tuple(keywords)
        self._nest(self.parts())
        # What is not a class is a shift or the negative of a function.
        self.base = None if isinstance(build, type) else next(p for p in self.parts() if isinstance(p, Function))
        model = self.base or build
        self.indicator = getattr(model, "indicator", None) is True
        self.real_only = getattr(model, "real_only", None) is True
        self.shape: Shape | None = None

    @lazy
    def _where(self) -> str:
        return f"the data for {', '.join(symbols(self))}"

    def __neg__(self) -> Function:
        return Parametric(operator.neg, [self], ())

    def substituted(self, bindings: Bindings) -> Function:
        given: list[Any] = [_substituted(argument, bindings) for argument in self.arguments]
        if symbols(*(argument for argument in given if isinstance(argument, Node))):
            made: Function = Parametric(self.build, given, self.keywords)
        else:
            count = len(given) - len(self.keywords)
            values = [_value(new, old) for new, old in zip(given, self.arguments, strict=True)]
            with located(self._where):
                made = self.build(*values[:count], **dict(zip(self.keywords, values[count:], strict=True)))
        return made if self.name is None else made.named(self.name)


def _substituted(argument: object, bindings: Bindings) -> object:
    if isinstance(argument, Constant):
        return argument.with_data(bindings)
    return argument.substituted(bindings) if isinstance(argument, Function | LinearMap) else argument


def _value(argument: object, stated: object) -> object:
    """What the constructor is given in place of a vector or a scalar that has data."""
    if isinstance(argument, Constant):
        return argument.given()
    is_number = isinstance(stated, LinearMap) and stated.symbolic and stated.is_scalar
    return argument.number if is_number and isinstance(argument, LinearMap) else argument


def held_copy(argument: Any) -> Any:
    """An argument as it is kept: a vector as a sum of constants, and an array as a copy."""
    if isinstance(argument, Vector):
        return argument.as_constant()
    if type(argument) in (list, tuple):
        return type(argument)(map(held_copy, argument))
    if isinstance(argument, Node) or not hasattr(argument, "shape") or hasattr(argument, "matvec"):
        return argument
    return argument.copy() if hasattr(argument, "copy") else arrays.duplicate(arrays.as_array(argument))


@with_symbolic_data.register(object)
def _(build: Any, arguments: Sequence[object], keywords: Mapping[str, object]) -> Function:
    given = [*arguments, *keywords.values()]
    if (name := getattr(build, "_map_parameter", None)) is not None:
        # A matrix is read once, and not at each binding.
        at = len(arguments) + list(keywords).index(name) if name in keywords else 0
        if isinstance(given[at], Vector):
            raise InputError(f'{name} is a map, so its symbol is linear("{name}") and not a vector')
        given[at] = linear(given[at])  # type: ignore[arg-type]
    made = Parametric(build, [held_copy(argument) for argument in given], list(keywords))
    if not symbols(made):
        raise InputError("a function takes an array of data as it is; give vector() a name, or leave it out")
    return made
