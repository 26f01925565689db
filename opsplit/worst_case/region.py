"""Verdicts and rates over one or two scalars."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ..operators.core.arguments import real_number, shown
from ..operators.core.errors import InputError, MetricError, SplittingError
from ..operators.core.formula import plotted
from ..operators.core.names import ascii_name
from .method import Analysed, free_scalars, meets_the_condition, program_of
from .progress import watched
from .search.rates import COARSE
from .trusted.classes import needs_a_number
from .verdict import WorstCase, worst_case

T = TypeVar("T")
# (low, high), (low, high, count), or an array of the values themselves.
Range: TypeAlias = Sequence[float] | np.ndarray

# Values of each scalar, for one scalar and for two. Each takes a worst case.
_COUNTS = {1: 24, 2: 12}
_MARKS = {"linear": "#", "converges": "+", "unknown": "?", "fails": "."}


@dataclass(frozen=True, repr=False, eq=False)
class Region:
    """Worst cases on a grid. Each array has one axis for each scalar, in the order in which they were given.

    Attributes:
        values: The values of each scalar, by its name.
        verdicts: The verdict at each point.
        rates: The proven rate at each point, to about 1% of its distance from 1.
        attained: The factor that the slowest instance reaches at each point.
        condition: Whether the paper's condition holds at each point.
    """

    values: dict[str, np.ndarray]
    verdicts: np.ndarray
    rates: np.ndarray
    attained: np.ndarray
    condition: np.ndarray
    _method: Analysed

    def holds_at(self, *point: float) -> bool:
        """Whether the paper's condition holds at these values of the scalars, on the grid or off it."""
        bound = at_values(self._method, dict(zip(self.values, point, strict=True)))
        return bound is not None and meets_the_condition(bound)

    def plot(self, ax: Any = None) -> Any:
        """Draw the verdicts and rates, with the boundary of the paper's condition on top. Returns the figure."""
        return plotted(self, ax)

    def __repr__(self) -> str:
        spans = [f"{name} from {values[0]:g} to {values[-1]:g}" for name, values in self.values.items()]
        rows = ("".join(_MARKS[verdict] for verdict in row) for row in np.atleast_2d(self.verdicts.T)[::-1])
        heading = ", ".join(f"{span} {way}" for span, way in zip(spans, ("across", "upwards"), strict=False))
        return "\n".join([heading, *rows, "   ".join(f"{mark} {verdict}" for verdict, mark in _MARKS.items())])


def named_scalars(method: Analysed, given: Mapping[str, T]) -> dict[str, T]:
    """The same by the names of the free scalars, all of which must be given."""
    free = free_scalars(method)
    spellings, found = {ascii_name(name): name for name in free}, {}
    for key, value in given.items():
        if ascii_name(key) not in spellings:
            raise InputError(f"there is no free scalar {key!r}; the free scalars are: {', '.join(free) or 'none'}")
        found[spellings[ascii_name(key)]] = value
    for name in free.keys() - found.keys():
        raise needs_a_number(free[name])
    return found


def region(method: Analysed, ranges: Mapping[str, Range]) -> Region:
    program_of(method)
    if len(ranges) not in _COUNTS:
        raise InputError("a region is over one or two scalars, as in region(tau=(0, 2)); bind any others first")
    named = zip(ranges, named_scalars(method, ranges).items(), strict=False)
    values = {name: _values(key, given, _COUNTS[len(ranges)]) for key, (name, given) in named}
    cases, condition = [], []
    for point in watched(list(itertools.product(*values.values()))):
        bound = at_values(method, dict(zip(values, point, strict=True)))
        cases.append(WorstCase("unknown", "the step is not defined") if bound is None else worst_case(bound, COARSE))
        condition.append(bound is not None and meets_the_condition(bound))
    columns = [*([getattr(case, name) for case in cases] for name in ("verdict", "rate", "attained")), condition]
    verdicts, rates, attained, holds = (np.reshape(column, [len(v) for v in values.values()]) for column in columns)
    return Region(values, verdicts, rates, attained, holds, method)


def _values(name: str, given: Range, count: float) -> np.ndarray:
    """The middles of equal cells, so that a range may start at 0, where a step may not."""
    is_range = isinstance(given, tuple | list) and len(given) in (2, 3)
    is_listed = isinstance(given, np.ndarray) and given.ndim == 1 and len(given) > 0
    if (is_range or is_listed) and all(
        isinstance(v, numbers.Real) and math.isfinite(real_number(v, name)) for v in given
    ):
        if is_listed:
            return np.unique(given).astype(float)
        low, high, count = (*given, count)[:3]
        if low < high and count >= 1 and count == int(count):
            return np.array([float(f"{low + (high - low) * (k + 0.5) / count:.10g}") for k in range(int(count))])
    raise InputError(f"{name} takes (low, high), (low, high, count) or a NumPy array of values, not {shown(given)}")


def at_values(method: Analysed, values: Mapping[str, float]) -> Analysed | None:
    """The method at these values, or `None` if they leave a resolvent without a metric."""
    try:
        bound = method.bind(**{name: float(value) for name, value in values.items()})
        return bound if bound._step else None
    except (MetricError, SplittingError):
        return None
