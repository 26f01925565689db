"""Powers of the ℓp norms."""

from __future__ import annotations

import math

from ..core.errors import InputError
from ..functions.arguments import plain_number
from ..functions.base import Function
from ..functions.feasibility import Value
from ..functions.numerics import log_of, nonzero, sigmoid, softplus
from ..functions.steps import Step
from ..spaces import arrays
from ..spaces.arrays import Array
from .l1 import L1


def _value(x: Array, p: float) -> Value:
    xp = arrays.namespace(x)
    return xp.sum(xp.abs(x) ** p) / p


def _gradient(x: Array, p: float) -> Array:
    moduli = nonzero(arrays.namespace(x).abs(x))
    return x / moduli * arrays.namespace(x).pow(moduli, p - 1)


def _shrunk(v: Array, step: Step, p: float) -> Array:
    """The prox, which is ρ·v for the root of ρ + κ·ρ^(p − 1) = 1, where κ = step·|v|^(p − 2).

    In z = log ρ the logarithm of the left side is convex and rising, so Newton's method falls to the root from where
    the larger term is 1. It needs no test for convergence, and more steps only as p nears 1 or ∞.
    """
    if p == 2:
        return v / (1 + step)
    xp = arrays.namespace(v)
    log_kappa = log_of(step, v) + (p - 2) * xp.log(nonzero(xp.abs(v)))
    z = xp.minimum(-log_kappa / (p - 1), 0.0)
    for _ in range(4 + math.ceil(abs(math.log(p - 1)))):
        second = log_kappa + (p - 1) * z
        excess = xp.maximum(z, second) + softplus(-xp.abs(z - second))
        z = z - excess / (1 + (p - 2) * sigmoid(second - z))
    return v * xp.exp(z)


class PowerNorm(Function):
    """Σ |xᵢ|ᵖ/p for p ≥ 1. Its conjugate is the same with the q of 1/p + 1/q = 1. For p = 1 it is `L1()`."""

    separable = full_domain = supercoercive = _legendre = True

    def __new__(cls, p: float = 2.0) -> PowerNorm | L1:  # type: ignore[misc]  # L1 has other traits and kinks
        if cls._waits_for(p):
            return cls._with_symbols(p)  # type: ignore[return-value]
        return L1() if plain_number(p, "the p of PowerNorm") == 1 else super().__new__(cls)

    def __init__(self, p: float = 2.0) -> None:
        self.p = self.signature = plain_number(p, "the p of PowerNorm")
        if self.p < 1:
            raise InputError(
                f"PowerNorm is convex for p ≥ 1, not for {self.p:g}; "
                "to run such a penalty, give function(prox=..., convex=False)"
            )
        self.q = self.p / (self.p - 1)
        if self.q == 1:
            raise InputError(f"with p = {self.p:g}, PowerNorm is the indicator of |x| ≤ 1 to rounding; use LinfBall()")
        if self.p == 2:
            self.convexity, self.lipschitz, self.piecewise_quadratic = 1.0, 1.0, True

    def value(self, x: Array) -> Value:
        return _value(x, self.p)

    def proximal(self, v: Array, step: Step) -> Array:
        return _shrunk(v, step, self.p)

    def conjugate(self, y: Array) -> Value:
        return _value(y, self.q)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        return _shrunk(v, step, self.q)

    def gradient(self, x: Array) -> Array:
        return _gradient(x, self.p)

    def conjugate_gradient(self, y: Array) -> Array:
        return _gradient(y, self.q)
