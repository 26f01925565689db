"""A proven bound as a curve beside a run."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..operators.core.arguments import real_number
from ..operators.core.errors import InputError

# The quantity of a run that each measure of `worst_case` bounds.
_QUANTITIES = {"objective": "suboptimality", "distance": "squared_error", "step": "squared_step", "gap": "gap"}
_TO_SOLUTION = ("distance", "step", "squared_error", "squared_step")


class BoundCurve(NamedTuple):
    values: np.ndarray
    label: str


def quantity_of(bound: Any) -> str | None:
    """The curve that a bound on a named measure belongs beside."""
    measure = getattr(bound, "measure", None)
    if not isinstance(measure, str) or (name := _QUANTITIES.get(measure)) is None:
        return None
    return f"ergodic_{name}" if getattr(bound, "iterate", None) == "average" else name


def bound_curve(
    bound: Any, y: str, k: np.ndarray, run: np.ndarray, initial: float | None, distance: Callable[[], float]
) -> BoundCurve:
    """The bound at these iterations, beside the `run`'s values of `y`. `distance` gives ‖x0 − x⋆‖²."""
    has_power = getattr(bound, "measure", None) is not None and hasattr(bound, "order") and hasattr(bound, "constant")
    if has_power and (bound.order or not getattr(bound, "rate", 1.0) < 1):
        if not bound.order:
            raise InputError("the worst case proves no bound for all k, since its order is 0")
        if (own := quantity_of(bound)) not in (None, y):
            raise InputError(f"the bound is on {own!r}, and not on {y!r}; leave out y=, or give a function of k")
        if own is None and y == "residual":
            raise InputError("the bound is on a measure of your own; name the curve that it bounds, with y=")
        if getattr(bound, "norm", None) is not None and bound.norm.scalar is None:
            raise InputError("the bound holds in the certificate's norm, which no curve is in; give a function of k")
        if initial is None and not getattr(bound, "_starts_from_x", True):
            raise InputError(f"the bound is a multiple of the initial {bound._words[1]}; give that as initial=")
        initial = distance() if initial is None else real_number(initial, "initial")
        power = "k" if bound.order == 1 else f"k^{{{float(bound.order):g}}}"
        label = f"$O(1/{power})$ bound" + " on the best so far" * (getattr(bound, "iterate", None) == "best")
        return BoundCurve(float(bound.constant) * initial / k.astype(float) ** float(bound.order), label)
    if hasattr(bound, "rate"):
        return _slope(float(bound.rate), y, k, run)
    if not callable(bound):
        raise InputError(f"a bound is a worst case or a function of k, not {type(bound).__name__}")
    return BoundCurve(np.array([float(bound(int(step))) for step in k]), "bound")


def _slope(rate: float, y: str, k: np.ndarray, run: np.ndarray) -> BoundCurve:
    """A rate is proven in a norm of its own, so only the slope is known. The line starts at the run's first point."""
    if not 0 <= rate < 1:
        raise InputError("the worst case proves no linear rate; ask it for a bound with worst_case(measure=)")
    if y not in _TO_SOLUTION:
        raise InputError(f"a rate holds for {', '.join(map(repr, _TO_SOLUTION))}, and not for {y!r}; record one")
    steps = (k - k[:1]) * (2.0 if y.startswith("squared") else 1.0)
    return BoundCurve(run[:1] * rate**steps, f"slope of the proven rate {rate:.4g}")
