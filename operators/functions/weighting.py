"""Losses, which are sums over entries, and the same with a weight for each entry."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.shapes import unify
from ..maps.matrices import diagonal_map
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data
from ..spaces.virtual import ArrayLike
from .arguments import non_negative
from .base import Function
from .feasibility import Value, indicator_value
from .flat import is_whole_space
from .numerics import nonzero
from .slopes import edge_slope
from .steps import Step


def weighted_sum(entries: Array, weights: Value | None) -> Value:
    return arrays.namespace(entries).sum(entries if weights is None else weights * entries)


class Loss(Function):
    """Σ gᵢ(xᵢ), where each gᵢ is finite at 1. Given `weights=`, the constructor of a subclass makes a `Weighted`."""

    separable = True

    def __init__(self, *, weights: ArrayLike | None = None) -> None:
        if weights is not None and not type(self).__module__.startswith("opsplit."):
            raise InputError(
                f"a subclass cannot pass weights on, as {type(self).__name__} does; weight its own formulas"
            )

    @classmethod
    def _instead(cls, /, *arguments: Any, **keywords: Any) -> Function | None:
        # A user's subclass may mean anything by that name, and need not weight its values.
        if not cls.__module__.startswith("opsplit.") or (weights := keywords.pop("weights", None)) is None:
            return None
        return weighted(cls(*arguments, **keywords), weights)

    def value(self, x: Array, weights: Value | None = None) -> Value:
        """Σ wᵢ·gᵢ(xᵢ)"""
        raise NotImplementedError

    def conjugate(self, y: Array, weights: Value | None = None) -> Value:
        """Σ wᵢ·gᵢ*(yᵢ)"""
        raise NotImplementedError


def weighted(loss: Loss, weights: ArrayLike) -> Function:
    what = f"the weights of {type(loss).__name__}"
    is_whole = isinstance(weights, np.ndarray) and weights.dtype.kind in "biu"
    data = non_negative(Data(weights, what, real=True, weak=is_whole), what)
    return Weighted(loss, data) if data.number is None else data.number * loss


class _ByEntry(Function):
    """A separable function and a weight for each entry. An entry of weight zero is *dropped*."""

    separable = True

    def __init__(self, base: Function, weights: Data) -> None:
        self._nest([base])
        self.base, self.weights = base, weights
        self.shape = unify(base.shape, weights.shape, f"the shapes of the data and of {weights.what}")
        self.real_only, self.is_dual, self.piecewise_quadratic = base.real_only, base.is_dual, base.piecewise_quadratic
        self.homogeneous = base.homogeneous
        self._drops = not (weights.is_concrete and weights.lowest() > 0)

    def _divisors(self, x: Array) -> Array:
        """The weights, with 1 for 0."""
        return nonzero(self.weights.like(x)) if self._drops else self.weights.like(x)

    def _kept(self, x: Array, otherwise: Value) -> Array:
        return arrays.namespace(x).where(self.weights.like(x) > 0, x, otherwise) if self._drops else x

    def _dropped(self, x: Array) -> Array:
        """The moduli of the dropped entries, and 0 for the rest."""
        return abs(x - self._kept(x, 0.0))

    def _unless_dropped_are_zero(self, y: Array) -> Value:
        return indicator_value(self._dropped(y), arrays.namespace(y).max(abs(y)), y) if self._drops else 0.0


class Weighted(_ByEntry):
    """Σ wᵢ·gᵢ(xᵢ). A dropped entry costs nothing, wherever it lies."""

    base: Loss

    def __init__(self, base: Loss, weights: Data) -> None:
        super().__init__(base, weights)
        self.name = f"weighted {type(base).__name__}"
        self.full_domain = base.full_domain or base.hasgrad
        if base.hessian is not None:
            self.hessian = base.hessian @ diagonal_map(weights.array, weak=weights.weak)

    @cached_property
    def convexity(self) -> float:  # type: ignore[override]
        return 0.0 if self._drops else self.base.convexity * self.weights.lowest()

    @cached_property
    def lipschitz(self) -> float:  # type: ignore[override]
        return self.base.lipschitz * float(self.weights.host.max(initial=0.0)) if self.base.hasgrad else math.inf

    def value(self, x: Array) -> Value:
        return self.base.value(self._kept(x, 1.0), self.weights.like(x))

    def _unweighted(self, y: Array) -> Array:
        """y/w, with a slope of gᵢ in each dropped entry."""
        return self._kept(y / self._divisors(y), self.base.conjugate_proximal(0.0 * y, 1.0) if self._drops else 0.0)

    def conjugate(self, y: Array) -> Value:
        return self.base.conjugate(self._unweighted(y), self.weights.like(y)) + self._unless_dropped_are_zero(y)

    def proximal(self, v: Array, step: Step) -> Array:
        return self._kept(self.base.proximal(v, step * self._divisors(v)), v)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        divisors = self._divisors(v)
        return self.weights.like(v) * self.base.conjugate_proximal(v / divisors, step / divisors)

    def gradient(self, x: Array) -> Array:
        return self.weights.like(x) * self.base.gradient(self._kept(x, 1.0))

    def conjugate_gradient(self, y: Array) -> Array:
        if self._drops and not self.weights.lowest() > 0:
            return super().conjugate_gradient(y)
        return self.base.conjugate_gradient(y / self.weights.like(y))

    def domain_closure(self) -> Function | None:
        region = self.base.domain_closure()
        if region is None or is_whole_space(region) or not self._drops:
            return region
        return _FreedSet(region, self.weights)

    def conjugate_domain_closure(self) -> Function | None:
        region = self.base.conjugate_domain_closure()
        if self.homogeneous:
            return self.conj
        if region is None or (not self._drops and (is_whole_space(region) or region.homogeneous)):
            return region
        return _StretchedSet(region, self.weights)

    def _slope(self, x: Array, d: Array) -> Value:
        return self.base._slope(self._kept(x, 1.0), self.weights.like(d) * d)

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        leaves = edge_slope(0.0, self._dropped(d), abs(y), 0.0, y)
        return leaves or self.base._conjugate_slope(self._unweighted(y), self._kept(d, 0.0))

    def _bends(self, d: Array) -> bool:
        return self.base._bends(self._kept(d, 0.0))

    def _conjugate_bends(self, d: Array) -> bool:
        return self.base._conjugate_bends(self._kept(d, 0.0))

    def _recentred(self, origin: Array) -> Function | None:
        base = self.base._recentred(origin)
        if not isinstance(base, Loss):
            return None
        twin = self._less(origin)
        vars(twin).update(base=base, name=self.name)
        return twin

    def _centre(self, origin: np.ndarray) -> np.ndarray:
        return np.where(self.weights.like(origin) > 0, self.base._centre(origin), np.nan)


class _StretchedSet(_ByEntry):
    """The points w·a, for a in a product of intervals or discs."""

    indicator = True

    def _within(self, y: Array) -> Array:
        return self._kept(y / self._divisors(y), self.base.proximal(0.0 * y, 1.0) if self._drops else 0.0)

    def value(self, x: Array) -> Value:
        return self.base.value(self._within(x)) + self._unless_dropped_are_zero(x)

    def proximal(self, v: Array, step: Step) -> Array:
        nearest = self.base.proximal(plain := v / self._divisors(v), 1.0)
        # A point of the set is not rounded.
        return self._kept(arrays.namespace(v).where(nearest == plain, v, self._divisors(v) * nearest), 0.0)

    def conjugate(self, y: Array) -> Value:
        return self.base.conjugate(self.weights.like(y) * y)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        return self._kept(self.base.conjugate_proximal(v, step * self._divisors(v)), v)

    def conjugate_domain_closure(self) -> Function | None:
        cone = self.base.conjugate_domain_closure()
        return _FreedSet(cone, self.weights) if cone and self._drops and not is_whole_space(cone) else cone

    def _slope(self, x: Array, d: Array) -> Value:
        leaves = edge_slope(0.0, self._dropped(d), abs(x), 0.0, x)
        return leaves or self.base._slope(self._within(x), self._kept(d / self._divisors(d), 0.0))


class _FreedSet(_ByEntry):
    """A product of intervals, without those of the dropped entries."""

    indicator = True

    def _within(self, x: Array) -> Array:
        return self._kept(x, self.base.proximal(0.0 * x, 1.0))

    def value(self, x: Array) -> Value:
        return self.base.value(self._within(x))

    def proximal(self, v: Array, step: Step) -> Array:
        return self._kept(self.base.proximal(v, 1.0), v)

    def conjugate(self, y: Array) -> Value:
        return self.base.conjugate(self._kept(y, 0.0)) + self._unless_dropped_are_zero(y)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        return self._kept(self.base.conjugate_proximal(v, step), 0.0)

    def conjugate_domain_closure(self) -> Function | None:
        return (cone := self.base.conjugate_domain_closure()) and _StretchedSet(cone, self.weights)

    def _slope(self, x: Array, d: Array) -> Value:
        return self.base._slope(self._within(x), self._kept(d, 0.0))
