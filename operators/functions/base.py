"""The contract of a convex function."""

from __future__ import annotations

import math
import weakref
from collections.abc import Mapping, Sequence
from functools import cache, cached_property, singledispatch, wraps
from typing import Any, Protocol, SupportsFloat, TypeAlias, runtime_checkable

import numpy as np

from ..core.errors import InputError, UnsupportedError
from ..core.formula import bindings_for
from ..core.node import Bindings, require_data
from ..core.shapes import Shape, ShapeLike, unify
from ..linalg.metrics import metric as as_metric
from ..linear.constructors import checked_weight
from ..linear.expression import LinearMap, MapLike, MetricLike, Weight
from ..linear.models import Compared, ModelPart, modelled
from ..linear.renewal import renewed
from ..monotone.base import Monotone, as_operator, inverse_of, solver_for
from ..monotone.unknown import Unknown, UnknownScalar
from ..spaces import arrays
from ..spaces.arrays import Array, exported
from ..spaces.data import Data, in_one_library, returned
from ..spaces.virtual import ArrayLike
from .arguments import common_shape
from .feasibility import Value, indicator_value
from .steps import Step, checked_step

# The conjugates that are in use, by the identity of their functions. A conjugate holds its function, so a
# function that held its conjugate in turn would keep its data alive until the collector ran.
_CONJUGATES: weakref.WeakValueDictionary[int, Function] = weakref.WeakValueDictionary()


