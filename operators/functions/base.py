"""The contract of a convex function."""

from __future__ import annotations

import math
from functools import cached_property, singledispatch
from typing import Any, Protocol, TypeAlias

import numpy as np

from ..core.errors import InputError, UnsupportedError
from ..core.formula import Formula, bindings_for
from ..core.node import Bindings, require_data
from ..core.shapes import Shape, unify
from ..linalg.metrics import metric as as_metric
from ..linear.constructors import checked_weight
from ..linear.expression import LinearMap
from ..monotone.base import Monotone, as_operator, inverse_of, solver_for
from ..spaces import arrays
from ..spaces.arrays import Array, exported
from ..spaces.data import Data, in_one_library, returned
from .feasibility import indicator_value
from .steps import Step, checked_step


class Function(Formula):
    """A proper, closed, convex function.

    A subclass defines `value` and `proximal`, adds `conjugate` and `gradient` if it can, and sets the
    traits that hold. These methods receive checked floating arrays and must not write into them.
    Callers use `f(x)`, `f.prox` and `f.grad`, which do the checking.

    Attributes:
        separable: It is a sum over entries, so `proximal` takes an array of steps.
        fusable: `proximal` uses only entrywise operations and sums over the first axis, with no
            branching on values, so that an engine may compile it. True of separable functions.
        indicator: Its only values are 0 and ∞.
        homogeneous: f(cx) = c·f(x) for c > 0, so its conjugate is an indicator.
        real_only: It has no meaning for complex arrays.
        convexity: Its modulus of strong convexity.
        lipschitz: The Lipschitz constant of its gradient; ∞ if it has none.
        hessian: The constant Hessian of a quadratic function; otherwise `None`.
    """

    separable: bool = False
    indicator: bool = False
    homogeneous: bool = False
    real_only: bool = False
    convexity: float = 0.0
    lipschitz: float = math.inf
    hessian: LinearMap | None = None
    has_prox: bool = True
    is_dual: bool = False  # built on an odd number of conjugates

    @property
    def fusable(self) -> bool:
        return self.separable

    @cached_property
    def shape(self) -> Shape | None:
        """The shape of its argument, where its data decide it."""
        shape = None
        for part in self.parts():
            if isinstance(part, Data | Function):
                shape = unify(shape, part.shape, f"the shapes of the data in {type(self).__name__}")
        return shape

    def value(self, x: Array) -> Any:
        """f(x), and ∞ outside the domain."""
        raise UnsupportedError(f"the value of {self} is not known; give function(prox=..., value=...)")

    def proximal(self, v: Array, step: Any) -> Array:
        """The minimiser of f + ‖· − v‖²/(2·step)."""
        raise UnsupportedError(f"{self} has no prox; use it as a smooth term, or give function(prox=...)")

    def conjugate(self, y: Array) -> Any:
        """f*(y) = sup ⟨y, x⟩ − f(x)."""
        raise UnsupportedError(f"the value of the conjugate of {self} is not known")

    def conjugate_proximal(self, v: Array, step: Any) -> Array:
        """The prox of f*, by Moreau's identity unless a subclass knows better."""
        return v - step * self.proximal(v / step, 1 / step)

    def _conjugate_proximal_of_multiple(self, v: Array, step: Step, weight: Step) -> Array:
        """The prox of (weight·f)*."""
        if self.indicator:
            return self.conjugate_proximal(v, step)
        return weight * self.conjugate_proximal(v / weight, step / weight)

    def gradient(self, x: Array) -> Array:
        raise UnsupportedError(f"{self} has no gradient; use its prox")

    def conjugate_gradient(self, y: Array) -> Array:
        """∇f*(y), the point at which y is a subgradient of f."""
        if not self.convexity:
            raise UnsupportedError(f"{self.conj} has no gradient; use its prox")
        return inverse_of(self.subdiff).solve(y)

    def coarsen(self, weights: Array) -> Any:
        """The least weights above these that `proximal` accepts the reciprocals of as its step."""
        return weights if self.separable else float(weights.max())

    def substituted(self, bindings: Bindings) -> Function:
        return self

    def _checked(self, x: Any, *, finite: bool = False) -> Array:
        require_data(self)
        array = arrays.as_array(x, f"the argument of {self.name or type(self).__name__}", finite=finite)
        (array,) = in_one_library([self], [x], [array])
        if self.real_only and arrays.is_complex(array):
            raise InputError(f"{self} is defined for real arrays only")
        return array

    def _fitted(self, array: Array) -> Array:
        shaped = unify(self.shape, tuple(array.shape), f"the shapes of {self} and of its argument")
        return arrays.reshape(array, shaped)

    def _like(self, result: Array, given: Array) -> Array:
        """The result in the shape of what the user gave, and never the user's own memory."""
        result = arrays.reshape(arrays.as_array(result), tuple(given.shape))
        if self.real_only and arrays.is_complex(result):
            result = arrays.duplicate(arrays.namespace(result).real(result))
        result = arrays.cast(result, arrays.dtype_like(arrays.host_dtype(given), arrays.is_complex(result)))
        shared = isinstance(result, np.ndarray) and np.may_share_memory(result, given)
        return arrays.duplicate(result) if shared or result is given else result

    def __call__(self, x: Any) -> Any:
        """The value, as a float; `inf` outside the domain."""
        array = self._checked(x)
        value = self.value(self._fitted(array))
        tracked = not isinstance(value, arrays.Virtual) and not arrays.is_concrete(value)
        return value if tracked else arrays.as_float(value)

    def prox(self, v: Any, step: Any = 1.0, *, metric: Any = None) -> Any:
        """The minimiser of f + ‖· − v‖²/(2·step), or with a metric W of f + ‖· − v‖²_W/(2·step).

        Where no closed form exists an inner iteration runs to rounding, and warns if it cannot get there.
        """
        array, step = self._checked(v, finite=True), checked_step(step)
        if not isinstance(step, float):
            array, step = in_one_library([], [v, step], [array, step])
            step = arrays.convert(step, array)
        with arrays.guarded(array):
            if metric is None and (self.has_prox or not self.hasgrad):
                result = self.proximal(self._fitted(array), step)
            else:
                weight = as_metric(1 if metric is None else metric) / step
                require_data(weight)
                (array,) = in_one_library([self, weight], [v], [array])
                shape = unify(self.shape, weight.ishape, f"the shapes of {self.subdiff} and of its metric")
                shape = unify(shape, tuple(array.shape), f"the shapes of {self} and of its argument")
                result = solver_for(self.subdiff, weight.shaped(shape, shape)).at(arrays.reshape(array, shape))
            return returned(self._like(result, array), v)

    def grad(self, x: Any) -> Any:
        """The gradient, where the function is smooth."""
        array = self._checked(x, finite=True)
        with arrays.guarded(array):
            return returned(self._like(self.gradient(self._fitted(array)), array), x)

    def proxdual(self, v: Any, step: Any = 1.0) -> Any:
        """`f.conj.prox(v, step)`, under the name by which PyProximal's solvers call it."""
        return self.conj.prox(v, step)

    @property
    def hasgrad(self) -> bool:
        """Whether it has a Lipschitz gradient, under PyProximal's name for that."""
        return self.lipschitz < math.inf

    def to_pyproximal(self, shape: Any = None) -> Any:
        """The function as a PyProximal operator on flat arrays, which it reads as having `shape`."""
        return exported(self, shape)

    @cached_property
    def conj(self) -> Function:
        """The convex conjugate."""
        from .calculus import Conjugate

        return Conjugate(self)

    @property
    def subdiff(self) -> Monotone:
        """The subdifferential, a monotone operator."""
        return as_operator(self)

    def shift(self, b: Any) -> Function:
        """x ↦ f(x − b)"""
        from .calculus import Shifted

        return Shifted(self, Data(b, "the shift", real=self.real_only))

    def bind(self, **data: Any) -> Function:
        """The function with data given to its symbols, by name."""
        return self.substituted(bindings_for(self, data))

    def parts(self) -> Any:
        # A cached conjugate points back at its function, and is no part of it.
        return (part for part in super().parts() if part is not vars(self).get("conj"))

    def named(self, name: str) -> Any:
        twin = super().named(name)
        vars(twin).pop("conj", None)
        return twin

    def __mul__(self, weight: Any) -> Function:
        from .composition import scaled

        return scaled(weight, self)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> Function:
        return self * checked_weight(divisor).inv

    def __neg__(self) -> Function:
        raise InputError(f"the negative of {self} is not convex; only sums with positive weights are")

    def __sub__(self, other: Any) -> Function:
        return self + -other

    def __rsub__(self, other: Any) -> Function:
        return -self

    def __rmatmul__(self, map_: Any) -> Function:
        raise InputError("a map goes on the right of a function: write f @ A for x ↦ f(Ax), or postcompose(A, f)")

    def __matmul__(self, map_: Any) -> Function:
        from .composition import composed

        return composed(self, map_)

    def __add__(self, other: Any) -> Function:
        from .composition import summed

        return summed(self, other)

    def __radd__(self, other: Any) -> Function:
        return self + other


