"""The sum of Euclidean norms along an axis."""

import numbers
from typing import Any

import numpy as np

from ..core.errors import InputError, ShapeError
from ..functions.feasibility import indicator_value
from ..functions.norm import Norm, shrunk_to
from ..functions.numerics import root
from ..spaces import arrays
from ..spaces.arrays import Array


class L21(Norm):
    """Σ ‖x[:, j]‖₂, with each group running along `axis`. On a `Gradient` it is isotropic total variation."""

    fusable = True

    def __init__(self, axis: int = 0) -> None:
        if not isinstance(axis, numbers.Integral):
            raise InputError(f"the axis of L21 is one integer, not {axis!r}")
        self.axis: int = int(axis)

    def _squared_lengths(self, x: Array) -> Array:
        if not -x.ndim <= self.axis < x.ndim:
            raise ShapeError(f"L21(axis={self.axis}) has no such axis in an array of shape {tuple(x.shape)}")
        return arrays.squared_lengths(x, self.axis)

    def value(self, x: Array) -> Any:
        xp, squares = arrays.namespace(x), self._squared_lengths(x)
        return xp.sum(root(squares))

    def project_dual(self, v: Array, radius: Any) -> Array:
        return shrunk_to(v, self._squared_lengths(v), radius)

    def conjugate(self, y: Array) -> Any:
        return indicator_value(arrays.namespace(y).max(self._squared_lengths(y)) - 1, 2.0, y)

    def coarsen(self, weights: Array) -> Any:
        return np.broadcast_to(weights.max(axis=self.axis, keepdims=True), weights.shape)
