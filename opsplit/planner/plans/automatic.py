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
from ..polishing.polishable import Polishable, slope_at_zero
from ..polishing.polisher import can_polish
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

    def polishable(self, k: int) -> Polishable | None:
        """Its terms for Newton's method, after k steps."""
        estimate, spent = self.polishing_costs(k) if self.may_polish else (None, 0.0)
        return Polishable(estimate, self.offset, spent) if estimate and estimate.stored.is_real_symmetric else None

    def proposals(self, c: Sequence[Array], balance: float, k: int, last_k: int) -> Iterator[Proposal | None]:
        if (terms := self.polishable(k)) is None or any(map(arrays.is_complex, c)):
            return iter(())
        before = self.polishing_costs(last_k)[1] if last_k > 1 else None
        return terms.proposals(*self.point_of(c, balance), before, is_warm=k == 1)

    def point_of(self, c: Sequence[Array], balance: float) -> tuple[Array, Sequence[Array | None]]:
        return self._whole(self._as_given(self._unknowns(c))), self.held_duals(c)

    def variables_at(self, x: Array, duals: Sequence[Array | None]) -> dict[int, Array]:
        unknowns = self.layout.split(x) if self.layout is not None and self.separated else [x]
        return dict(enumerate(unknowns)) | {i: p for k, i in self.blocks.items() if (p := duals[k]) is not None}
