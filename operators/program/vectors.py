"""The symbolic arrays that an update rule is run on. Each remembers how it was made."""

from __future__ import annotations

import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn, TypeGuard, overload

import numpy as np

from ..core.errors import InputError, ShapeError
from ..core.node import Node, require_data
from ..core.shapes import Shape, ShapeLike, as_shape, unify
from ..functions.base import FunctionLike
from ..functions.calculus import Scaled
from ..functions.steps import checked_step
from ..functions.user import function
from ..linalg.metrics import metric as as_metric
from ..linear.constructors import linear
from ..linear.expression import IDENTITY, LinearMap, MapLike, MetricLike, Weight
from ..linear.models import ModelPart, Operator, modelled
from ..linear.varying import varying_key
from ..maps.matrices import diagonal_map
from ..monotone.base import Monotone, OperatorLike, as_operator, solver_for
from ..monotone.calculus import Inverse, ScaledOperator, split
from ..monotone.constant import Constant, VectorSymbol
from ..monotone.leaves import LinearOperator, Opaque
from ..monotone.unknown import Unknown, UnknownScalar
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data, in_one_library, returned
from ..spaces.virtual import ArrayLike
from .captured import Captured
from .recurrence import Definition
from .scalars import Scalar, ScalarLike, scalars_in, serials
from .stages import in_order
from .statements import Call, Evaluate, Program

ALLOWED = "a rule may add its variables, scale them, and apply maps, proxes, gradients and resolvents to them"


@dataclass(frozen=True)
class Step:
    """A call of (operator + metric)⁻¹, or with no metric of the operator itself."""

    operator: Monotone
    metric: LinearMap | None


