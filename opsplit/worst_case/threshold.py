"""Where, along one scalar, a method stops converging."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Mapping
from functools import cache
from typing import NamedTuple

from ..operators.core.arguments import shown
from ..operators.core.errors import InputError
from .method import Analysed, program_of
from .progress import watched
from .region import at_values, named_scalars
from .search.rates import ANY_RATE
from .verdict import worst_case

# The range is first looked at in so many parts, and a change is then found to this many significant digits.
_PARTS, _DIGITS = 4, 4


class Threshold(NamedTuple):
    """Two values of a scalar. Between them nothing is known, and only the values that were tried are vouched for.

    Attributes:
        converges: The last value that is proven to converge, or `None` if none is.
        fails: The first value beyond it that is shown to fail, or `None` if none is.
    """

    converges: float | None
    fails: float | None

    def __str__(self) -> str:
        first = "no value is proven to converge" if self.converges is None else f"converges at {self.converges:g}"
        return f"{first}, and {'none is shown to fail' if self.fails is None else f'fails at {self.fails:g}'}"


def threshold(method: Analysed, between: Mapping[str, tuple[float, float]]) -> Threshold:
    program_of(method)
    if len(between) != 1:
        raise InputError("a threshold is along one scalar, as in threshold(tau=(1, 2)); bind any others first")
    ((name, given),) = named_scalars(method, between).items()
    is_pair = isinstance(given, tuple | list) and len(given) == 2
    if not (is_pair and all(isinstance(x, numbers.Real) and math.isfinite(x) for x in given) and given[0] < given[1]):
        raise InputError(f"{name} takes (low, high), not {shown(given)}")
    low, high = map(float, given)

    @cache
    def verdict(value: float) -> str:
        bound = at_values(method, {name: value})
        found = "unknown" if bound is None else worst_case(bound, ANY_RATE).verdict
        return "converges" if found == "linear" else found

    # A step may not be 0, but a range may start there.
    grid = [low or (high - low) / 1000, *(low + (high - low) * k / _PARTS for k in range(1, _PARTS)), high]
    verdicts = [verdict(value) for value in watched(grid)]
    if "converges" not in verdicts:
        return Threshold(None, grid[verdicts.index("fails")] if "fails" in verdicts else None)
    if verdicts[-1] == "converges" and verdicts[0] != "converges":  # it is large values that are safe
        grid, verdicts = grid[::-1], verdicts[::-1]
    first = verdicts.index("converges")
    end = next((k for k in range(first, len(grid)) if verdicts[k] != "converges"), None)
    if end is None:
        return Threshold(grid[-1], None)
    last, beyond = _bisected(lambda value: verdict(value) == "converges", grid[end - 1], grid[end])
    failing = (value for value, own in zip(grid[end:], verdicts[end:], strict=True) if own == "fails")
    if verdict(beyond) == "fails":
        return Threshold(last, beyond)
    if (far := next(failing, None)) is None:
        return Threshold(last, None)
    return Threshold(last, _bisected(lambda value: verdict(value) != "fails", beyond, far)[1])


def _bisected(holds: Callable[[float], bool], inside: float, outside: float) -> tuple[float, float]:
    for _ in watched(range(40)):
        middle = float(f"{(inside + outside) / 2:.{_DIGITS}g}")
        if not min(inside, outside) < middle < max(inside, outside):
            break
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    return inside, outside
