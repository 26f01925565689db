"""An objective as a flat list of terms g∘A, and what is known of each."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..operators.core.errors import InputError
from ..operators.core.shapes import Shape
from ..operators.functions.base import Function
from ..operators.functions.calculus import Scaled, Shifted
from ..operators.functions.composition import Composed, Sum
from ..operators.functions.subdifferential import Subdifferential
from ..operators.library.batching import batches
from ..operators.library.box import Box, Point
from ..operators.linalg.structure import simplified
from ..operators.linear import assembly
from ..operators.linear.expression import IDENTITY, LinearMap
from ..operators.maps.stacking import Layout, Part, columns
from ..operators.monotone.base import Monotone
from ..operators.monotone.calculus import OperatorSum, Sandwich, ScaledOperator
from ..operators.monotone.leaves import LinearOperator, Opaque, UserOperator
from ..operators.spaces import arrays


@dataclass(frozen=True, eq=False)
class Term:
    """x ↦ AᴴT(Ax), which for T = ∂g is the subdifferential of g∘A."""

    operator: Monotone
    map: LinearMap

    @property
    def function(self) -> Function | None:
        return self.operator.function if isinstance(self.operator, Subdifferential) else None

    @property
    def whole(self) -> Monotone:
        if self.map.number == 1:
            return self.operator
        if self.function is not None:
            return Composed(self.function, self.map).subdiff
        return Sandwich(self.map.H, self.operator, self.map)

    @cached_property
    def hessian(self) -> LinearMap | None:
        """AᴴPA, if the term is affine."""
        return self.whole.linear_part

    @property
    def has_resolvent(self) -> bool:
        operator = self.operator.base if isinstance(self.operator, ScaledOperator) else self.operator
        if isinstance(operator, UserOperator):
            return operator.resolve is not None
        return self.function is None or self.function.has_prox

    @property
    def is_smooth(self) -> bool:
        return self.operator.smoothness < math.inf

    @property
    def is_constraint(self) -> bool:
        return self.function is not None and self.function.indicator

    @cached_property
    def is_tight_frame(self) -> bool:
        """Whether AAᴴ is a scalar, so that the term has a prox whenever g has."""
        if self.map.is_scalar:
            return not self.map.is_zero
        rows, width = assembly.dimensions(self.map)
        return rows <= width and bool(simplified(self.map @ self.map.H).number)


def terms_of(what: Function | Monotone, shape: Shape) -> list[Term]:
    found, stack = [], [(what.subdiff if isinstance(what, Function) else what, IDENTITY.shaped(shape, shape))]
    while stack:
        operator, map_ = stack.pop()
        if (parts := _opened(operator)) is not None:
            stack += [(part, map_ if inner is None else inner @ map_) for part, inner in reversed(parts)]
        else:
            operator = Opaque(operator.map) if isinstance(operator, LinearOperator) else operator
            found.append(Term(operator, map_.shaped(None, operator.shape)))
    return found


def _opened(operator: Monotone) -> list[tuple[Monotone, LinearMap | None]] | None:
    if isinstance(operator, OperatorSum):
        return [(term, None) for term in operator.terms]
    if isinstance(operator, Sandwich):
        if not operator.is_congruence:
            raise InputError(f"{operator} is not monotone in general; write a congruence as A.H @ T @ A")
        return [(operator.base, operator.right)]
    if isinstance(operator, ScaledOperator):
        if isinstance(operator.base, Subdifferential):
            return [((operator.base.function * operator.weight).subdiff, None)]
        parts = _opened(operator.base)
        return parts and [(part * operator.weight, inner) for part, inner in parts]
    pieces = _pieces(operator.function) if isinstance(operator, Subdifferential) else None
    return pieces and [(function.subdiff, inner) for function, inner in pieces]  # type: ignore[return-value]


def _pieces(function: Function) -> list[tuple[Function, LinearMap | None]] | None:
    if isinstance(function, Sum):
        return [(term, None) for term in function.terms]
    if isinstance(function, Composed):
        return [(function.base, function.map)]
    pieces = _pieces(function.base) if isinstance(function, Scaled | Shifted) else None
    if pieces is None:
        return None
    if isinstance(function, Scaled):
        return [(piece * function.weight, inner) for piece, inner in pieces]
    assert isinstance(function, Shifted)
    offset = function.offset

    def moved(inner: LinearMap | None) -> arrays.Array:
        if inner is None:
            return offset.array
        return inner.apply(offset.array if offset.shape else offset.array + np.zeros(inner.ishape or ()))

    return [(piece.shift(moved(inner)), inner) for piece, inner in pieces]


@dataclass(frozen=True, eq=False)
class Batched(Term):
    """Several of the user's terms as one. `members` are their positions, and the shapes of their maps' outputs."""

    members: tuple[tuple[int, Shape], ...]
    lift: LinearMap


def batched(terms: list[Term], is_real: bool) -> list[Term]:
    """The terms that stand alone, in their order, and then one for each kind of which there are many."""
    joint = [
        Batched(function.subdiff, map_, tuple((k, terms[k].map.oshape or ()) for k in positions), lift)
        for positions, function, map_, lift in batches([(term.function, term.map) for term in terms], is_real)
    ]
    taken = {k for term in joint for k, _ in term.members}
    return [*(term for k, term in enumerate(terms) if k not in taken), *joint]


def unbatched(terms: Sequence[Term], duals: Sequence[Any]) -> tuple[Any, ...]:
    """One dual for each of the user's terms, from one for each of the batched ones."""
    found: dict[int, Any] = {}
    alone = []
    for term, dual in zip(terms, duals, strict=True):
        if not isinstance(term, Batched):
            alone.append(dual)
            continue
        positions, shapes = zip(*term.members, strict=True)
        pieces = [None] * len(shapes) if dual is None else Layout(shapes).split(term.lift.apply(dual))
        found |= dict(zip(positions, pieces, strict=True))
    rest = iter(alone)
    return tuple(found[k] if k in found else next(rest) for k in range(len(found) + len(alone)))


