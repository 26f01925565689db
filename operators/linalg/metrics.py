"""From what users have to metrics."""

from __future__ import annotations

import math
import warnings

import numpy as np

from ..core.arguments import real_number
from ..core.errors import InputError, MetricError, OpsplitWarning, ShapeError
from ..core.shapes import fits
from ..linear import assembly
from ..linear.atom import Symbol
from ..linear.constructors import linear, singular_range
from ..linear.expression import LinearMap, MetricLike, of_atom
from ..maps.matrices import tracked_metric
from ..maps.reshaped import matrix_between
from .evident import is_evidently_positive
from .signs import sign_of
from .structure import as_self_adjoint

# With a unit diagonal, a negative eigenvalue up to this share of the largest is put down to the rounding of the
# entries. Single precision leaves 1e-7, and tables that were printed to six digits about 1e-6.
_ROUNDED = 1e-5


def metric(obj: MetricLike, name: str | None = None, *, norm: float | None = None, least: float = 0.0) -> LinearMap:
    """A self-adjoint positive semidefinite map from a string, a number, a matrix or a map.

    For weights entry by entry, give `Diagonal(d)`. A matrix that is semidefinite but for the rounding of its entries,
    with negative eigenvalues below 10⁻⁵ of the largest, is corrected with a warning.

    A symbol with a `norm` stands for every such map whose eigenvalues lie between `least` and that.
    """
    if norm is not None or real_number(least, "least"):
        if not isinstance(obj, str) or norm is None or real_number(norm, "norm") == math.inf:
            raise InputError("norm= and least= describe a symbol, which needs a finite norm, as in metric('M', norm=1)")
        return of_atom(Symbol(obj, "metric", *singular_range(norm, least)))
    return semidefinite(obj, "the metric", name)


def semidefinite(obj: MetricLike, role: str, name: str | None = None) -> LinearMap:
    """`metric`, for a map that errors call by another `role`."""
    if isinstance(obj, str):
        return of_atom(Symbol(obj, "metric"))
    map_ = linear(obj)

    def label() -> str:
        is_bare = len(map_.atoms) == len(map_.terms) == 1 and map_.atoms[0].name is None
        return role if is_bare and name is None else f"{role} {name or map_}"

    if map_.ishape and map_.oshape and not fits(map_.ishape, map_.oshape):
        raise ShapeError(f"{label()} must be square, but it maps shape {map_.ishape} to {map_.oshape}")
    symmetric = as_self_adjoint(map_)
    if symmetric is None and not map_.concrete and not map_.symbolic:
        symmetric = tracked_metric(map_)
    if symmetric is None:
        raise MetricError(f"{label()} is not self-adjoint; {_readings(map_)}")
    must_look = symmetric.concrete and not is_evidently_positive(symmetric)
    if must_look and (sign := sign_of(symmetric, effort=1)).kind == "negative":
        found = f"{label()} is not positive semidefinite: it has an eigenvalue of {sign.upper:.6g} or less"
        if (corrected := _without_rounding(symmetric)) is None:
            raise MetricError(f"{found}; set its negative eigenvalues to zero, or add a multiple of the identity")
        warnings.warn(f"{found}, which is taken for rounding and corrected", OpsplitWarning, stacklevel=3)
        symmetric = corrected
    return symmetric if name is None else symmetric.named(name)


def _readings(map_: LinearMap) -> str:
    matrix = assembly.assembled(map_) if map_.ishape is not None and assembly.is_explicit(map_) else None
    rows, columns = (np.zeros(0), np.zeros(0)) if matrix is None else matrix.nonzero()
    if matrix is None or ((rows < columns).any() and (rows > columns).any()):
        return "give its symmetric part (W + Wᴴ)/2"
    return (
        "it is triangular. If that is one triangle of a symmetric matrix, as OSQP takes it, give W + Wᴴ − diag(W); "
        "if it is meant as it stands, give its symmetric part (W + Wᴴ)/2"
    )


def _without_rounding(map_: LinearMap) -> LinearMap | None:
    """One stored matrix with its slightly negative eigenvalues removed. A sum may be indefinite by design."""
    is_stored = len(map_.atoms) == 1 and assembly.is_explicit(map_) and not map_.is_diagonal
    if not is_stored or any(len(word.factors) != 1 for word in map_.terms) or not assembly.is_small(map_):
        return None
    matrix = assembly.dense(map_)
    diagonal = matrix.diagonal().real
    if diagonal.min() < 0 or matrix[diagonal == 0].any():
        return None
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    if values[0] < -_ROUNDED * values[-1]:
        return None
    root = scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))
    return matrix_between(root @ root.conj().T, map_.ishape or (), map_.oshape or ())
