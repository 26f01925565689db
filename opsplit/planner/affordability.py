"""Whether a problem needs the exact plan, and can afford it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..operators.core.shapes import Shape
from ..operators.linalg import probing
from ..operators.linalg.factorisations import sparse_work
from ..operators.linalg.solvers import LARGEST_SPARSE_WORK
from ..operators.linalg.structure import simplified, spectrum
from ..operators.linear import assembly
from ..operators.linear.expression import LinearMap
from ..operators.maps.gradient import Differences
from .terms import Term

# A factorisation may take about this many multiplications: a few seconds.
_BUDGET = 5e10
_LARGEST_DENSE = 3000
_LARGEST_IMAGE = 1024
_LARGEST_GRAM = 3e7  # products of entries in AᴴA
_MOST_EXACT_TERMS = 40


def is_full_matrix(map_: LinearMap) -> bool:
    """Whether the map mixes entries by a stored matrix, which may be conditioned however badly."""
    for atom in map_.atoms:
        if atom.explicit and not atom.is_diagonal:
            matrix = atom.matrix()
            if not sp.issparse(matrix) or np.diff(sp.csr_array(matrix).indptr).max() > 1:
                return True
    return False


def _maps(term: Term) -> list[LinearMap]:
    inner = term.operator.linear_part
    return [term.map] if inner is None or inner.is_diagonal else [term.map, inner]


def _may_be_ill_conditioned(term: Term) -> bool:
    """False for a matrix-free map that the explicit plan has no trouble with."""
    map_ = term.map
    if not probing.free_leaves(map_):
        is_on_signal = any(isinstance(atom, Differences) and len(atom.shape) == 1 for atom in map_.atoms)
        return is_on_signal or any(map(is_full_matrix, _maps(term)))
    if term.is_tight_frame or simplified(map_.H @ map_).number:
        return False
    return term.hessian is None or spectrum(term.hessian) is None


def exact_terms(terms: Sequence[Term], shape: Shape, is_host: bool) -> list[Term] | None:
    """The terms with stored matrices for maps, if the exact plan is worth its factorisations."""
    # A stored matrix would take the arrays of another library through NumPy.
    if not is_host and any(probing.free_leaves(term.map) for term in terms):
        return None
    if not all(probing.is_within_reach(term.map) for term in terms) or not any(map(_may_be_ill_conditioned, terms)):
        return None
    found = []
    for term in terms:
        if (map_ := probing.stored(term.map)) is None:
            return None
        found.append(term if map_ is term.map else replace(term, map=map_))
    return found if _is_affordable(found, shape) else None


def _is_affordable(terms: Sequence[Term], shape: Shape) -> bool:
    maps, size = [map_ for term in terms for map_ in _maps(term) if not map_.is_diagonal], math.prod(shape)
    if not all(term.has_resolvent and term.map.concrete for term in terms) or not all(map_.concrete for map_ in maps):
        return False
    # Differences of a signal are banded, so they factor at once. Those of an image fill in, and fuse well instead.
    grids = [atom.shape for map_ in maps for atom in map_.atoms if isinstance(atom, Differences)]
    if any(len(grid) > 1 for grid in grids) and (size > _LARGEST_IMAGE or not any(map(is_full_matrix, maps))):
        return False
    if not maps or sum(term.hessian is None for term in terms) > _MOST_EXACT_TERMS:
        return False
    matrices = [assembly.assembled(map_) for map_ in maps]
    if any(matrix is None for matrix in matrices):
        return False
    rows = sum(matrix.shape[0] for matrix in matrices)
    if not all(map(sp.issparse, matrices)):
        order = min(rows, size) if len(maps) == 1 and rows < 0.7 * size else size
        return order <= _LARGEST_DENSE and order * rows * size <= 2 * _BUDGET
    if size <= _LARGEST_DENSE:
        return True
    stacked = sp.csr_array(abs(sp.vstack(matrices)))
    if np.sum(np.diff(stacked.indptr).astype(float) ** 2) > _LARGEST_GRAM:
        return False
    return sparse_work(stacked.T @ stacked) <= LARGEST_SPARSE_WORK
