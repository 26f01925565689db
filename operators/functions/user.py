"""Functions that users bring: a name, or callables."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from ..core.errors import InputError
from ..core.node import Bindings, checked_name
from ..core.shapes import as_shape
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.callbacks import called, require_step_argument
from .base import Function, as_function
from .steps import single_step


class FunctionSymbol(Function):
    is_symbol = True

    def __init__(self, name: str) -> None:
        self.name = checked_name(name)

    def substituted(self, bindings: Bindings) -> Function:
        return bindings.get(str(self.name), self)


class UserFunction(Function):
    fusable = False

    def __init__(self, callables: dict[str, Callable[..., Any]]) -> None:
        self.callables = callables
        self.has_prox = "prox" in callables

    def value(self, x: Array) -> Any:
        if "value" not in self.callables:
            return super().value(x)
        value = self.callables["value"](arrays.duplicate(x))
        if getattr(value, "dtype", type(value)) == bool:  # noqa: E721
            raise InputError(f"the value of {self} is a boolean; an indicator returns 0 or inf")
        return self._number(value, "value")

    def conjugate(self, y: Array) -> Any:
        if "conjugate" not in self.callables:
            return super().conjugate(y)
        return self._number(self.callables["conjugate"](arrays.duplicate(y)), "conjugate")

    def _number(self, value: Any, role: str) -> Any:
        array = arrays.as_array(value, f"the {role} of {self.name or 'a function'}")
        if arrays.size(array) != 1 or arrays.is_complex(array):
            raise InputError(f"the {role} of {self} must be one real number; sum over the entries")
        return arrays.reshape(array, ())

    def proximal(self, v: Array, step: Any) -> Array:
        if not self.has_prox:
            return super().proximal(v, step)
        step = step if self.separable else single_step(step)
        return called(self.callables["prox"], f"the prox of {self.name or 'a function'}", v, step)

    def gradient(self, x: Array) -> Array:
        if "gradient" not in self.callables:
            return super().gradient(x)
        return called(self.callables["gradient"], f"the gradient of {self.name or 'a function'}", x)


def function(
    obj: Any = None,
    name: str | None = None,
    *,
    prox: Callable[[Any, Any], Any] | None = None,
    value: Callable[[Any], Any] | None = None,
    conjugate: Callable[[Any], Any] | None = None,
    gradient: Callable[[Any], Any] | None = None,
    lipschitz: float | None = None,
    separable: bool = False,
    indicator: bool = False,
    shape: Any = None,
) -> Function:
    """A convex function from a string (a symbol), a PyProximal operator, or callables.

    Args:
        obj: A name, one of our functions, or a PyProximal operator.
        name: How the function prints.
        prox: `prox(v, step)`, the minimiser of f + ‖· − v‖²/(2·step).
        value: `value(x)`, which is `inf` outside the domain.
        conjugate: `conjugate(y)`, the value of f*, for duality gaps.
        gradient: `gradient(x)`, for a smooth function.
        lipschitz: The Lipschitz constant of `gradient`.
        separable: Whether `prox` works entry by entry, and so takes an array of steps.
        indicator: Whether it is the indicator of a set, so that `prox` is a projection.
        shape: The shape of the argument, if nothing else in the problem gives it.
    """
    given = {"prox": prox, "value": value, "conjugate": conjugate, "gradient": gradient}
    callables = {role: call for role, call in given.items() if call is not None}
    if obj is not None and callables:
        raise InputError("give function() either an object or callables, not both")
    if isinstance(obj, str):
        return FunctionSymbol(obj)
    if isinstance(obj, Function):
        made = obj
    elif hasattr(obj, "prox"):
        made = as_function(obj, None if shape is None else as_shape(shape))
    elif obj is not None:
        raise InputError(
            f"expected a function, not {type(obj).__name__}; wrap callables as function(prox=..., value=...)"
        )
    else:
        made = _from_callables(callables, lipschitz)
        made.separable, made.indicator = separable, indicator
        made.shape = None if shape is None else as_shape(shape)
    return made if name is None or made.is_symbol else made.named(name)


def _from_callables(callables: dict[str, Any], lipschitz: float | None) -> UserFunction:
    if not all(map(callable, callables.values())) or not {"prox", "gradient"} & set(callables):
        raise InputError("function() needs a callable prox(v, step), or a gradient(x) with its lipschitz constant")
    if lipschitz is not None and not ("gradient" in callables and 0 <= lipschitz < math.inf):
        raise InputError("lipschitz is a finite non-negative number, and goes with gradient=")
    if "prox" in callables:
        require_step_argument(callables["prox"], "prox")
    made = UserFunction(callables)
    made.lipschitz = math.inf if lipschitz is None else float(lipschitz)
    return made
