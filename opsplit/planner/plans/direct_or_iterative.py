"""Whether a problem needs the exact plan, and when that plan is worth its factorisations.

A run starts on the plan that should end sooner. If that is the explicit one, it gives way once it has cost a share of
what the exact plan would, and is not about to end. The wait grows from zero with the size, so no size is a cliff.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...operators.core.memo import Memo
from ...operators.linalg import probing
from ...operators.linalg.costs import BLOCKED, CALL, application, dense_factors
from ...operators.linalg.structure import has_spectrum, simplified
from ...operators.linear import assembly
from ...operators.linear.expression import LinearMap, of_atom
from ...operators.maps.gradient import Differences
from ...scaling.coupling import is_image
from ..terms.flat_sum import Term
from ..terms.stored_terms import StoredTerms, stored_terms
from .costs import FACTORISATIONS, SOLVES_EACH, Factoring, factoring

# The steps that the explicit plan is expected to need: proximal gradient ones, and primal-dual ones.
_FORWARD_STEPS, _PRIMAL_DUAL_STEPS = 200, 3000
# Some milliseconds, which no one would save at the risk of a long run.
_NEGLIGIBLE_WORK = 6e7
# The share of the exact plan's extra cost that the explicit plan may spend first.
_TRIAL_SHARE = 0.2
_USUAL_TOLERANCE = 1e-7
_MOST_EXACT_TERMS = 40
# The factors of a larger image fill in beyond use, and finding that out would cost more than many steps.
_LARGEST_IMAGE = 10_000


def is_full_matrix(map_: LinearMap) -> bool:
    """Whether the map mixes entries by a stored matrix, which may be conditioned however badly."""
    for atom in map_.atoms:
        if atom.explicit and not atom.is_diagonal:
            matrix = atom.matrix()
            if matrix is None or isinstance(matrix, np.ndarray) or np.diff(matrix.tocsr().indptr).max() > 1:
                return True
    return False


def _maps(term: Term) -> list[LinearMap]:
    inner = term.operator.linear_part
    return [term.map] if inner is None or inner.is_diagonal else [term.map, inner]


def _may_be_ill_conditioned(term: Term) -> bool:
    """False for a matrix-free map that the explicit plan has no trouble with."""
    map_ = term.map
    if not probing.free_leaves(map_):
        is_on_signal = any(isinstance(atom, Differences) and len(atom.axes) == 1 for atom in map_.atoms)
        return is_on_signal or any(map(is_full_matrix, _maps(term)))
    if term.is_tight_frame or simplified(map_.H @ map_).number:
        return False
    return term.hessian is None or not has_spectrum(term.hessian)


def _application_cost(map_: LinearMap) -> float:
    """A matrix-free map may be a few passes or a full matrix. The mean of the two is least wrong either way."""
    unseen = (assembly.dimensions(of_atom(atom)) for atom in probing.free_leaves(map_) if not hasattr(atom, "axes"))
    return math.sqrt((cheap := application(map_)) * (cheap + sum(rows * columns for rows, columns in unseen)))


def explicit_step_cost(terms: Sequence[Term]) -> float:
    return sum(
        CALL + 2 * _application_cost(map_) + 10 * math.prod(map_.oshape or ()) for t in terms for map_ in _maps(t)
    )


@dataclass(frozen=True)
class Factorable:
    """Terms whose maps are all stored, with the cheapest way to factor them and the cost of an exact step.

    Attributes:
        memo: What has been found from the matrices alone, which terms with other data can use again.
    """

    terms: Sequence[Term]
    stored: StoredTerms
    how: Factoring
    exact_step: float
    memo: Memo = field(default_factory=Memo)

    def refilled(self, terms: Sequence[Term]) -> Factorable:
        """That of terms with the same maps and Hessians."""
        pairs = zip(self.terms, terms, strict=True)
        found = [
            old if old.operator is new.operator else new if new.map is old.map else Term(new.operator, old.map)
            for old, new in pairs
        ]
        return Factorable(found, self.stored, self.how, self.exact_step, self.memo)


def estimate_of(terms: Sequence[Term], narrow: int = 0) -> Factorable | None:
    """`None` unless each matrix-free map is banded, or has at most `narrow` rows or columns."""
    found = []
    for term in terms:
        if (map_ := probing.stored(term.map, narrow)) is None:
            return None
        found.append(term if map_ is term.map else replace(term, map=map_))
    if (stored := stored_terms(found)) is None:
        return None
    how = factoring(stored)
    return Factorable(found, stored, how, how.solve + explicit_step_cost([t for t in found if t.hessian is None]))


@dataclass(frozen=True)
class ExactPlanCost:
    """What the exact plan would cost in all, counted in steps of the explicit plan."""

    terms: Sequence[Term]
    steps: float
    wait: float  # the explicit steps to try first
    known: Factorable | None

    def estimate(self) -> Factorable | None:
        if self.wait == math.inf:
            return None
        estimate = self.known or estimate_of(self.terms, max(min(assembly.dimensions(m)) for m in _leaves(self.terms)))
        return estimate if estimate is not None and estimate.how.factor < math.inf else None

    def refilled(self, terms: Sequence[Term]) -> ExactPlanCost:
        return replace(self, terms=terms, known=self.known and self.known.refilled(terms))

    def is_due(self, k: int, error: float) -> bool:
        """Whether the explicit plan has had its trial, and at its rate so far would still take longer."""
        if k < self.wait:
            return False
        left = math.log(_USUAL_TOLERANCE) / math.log(error) - 1 if 0 < error < 1 else math.inf
        # Progress slows as a rule, so a run is never taken to be nearly over.
        return k * max(left, 0.5) > _TRIAL_SHARE * self.steps


def _leaves(terms: Sequence[Term]) -> list[LinearMap]:
    return [of_atom(atom) for term in terms for atom in probing.free_leaves(term.map)]


def _cost_if_dense(terms: Sequence[Term], size: int) -> float:
    """The cost of the exact plan where some maps must first be applied to every unit vector."""
    leaves = _leaves(terms)
    if not leaves or not all(probing.is_within_reach(leaf, min(assembly.dimensions(leaf))) for leaf in leaves):
        return math.inf
    storing = sum(min(assembly.dimensions(leaf)) * _application_cost(leaf) for leaf in leaves)
    rows = sum(math.prod(term.map.oshape or ()) for term in terms if not term.map.is_diagonal)
    order = min(rows, size)
    factor, solve = dense_factors(order, rows * size * (3 + order / BLOCKED))
    return storing + FACTORISATIONS * (factor + SOLVES_EACH * (solve + rows * size))


def exact_plan_cost(terms: Sequence[Term], is_host: bool) -> ExactPlanCost | None:
    """`None` if the exact plan has nothing to offer. Its `wait` is infinite if the factors exceed the memory limit."""
    maps, size = [map_ for term in terms for map_ in _maps(term)], math.prod(terms[0].map.ishape or ())
    if not all(term.has_resolvent for term in terms) or not all(m.concrete and m.distributed is None for m in maps):
        return None
    # A stored matrix would take the arrays of another library through NumPy.
    if (not is_host and _leaves(terms)) or sum(term.hessian is None for term in terms) > _MOST_EXACT_TERMS:
        return None
    has_image = is_image(atom for map_ in maps for atom in map_.atoms)
    if (has_image and size > _LARGEST_IMAGE) or not any(map(_may_be_ill_conditioned, terms)):
        return None
    known, step = estimate_of(terms), explicit_step_cost(terms)
    cost = _cost_if_dense(terms, size) if known is None else known.how.whole_run
    rough = [term for term in terms if term.hessian is None and not (term.function and term.function.hasgrad)]
    is_forward = len(rough) <= 1 and all(term.map.is_diagonal for term in rough)
    expected = (_FORWARD_STEPS if is_forward else _PRIMAL_DUAL_STEPS) + _NEGLIGIBLE_WORK / step
    return ExactPlanCost(terms, cost / step, _TRIAL_SHARE * (cost / step - expected), known)
