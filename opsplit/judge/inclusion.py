"""A problem as the judge sees it: 0 ∈ Σ AᵢᴴTᵢ(Aᵢx), where x is a list of unknowns."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..operators.bridges.wrapped_prox import PyProximalFunction
from ..operators.core.memo import lazy
from ..operators.core.node import walk
from ..operators.core.shapes import Shape
from ..operators.functions.base import Function, restricted_proximal
from ..operators.functions.flat import is_whole_space
from ..operators.functions.own_prox import has_own_prox
from ..operators.functions.steps import Step
from ..operators.functions.subdifferential import potential
from ..operators.functions.user import UserFunction
from ..operators.linalg.solvers import linear_solver
from ..operators.linalg.structure import simplified
from ..operators.linear.expression import LinearMap, constant
from ..operators.monotone.base import Monotone, solver_for
from ..operators.monotone.leaves import UserOperator
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array


@dataclass(frozen=True, eq=False)
class Summand:
    """AᴴT(Ax), which for T = ∂g is the subdifferential of g∘A.

    Attributes:
        maps: A, as a map on each unknown that it reads.
        shape: That of Ax.
        row: For an entry off the diagonal of a block operator, the unknown to which T(Ax) goes in place of Aᴴ.
    """

    operator: Monotone
    maps: Mapping[int, LinearMap]
    shape: Shape
    row: int | None = None

    @lazy
    def function(self) -> Function | None:
        return potential(self.operator) if self.row is None else None

    @lazy
    def has_prox(self) -> bool:
        """Whether the function has a prox of its own, which takes a step for each of its groups of entries."""
        return self.function is not None and has_own_prox(self.function)

    @lazy
    def is_flat(self) -> bool:
        """Whether T is a constant, as the gradient of a linear function is."""
        return (slope := self.operator.linear_part) is not None and slope.is_zero

    @lazy
    def is_smooth(self) -> bool:
        """Whether T has one value at every point, which `evaluate` gives."""
        operator = self.operator
        if self.row is not None or operator.linear_part is not None or operator.smoothness < math.inf:
            return True
        return any(_is_only_evaluated(node) for node in walk(operator)) or not getattr(self.function, "has_prox", True)

    @lazy
    def is_users(self) -> bool:
        """Whether it calls a user's code, which may not stand extreme arguments."""
        return any(isinstance(node, UserFunction | PyProximalFunction | UserOperator) for node in walk(self.operator))

    @lazy
    def ignores_congruence(self) -> bool:
        """Whether it is a function of a matrix that X ↦ DXD changes by a constant only, as −log det X is."""
        return self.has_prox and len(self.shape) == 2 and getattr(self.function, "ignores_congruence", False)

    @property
    def is_constraint(self) -> bool:
        return self.function is not None and self.function.indicator

    @lazy
    def is_on_x(self) -> bool:
        """Whether its map is diagonal, on one unknown."""
        is_diagonal = all(map_.is_diagonal and not map_.is_zero for map_ in self.maps.values())
        return self.row is None and len(self.maps) == 1 and is_diagonal

    @lazy
    def domain(self) -> Function | None:
        """The indicator of the closure of the function's domain, unless that is everything or is not known."""
        region = self.function and self.function.domain_closure()
        return self.function if region is None and self.is_constraint else _proper(region)

    @lazy
    def dual_domain(self) -> Function | None:
        """The same for its conjugate."""
        return _proper(self.function and self.function.conjugate_domain_closure())

    def image(self, x: Sequence[Array]) -> Array:
        terms = [(1.0, arrays.reshape(map_.apply(x[u]), self.shape)) for u, map_ in self.maps.items()]
        return arrays.combine(terms) if terms else arrays.zeros(self.shape, x[0])

    def pulls(self, p: Array) -> dict[int, Array]:
        """Aᴴp, by unknown."""
        return {u: map_.H.apply(p) for u, map_ in self.maps.items()} if self.row is None else {self.row: p}

    def resolved(self, v: Array, step: Step) -> Array:
        """(I + step·T)⁻¹v"""
        if self.function is not None and self.ignores_congruence and not isinstance(step, float | int):
            root = step**0.5  # the steps are (dᵢdⱼ)², which is a unit step on D⁻¹XD⁻¹
            return root * restricted_proximal(self.function, v / root, 1.0)
        if self.function is not None and self.has_prox:
            return restricted_proximal(self.function, v, step)
        assert isinstance(step, float)
        return solver_for(self.operator, constant(1 / step, self.shape)).at(v)


def _proper(region: Function | None) -> Function | None:
    return None if is_whole_space(region) else region


def _is_only_evaluated(node: object) -> bool:
    return isinstance(node, UserOperator) and node.resolve is None


def are_apart(summands: Sequence[Summand]) -> bool:
    """Whether each acts on a multiple of one unknown, which is its own, so that their domains cannot conflict."""
    is_direct = all(len(s.maps) == 1 and all(map_.number for map_ in s.maps.values()) for s in summands)
    return is_direct and len({u for s in summands for u in s.maps}) == len(summands)


class Inclusion(NamedTuple):
    summands: Sequence[Summand]
    shapes: Sequence[Shape]  # of the unknowns

    @property
    def is_minimisation(self) -> bool:
        return all(summand.function is not None for summand in self.summands)


class Candidate(NamedTuple):
    """An array for each unknown, and for each summand a p that should lie in T(Ax).

    `steps` has the step at which to call the resolvent of each summand that is known by nothing else.
    """

    x: Sequence[Array]
    duals: Sequence[Array]
    steps: Mapping[int, Step] = {}


def completed(inclusion: Inclusion, x: Sequence[Array], duals: Sequence[Array | None]) -> list[Array | None]:
    """The duals, with those filled in that the rest decide.

    A smooth summand has its value. One that is alone on its unknown, with orthogonal rows, balances the others.
    """
    summands = inclusion.summands
    found = [
        arrays.reshape(s.operator.evaluate(s.image(x)), s.shape) if p is None and s.is_smooth else p
        for s, p in zip(summands, duals, strict=True)
    ]
    missing = [k for k, p in enumerate(found) if p is None]
    if not missing:
        return found
    readers, slopes = Counter(u for k in missing for u in summands[k].maps), opposing_slopes(inclusion, x, found)
    for k in missing:
        if len(summands[k].maps) == 1:
            ((u, map_),) = summands[k].maps.items()
            if readers[u] == 1 and (gram := _diagonal_gram(map_)) is not None:
                found[k] = arrays.reshape(linear_solver(gram)(map_.apply(slopes[u])), summands[k].shape)
    return found


def _diagonal_gram(map_: LinearMap) -> LinearMap | None:
    is_wide = math.prod(map_.oshape or ()) <= math.prod(map_.ishape or ())
    return gram if is_wide and (gram := simplified(map_ @ map_.H)).is_diagonal else None


def opposing_slopes(inclusion: Inclusion, x: Sequence[Array], duals: Sequence[Array | None]) -> list[Array]:
    """−Σ Aᴴp on each unknown, over the duals that are known."""
    terms: list[list[tuple[float, Array]]] = [[] for _ in x]
    for summand, p in zip(inclusion.summands, duals, strict=True):
        for u, pull in ({} if p is None else summand.pulls(p)).items():
            terms[u].append((-1.0, arrays.reshape(pull, tuple(x[u].shape))))
    return [arrays.combine(row or [(0.0, own)]) for row, own in zip(terms, x, strict=True)]
