"""Row and column weights that make badly scaled matrices even, by Ruiz's iteration."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..operators.core.shapes import Shape
from ..operators.functions.subdifferential import potential
from ..operators.linear import assembly
from ..operators.linear.expression import LinearMap, constant
from ..operators.maps.matrices import diagonal_map
from ..operators.monotone.base import Monotone
from .terms import Term

_SWEEPS = 8
# Weights that differ by less than this are not worth the arrays that would hold them.
_EVEN = 3.0


def squared_entries(map_: LinearMap) -> Any:
    matrix = assembly.assembled(map_)
    if sp.issparse(matrix):
        return sp.csr_array(abs(matrix).power(2))
    return np.abs(matrix) ** 2 if np.iscomplexobj(matrix) else matrix * matrix


def is_uneven(map_: LinearMap) -> bool:
    """Whether the map is a matrix whose columns differ much in length."""
    if map_.is_diagonal or not assembly.is_explicit(map_) or assembly.assembled(map_) is None:
        return False
    lengths = _filled(squared_entries(map_).sum(axis=0))
    return bool(lengths.max() > 10 * np.quantile(lengths, 0.1))


def _filled(sizes: np.ndarray) -> np.ndarray:
    """The sizes, with a typical one for each empty row or column."""
    positive = sizes > 1e-40 * sizes.max()
    return np.where(positive, sizes, np.median(sizes[positive]) if positive.any() else 1.0)


def coarsened(weights: np.ndarray, operators: Sequence[Monotone], shape: Shape) -> np.ndarray:
    """The weights, made constant wherever the operators' resolvents need one step."""
    for operator in operators:
        function = potential(operator)
        coarse = weights.max() if function is None else function.coarsen(weights.reshape(shape))
        weights = np.broadcast_to(coarse, shape).ravel()
    return weights


def _curvature(term: Term) -> np.ndarray:
    """The diagonal of an affine term's Hessian."""
    inner = term.operator.linear_part
    assert inner is not None and term.hessian is not None
    if inner.is_diagonal and not term.map.is_scalar:
        weights = np.abs(assembly.assembled(inner.shaped(term.map.oshape, term.map.oshape)).diagonal())
        return term.map.remembered(f"curvature {hash(weights.tobytes())}", lambda: weights @ squared_entries(term.map))
    return np.abs(assembly.assembled(term.hessian.shaped(term.map.ishape, term.map.ishape)).diagonal())


def _largest(squares: Any, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The largest entry of each row and of each column, after scaling both."""
    if not sp.issparse(squares):
        scaled = squares * columns
        scaled *= rows[:, None]
        return scaled.max(axis=1), scaled.max(axis=0)
    values, (i, j) = (entries := squares.tocoo()).data, entries.coords
    found = np.zeros(rows.size), np.zeros(columns.size)
    for largest, at in zip(found, (i, j), strict=True):
        np.maximum.at(largest, at, values * rows[i] * columns[j])
    return found


def equilibrated(
    dual: Sequence[Term], affine: Sequence[Term], kept: Sequence[Monotone], shape: Shape
) -> tuple[np.ndarray, list[np.ndarray]]:
    """A weight wⱼ for each entry of x and a step sᵢ for each row of each dual term, so that sᵢ|Aᵢⱼ|²/wⱼ peaks near one.

    The operators in `kept` must take the weights as their metric.
    """
    size = math.prod(shape)
    squares = [squared_entries(term.map) for term in dual]
    # A term that only picks out entries fits any scale of x, so it has no say in that scale.
    leading = [k for k, square in enumerate(squares) if not sp.issparse(square) or np.diff(square.indptr).max() > 1]
    curvature = sum(
        (_curvature(t) for t in affine if not (leading and t.hessian and t.hessian.is_diagonal)), np.zeros(size)
    )
    steps, weights = [np.ones(square.shape[0]) for square in squares], np.ones(size) if leading else _filled(curvature)
    for _ in range(_SWEEPS if leading else 0):
        peaks = curvature / weights / ((curvature / weights).mean() or 1.0)
        for k in leading:
            rows, columns = _largest(squares[k], steps[k], 1 / weights)
            steps[k], peaks = steps[k] / np.sqrt(_filled(rows)), np.maximum(peaks, columns)
        weights = weights * np.sqrt(_filled(peaks))
    weights = coarsened(weights, kept, shape)
    tops = (_filled(_largest(square, np.ones(square.shape[0]), 1 / weights)[0]) for square in squares)
    return weights, [
        1 / coarsened(row, [term.operator], term.map.oshape or ()) for row, term in zip(tops, dual, strict=True)
    ]


def as_metric(weights: np.ndarray, shape: Shape | None) -> LinearMap:
    if weights.max() <= _EVEN * weights.min():
        return constant(float(np.exp(np.log(weights).mean())), shape)
    return diagonal_map(weights.reshape(shape or ()), weak=True)
