"""An objective as a flat list of terms g∘A, and what is known of each."""

from __future__ import annotations

import math
from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse as sp

from ...judge.inclusion import Inclusion, Summand
from ...operators.core.errors import InputError
from ...operators.core.memo import lazy
from ...operators.core.shapes import Shape
from ...operators.functions.base import Function
from ...operators.functions.composition import Composed
from ...operators.functions.flat import Zero
from ...operators.functions.own_prox import has_own_prox
from ...operators.functions.subdifferential import Subdifferential
from ...operators.library.affine import AffineSet, HalfSpace
from ...operators.library.batch import peeled
from ...operators.library.batching import batches
from ...operators.library.box import Box, Point
from ...operators.linalg.structure import simplified
from ...operators.linear import assembly
from ...operators.linear.atom import Matrix
from ...operators.linear.expression import IDENTITY, LinearMap
from ...operators.maps.reshaped import matrix_between
from ...operators.maps.stacking import Layout, Part, columns
from ...operators.monotone.base import Monotone
from ...operators.monotone.calculus import Sandwich, ScaledOperator
from ...operators.monotone.leaves import UserOperator
from ...operators.spaces import arrays
from ...operators.spaces.arrays import Array
from ...optimality.flattening import flattened_terms


@dataclass(frozen=True, eq=False)
class Term:
    """x ↦ AᴴT(Ax), which for T = ∂g is the subdifferential of g∘A."""

    operator: Monotone
    map: LinearMap

    @property
    def function(self) -> Function | None:
        return self.operator.function if isinstance(self.operator, Subdifferential) else None

    @property
    def shape(self) -> Shape:
        return self.map.oshape or ()

    def with_operator(self, operator: Monotone) -> Self:
        """The term with other data, and with what is known of it that those do not change."""
        twin, is_curved_alike = replace(self, operator=operator), operator.linear_part == self.operator.linear_part
        kept = ("is_tight_frame", "hessian") if is_curved_alike else ("is_tight_frame",)
        vars(twin).update({name: vars(self)[name] for name in kept if name in vars(self)})
        return twin

    def is_alike(self, other: Term) -> bool:
        """Whether a term with the same map has all that a plan's matrices depend on."""
        return self is other or self._traits == other._traits

    @lazy
    def _traits(self) -> tuple[object, ...]:
        function = self.function
        own = () if function is None else (function.separable, function.piecewise_quadratic, has_own_prox(function))
        return self.operator.linear_part, self.is_smooth, self.has_resolvent, own

    @property
    def whole(self) -> Monotone:
        if self.map.number == 1:
            return self.operator
        if self.function is not None:
            return Composed(self.function, self.map).subdiff
        return Sandwich(self.map.H, self.operator, self.map)

    @lazy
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

    @lazy
    def is_tight_frame(self) -> bool:
        """Whether AAᴴ is a scalar, so that the term has a prox whenever g has."""
        if self.map.is_scalar:
            return not self.map.is_zero
        rows, width = assembly.dimensions(self.map)
        return rows <= width and bool(simplified(self.map @ self.map.H).number)


def terms_of(what: Function | Monotone, shape: Shape) -> list[Term]:
    return [Term(*pair) for pair in flattened_terms(what.subdiff if isinstance(what, Function) else what, shape)]


@dataclass(frozen=True, eq=False)
class Batched(Term):
    """Several of the user's terms as one. `members` are their positions, and the shapes of their maps' outputs."""

    members: tuple[tuple[int, Shape], ...]
    lift: LinearMap


def without_empty_rows(terms: list[Term]) -> list[Term]:
    """The terms, with a zero in place of each whose map has no rows."""
    shape = terms[0].map.ishape
    return [
        Batched(Zero().subdiff, IDENTITY.shaped(shape, shape), ((k, rows),), LinearMap({}, shape, rows))
        if 0 in (rows := term.map.oshape or ())
        else term
        for k, term in enumerate(terms)
    ]


