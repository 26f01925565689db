"""Every way in which a run ends, with its reason in words and what to try."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..judge.verdict import Tolerance, Verdict
from .monitor import Errors
from .plan import Plan
from .result import Status
from .user_problem import Finding

# An error of up to so many roundings is put down to the precision.
_ROUNDINGS = 1e4
_PROBED = " (your own function was probed far away for this, which cannot tell a slight curvature from none)"
_FAR_OUT = (
    "x is so large beside the data that rounding decides whether the constraints hold; look for constraints that are "
    "nearly parallel and conflict, or bound x"
)


class Ending(NamedTuple):
    status: Status
    message: str
    warns: bool = False


INTERRUPTED = Ending("stopped", "interrupted")


def _residuals(errors: Errors | Verdict) -> str:
    return f"the relative residuals are {errors.primal:.1e} (primal) and {errors.dual:.1e} (dual)"


def _is_far_out(errors: Errors | Verdict) -> bool:
    return isinstance(errors, Verdict) and errors.is_far_out


def converged(verdict: Verdict, tol: Tolerance) -> Ending:
    if not verdict.is_bracket:
        error = max(verdict.primal, verdict.dual)
        claim = f"the backward error is {error:.1e}: x is an answer for maps that differ from yours by that share"
        return Ending("converged", f"{claim}; there is no bracket on the least value")
    lower, upper = verdict.bounds
    is_rounding = verdict.gaps > tol.absolute + tol.relative * verdict.scale
    note = "; rounding allows none narrower" * is_rounding
    return Ending(
        "converged", f"the least value is in a bracket of width {upper - lower:.1e}, which result.bounds gives{note}"
    )


def fixed_point(errors: Errors, doubts: Sequence[str]) -> Ending:
    reason = f"this is a fixed point of the iteration, and not known to be a minimiser, since {doubts[0]}"
    return Ending("converged", f"{reason}; {_residuals(errors)}")


def without_solution(finding: Finding) -> Ending:
    note = _PROBED * finding.is_probed
    if finding.pole is not None:
        return Ending(
            "infeasible",
            f"the objective is infinite everywhere: {finding.pole}, where its map has a row of zeros; "
            "drop that row, or add a background to it",
        )
    if finding.kind == "infeasible":
        return Ending("infeasible", f"the multipliers in result.evidence show that the constraints conflict{note}")
    return Ending("unbounded", f"the objective falls without limit along result.evidence{note}")


def unattained(ending: Ending) -> Ending:
    reason = (
        "there is no minimiser: the infimum is not attained, but approached along result.evidence, as it is for "
        "separable classes; add a penalty, such as a multiple of SquaredL2()"
    )
    return Ending(ending.status, f"{reason}; {ending.message}", warns=True)


def given_up(errors: Errors | Verdict) -> Ending:
    """More steps would not help a problem with no minimiser."""
    return Ending("stopped", _residuals(errors))


def shortfall(errors: Errors | Verdict, tol: float, doubts: Sequence[str] = ()) -> str:
    """Which test failed, and what to try."""
    if doubts:
        return f"{_residuals(errors)}; nothing guarantees a fixed point or a minimiser, since {doubts[0]}"
    if not tol:
        return _residuals(errors)
    if _is_far_out(errors):
        return _FAR_OUT
    if not isinstance(errors, Verdict):
        test, advice = _residuals(errors), ""
    elif not errors.primal <= tol:
        test, advice = f"the primal residual is {errors.primal:.1e}", "; if it stands still, check the constraints"
    elif not errors.dual <= tol:
        test, advice = f"x is stationary to {errors.dual:.1e}", ""
    else:
        what = "the width of the bracket" if errors.is_bracket else "the error in the terms' slopes"
        test, advice = f"{what} is {errors.excess:.1e} of the objective", "; if the least value is zero, give atol"
    return f"{test}, where tol is {tol:g}; go on with solve(..., state=result.state), or raise tol{advice}"


def diverged(plan: Plan, is_finite: bool, precision: str) -> Ending:
    what = "grow without bound" if is_finite else "are no longer finite"
    advice = f"check the proxes, constants and maps that you gave, and that squares of the data fit in {precision}"
    cause = advice if plan.is_proven else plan.method.certify().failure
    return Ending("diverged", f"the iterates {what}: {cause or 'the scheme is not proven to converge'}", warns=True)


def at_rest(errors: Errors | Verdict, tol: float, precision: str, pole: str | None, has_users: bool) -> Ending:
    """The iterates no longer move, and have not passed."""
    if _is_far_out(errors):
        return Ending("stopped", _FAR_OUT, warns=True)
    if pole is not None:
        return Ending("stopped", f"{pole}; the constraints may leave no point at which it is finite", warns=True)
    reached = errors.error if isinstance(errors, Verdict) else max(errors.primal, errors.dual)
    if reached <= _ROUNDINGS * np.finfo(precision).eps:
        reason = f"tol={tol:g} is beyond the reach of {precision} on this problem, where the run rests at {reached:.1e}"
        return Ending("stopped", f"{reason}; raise tol", warns=True)
    advice = "raise tol, give atol if the least value is zero, or write the problem with fewer terms that cancel"
    if has_users:
        advice = (
            "test your own parts with check_function; a denoiser, or a prox that ignores its step, needs convex=False"
        )
    return Ending("stopped", f"the run is at rest, but its answer has an error of {reached:.1e}; {advice}", warns=True)


def underflow(precision: str) -> Ending:
    return Ending("stopped", f"the data are too small for their squares to fit in {precision}; rescale them", True)
