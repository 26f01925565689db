"""The symbolic numbers that an update rule is run on, and the functions that make them. They work on data too."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from typing import Any, NoReturn, TypeAlias

import numpy as np

from ..core.errors import InputError, ShapeError
from ..core.node import Node, walk
from ..linear.expression import LinearMap, as_map, of_atom
from ..linear.varying import Varying
from ..linear.words import Power
from ..monotone.unknown import Unknown, UnknownScalar
from ..spaces import arrays
from ..spaces.scalars import OPERATIONS
from .recurrence import as_operand, scheduled

# The order in which the vectors and the scalars of rules are made.
serials = itertools.count()


class Pending(Varying):
    """A scalar as a factor while its rule runs. It gets its name when the rule has returned."""

    def __init__(self, scalar: Scalar) -> None:
        super().__init__(f"#{scalar.serial:012}")
        self._scalar = scalar


def _operator(operation: str, reflected: bool = False) -> Callable[..., Any]:
    def apply(self: Scalar, *others: Any) -> Any:
        if all(map(is_scalar, others)):
            return Scalar(operation, (*others, self) if reflected else (self, *others))
        return self._beside(operation, others[0], reflected)

    return apply


class Scalar(UnknownScalar):
    """A scalar variable of a rule, or an operation on scalars, numbers and vectors. See `Definition`."""

    def __init__(
        self, operation: str, operands: Iterable[Any] = (), vectors: Sequence[Any] = (), subject: Any = None
    ) -> None:
        self.operation, self.operands = operation, tuple(map(_operand, operands))
        self.vectors, self.subject, self.serial = tuple(vectors), subject, next(serials)
        sources = (*self.vectors, *(x for x in self.operands if isinstance(x, Scalar)))
        self.captured: Any = next((x.captured for x in sources if x.captured), None)

    def parts(self) -> Iterator[Node]:
        return iter(())

    def __repr__(self) -> str:
        return "a scalar of an update rule"

    @property
    def factor(self) -> LinearMap:
        return of_atom(Pending(self))

    def _beside(self, operation: str, other: Any, reflected: bool) -> Any:
        """With a vector, a map, a function or an array."""
        if isinstance(other, Unknown):
            return NotImplemented
        if operation in ("equal", "not_equal"):
            return NotImplemented
        if operation not in ("add", "subtract", "multiply", "divide") or isinstance(other, numbers.Number):
            raise InputError(f"the scalars of a rule are real numbers, and {operation} cannot join one to {other!r}")
        if not isinstance(other, Node):
            other = self.captured.operand(other) if self.captured else other
        left, right = (other, self.factor) if reflected else (self.factor, other)
        if operation == "multiply":
            return other * self.factor
        return left / right if operation == "divide" else left + right if operation == "add" else left - right

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __pow__, __rpow__ = _operator("power"), _operator("power", True)
    __mod__, __rmod__ = _operator("remainder"), _operator("remainder", True)
    __floordiv__, __rfloordiv__ = _operator("floor_divide"), _operator("floor_divide", True)
    __neg__, __abs__, __invert__ = _operator("negative"), _operator("abs"), _operator("logical_not")
    __lt__, __le__ = _operator("less"), _operator("less_equal")
    __gt__, __ge__ = _operator("greater"), _operator("greater_equal")
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")
    __and__ = __rand__ = _operator("logical_and")
    __or__ = __ror__ = _operator("logical_or")

    def __pos__(self) -> Scalar:
        return self

    def __bool__(self) -> NoReturn:
        raise InputError(
            "a rule is run on scalars that have no values, so it cannot branch on one; "
            "choose with where(test, a, b), minimum or maximum, and join tests with & and |"
        )

    def __float__(self) -> NoReturn:
        raise InputError(
            "a scalar of a rule has no value while the rule is read; use opsplit's sqrt, minimum and maximum, "
            "or schedule(values)(k) for a list or any Python function"
        )

    __int__ = __index__ = __hash__ = __float__  # as a key of a dict or a set, it would match none in silence

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:  # type: ignore[override]
        name = {"absolute": "abs", "true_divide": "divide"}.get(ufunc.__name__, ufunc.__name__)
        if method != "__call__" or options or name not in OPERATIONS:
            self.__float__()
        if all(map(is_scalar, inputs)):
            return Scalar(name, inputs)
        return self._beside(name, inputs[inputs[0] is self], inputs[0] is not self)


ScalarLike: TypeAlias = Scalar | LinearMap | float


@as_map.register
def _(scalar: Scalar, check: bool = True) -> LinearMap:
    return scalar.factor


def is_scalar(value: object) -> bool:
    if isinstance(value, LinearMap):
        return value.is_scalar
    is_real = isinstance(value, np.ndarray) and not value.ndim and value.dtype.kind in "biuf"
    return is_real or isinstance(value, Scalar | numbers.Real | np.bool_)


def scalars_in(*roots: Node) -> list[Scalar]:
    return [node._scalar for node in walk(*roots) if isinstance(node, Pending)]


def _operand(value: Any) -> ScalarLike:
    if not is_scalar(value):
        raise InputError(f"a real number or a scalar is needed here, not {value!r}")
    if isinstance(value, LinearMap):
        return _from_terms(value) if value.varies else as_operand(LinearMap(value.terms))
    return value if isinstance(value, Scalar) else float(value)


def _from_terms(map_: LinearMap) -> Scalar:
    """A scalar that has been through the algebra of maps."""
    total: Any = 0.0
    for word, coefficient in map_.terms.items():
        product: Any = coefficient
        for atom, exponent in word.scalars:
            if isinstance(atom, Power) and atom.varies:
                product = product * _from_terms(LinearMap(atom.base_terms)) ** (exponent * atom.exponent)
            else:
                product = product * (atom._scalar if isinstance(atom, Pending) else of_atom(atom)) ** exponent
        total = total + product
    return total


def _applied(operation: str, *operands: Any) -> Any:
    if any(isinstance(x, Unknown) for x in operands):
        raise InputError(f"{operation} takes the scalars of a rule, and not its vectors; see norm and inner")
    found = tuple(map(_operand, operands))
    if all(isinstance(x, float) for x in found):
        return OPERATIONS[operation](*found)
    return Scalar(operation, found)


def sqrt(x: ScalarLike) -> Any:
    """The square root of a scalar of a rule, of a scalar symbol or of a number."""
    if isinstance(x, LinearMap) and x.is_scalar and not x.varies and all(atom.positive for atom in x.atoms):
        return x**0.5
    return _applied("sqrt", x)


def minimum(a: ScalarLike, b: ScalarLike, *more: ScalarLike) -> Any:
    """The least of some scalars. It is NaN if any of them is."""
    return reduce(lambda x, y: _applied("minimum", x, y), (a, b, *more))


def maximum(a: ScalarLike, b: ScalarLike, *more: ScalarLike) -> Any:
    """The greatest of some scalars. It is NaN if any of them is."""
    return reduce(lambda x, y: _applied("maximum", x, y), (a, b, *more))


def inner(x: Any, y: Any) -> Any:
    """Re⟨x, y⟩, of two vectors of a rule or of two arrays."""
    for own, other in ((x, y), (y, x)):
        if isinstance(own, Unknown):
            return own.inner(other)
    first, second = arrays.as_array(x, "the first vector"), arrays.as_array(y, "the second vector")
    if arrays.size(first) != arrays.size(second):
        raise ShapeError(f"an inner product needs two arrays of one size, not {first.shape} and {second.shape}")
    return arrays.inner(first, arrays.reshape(second, tuple(first.shape)))


def norm(x: Any) -> Any:
    """The Euclidean norm of a vector of a rule, or of an array."""
    return sqrt(x.inner(x)) if isinstance(x, Unknown) else arrays.norm(arrays.as_array(x, "the vector"))


def where(test: Scalar | bool, a: Any, b: Any) -> Any:
    """`a` if a comparison of scalars holds, and else `b`: two scalars, two vectors, or two tuples of them.

    A rule computes both, so the one that is not chosen may divide by zero, but it costs its calls.
    """
    if isinstance(test, Unknown) or not is_scalar(test) or isinstance(test, LinearMap):
        raise InputError(f"the test of where is a comparison of scalars, as in inner(x, y) > 0, not {test!r}")
    if not isinstance(test, Scalar):
        return a if test else b
    if isinstance(a, tuple) and isinstance(b, tuple) and len(a) == len(b):
        return tuple(where(test, first, second) for first, second in zip(a, b, strict=True))
    if is_scalar(a) and is_scalar(b):
        return Scalar("where", (test, a, b))
    if any(isinstance(x, tuple) or (is_scalar(x) and not (isinstance(x, numbers.Real) and x == 0)) for x in (a, b)):
        raise InputError("where chooses between two scalars, two vectors, or two tuples of one length")
    if not hasattr(test, "_gates"):
        test._gates = Scalar("where", (test, 1, 0)), Scalar("where", (test, 0, 1))  # type: ignore[attr-defined]
    chosen = [gate * x for gate, x in zip(test._gates, (a, b), strict=True) if not is_scalar(x)]  # type: ignore[attr-defined]
    return sum(chosen[1:], chosen[0])


def _require_one_value(function: Callable[[int], float]) -> None:
    try:
        first, second = repr(function(1)), repr(function(1))
    except Exception:  # it need not be defined there
        return
    if first != second:
        raise InputError(
            "a schedule's function must depend on k alone, and this one gives two values at k = 1; "
            "draw the numbers first and give the list, or seed a generator with k"
        )


def schedule(values: Iterable[ScalarLike] | Callable[[int], float]) -> Callable[[ScalarLike], Any]:
    """k ↦ entry k of a sequence of numbers or scalar symbols, which repeats; or k ↦ a Python function of k.

    The function is called at each step, with an `int` where k is whole. It must depend on k alone.
    """
    if callable(values) and not isinstance(values, Node):
        function = values
        _require_one_value(function)
        return lambda k: Scalar("schedule", (k,), subject=function) if isinstance(k, Node) else scheduled(function, k)
    is_sequence = isinstance(values, Sequence | np.ndarray) and getattr(values, "ndim", 1) == 1
    entries: list[Any] = list(values) if is_sequence else []
    if not entries or not all(map(is_scalar, entries)):
        raise InputError("a schedule is a list of one or more real numbers or scalar symbols, or a function of k")

    def entry(k: ScalarLike) -> Any:
        if isinstance(k, Node):
            return Scalar("entry", (k, *entries))
        if not float(k).is_integer():
            raise InputError(f"a schedule has entries at whole numbers, not at {k}")
        return entries[int(k) % len(entries)]

    return entry
