"""The worst case of a method over its classes: a proof, an example, or both."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..operators.core.errors import LimitError, UnsupportedError
from ..operators.core.node import doubts
from ..operators.printing.notation import Notation
from ..operators.printing.printable import Printable
from ..operators.program.evaluation import expressions
from .examples import Datum, Example, realised
from .instances import THOROUGH, USUAL, Effort, Instance, worst_instances
from .method import Method
from .metrics import borrowed_norm
from .model import Model, model_of
from .proof import Proof
from .rates import FINE, Prover
from .reading import read

Verdict = Literal["linear", "converges", "fails", "unknown"]


@dataclass(frozen=True, repr=False, eq=False)
class WorstCase(Printable):
    """What a method does at worst, over all operators and maps of its classes for which it has a solution.

    Attributes:
        verdict: "linear" if a rate below 1 is proven; "converges" if the iterates are proven to reach a solution;
            "fails" if they grow or cycle on `example`; otherwise "unknown".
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


def worst_case(method: Method, resolution: float = FINE) -> WorstCase:
    program = method._step
    if waived := doubts(*expressions(program)):
        return WorstCase("unknown", f"nothing can be proven, since {waived[0]}")
    model = model_of(read(program))
    if model is None:
        return WorstCase("unknown", "nothing can be proven, since the method has no fixed point in general")
    slowest, example = _searched(method, model, USUAL)
    proof = None
    if example is None or not example.fails:
        proof = _proven(model, slowest, resolution)
        if proof is None and not slowest.fails:
            slowest, example = _searched(method, model, THOROUGH)
        if proof is None and not slowest.fails and (richer := _with_its_metric(method)) is not None:
            proof = _proven(richer, slowest, resolution)
    verdict, reason = _judged(model, proof, slowest, example)
    data, start, factor = (None, None, slowest.radius) if example is None else example[:3]
    return WorstCase(verdict, reason, 1.0 if proof is None else float(proof.rate), factor, data, start, proof)


def _proven(model: Model, slowest: Instance, resolution: float) -> Proof | None:
    prover = Prover(model)
    lyapunov = prover.contraction(slowest.radius, resolution) or prover.convergence()
    return None if lyapunov is None else Proof(model, lyapunov)


def _with_its_metric(method: Method) -> Model | None:
    norm = borrowed_norm(method)
    try:
        return None if norm is None else model_of(read(method._step, norm))
    except (LimitError, UnsupportedError):
        return None


def _searched(method: Method, model: Model, effort: Effort) -> tuple[Instance, Example | None]:
    """The worst instance, and the worst on which the method could really be run."""
    instances = worst_instances(model, effort)
    examples = filter(None, (realised(method, instance, model.observation) for instance in instances))
    example = next(examples, None)
    if instances[0].fails and example is not None and not example.fails:
        example = next((own for own in examples if own.fails), example)
    return instances[0], example


def _judged(model: Model, proof: Proof | None, slowest: Instance, example: Example | None) -> tuple[Verdict, str]:
    if proof is not None:
        unread = model.observation.unread
        caveat = f"; a part of the state that no call reads is left out, and its own factor is {unread:.6g}"
        caveat *= unread >= proof.rate
        if proof.rate == 1:
            return "converges", f"it is proven to reach a solution, and no linear rate was found{caveat}"
        return "linear", f"the rate {float(proof.rate):.12g} is proven, and {slowest.radius:.6g} is attained{caveat}"
    if example is not None and example.fails:
        return "fails", _failure(example)
    if slowest.fails:
        return "unknown", "it fails on other data with the same constants, but was not seen to fail on its own"
    return "unknown", "no proof was found, and no linear instance that fails"


def _failure(example: Example) -> str:
    if math.isclose(example.factor, 1):
        return "on the example the iterates cycle, and never approach a solution"
    return f"on the example the iterates grow by a factor of {example.factor:.6g} a step"
