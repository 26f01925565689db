"""Checks of a function's domain, recession function and directional derivative, against its values and its prox."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from ..core.errors import UnsupportedError
from ..core.node import walk
from ..functions.base import Function
from ..functions.composition import ByResolvent
from ..spaces.arrays import as_float, inner, norm
from .report import Sampler, require

_FAR = 1e7  # times the size of the points: here a slope has settled, and rounding is still small
_ROUNDING = 1e-14
_SETTLED = 1e-3  # how near a slope from so far away must be to its limit


class GeometryChecks:
    """The checks of f, from `graph`: points of its domain, each with a subgradient there."""

    def __init__(self, f: Function, graph: Callable[[], Sequence[tuple[np.ndarray, np.ndarray]]], sampler: Sampler):
        self.f, self.graph, self.sampler, self.tolerance = f, graph, sampler, sampler.tolerance

    def value(self, x: np.ndarray) -> float:
        with np.errstate(over="ignore"):
            return as_float(self.f.value(x.copy()))

    def centre(self) -> np.ndarray:
        return np.mean([p for p, _ in self.graph()], axis=0)

    def direction(self) -> np.ndarray:
        return self.sampler.normal(self.graph()[0][0].shape)

    def known(self, region: Function | None, whose: str) -> Function:
        if region is None:
            raise UnsupportedError(f"the domain of {whose} is not stated")
        return region

    def domain(self) -> None:
        region, centre = self.known(self.f.domain_closure(), str(self.f)), self.centre()
        for p, g in self.graph():
            self.sampler.close(
                region.proximal(p, 1.0), p, norm(p) + norm(g), "a point of the domain is not in its closure"
            )
        for _ in range(0 if self.f.indicator else 2):
            inside = 0.99 * region.proximal(centre + 3 * self.direction(), 1.0) + 0.01 * centre
            require(self.value(inside) < math.inf, "the value is inf inside the closure of the domain")

    def support(self) -> None:
        region = self.known(self.f.domain_closure(), str(self.f))
        barrier = self.known(region.conjugate_domain_closure(), f"the support function of {region}")
        v = self.centre() + 3 * self.direction()
        nearest, normal = region.proximal(v, 1.0), region.conjugate_proximal(v, 1.0)
        size = norm(v) + norm(nearest)
        if norm(normal) > _SETTLED * size:
            support = self.f.domain_support(normal)
            self.sampler.close(support, inner(normal, nearest), size**2, "a normal's support is not met at its foot")
        bounded = barrier.proximal(q := self.direction(), 1.0)
        support = self.f.domain_support(bounded)
        require(support < math.inf, "the support is inf in a direction in which the domain is said to be bounded")
        for factor in (1e-24, 1e24):
            rescaled = self.f.domain_support(factor * bounded) / factor
            self.sampler.close(rescaled, support, abs(support) + size * norm(q), "the support is not homogeneous")
        far = nearest + size * (q - bounded)
        self.sampler.close(
            region.proximal(far, 1.0), far, size * (1 + norm(q)), "the domain ends where it is said not to"
        )

    def recession(self) -> None:
        dual = self.known(self.f.conjugate_domain_closure(), str(self.f.conj))
        finite = self.known(dual.conjugate_domain_closure(), f"the recession function of {self.f}")
        centre, steepest = self.centre(), max(norm(g) for _, g in self.graph())
        reach, level = _FAR * (1 + norm(centre) + steepest), self.value(centre)
        if level == math.inf:
            raise UnsupportedError("rounding left no point of the domain to start from")
        for d in (finite.proximal(self.direction(), 1.0), self.direction()):
            claimed = self.f.recession(d)
            measured, later = ((self.value(centre + t * d) - level) / t for t in (reach, 100 * reach))
            if claimed == math.inf:
                require(
                    later == math.inf or later > measured + _SETTLED, "the recession function is inf, but slopes settle"
                )
                continue
            allowed = max(_SETTLED, self.tolerance) * (abs(claimed) + (1 + steepest) * norm(d))
            require(abs(measured - claimed) <= allowed, f"it gives the slope {claimed:.6g}; values give {measured:.6g}")
            if self.f.is_asymptotic(d):
                slopes = [self.f.directional_derivative(p, d) for p, _ in self.graph()]
                require(min(slopes) < claimed, "it is said never to reach its slope along d, but it has that slope")

    def directional_derivative(self) -> None:
        # A product with a matrix rounds a kink to a point beside it.
        on_kinks = not any(isinstance(node, ByResolvent) for node in walk(self.f))
        for (p, g), (z, other) in itertools.pairwise(self.graph()):
            if math.inf in (self.value(p), self.value(z)):
                continue  # Moreau's identity may round to just outside the domain
            d = z - p
            noise = self.tolerance * (norm(g) + norm(other) + norm(p)) * (norm(p) + norm(z) + norm(g))
            slope, rise = self.f.directional_derivative(p, d), self.value(z) - self.value(p)
            if on_kinks or slope < math.inf:
                allowed = noise + self.tolerance * abs(self.value(p))
                require(slope <= rise + allowed, f"the slope {slope:.6g} exceeds the chord's")
            if on_kinks:
                self._against_subgradient(p, g)
                self._against_limit(p, d, slope, noise)

    def _against_subgradient(self, p: np.ndarray, g: np.ndarray) -> None:
        for d in (g, self.direction()):
            # Where f is steep, the rounding of p is enough to change its slope.
            beyond = p + _ROUNDING * norm(p) / (norm(d) or 1.0) * d
            slope = max(self.f.directional_derivative(x, d) for x in (p, beyond))
            noise = self.tolerance * (norm(g) + norm(p)) * (norm(d) + norm(p))
            require(slope >= inner(g, d) - noise or slope == -math.inf, f"a subgradient is steeper than {slope:.6g}")

    def _against_limit(self, p: np.ndarray, d: np.ndarray, slope: float, noise: float) -> None:
        """Slopes just ahead of p fall to the one at p, and slopes further ahead are those of the values."""
        ahead, nearer = (self.f.directional_derivative(p + t * d, d) - slope for t in (1e-6, 1e-9))
        require(
            slope == -math.inf or nearer <= max(100 * noise, 0.999 * ahead), "it is not the limit of the slopes ahead"
        )
        before, after = (self.f.directional_derivative(p + t * d, d) for t in (0.4, 0.6))
        levels = [self.value(p + t * d) for t in (0.4, 0.6)]
        chord, noise = (levels[1] - levels[0]) / 0.2, noise + self.tolerance * abs(levels[0])
        require(
            before - noise <= chord <= after + noise,
            f"values give the slope {chord:.6g}, not {before:.6g} to {after:.6g}",
        )

    def all(self) -> dict[str, Callable[[], None]]:
        return {
            "domain": self.domain,
            "support of the domain": self.support,
            "recession function": self.recession,
            "directional derivative": self.directional_derivative,
        }
