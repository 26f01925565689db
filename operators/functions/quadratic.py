"""Functions with a constant Hessian."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

from ..errors import InputError, located
from ..linear.constructors import linear, metric
from ..linear.expression import IDENTITY, ZERO
from ..linear.signs import sign_of
from ..node import Bindings
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data
from ..spaces.shapes import as_shape, unify
from .base import Function, indicator_value
from .composition import ByResolvent, Composed


class Linear(Function):
    """⟨c, x⟩"""

    separable = homogeneous = True
    lipschitz = 0.0
    hessian = ZERO

    def __init__(self, c: Any) -> None:
        self.c = Data(c, "the vector c of Linear")

    def value(self, x: Array) -> Any:
        return arrays.dot(self.gradient(x), x)

    def proximal(self, v: Array, step: Any) -> Array:
        return v - step * self.c.like(v)

    def conjugate(self, y: Array) -> Any:
        xp = arrays.namespace(y)
        return indicator_value(xp.abs(y - self.c.like(y)), xp.abs(y), y)

    def conjugate_proximal(self, v: Array, step: Any) -> Array:
        return self.gradient(v)

    def gradient(self, x: Array) -> Array:
        return 0.0 * x + self.c.like(x)


class Zero(Linear):
    """The function that is zero everywhere. `shape` fixes the shape of its argument."""

    def __init__(self, shape: Any = None) -> None:
        super().__init__(0.0)
        self.shape = None if shape is None else as_shape(shape)

    def proximal(self, v: Array, step: Any) -> Array:
        return v


class Constant(Zero):
    """A number added to an objective."""

    homogeneous = False

    def __init__(self, level: float) -> None:
        if not math.isfinite(level):
            raise InputError(f"a constant term must be finite, not {level}")
        super().__init__()
        self.level, self.name = level, f"{level:g}"

    def value(self, x: Array) -> Any:
        return self.level

    def conjugate(self, y: Array) -> Any:
        return super().conjugate(y) - self.level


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
