"""What the planner's own plans share: how their variables stand for x and the duals, and how they finish early."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ...driver.adaptive import Adaptive, Proposal
from ...operators.core.node import doubts
from ...operators.core.shapes import Shape
from ...operators.maps.stacking import Layout
from ...operators.spaces import arrays
from ...operators.spaces.arrays import Array
from ...schemes.reduction import Reduction
from ...schemes.scheme import Scheme
from ..objective_plan import ObjectivePlan
from ..polishing.proposals import Polisher, WorkDone, can_polish
from ..terms.flat_sum import Term
from .direct_or_iterative import Factorable


class AutomaticPlan(ObjectivePlan, Adaptive):
    """A plan whose metrics meet the certificate's condition, if the terms are what the theory takes them for."""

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
        super().__init__(method, terms, shown, layout, blocks, separated=separated, is_planned=True)
        self._is_sound = not doubts(*self.sources)
        self.may_polish = self._is_sound and can_polish(terms)

    @property
    def is_proven(self) -> bool:
        return self._is_sound

    @cached_property
    def offset(self) -> np.ndarray:
        """The gradient of the affine terms at zero, for NumPy data."""
        affine = (term for term in self.terms if term.hessian is not None)
        pulls = (t.map.H.apply(t.operator.evaluate(np.zeros(t.map.oshape or ()))).ravel() for t in affine)
        return sum(pulls, np.zeros(self.terms[0].map.ishape or ()).ravel())

    def polishing_costs(self, k: int) -> tuple[Factorable | None, float]:
        """The terms as matrices, and what k steps of this plan have cost."""
        raise NotImplementedError

    def proposals(self, c: Sequence[Array], balance: float, k: int, last_k: int) -> Iterator[Proposal | None]:
        estimate, spent = self.polishing_costs(k) if self.may_polish else (None, 0.0)
        if estimate is None or not estimate.stored.is_real_symmetric or any(map(arrays.is_complex, c)):
            return
        work = WorkDone(spent, self.polishing_costs(last_k)[1] if last_k > 1 else None, is_warm=k == 1)
        x, duals = self.point_of(c, balance)
        known = {
            position: np.zeros(term.map.oshape or ()).ravel() if p is None else np.asarray(p, float).ravel()
            for position, (term, p) in enumerate(zip(self.terms, duals, strict=True))
        }
        precision = arrays.host_dtype(c[0])
        for found in Polisher(estimate, self.offset, work).proposals(np.asarray(x, float).ravel(), known):
            yield found and (arrays.cast(found[0], precision), [arrays.cast(p, precision) for p in found[1]])

    def point_of(self, c: Sequence[Array], balance: float) -> tuple[Array, Sequence[Array | None]]:
        return self._whole(self._as_given(self._unknowns(c))), self.held_duals(c)

    def variables_at(self, x: Array, duals: Sequence[Array | None]) -> dict[int, Array]:
        unknowns = self.layout.split(x) if self.layout is not None and self.separated else [x]
        return dict(enumerate(unknowns)) | {i: p for k, i in self.blocks.items() if (p := duals[k]) is not None}
