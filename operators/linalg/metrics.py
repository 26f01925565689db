"""From what users have to metrics."""

from __future__ import annotations

from typing import Any

from ..core.errors import MetricError, ShapeError
from ..core.shapes import fits
from ..linear.atom import Symbol
from ..linear.constructors import linear
from ..linear.expression import LinearMap, of_atom
from ..maps.matrices import tracked_metric
from .signs import sign_of
from .structure import as_self_adjoint


def metric(obj: Any, name: str | None = None) -> LinearMap:
    """A self-adjoint positive semidefinite map from a string, a number, a matrix or a map.

    For weights entry by entry, give `Diagonal(d)`.
    """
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