class Function(Compared):
    """A proper, closed, convex function.

    A subclass defines `value` and `proximal`, adds `conjugate` and `gradient` if it can, and sets the
    traits that hold. These methods receive checked floating arrays and must not write into them.
    Callers use `f(x)`, `f.prox` and `f.grad`, which do the checking.

    Attributes:
        separable: It is a sum over entries, so `proximal` takes an array of steps.
        fusable: `proximal` uses only entrywise operations, indexing and sums along axes, with no
            branching on values, so that an engine may compile it. True of separable functions.
        indicator: Its only values are 0 and ∞.
        homogeneous: f(cx) = c·f(x) for c > 0, so its conjugate is an indicator.
        real_only: It has no meaning for complex arrays.
        full_domain: It is finite everywhere. A Lipschitz gradient implies this.
        supercoercive: It outgrows every linear function, so its conjugate is finite everywhere. Strong
            convexity implies this, as a bounded domain does.
        piecewise_quadratic: On real arrays it is linear or quadratic on each of finitely many polyhedra.
        ignores_congruence: f(DXD) − f(X) is a constant, for a positive diagonal D.
        convexity: Its modulus of strong convexity.
        lipschitz: The Lipschitz constant of its gradient; ∞ if it has none.
        hessian: The constant Hessian of a quadratic function; otherwise `None`.
    """

    separable: bool = False
    indicator: bool = False
    homogeneous: bool = False
    real_only: bool = False
    full_domain: bool = False
    supercoercive: bool = False
    piecewise_quadratic: bool = False
    ignores_congruence: bool = False
    convexity: float = 0.0
    lipschitz: float = math.inf
    hessian: LinearMap | None = None
    has_prox: bool = True
    is_dual: bool = False  # built on an odd number of conjugates
    _sample_shape: Shape = (4, 4)  # on which it is checked, if it has no shape of its own
    _open_ended = False  # its shape is only the least that it needs, and `_widened` gives it more entries
    _reads_axes = False  # even an axis of length one has a meaning for it
    _legendre = False  # it and its conjugate are both strictly convex
    _map_parameter: str | None = None  # the first parameter of its constructor, if that is a map

    def __init_subclass__(cls, **options: Any) -> None:
        """Let every constructor take symbols in place of data, so that no subclass has to know of them."""
        super().__init_subclass__(**options)
        if "__init__" not in vars(cls) or "__new__" in vars(cls):
            return

        @wraps(cls.__init__)
        def new(kind: type[Function], /, *arguments: object, **keywords: object) -> Function:
            if any(map(kind._waits_for, (*arguments, *keywords.values()))):
                return kind._with_symbols(*arguments, **keywords)
            return kind._instead(*arguments, **keywords) or super(cls, kind).__new__(kind)

        cls.__new__ = staticmethod(new)  # type: ignore[assignment]

    @classmethod
    def _instead(cls, /, *arguments: Any, **keywords: Any) -> Function | None:
        """The function of another class that these arguments of the constructor call for, if they do."""
        return None

    @classmethod
    def _with_symbols(cls, /, *arguments: Any, **keywords: Any) -> Function:
        return with_symbolic_data(cls, arguments, keywords)

    @classmethod
    def _waits_for(cls, argument: object) -> bool:
        """Whether the argument is a symbol in place of data. A class that binds scalars itself takes them as maps."""
        if isinstance(argument, LinearMap):
            binds_them = cls.substituted is not Function.substituted and ".library." not in cls.__module__
            takes_maps = binds_them or cls._map_parameter is not None
            return argument.symbolic and argument.is_scalar and not takes_maps
        return isinstance(argument, Unknown)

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

    def value(self, x: Array) -> Value:
        """f(x), and ∞ outside the domain."""
        raise UnsupportedError(f"the value of {self} is not known; give function(prox=..., value=...)")

    def proximal(self, v: Array, step: Step) -> Array:
        """The minimiser of f + ‖· − v‖²/(2·step)."""
        raise UnsupportedError(f"{self} has no prox; use it as a smooth term, or give function(prox=...)")

    def conjugate(self, y: Array) -> Value:
        """f*(y) = sup ⟨y, x⟩ − f(x)."""
        raise UnsupportedError(f"the value of the conjugate of {self} is not known")

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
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

    def domain_closure(self) -> Function | None:
        """The indicator of the closure of the domain: `Zero()` for the whole space, and `None` if it is not known.

        It has an exact prox and an exact conjugate.
        """
        if self.indicator:
            return None if self._doubt else self
        return whole_space() if self.full_domain or self.hasgrad else None

    def conjugate_domain_closure(self) -> Function | None:
        """`domain_closure` of the conjugate."""
        if self.homogeneous:
            return self.conj
        return whole_space() if self.supercoercive or self.convexity else None

    def recession(self, d: ArrayLike) -> float:
        """f^∞(d), the slope that f tends to far along d. It is the support function of the domain of f*."""
        return arrays.as_float(self._recession(self._given(d)))

    def domain_support(self, q: ArrayLike) -> float:
        """The supremum of ⟨q, x⟩ over the domain."""
        return arrays.as_float(self._domain_support(self._given(q)))

    def directional_derivative(self, x: ArrayLike, d: ArrayLike) -> float:
        """f′(x; d), the largest ⟨g, d⟩ over the subgradients g at a point x of the domain.

        It is ∞ if d leaves the domain at once, by more than the rounding of x.
        """
        point = self._given(x)
        direction = arrays.reshape(self._given(d), tuple(point.shape), "the direction")
        real = _real_part(self, direction)
        if real is not direction and not self.is_dual and _off_the_reals(direction):
            return math.inf
        return arrays.as_float(self._slope(_real_part(self, point), real))

    def is_asymptotic(self, d: ArrayLike) -> bool:
        """Whether f′(x; d) < f^∞(d) < ∞ at every x, so that f never reaches its slope along d. False if not known."""
        direction = self._given(d)
        try:
            return self._bends(_real_part(self, direction)) and self.recession(direction) < math.inf
        except UnsupportedError:
            return False

    def _intersection(self, other: Function) -> Function | None:
        """For two indicators, that of their common points, if it has closed forms too."""
        return None

    def _recentred(self, origin: Array) -> Function | None:
        """d ↦ f(origin + d), up to a constant, if it has a centre of its own from which to subtract the origin."""
        return None

    def _less(self, origin: Array, *names: str) -> Function:
        """A copy, with the origin subtracted from these of its data."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), shape=tuple(origin.shape), name=None)
        for name in names:
            data = getattr(self, name)
            setattr(twin, name, data.less(origin))
        return twin

    def _centre(self, origin: np.ndarray) -> np.ndarray:
        """Where its data lie, entry by entry, or NaN. It only guides a run. `origin` holds zeros."""
        return origin

    def _widened(self, shape: Shape) -> Function:
        return self

    def _check_reading(self, map_: LinearMap) -> None:
        """Warn if the output of the map has a shape in which this function is easily misread."""

    def _recession(self, d: Array) -> Value:
        return _support(self.conjugate_domain_closure(), d, "the recession function", self)

    def _domain_support(self, q: Array) -> Value:
        return _support(self.domain_closure(), q, "the domain", self)

    def _slope(self, x: Array, d: Array) -> Value:
        """`directional_derivative` on checked arrays. A function with kinks or edges overrides it."""
        return arrays.dot(self.gradient(x), d)

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        return arrays.dot(self.conjugate_gradient(y), d)

    def _bends(self, d: Array) -> bool:
        """Whether the slope along d goes on rising for ever, from every point."""
        return self._legendre and arrays.norm(d) > 0

    def _conjugate_bends(self, d: Array) -> bool:
        return self._legendre and arrays.norm(d) > 0

    def coarsen(self, weights: np.ndarray) -> np.ndarray | float:
        """The least weights above these that `proximal` accepts the reciprocals of as its step."""
        return weights if self.separable else float(weights.max())

    def substituted(self, bindings: Bindings) -> Function:
        return self

    def _checked(self, x: ArrayLike, *, finite: bool = False) -> Array:
        require_data(self)
        array = arrays.as_array(x, f"the argument of {self.name or type(self).__name__}", finite=finite)
        (array,) = in_one_library([self], [x], [array])
        if self.real_only and arrays.is_complex(array):
            raise InputError(f"{self} is defined for real arrays only")
        return array

    def _fitted(self, array: Array) -> Array:
        shaped = common_shape(self.shape, tuple(array.shape), lambda: f"the shapes of {self} and of its argument")
        return arrays.reshape(array, shaped)

    def _given(self, x: ArrayLike) -> Array:
        return self._fitted(arrays.as_array(x, "the argument of a function"))

    def _like(self, result: Array, given: Array) -> Array:
        """The result in the shape of what the user gave, and never the user's own memory."""
        result = arrays.reshape(arrays.as_array(result), tuple(given.shape))
        if self.real_only and arrays.is_complex(result):
            result = arrays.duplicate(arrays.namespace(result).real(result))
        result = arrays.cast(result, arrays.dtype_like(arrays.host_dtype(given), arrays.is_complex(result)))
        shared = isinstance(result, np.ndarray) and np.may_share_memory(result, given)
        return arrays.duplicate(result) if shared or result is given else result

    def __call__(self, x: ArrayLike | Unknown | LinearMap | ModelPart) -> Any:
        """The value, as a float; `inf` outside the domain. Of a map or an affine expression, it is `f @ x`."""
        if isinstance(x, LinearMap | ModelPart):
            return self @ x
        if isinstance(x, Unknown):
            return x.valued(self)
        array = self._checked(x)
        value = renewed(self).value(self._fitted(array))
        tracked = not isinstance(value, int | float | arrays.Virtual) and not arrays.is_concrete(value)
        return value if tracked else arrays.as_float(value)

    def prox(
        self, v: ArrayLike | Unknown, step: Weight | UnknownScalar = 1.0, *, metric: MetricLike | None = None
    ) -> Any:
        """The minimiser of f + ‖· − v‖²/(2·step), or with a metric W of f + ‖· − v‖²_W/(2·step).

        Where no closed form exists an inner iteration runs to rounding, and warns if it cannot get there.
        """
        if isinstance(v, Unknown):
            return v.resolved(self, step, metric)
        if isinstance(step, UnknownScalar):
            raise InputError("a scalar of a rule is a step only at a vector of that rule; wrap the array with vector()")
        array, step = self._checked(v, finite=True), checked_step(step)
        if not isinstance(step, float):
            array, step = in_one_library([], [v, step], [array, step])
            step = arrays.convert(step, array)
        with arrays.guarded(array):
            current = renewed(self)
            if metric is None and self.has_prox:
                result = current.proximal(self._fitted(array), step)
            else:
                given = renewed(metric) if isinstance(metric, LinearMap) else metric
                weight = as_metric(1 if given is None else given) / step
                require_data(weight)
                (array,) = in_one_library([self, weight], [v], [array])
                shape = common_shape(
                    self.shape, weight.ishape, lambda: f"the shapes of {self.subdiff} and of its metric"
                )
                shape = common_shape(shape, tuple(array.shape), lambda: f"the shapes of {self} and of its argument")
                result = solver_for(current.subdiff, weight.shaped(shape, shape)).at(arrays.reshape(array, shape))
            return returned(self._like(result, array), v)

    def grad(self, x: ArrayLike | Unknown) -> Any:
        """The gradient, where the function is smooth."""
        if isinstance(x, Unknown):
            return x.evaluated(self)
        array = self._checked(x, finite=True)
        with arrays.guarded(array):
            return returned(self._like(renewed(self).gradient(self._fitted(array)), array), x)

    def proxdual(self, v: ArrayLike, step: Step = 1.0) -> Any:
        """`f.conj.prox(v, step)`, under the name by which PyProximal's solvers call it."""
        return self.conj.prox(v, step)

    @property
    def hasgrad(self) -> bool:
        """Whether it has a Lipschitz gradient, under PyProximal's name for that."""
        return self.lipschitz < math.inf

    def to_pyproximal(self, shape: ShapeLike | None = None) -> Any:
        """The function as a PyProximal operator on flat arrays, which it reads as having `shape`."""
        return exported(self, shape)

    @property
    def conj(self) -> Function:
        """The convex conjugate."""
        from .calculus import Conjugate

        known = _CONJUGATES.get(id(self))
        return _CONJUGATES.setdefault(id(self), Conjugate(self)) if known is None else known

    @property
    def subdiff(self) -> Monotone:
        """The subdifferential, a monotone operator."""
        return as_operator(self)

    def shift(self, b: ArrayLike) -> Function:
        """x ↦ f(x − b)"""
        from .calculus import Shifted

        if Function._waits_for(b):
            return with_symbolic_data(Function.shift, (self, b), {})
        return Shifted(self, Data(b, "the shift", real=self.real_only))

    def bind(self, **data: Bindable) -> Function:
        """The function with data given to its symbols, by name."""
        return self.substituted(bindings_for(self, data))

    def __mul__(self, weight: Weight) -> Function:
        from .composition import scaled

        return scaled(weight, self)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Weight) -> Function:
        is_negative = isinstance(divisor, int | float) and divisor < 0
        return -self / -divisor if is_negative else self * checked_weight(divisor).inv

    def __neg__(self) -> Function:
        raise InputError(f"the negative of {self} is not convex; only a linear term or a number may be subtracted")

    def __sub__(self, other: Any) -> Function:
        if isinstance(other, bool | np.bool_):
            return self + bool(other)
        if not isinstance(other, Function | SupportsFloat | Compared):
            raise InputError(f"only a linear term or a number may be subtracted, not {type(other).__name__}")
        return self + -other  # type: ignore[operator]

    def __rsub__(self, other: Addend) -> Function:
        return -self + other

    def __rmatmul__(self, map_: MapLike) -> Function:
        raise InputError("a map goes on the right of a function: write f @ A for x ↦ f(Ax), or postcompose(A, f)")

    def __matmul__(self, map_: MapLike | ModelPart) -> Function:
        from .composition import composed

        return composed(self, map_)

    def __add__(self, other: Addend) -> Function:
        from .composition import summed

        return summed(self, other)

    def __radd__(self, other: Addend) -> Function:
        if isinstance(other, LinearMap) and other.oshape is not None:
            return modelled(self, "+", other) + self  # in the order written
        return self + other


