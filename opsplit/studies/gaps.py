"""How far a point is from a saddle point, in values."""

from __future__ import annotations

import math
import numbers
import warnings
from collections.abc import Sequence
from functools import cached_property

from ..certificates.conditions import conditions_on
from ..operators.core.errors import InputError, OpsplitWarning, ShapeError, UnsupportedError, located
from ..operators.core.node import require_data
from ..operators.functions.base import Function, restricted_proximal
from ..operators.functions.flat import Linear
from ..operators.functions.quadratic import Quadratic
from ..operators.functions.subdifferential import potential
from ..operators.linalg.structure import vanishes
from ..operators.monotone.base import Monotone
from ..operators.monotone.block import Block
from ..operators.monotone.triple import Triple
from ..operators.resolvents.maps import Map, scheme_of
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..optimality.saddle import Saddle
from ..schemes.reduction import Reduction
from ..schemes.scheme import Scheme
from ..solving.entry import solve
from .convex import conjugate_on_ball, directional_derivative, value_at
from .points import Point, PointLike, as_point, difference, image, pairing

# A bounded indicator, or a number for the ball of that radius; one for all the variables, or one for each.
SetsLike = Function | float | Sequence[Function | float]


class Gaps:
    """The Lagrangian, the gaps and the Bregman distances of a scheme with 𝒜 + ℬ = ∂q + K and K skew.

    q(c) is the sum of the blocks' functions, such as f(x) + g*(p), with the quadratic of any symmetric
    linear part. A point is a tuple of arrays in the order of the scheme's `variables`, or a `Result`.
    A reduction has the gaps of its scheme, on lifted points.
    """

    def __init__(self, scheme: Scheme | Reduction | Map) -> None:
        scheme = scheme_of(scheme) if isinstance(scheme, Map) else scheme
        if not isinstance(scheme, Scheme | Reduction):
            raise InputError(
                f"Gaps takes a scheme or a reduction, not {type(scheme).__name__}; for an objective use result.scheme"
            )
        triple = self._triple = (scheme.scheme if isinstance(scheme, Reduction) else scheme)._triple
        require_data(triple.operator, *triple.forward.values())
        if off_diagonal := [at for at in (*triple.explicit, *triple.forward) if at[0] != at[1]]:
            row, column = (triple.variables[k] for k in off_diagonal[0])
            raise UnsupportedError(
                f"gaps need 𝒜 to be subdifferentials plus a skew part, but block ({row}, {column}) is "
                "an operator off the diagonal; record the distance and the step instead"
            )
        self._saddle = Saddle(triple)
        self._functions = {i: _potential(triple, i, T) for i, T in triple.set_valued.items()}
        self._smooth = {i: _potential(triple, i, T) for (i, _), T in triple.forward.items()}
        self._skew = _pruned(0.5 * (triple.linear - triple.linear.H))
        self._symmetric = _pruned(0.5 * (triple.linear + triple.linear.H))
        if self._symmetric.entries and any(
            condition.holds is False
            for condition in conditions_on("𝒜", self._symmetric, triple.variables, 1, strict=False)
        ):
            raise UnsupportedError("gaps need a monotone 𝒜, and the symmetric part of its linear blocks is indefinite")

    def __repr__(self) -> str:
        return f"Gaps({', '.join(self._triple.variables)})"

    def lagrangian(self, c: PointLike) -> float:
        """ℒ(c), such as f(x) + ⟨p, Ax⟩ − g*(p): convex in the primal variables and concave in the dual ones."""
        saddle, point = self._saddle, as_point(self._triple, c)
        if not saddle.is_bipartite:
            raise UnsupportedError(
                "there is no Lagrangian, since the variables do not fall into primal and dual ones that are "
                "coupled to each other alone; Π, Ψ and the Bregman distances need none"
            )
        own, coupled = self._values(point), image(self._skew, point)
        return sum(
            -value if is_dual else value + arrays.inner(x, pull)
            for is_dual, value, x, pull in zip(saddle.dual, own, point, coupled, strict=True)
        )

    def pi(self, c: PointLike, other: PointLike) -> float:
        """Π(c, c′) = q(c) − q(c′) + ⟨Kc′, c⟩, which is ℒ(x, p′) − ℒ(x′, p). It is ≥ 0 if c′ is a solution."""
        point, second = as_point(self._triple, c), as_point(self._triple, other)
        # ⟨Kc′, c′⟩ = 0, and leaving it out keeps the rounding small near c′.
        coupling = pairing(image(self._skew, second), difference(point, second))
        return sum(self._values(point)) - sum(self._values(second)) + coupling

    def bregman_flat(self, c: PointLike, other: PointLike) -> float:
        """D♭(c, c′) = q(c) − q(c′) − q′(c′; c − c′), the least Bregman distance over the subgradients at c′."""
        return self._bregman(c, other, 1.0)

    def bregman_sharp(self, c: PointLike, other: PointLike) -> float:
        """D♯(c, c′) = q(c) − q(c′) + q′(c′; c′ − c), the greatest. At a solution c′, D♭ ≤ Π ≤ D♯."""
        return self._bregman(c, other, -1.0)

    def psi(self, c: PointLike, sets: SetsLike, center: PointLike | None = None) -> float:
        """Ψ(c), the supremum of Π(c, c′) over c′ in B₁ × … × Bₙ. It is ≥ 0 if the product holds a solution.

        Args:
            sets: One set for all the variables, or a tuple with one for each. A set is a bounded indicator
                such as `Box(-1, 1)`, or a number, which stands for the ball of that radius.
            center: The centres of the balls, as a point; the origin by default.
        """
        point, names = as_point(self._triple, c), self._triple.variables
        centres = [0.0 * x for x in point] if center is None else as_point(self._triple, center, "center")
        total = sum(self._values(point))
        blocks = zip(sets_for(sets, names), image(self._skew, point), centres, strict=True)
        for i, (set_, pull, centre) in enumerate(blocks):
            with located(f"the set for {names[i]}"):
                if isinstance(set_, Function):
                    total += _conjugate_on_set(self._whole.get(i), -pull, set_)
                else:
                    total += conjugate_on_ball(self._whole.get(i), -pull, centre + 0.0 * pull, set_)
        return total

    def primal(self, c: PointLike) -> float:
        """The primal value f(x) + g(Ax) + h(Bx), with split variables such as a = Ax eliminated; ∞ if infeasible."""
        return self._primal(self._consistent(c))

    def _primal(self, point: Point, *, is_split: bool = False) -> float:
        """If `is_split`, constraints count as met, which gives f(x) + g(a) + h(Bx)."""
        saddle = self._saddle
        slopes, total = saddle.slopes(point), sum(value_at(h, point[i]) for i, h in self._smooth.items())
        for i, is_dual in enumerate(saddle.dual):
            if not is_dual:
                total += self._value(i, point[i])
            elif not is_split or i in (saddle.functions or {}):
                total += self._conjugate(i, slopes[i], point)
        return total / saddle.weight

    def dual(self, c: PointLike) -> float:
        """The dual value −f*(−Aᴴp) − g*(p), a lower bound on the optimum; −∞ if p is infeasible.

        A forward term is replaced by its tangent at x, which keeps the bound.
        """
        point, saddle = self._consistent(c), self._saddle
        slopes = saddle.slopes(point)
        total = sum(
            value_at(h, point[i]) - arrays.inner(h.gradient(point[i]), point[i]) for i, h in self._smooth.items()
        )
        for i, is_dual in enumerate(saddle.dual):
            total -= self._value(i, point[i]) if is_dual else self._conjugate(i, slopes[i], point)
        return total / saddle.weight

    def gap(self, c: PointLike) -> float:
        """The duality gap, primal less dual, which bounds the error in the objective. It may be ∞."""
        return self.primal(c) - self.dual(c)

    def _values(self, point: Point) -> list[float]:
        """q(c), block by block."""
        values = [0.5 * arrays.inner(x, pull) for x, pull in zip(point, image(self._symmetric, point), strict=True)]
        for i, function in (*self._functions.items(), *self._smooth.items()):
            values[i] += value_at(function, point[i])
        return values

    def _bregman(self, c: PointLike, other: PointLike, side: float) -> float:
        point, base = as_point(self._triple, c), as_point(self._triple, other)
        change = difference(point, base)
        total = 0.5 * pairing(image(self._symmetric, change), change)
        for i, function in (*self._functions.items(), *self._smooth.items()):
            there, here = value_at(function, point[i]), value_at(function, base[i])
            if here == math.inf:
                name = self._triple.variables[i]
                raise InputError(f"a Bregman distance starts in the domain, but {function} is ∞ at the second {name}")
            if there == math.inf:
                return math.inf
            total += max(there - here - side * directional_derivative(function, base[i], side * change[i]), 0.0)
        return total

    @cached_property
    def _whole(self) -> dict[int, Function]:
        """All of q that belongs to each block."""
        if any(i != j for i, j in self._symmetric.entries):
            raise UnsupportedError("Ψ needs q to be a sum over the blocks, but a symmetric part of 𝒜 couples them")
        whole = dict(self._functions)
        quadratics = {i: Quadratic(value) for (i, _), value in self._symmetric.entries.items()}
        for i, function in (*self._smooth.items(), *quadratics.items()):
            whole[i] = whole[i] + function if i in whole else function
        return whole

    @cached_property
    def _splits(self) -> list[tuple[int, int]]:
        """Each constraint that fixes a split variable, as Ax − a = 0 fixes a: its multiplier, and that variable."""
        saddle = self._saddle
        if saddle.functions is None:
            raise UnsupportedError("there are no primal and dual values, since 𝒜 is not that of a minimisation")
        constraints = [i for i, is_dual in enumerate(saddle.dual) if is_dual and i not in saddle.functions]
        settled, splits = {saddle.solution}, []
        while constraints:
            i = min(constraints, key=lambda i: len(saddle.rows[i].keys() - settled))
            constraints.remove(i)
            if free := [j for j in saddle.rows[i].keys() - settled if saddle.rows[i][j].number]:
                splits.append((i, max(free)))
            settled |= saddle.rows[i].keys()
        return splits

    def _consistent(self, c: PointLike) -> list[Array]:
        """The point with each split variable set to what its constraint asks."""
        point = as_point(self._triple, c)
        for i, j in self._splits:
            row, shape = self._saddle.rows[i], tuple(point[j].shape)
            terms = [(-1 / row[j].number, value.apply(point[k])) for k, value in row.items() if k != j]
            point[j] = arrays.combine([(w, arrays.reshape(x, shape)) for w, x in terms] or [(0.0, point[j])])
        return point

    def _with_feasible_multipliers(self, c: PointLike) -> tuple[Array, ...]:
        """The point with the multiplier of each a = Ax moved into the domain of g*, where that is known."""
        point, functions = self._consistent(c), self._saddle.functions or {}
        for i, j in self._splits:
            coupling = self._saddle.rows[j][i].number if i in self._saddle.rows[j] else None
            if coupling and j in functions and (region := functions[j].conjugate_domain_closure()) is not None:
                slope = self._saddle.slopes(point)[j]
                change = (slope - restricted_proximal(region, slope, 1.0)) / coupling
                point[i] = point[i] + arrays.reshape(change, tuple(point[i].shape))
        return tuple(point)

    def _value(self, i: int, x: Array) -> float:
        functions = self._saddle.functions or {}
        return value_at(functions[i], x) if i in functions else 0.0

    def _conjugate(self, i: int, slope: Array, point: Point) -> float:
        functions = self._saddle.functions or {}
        if i in functions:
            return value_at(functions[i].conj, slope)
        scale = sum(arrays.norm(value.apply(point[j])) for j, value in self._saddle.rows[i].items())
        return 0.0 if arrays.norm(slope) <= 64 * arrays.epsilon(slope) * scale else math.inf


