"""Row and column weights that make badly scaled matrices even, by Ruiz's iteration."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ...operators.core.shapes import Shape
from ...operators.functions.subdifferential import potential
from ...operators.linalg.entries import column_squares
from ...operators.linear import assembly
from ...operators.linear.expression import LinearMap, constant
from ...operators.maps.matrices import diagonal_map
from ...operators.monotone.base import Monotone
from ..terms.stored_terms import Matrix, StoredTerms, matrix_of

_SWEEPS = 8
# Weights that differ by less than this are not worth the arrays that would hold them.
_EVEN = 3.0


def is_uneven(map_: LinearMap) -> bool:
    """Whether the map is a matrix whose columns differ much in length."""
    if map_.is_diagonal or not assembly.is_explicit(map_):
        return False

    def measure() -> bool:
        if (matrix := matrix_of(map_)) is None:
            return False
        lengths = _filled(column_squares(matrix))
        return bool(lengths.max() > 10 * np.partition(lengths, lengths.size // 10)[lengths.size // 10])

    return map_.remembered("is uneven", measure)


def _filled(sizes: np.ndarray) -> np.ndarray:
    """The sizes, with a typical one for each empty row or column."""
    positive = sizes > 1e-40 * sizes.max()
    if positive.all():
        return sizes
    return np.where(positive, sizes, np.median(sizes[positive]) if positive.any() else 1.0)


def coarsened(weights: np.ndarray, operators: Sequence[Monotone], shape: Shape | None) -> np.ndarray:
    """The weights, made constant wherever the operators' resolvents need one step."""
    for operator in operators:
        if (function := potential(operator)) is None or not function.separable:
            coarse = weights.max() if function is None else function.coarsen(weights.reshape(shape or ()))
            weights = np.broadcast_to(coarse, shape or ()).ravel()
    return weights


class _Squares:
    """The squared entries of a matrix, laid out so that the largest of each row and column is found quickly."""

    def __init__(self, matrix: Matrix) -> None:
        self.rows, self._at, self.picks_entries = matrix.shape[0], None, False
        if isinstance(matrix, np.ndarray):
            self._values = np.square(np.abs(matrix) if np.iscomplexobj(matrix) else matrix)
        else:
            counts = np.diff(matrix.indptr)
            self._values, self.picks_entries = np.abs(matrix.data) ** 2, counts.max() <= 1
            self._at = np.repeat(np.arange(self.rows), counts), matrix.indices.astype(np.intp)

    def largest(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The largest entry of each row and of each column, after scaling both."""
        if self._at is None:
            scaled = self._values * columns
            scaled *= rows[:, None]
            return scaled.max(axis=1), scaled.max(axis=0)
        found = np.zeros(rows.size), np.zeros(columns.size)
        scaled = self._values * rows[self._at[0]] * columns[self._at[1]]
        for largest, at in zip(found, self._at, strict=True):
            np.maximum.at(largest, at, scaled)
        return found


def equilibrated(
    terms: StoredTerms, coarsen: Callable[[np.ndarray], np.ndarray] = np.asarray
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """A weight wⱼ for each entry of x and a metric γᵢ for each row of each term, so that |Aᵢⱼ|²/(γᵢwⱼ) peaks at one.

    `coarsen` has the last word on the weights.
    """
    squares = {k: _Squares(matrix) for k, matrix in terms.mixing.items()}
    # A term that only picks out entries fits any scale of x, so it has no say in that scale.
    leading = [square for square in squares.values() if not square.picks_entries]
    curvature = np.zeros(terms.size) if leading else np.abs(terms.diagonal)
    curvature = sum((column_squares(part.matrix, np.abs(part.weights)) for part in terms.squares), curvature)
    if terms.hessian is not None:
        curvature = curvature + np.abs(terms.hessian.diagonal())
    steps, weights = [np.ones(s.rows) for s in leading], np.ones(terms.size) if leading else _filled(curvature)
    for _ in range(_SWEEPS if leading else 0):
        peaks = curvature / weights
        peaks /= peaks.sum() / peaks.size or 1.0
        for k, square in enumerate(leading):
            rows, columns = square.largest(steps[k], 1 / weights)
            steps[k], peaks = steps[k] / np.sqrt(_filled(rows)), np.maximum(peaks, columns)
        weights = weights * np.sqrt(_filled(peaks))
    weights = coarsen(weights)
    tops = {k: square.largest(np.ones(square.rows), 1 / weights)[0] for k, square in squares.items()}
    tops |= {k: np.abs(scale) ** 2 * (1 / weights) for k, scale in terms.entrywise.items()}
    return weights, {k: _filled(top) for k, top in tops.items()}


def evened(weights: np.ndarray) -> np.ndarray | float:
    """The weights, or one number if that will do as well."""
    return float(np.exp(np.log(weights).sum() / weights.size)) if weights.max() <= _EVEN * weights.min() else weights


def as_metric(weights: np.ndarray, shape: Shape | None) -> LinearMap:
    even = evened(weights)
    return constant(even, shape) if isinstance(even, float) else diagonal_map(even.reshape(shape or ()), weak=True)
