"""Row and column weights that make badly scaled matrices even, by Ruiz's iteration in the Euclidean norm."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..operators.linear import assembly
from ..operators.linear.expression import LinearMap, constant
from ..operators.linear.matrices import diagonal_map
from ..operators.monotone.base import Monotone
from ..operators.monotone.calculus import potential
from ..operators.spaces.shapes import Shape
from .terms import Term

_SWEEPS = 10
# Weights that differ by less than this are not worth the arrays that would hold them.
_EVEN = 3.0


def squared_entries(map_: LinearMap) -> Any:
    matrix = assembly.assembled(map_)
    if sp.issparse(matrix):
        return sp.csr_array(abs(matrix).power(2))
    return np.abs(matrix) ** 2 if np.iscomplexobj(matrix) else matrix * matrix


def _reciprocal(sums: np.ndarray) -> np.ndarray:
    positive = sums > 1e-30 * sums.max()
    return 1 / np.where(positive, sums, np.median(sums[positive]) if positive.any() else 1.0)


def fitted(weights: np.ndarray, operators: Sequence[Monotone], shape: Shape) -> np.ndarray:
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


def equilibrated(
    dual: Sequence[Term], affine: Sequence[Term], kept: Sequence[Monotone], shape: Shape
) -> tuple[np.ndarray, list[np.ndarray]]:
    """A weight for each column of x, and a step for each row of each dual term.

    With them Σ Aᴴ·diag(steps)·A, plus the Hessians, has a diagonal near the weights. `kept` must take
    the weights as their metric.
    """
    size = int(np.prod(shape))
    curvature = sum((_curvature(term) for term in affine), np.zeros(size))
    # A term that only picks out entries fits any scale of x, so it has no say in that scale.
    squares = [squared_entries(term.map) for term in dual]
    follows = [sp.issparse(square) and np.diff(square.indptr).max() <= 1 for square in squares]
    steps = [np.ones(square.shape[0]) for square in squares]

    def row_steps(k: int, weights: np.ndarray) -> np.ndarray:
        sums = 1 / _reciprocal(squares[k] @ (1 / weights))
        return 1 / fitted(sums, [dual[k].operator], dual[k].map.oshape or ())

    leading = [k for k, follower in enumerate(follows) if not follower]
    weights = np.ones(size)
    for _ in range(_SWEEPS if leading else 1):
        sums = curvature + sum(steps[k] @ squares[k] for k in leading)
        weights = fitted(1 / _reciprocal(sums), kept, shape)
        for k in leading:
            # Keeping the mean of the sums stops the weights from drifting when a matrix is not square.
            steps[k] = row_steps(k, weights) * min(1.0, size / len(steps[k]))
    return weights, [steps[k] if k in leading else row_steps(k, weights) for k in range(len(dual))]


def as_metric(weights: np.ndarray, shape: Shape | None) -> LinearMap:
    if weights.max() <= _EVEN * weights.min():
        return constant(float(np.exp(np.log(weights).mean())), shape)
    return diagonal_map(weights.reshape(shape or ()), weak=True)
