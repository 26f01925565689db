"""The sum of Euclidean norms along some axes."""

import math
import warnings

from ..core.errors import OpsplitWarning, ShapeError
from ..core.shapes import fits
from ..functions.arguments import non_negative
from ..functions.feasibility import Value, indicator_value
from ..functions.norm import Norm, shrunk_to
from ..functions.slices import Axis, Sliced, Slices
from ..functions.steps import Step
from ..linear.expression import LinearMap
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.virtual import ArrayLike
from .l2 import ball_slope


class L21(Sliced, Norm):
    """Σ wⱼ‖x[:, j]‖₂, with each group running along `axis`. On a `Gradient` it is isotropic total variation.

    Args:
        axis: The axis, or a tuple of axes, along which each group runs.
        weights: One number, or one for each group: an array of the shape of x without those axes.
    """

    fusable = True

    def __init__(self, axis: Axis = 0, weights: ArrayLike | None = None) -> None:
        super().__init__(axis)
        self.weights = None if weights is None else non_negative(weights, "the weights of L21")
        self.shape = None  # the weights leave the length of a group open

    def _check_reading(self, map_: LinearMap) -> None:
        if self.axis is not None and map_.oshape is not None and len(map_.oshape) == 1 and map_.oshape[0] > 1:
            warnings.warn(
                f"the output of {map_} is flat, so L21 takes all {map_.oshape[0]} entries as one group. For a stack "
                "of k operators, write L21() @ linear(A).reshape((k, -1)); for one Euclidean norm, write L2() @ A",
                OpsplitWarning,
                stacklevel=4,
            )

    def _weighted(self, factor: Value, like: Array, slices: Slices) -> Value:
        """The factor times the weight of each group."""
        if self.weights is None:
            return factor
        if self.weights.shape is None:
            return factor * self.weights.like(like)
        if not fits(self.weights.shape, slices.reduced):
            groups = tuple(n for k, n in enumerate(slices.shape) if slices.axes and k not in slices.axes)
            raise ShapeError(
                f"L21(axis={self.axis}) finds {math.prod(groups)} groups in an array of shape {slices.shape}, but its "
                f"weights have shape {self.weights.shape}; give one for each group, in shape {groups}"
            )
        return factor * arrays.reshape(self.weights.converted(like), slices.reduced)

    def value(self, x: Array) -> Value:
        slices = self._slices(x)
        return slices.total(self._weighted(slices.lengths(x), x, slices))

    def project_dual(self, v: Array, radius: Step) -> Array:
        slices = self._slices(v)
        return shrunk_to(v, slices.squared_lengths(v), self._weighted(radius, v, slices))

    def conjugate(self, y: Array) -> Value:
        slices = self._slices(y)
        weights = self._weighted(1.0, y, slices)
        return indicator_value(slices.lengths(y) - weights, weights, y)

    def _slope(self, x: Array, d: Array) -> Value:
        slices = self._slices(x)
        return slices.total(self._weighted(slices.length_slopes(x, d), x, slices))

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        slices = self._slices(y)
        return ball_slope(y, d, self._weighted(1.0, y, slices), slices)