def _potential(triple: Triple, i: int, operator: Monotone) -> Function:
    if (function := potential(operator)) is None:
        raise UnsupportedError(
            f"gaps need 𝒜 to be subdifferentials plus a skew part, but block {triple.variables[i]} holds {operator}, "
            "which is not known to be a subdifferential; record the distance and the step instead"
        )
    return function


def _pruned(block: Block) -> Block:
    return Block.of(block.size, {at: value for at, value in block.entries.items() if not vanishes(value)})


def sets_for(sets: SetsLike, names: Sequence[str]) -> list[Function | float]:
    listed = list(sets) if isinstance(sets, tuple | list) else [sets] * len(names)
    if len(listed) != len(names):
        raise ShapeError(f"sets is one set, or a tuple with one for each of {', '.join(names)}")
    checked: list[Function | float] = []
    for set_ in listed:
        if isinstance(set_, numbers.Real) and 0 <= float(set_) < math.inf:
            checked.append(float(set_))
        elif isinstance(set_, Function) and set_.indicator:
            checked.append(set_)
        else:
            raise InputError(f"a set is a finite radius or an indicator such as Box(-1, 1), not {set_!r}")
    return checked


def _conjugate_on_set(function: Function | None, slope: Array, indicator: Function) -> float:
    """The supremum of ⟨s, z⟩ − φ(z) over a set, which is a convex problem of its own."""
    if function is None:
        return indicator.conj(slope)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OpsplitWarning)
        result = solve(function + indicator + Linear(-slope), tol=arrays.epsilon(slope) ** 0.65, progress=False)
    if result.status == "infeasible":
        raise InputError(f"it holds no point of the domain of {function}")
    if result.status not in ("converged", "unbounded"):
        warnings.warn(f"Ψ is inexact, since its supremum was not reached: {result.message}", OpsplitWarning, 3)
    return math.nan if result.objective is None else -result.objective
