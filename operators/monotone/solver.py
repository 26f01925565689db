"""What a resolvent rule returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from ..linalg.krylov import Effort
from ..linear.expression import LinearMap
from ..spaces import arrays
from ..spaces.arrays import Array


@dataclass(frozen=True)
class Solver:
    """An implementation of (T + W)⁻¹.

    Attributes:
        method: A few words on how it solves, for printing.
        metric: W.
        run: `run(r, effort)` gives (T + W)⁻¹r. With `takes_point` it is given v = W⁻¹r instead.
        exact: False if `run` is an iteration that stops at the accuracy that `effort` asks for.
        takes_point: Whether `run` is a prox, which starts from a point.
    """

    method: str
    metric: LinearMap
    run: Callable[[Array, Effort], Array]
    exact: bool = True
    takes_point: bool = False

    def solve(self, rhs: Array, effort: Effort | None = None) -> Array:
        """(T + W)⁻¹rhs"""
        argument = self.metric.inv.apply(rhs) if self.takes_point else rhs
        return self.run(arrays.reshape(argument, tuple(rhs.shape)), effort or Effort())

    def at(self, point: Array, effort: Effort | None = None) -> Array:
        """(T + W)⁻¹W·point"""
        argument = point if self.takes_point else self.metric.apply(point)
        return self.run(arrays.reshape(argument, tuple(point.shape)), effort or Effort())
