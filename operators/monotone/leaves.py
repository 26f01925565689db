"""The monotone operators that others are built from."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from typing import Any

from ..core.errors import InputError, MetricError
from ..core.node import Bindings, checked_name
from ..core.shapes import as_shape, unify
from ..linalg.signs import sign_of
from ..linalg.structure import as_self_adjoint, vanishes
from ..linear.expression import LinearMap
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.callbacks import called, require_step_argument
from .base import Monotone, as_operator


class OperatorSymbol(Monotone):
    is_symbol = True

    def __init__(self, name: str) -> None:
        self.name = checked_name(name)

    def substituted(self, bindings: Bindings) -> Monotone:
        return bindings.get(str(self.name), self)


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

    def evaluate(self, x: Array) -> Array:
        return arrays.reshape(self.map.apply(x), tuple(x.shape))

    def named(self, name: str) -> Any:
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

    def evaluate(self, x: Array) -> Array:
        return self.inner.evaluate(x)

    def substituted(self, bindings: Bindings) -> Monotone:
        return Opaque(self.inner.map.substituted(bindings)) if self.inner.map.symbolic else self


class UserOperator(Monotone):
    def __init__(self, resolve: Callable[..., Any] | None, forward: Callable[..., Any] | None, constant: float) -> None:
        self.resolve, self.forward, self.constant = resolve, forward, constant

    @property
    def smoothness(self) -> float:
        return self.constant

    def evaluate(self, x: Array) -> Array:
        if self.forward is None:
            return super().evaluate(x)
        return called(self.forward, f"the operator {self}", x)


def monotone(
    obj: Any = None,
    name: str | None = None,
    *,
    resolvent: Callable[[Any, Any], Any] | None = None,
    forward: Callable[[Any], Any] | None = None,
    cocoercivity: float | None = None,
    shape: Any = None,
) -> Monotone:
    """A monotone operator from a string (a symbol), a linear map, a function (its subdifferential) or callables.

    Args:
        obj: A name, a function, or a square map whose symmetric part is semidefinite.
        name: How the operator prints.
        resolvent: `resolvent(v, step)`, which is (I + step·T)⁻¹v.
        forward: `forward(x)`, which is Tx, for a single-valued operator.
        cocoercivity: The β with ⟨Tx − Ty, x − y⟩ ≥ β‖Tx − Ty‖², which certifies forward steps.
        shape: The shape of the argument, if nothing else in the problem gives it.
    """
    callables = [call for call in (resolvent, forward) if call is not None]
    if (obj is None) == (not callables) or not all(map(callable, callables)):
        raise InputError("give monotone() either an object, or a callable resolvent(v, step) or forward(x)")
    if cocoercivity is not None and not (isinstance(cocoercivity, numbers.Real) and cocoercivity > 0):
        raise InputError(f"cocoercivity must be a positive number, not {cocoercivity!r}")
    if resolvent is not None:
        require_step_argument(resolvent, "resolvent")
    if callables:
        made: Monotone = UserOperator(resolvent, forward, 1 / cocoercivity if cocoercivity else math.inf)
        made.shape = None if shape is None else as_shape(shape)
    else:
        made = as_operator(obj)
        if isinstance(made, LinearOperator) and not isinstance(obj, Monotone):
            _require_monotone(made.map)
    return made if name is None or made.is_symbol else made.named(name)


def negative_eigenvalue(map_: LinearMap) -> float | None:
    """An upper bound on a negative eigenvalue of the map's symmetric part, if one shows that it is not monotone."""

    def find() -> float | None:
        symmetric = 0.5 * (map_ + map_.H)
        if vanishes(symmetric):
            return None
        sign = sign_of(symmetric, effort=1, origin=0.0 * map_ + 1e-2 * map_.norm())
        return sign.upper if sign.kind == "negative" else None

    return map_.remembered("negative eigenvalue", find) if map_.concrete else None


def _require_monotone(map_: LinearMap) -> None:
    if (bound := negative_eigenvalue(map_)) is not None:
        raise MetricError(
            f"the map {map_} is not monotone: its symmetric part has an eigenvalue of {bound:.6g} or less"
        )
