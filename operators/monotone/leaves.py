"""The monotone operators that others are built from."""

from __future__ import annotations

import copy
import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ..core.arguments import real_number, shown
from ..core.errors import InputError, MetricError
from ..core.node import Bindings, checked_name, doubts, is_open
from ..core.shapes import ShapeLike, as_shape, unify
from ..linalg.signs import sign_of
from ..linalg.skew import symmetric_part
from ..linalg.structure import as_self_adjoint, vanishes
from ..linear.declared import ClassConstant, class_constant, comparable, in_symbols, known, with_values
from ..linear.expression import LinearMap
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.callbacks import called, require_step_argument
from ..spaces.virtual import ArrayLike
from .base import Monotone, OperatorLike, as_operator


class Bounds(NamedTuple):
    """The class of an operator, as a user declares it."""

    monotonicity: float = 0.0
    lipschitz: float = math.inf
    cocoercivity: float = 0.0


class Declared(Monotone):
    """An operator whose class is taken on the user's word, with what each bound implies for the others."""

    _bounds = Bounds()

    @property
    def smoothness(self) -> float:
        mu, L, beta = self._bounds
        return min(1 / beta if beta else math.inf, L * L / mu if mu else math.inf if L else 0.0)

    @property
    def lipschitz(self) -> float:
        return min(self._bounds.lipschitz, self.smoothness)

    @property
    def monotonicity(self) -> float:
        return self._bounds.monotonicity


class OperatorSymbol(Declared):
    """It stands for every operator with the `given` constants. If one is negative, it need not be monotone."""

    is_symbol = True

    def __init__(self, name: str, given: Mapping[str, ClassConstant] | None = None) -> None:
        self.name, self._given = checked_name(name), dict(given or Bounds()._asdict())
        self.constants, self._declared = in_symbols(self._given), comparable(self._given)
        self._constants = mu, L, beta = Bounds(**known(self._given, Bounds()._asdict()))
        self._bounds = _checked_bounds(max(mu, 0.0), L, max(beta, 0.0))
        if min(mu, beta) < 0:
            if max(mu, beta) > 0 or min(mu, beta) == -math.inf:
                raise InputError("a negative monotonicity or cocoercivity is finite, and the other is not positive")
            self._doubt, self._is_in_a_class = f"{name} is not monotone", True

    def substituted(self, bindings: Bindings) -> Monotone:
        if self.name not in bindings and self.constants:
            return OperatorSymbol(str(self.name), with_values(self._given, bindings))
        bound = bindings.get(str(self.name), self)
        if self._doubt and not doubts(bound) and not bound.is_symbol:
            bound = copy.copy(bound)
            bound._doubt = self._doubt
        return bound


class LinearOperator(Monotone):
    def __init__(self, map_: LinearMap) -> None:
        self.map = map_
        self.shape = unify(map_.ishape, map_.oshape, "a monotone map is square, but its two shapes")

    @property
    def linear_part(self) -> LinearMap:
        return self.map

    @property
    def smoothness(self) -> float:
        symmetric = as_self_adjoint(self.map) if self.map.concrete else None
        if symmetric is None or sign_of(symmetric, effort=1).kind not in ("positive", "singular"):
            return math.inf
        return self.map.norm()

    @property
    def lipschitz(self) -> float:
        return self.map.norm() if self.map.concrete else math.inf

    @property
    def monotonicity(self) -> float:
        symmetric = 0.5 * (self.map + self.map.H)
        if not self.map.concrete or vanishes(symmetric):
            return 0.0
        sign = sign_of(symmetric, effort=1)
        return sign.lower if sign.kind == "positive" else 0.0

    def evaluate(self, x: Array) -> Array:
        return arrays.reshape(self.map.apply(x), tuple(x.shape))

    def named(self, name: str) -> LinearOperator:
        return LinearOperator(self.map.named(name))

    def substituted(self, bindings: Bindings) -> Monotone:
        return LinearOperator(self.map.substituted(bindings))


class Opaque(Monotone):
    """A linear monotone operator that a scheme treats as one resolvent call, not as part of its coupling."""

    def __init__(self, map_: LinearMap) -> None:
        self.inner = LinearOperator(map_)
        self.shape = self.inner.shape

    @property
    def linear_part(self) -> LinearMap:
        return self.inner.map

    @property
    def smoothness(self) -> float:
        return self.inner.smoothness

    @property
    def lipschitz(self) -> float:
        return self.inner.lipschitz

    @property
    def monotonicity(self) -> float:
        return self.inner.monotonicity

    def evaluate(self, x: Array) -> Array:
        return self.inner.evaluate(x)

    def substituted(self, bindings: Bindings) -> Monotone:
        return Opaque(self.inner.map.substituted(bindings)) if is_open(self) else self


