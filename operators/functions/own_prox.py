"""When a function's own prox is the whole resolvent, and how to call it."""

from __future__ import annotations

import numpy as np

from ..core.errors import MetricError
from ..linalg.signs import is_invertible, sign_of
from ..linear.application import entries
from ..linear.expression import LinearMap
from .base import Function
from .calculus import Wrapper
from .composition import ByResolvent


def has_own_prox(function: Function) -> bool:
    while isinstance(function, Wrapper):
        function = function.base
    return function.has_prox and not isinstance(function, ByResolvent)


def steps_for(function: Function, metric: LinearMap) -> LinearMap | None:
    """W⁻¹, if the function's own prox can take it as a step."""
    if not metric.is_diagonal or not is_invertible(metric) or metric.is_complex:
        return None
    if metric.concrete and sign_of(metric).kind == "negative":
        raise MetricError(f"the metric and the linear part of the operator add up to {metric}, which is not positive")
    if metric.is_scalar or function.separable:
        return metric.inv
    if not metric.concrete:
        return None
    weights = entries(metric, np.broadcast_to(0.0, metric.ishape or ()))
    return metric.inv if np.allclose(function.coarsen(weights), weights, rtol=1e-14, atol=0) else None
