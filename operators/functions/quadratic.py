"""Functions with a constant Hessian."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

from ..core.errors import located
from ..core.node import Bindings
from ..core.shapes import unify
from ..linalg.metrics import metric
from ..linalg.signs import sign_of
from ..linear.constructors import linear
from ..linear.expression import IDENTITY
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data
from .base import Function
from .composition import ByResolvent, Composed


class SquaredL2(Function):
    """½‖x − center‖²"""

    separable = True
    convexity = lipschitz = 1.0
    hessian = IDENTITY

    def __init__(self, center: Any = 0) -> None:
        self.center = Data(center, "the center of SquaredL2")

    def value(self, x: Array) -> Any:
        residual = self.gradient(x)
        return 0.5 * arrays.dot(residual, residual)

    def proximal(self, v: Array, step: Any) -> Array:
        return _weighted(1 / (1 + step), v, step / (1 + step), self.center.like(v))

    def conjugate(self, y: Array) -> Any:
        return arrays.dot(0.5 * y + self.center.like(y), y)

    def conjugate_proximal(self, v: Array, step: Any) -> Array:
        return _weighted(1 / (1 + step), v, -step / (1 + step), self.center.like(v))

    def gradient(self, x: Array) -> Array:
        return x - self.center.like(x)


def _weighted(a: Any, v: Array, b: Any, data: Any) -> Array:
    """a·v + b·data, without an engine keeping a scaled copy of the data."""
    if isinstance(v, arrays.Deferred) and isinstance(a, float) and hasattr(data, "shape"):
        return arrays.combine([(a, v), (b, data)])
    return a * v + b * data


class Quadratic(ByResolvent):
    """½⟨x, Px⟩ + ⟨q, x⟩, for a positive semidefinite P."""

    def __init__(self, P: Any, q: Any = 0) -> None:
        with located("the matrix P of Quadratic"):
            self.hessian = self.P = metric(P)
        self.q = q if isinstance(q, Data) else Data(0 if q is None else q, "the vector q of Quadratic")
        self.shape = unify(self.P.ishape, self.q.shape, "the shapes of P and q")

    @cached_property
    def lipschitz(self) -> float:  # type: ignore[override]
        return math.inf if self.P.symbolic else self.P.norm()

    @cached_property
    def convexity(self) -> float:  # type: ignore[override]
        sign = sign_of(self.P, effort=1) if self.P.concrete else None
        return sign.lower if sign and sign.kind == "positive" else 0.0

    def value(self, x: Array) -> Any:
        return arrays.dot(0.5 * arrays.reshape(self.P.apply(x), tuple(x.shape)) + self.q.like(x), x)

    def gradient(self, x: Array) -> Array:
        return arrays.reshape(self.P.apply(x), tuple(x.shape)) + self.q.like(x)

    def substituted(self, bindings: Bindings) -> Function:
        return Quadratic(self.P.substituted(bindings), self.q) if self.P.symbolic else self


class LeastSquares(Composed):
    """½‖Ax − b‖²"""

    def __init__(self, A: Any, b: Any = 0) -> None:
        misfit = SquaredL2()
        misfit.center = Data(b, "the data b of LeastSquares")
        map_ = linear(A)
        unify(map_.oshape, misfit.shape, "the shapes of the output of A and of b in LeastSquares")
        super().__init__(misfit, map_)
