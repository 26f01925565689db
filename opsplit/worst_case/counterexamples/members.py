"""Linear members of a class in one or two dimensions, drawn in batches from points of the unit cube."""

from __future__ import annotations

import math

import numpy as np

from ..trusted.classes import MapClass, OperatorClass

# Two sizes and two angles. For an operator, the last chooses between a rotation and a symmetric matrix.
COORDINATES = 4
# In two dimensions a normal cone is a matrix this many times steeper than the last finite size.
_STEEP = 1e3


def drawn(own: OperatorClass | MapClass, draw: np.random.Generator, count: int) -> np.ndarray:
    """Random points. The worst member tends to be extreme in its class, or else of a size like the method's steps."""
    points, shape = draw.random((count, COORDINATES)), (count, 2)
    is_bounded = (own.steepest if isinstance(own, OperatorClass) else own.norm) is not None
    inside = 1 - draw.exponential(0.15, shape) if is_bounded else draw.normal(0.5, 0.12, shape)
    ends = draw.random(shape) < (0.7 if is_bounded else 0.5)
    points[:, :2] = np.where(draw.random(shape) < (0.7 if is_bounded else 0.4), ends, inside)
    if isinstance(own, OperatorClass) and not own.is_function:
        points[:, 1] = draw.uniform(-1, 1.2, count)
    return points.clip(0, 1)


def members(own: OperatorClass | MapClass, points: np.ndarray, dimension: int, gain: float, reach: float) -> np.ndarray:
    """A matrix for each point. Sizes with no bound go to `reach` times beyond the natural `gain`, or short of it.

    In one dimension, ∞ is the normal cone of a point.
    """
    if isinstance(own, OperatorClass):
        return gain * _operators(own, points, dimension, gain, reach)
    return gain * _maps(own, points, dimension, gain, reach)


def _operators(operator: OperatorClass, points: np.ndarray, dimension: int, gain: float, reach: float) -> np.ndarray:
    mu, L = float(operator.modulus) / gain, math.inf if operator.steepest is None else float(operator.steepest) / gain
    S = 1 / float(operator.cocoercivity) / gain if operator.cocoercivity > 0 else math.inf
    sizes = _between(points[:, :2], mu, L, reach, math.inf if dimension == 1 else _STEEP)
    if dimension == 1:
        return sizes[:, :1, None]
    symmetric = _stretch(sizes, points[:, 2], points[:, 2])
    if operator.is_function:
        return symmetric
    # r times a rotation by θ is in the class if r·cos θ ≥ μ and r ≤ min(L, S·cos θ).
    widest = (max(mu / L, -1.0) if mu < 0 else max(mu / L, math.sqrt(mu / S))) or (0.0 if math.inf == S else 1 / reach)
    cosine = widest + (1 - widest) * points[:, 1]
    low = mu / cosine if mu > 0 else 0.0 * cosine
    high = np.minimum(L, S * cosine) if math.inf > S else np.full_like(cosine, L)
    radius = _between(points[:, 0], low, np.maximum(low, high), reach, _STEEP)
    rotation = radius[:, None, None] * _rotation(cosine, np.sqrt(1 - cosine**2) * np.where(points[:, 2] < 0.5, 1, -1))
    return np.where(points[:, 3, None, None] < 0.75, rotation, symmetric)


def _maps(map_: MapClass, points: np.ndarray, dimension: int, gain: float, reach: float) -> np.ndarray:
    least = float(max(map_.least, map_.least_of_adjoint)) / gain
    norm = math.inf if map_.norm is None else float(map_.norm) / gain
    sizes = least + points[:, :2] * (norm - least) if least < 0 else _between(points[:, :2], least, norm, reach, 1.0)
    if map_.source.self_adjoint:
        return sizes[:, :1, None] if dimension == 1 else _stretch(sizes, points[:, 2], points[:, 2])
    if dimension == 1:
        return sizes[:, :1, None] * np.where(abs(points[:, 3, None, None] - 0.5) < 0.2, -1, 1)
    return _stretch(sizes, points[:, 2], points[:, 3])


def _between(
    share: np.ndarray, low: float | np.ndarray, high: float | np.ndarray, reach: float, beyond: float
) -> np.ndarray:
    """From low to high, geometrically. An end at 0 or ∞ is approached to within `reach`, and then jumped to."""
    is_open = np.isinf(high)
    top = np.where(is_open, np.where(low > 0, low, 1.0) * reach, high)
    bottom = np.where(low > 0, low, np.where(is_open, 1.0, top) / reach)
    inside = bottom ** (1 - share) * top**share
    return np.where(share <= 0, low, np.where(share >= 1, top * np.where(is_open, beyond, 1.0), inside))


def _rotation(cosine: np.ndarray, sine: np.ndarray) -> np.ndarray:
    return np.stack([np.stack([cosine, -sine], -1), np.stack([sine, cosine], -1)], -2)


def _stretch(sizes: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """U·diag(sizes)·Vᵀ, for rotations by these shares of a half turn."""
    U, V = (_rotation(np.cos(np.pi * share), np.sin(np.pi * share)) for share in (left, right))
    return U * sizes[:, None, :] @ V.transpose(0, 2, 1)
