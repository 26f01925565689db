"""Powers of the ℓp norms."""

from __future__ import annotations

import math
from typing import Any

from ..core.errors import InputError
from ..functions.arguments import plain_number
from ..functions.base import Function
from ..functions.feasibility import Value
from ..functions.numerics import log_of, nonzero, sigmoid, softplus
from ..functions.steps import Step
from ..functions.weighting import Loss, weighted_sum
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.virtual import ArrayLike
from .l1 import L1


def _value(x: Array, p: float, weights: Value | None) -> Value:
    return weighted_sum(arrays.namespace(x).abs(x) ** p, weights) / p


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


class PowerNorm(Loss):
    """Σ |xᵢ|ᵖ/p for p ≥ 1. Its conjugate is the same with the q of 1/p + 1/q = 1. For p = 1 it is `L1()`."""

    full_domain = supercoercive = _legendre = True

    @classmethod
    def _instead(cls, /, *arguments: Any, **keywords: Any) -> Function | None:
        p, weights = arguments[0] if arguments else keywords.get("p", 2.0), keywords.get("weights")
        if plain_number(p, "the p of PowerNorm") == 1:  # L1 has other traits and kinks
            return L1(1 if weights is None else weights)
        return super()._instead(*arguments, **keywords)

    def __init__(self, p: float = 2.0, *, weights: ArrayLike | None = None) -> None:
        super().__init__(weights=weights)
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

    def value(self, x: Array, weights: Value | None = None) -> Value:
        return _value(x, self.p, weights)

    def proximal(self, v: Array, step: Step) -> Array:
        return _shrunk(v, step, self.p)

    def conjugate(self, y: Array, weights: Value | None = None) -> Value:
        return _value(y, self.q, weights)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        return _shrunk(v, step, self.q)

    def gradient(self, x: Array) -> Array:
        return _gradient(x, self.p)

    def conjugate_gradient(self, y: Array) -> Array:
        return _gradient(y, self.q)