class Vector(Unknown):
    """A variable of a rule, a constant, a linear combination of vectors, or a call on such a combination.

    Attributes:
        operands: The terms of the combination. A variable and a constant have none.
        origin: The call or the constant that it is, if any.
        serial: Its place in the order in which vectors were made.
    """

    def __init__(
        self,
        operands: Sequence[tuple[LinearMap, Vector]] = (),
        origin: Step | Data | VectorSymbol | None = None,
        captured: Captured | None = None,
    ) -> None:
        self.operands, self.origin, self.serial = tuple(operands), origin, next(serials)
        self.captured: Captured | None = captured or next((v.captured for _, v in operands if v.captured), None)
        if self.captured is None:
            self.captured = next((t.captured for m, _ in operands if m.varies for t in scalars_in(m)), None)
        source = origin.operator if isinstance(origin, Step) else origin
        self.shape: Shape | None = None if source is None else source.shape
        for map_, operand in operands:
            self.shape = unify(self.shape, map_.shaped(operand.shape, None).oshape, "the shapes of two terms")
        if self.captured is not None:
            self.captured.find_frame()

    def parts(self) -> Iterator[Node]:
        return iter(())

    def __repr__(self) -> str:
        return str(getattr(self.origin, "name", None) or "a vector of an update rule")

    @property
    def _context(self) -> Captured:
        return self.captured or Captured()

    def _term(self, other: Vector | ArrayLike) -> Vector:
        if isinstance(other, Vector):
            return other
        if isinstance(other, Scalar):
            raise InputError("a scalar cannot be added to a vector; multiply an array by it, as in t * np.ones(n)")
        if isinstance(other, Node):
            raise InputError(f"{other} is not an array, so it cannot be added to one; apply it first, as in A @ x")
        if isinstance(other, numbers.Number) and other == 0:
            return 0 * self
        return constant_vector(self._context, other)

    def _factor(self, other: Weight | Vector | Scalar) -> LinearMap:
        if isinstance(other, Scalar):
            return other.factor
        if isinstance(other, Vector):
            if not isinstance(other.origin, Data):
                raise InputError(f"a product of two unknowns is not linear; {ALLOWED}")
            return diagonal_map(other.origin.array)
        if isinstance(other, ModelPart) or (isinstance(other, LinearMap) and other._of_unknowns):
            raise InputError('a factor of an unknown is a map, so its symbol is linear("D"), as in D @ x')
        if isinstance(other, Node) and not (isinstance(other, LinearMap) and other.is_diagonal):
            raise InputError(f"* scales a variable by a number; write {other} @ x to apply a map")
        return other if isinstance(other, LinearMap) else diagonal_map(other)

    def _beside_map(self, operator: Operator, other: object) -> Any:
        """A constant beside a map or an affine expression is a part of a model, and not of a rule."""
        if isinstance(other, ModelPart):
            return NotImplemented
        if isinstance(other, LinearMap) and self.captured is None and (other.oshape or not other.is_scalar):
            return modelled(other, operator, self, operator in "+-")
        return None

    def __add__(self, other: Vector | ArrayLike) -> Vector:
        if (found := self._beside_map("+", other)) is not None:
            return found
        return Vector([(IDENTITY, self), (IDENTITY, self._term(other))])

    def __radd__(self, other: ArrayLike) -> Vector:
        if isinstance(other, LinearMap) and (found := self._beside_map("+", other)) is not None:
            return found
        return self._term(other) + self

    def __sub__(self, other: Vector | ArrayLike) -> Vector:
        if (found := self._beside_map("-", other)) is not None:
            return found
        return self + -self._term(other)

    def __rsub__(self, other: ArrayLike) -> Vector:
        if isinstance(other, LinearMap) and self._beside_map("-", other) is not None:
            return modelled(other, "-", self)
        return self._term(other) - self

    def __neg__(self) -> Vector:
        return Vector([(-IDENTITY, self)])

    def __pos__(self) -> Vector:
        return self

    def copy(self) -> Vector:
        """The vector itself, since none is ever changed in place."""
        return self

    def __mul__(self, other: Weight | Vector | Scalar) -> Vector:
        if isinstance(other, Vector) and isinstance(self.origin, Data):
            return Vector([(other._factor(self), other)])
        return Vector([(self._factor(other), self)])

    __rmul__ = __mul__

    def __truediv__(self, other: Weight | Vector | Scalar) -> Vector:
        return Vector([(self._factor(other).inv, self)])

    def __rmatmul__(self, map_: MapLike) -> Vector:
        return Vector([(self._context.map(map_), self)])

    def __matmul__(self, other: object) -> NoReturn:
        if isinstance(other, ModelPart) or (isinstance(other, LinearMap) and other._of_unknowns):
            raise InputError('for a cost that is a symbol write Linear(c) @ x, and for a row, linear("C") @ x')
        if isinstance(other, Vector):
            raise InputError(f"a product of two unknowns is not linear; {ALLOWED}. For a scalar, write inner(x, y)")
        raise InputError("a map goes on the left of a variable: write A.T @ x for x @ A")

    def _refuse_to_branch(self, other: object = None) -> NoReturn:
        raise InputError(
            "a rule is run on variables that have no values, so it cannot branch on one or compare it; "
            "choose with where(norm(x) > 1, a, b), or put the branch inside a function, with function(prox=...)"
        )

    def _refuse(self, other: object = None) -> NoReturn:
        raise InputError(
            f"this is not linear in the variables; {ALLOWED}. "
            "Wrap other code, or a function of another library, with function() or monotone(); "
            "for a scalar, use opsplit's norm(x) or inner(x, y)"
        )

    def _compared(self, other: object) -> Any:
        return NotImplemented if isinstance(other, LinearMap | ModelPart) else self._refuse_to_branch()

    __bool__ = __float__ = __ne__ = _refuse_to_branch
    __lt__ = __le__ = __gt__ = __ge__ = __eq__ = _compared
    __abs__ = __pow__ = __rpow__ = __rtruediv__ = _refuse
    __hash__ = Unknown.__hash__

    def __array_function__(self, call: object, types: object, given: tuple[MapLike, ...], options: object) -> Vector:
        if call is np.zeros_like and not options:
            return 0 * self
        if call not in (np.dot, np.linalg.solve) or options or isinstance(given[0], Vector):
            self._refuse()
        map_ = self._context.map(given[0])
        return self.__rmatmul__(map_ if call is np.dot else map_.inv)

    def as_constant(self) -> Constant:
        """The vector as a sum of maps of constant arrays, which is what the data of a function may be."""
        terms, stack = [], [(IDENTITY, self)]
        while stack:
            map_, vector = stack.pop()
            if isinstance(vector.origin, Data | VectorSymbol):
                terms.append((map_, vector.origin))
            elif vector.origin is None and vector.operands:
                stack += [(map_ @ inner, operand) for inner, operand in reversed(vector.operands)]
            else:
                raise InputError(
                    "the data of a function are constant, so they cannot hold a variable of a rule, or a call; "
                    "move the variable into the argument, as in b + f.prox(x - b)"
                )
        return Constant(terms)

    def valued(self, function: Node) -> Scalar:
        weight, function = _varying_weight(function)
        value = Scalar("value", vectors=[self], subject=function)
        return value if weight == 1 else weight * value

    def inner(self, other: Vector | ArrayLike) -> Scalar:
        other = self._term(other)
        unify(self.shape, other.shape, "the shapes of the two vectors of an inner product")
        return Scalar("inner", vectors=[self, other])

    def resolved(self, operator: Node, step: Weight | UnknownScalar = 1.0, metric: MetricLike | None = None) -> Vector:
        step = step.factor if isinstance(step, UnknownScalar) else step
        weight = IDENTITY if metric is None else self.weighting(metric)
        if isinstance(step, Vector) or (isinstance(step, LinearMap) and not step.is_scalar):
            raise InputError("the step of a prox is a number or a scalar symbol; give a map as metric=")
        if not (isinstance(step, LinearMap) and step.symbolic):
            step = linear(checked_step(step.number if isinstance(step, LinearMap) else step))
        return self.__rmatmul__(weight / step).solved(operator, weight / step)

    def weighting(self, metric: MetricLike) -> LinearMap:
        return as_metric(metric if isinstance(metric, str) else self._context.map(metric))

    def solved(self, operator: Node, metric: LinearMap) -> Vector:
        weight, whole = _varying_weight(as_operator(operator))
        if weight != 1:
            return self.__rmatmul__(weight.inv).solved(whole, metric / weight)
        slope, rest = split(whole)
        if rest is None:
            rest, slope = Opaque(slope), LinearMap({})
        if metric.ishape is not None:
            unify(rest.shape, metric.ishape, f"the shapes of {rest} and of its metric")
        return Vector([(IDENTITY, self)], Step(rest, metric + slope))

    def evaluated(self, operator: Node) -> Vector:
        weight, whole = _varying_weight(as_operator(operator))
        if weight != 1:
            return weight * self.evaluated(whole)
        if isinstance(whole, Inverse):
            return self.solved(whole.base, LinearMap({}))
        return Vector([(IDENTITY, self)], Step(Opaque(whole.map) if isinstance(whole, LinearOperator) else whole, None))


