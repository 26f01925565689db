"""The worst case of a method over its classes: a proof, an example, or both."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..operators.core.errors import LimitError, UnsupportedError
from ..operators.printing.notation import Notation
from ..operators.printing.printable import Printable
from .bound_witness import bug
from .counterexamples.corners import corners
from .counterexamples.examples import (
    Shown,
    example_of,
    failing_start,
    failure_on_own_data,
    growing_start,
    holds_data,
    in_floats,
    overflowing_start,
    slowest_start,
)
from .counterexamples.instances import THOROUGH, USUAL, Instance, worst_instances
from .counterexamples.rational import Failure, failure_of, rational_members
from .method import Analysed, program_of, waived
from .metrics import borrowed_norm
from .reports.proof import Proof
from .reports.theorem import left_out
from .running import Datum
from .search.lyapunov import with_forcing
from .search.modelling import model_of
from .search.rates import FINE, Prover
from .trusted.claims import Lyapunov
from .trusted.failure import LinearStep, Members
from .trusted.step import Model
from .witness import contradicts, disagrees

Verdict = Literal["linear", "converges", "fails", "unknown"]

_FAILURES = {
    "growth": "on the example the iterates grow by a factor of {} a step",
    "drift": "on the example the iterates grow like a power of the number of steps",
    "cycle": "on the example the iterates cycle, and never approach a solution",
    "rest": "on the example the iterates come to rest at a point that is no solution",
}
# Counterexamples of the classes that are tried on the method's own data, each of which may take a long run.
_TRIED = 3
# A rate is printed to so many, rounded up.
_DECIMALS = 12


@dataclass(frozen=True, repr=False, eq=False)
class WorstCase(Printable):
    """What a method does at worst, over all operators and maps of its classes for which it has a solution.

    Attributes:
        verdict: "linear" if a rate below 1 is proven; "converges" if the iterates are proven to reach a solution;
            "fails" if on `example` they grow, cycle or rest elsewhere; otherwise "unknown".
        rate: The proven factor by which each step shrinks a bound on the distance to the solution; 1 if none is.
        attained: The factor that the slowest instance reaches. No proof can go below it.
        example: That instance, as data for `bind`. It is `None` where the method's own data take its place.
        start: A state from which the example shows that factor.
        proof: The checked `Proof`, or `None`.
        reason: The verdict in words.
    """

    verdict: Verdict
    reason: str
    rate: float = 1.0
    attained: float = math.nan
    example: dict[str, Datum] | None = None
    start: tuple[np.ndarray, ...] | None = None
    proof: Proof | None = None

    def _lines(self, notation: Notation) -> list[str]:
        return [notation.remark("{}", notation.words(f"{self.verdict}: {self.reason}").strip())]


def worst_case(method: Analysed, resolution: float = FINE) -> WorstCase:
    program = program_of(method)
    if reasons := waived(program):
        return WorstCase("unknown", f"nothing can be proven, since {reasons[0]}")
    if (model := model_of(program)) is None:
        return WorstCase("unknown", "nothing can be proven, since the method has no fixed point in general")
    instances = worst_instances(model, USUAL)
    case = _failing(method, model, _suspects(instances)) or _proven(method, model, instances, resolution)
    case = case or _failing(method, model, corners(model, 1.0))
    if case is None and (richer := _with_its_metric(method)) is not None:
        case = _proven(method, richer, instances, resolution)
    if case is None:
        instances = worst_instances(model, THOROUGH)
        case = _failing(method, model, _suspects(instances))
    if case is not None:
        return case
    example = example_of(method, model, instances[0].members)
    data, start, factor = (example and slowest_start(example, model)) or (None, None, instances[0].radius)
    return WorstCase("unknown", "no proof was found, and no linear instance that fails", 1.0, factor, data, start)


def _suspects(instances: Iterable[Instance]) -> Iterable[Members]:
    return (members for instance in instances if instance.fails for members in rational_members(instance))


def _with_its_metric(method: Analysed) -> Model | None:
    norm = borrowed_norm(method)
    try:
        return None if norm is None else model_of(method._step, norm)
    except (LimitError, UnsupportedError):
        return None


def _proven(method: Analysed, model: Model, instances: list[Instance], resolution: float) -> WorstCase | None:
    # One that seems to fail did not pass the exact check.
    instances = [instance for instance in instances if not instance.fails] or instances
    prover, radius = Prover(model), instances[0].radius
    if (found := prover.contraction(radius, resolution) or prover.convergence()) is None:
        return None
    if found.rate == 1 and not method._rests_at_solutions:
        return WorstCase("unknown", "it comes to rest, but the relaxation is singular, so that may be at no solution")
    example = next(filter(None, (example_of(method, model, instance.members) for instance in instances)), None)
    if contradicts(method._step, model, found, example and example.affine):
        return WorstCase("unknown", bug("a proof passed the exact check", holds_data(model)))
    found, rate = with_forcing(model, found), float(found.rate)
    data, start, factor = (example and slowest_start(example, model)) or (None, None, radius)
    verdict, reason = _claim(found, min(radius, rate))
    return WorstCase(
        verdict, reason + left_out(model, found), rate, min(factor, rate), data, start, Proof(model, found)
    )


def _claim(proof: Lyapunov, attained: float) -> tuple[Verdict, str]:
    if proof.rate == 1:
        return "converges", "it is proven to reach a solution, and no linear rate was found"
    shown = math.ceil(proof.rate * 10**_DECIMALS) / 10**_DECIMALS
    digits = 6 if attained < 0.999 else _DECIMALS
    return "linear", f"the rate {shown:.{_DECIMALS}g} is proven, and {attained:.{digits}g} is attained"


def _failing(method: Analysed, model: Model, candidates: Iterable[Members]) -> WorstCase | None:
    """The verdict, if one of the candidates is shown exactly to be a counterexample in the classes."""
    shown: list[Failure | None] = []
    for members in candidates:
        dimension = max((len(M) for M in members.values() if M is not None), default=1)
        exact = LinearStep(model, members, [dimension] * model.step.size)
        # The class of data is a little too wide, so on its boundary it has failures that are too slight to name.
        if (failure := failure_of(exact)) is None and not (holds_data(model) and exact.fails()):
            continue
        if not holds_data(model) and disagrees(method._step, model, members, exact):
            return WorstCase("unknown", bug("a counterexample passed the exact check", holds_data(model)))
        if (case := _on_the_method(method, model, members, failure)) is not None:
            return case
        if len(shown := [*shown, failure]) == _TRIED:
            break
    if (failure := next(filter(None, shown), None)) is None:
        return None
    reason = "it fails on other data with the same constants, but was not seen to fail on its own"
    return WorstCase("unknown", reason, attained=abs(failure.eigenvalue))


def _on_the_method(method: Analysed, model: Model, members: Members, failure: Failure | None) -> WorstCase | None:
    """Data cannot be replaced, so with data the method must fail on those."""
    if (example := example_of(method, model, in_floats(members))) is None:
        return None
    own = failure_on_own_data(example, model, members) if holds_data(model) else failure
    if own is not None and (found := failing_start(example, own)) is not None:
        return _fails(_FAILURES[own.kind], found)
    if not holds_data(model):
        return None
    if (found := growing_start(example)) is not None:
        return _fails(_FAILURES["growth"], found)
    found = overflowing_start(example)
    return found and _fails(_FAILURES["growth"] + ", until they overflow", found)


def _fails(reason: str, shown: Shown) -> WorstCase:
    factor = f"{shown.factor:.6g}" if shown.factor > 1.001 else f"1 + {shown.factor - 1:.3g}"
    return WorstCase("fails", reason.format(factor), 1.0, shown.factor, shown.data, shown.start)
