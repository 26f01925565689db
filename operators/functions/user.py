"""Functions that users bring: a name, or callables."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np

from ..core.arguments import flag
from ..core.errors import InputError
from ..core.node import Bindings, checked_name, doubts, holds_complex, symbols
from ..core.shapes import Shape, ShapeLike, as_shape
from ..linear.constructors import linear
from ..linear.declared import ClassConstant, class_constant, comparable, in_symbols, known, with_values
from ..linear.expression import LinearMap
from ..monotone.base import solver_for
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.callbacks import called, require_step_argument
from ..spaces.virtual import ArrayLike
from .base import Function, FunctionLike, ProxOperator, as_function
from .feasibility import Value
from .steps import Step, single_step

# A user's callables, by their roles.
Callables: TypeAlias = dict[str, Callable[..., ArrayLike]]


_WEAKEST = {"convexity": 0.0, "lipschitz": math.inf, "slope": math.inf, "diameter": math.inf}


class FunctionSymbol(Function):
    """It stands for every function with the `given` constants."""

    is_symbol = True

    def __init__(
        self, name: str, given: Mapping[str, ClassConstant] = _WEAKEST, indicator: bool = False, convex: bool = True
    ) -> None:
        self.name, self._stated, self._is_convex = checked_name(name), dict(given), convex
        self.constants, self._constants = in_symbols(given), known(given, _WEAKEST)
        convexity, lipschitz, slope, diameter = self._constants.values()
        self.convexity, self.lipschitz = _checked_constants(max(convexity, 0.0), lipschitz, convex)
        self.indicator, self._declared = indicator, (*comparable(given), indicator, convex)
        if not -lipschitz <= convexity > -math.inf:
            raise InputError(f"a negative convexity is finite and at least −lipschitz, not {convexity!r}")
        if not (slope > 0 and diameter > 0):
            raise InputError(f"slope and diameter are positive numbers, not {min(slope, diameter)!r}")
        declared = {name for name, c in given.items() if isinstance(c, LinearMap) or c != _WEAKEST[name]}
        if declared - {"diameter"} if indicator else "diameter" in declared:
            raise InputError("diameter= goes with indicator=True, and an indicator has no other constant")
        if slope < math.inf and convexity:
            raise InputError("slope= is for a convex function that is not strongly convex; leave out convexity=")
        if not convex or convexity < 0:
            self._doubt, self._is_in_a_class = _not_convex(name), convex

    def substituted(self, bindings: Bindings) -> Function:
        if self.name not in bindings and self.constants:
            return FunctionSymbol(str(self.name), with_values(self._stated, bindings), self.indicator, self._is_convex)
        bound = bindings.get(str(self.name), self)
        return _doubted(bound, self.name) if self._doubt and not doubts(bound) else bound


class UserFunction(Function):
    fusable = is_complex = False

    def __init__(self, callables: Callables) -> None:
        self.callables = callables
        self.has_prox = "prox" in callables

    def value(self, x: Array) -> Value:
        if "value" not in self.callables:
            return super().value(x)
        value = self.callables["value"](arrays.duplicate(x))
        if getattr(value, "dtype", type(value)) == bool:  # noqa: E721
            raise InputError(f"the value of {self} is a boolean; an indicator returns 0 or inf")
        return self._number(value, "value")

    def conjugate(self, y: Array) -> Value:
        if "conjugate" not in self.callables:
            return super().conjugate(y)
        return self._number(self.callables["conjugate"](arrays.duplicate(y)), "conjugate")

    def _number(self, value: ArrayLike, role: str) -> Array:
        array = arrays.as_array(value, f"the {role} of {self.name or 'a function'}")
        if arrays.size(array) != 1 or arrays.is_complex(array):
            raise InputError(f"the {role} of {self} must be one real number; sum over the entries")
        return arrays.reshape(array, ())

    def proximal(self, v: Array, step: Step) -> Array:
        if not self.has_prox:
            return solver_for(self.subdiff, linear(1 / single_step(step)).shaped(tuple(v.shape), None)).at(v)
        step = step if self.separable else single_step(step)
        return called(self.callables["prox"], f"the prox of {self.name or 'a function'}", v, step)

    def gradient(self, x: Array) -> Array:
        if "gradient" not in self.callables:
            return super().gradient(x)
        return called(self.callables["gradient"], f"the gradient of {self.name or 'a function'}", x)

    def _centre(self, origin: np.ndarray) -> np.ndarray:
        return origin + math.nan


def function(
    obj: FunctionLike | None = None,
    name: str | None = None,
    *,
    prox: Callable[..., ArrayLike] | None = None,
    value: Callable[..., ArrayLike] | None = None,
    conjugate: Callable[..., ArrayLike] | None = None,
    gradient: Callable[..., ArrayLike] | None = None,
    convexity: ClassConstant = 0.0,
    lipschitz: ClassConstant | None = None,
    separable: bool = False,
    indicator: bool = False,
    convex: bool = True,
    shape: ShapeLike | None = None,
    slope: ClassConstant | None = None,
    diameter: ClassConstant | None = None,
) -> Function:
    """A function from a string (a symbol), a PyProximal operator, or callables.

    A constant of a symbol may be a scalar symbol.

    Args:
        obj: A name, one of our functions, or a PyProximal operator.
        name: How the function prints.
        prox: `prox(v, step)`, the minimiser of f + ‖· − v‖²/(2·step).
        value: `value(x)`, which is `inf` outside the domain.
        conjugate: `conjugate(y)`, the value of f*, for duality gaps.
        gradient: `gradient(x)`, for a smooth function.
        convexity: The modulus of strong convexity, of a symbol or of callables. A symbol with a negative one is
            weakly convex.
        lipschitz: The Lipschitz constant of the gradient, of a symbol or of `gradient`. Without it, steps are
            found by a line search.
        separable: Whether `prox` works entry by entry, and so takes an array of steps.
        indicator: Whether it is the indicator of a set, so that `prox` is a projection.
        convex: `False` for a denoiser or a penalty that is not convex. It then runs, and nothing is certified.
        shape: The shape of the argument, if nothing else in the problem gives it.
        slope: For a symbol: a bound on the norm of its subgradients.
        diameter: For the symbol of an indicator: a bound on the diameter of its set.
    """
    given = {"prox": prox, "value": value, "conjugate": conjugate, "gradient": gradient}
    callables = {role: call for role, call in given.items() if call is not None}
    if obj is not None and callables:
        raise InputError("give function() either an object or callables, not both")
    space = None if shape is None else as_shape(shape)
    separable, indicator, convex = flag(separable, "separable"), flag(indicator, "indicator"), flag(convex, "convex")
    stated = dict(zip(_WEAKEST, (convexity, lipschitz, slope, diameter), strict=True))
    constants = {what: _WEAKEST[what] if c is None else class_constant(c, what) for what, c in stated.items()}
    if isinstance(obj, str):
        return FunctionSymbol(obj, constants, indicator, convex)
    if in_symbols(constants) or slope is not None or diameter is not None:
        raise InputError(
            "slope=, diameter= and constants in symbols describe a symbol; give a name, as in function('f')"
        )
    convexity = known(constants, {})["convexity"]
    lipschitz = None if lipschitz is None else known(constants, {})["lipschitz"]
    made: Function
    if obj is None:
        made = _from_callables(callables, lipschitz)
        made.convexity, made.lipschitz = _checked_constants(convexity, lipschitz, convex)
        made.separable, made.indicator, made.shape = separable, indicator, space
        if not convex:
            made._doubt = _not_convex(name)
    else:
        if convexity:
            raise InputError("convexity= goes with a name or with callables; a function that exists knows its own")
        made = _from_object(obj, space, convex)
        made = made if convex or doubts(made) else _doubted(made, name)
    return made if name is None or made.is_symbol else made.named(name)


def _from_object(obj: Function | ProxOperator, shape: Shape | None, convex: bool) -> Function:
    if isinstance(obj, Function):
        return obj
    if not hasattr(obj, "prox"):
        raise InputError(
            f"expected a function, not {type(obj).__name__}; wrap callables as function(prox=..., value=...)"
        )
    return as_function(obj, shape) if convex else as_function(obj, shape, False)


def _from_callables(callables: Callables, lipschitz: float | None) -> UserFunction:
    if not all(map(callable, callables.values())) or not {"prox", "gradient"} & set(callables):
        raise InputError("function() needs a callable prox(v, step), or a gradient(x)")
    if lipschitz not in (None, math.inf) and "gradient" not in callables:
        raise InputError("lipschitz is a finite non-negative number, and goes with gradient=")
    if "prox" in callables:
        require_step_argument(callables["prox"], "prox")
    return UserFunction(callables)


def _checked_constants(convexity: float, lipschitz: float | None, convex: bool) -> tuple[float, float]:
    top = math.inf if lipschitz is None else lipschitz
    if not top >= 0:
        raise InputError(f"lipschitz is a non-negative number, not {lipschitz!r}")
    if not (0 <= convexity <= top and convexity < math.inf):
        raise InputError(f"convexity is a finite number from 0 to lipschitz = {top:g}, not {convexity!r}")
    if convexity and not convex:
        raise InputError("a function with convex=False has no modulus of convexity; leave out one of the two")
    return convexity, top


def _not_convex(name: str | None) -> str:
    return f"{name or 'a term'} is not convex"


def _doubted(given: Function, name: str | None) -> Function:
    """The function as bare callables, so that no rule relies on what it is made of."""
    if symbols(given):
        raise InputError(
            f"{given} holds symbols; give convex=False to the symbol itself, as function(name, convex=False)"
        )
    callables: Callables = {"value": given.value, "gradient": given.gradient}
    made = UserFunction(callables | ({"prox": given.proximal} if given.has_prox else {}))
    made.separable, made.indicator, made.real_only = given.separable, given.indicator, given.real_only
    made.shape, made.lipschitz, made.is_complex = given.shape, given.lipschitz, holds_complex(given)
    made.name = given.name or type(given).__name__
    made._doubt = _not_convex(name or made.name)
    return made
