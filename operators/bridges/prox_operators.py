"""PyProximal's operators as our functions, and ours as its operators."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np

from ..core.errors import InputError, UnsupportedError
from ..core.node import require_data
from ..core.shapes import Shape, as_shape, unify
from ..functions.base import Function, as_function
from ..functions.composition import Sum
from ..functions.flat import Linear
from ..functions.numerics import flattened
from ..functions.quadratic import LeastSquares, SquaredL2
from ..functions.steps import single_step
from ..library.huber import Huber
from ..library.separable_sum import SeparableSum
from ..linear.constructors import Identity, linear
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.numpy_detour import through_numpy

_NOT_CONVEX = {
    *("ETP", "Geman", "L0", "L01Ball", "L0Ball", "L10Ball", "Log", "Log1", "RelaxedMumfordShah", "SCAD"),
    *("QuadraticEnvelopeCard", "QuadraticEnvelopeCardIndicator", "QuadraticEnvelopeRankL2"),
}
_SETS = {
    *("AffineSet", "Box", "EuclideanBall", "GenericIntersectionProx", "HalfSpace", "Hankel", "Intersection"),
    *("L1Ball", "NuclearBall", "_Simplex"),
}


class PyProximalFunction(Function):
    """An operator with PyProximal's interface. It is given flat copies, since some write into their input."""

    def __init__(self, operator: Any, shape: Shape | None) -> None:
        self.operator, self.shape = operator, shape
        self.name = type(operator).__name__.lstrip("_")
        self.indicator = _kind(operator) in _SETS

    def _called(self, method: Any, x: Array, *rest: float) -> Array:
        def on_host(host: np.ndarray) -> np.ndarray:
            result = arrays.as_array(method(host.flatten(), *rest), f"the result of {self}")
            if arrays.is_complex(result) and not arrays.is_complex(host):
                # A prox by FFT leaves rounding in the imaginary part.
                noise = 64 * arrays.epsilon(result) * arrays.norm(result)
                result = result.real if arrays.norm(result.imag) <= noise else result
            return np.array(arrays.convert(arrays.reshape(result, host.shape, f"the result of {self}"), host))

        return through_numpy(on_host, x, f"PyProximal's {self}")

    def value(self, x: Array) -> Any:
        if not callable(self.operator):
            return super().value(x)
        host = arrays.to_host(x)
        value = self.operator(host.flatten())
        if not isinstance(value, bool | np.bool_):
            return float(np.real(value))
        # Its tests of membership are exact, and so may reject its own projections, some of which bisect.
        slack = max(1e-7, 64 * arrays.epsilon(host)) * arrays.norm(host)
        return 0.0 if value or arrays.norm(host - self.proximal(host, 1.0)) <= slack else math.inf

    def proximal(self, v: Array, step: Any) -> Array:
        return self._called(self.operator.prox, v, arrays.as_float(single_step(step)))

    def gradient(self, x: Array) -> Array:
        # Without `hasgrad`, its `grad` is the gradient of the Moreau envelope instead.
        return self._called(self.operator.grad, x) if getattr(self.operator, "hasgrad", False) else super().gradient(x)


def _kind(operator: Any) -> str | None:
    """The name of its class, if that is one of PyProximal's own: a subclass may mean anything."""
    return type(operator).__name__ if type(operator).__module__.partition(".")[0] == "pyproximal" else None


@as_function.register(object)
def from_pyproximal(obj: Any, shape: Shape | None = None) -> Function:
    """The function that a PyProximal operator stands for."""
    made = _rebuilt(obj)
    if made is None:
        return PyProximalFunction(obj, shape)
    return made if shape is None or made.shape == shape else made @ Identity(shape)


def _rebuilt(obj: Any) -> Function | None:
    """Our own form, where PyProximal's prox is inexact or wrong, or its value does arithmetic on booleans."""
    if isinstance(obj, _Adapter):
        return obj.function if obj.dims in (None, obj.function.shape) else obj.function @ Identity(obj.dims)
    kind = _kind(obj)
    inner = getattr(obj, "penalty", getattr(obj, "f", None)) if kind else None
    if found := {kind, _kind(inner)} & _NOT_CONVEX:
        raise InputError(
            f"PyProximal's {found.pop()} is not convex, so no guarantee would hold; "
            "to run it regardless, wrap it as function(prox=...)"
        )
    if kind and callable(getattr(obj, "sigma", None)):
        raise InputError(f"the sigma of PyProximal's {kind} changes from call to call; give it a fixed number")
    match kind:
        case "L2":
            return _least_squares(obj)
        case "Huber":
            return Huber(obj.alpha) / obj.alpha
        case "_AdjointOperator":
            return from_pyproximal(obj.f).conj
        case "_PostcompositionOperator":
            return obj.sigma * from_pyproximal(obj.f)
        case "_PrecompositionOperator":
            return from_pyproximal(obj.f).shift(-obj.b) @ obj.a
        case "_SumOperator":
            return from_pyproximal(obj.f) + Linear(obj.v)
        case "Sum":
            return Sum([from_pyproximal(term) for term in obj.ops])
        case "VStack":
            terms = [from_pyproximal(term) for term in obj.ops]
            if getattr(obj, "nn", None) is not None:
                return SeparableSum(terms, shapes=list(obj.nn))
            return SeparableSum(terms, indices=[part.iava for part in obj.restr], shape=obj.restr[0].shape[1])
        case "_ChainOperator":
            raise UnsupportedError("a chain of two proxes is not in general a prox; add the two functions instead")
    return None


def _least_squares(obj: Any) -> Function:
    """σ/2·‖Op x − b‖² + α⟨q, x⟩"""
    if obj.Op is not None and obj.b is None:
        raise InputError("PyProximal's L2 ignores Op when it has no b, so this is ambiguous; give b, if only zeros")
    b = 0 if obj.b is None else obj.b
    misfit = obj.sigma * (SquaredL2(b) if obj.Op is None else LeastSquares(linear(obj.Op), b))
    return misfit if obj.q is None else misfit + Linear(obj.alpha * obj.q)


class _Adapter:
    """One of our functions on flat arrays."""

    def __init__(self, function: Function, dims: Shape | None) -> None:
        super().__init__(None, function.hasgrad)  # type: ignore[call-arg]
        self.function, self.dims = function, dims

    def _shaped(self, x: Any) -> Array:
        return arrays.reshape(arrays.as_array(x), self.dims)

    def __call__(self, x: Any) -> Any:
        return self.function(self._shaped(x))

    def prox(self, x: Any, tau: Any) -> Array:
        return flattened(self.function.prox(self._shaped(x), tau))

    def proxdual(self, x: Any, tau: Any) -> Array:
        return flattened(self.function.proxdual(self._shaped(x), tau))

    def grad(self, x: Any) -> Array:
        return flattened(self.function.grad(self._shaped(x)))

    def __reduce__(self) -> tuple[Any, ...]:
        return to_pyproximal, (self.function, self.dims)


@cache
def _operator_class() -> type:
    try:
        from pyproximal import ProxOperator
    except ImportError:
        raise UnsupportedError("to_pyproximal needs PyProximal; run pip install pyproximal") from None
    return type("OpsplitFunction", (_Adapter, ProxOperator), {})


@arrays.exported.register(Function)
def to_pyproximal(function: Function, shape: Any = None) -> Any:
    require_data(function)
    dims = unify(function.shape, None if shape is None else as_shape(shape), f"the shape of {function} and shape=")
    return _operator_class()(function, dims)