class UserOperator(Declared):
    def __init__(
        self, resolve: Callable[..., ArrayLike] | None, forward: Callable[..., ArrayLike] | None, bounds: Bounds
    ) -> None:
        self.resolve, self.forward, self._bounds, self._declared = resolve, forward, bounds, bounds

    def evaluate(self, x: Array) -> Array:
        if self.forward is None:
            return super().evaluate(x)
        return called(self.forward, f"the operator {self}", x)


def monotone(
    obj: OperatorLike | None = None,
    name: str | None = None,
    *,
    resolvent: Callable[..., ArrayLike] | None = None,
    forward: Callable[..., ArrayLike] | None = None,
    monotonicity: ClassConstant = 0.0,
    lipschitz: ClassConstant = math.inf,
    cocoercivity: ClassConstant | None = 0.0,
    shape: ShapeLike | None = None,
) -> Monotone:
    """A monotone operator from a string (a symbol), a linear map, a function (its subdifferential) or callables.

    The three bounds describe a symbol or callables, and are taken on trust. Those of a symbol may be scalar symbols,
    and with a negative monotonicity or cocoercivity it need not be monotone.

    Args:
        obj: A name, a function, or a square map whose symmetric part is semidefinite.
        name: How the operator prints.
        resolvent: `resolvent(v, step)`, which is (I + step·T)⁻¹v.
        forward: `forward(x)`, which is Tx, for a single-valued operator.
        monotonicity: A μ with ⟨Tx − Ty, x − y⟩ ≥ μ‖x − y‖².
        lipschitz: An L with ‖Tx − Ty‖ ≤ L‖x − y‖.
        cocoercivity: A β with ⟨Tx − Ty, x − y⟩ ≥ β‖Tx − Ty‖², which certifies forward steps.
        shape: The shape of the argument, if nothing else in the problem gives it.
    """
    callables = [call for call in (resolvent, forward) if call is not None]
    if (obj is None) == (not callables) or not all(map(callable, callables)):
        raise InputError("give monotone() either an object, or a callable resolvent(v, step) or forward(x)")
    given: Any = monotonicity, lipschitz, 0.0 if cocoercivity is None else cocoercivity
    if isinstance(obj, str):
        return OperatorSymbol(
            obj, {what: class_constant(c, what) for what, c in zip(Bounds._fields, given, strict=True)}
        )
    bounds = _checked_bounds(*given)
    if resolvent is not None:
        require_step_argument(resolvent, "resolvent")
    if callables:
        made: Monotone = UserOperator(resolvent, forward, bounds)
        made.shape = None if shape is None else as_shape(shape)
    else:
        made = as_operator(obj)
        if isinstance(made, LinearOperator) and not isinstance(obj, Monotone):
            _require_monotone(made.map)
        if bounds.monotonicity or bounds.lipschitz < math.inf:
            raise InputError(
                "monotonicity= and lipschitz= describe a symbol or callables, and those of an object are worked out; "
                "leave them out, or give it as forward="
            )
    return made if name is None or made.is_symbol else made.named(name)


def nonexpansive(name: str, lipschitz: ClassConstant = 1) -> Monotone:
    """A symbol for every operator T with ‖Tx − Ty‖ ≤ lipschitz·‖x − y‖. It need not be monotone."""
    L = class_constant(lipschitz, "lipschitz")
    if not isinstance(L, LinearMap) and not 0 < L < math.inf:
        raise InputError(f"lipschitz must be a positive number, not {shown(lipschitz)}")
    return OperatorSymbol(name, {"monotonicity": -L, "lipschitz": L, "cocoercivity": 0.0})


def _checked_bounds(monotonicity: float, lipschitz: float, cocoercivity: float) -> Bounds:
    for what, value in zip(Bounds._fields, (monotonicity, lipschitz, cocoercivity), strict=True):
        is_allowed = isinstance(value, numbers.Real) and real_number(value, what) >= 0
        if not is_allowed or (value == math.inf and what == "monotonicity"):
            raise InputError(f"{what} must be a positive number or 0, not {shown(value)}")
    if monotonicity > lipschitz or monotonicity * cocoercivity > 1:
        raise InputError("no operator has these bounds: monotonicity cannot exceed lipschitz or 1/cocoercivity")
    return Bounds(float(monotonicity), float(lipschitz), float(cocoercivity))


def negative_eigenvalue(map_: LinearMap) -> float | None:
    """An upper bound on a negative eigenvalue of the map's symmetric part, if one shows that it is not monotone."""

    def find() -> float | None:
        sign = sign_of(symmetric_part(map_), effort=1)
        return sign.upper if sign.kind == "negative" else None

    return map_.remembered("negative eigenvalue", find) if map_.concrete else None


def _require_monotone(map_: LinearMap) -> None:
    if (bound := negative_eigenvalue(map_)) is not None:
        raise MetricError(
            f"the map {map_} is not monotone: its symmetric part has an eigenvalue of {bound:.6g} or less"
        )