def constant_vector(captured: Captured, value: ArrayLike) -> Vector:
    factor, data = captured.constant(value)
    return Vector([(factor, Vector(origin=data))])


def _varying_weight(term: Any) -> tuple[LinearMap, Any]:
    """t and T, for a function or an operator tT. A scalar anywhere else in it would change the problem."""
    if not scalars_in(term):
        return IDENTITY, term
    own = getattr(term, "function", term)
    if isinstance(own, Scaled | ScaledOperator) and not scalars_in(own.base):
        return own.weight, own.base if own is term else as_operator(own.base)
    raise InputError(
        "a scalar of a rule may multiply a whole function or operator, but cannot stand inside one; "
        "write it as a step, as in f.prox(v, t), or as a factor, as in t * h.grad(x)"
    )


def vector(name: str | ArrayLike, shape: ShapeLike | None = None) -> Vector:
    """A constant array: a symbol to give data to later, or the array itself.

    It stands for data in a function, such as a target, a bound, a cost or weights; or in an update rule, for the b of
    Ax = b. Maps may be applied to it, and arrays added. If it has a `shape`, data of any other are refused.
    """
    declared = None if shape is None else as_shape(shape)
    if isinstance(name, str):
        return Vector(origin=VectorSymbol(name, declared))
    return Vector(origin=Data(name if shape is None else arrays.reshape(arrays.as_array(name), declared), "the vector"))


