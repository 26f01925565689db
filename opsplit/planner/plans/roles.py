"""Which terms to keep primal, dualise, solve exactly or step forward, from their traits and their cost."""

from __future__ import annotations

from collections.abc import Sequence

from ...operators.core.errors import UnsupportedError
from ...operators.core.node import doubts, walk
from ...operators.linalg.structure import simplified, spectrum
from ...operators.linear import assembly
from ...operators.linear.expression import total
from ...operators.maps.stacking import Layout
from ...operators.spaces.data import Data
from ...operators.spaces.virtual import Distributed
from ..terms.flat_sum import Term, by_unknown
from .direct_or_iterative import is_full_matrix
from .equilibration import is_uneven
from .triples import Roles


def _is_flat(term: Term) -> bool:
    return term.hessian is not None and (
        term.hessian.is_diagonal or (not is_full_matrix(term.hessian) and simplified(term.hessian).is_diagonal)
    )


def _has_spectrum(terms: Sequence[Term]) -> bool:
    hessian = total(term.hessian for term in terms if term.hessian is not None)
    # The run will need the eigenvalues, and they are measured now, before its buffers take memory.
    return not is_full_matrix(hessian) and spectrum(hessian) is not None


def _is_doubtful(term: Term) -> bool:
    """Whether the user has waived its convexity, or the adjoint of its map."""
    return bool(doubts(term.operator, term.map))


def _is_distributed(term: Term) -> bool:
    return any(isinstance(node, Data) and isinstance(node.array, Distributed) for node in walk(term.operator, term.map))


def kept_terms(terms: Sequence[Term], is_alone: bool = False) -> list[Term]:
    """The terms on one unknown whose sum has a cheap resolvent. `is_alone` says that there are no others."""
    # Nothing may be solved through an adjoint that is only approximate.
    is_alone, terms = is_alone and not doubts(*(t.map for t in terms)), [t for t in terms if not doubts(t.map)]
    if terms and all(term.hessian is not None and assembly.is_small(term.hessian) for term in terms) and is_alone:
        return list(terms)
    flat = [term for term in terms if _is_flat(term)]
    is_uniform = simplified(total(term.hessian for term in flat if term.hessian is not None)).is_scalar
    # A denoiser has no conjugate, so it comes first for the primal place.
    if denoisers := [t for t in terms if doubts(t.operator) and t.has_resolvent and t.is_tight_frame]:
        return [*(flat if is_uniform else ()), denoisers[0]]
    spectral: list[Term] = []
    for term in terms if is_uniform else ():
        # Across ranks, a transform would give way to an inner iteration.
        if (
            term.hessian is not None
            and term not in flat
            and not _is_distributed(term)
            and _has_spectrum([*spectral, term])
        ):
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


def _is_forward(term: Term) -> bool:
    """Whether it can be stepped forward. A function with no prox has a gradient, and the run finds its constant."""
    return term.is_smooth or (term.function is not None and not term.has_resolvent)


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
    # Without convexity they are also the safest, and give a denoiser the step 1/L.
    is_doubtful = any(map(_is_doubtful, terms))
    all_forward = layout is None and all(_is_forward(t) and (is_doubtful or not is_uneven(t.map)) for t in rest)
    for term in rest:
        inner = term.operator.linear_part
        is_costly = inner is not None and not inner.is_diagonal and term.is_smooth and not assembly.is_small(inner)
        if term.has_resolvent and not all_forward and not (is_costly and term in local):
            roles.dual.append(term)
        elif _is_forward(term) and term in local:
            roles.forward.setdefault(local[term][0], []).append(local[term][1])
        else:
            raise UnsupportedError(
                f"{term.operator} has neither a resolvent nor a known constant of cocoercivity; give it one of them"
            )
    if layout is None and not rest and not is_doubtful:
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
