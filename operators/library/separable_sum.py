"""One function on each part of an array."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..core.errors import InputError, ShapeError
from ..core.node import Bindings
from ..core.shapes import Shape, ShapeLike, as_shape, unify
from ..functions.arguments import IndexSet, common_shape, disjoint_sets
from ..functions.base import Function, FunctionLike
from ..functions.calculus import widened
from ..functions.feasibility import Value
from ..functions.flat import Zero, is_whole_space
from ..functions.numerics import flattened, taken
from ..functions.slopes import summed_slopes
from ..functions.steps import Step, single_step
from ..functions.user import function
from ..linear.expression import ZERO, LinearMap, total
from ..maps.matrices import matrix_map
from ..maps.stacking import Layout
from ..spaces import arrays
from ..spaces.arrays import Array

_MOST_FUSED = 16  # each part is code of its own in a fused pass


def _shape_of_part(term: Function, block: Shape) -> Shape | None:
    shape = common_shape(term.shape, block, lambda: f"the shapes of {term} and of its part")
    return max(block, term.shape or (), key=len) if term._reads_axes and len(shape or ()) < 2 else shape


class SeparableSum(Function):
    """Σ fᵢ(xᵢ), where the xᵢ are disjoint parts of the flattened x.

    Args:
        functions: The fᵢ.
        shapes: The shape of each xᵢ, which by default its function gives. Without `indices` the
            parts are consecutive blocks.
        indices: A slice or a list of positions for each xᵢ. Entries in none of them are free.
        shape: The shape of x, if it is not flat or runs past the last index.
    """

    def __init__(
        self,
        functions: Sequence[FunctionLike],
        shapes: Sequence[ShapeLike] | None = None,
        *,
        indices: Sequence[IndexSet] | None = None,
        shape: ShapeLike | None = None,
    ) -> None:
        if not isinstance(functions, list | tuple) or not functions:
            raise InputError("SeparableSum takes a non-empty list of functions")
        for what, given in (("shapes", shapes), ("indices", indices)):
            if given is not None and (not hasattr(given, "__len__") or len(given) != len(functions)):
                raise InputError(
                    f"{what} of SeparableSum is a list with an entry for each of its {len(functions)} functions"
                )
        terms = [function(term) for term in functions]
        whole = None if shape is None else as_shape(shape)
        if shapes is not None and any(isinstance(block, slice | range) for block in shapes):
            raise InputError("the second argument of SeparableSum holds shapes; give slices as indices=[...]")
        blocks = [term.shape for term in terms] if shapes is None else [as_shape(block) for block in shapes]
        self._order: np.ndarray | None = None
        self._inverse = np.empty(0, int)
        if indices is not None:
            sets, size = disjoint_sets(indices, None if whole is None else math.prod(whole), "SeparableSum")
            for block, members in zip(blocks, sets, strict=True):
                unify(block, members.shape, "a function and its index set")
            blocks = [block or members.shape for block, members in zip(blocks, sets, strict=True)]
            free = np.setdiff1d(np.arange(size), np.concatenate(sets))
            if free.size:
                terms, blocks = [*terms, Zero()], [*blocks, free.shape]
            self._order = np.concatenate([*sets, free])
            self._inverse = np.argsort(self._order)
        known = [block for block in blocks if block is not None]
        if len(known) < len(blocks):
            raise ShapeError("SeparableSum cannot tell where its parts end; give shapes=[...] or indices=[...]")
        flat = (sum(map(math.prod, known)),)
        unify(whole, flat, "the shape of SeparableSum and the total size of its parts")
        self.layout = Layout(known, whole)
        self.shape = self.layout.whole
        self._hold(terms)

    def _hold(self, terms: Sequence[Function]) -> None:
        terms = [widened(term, block) for term, block in zip(terms, self.layout.shapes, strict=True)]
        self._nest(terms)
        self.terms = tuple(terms)
        self._shapes = [_shape_of_part(term, block) for term, block in zip(terms, self.layout.shapes, strict=True)]
        self.separable = all(term.separable for term in terms)
        self.indicator = all(term.indicator or type(term) is Zero for term in terms)
        self.homogeneous = all(term.homogeneous for term in terms)
        self.piecewise_quadratic = all(term.piecewise_quadratic for term in terms)
        self.has_prox = all(term.has_prox for term in terms)
        self.real_only = any(term.real_only for term in terms)

    @property
    def fusable(self) -> bool:
        return self._order is None and len(self.terms) <= _MOST_FUSED and all(term.fusable for term in self.terms)

    @property
    def convexity(self) -> float:  # type: ignore[override]
        return min(term.convexity for term in self.terms)

    @property
    def lipschitz(self) -> float:  # type: ignore[override]
        return max(term.lipschitz for term in self.terms)

    @cached_property
    def hessian(self) -> LinearMap | None:  # type: ignore[override]
        blocks = []
        for index, term in enumerate(self.terms):
            if term.hessian is None:
                return None
            if not term.hessian.is_zero:
                part = self._selection(index)
                blocks.append(part.H @ term.hessian @ part)
        return total(blocks) if blocks else ZERO

    def _selection(self, index: int) -> LinearMap:
        if self._order is None:
            return self.layout.part(index)
        rows = self._order[slice(*self.layout.offsets[index : index + 2])]
        return matrix_map(sp.eye_array(len(self._order), format="csr")[rows], weak=True)

    def _split(self, x: Array) -> list[Array]:
        flat = flattened(x) if self._order is None else taken(flattened(x), self._order)
        ends = self.layout.offsets
        return [arrays.reshape(flat[ends[k] : ends[k + 1]], shape) for k, shape in enumerate(self._shapes)]

    def _joined(self, pieces: Sequence[Array], like: Array) -> Array:
        flat = arrays.namespace(like).concat([flattened(piece) for piece in pieces])
        return arrays.reshape(flat if self._order is None else taken(flat, self._inverse), tuple(like.shape))

    def _pairs(self, x: Array) -> list[tuple[Function, Array]]:
        return list(zip(self.terms, self._split(x), strict=True))

    def _stepped(self, call: Callable[[Function, Array, Step], Array], v: Array, step: Step) -> Array:
        steps = [step] * len(self.terms)
        if not isinstance(step, int | float) and step.ndim:
            steps = [s if np.ndim(f.coarsen(np.ones(s.shape))) else single_step(s) for f, s in self._pairs(step)]
        return self._joined([call(f, piece, s) for (f, piece), s in zip(self._pairs(v), steps, strict=True)], v)

    def value(self, x: Array) -> Value:
        return sum(term.value(piece) for term, piece in self._pairs(x))

    def conjugate(self, y: Array) -> Value:
        return sum(term.conjugate(piece) for term, piece in self._pairs(y))

    def proximal(self, v: Array, step: Step) -> Array:
        return self._stepped(lambda term, piece, s: term.proximal(piece, s), v, step)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        return self._stepped(lambda term, piece, s: term.conjugate_proximal(piece, s), v, step)

    def gradient(self, x: Array) -> Array:
        return self._joined([term.gradient(piece) for term, piece in self._pairs(x)], x)

    def conjugate_gradient(self, y: Array) -> Array:
        return self._joined([term.conj.gradient(piece) for term, piece in self._pairs(y)], y)

    def coarsen(self, weights: np.ndarray) -> np.ndarray | float:
        pieces = [np.broadcast_to(f.coarsen(np.asarray(w)), w.shape) for f, w in self._pairs(weights)]
        return np.asarray(self._joined(pieces, weights))

    def _centre(self, origin: np.ndarray) -> np.ndarray:
        return np.asarray(self._joined([term._centre(np.asarray(z)) for term, z in self._pairs(origin)], origin))

    def _product(self, regions: Sequence[Function | None]) -> Function | None:
        """The set whose parts lie in these sets."""
        known = [region for region in regions if region is not None]
        if len(known) < len(regions):
            return None
        return Zero() if all(map(is_whole_space, known)) else self._with(known)

    def domain_closure(self) -> Function | None:
        regions = [term.domain_closure() for term in self.terms]
        return self if all(map(operator.is_, regions, self.terms)) else self._product(regions)

    def conjugate_domain_closure(self) -> Function | None:
        if self.homogeneous:
            return self.conj
        product = self._product([term.conjugate_domain_closure() for term in self.terms])
        if isinstance(product, SeparableSum):
            product.is_dual, product.real_only = True, self.real_only
        return product

    def _recession(self, d: Array) -> Value:
        return sum(term.recession(piece) for term, piece in self._pairs(d))

    def _domain_support(self, q: Array) -> Value:
        return sum(term.domain_support(piece) for term, piece in self._pairs(q))

    def _slope(self, x: Array, d: Array) -> Value:
        return summed_slopes(
            f.directional_derivative(p, way) for (f, p), way in zip(self._pairs(x), self._split(d), strict=True)
        )

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        return self._with([term.conj for term in self.terms])._slope(y, d)

    def _bends(self, d: Array) -> bool:
        return any(term.is_asymptotic(piece) for term, piece in self._pairs(d))

    def _conjugate_bends(self, d: Array) -> bool:
        return any(term.conj.is_asymptotic(piece) for term, piece in self._pairs(d))

    def _with(self, terms: Sequence[Function]) -> SeparableSum:
        """Other functions on the same parts."""
        twin = SeparableSum.__new__(SeparableSum)
        twin.layout, twin.shape, twin._order, twin._inverse = self.layout, self.shape, self._order, self._inverse
        twin._hold(terms)
        return twin

    def __neg__(self) -> Function:
        return self._with([-term for term in self.terms])

    def substituted(self, bindings: Bindings) -> Function:
        terms = [term.substituted(bindings) for term in self.terms]
        if all(map(operator.is_, terms, self.terms)):
            return self
        twin = self._with(terms)
        twin.name = self.name
        return twin