def layout_of(terms: list[Term]) -> Layout | None:
    """The layout of the problem's unknowns, if it was written with `unknowns`."""
    lasts = (word.factors[-1] for term in terms for word in term.map.terms if word.factors)
    layouts = [atom.layout for atom, adjoint in lasts if isinstance(atom, Part) and not adjoint and atom.layout.names]
    if len({(layout.names, layout.shapes) for layout in layouts}) > 1:
        raise InputError("the terms use unknowns from different calls of unknowns(); make them all in one call")
    return layouts[0] if layouts else None


def by_unknown(term: Term, layout: Layout | None) -> dict[int, LinearMap] | None:
    """The term's map on each unknown, or `None` if it acts on all of them as one array."""
    return {0: term.map} if layout is None else columns(term.map, layout)


def as_bounds(term: Term) -> Term:
    """Bounds on single entries of a real x, such as its known pixels, as a `Box` on x itself."""
    function, map_ = term.function, term.map
    if type(function) not in (Box, Point) or map_.is_scalar or not assembly.is_explicit(map_):
        return term
    ends = (function.lower, function.upper) if isinstance(function, Box) else (function.b,) * 2  # type: ignore[union-attr]
    if not all(arrays.is_host(end.array) for end in ends) or not sp.issparse(matrix := assembly.assembled(map_)):
        return term
    rows, entries, weights = sp.find(matrix)
    low, high = (np.broadcast_to(end.host.ravel(), matrix.shape[:1]) for end in ends)
    idle = np.ones(matrix.shape[0], bool)
    idle[rows] = False
    if any(np.bincount(at).max(initial=0) > 1 for at in (rows, entries)) or np.any((low[idle] > 0) | (high[idle] < 0)):
        return term
    bounds = np.full((2, matrix.shape[1]), [[-np.inf], [np.inf]])
    bounds[:, entries] = np.sort([low[rows] / weights, high[rows] / weights], axis=0)
    box = Box(*(bound.reshape(map_.ishape or ()) for bound in bounds))
    box.lower.weak = box.upper.weak = True
    return replace(term, operator=box.subdiff, map=IDENTITY.shaped(map_.ishape, map_.ishape))
