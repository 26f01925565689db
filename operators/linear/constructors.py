"""From what users have to linear maps."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError, MetricError, ShapeError
from ..node import Node
from ..spaces import arrays
from ..spaces.shapes import as_shape, fits
from .atom import Symbol
from .expression import LinearMap, constant, of_atom
from .matrices import diagonal_map, matrix_map, scalar_map, tracked_metric


def linear(obj: Any, name: str | None = None) -> LinearMap:
    """A linear map from a string, a number, an array, a sparse matrix, or a SciPy or PyLops operator.

    A string makes a symbol, and a number that multiple of the identity. Arrays are copied.
    `name` is how the map prints.
    """
    if isinstance(obj, str):
        return of_atom(Symbol(obj, "linear"))
    map_ = _from_data(obj)
    return map_ if name is None else map_.named(name)


def _from_data(obj: Any) -> LinearMap:
    if isinstance(obj, LinearMap):
        return obj
    if isinstance(obj, numbers.Complex):
        return constant(complex(obj))
    if isinstance(obj, Node) or obj is None:
        raise InputError(f"expected a linear map, not {type(obj).__name__}")
    if sp.issparse(obj):
        return matrix_map(obj)
    if hasattr(obj, "matvec"):
        from .neighbours import from_operator

        return from_operator(obj)
    if callable(obj):
        raise InputError(
            "a callable has no shape and no adjoint; wrap it as SciPy's LinearOperator(shape, matvec, rmatvec)"
        )
    array = arrays.as_array(obj, "a linear map")
    return scalar_map(array) if array.ndim == 0 else matrix_map(array, weak=isinstance(obj, list | tuple))


def metric(obj: Any, name: str | None = None) -> LinearMap:
    """A self-adjoint positive semidefinite map from a string, a number, a matrix or a map.

    For weights entry by entry, give `Diagonal(d)`.
    """
    from .signs import sign_of
    from .structure import as_self_adjoint

    if isinstance(obj, str):
        return of_atom(Symbol(obj, "metric"))
    map_ = linear(obj)
    label = f"the metric {name or map_}"
    if map_.ishape and map_.oshape and not fits(map_.ishape, map_.oshape):
        raise ShapeError(f"{label} must be square, but it maps shape {map_.ishape} to {map_.oshape}")
    symmetric = as_self_adjoint(map_)
    if symmetric is None and not map_.concrete and not map_.symbolic:
        symmetric = tracked_metric(map_)
    if symmetric is None:
        raise MetricError(f"{label} is not self-adjoint; give its symmetric part (W + Wᴴ)/2")
    if symmetric.concrete and (sign := sign_of(symmetric, effort=1)).kind == "negative":
        raise MetricError(f"{label} is not positive semidefinite: it has an eigenvalue of {sign.upper:.6g} or less")
    return symmetric if name is None else symmetric.named(name)


def scalar(name: str) -> LinearMap:
    """A positive number that is known by name alone."""
    return of_atom(Symbol(name, "scalar"))


class Identity(LinearMap):
    """The identity on arrays of `shape`."""

    def __init__(self, shape: Any) -> None:
        super().__init__(constant(1.0).terms, as_shape(shape), as_shape(shape))


class Diagonal(LinearMap):
    """x ↦ d·x, entry by entry, for `d` of the shape of x."""

    def __init__(self, d: Any) -> None:
        is_mask = isinstance(d, np.ndarray) and d.dtype.kind in "biu"
        leaf = diagonal_map(d, weak=is_mask)
        super().__init__(leaf.terms, leaf.ishape, leaf.oshape)
