"""The contract of a convex function."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, UnsupportedError
from ..formula import Formula
from ..linear.expression import LinearMap
from ..node import Bindings, Node, require_data
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data, common_prototype
from ..spaces.shapes import Shape, unify

if TYPE_CHECKING:
    from ..monotone.base import Monotone
    from ..printing.notation import Notation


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

    def gradient(self, x: Array) -> Array:
        raise UnsupportedError(f"{self} has no gradient; use its prox")

    def conjugate_gradient(self, y: Array) -> Array:
        """∇f*(y), the point at which y is a subgradient of f."""
        if not self.convexity:
            raise UnsupportedError(f"{self.conj} has no gradient; use its prox")
        from ..resolvents.table import inverse_of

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
                from ..linear.constructors import metric as as_metric
                from ..resolvents.maps import resolvent

                result = resolvent(self, as_metric(1 if metric is None else metric) / step)(self._fitted(array))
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
        from .pyproximal_bridge import to_pyproximal

        return to_pyproximal(self, shape)

    @cached_property
    def conj(self) -> Function:
        """The convex conjugate."""
        from .calculus import Conjugate

        return Conjugate(self)

    @property
    def subdiff(self) -> Monotone:
        """The subdifferential, a monotone operator."""
        from ..monotone.leaves import Subdifferential

        return Subdifferential(self)

    def shift(self, b: Any) -> Function:
        """x ↦ f(x − b)"""
        from .calculus import Shifted

        return Shifted(self, Data(b, "the shift", real=self.real_only))

    def bind(self, **data: Any) -> Function:
        """The function with data given to its symbols, by name."""
        from ..binding import resolved

        return self.substituted(resolved([self], data))

    def parts(self) -> Any:
        # A cached conjugate points back at its function, and is no part of it.
        return (part for part in super().parts() if part is not vars(self).get("conj"))

    def named(self, name: str) -> Any:
        twin = super().named(name)
        vars(twin).pop("conj", None)
        return twin

    def __mul__(self, weight: Any) -> Function:
        from .calculus import scaled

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

    def _written(self, notation: Notation) -> str:
        return notation.function(self)


def in_one_library(nodes: list[Node], given: Sequence[Any], converted: Sequence[Array]) -> list[Array]:
    """Refuse arrays of different libraries, and move what was given as a list to the library of the rest."""
    is_plain = [isinstance(value, list | tuple) for value in given]
    like = common_prototype(nodes, [array for array, plain in zip(converted, is_plain, strict=True) if not plain])
    if like is None or arrays.is_host(like) or isinstance(like, arrays.Virtual):
        return list(converted)
    return [arrays.convert(array, like) if plain else array for array, plain in zip(converted, is_plain, strict=True)]


def returned(result: Array, given: Any) -> Array:
    """The result in the type that the caller works with, such as pylops-mpi's."""
    return result if isinstance(given, arrays.Virtual) else arrays.exported(result)


def checked_step(step: Any) -> Any:
    array = arrays.as_array(step, "the step")
    if arrays.size(array) != 1:
        raise InputError("the step is one number; for a step per entry give metric=Diagonal(1 / steps)")
    array = arrays.reshape(array, ())
    if arrays.foreign.is_abstract(array):
        return array
    if arrays.is_complex(array) or not 0 < arrays.as_float(array) < math.inf:
        raise InputError(f"the step must be positive and finite, not {step}")
    return arrays.as_float(array) if arrays.is_concrete(array) else array


def single_step(step: Any) -> Any:
    """The step as one number. A diagonal metric with equal entries hands it over as an array."""
    if not getattr(step, "ndim", 0):
        return step
    largest = arrays.namespace(step).max(step)
    return arrays.as_float(largest) if arrays.is_concrete(largest) else largest


def checked_weight(weight: Any) -> LinearMap:
    """A non-negative number, scalar symbol or 0-d array, as a multiple of the identity."""
    from ..linear.constructors import linear

    if getattr(weight, "shape", None) == (1,) and not isinstance(weight, Node):
        weight = weight[0]
    is_number = isinstance(weight, numbers.Number | LinearMap) or getattr(weight, "ndim", None) == 0
    scalar = linear(weight) if is_number else None
    if scalar is None or not scalar.is_scalar:
        raise InputError(
            f"a weight is one number, not {type(weight).__name__}; compose with a map by @, "
            "or weight entries through the function's own arguments"
        )
    if any(c.imag or c.real < 0 for c in scalar.terms.values()):
        raise InputError(f"a weight must be real and non-negative to keep convexity, not {weight}")
    return LinearMap(scalar.terms)


def feasibility_tolerance(x: Array) -> float:
    """The relative violation that an indicator forgives, so that its own projections are feasible."""
    return 64 * arrays.epsilon(x)


def infinite_unless(inside: Any, like: Array) -> Any:
    """0 if `inside` holds everywhere, else ∞. It is a float, unless a trace hides the values."""
    everywhere = inside if isinstance(inside, bool) else arrays.namespace(inside).all(inside)
    if arrays.foreign.is_abstract(everywhere):
        return arrays.namespace(like).where(everywhere, 0.0, math.inf)
    return 0.0 if everywhere else math.inf


def indicator_value(violation: Any, scale: Any, like: Array) -> Any:
    """0 if no violation exceeds rounding at its scale, else ∞."""
    return infinite_unless(violation <= feasibility_tolerance(like) * scale, like)
