"""Functions with a constant Hessian."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..core.errors import InputError, located
from ..core.node import Bindings, is_open
from ..core.shapes import Shape, fits, unify
from ..linalg.metrics import semidefinite
from ..linalg.signs import sign_of
from ..linear.constructors import linear
from ..linear.expression import IDENTITY, LinearMap, MapLike, MetricLike
from ..maps.along import along
from ..monotone.unknown import Unknown
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data
from ..spaces.scalars import ScalarSlot
from ..spaces.virtual import ArrayLike
from .base import Function
from .composition import ByResolvent, Composed
from .feasibility import Value
from .steps import Step
from .weighting import Loss


class SquaredL2(Loss):
    """½‖x − center‖²"""

    piecewise_quadratic = True
    convexity = lipschitz = 1.0
    hessian = IDENTITY

    def __init__(self, center: ArrayLike = 0, *, weights: ArrayLike | None = None) -> None:
        super().__init__(weights=weights)
        self.center = Data(center, "the center of SquaredL2")

    def value(self, x: Array, weights: Value | None = None) -> Value:
        residual = self.gradient(x)
        return 0.5 * arrays.dot(residual, residual if weights is None else weights * residual)

    def proximal(self, v: Array, step: Step) -> Array:
        return _weighted(1 / (1 + step), v, step / (1 + step), self.center.like(v))

    def conjugate(self, y: Array, weights: Value | None = None) -> Value:
        return arrays.dot(0.5 * y + self.center.like(y), y if weights is None else weights * y)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        return _weighted(1 / (1 + step), v, -step / (1 + step), self.center.like(v))

    def gradient(self, x: Array) -> Array:
        return x - self.center.like(x)

    def conjugate_gradient(self, y: Array) -> Array:
        return y + self.center.like(y)

    def _recentred(self, origin: Array) -> Function:
        return self._less(origin, "center")

    def _centre(self, origin: np.ndarray) -> np.ndarray:
        return origin + self.center.like(origin)


def _weighted(a: Step, v: Array, b: Step, data: Value) -> Array:
    """a·v + b·data, without an engine keeping a scaled copy of the data."""
    if (
        isinstance(v, arrays.Deferred)
        and isinstance(a, float | ScalarSlot)
        and not isinstance(data, int | float | complex)
    ):
        return arrays.combine([(a, v), (b, data)])
    return a * v + b * data


class Quadratic(ByResolvent):
    """½⟨x, Px⟩ + ⟨q, x⟩, for a positive semidefinite P."""

    full_domain = piecewise_quadratic = True
    _map_parameter = "P"

    def __init__(self, P: MetricLike, q: ArrayLike | Data | None = 0) -> None:
        with located("the matrix P of Quadratic"):
            self.hessian = self.P = semidefinite(P, "the Hessian")
        self.q = q if isinstance(q, Data) else Data(0 if q is None else q, "the vector q of Quadratic")
        self.shape = unify(self.P.ishape, self.q.shape, "the shapes of P and q")

    @cached_property
    def lipschitz(self) -> float:  # type: ignore[override]
        return math.inf if self.P.symbolic else self.P.norm()

    @cached_property
    def convexity(self) -> float:  # type: ignore[override]
        sign = sign_of(self.P, effort=1) if self.P.concrete else None
        return sign.lower if sign and sign.kind == "positive" else 0.0

    def value(self, x: Array) -> Value:
        return arrays.dot(0.5 * arrays.reshape(self.P.apply(x), tuple(x.shape)) + self.q.like(x), x)

    def gradient(self, x: Array) -> Array:
        return arrays.reshape(self.P.apply(x), tuple(x.shape)) + self.q.like(x)

    def substituted(self, bindings: Bindings) -> Function:
        return Quadratic(self.P.substituted(bindings), self.q) if is_open(self) else self

    def _recentred(self, origin: Array) -> Function:
        twin = self._less(origin)
        vars(twin)["q"] = Data(self.gradient(origin), self.q.what, weak=True)
        return twin

    def _centre(self, origin: np.ndarray) -> np.ndarray:
        return origin + math.nan

    def _recession(self, d: Array) -> Value:
        if self.conjugate_domain_closure() is not None:
            return super()._recession(d)
        # Without the null space, no rounding can be told from a slight curvature.
        return math.inf if arrays.norm(self.P.apply(d)) else arrays.dot(self.q.like(d) + 0.0 * d, d)


class LeastSquares(Composed):
    """½‖Ax − b‖². If b is a matrix with a row for each row of A, so is x, and each column is fitted."""

    @classmethod
    def _instead(cls, /, *arguments: Any, **keywords: Any) -> Function | None:
        return None if keywords.get("weights") is None else cls._with_symbols(*arguments, **keywords)

    @classmethod
    def _with_symbols(cls, A: Any, b: Any = 0, *, weights: Any = None) -> Function:
        if isinstance(A, Unknown):
            raise InputError('A is a map, so its symbol is linear("A") and not a vector')
        # Its curvature is known before b is, which the steps of a scheme are chosen from.
        misfit = SquaredL2(b) if weights is None else SquaredL2(b, weights=weights)
        return misfit @ _on_each_column(linear(A), misfit.shape or tuple(getattr(b, "shape", None) or ()))

    def __init__(self, A: MapLike, b: ArrayLike = 0, *, weights: ArrayLike | None = None) -> None:
        misfit = SquaredL2()
        misfit.center = Data(b, "the data b of LeastSquares")
        self._stated = linear(A)
        map_ = _on_each_column(self._stated, misfit.shape)
        unify(map_.oshape, misfit.shape, "the shapes of the output of A and of b in LeastSquares")
        super().__init__(misfit, map_)

    def substituted(self, bindings: Bindings) -> Function:
        if not self._stated.symbolic:
            return super().substituted(bindings)
        return self.base @ _on_each_column(self._stated.substituted(bindings), self.base.shape)


def _on_each_column(map_: LinearMap, target: Shape | None) -> LinearMap:
    """The map applied to each column, if the target has several, each of the size of its output."""
    gives = map_.oshape
    if target and gives and map_.ishape and not fits(gives, target) and math.prod(gives) == target[0]:
        return along(map_, (math.prod(map_.ishape), *target[1:]))
    return map_
