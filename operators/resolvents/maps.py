"""Resolvents as maps that add, scale, compose, print and run."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce, singledispatch
from operator import add, matmul
from typing import Any, TypeVar

from ..core.errors import InputError, MetricError
from ..core.formula import Formula, bindings_for
from ..core.node import Bindings, require_data
from ..core.shapes import Shape, unify
from ..linalg.signs import sign_of
from ..linear.constructors import linear
from ..linear.expression import IDENTITY, LinearMap, MapLike, Weight
from ..linear.renewal import renewed
from ..monotone.base import Monotone, OperatorLike, solver_for
from ..monotone.solver import Solver
from ..monotone.unknown import Unknown
from ..spaces import arrays
from ..spaces.data import in_one_library, returned
from ..spaces.virtual import ArrayLike

# What a map is applied to: an array, a variable of an update rule, or a tuple of either for a block operator.
P = TypeVar("P")
# Results by (map, argument), so that a resolvent written twice on one point runs once.
Results = dict[tuple[int, int], tuple[Any, Any]]


class Map(Formula):
    """A nonlinear map built from resolvents. Call it on an array; combine it with `+`, `*` and `@`."""

    def _apply(self, x: P, results: Results) -> P:
        raise NotImplementedError

    def substituted(self, bindings: Bindings) -> Map:
        raise NotImplementedError

    def _once(self, x: P, results: Results) -> P:
        key = (id(self), id(x))
        if key not in results:
            results[key] = (x, self._apply(x, results))
        return results[key][1]

    def _checked(self, x: Any) -> Any:
        return next(part for part in self.parts() if isinstance(part, Map))._checked(x)

    def __call__(self, x: ArrayLike | Unknown | tuple[Unknown, ...]) -> Any:
        if isinstance(x, Unknown) or (isinstance(x, tuple) and any(isinstance(block, Unknown) for block in x)):
            return self._once(x, {})
        return self._on_arrays(x)

    def _on_arrays(self, x: Any) -> Any:
        require_data(self)
        checked = self._checked(x)
        with arrays.guarded(checked[0] if isinstance(checked, tuple) else checked):
            image = renewed(self)._once(checked, {})
        if isinstance(image, tuple):
            return tuple(returned(arrays.duplicate(block), given) for block, given in zip(image, x, strict=True))
        return returned(arrays.duplicate(image), x)

    def bind(self, **data: OperatorLike) -> Map:
        """The map with data given to its symbols, by name."""
        return self.substituted(bindings_for(self, data))

    def certify(self) -> Any:
        """The certificate of the iteration x⁺ = T(x)."""
        return scheme_of(self).certify()

    def reduce(self) -> Any:
        """The iteration x⁺ = T(x) in the fewest variables."""
        return scheme_of(self).reduce()

    def worst_case(self, steps: int | None = None, **measures: Any) -> Any:
        """A proven rate or a counterexample for x⁺ = T(x); with `steps` or `measure`, a bound."""
        return scheme_of(self).worst_case(steps, **measures)

    def tuned(self, steps: int | None = None, measure: Any = None, initial: Any = "distance") -> Any:
        """The iteration x⁺ = T(x), as a scheme whose free scalars have the values with the best `worst_case`."""
        return scheme_of(self).tuned(steps, measure, initial)

    def region(self, /, **ranges: ArrayLike) -> Any:
        """Verdicts and rates of x⁺ = T(x) over one or two free scalars."""
        return scheme_of(self).region(**ranges)

    def threshold(self, /, **between: tuple[float, float]) -> Any:
        """The last value of a scalar at which x⁺ = T(x) is proven to converge, and the first at which it fails."""
        return scheme_of(self).threshold(**between)

    def __add__(self, other: Map | MapLike) -> Map:
        return MapSum.joined(self, other)

    def __radd__(self, other: Map | MapLike) -> Map:
        return MapSum.joined(other, self)

    def __neg__(self) -> Map:
        return -1 * self

    def __sub__(self, other: Map | MapLike) -> Map:
        return self + -(other if isinstance(other, Map) else linear(other))

    def __rsub__(self, other: Map | MapLike) -> Map:
        return other + -self

    def __mul__(self, weight: Weight) -> Map:
        if isinstance(weight, Map) or not linear(weight).is_scalar:
            raise InputError("* scales a map by a number; use @ to compose")
        return self.__rmatmul__(weight)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Weight) -> Map:
        return self * linear(divisor).inv

    def __matmul__(self, inner: Map | LinearMap | ArrayLike | Unknown) -> Any:
        if isinstance(inner, Map | LinearMap | float | int):
            return Composition(self, inner if isinstance(inner, Map) else MapSum(_summands(inner)))
        return self(inner)

    def __rmatmul__(self, outer: MapLike) -> Map:
        return MapSum([(linear(outer) @ weight, term) for weight, term in _summands(self)])


@singledispatch
def scheme_of(map_: Map) -> Any:
    """The iteration x⁺ = T(x), as a `Scheme`. A seam: see `schemes/rules.py`."""
    raise NotImplementedError


def _summands(obj: Map | MapLike) -> list[tuple[LinearMap, Map | None]]:
    if isinstance(obj, MapSum):
        return list(zip(obj.weights, obj.terms, strict=True))
    return [(IDENTITY, obj)] if isinstance(obj, Map) else [(linear(obj), None)]


class MapSum(Map):
    """Σ Lᵢ∘Mᵢ for linear Lᵢ, where `None` stands for the identity."""

    def __init__(self, summands: Sequence[tuple[LinearMap, Map | None]]) -> None:
        self.weights, self.terms = tuple(w for w, _ in summands), tuple(t for _, t in summands)
        self._nest(term for term in self.terms if term is not None)

    @staticmethod
    def joined(*sides: Map | MapLike) -> MapSum:
        """The sum of two sides, without a visit to each of their terms."""
        left, right = (side if isinstance(side, MapSum) else MapSum(_summands(side)) for side in sides)
        both = MapSum([])
        both.weights, both.terms = left.weights + right.weights, left.terms + right.terms
        both._gather([left, right])
        return both

    def _apply(self, x: Any, results: Results) -> Any:
        values = [x if term is None else term._once(x, results) for term in self.terms]
        if isinstance(x, tuple):
            return tuple(self._weighted(blocks) for blocks in zip(*values, strict=True))
        return self._weighted(values)

    def _weighted(self, values: Sequence[Any]) -> Any:
        if isinstance(values[0], Unknown):
            return reduce(add, map(matmul, self.weights, values))
        images = [weight.apply(value) for weight, value in zip(self.weights, values, strict=True)]
        return arrays.combine([(1.0, arrays.reshape(image, tuple(images[0].shape))) for image in images])

    def substituted(self, bindings: Bindings) -> Map:
        return MapSum([(w.substituted(bindings), t and t.substituted(bindings)) for w, t in _summands(self)])


class Composition(Map):
    def __init__(self, outer: Map, inner: Map) -> None:
        self._nest([outer, inner])
        self.outer, self.inner = outer, inner

    def _apply(self, x: P, results: Results) -> P:
        return self.outer._once(self.inner._once(x, results), results)

    def substituted(self, bindings: Bindings) -> Map:
        return Composition(self.outer.substituted(bindings), self.inner.substituted(bindings))


class Resolvent(Map):
    """(T + Q)⁻¹Q"""

    def __init__(self, operator: Monotone, metric: LinearMap) -> None:
        self.operator, self.metric = operator, metric
        self.shape = unify(operator.shape, metric.ishape, f"the shapes of {operator} and of its metric")
        self._solvers: dict[Shape | None, Solver] = {}
        if metric.concrete and sign_of(0.5 * (metric + metric.H), effort=1).kind == "negative":
            raise MetricError(f"the metric {metric} of a resolvent must be positive semidefinite")

    def _solver(self, shape: Shape | None) -> Solver:
        if shape not in self._solvers:
            self._solvers[shape] = solver_for(self.operator, self.metric.shaped(shape, shape))
        return self._solvers[shape]

    @property
    def exact(self) -> bool:
        """Whether it is computed by a closed form or a direct solve, rather than by an inner iteration."""
        return self._solver(self.shape).exact

    def _checked(self, x: Any) -> Any:
        array = arrays.as_array(x, "the argument of a resolvent", finite=True)
        return in_one_library([self], [x], [array])[0]

    def _apply(self, x: Any, results: Results) -> Any:
        if isinstance(x, Unknown):
            return x.__rmatmul__(self.metric).solved(self.operator, self.metric)
        shape = unify(self.shape, tuple(x.shape), f"the shapes of {self.operator} and of its argument")
        return arrays.reshape(self._solver(shape).at(arrays.reshape(x, shape)), tuple(x.shape))

    def substituted(self, bindings: Bindings) -> Map:
        return Resolvent(self.operator.substituted(bindings), self.metric.substituted(bindings))

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_solvers": {}}
