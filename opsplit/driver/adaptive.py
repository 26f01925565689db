"""What the planner's own plans can do for a run, beyond what a scheme can."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TypeAlias

from ..operators.spaces.arrays import Array
from .forms import Filled
from .plan import Plan

# x, and a dual for each term.
Proposal: TypeAlias = tuple[Array, Sequence[Array]]


class Adaptive(Plan):
    """A plan. Every decision depends on counts and on the iterates alone, so a resumed run makes the same ones.

    Attributes:
        searches: Whether its forward steps have no known constant, so that the run must search for one.
        may_finish: Whether it has any `proposals`.
    """

    searches = may_polish = False

    def filled(self) -> Filled | None:
        """Its step, if it fills a form of its own."""
        return None

    def proposals(self, c: Sequence[Array], balance: float, k: int, last_k: int) -> Iterator[Proposal | None]:
        """Answers that may be better than c̃ at step k, and `None` between spells of work.

        It was last asked at step `last_k`.
        """
        return iter(())

    def variables_at(self, x: Array, duals: Sequence[Array | None]) -> dict[int, Array]:
        """The variables of its scheme that these stand for."""
        raise NotImplementedError

    def point_of(self, c: Sequence[Array], balance: float) -> tuple[Array, Sequence[Array | None]]:
        """x, and the dual of each term that c̃ decides."""
        raise NotImplementedError

    def should_give_way(self, k: int, error: float) -> bool:
        """Whether the error after k steps shows that `successor` would end sooner."""
        return False

    def successor(self) -> Adaptive | None:
        """A plan for the same terms whose steps are dearer and fewer."""
        return None

    def assuming(self, smoothness: float) -> Adaptive:
        """The same plan, with forward steps for gradients of this Lipschitz constant."""
        raise NotImplementedError
