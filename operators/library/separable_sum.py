"""One function on each part of an array."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core.errors import InputError, ShapeError
from ..core.node import Bindings
from ..core.shapes import as_shape, unify
from ..functions.arguments import disjoint_sets
from ..functions.base import Function
from ..functions.flat import Zero
from ..functions.numerics import flattened, taken
from ..functions.steps import single_step
from ..functions.user import function
from ..linear.expression import ZERO, LinearMap, total
from ..maps.matrices import matrix_map
from ..maps.stacking import Layout
from ..spaces import arrays
from ..spaces.arrays import Array


class SeparableSum(Function):
    """Σ fᵢ(xᵢ), where the xᵢ are disjoint parts of the flattened x.

    Args:
        functions: The fᵢ.
        shapes: The shape of each xᵢ, which by default its function gives. Without `indices` the
            parts are consecutive blocks.
        indices: A slice or a list of positions for each xᵢ. Entries in none of them are free.
        shape: The shape of x, if it is not flat or runs past the last index.
    """

    fusable = False

    def __init__(self, functions: Sequence[Any], shapes: Any = None, *, indices: Any = None, shape: Any = None) -> None:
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
        blocks = [term.shape for term in terms] if shapes is None else [() if s == () else as_shape(s) for s in shapes]
        self._order: np.ndarray | None = None
        if indices is not None:
            sets, size = disjoint_sets(indices, None if whole is None else math.prod(whole), "SeparableSum")
            blocks = [unify(b, s.shape, "a function and its index set") for b, s in zip(blocks, sets, strict=True)]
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
        self._nest(terms)
        self.terms = tuple(terms)
        self._shapes = [
            unify(term.shape, block, f"the shapes of {term} and of its part")
            for term, block in zip(terms, self.layout.shapes, strict=True)
        ]
        self.separable = all(term.separable for term in terms)
        self.indicator = all(term.indicator or type(term) is Zero for term in terms)
        self.homogeneous = all(term.homogeneous for term in terms)
        self.has_prox = all(term.has_prox for term in terms)
        self.real_only = any(term.real_only for term in terms)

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

    def _stepped(self, call: Callable[[Function, Array, Any], Array], v: Array, step: Any) -> Array:
        steps = [step] * len(self.terms)
        if getattr(step, "ndim", 0):
            steps = [s if np.ndim(f.coarsen(np.ones(s.shape))) else single_step(s) for f, s in self._pairs(step)]
        return self._joined([call(f, piece, s) for (f, piece), s in zip(self._pairs(v), steps, strict=True)], v)

    def value(self, x: Array) -> Any:
        return sum(term.value(piece) for term, piece in self._pairs(x))

    def conjugate(self, y: Array) -> Any:
        return sum(term.conjugate(piece) for term, piece in self._pairs(y))

    def proximal(self, v: Array, step: Any) -> Array:
        return self._stepped(lambda term, piece, s: term.proximal(piece, s), v, step)

    def conjugate_proximal(self, v: Array, step: Any) -> Array:
        return self._stepped(lambda term, piece, s: term.conjugate_proximal(piece, s), v, step)

    def gradient(self, x: Array) -> Array:
        return self._joined([term.gradient(piece) for term, piece in self._pairs(x)], x)

    def conjugate_gradient(self, y: Array) -> Array:
        return self._joined([term.conj.gradient(piece) for term, piece in self._pairs(y)], y)

    def coarsen(self, weights: Array) -> Any:
        return self._joined([np.broadcast_to(f.coarsen(w), w.shape) for f, w in self._pairs(weights)], weights)

    def substituted(self, bindings: Bindings) -> Function:
        terms = [term.substituted(bindings) for term in self.terms]
        if all(new is old for new, old in zip(terms, self.terms, strict=True)):
            return self
        twin = copy.copy(self)
        for cached in ("conj", "hessian"):
            vars(twin).pop(cached, None)
        twin._hold(terms)
        return twin