@singledispatch
def as_function(obj: object, shape: Shape | None = None) -> Function:
    """An object with PyProximal's interface as one of our functions. A seam: see `bridges/prox_operators.py`."""
    raise NotImplementedError


class ProxOperator(Protocol):
    """An operator of PyProximal."""

    def prox(self, x: Any, tau: Any, /) -> Any: ...


# A string is a symbol.
FunctionLike: TypeAlias = Function | ProxOperator | str


# Other terms of a problem can make a point complex. A function of real arrays is ∞ there, so its conjugate
# ignores the imaginary part. The `restricted_` functions extend it in that way.


def _real_part(function: Function, x: Array) -> Array:
    return arrays.namespace(x).real(x) if function.real_only and arrays.is_complex(x) else x


def _off_the_reals(x: Array) -> Any:
    xp = arrays.namespace(x)
    return indicator_value(xp.abs(xp.imag(x)), xp.max(xp.abs(x)), x)


def restricted_value(function: Function, x: Array) -> Any:
    real = _real_part(function, x)
    return function.value(real) if real is x or function.is_dual else function.value(real) + _off_the_reals(x)


def restricted_conjugate(function: Function, y: Array) -> Any:
    real = _real_part(function, y)
    return function.conjugate(real) + (_off_the_reals(y) if real is not y and function.is_dual else 0.0)


def restricted_gradient(function: Function, x: Array) -> Array:
    return function.gradient(_real_part(function, x))


def restricted_proximal(function: Function, v: Array, step: Any) -> Array:
    real = _real_part(function, v)
    point = function.proximal(real, step)
    return point if real is v else point + (v - real if function.is_dual else 0.0 * v)
