"""PyProximal's operators as our functions: rebuilt where its prox is inexact, and else wrapped or refused."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from ..core.errors import InputError, UnsupportedError
from ..core.node import doubts
from ..core.shapes import Shape, ShapeLike, as_shape
from ..functions.base import Function, as_function
from ..functions.composition import Sum
from ..library import exports as ours
from ..linear.constructors import Identity, linear
from ..maps.gradient import Gradient
from .padded_misfit import PaddedMisfit, padded_misfit
from .prox_view import ProxView
from .singular_values import SingularValuePenalty
from .wrapped_prox import WAIVER, PyProximalFunction

if TYPE_CHECKING:
    from pyproximal import ProxOperator

_NOT_CONVEX = {
    *("ETP", "Geman", "L0", "L01Ball", "L0Ball", "L10Ball", "Log", "Log1", "RED", "RelaxedMumfordShah", "SCAD"),
    *("QuadraticEnvelopeCard", "QuadraticEnvelopeCardIndicator", "QuadraticEnvelopeRankL2"),
}
_SETS = {"Box", "EuclideanBall", "HalfSpace", "Hankel"}


@as_function.register(object)
def from_pyproximal(obj: ProxOperator, shape: Shape | None = None, convex: bool = True) -> Function:
    """The function that a PyProximal operator stands for. With `convex=False` nothing is refused or tested."""
    kind = _kind(type(obj))
    if (fault := _fault(obj, kind)) is not None:
        if convex:
            raise fault
        return PyProximalFunction(obj, shape, indicator=kind is not None and kind.endswith("Ball"), convex=False)
    made = _composite(obj, kind, partial(from_pyproximal, convex=convex)) or _rebuilt(obj, kind, shape)
    if made is None:
        return PyProximalFunction(obj, shape, indicator=kind in _SETS, convex=convex)
    return made if shape is None or made.shape == shape else made @ Identity(shape)


def _kind(class_: type) -> str | None:
    """The name of a class that is one of PyProximal's own: a subclass may mean anything."""
    return class_.__name__ if class_.__module__.partition(".")[0] == "pyproximal" else None


def _fault(obj: ProxOperator, kind: str | None) -> Exception | None:
    """Why it is not one convex function with its prox."""
    sigma = getattr(obj, "sigma", None) if kind else None
    if found := _NOT_CONVEX.intersection(map(_kind, type(obj).__mro__)):
        return InputError(f"PyProximal's {found.pop()} is not convex; {WAIVER}")
    if kind == "ProxOperator":
        return InputError("a bare ProxOperator has no prox; give one of its subclasses")
    if kind == "_ChainOperator":
        return UnsupportedError("a chain of two proxes is not in general a prox; add the two functions instead")
    if callable(sigma):
        return InputError(f"the sigma of PyProximal's {kind} changes from call to call; give it a fixed number")
    if sigma is not None and np.any(np.asarray(sigma) < 0):
        return InputError(f"PyProximal's {kind} is not convex with a negative sigma; {WAIVER}")
    if kind == "Nuclear" and np.any(np.diff(np.ravel(obj.sigma)[: min(obj.dim)]) > 0):
        return InputError(f"PyProximal's Nuclear is not convex with weights that rise; {WAIVER}")
    if (kind == "Box" and np.any(obj.lower > obj.upper)) or (kind == "EuclideanBall" and obj.radius < 0):
        return InputError(f"PyProximal's {kind} is empty with these arguments; correct its bounds")
    return None


def _composite(obj: ProxOperator, kind: str | None, part: Callable[[ProxOperator], Function]) -> Function | None:
    """Its calculus in ours, so that each part is looked at. Its own does arithmetic on the booleans of sets."""
    match kind:
        case "_AdjointOperator":
            return part(obj.f).conj
        case "_PostcompositionOperator":
            return obj.sigma * part(obj.f)
        case "_PrecompositionOperator":
            return part(obj.f).shift(-obj.b) @ obj.a
        case "_SumOperator":
            return part(obj.f) + ours.Linear(obj.v)
        case "Orthogonal":
            return part(obj.f).shift(-obj.b) @ linear(obj.Q)
        case "Sum":
            return Sum([part(term) for term in obj.ops])
        case "GenericIntersectionProx":
            return Sum([PyProximalFunction(Projection(call), None, indicator=True) for call in obj.projections])
        case "VStack":
            terms = [part(term) for term in obj.ops]
            if getattr(obj, "nn", None) is not None:
                return ours.SeparableSum(terms, shapes=list(obj.nn))
            return ours.SeparableSum(terms, indices=[each.iava for each in obj.restr], shape=obj.restr[0].shape[1])
        case "SingularValuePenalty":
            penalty = part(obj.penalty)
            return PyProximalFunction(SingularValuePenalty(penalty, obj.dim), None, convex=not doubts(penalty))
    return None


