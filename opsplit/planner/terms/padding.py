"""A fit with terms on parts of x, such as a penalty that spares the intercept, as one with terms on all of x.

Its unknowns become one array, each map one matrix, and each term on a part a term on x itself that leaves the other
entries free. All that serves a term on x itself then serves it: working sets, diagonal solves and exact zeros.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy.sparse as sp

from ...operators.core.memo import lazy
from ...operators.core.shapes import Shape
from ...operators.functions.base import Function
from ...operators.functions.flat import Zero
from ...operators.functions.own_prox import has_own_prox
from ...operators.library.separable_sum import SeparableSum
from ...operators.linear import assembly
from ...operators.linear.application import diagonal_of
from ...operators.linear.atom import Matrix
from ...operators.linear.expression import IDENTITY, LinearMap
from ...operators.maps.matrices import DenseMatrix, SparseMatrix, diagonal_map
from ...operators.maps.reshaped import matrix_between
from ...operators.maps.selections import Selection, selection_of
from ...operators.maps.stacking import Layout, columns
from .flat_sum import Batched, Term, layout_of

# Each padded term is as long as x.
_MOST_PADDED = 4


class Padded(SeparableSum):
    """A separable function of some entries, which leaves the others free."""

    def __init__(self, function: Function, shape: Shape, positions: np.ndarray, whole: Shape) -> None:
        size, first = math.prod(whole), int(positions[0])
        if np.array_equal(positions, np.arange(first, first + positions.size)):
            before, after = ([(Zero(), (n,))] if n else [] for n in (first, size - first - positions.size))
            functions, shapes = zip(*before, (function, shape), *after, strict=True)
            super().__init__(functions, shapes, shape=whole)
        else:
            super().__init__([function], [shape], indices=[positions], shape=whole)
        self._own, self._positions = function, positions

    @lazy
    def hessian(self) -> LinearMap | None:
        if (own := self._own.hessian) is None:
            return None
        entries = np.zeros(self.shape or ())
        entries.flat[self._positions] = np.ravel(diagonal_of(own) if own.number is None else own.number)
        return diagonal_map(entries, weak=True)


def _own_entries(term: Term) -> Selection | None:
    """The entries that the term reads, if it is a function of some entries of x, one by one."""
    if term.map.is_diagonal or term.function is None or (term.function.hessian or IDENTITY).is_zero:
        return None
    return selection_of(term.map)


def padded(terms: list[Term]) -> list[Term]:
    """The terms rewritten, if they fit a stored matrix and one of them acts on most entries of x but not on all."""
    has_matrix = any(isinstance(atom, DenseMatrix | SparseMatrix) for term in terms for atom in term.map.atoms)
    if not has_matrix or not all(assembly.is_explicit(term.map) and term.function is not None for term in terms):
        return terms
    own = {k: read for k, term in enumerate(terms) if (read := _own_entries(term)) is not None}
    whole, layout = terms[0].map.ishape or (), layout_of(terms)
    if not 0 < len(own) <= _MOST_PADDED or all(2 * read.positions.size <= math.prod(whole) for read in own.values()):
        return terms
    if not all((f := terms[k].function) is not None and f.separable and has_own_prox(f) for k in own):
        return terms
    taken = {k for term in terms if isinstance(term, Batched) for k, _ in term.members}
    alone, found = (k for k in range(len(taken) + len(terms)) if k not in taken), list[Term]()
    for k, term in enumerate(terms):
        members, lift = (
            (term.members, term.lift) if isinstance(term, Batched) else (((next(alone), term.shape),), IDENTITY)
        )
        if k in own:
            assert term.function is not None
            scale, picked = term.map.remembered(("padded", term.shape), partial(_maps, own[k], term))
            operator = Padded(term.function, term.shape, own[k].positions, whole).subdiff
            found.append(Batched(operator, scale, members, lift @ picked))
        else:
            found.append(Batched(term.operator, _joined(term.map, layout), members, lift))
    return found


def _maps(selection: Selection, term: Term) -> tuple[LinearMap, LinearMap]:
    """The diagonal that scales the entries, and the map that then picks them."""
    whole, (positions, factors) = term.map.ishape or (), selection
    scale = np.full(whole, factors[np.abs(factors).argmax()])
    scale.flat[positions] = factors
    rows = sp.csr_array(
        (np.ones(positions.size), positions, np.arange(positions.size + 1)), (positions.size, scale.size)
    )
    return diagonal_map(scale, weak=True), matrix_between(rows, whole, term.shape)


def _joined(map_: LinearMap, layout: Layout | None) -> LinearMap:
    """The maps on the unknowns side by side, as one matrix."""
    if layout is None or (pieces := columns(map_, layout)) is None:
        return map_

    def join() -> LinearMap | None:
        rows = math.prod(map_.oshape or ())
        blocks = [
            assembly.assembled(pieces[u]) if u in pieces else sp.csr_array((rows, math.prod(shape)))
            for u, shape in enumerate(layout.shapes)
        ]
        known = [block for block in blocks if block is not None]
        if len(known) < len(blocks):
            return None
        return matrix_between(_side_by_side(known), layout.whole, map_.oshape or ())

    return map_.remembered(("joined", map_.oshape), join, 2) or map_


def _side_by_side(blocks: Sequence[Matrix]) -> Matrix:
    dense = sum(block.size for block in blocks if isinstance(block, np.ndarray))
    if 4 * dense > blocks[0].shape[0] * sum(block.shape[1] for block in blocks):
        return np.hstack([block if isinstance(block, np.ndarray) else block.toarray() for block in blocks])
    return sp.hstack([sp.csr_array(block) for block in blocks], "csr")
