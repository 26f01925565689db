"""Numbers that change at each step: their arithmetic, and what stands for one in a trace."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NoReturn, TypeAlias

from .virtual import Array, Deferred, NotTraceableError

Numbers: TypeAlias = Mapping[str, float]


def _divide(a: float, b: float) -> float:
    return a / b if b else a * math.copysign(math.inf, b)


def _power(a: float, b: float) -> float:
    try:
        return math.pow(a, b)
    except OverflowError:
        return -math.inf if a < 0 and b % 2 == 1 else math.inf
    except ValueError:
        return math.inf if a == 0 else math.nan


# As in NumPy, none of them raises. So the branch that `where` does not take may divide by zero.
OPERATIONS: dict[str, Callable[..., float]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": _divide,
    "power": _power,
    "remainder": lambda a, b: a % b if b else math.nan,
    "floor_divide": lambda a, b: a // b if b else _divide(a, b),
    "negative": operator.neg,
    "abs": abs,
    "sqrt": lambda a: math.sqrt(a) if a >= 0 else math.nan,
    "exp": lambda a: math.inf if a > 709.78 else math.exp(a),
    "log": lambda a: math.log(a) if a > 0 else -math.inf if a == 0 else math.nan,
    "minimum": lambda a, b: a if a <= b else b if b < a else math.nan,
    "maximum": lambda a, b: a if a >= b else b if b > a else math.nan,
    "less": lambda a, b: float(a < b),
    "less_equal": lambda a, b: float(a <= b),
    "greater": lambda a, b: float(a > b),
    "greater_equal": lambda a, b: float(a >= b),
    "equal": lambda a, b: float(a == b),
    "not_equal": lambda a, b: float(a != b),
    "logical_and": lambda a, b: float(bool(a and b)),
    "logical_or": lambda a, b: float(bool(a or b)),
    "logical_not": lambda a: float(not a),
    "where": lambda test, a, b: a if test else b,
}


class ScalarTable:
    """What the slots of one traced step share: its numbers while it runs, and one of its arrays while it is traced."""

    def __init__(self, model: Deferred | None) -> None:
        self.model = model
        self.numbers: Numbers = {}


def _arithmetic(kind: str, reflected: bool = False) -> Callable[[ScalarSlot, Any], Any]:
    def apply(self: ScalarSlot, other: Any) -> Any:
        if isinstance(other, Deferred):
            return NotImplemented
        if getattr(other, "shape", ()) or isinstance(other, complex):
            array = self.lifted(other)
            return getattr(array, f"__{'' if reflected else 'r'}{_METHODS[kind]}__")(self)
        return self.derived(kind, *((other, self) if reflected else (self, other)))

    return apply


_METHODS = {"add": "add", "subtract": "sub", "multiply": "mul", "divide": "truediv", "power": "pow"}


class ScalarSlot:
    """A number in a trace that is given anew at each step, or a formula of such numbers.

    A formula is worked out once in a step, and takes one place in the kernel's table.
    """

    __array_ufunc__ = None
    shape, ndim = (), 0

    def __init__(self, table: ScalarTable, key: Hashable, at: Callable[[Numbers], float]) -> None:
        self.table, self.key, self.at = table, key, at

    @staticmethod
    def named(table: ScalarTable, name: str) -> ScalarSlot:
        return ScalarSlot(table, name, operator.itemgetter(name))

    def derived(self, kind: str, *operands: ScalarSlot | float) -> ScalarSlot:
        if kind == "multiply" and not all(isinstance(x, ScalarSlot) or x != 1 for x in operands):
            return self
        key = (kind, *(x.key if isinstance(x, ScalarSlot) else float(x) for x in operands))
        return ScalarSlot(
            self.table, key, composed(kind, [x.at if isinstance(x, ScalarSlot) else float(x) for x in operands])
        )

    def lifted(self, x: Array | complex) -> Any:
        """Data as an array of the trace, since what is done to them now changes from step to step."""
        assert self.table.model is not None
        return self.table.model.combine([(1.0, x)])

    __add__, __radd__ = _arithmetic("add"), _arithmetic("add", True)
    __sub__, __rsub__ = _arithmetic("subtract"), _arithmetic("subtract", True)
    __mul__, __rmul__ = _arithmetic("multiply"), _arithmetic("multiply", True)
    __truediv__, __rtruediv__ = _arithmetic("divide"), _arithmetic("divide", True)
    __pow__ = _arithmetic("power")

    def __neg__(self) -> ScalarSlot:
        return self.derived("negative", self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ScalarSlot) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    def __float__(self) -> NoReturn:
        raise NotTraceableError("the value of a step that varies")


def composed(kind: str, operands: list[Callable[[Numbers], float] | float]) -> Callable[[Numbers], float]:
    """An operation on numbers and on functions of the table. It runs at every step, so the usual forms are direct."""
    apply = OPERATIONS[kind]
    parts: list[Any] = operands
    match [callable(x) for x in operands]:
        case [True]:
            (a,) = parts
            return lambda numbers: apply(a(numbers))
        case [True, True]:
            a, b = parts
            return lambda numbers: apply(a(numbers), b(numbers))
        case [True, False]:
            a, b = parts
            return lambda numbers: apply(a(numbers), b)
        case [False, True]:
            a, b = parts
            return lambda numbers: apply(a, b(numbers))
    return lambda numbers: apply(*(x(numbers) if callable(x) else x for x in parts))


def present(value: Any) -> Any:
    """A slot's number in the step that is running. Anything else is its own value."""
    return value.at(value.table.numbers) if isinstance(value, ScalarSlot) else value
