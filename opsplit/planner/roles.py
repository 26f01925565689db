"""Which terms to keep primal, dualise, solve exactly or step forward, from their traits and their cost."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..operators.errors import UnsupportedError
from ..operators.linear import assembly
from ..operators.linear.expression import LinearMap, total
from ..operators.linear.gradient import Differences
from ..operators.linear.stacking import Layout
from ..operators.linear.structure import simplified, spectrum
from ..operators.spaces.shapes import Shape
from .equilibration import is_uneven
from .plans import Roles
from .terms import Term, by_unknown

# A factorisation may take about this many multiplications: a few seconds.
_BUDGET = 5e10
_LARGEST_DENSE = 3000
_LARGEST_IMAGE = 1024
_MOST_EXACT_TERMS = 40


def _is_full_matrix(map_: LinearMap) -> bool:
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


def suits_exact_plan(terms: Sequence[Term], shape: Shape) -> bool:
    """Whether the maps are matrices that may be badly conditioned, and their Gram matrix is affordable to factor."""
    maps, size = [map_ for term in terms for map_ in _maps(term) if not map_.is_diagonal], math.prod(shape)
    if not all(term.has_resolvent and term.map.concrete for term in terms) or not all(map_.concrete for map_ in maps):
        return False
    # Differences of a signal are banded, so they factor at once. Those of an image fill in, and fuse well instead.
    grids = [atom.shape for map_ in maps for atom in map_.atoms if isinstance(atom, Differences)]
    if any(len(grid) > 1 for grid in grids) and (size > _LARGEST_IMAGE or not any(map(_is_full_matrix, maps))):
        return False
    if sum(term.hessian is None for term in terms) > _MOST_EXACT_TERMS or not (
        grids or any(map(_is_full_matrix, maps))
    ):
        return False
    matrices = [assembly.assembled(map_) for map_ in maps]
    if any(matrix is None for matrix in matrices):
        return False
    rows = sum(matrix.shape[0] for matrix in matrices)
    if not all(map(sp.issparse, matrices)):
        order = min(rows, size) if len(maps) == 1 and rows < 0.7 * size else size
        return order <= _LARGEST_DENSE and order * rows * size <= 2 * _BUDGET
    return size <= _LARGEST_DENSE or _sparse_cost(sp.csr_array(sp.vstack(matrices))) <= _BUDGET


def _sparse_cost(matrix: sp.csr_array) -> float:
    """A bound on the work of factoring AᴴA, from its envelope in the Cuthill-McKee order."""
    if np.sum(np.diff(matrix.indptr).astype(float) ** 2) > 3e7:
        return math.inf
    gram = sp.csr_array(abs(matrix).T @ abs(matrix) + sp.eye_array(matrix.shape[1]))
    order = reverse_cuthill_mckee(sp.csr_matrix(gram), symmetric_mode=True)
    gram = gram[order][:, order]
    widths = np.arange(gram.shape[0]) - np.minimum.reduceat(gram.indices, gram.indptr[:-1])
    return float(np.sum(widths.astype(float) ** 2))


def _is_flat(term: Term) -> bool:
    return term.hessian is not None and (
        term.hessian.is_diagonal or (not _is_full_matrix(term.hessian) and simplified(term.hessian).is_diagonal)
    )


def _has_spectrum(terms: Sequence[Term]) -> bool:
    hessian = total(term.hessian for term in terms if term.hessian is not None)
    return not _is_full_matrix(hessian) and spectrum(hessian) is not None


def kept_terms(terms: Sequence[Term], is_alone: bool = False) -> list[Term]:
    """The terms on one unknown whose sum has a cheap resolvent. `is_alone` says that there are no others."""
    if terms and all(term.hessian is not None and assembly.is_small(term.hessian) for term in terms) and is_alone:
        return list(terms)
    flat = [term for term in terms if _is_flat(term)]
    is_uniform = simplified(total(term.hessian for term in flat if term.hessian is not None)).is_scalar
    spectral: list[Term] = []
    for term in terms if is_uniform else ():
        if term.hessian is not None and term not in flat and _has_spectrum([*spectral, term]):
            spectral.append(term)
    if spectral:
        return flat + spectral

    def rank(term: Term) -> tuple[bool, bool, bool]:
        return not term.map.is_scalar, not term.is_constraint, term.is_smooth

    for term in sorted((t for t in terms if t.hessian is None and t.has_resolvent), key=rank):
        fits = is_uniform or (term.map.is_scalar and term.function is not None and term.function.separable)
        if fits and term.is_tight_frame:
            return [*flat, term]
    return flat


def explicit_roles(terms: Sequence[Term], layout: Layout | None) -> Roles:
    local: dict[Term, tuple[int, Term]] = {}
    for term in terms:
        if len(maps := by_unknown(term, layout) or {}) == 1:
            ((u, map_),) = maps.items()
            local[term] = (u, term if layout is None else Term(term.operator, map_))
    unknowns = range(len(layout.shapes) if layout else 1)
    roles = Roles({u: kept_terms([own for at, own in local.values() if at == u], layout is None) for u in unknowns})
    kept = {term for members in roles.kept.values() for term in members}
    rest = [term for term in terms if term not in local or local[term][1] not in kept]
    # Without dual blocks, forward steps can take momentum.
    all_forward = layout is None and all(term.is_smooth and not is_uneven(term.map) for term in rest)
    for term in rest:
        inner = term.operator.linear_part
        is_costly = inner is not None and not inner.is_diagonal and term.is_smooth and not assembly.is_small(inner)
        if term.has_resolvent and not all_forward and not (is_costly and term in local):
            roles.dual.append(term)
        elif term.is_smooth and term in local:
            roles.forward.setdefault(local[term][0], []).append(local[term][1])
        else:
            raise UnsupportedError(
                f"{term.operator} has neither a resolvent nor a known Lipschitz constant; give it one of them"
            )
    if layout is None and not rest:
        _dualise_a_lone_prox(roles)
    return roles


def _dualise_a_lone_prox(roles: Roles) -> None:
    """Nothing tells the step of a lone prox that is not strongly convex, but as a dual block it is rebalanced."""
    kept = roles.kept[0]
    curved = any(
        not term.hessian.is_zero if term.hessian is not None else getattr(term.function, "convexity", 0)
        for term in kept
    )
    if not curved and kept[-1].hessian is None:
        roles.dual.append(kept.pop())


def can_separate(terms: Sequence[Term], layout: Layout) -> bool:
    """Whether each unknown can be a block of its own."""
    found = [by_unknown(term, layout) for term in terms]
    return all(
        maps is not None and (term.has_resolvent or len(maps) == 1) for term, maps in zip(terms, found, strict=True)
    )