def _rebuilt(obj: ProxOperator, kind: str | None, shape: Shape | None) -> Function | None:
    """Our own form of its value, where its prox stops after some iterations or is that of another function."""
    if isinstance(obj, ProxView):
        return obj.function if obj.dims in (None, obj.function.shape) else obj.function @ Identity(obj.dims)
    match kind:
        case "L2":
            return _least_squares(obj)
        case "L2Convolve" if obj.dims is None and shape is None:
            return obj.sigma * PaddedMisfit(obj.hf, obj.bf)
        case "L2Convolve":
            dims = as_shape(math.prod(shape or ()) if obj.dims is None else obj.dims)
            return obj.sigma * _on_flat(padded_misfit(obj.hf, obj.bf, dims, obj.dir), dims)
        case "Quadratic" if obj.Op is None:
            return (ours.Zero() if obj.b is None else ours.Linear(obj.b)) + obj.c
        case "Quadratic":
            return ours.Quadratic(obj.Op, obj.b) + obj.c
        case "Huber":
            return ours.Huber(obj.alpha) / obj.alpha
        case "L21_plus_L1":
            groups = ours.L2() if shape is not None and len(shape) == 1 else ours.L21(axis=0)
            return obj.sigma * obj.rho * ours.L1() + obj.sigma * (1 - obj.rho) * groups
        case "TV" if obj.ndim == 1:
            signal = ours.TotalVariation1D()
            return obj.sigma * (_on_flat(signal, (1, *obj.dims)) if obj.dims[0] else signal)
        case "TV":
            return obj.sigma * _on_flat(ours.L21() @ Gradient(obj.dims), obj.dims)
        case "AffineSet":
            return ours.AffineSet(obj.Op, obj.b)
        case "L1Ball":
            return ours.L1Ball(obj.radius)
        case "Nuclear" if np.size(obj.sigma) > 1:
            penalty = ours.SortedL1(obj.sigma[: min(obj.dim)])
            return PyProximalFunction(SingularValuePenalty(penalty, obj.dim), None)
        case "NuclearBall":
            return _on_flat(ours.NuclearBall(obj.radius), obj.dims)
        case "_Simplex" | "_Simplex_numba" | "_Simplex_cuda" if obj.dims is None:
            return ours.Simplex(obj.radius)
        case "_Simplex" | "_Simplex_numba" | "_Simplex_cuda":
            return _on_flat(ours.Simplex(obj.radius, axis=obj.axis), obj.dims)
        case "Intersection":
            return _bounded_differences(obj.sigma, obj.n)
    return None


def _on_flat(function: Function, dims: ShapeLike) -> Function:
    """PyProximal's arrays are flat, so an unknown has several axes only if the rest of the problem gives it them."""
    return function @ Identity(math.prod(as_shape(dims))).reshape(dims)


def _least_squares(obj: ProxOperator) -> Function:
    """σ/2·‖Op x − b‖² + α⟨q, x⟩"""
    if obj.Op is not None and obj.b is None:
        raise InputError("PyProximal's L2 ignores Op when it has no b, so this is ambiguous; give b, if only zeros")
    b = 0 if obj.b is None else obj.b
    misfit = obj.sigma * (ours.SquaredL2(b) if obj.Op is None else ours.LeastSquares(linear(obj.Op), b))
    return misfit if obj.q is None else misfit + ours.Linear(obj.alpha * obj.q)


def _bounded_differences(bounds: np.ndarray, columns: int) -> Function:
    """|xᵢ − xⱼ| ≤ boundsᵢⱼ for each two rows of a matrix."""
    first, second = np.triu_indices(len(bounds), 1)
    unit, limits = sp.eye_array(len(bounds), format="csr"), np.repeat(bounds[first, second], columns)
    return ours.Box(-limits, limits) @ sp.kron(unit[first] - unit[second], sp.eye_array(columns))


class Projection:
    """A bare projection with the interface of a set. It has no test of membership, so its distance decides."""

    def __init__(self, project: Callable[[np.ndarray], np.ndarray]) -> None:
        self.project = project

    def __call__(self, x: np.ndarray) -> bool:
        return False

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        return self.project(x)
