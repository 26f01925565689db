"""A function of the singular values of a flattened matrix, with PyProximal's interface."""

from __future__ import annotations

import numpy as np

from ..core.shapes import Shape
from ..functions.base import Function


class SingularValuePenalty:
    """f(σ(X)), whose prox is that of f on σ(X) if f is convex and ignores order and signs (Lewis, 1995)."""

    def __init__(self, penalty: Function, dims: Shape) -> None:
        self.penalty, self.dims = penalty, dims

    def __call__(self, x: np.ndarray) -> float:
        return float(self.penalty(np.linalg.svdvals(x.reshape(self.dims))))

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        left, values, right = np.linalg.svd(x.reshape(self.dims), full_matrices=False)
        return (left * self.penalty.prox(values, tau)) @ right
