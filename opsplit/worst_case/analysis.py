"""The methods by which a scheme or a reduction is asked for its worst case."""

from __future__ import annotations

from typing import TypeVar, overload

from ..operators.program.statements import Program
from ..operators.program.updates import Updates
from .bound_tuning import tuned_for
from .measures import Measure, Question
from .method import Analysed
from .order_bound import OrderBound
from .region import Range, Region, region
from .step_bound import StepBound
from .threshold import Threshold, threshold
from .tuning import tuned
from .verdict import WorstCase, worst_case

M = TypeVar("M", bound=Analysed)


def _is_about_a_rate(steps: int | None, measure: Measure | None, initial: Measure) -> bool:
    return steps is None and measure is None and isinstance(initial, str) and initial == "distance"


class Analysable:
    @property
    def _step(self: Analysed) -> Program:
        """The program that is stepped. It need have no outputs."""
        return self._program

    @property
    def _rests_at_solutions(self) -> bool:
        return True

    @property
    def _rules(self: Analysed) -> Updates:
        return getattr(self, "_updates", None) or Updates(self._step)

    @property
    def _with_outputs(self: Analysed) -> Program:
        return getattr(self, "_runnable", None) or self._program

    @overload
    def worst_case(self: Analysed, steps: None = None, *, measure: None = None) -> WorstCase: ...

    @overload
    def worst_case(
        self: Analysed, steps: int, *, measure: Measure | None = None, initial: Measure = "distance"
    ) -> StepBound: ...

    @overload
    def worst_case(
        self: Analysed, steps: None = None, *, measure: Measure, initial: Measure = "distance"
    ) -> OrderBound: ...

    def worst_case(
        self: Analysed, steps: int | None = None, *, measure: Measure | None = None, initial: Measure = "distance"
    ) -> WorstCase | StepBound | OrderBound:
        """A proven rate or a counterexample, over all operators and maps with the same known constants.

        Every scalar needs a number. With `steps=N` it is the tight bound after N steps instead, and with a `measure`
        alone it is a bound C/kᵖ for all k.

        Args:
            steps: N.
            measure: "step", "distance", "objective", "gap", or a function of the state that gives a scalar.
            initial: What the bound is a multiple of. It takes the same, at the start.
        """
        if _is_about_a_rate(steps, measure, initial):
            return worst_case(self)
        question = Question(self, "step" if measure is None else measure, initial)
        return OrderBound(question) if steps is None else StepBound(question, steps)

    def tuned(self: M, steps: int | None = None, measure: Measure | None = None, initial: Measure = "distance") -> M:
        """The method with its free scalars at the values with the best `worst_case` that a search finds."""
        if _is_about_a_rate(steps, measure, initial):
            return tuned(self)
        return tuned_for(Question(self, "step" if measure is None else measure, initial), steps)  # type: ignore[return-value]

    def region(self: Analysed, /, **ranges: Range) -> Region:
        """Verdicts and rates over one or two free scalars, as in `region(tau=(0, 2))`.

        Each takes `(low, high)` or `(low, high, count)`, for the middles of equal cells, or a NumPy array of values.
        """
        return region(self, ranges)

    def threshold(self: Analysed, /, **between: tuple[float, float]) -> Threshold:
        """The last value that is proven to converge and the first that fails, as in `threshold(tau=(1, 2))`."""
        return threshold(self, between)
