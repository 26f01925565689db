"""Data for a symbolic map, held to what the symbol declared."""

from __future__ import annotations

import math

import scipy.linalg

from ..core.errors import InputError, ShapeError
from ..linear.assembly import dense, dimensions, is_small
from ..linear.atom import Symbol
from ..linear.constructors import checked_number, linear, scalar
from ..linear.expression import LinearMap, MapLike, norm_bounds, of_atom
from .metrics import metric
from .signs import sign_of

# A bound that a user computed in single precision is still meant to hold.
_SLACK = 1e-6


def data_for(symbol: Symbol, value: MapLike) -> LinearMap:
    """`value` as a map of the symbol's kind. A string is another symbol."""
    if symbol.kind == "scalar":
        return _scalar_for(symbol, value)
    if isinstance(value, str):
        return of_atom(Symbol(value, symbol.kind, symbol.norm_bound, symbol.least))
    map_ = metric(value, symbol.name) if symbol.kind == "metric" else linear(value, symbol.name)
    if map_.concrete:
        _require_singular_values(symbol, map_)
    return map_


def _scalar_for(symbol: Symbol, value: MapLike) -> LinearMap:
    if isinstance(value, str):
        return scalar(value, symbol.positive)
    number = checked_number(value, signed=not symbol.positive)
    if number.is_zero and symbol.positive:
        raise InputError("a scalar must be positive, not 0")
    return number


def _require_singular_values(symbol: Symbol, map_: LinearMap) -> None:
    """Refuse data that are shown to break the bounds. An estimate that is too near to call passes."""
    if symbol.norm_bound < math.inf and (norm := norm_bounds(map_)[0]) > symbol.norm_bound * (1 + _SLACK):
        raise InputError(
            f"its norm is {norm:.6g} or more, but {symbol.name} was declared with norm={symbol.norm_bound:g}; "
            "raise that bound, or scale the data"
        )
    if not symbol.least:
        return
    if map_.number is None and len(set(dimensions(map_))) > 1:
        raise ShapeError(f"least= declares a square map, and this one maps shape {map_.ishape} to {map_.oshape}")
    floor = symbol.least * (1 - _SLACK)
    if is_small(map_):
        falls_short = scipy.linalg.svdvals(dense(map_))[-1] < floor
    else:
        falls_short = sign_of(map_.H @ map_ - floor**2, effort=1).kind == "negative"
    if falls_short:
        raise InputError(
            f"it has a singular value below {symbol.least:g}, which {symbol.name} was declared with as least=; "
            "lower that bound"
        )
