"""What an update rule is run on in place of arrays."""

from __future__ import annotations

from typing import Any, Self

from ..core.node import Node
from ..linear.expression import LinearMap, MapLike, MetricLike, Weight


class UnknownScalar(Node):
    """A number that has no value yet, since it changes from step to step."""

    @property
    def factor(self) -> LinearMap:
        """The same, as a multiple of the identity."""
        raise NotImplementedError


class Unknown(Node):
    """An array that has no value yet. A prox, a gradient or a resolvent that is given one lets it record the call.

    `operator` is a monotone operator T, or a function that stands for its subdifferential.
    """

    def resolved(self, operator: Node, step: Weight | UnknownScalar = 1.0, metric: MetricLike | None = None) -> Self:
        """(T + W)⁻¹W applied to this array, for W = metric/step."""
        raise NotImplementedError

    def solved(self, operator: Node, metric: LinearMap) -> Self:
        """(T + metric)⁻¹ applied to this array."""
        raise NotImplementedError

    def evaluated(self, operator: Node) -> Self:
        """T applied to this array."""
        raise NotImplementedError

    def valued(self, function: Node) -> Any:
        """A function's value at this array, as a scalar of the rule."""
        raise NotImplementedError

    def inner(self, other: Any) -> Any:
        raise NotImplementedError

    def __add__(self, other: Self) -> Self:
        raise NotImplementedError

    def __rmatmul__(self, map_: MapLike) -> Self:
        raise NotImplementedError
