"""Moreau's smoothing of a function, and distances to a set."""

from typing import Any

from ..core.errors import InputError
from ..core.node import Bindings, symbols
from ..functions.arguments import one_number, positive
from ..functions.base import Function
from ..functions.feasibility import indicator_value
from ..functions.norm import shrunk_to
from ..functions.numerics import length, squared_length
from ..functions.steps import single_step
from ..functions.user import function
from ..linear.expression import constant
from ..spaces import arrays
from ..spaces.arrays import Array


class MoreauEnvelope(Function):
    """min over z of f(z) + ‖x − z‖²/(2·mu). Its conjugate is f* + mu·‖·‖²/2."""

    def __init__(self, f: Any, mu: Any = 1) -> None:
        self.base = base = function(f)
        self._nest([base])
        if not base.has_prox:
            raise InputError(f"the envelope of {base} needs its prox; give function(prox=...)")
        self.mu = one_number(positive(mu, "the mu of MoreauEnvelope", "with no smoothing use the function itself"))
        self.separable, self.real_only, self.shape = base.separable, base.real_only, base.shape
        if base.hessian is not None and base.hessian.number is not None and self.mu.number is not None:
            self.hessian = constant(base.hessian.number / (1 + self.mu.number * base.hessian.number))

    @property
    def fusable(self) -> bool:
        return self.base.fusable

    def _smoothed(self, curvature: float) -> float:
        return 1 / (float(self.mu.host) + 1 / curvature) if curvature else 0.0

    @property
    def convexity(self) -> float:  # type: ignore[override]
        return self._smoothed(self.base.convexity)

    @property
    def lipschitz(self) -> float:  # type: ignore[override]
        return self._smoothed(self.base.lipschitz)

    def value(self, x: Array) -> Any:
        mu = self.mu.like(x)
        z = self.base.proximal(x, mu)
        return squared_length(x - z) / (2 * mu) + (0.0 if self.base.indicator else self.base.value(z))

    def proximal(self, v: Array, step: Any) -> Array:
        mu = self.mu.like(v)
        return mu / (mu + step) * v + step / (mu + step) * self.base.proximal(v, mu + step)

    def conjugate(self, y: Array) -> Any:
        return self.base.conjugate(y) + 0.5 * self.mu.like(y) * squared_length(y)

    def conjugate_proximal(self, v: Array, step: Any) -> Array:
        damping = 1 + step * self.mu.like(v)
        return self.base.conjugate_proximal(v / damping, step / damping)

    def gradient(self, x: Array) -> Array:
        mu = self.mu.like(x)
        return self.base.conjugate_proximal(x / mu, 1 / mu)

    def conjugate_gradient(self, y: Array) -> Array:
        return self.base.conj.gradient(y) + self.mu.like(y) * y

    def coarsen(self, weights: Array) -> Any:
        return self.base.coarsen(weights)

    def substituted(self, bindings: Bindings) -> Function:
        return MoreauEnvelope(self.base.substituted(bindings), self.mu.array) if symbols(self) else self


def _as_set(given: Any, owner: str) -> Function:
    region = function(given)
    if not region.indicator and not symbols(region):
        raise InputError(
            f"{owner} takes the indicator of a set, such as Box or L2Ball, and {region} is not one; "
            "for your own projection give function(prox=..., indicator=True)"
        )
    return region


class SquaredDistance(MoreauEnvelope):
    """½ min ‖x − z‖² over z in the set, which is given by its indicator."""

    def __init__(self, set: Any) -> None:
        super().__init__(_as_set(set, "SquaredDistance"))

    def substituted(self, bindings: Bindings) -> Function:
        return SquaredDistance(self.base.substituted(bindings)) if symbols(self) else self


class Distance(Function):
    """min ‖x − z‖₂ over z in the set, which is given by its indicator."""

    def __init__(self, set: Any) -> None:
        self.base = base = _as_set(set, "Distance")
        self._nest([base])
        self.homogeneous, self.real_only, self.shape = base.homogeneous, base.real_only, base.shape

    def value(self, x: Array) -> Any:
        return length(x - self.base.proximal(x, 1.0))

    def proximal(self, v: Array, step: Any) -> Array:
        step, nearest = single_step(step), self.base.proximal(v, 1.0)
        away = v - nearest
        square = squared_length(away)
        return arrays.namespace(v).where(square <= step * step, nearest, v - shrunk_to(away, square, step))

    def conjugate(self, y: Array) -> Any:
        return self.base.conjugate(y) + indicator_value(length(y) - 1, 1.0, y)

    def conjugate_proximal(self, v: Array, step: Any) -> Array:
        normal = self.base.conjugate_proximal(v, single_step(step))
        return shrunk_to(normal, squared_length(normal), 1.0)

    def substituted(self, bindings: Bindings) -> Function:
        return Distance(self.base.substituted(bindings)) if symbols(self) else self
