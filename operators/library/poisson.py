"""The loss of Poisson regression, and of transmission tomography."""

from __future__ import annotations

import math
from typing import Any, Literal

import numpy as np

from ..core.arguments import shown
from ..core.errors import InputError
from ..functions.arguments import non_negative
from ..functions.base import Function
from ..functions.feasibility import Value, indicator_value
from ..functions.numerics import exp_proximal, log_of, nonzero, omega
from ..functions.slopes import steep_slope
from ..functions.steps import Step
from ..functions.weighting import Loss, weighted_sum
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.virtual import ArrayLike
from .box import dual_box
from .kullback_leibler import KullbackLeibler


class Poisson(Loss):
    """Σ μᵢ − bᵢ + bᵢ·log(bᵢ/μᵢ) for counts b and means μ = exp(x): half the deviance, which is 0 at a perfect fit.

    With `link="identity"` the means are x itself, and it is `KullbackLeibler(counts)`.
    """

    real_only = full_domain = _legendre = True

    @classmethod
    def _instead(cls, /, *arguments: Any, **keywords: Any) -> Function | None:
        def by_link(counts: ArrayLike, link: str = "log", *, weights: ArrayLike | None = None) -> Function | None:
            if not isinstance(link, str) or link not in ("log", "identity"):
                raise InputError(f'the link of Poisson is "log" or "identity", not {shown(link)}')
            return KullbackLeibler(counts, weights=weights) if link == "identity" else None

        is_given = bool(arguments) or "counts" in keywords
        return (is_given and by_link(*arguments, **keywords)) or super()._instead(*arguments, **keywords)

    def __init__(
        self, counts: ArrayLike, link: Literal["log", "identity"] = "log", *, weights: ArrayLike | None = None
    ) -> None:
        super().__init__(weights=weights)
        self.counts = non_negative(counts, "the counts of Poisson")

    def _counts(self, x: Array) -> Array:
        return arrays.namespace(x).zeros_like(x) + self.counts.like(x)

    def value(self, x: Array, weights: Value | None = None) -> Value:
        xp, b = arrays.namespace(x), self._counts(x)
        excess = x - xp.log(nonzero(b))
        # expm1 keeps the digits near the minimum, where the three terms cancel.
        with np.errstate(over="ignore"):
            return weighted_sum(xp.where(b > 0, nonzero(b) * (xp.expm1(excess) - excess), xp.exp(x)), weights)

    def proximal(self, v: Array, step: Step) -> Array:
        return exp_proximal(v + step * self.counts.like(v), log_of(step, v))

    def conjugate(self, y: Array, weights: Value | None = None) -> Value:
        xp, b = arrays.namespace(y), self._counts(y)
        mean, log_b, near = y + b, xp.log(nonzero(b)), xp.abs(y) < 0.5 * b
        share = xp.where(near, y, xp.zeros_like(y)) / nonzero(b)
        log_ratio = xp.where(near, xp.log1p(share), xp.log(nonzero(mean)) - log_b)
        entries = xp.maximum(mean, 0.0) * log_ratio - y + y * log_b
        return weighted_sum(entries, weights) + indicator_value(-mean, xp.max(xp.abs(y)), y)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        """The root of y + step·log(y + b) = v. Where subtracting b has lost digits, a Newton step restores them."""
        xp, b = arrays.namespace(v), 0.0 * v + self.counts.like(v)
        y = step * omega((v + b) / step - log_of(step, v)) - b
        is_near, b = xp.abs(y) < 0.5 * b, nonzero(b)
        near = xp.where(is_near, y, 0.0 * y)
        error = near - v + step * (xp.log(b) + xp.log1p(near / b))
        return xp.where(is_near, near - error / (1 + step / (near + b)), y)

    def gradient(self, x: Array) -> Array:
        return arrays.namespace(x).exp(x) - self.counts.like(x)

    def conjugate_domain_closure(self) -> Function:
        return dual_box(-self.counts.array, math.inf)

    def _centre(self, origin: np.ndarray) -> np.ndarray:
        b = origin + self.counts.like(origin)
        return np.where(b > 0, np.log(np.where(b > 0, b, 1.0)), np.nan)

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        mean = y + self.counts.like(y)
        return steep_slope(arrays.namespace(y).log(nonzero(mean)), d, mean <= 0, mean >= math.inf)
