"""All the maps of a problem as one, on flat NumPy arrays, for least squares."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..judge.inclusion import Inclusion
from ..operators.core.shapes import Shape
from ..operators.linalg.interrupts import must_stop
from ..operators.spaces.arrays import Array
from .units import Size


def raveled(x: Array | float) -> np.ndarray:
    return np.asarray(x).ravel()


def flat(parts: Sequence[Array | float], shapes: Sequence[Shape]) -> np.ndarray:
    """The arrays end to end. A number stands for an array that is full of it."""
    pairs = zip(parts, shapes, strict=True)
    return np.concatenate(
        [raveled(part) if np.shape(np.asarray(part)) else np.full(math.prod(shape), part) for part, shape in pairs]
    )


def pieces(whole: np.ndarray, shapes: Sequence[Shape]) -> list[np.ndarray]:
    ends = np.cumsum([math.prod(shape) for shape in shapes])[:-1]
    return [piece.reshape(shape) for piece, shape in zip(np.split(whole, ends), shapes, strict=True)]


class Stacked:
    """diag(rows)·A·diag(columns), over the summands that `rows` has weights for."""

    def __init__(self, inclusion: Inclusion, rows: Mapping[int, Size], columns: np.ndarray) -> None:
        self._summands, self._shapes = [inclusion.summands[k] for k in rows], inclusion.shapes
        self.row_shapes = [summand.shape for summand in self._summands]
        self.rows, self.columns = flat(list(rows.values()), self.row_shapes), columns

    def forward(self, y: np.ndarray) -> np.ndarray:
        x = pieces(self.columns * y, self._shapes)
        return self.rows * np.concatenate([raveled(summand.image(x)) for summand in self._summands])

    def backward(self, q: np.ndarray) -> np.ndarray:
        pulls: list[Size] = [0.0] * len(self._shapes)
        for summand, p in zip(self._summands, pieces(self.rows * q, self.row_shapes), strict=True):
            for u, pull in summand.pulls(p).items():
                pulls[u] = pulls[u] + raveled(pull)
        return self.columns * flat(pulls, self._shapes)


def least_squares(
    forward: Callable[[np.ndarray], np.ndarray],
    backward: Callable[[np.ndarray], np.ndarray],
    target: np.ndarray,
    goal: float,
    steps: int,
    period: int,
) -> np.ndarray:
    """The least y that brings the image within `goal` of the target, by conjugate gradients.

    It gives up after so many steps, or after a `period` in which the residual has not halved.
    """
    residual, slope = target, backward(target)
    y, way, energy, before = 0 * slope, slope, np.vdot(slope, slope).real, np.linalg.norm(target)
    for count in range(1, steps + 1):
        image = forward(way)
        if not 0 < (curvature := np.vdot(image, image).real) < math.inf:
            break
        y, residual = y + energy / curvature * way, residual - energy / curvature * image
        size = np.linalg.norm(residual)
        if size <= goal or (count % period == 0 and size > before / 2) or must_stop():
            break
        before, slope, previous = size if count % period == 0 else before, backward(residual), energy
        energy = np.vdot(slope, slope).real
        way = slope + energy / previous * way
    return y
