"""Iterative linear solves, written on spaces so that they run on any array."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

from ..core.errors import MetricError, OpsplitWarning
from ..spaces import arrays
from ..spaces.arrays import Array
from .interrupts import must_stop

MAX_INNER_STEPS = 20_000


class IndefiniteError(MetricError):
    """Conjugate gradients met a direction of negative curvature."""


@dataclass
class Effort:
    """How closely an inner iteration must solve, and where it last ended. Zero means to rounding."""

    accuracy: float = 0.0
    guess: Array | None = None
    fell_short: bool = False

    def tolerance(self, like: Array) -> float:
        return max(self.accuracy, 16 * arrays.epsilon(like))

    def report(self, method: str, reached: float, like: Array) -> None:
        """Warn if an iteration that ran out of steps is materially short of its goal."""
        if reached > max(self.accuracy, 1e4 * arrays.epsilon(like)) and not must_stop():
            self.fell_short = True
            warnings.warn(
                f"an inner solve ({method}) stopped at a relative residual of about {reached:.0e}; "
                "its system is singular or badly conditioned, so add a multiple of the identity to the metric",
                OpsplitWarning,
                stacklevel=3,
            )


def conjugate_gradients(
    apply: Callable[[Array], Array], rhs: Array, effort: Effort, weights: Array | None = None
) -> Array:
    """Solve Wx = rhs for a positive semidefinite W. `weights` are the entries of a diagonal preconditioner."""

    def scaled(z: Array) -> Array:
        return z if weights is None else weights * z

    scale = math.sqrt(arrays.inner(rhs, scaled(rhs)))
    if not scale > 0 or scale == float("inf"):
        return 0.0 * rhs
    x = 0.0 * rhs if effort.guess is None else effort.guess
    residual = rhs if effort.guess is None else rhs - apply(x)
    direction = scaled(residual)
    energy, steepest = arrays.dot(residual, direction), 0.0
    # The square of the direction in the preconditioner's metric, by a recurrence that spares a reduction.
    length = arrays.as_float(energy)
    goal = (effort.tolerance(rhs) * scale) ** 2
    for _ in range(min(MAX_INNER_STEPS, 50 + 20 * arrays.size(rhs))):
        if arrays.as_float(energy) <= goal or must_stop():
            break
        image = apply(direction)
        curvature = arrays.dot(direction, image)
        quotient = arrays.as_float(curvature) / length
        steepest = max(steepest, abs(quotient))
        if quotient < -1e-6 * steepest:
            raise IndefiniteError(
                f"the system is not positive semidefinite: it has a direction of curvature {quotient:.3g}"
            )
        if not quotient > arrays.epsilon(rhs) * steepest:
            break
        step = _plain(energy / curvature)
        x, residual = x + step * direction, residual - step * image
        descent = scaled(residual)
        previous, energy = energy, arrays.dot(residual, descent)
        direction = descent + _plain(energy / previous) * direction
        length = arrays.as_float(energy) + arrays.as_float(energy / previous) ** 2 * length
    effort.report("conjugate gradients", arrays.as_float(energy) ** 0.5 / scale, rhs)
    effort.guess = x
    return x


def _plain(scalar: Array) -> float | Array:
    """A Python float, which keeps single precision, unless a gradient flows through it."""
    return float(scalar) if arrays.is_host(scalar) else scalar
