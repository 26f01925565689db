"""The problems, each with its objective written in plain NumPy so that no library judges itself."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import scipy.ndimage
import skimage

import opsplit as ops

IMAGING = ("denoise", "deblur", "inpaint", "impulse")


@dataclass
class Imaging:
    """misfit(x) + weight·TV(x)"""

    name: str
    data: np.ndarray
    weight: float
    misfit: Callable[[np.ndarray], float]
    kernel: np.ndarray = field(default_factory=lambda: np.ones((1, 1)))
    mask: np.ndarray = field(default_factory=lambda: np.ones((), bool))

    def value(self, x: np.ndarray) -> float:
        x = x.reshape(self.data.shape)
        down, right = np.diff(x, axis=0, append=x[-1:]), np.diff(x, axis=1, append=x[:, -1:])
        return float(self.misfit(x) + self.weight * np.sqrt(down * down + right * right).sum())

    def objective(self) -> ops.Function:
        misfits = {
            "denoise": lambda: ops.SquaredL2(self.data),
            "deblur": lambda: ops.LeastSquares(ops.Convolution(self.kernel, self.data.shape), self.data),
            "inpaint": lambda: ops.Point(self.data) @ ops.Diagonal(self.mask),
            "impulse": lambda: ops.L1().shift(self.data),
        }
        return misfits[self.name]() + self.weight * ops.L21() @ ops.Gradient(self.data.shape)


def imaging(name: str, size: int) -> Imaging:
    clean = skimage.transform.resize(skimage.data.camera() / 255, (size, size))
    generator = np.random.default_rng(0)
    noise = generator.standard_normal(clean.shape)
    if name == "denoise":
        data = clean + 0.1 * noise
        return Imaging(name, data, 0.1, lambda x: 0.5 * np.sum((x - data) ** 2))
    if name == "deblur":
        taps = np.exp(-0.5 * (np.arange(-6, 7) / 1.5) ** 2)
        taps /= taps.sum()

        def blurred(x: np.ndarray) -> np.ndarray:
            return scipy.ndimage.convolve1d(scipy.ndimage.convolve1d(x, taps, 0, mode="wrap"), taps, 1, mode="wrap")

        data = blurred(clean) + 0.01 * noise
        return Imaging(name, data, 0.002, lambda x: 0.5 * np.sum((blurred(x) - data) ** 2), np.outer(taps, taps))
    if name == "inpaint":
        mask = generator.random(clean.shape) < 0.3
        data = clean * mask
        return Imaging(name, data, 1.0, lambda x: 0.0 if np.abs(x * mask - data).max() < 1e-6 else np.inf, mask=mask)
    data = np.where(generator.random(clean.shape) < 0.2, noise > 0, clean)
    return Imaging(name, data, 0.6, lambda x: np.abs(x - data).sum())


@dataclass
class Lasso:
    matrix: np.ndarray
    data: np.ndarray
    weight: float

    def value(self, x: np.ndarray) -> float:
        return float(0.5 * np.sum((self.matrix @ x - self.data) ** 2) + self.weight * np.abs(x).sum())

    def objective(self) -> ops.Function:
        return ops.LeastSquares(self.matrix, self.data) + self.weight * ops.L1()


def lasso(correlation: float, rows: int = 1000, columns: int = 4000, *, shared: bool = False) -> Lasso:
    """Neighbouring columns are correlated as in an autoregression or, if `shared`, all through one factor."""
    generator = np.random.default_rng(0)
    matrix = generator.standard_normal((rows, columns))
    if shared:
        matrix = np.sqrt(1 - correlation) * matrix + np.sqrt(correlation) * generator.standard_normal((rows, 1))
    for j in range(1, 0 if shared else columns):
        matrix[:, j] = correlation * matrix[:, j - 1] + np.sqrt(1 - correlation**2) * matrix[:, j]
    truth = generator.standard_normal(columns) * (generator.random(columns) < 0.025)
    data = matrix @ truth + 0.1 * generator.standard_normal(rows)
    return Lasso(matrix, data, np.abs(matrix.T @ data).max() / 20)


def sparse_regression(rows: int, columns: int) -> Lasso:
    """Each column has half of its left neighbour added. There are ten true coefficients, and unit noise."""
    generator, truth = np.random.default_rng(0), np.zeros(columns)
    matrix = generator.standard_normal((rows, columns))
    matrix[:, 1:] += 0.5 * matrix[:, :-1]
    truth[generator.choice(columns, 10, replace=False)] = 3 * generator.standard_normal(10)
    data = matrix @ truth + generator.standard_normal(rows)
    return Lasso(matrix, data, np.abs(matrix.T @ data).max() / 20)


def noisy_colour(size: int) -> np.ndarray:
    """With the three channels last."""
    clean = skimage.transform.resize(skimage.data.astronaut() / 255, (size, size, 3))
    return clean + 0.1 * np.random.default_rng(0).standard_normal(clean.shape)
