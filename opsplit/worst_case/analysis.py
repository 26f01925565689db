"""The methods by which a scheme or a reduction is asked for its worst case."""

from __future__ import annotations

from typing import TypeVar, overload

from ..operators.program.statements import Program
from .method import Analysed
from .region import Range, Region, region
from .step_bound import StepBound, step_bound
from .tuning import tuned
from .verdict import WorstCase, worst_case

M = TypeVar("M", bound=Analysed)


class Analysable:
    @property
    def _step(self: Analysed) -> Program:
        """The program that is stepped. It need have no outputs."""
        return self._program

    @property
    def _rests_at_solutions(self) -> bool:
        return True

    @overload
    def worst_case(self: Analysed, steps: None = None) -> WorstCase: ...

    @overload
    def worst_case(self: Analysed, steps: int) -> StepBound: ...

    def worst_case(self: Analysed, steps: int | None = None) -> WorstCase | StepBound:
        """A proven rate or a counterexample, over all operators and maps with the same known constants.

        Every scalar needs a number. With `steps=N`, it is the tight bound on the N-th step instead.
        """
        return worst_case(self) if steps is None else step_bound(self, steps)

    def tuned(self: M) -> M:
        """The method with its free scalars bound to the values with the best proven rate that a search finds."""
        return tuned(self)

    def region(self: Analysed, /, **ranges: Range) -> Region:
        """Verdicts and rates over one or two free scalars, as in `region(tau=(0, 2))`.

        Each takes `(low, high)` or `(low, high, count)`, for the middles of equal cells, or a NumPy array of values.
        """
        return region(self, ranges)
