"""The results of a sweep."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, overload

import numpy as np

from ..driver.result import Result
from ..operators.core.errors import UnsupportedError
from ..operators.core.formula import plotted
from ..operators.spaces import arrays

_WITHOUT_ANSWER = ("infeasible", "unbounded", "diverged")


class SolutionPath(Sequence[Result]):
    """What `solver.path` gives: a `Result` for each value, in the order given.

    Attributes:
        swept: The values of each scalar that was swept, by its name, as far as the path got.
        is_complete: `False` if Ctrl-C cut it short.
    """

    def __init__(self, results: Sequence[Result], swept: Mapping[str, np.ndarray], is_complete: bool = True) -> None:
        self._results, self.swept, self.is_complete = list(results), dict(swept), is_complete

    def __len__(self) -> int:
        return len(self._results)

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> SolutionPath: ...
    def __getitem__(self, index: int | slice) -> Result | SolutionPath:
        if not isinstance(index, slice):
            return self._results[index]
        swept = {name: values[index] for name, values in self.swept.items()}
        return SolutionPath(self._results[index], swept, self.is_complete)

    @cached_property
    def x(self) -> Any:
        """The solutions along a first axis, with NaN where a problem has none. A tuple for several unknowns."""
        if not self._results:
            return np.zeros(0)
        factors = [math.nan if result.status in _WITHOUT_ANSWER else 1.0 for result in self._results]
        points = [result.x for result in self._results]
        if isinstance(points[0], tuple):
            return tuple(_stacked(parts, factors) for parts in zip(*points, strict=True))
        return _stacked(points, factors)

    @cached_property
    def values(self) -> np.ndarray:
        """A row for each result, with the value of each term, or with NaN where a problem has no solution."""
        rows = [result.values for result in self._results]
        if None in rows:
            raise UnsupportedError("the problem is no minimisation, so its terms have no values")
        if len({len(row or ()) for row in rows}) > 1:
            raise UnsupportedError("the results have different numbers of terms; read path[k].values")
        found = np.array(rows, float).reshape(len(rows), -1 if rows else 0)
        found[[result.status in _WITHOUT_ANSWER for result in self._results]] = math.nan
        return found

    def plot(self, ax: Any = None) -> Any:
        """Draw each entry of x against the first swept scalar, and return the Matplotlib figure."""
        return plotted(self, ax)

    def __repr__(self) -> str:
        statuses = [result.status for result in self._results]
        counts = ", ".join(f"{statuses.count(status)} {status}" for status in dict.fromkeys(statuses)) or "no results"
        return f"SolutionPath over {', '.join(self.swept)}: {counts}{'' if self.is_complete else '; interrupted'}"


def _stacked(points: Sequence[Any], factors: Sequence[float]) -> Any:
    if hasattr(points[0], "base_comm"):
        raise UnsupportedError("distributed arrays cannot be stacked; read path[k].x")
    return arrays.namespace(points[0]).stack([x if c == 1 else c * x for x, c in zip(points, factors, strict=True)])
