"""The solution that a run's distances and gaps are measured from."""

from __future__ import annotations

import warnings
from functools import partial

from ..driver.plan import Plan
from ..driver.result import Iterate
from ..operators.core.errors import InputError, OpsplitError, OpsplitWarning
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..planner.plans.triples import block_plan
from ..schemes.reduction import Reduction
from ..solving.entry import solve
from .points import Point, PointLike, as_point

_MOST_ITERATIONS = 10_000


def checked_reference(plan: Plan, reference: PointLike, like: Array) -> tuple[Array, ...]:
    point = as_point(plan.triple, reference, "reference")
    if not all(map(arrays.all_finite, point)):
        raise InputError("reference holds NaN or infinite values")
    return tuple(arrays.convert(x, like) for x in point)


def found_reference(plan: Plan, start: Point) -> tuple[Array, ...] | str:
    """A solution by a tight accelerated run, or the reason that there is none."""
    method, triple, precision = plan.method, plan.triple, arrays.epsilon(start[0])
    x0: tuple[Array, ...] | None = tuple(start)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", OpsplitWarning)
            x0 = None if plan.scheme._varies else x0
            if plan.scheme._base is not None:
                method = plan.scheme._base
            elif not plan.is_proven and not (triple.forward or triple.explicit):
                # The scheme may diverge, but its 𝒜 has the same zeros in a metric that is certified.
                x0 = None if isinstance(method, Reduction) or not plan.scheme._has_metric else x0
                method = block_plan(triple.operator, triple.shapes)
            run = partial(solve, method, tol=precision**0.75, max_iter=_MOST_ITERATIONS, progress=False)
            result = run(x0=x0, accelerate=True)
            if result.status in ("max_iter", "stopped") and "rebalancing" in result.accelerations:
                # A balance that suits the first digits can be too lopsided for the last.
                x0 = tuple(result._plan.from_variables(dict(enumerate(result._prediction)), start[0]))
                result = min(result, run(x0=x0, accelerate="relaxation"), key=_residual)
    except OpsplitError as error:
        return f"no solution was found to measure from ({error}); give reference="
    if result.status in ("infeasible", "unbounded", "diverged"):
        return f"no solution was found to measure from, since the search ended as {result.status}; give reference="
    if _residual(result) > precision**0.375 and result.status != "converged":
        message = f"the solution that is measured from is inexact: {result.message}; give reference="
        warnings.warn(message, OpsplitWarning, stacklevel=2)
    return tuple(result._prediction)


def _residual(iterate: Iterate) -> float:
    return max(iterate.primal_residual, iterate.dual_residual)