@cache
def whole_space() -> Function:
    """`Zero()`, which is any function but a constraint, weighted by nothing."""
    return 0 * Function()


def _support(region: Function | None, u: Array, what: str, function: Function) -> Value:
    if region is None:
        raise UnsupportedError(f"{what} of {function} is not known; a subclass of Function can state its domains")
    return restricted_conjugate(region, region._fitted(u))


@singledispatch
def as_function(obj: object, shape: Shape | None = None, convex: bool = True) -> Function:
    """An object with PyProximal's interface as one of our functions. A seam: see `bridges/prox_operators.py`."""
    raise NotImplementedError


@singledispatch
def with_symbolic_data(build: object, arguments: Sequence[object], keywords: Mapping[str, object]) -> Function:
    """What `build` makes of arguments among which are symbols for data. A seam: see `program/parametric.py`."""
    raise NotImplementedError


@runtime_checkable
class ProxOperator(Protocol):
    """An operator of PyProximal."""

    def prox(self, x: Any, tau: Any, /) -> Any: ...


# A string is a symbol.
FunctionLike: TypeAlias = Function | ProxOperator | str
# A map is a linear term if it gives one number.
Addend: TypeAlias = Function | ProxOperator | LinearMap | ModelPart | float
# What may be given to a symbol of some kind.
Bindable: TypeAlias = FunctionLike | MapLike | Monotone


# Other terms of a problem can make a point complex. A function of real arrays is ∞ there, so its conjugate
# ignores the imaginary part. The `restricted_` functions extend it in that way.


def _real_part(function: Function, x: Array) -> Array:
    return arrays.namespace(x).real(x) if function.real_only and arrays.is_complex(x) else x


def _off_the_reals(x: Array) -> Value:
    xp = arrays.namespace(x)
    return indicator_value(xp.abs(xp.imag(x)), xp.max(xp.abs(x)), x)


def restricted_value(function: Function, x: Array) -> Value:
    real = _real_part(function, x)
    return function.value(real) if real is x or function.is_dual else function.value(real) + _off_the_reals(x)


def restricted_conjugate(function: Function, y: Array) -> Value:
    real = _real_part(function, y)
    return function.conjugate(real) + (_off_the_reals(y) if real is not y and function.is_dual else 0.0)


def restricted_gradient(function: Function, x: Array) -> Array:
    return function.gradient(_real_part(function, x))


def restricted_proximal(function: Function, v: Array, step: Step) -> Array:
    real = _real_part(function, v)
    point = function.proximal(real, step)
    return point if real is v else point + (v - real if function.is_dual else 0.0 * v)
