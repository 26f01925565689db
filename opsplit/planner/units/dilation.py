"""A function in other units of its argument."""

from __future__ import annotations

import numpy as np

from ...operators.functions.base import Function
from ...operators.functions.calculus import Wrapper
from ...operators.functions.flat import Zero
from ...operators.functions.steps import Step
from ...operators.maps.matrices import diagonal_map
from ...operators.spaces.arrays import Array
from ...operators.spaces.data import Data
from ...scaling.units import Size


class Dilated(Wrapper):
    """z ↦ f(uz) for positive u: a number, or an array that is constant on each of the function's groups."""

    def __init__(self, base: Function, unit: Size) -> None:
        super().__init__(base)
        self.unit = Data(unit, "the units", weak=True)
        self.shape = base.shape or self.unit.shape
        self.indicator, self.homogeneous = base.indicator, base.homogeneous
        self.name = f"scaled {base.name or type(base).__name__}"
        if base.hessian is not None:
            scale = diagonal_map(unit, weak=True)
            self.hessian = scale @ base.hessian @ scale

    @property
    def convexity(self) -> float:  # type: ignore[override]
        return self.base.convexity * float(self.unit.host.min()) ** 2

    @property
    def lipschitz(self) -> float:  # type: ignore[override]
        return self.base.lipschitz * float(self.unit.host.max()) ** 2

    def value(self, x: Array) -> float | Array:
        return self.base.value(self.unit.like(x) * x)

    def conjugate(self, y: Array) -> float | Array:
        return self.base.conjugate(y / self.unit.like(y))

    def proximal(self, v: Array, step: Step) -> Array:
        unit = self.unit.like(v)
        return self.base.proximal(unit * v, unit * unit * step) / unit

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        unit = self.unit.like(v)
        return unit * self.base.conjugate_proximal(v / unit, step / (unit * unit))

    def gradient(self, x: Array) -> Array:
        unit = self.unit.like(x)
        return unit * self.base.gradient(unit * x)

    def domain_closure(self) -> Function | None:
        return (domain := self.base.domain_closure()) and dilated(domain, self.unit.number or self.unit.host)

    def conjugate_domain_closure(self) -> Function | None:
        return (domain := self.base.conjugate_domain_closure()) and dilated(domain, 1 / self.unit.host)


def dilated(function: Function, unit: Size) -> Function:
    if np.all(unit == 1):
        return function
    if type(function) is Zero:
        return function
    return Dilated(function, unit)