def batched(
    terms: Sequence[Term], is_real: bool, *, joins: bool = True, opens: bool = False, apart: Container[int] = ()
) -> list[Term]:
    """The terms that stand alone, in their order, and then if it `joins`, one for each kind of which there are many.

    A half-space or an affine set of Ax becomes bounds on rows. If it `opens`, so does one of x itself.
    The terms at the positions `apart` join no others.
    """
    joint = [term for term in terms if isinstance(term, Batched)] + [
        Batched(function.subdiff, map_, tuple((k, terms[k].map.oshape or ()) for k in positions), lift)
        for positions, function, map_, lift in batches(
            [
                (None if isinstance(t, Batched) or k in apart else t.function, t.map)
                for k, t in enumerate(terms)
                if joins
            ],
            is_real,
        )
    ]
    taken = {k for term in joint for k, _ in term.members}
    for k, term in enumerate(terms):
        if is_real and k not in taken and (row := _as_rows(k, term, opens)) is not None:
            joint.append(row)
            taken.add(k)
    return [*(term for k, term in enumerate(terms) if k not in taken), *joint]


def linear_set(term: Term) -> HalfSpace | AffineSet | None:
    """The term's set, if its rows are stored."""
    core = None if term.function is None or not assembly.is_explicit(term.map) else peeled(term.function).core
    if type(core) is HalfSpace and core.a.is_concrete:
        return core
    return core if type(core) is AffineSet and assembly.is_explicit(core.map) and core.b.is_concrete else None


def _as_rows(position: int, term: Term, opens: bool) -> Batched | None:
    """The set as bounds on its own rows, which can be scaled, centred and judged one by one."""
    if term.function is None or (term.map.is_scalar and not opens) or (core := linear_set(term)) is None:
        return None
    shape, offset = term.map.oshape or (), peeled(term.function).offset
    normals: Matrix | None
    if isinstance(core, HalfSpace):
        normals = np.broadcast_to(core.a.host.ravel(), (1, math.prod(shape))).astype(float)
    elif (normals := assembly.assembled(core.map)) is None:
        return None
    bounds = (core.b.host.ravel() + normals @ np.broadcast_to(offset, math.prod(shape))).tolist()
    rows = matrix_between(normals @ assembly.assembled(term.map), term.map.ishape or (), (len(bounds),))
    region = Box(upper=bounds) if isinstance(core, HalfSpace) else Point(bounds)
    return Batched(region.subdiff, rows, ((position, shape),), matrix_between(normals.T, (len(bounds),), shape))


def unbatched(terms: Sequence[Term], duals: Sequence[Array]) -> tuple[Array, ...]:
    """One dual for each of the user's terms, from one for each of the batched ones."""
    found: dict[int, Array] = {}
    alone = []
    for term, dual in zip(terms, duals, strict=True):
        if not isinstance(term, Batched):
            alone.append(dual)
            continue
        positions, shapes = zip(*term.members, strict=True)
        pieces = Layout(shapes).split(term.lift.apply(dual))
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


def inclusion_of(terms: Sequence[Term], layout: Layout | None) -> Inclusion:
    """The terms as the judge sees them, on the layout's unknowns or else on one."""
    summands = [Summand(term.operator, by_unknown(term, layout) or {}, term.map.oshape or ()) for term in terms]
    return Inclusion(summands, [terms[0].map.ishape or ()] if layout is None else layout.shapes)


def last_proxes(terms: Sequence[Term], layout: Layout | None, dual: Container[int] = ()) -> dict[int, int]:
    """For each unknown, the term on it alone whose prox should have the last word.

    A constraint comes first, and then a term with corners, which makes exact zeros. Among equals, one not in `dual`.
    """
    best: dict[int, tuple[bool, bool, bool, int]] = {}
    for position, term in enumerate(terms):
        maps = by_unknown(term, layout) or {}
        for u, map_ in maps.items():
            if len(maps) == 1 and map_.number and not term.is_smooth and term.has_resolvent:
                has_corners = term.function is not None and (
                    term.function.homogeneous or term.function.piecewise_quadratic
                )
                rank = (not term.is_constraint, not has_corners, position in dual, position)
                best[u] = min(best.get(u, rank), rank)
    return {u: rank[-1] for u, rank in best.items()}


def as_bounds(term: Term) -> Term:
    """Bounds on single entries of a real x, such as its known pixels, as a `Box` on x itself."""
    function, map_ = term.function, term.map
    if type(function) not in (Box, Point) or map_.is_scalar or not assembly.is_explicit(map_):
        return term
    ends = (function.lower, function.upper) if isinstance(function, Box) else (function.b,) * 2  # type: ignore[union-attr]
    matrix = assembly.assembled(map_) if all(arrays.is_host(end.array) for end in ends) else None
    if matrix is None or isinstance(matrix, np.ndarray):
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
