"""What the planner's own plans share: how their variables stand for x and the duals, and how they polish."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ...driver.plan import Proposal
from ...operators.core.memo import lazy
from ...operators.core.node import doubts
from ...operators.core.shapes import Shape
from ...operators.maps.stacking import Layout
from ...operators.spaces import arrays
from ...operators.spaces.arrays import Array
from ...schemes.reduction import Reduction
from ...schemes.scheme import Scheme
from ..objective_plan import ObjectivePlan
from ..polishing.polisher import Polisher, WorkDone, can_polish
from ..terms.flat_sum import Term
from .direct_or_iterative import Factorable


class AutomaticPlan(ObjectivePlan):
    """A plan whose metrics meet the certificate's condition, if the terms are what the theory takes them for."""

    is_automatic = True

    def __init__(
        self,
        method: Scheme | Reduction,
        terms: Sequence[Term],
        shown: Shape,
        layout: Layout | None,
        blocks: dict[int, int],
        *,
        separated: bool = False,
    ) -> None:
        super().__init__(method, terms, shown, layout, blocks, separated=separated)
        self._is_sound = not doubts(*self.sources)
        self.may_polish = self._is_sound and can_polish(terms)

    @property
    def is_proven(self) -> bool:
        return self._is_sound

    @property
    def violation(self) -> None:
        return None

    @lazy
    def offset(self) -> np.ndarray:
        return slope_at_zero(self.terms)

    def refilled(self, terms: Sequence[Term]) -> AutomaticPlan:
        """The plan for terms with the same maps and Hessians, with all that it has found from those."""
        raise NotImplementedError

    def polishing_costs(self, k: int) -> tuple[Factorable | None, float]:
        """The terms as matrices, and what k steps of this plan have cost."""
        raise NotImplementedError

    def _polishable(self, k: int) -> tuple[Factorable | None, float]:
        estimate, spent = self.polishing_costs(k) if self.may_polish else (None, 0.0)
        return estimate if estimate is not None and estimate.stored.is_real_symmetric else None, spent

    def proposals(self, c: Sequence[Array], balance: float, k: int, last_k: int) -> Iterator[Proposal | None]:
        estimate, spent = self._polishable(k)
        if estimate is None or any(map(arrays.is_complex, c)):
            return iter(())
        work = WorkDone(spent, self.polishing_costs(last_k)[1] if last_k > 1 else None, is_warm=k == 1)
        return _polished(Polisher(estimate, self.offset, work), self.terms, *self.point_of(c, balance))

    def proposals_for(self, terms: Sequence[Term], start: Proposal, k: int) -> Iterator[Proposal | None]:
        """Those for terms that `refilled` takes, from the answer for other data, which took k steps."""
        estimate, spent = self._polishable(k)
        if estimate is None or arrays.is_complex(start[0]):
            return iter(())
        estimate, pairs = estimate.refilled(terms), zip(self.terms, terms, strict=True)
        is_same = all(old.operator is new.operator for old, new in pairs if old.hessian is not None)
        offset = self.offset if is_same else slope_at_zero(estimate.terms, self.terms)
        return _polished(Polisher(estimate, offset, WorkDone(spent, None, is_warm=True)), terms, *start)

    def point_of(self, c: Sequence[Array], balance: float) -> tuple[Array, Sequence[Array | None]]:
        return self._whole(self._as_given(self._unknowns(c))), self.held_duals(c)

    def variables_at(self, x: Array, duals: Sequence[Array | None]) -> dict[int, Array]:
        unknowns = self.layout.split(x) if self.layout is not None and self.separated else [x]
        return dict(enumerate(unknowns)) | {i: p for k, i in self.blocks.items() if (p := duals[k]) is not None}


def slope_at_zero(terms: Sequence[Term], alike: Sequence[Term] | None = None) -> np.ndarray:
    """The gradient of the affine terms at zero, for NumPy data. `alike` have their Hessians, and know them already."""
    affine = (term for term, model in zip(terms, alike or terms, strict=True) if model.hessian is not None)
    pulls = (t.map.H.apply(t.operator.evaluate(np.zeros(t.map.oshape or ()))).ravel() for t in affine)
    return sum(pulls, np.zeros(terms[0].map.ishape or ()).ravel())


def _polished(
    polisher: Polisher, terms: Sequence[Term], x: Array, duals: Sequence[Array | None]
) -> Iterator[Proposal | None]:
    known = {
        position: np.zeros(term.map.oshape or ()).ravel() if p is None else np.asarray(p, float).ravel()
        for position, (term, p) in enumerate(zip(terms, duals, strict=True))
    }
    precision = arrays.host_dtype(x)
    for found in polisher.proposals(np.asarray(x, float).ravel(), known):
        yield found and (arrays.cast(found[0], precision), [arrays.cast(p, precision) for p in found[1]])