@overload
def argmin(f: FunctionLike | OperatorLike, A: MapLike, v: Vector, weight: MetricLike = 1) -> Vector: ...
@overload
def argmin(f: FunctionLike | OperatorLike, A: MapLike, v: ArrayLike, weight: MetricLike = 1) -> Array: ...
def argmin(f: FunctionLike | OperatorLike, A: MapLike, v: Vector | ArrayLike, weight: MetricLike = 1) -> Vector | Array:
    """The minimiser of f(x) + weight/2·‖Ax − v‖², for an array v or inside an update rule.

    The weight may be a metric W, for ½‖Ax − v‖²_W, and f a monotone operator, for the zero of f + AᴴW(A· − v).
    """
    operator = as_operator(function(f) if isinstance(f, str) else f)
    context = v if isinstance(v, Vector) else Vector()
    map_, weighting = context._context.map(A), context.weighting(weight)
    if weighting.is_zero:
        raise InputError("the weight of argmin must be positive, not 0")
    pull = map_.H @ weighting
    if isinstance(v, Vector):
        return v.__rmatmul__(pull).solved(operator, pull @ map_)
    require_data(operator, pull)
    (target,) = in_one_library([operator, pull], [v], [arrays.as_array(v, "the target of argmin", finite=True)])
    with arrays.guarded(target):
        right = pull.apply(target)
        shape = unify(operator.shape, tuple(right.shape), f"the shapes of {f} and of the input of {map_}")
        solver = solver_for(operator, (pull @ map_).shaped(shape, shape))
        return returned(arrays.duplicate(solver.solve(arrays.reshape(right, shape))), v)


def holds_unknowns(state: object) -> TypeGuard[Vector | Sequence[Vector]]:
    return any(isinstance(block, Vector) for block in (state if isinstance(state, tuple | list) else (state,)))


def replayed(program: Program, state: Vector | Sequence[Vector]) -> tuple[Vector, ...]:
    """A program's step inside another rule."""
    values = replay(program, [state] if isinstance(state, Vector) else state, {})
    return tuple(values[register] for register in program.following)


def replay(program: Program, given: Sequence[Any], scalars: Mapping[str, ScalarLike]) -> dict[Any, Any]:
    """The vectors and the scalars of a program's step inside another rule, by register and by name."""
    if len(given) != len(program.state):
        raise ShapeError(f"expected a tuple of {len(program.state)} variables, not {len(given)}")
    first = next(block for block in given if isinstance(block, Vector))
    values: dict[Any, Any] = {**scalars, **dict(zip(program.state, map(first._term, given), strict=True))}
    values |= {s.target: Vector(origin=s.operator.values[0]) for s in program.calls if isinstance(s.operator, Constant)}
    factors = {varying_key(name): linear(value) for name, value in scalars.items()}  # type: ignore[arg-type]
    for s in in_order(program, program.following + program.outputs * (not program.following)):
        if isinstance(s, Definition):
            operands = (values[x] if isinstance(x, str) else x for x in s.operands)
            values[s.name] = Scalar(s.operation, operands, [values[r] for r in s.registers], s.subject)
            factors[varying_key(s.name)] = values[s.name].factor
        elif s.target not in values:
            metric = s.metric.substituted(factors) if isinstance(s, Call) else None
            origin = Step(s.operator, metric) if isinstance(s, Call | Evaluate) else None
            terms = [(map_.substituted(factors), values[register]) for register, map_ in s.terms.items()]
            values[s.target] = Vector(terms or [(LinearMap({}), first)], origin)
    return values
