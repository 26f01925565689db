"""Terms that Newton's method can be tried on, apart from any run."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...driver.plan import Proposal
from ...operators.spaces import arrays
from ...operators.spaces.arrays import Array
from ..plans.costs import Factoring
from ..plans.direct_or_iterative import Factorable, explicit_step_cost
from ..terms.flat_sum import Term
from ..terms.stored_terms import stored_terms
from .polisher import Polisher, WorkDone, can_polish

# Working sets that start from nothing may cost what they could after so many steps.
_STEPS_AFFORDED = 20


class Polishable(NamedTuple):
    """`offset` is the gradient of the affine terms at zero, and `spent` what a run on them has cost."""

    estimate: Factorable
    offset: np.ndarray
    spent: float

    def refilled(self, terms: Sequence[Term]) -> Polishable:
        """That of terms with the same maps and Hessians."""
        estimate, before = self.estimate.refilled(terms), self.estimate.terms
        pairs = zip(before, estimate.terms, strict=True)
        is_same = all(old.operator is new.operator for old, new in pairs if old.hessian is not None)
        return Polishable(estimate, self.offset if is_same else slope_at_zero(estimate.terms, before), self.spent)

    def proposals(
        self, x: Array, duals: Sequence[Array | None], spent_before: float | None = None, *, is_warm: bool = False
    ) -> Iterator[Proposal | None]:
        """Answers from this start, and `None` between spells of work."""
        known = {
            position: np.zeros(math.prod(term.shape)) if p is None else np.asarray(p, float).ravel()
            for position, (term, p) in enumerate(zip(self.estimate.terms, duals, strict=True))
        }
        polisher = Polisher(self.estimate, self.offset, WorkDone(self.spent, spent_before, is_warm))
        return _in_precision(polisher.proposals(np.asarray(x, float).ravel(), known), arrays.host_dtype(x))

    def from_zero(self, like: Array) -> Iterator[Proposal | None]:
        """Answers on working sets that grow from no column at all."""
        polisher = Polisher(self.estimate, self.offset, WorkDone(self.spent, None, is_warm=False))
        return _in_precision(polisher.from_zero(), arrays.host_dtype(like))


def _in_precision(proposals: Iterator[Proposal | None], precision: np.dtype) -> Iterator[Proposal | None]:
    for found in proposals:
        yield found and (arrays.cast(found[0], precision), [arrays.cast(p, precision) for p in found[1]])


def slope_at_zero(terms: Sequence[Term], alike: Sequence[Term] | None = None) -> np.ndarray:
    """The gradient of the affine terms at zero, for NumPy data. `alike` have their Hessians, and know them already."""
    affine = (term for term, model in zip(terms, alike or terms, strict=True) if model.hessian is not None)
    pulls = (t.map.H.apply(t.operator.evaluate(np.zeros(t.shape))).ravel() for t in affine)
    return sum(pulls, np.zeros(terms[0].map.ishape or ()).ravel())


def sparse_fit(terms: Sequence[Term], least_entries: int) -> Polishable | None:
    """For smooth terms of wide stored matrices, beside terms on x itself of which one has a kink at zero.

    Few columns are then likely to matter, so the whole is neither priced nor factored.
    """
    if not can_polish(terms) or not all(term.map.is_diagonal or term.is_smooth for term in terms):
        return None
    if not any(term.map.is_diagonal and not term.is_smooth and _holds_zero(term) for term in terms):
        return None
    stored = stored_terms(terms)
    if stored is None or not stored.is_real_symmetric or stored.hessian is not None:
        return None
    rows, entries = (sum(size(block) for block in stored.row_blocks) for size in (lambda m: m.shape[0], np.size))
    if not (0 < rows < stored.size and entries > least_entries):
        return None
    estimate = Factorable(terms, stored, Factoring("rows", 0.0, math.inf, math.inf), math.inf)
    return Polishable(estimate, slope_at_zero(terms), _STEPS_AFFORDED * explicit_step_cost(terms))


def _holds_zero(term: Term) -> bool:
    """Whether its prox keeps most entries at zero against a slight pull to one side."""
    assert term.function is not None
    points = (term.function.proximal(np.full(term.shape, pull), 1.0) for pull in (1e-100, -1e-100))
    return any(2 * np.count_nonzero(np.asarray(point)) < math.prod(term.shape) for point in points)
