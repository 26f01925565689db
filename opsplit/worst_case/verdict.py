"""The worst case of a method over its classes: a proof, an example, or both."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..operators.core.node import doubts
from ..operators.printing.notation import Notation
from ..operators.printing.printable import Printable
from ..operators.program.evaluation import expressions
from .examples import Datum, Example, realised
from .instances import worst_instances
from .method import Method
from .model import model_of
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
    program = method._program
    if waived := doubts(*expressions(program)):
        return WorstCase("unknown", f"nothing can be proven, since {waived[0]}")
    model = model_of(read(program))
    if model is None:
        return WorstCase("unknown", "nothing can be proven, since the method has no fixed point in general")
    instances = worst_instances(model)
    examples = (realised(method, instance, model.observation) for instance in instances)
    example = next((own for own in examples if own is not None), None)
    if example is not None and not example.fails and instances[0].fails:
        example = next((own for own in examples if own is not None and own.fails), example)

    def found(verdict: Verdict, reason: str, proof: Proof | None = None) -> WorstCase:
        data, start, factor = (None, None, instances[0].radius) if example is None else example[:3]
        rate = 1.0 if proof is None else float(proof.rate)
        if proof is not None and (unread := model.observation.unread) >= rate:
            reason += f"; the part of the state that no call reads changes by {unread:.6g} a step, and is left out"
        return WorstCase(verdict, reason, rate, factor, data, start, proof)

    if example is not None and example.fails:
        return found("fails", _failure(example))
    prover, slowest = Prover(model), max(instance.radius for instance in instances)
    if (lyapunov := prover.contraction(slowest, resolution)) is not None:
        reason = f"the rate {float(lyapunov.rate):.12g} is proven, and an instance attains {slowest:.6g}"
        return found("linear", reason, Proof(model, lyapunov))
    if (lyapunov := prover.convergence()) is not None:
        return found("converges", "it is proven to reach a solution; no linear rate was found", Proof(model, lyapunov))
    if instances[0].fails:
        return found("unknown", "it fails on other data with the same constants, but was not seen to fail on its own")
    return found("unknown", "no proof was found, and no linear instance fails")


def _failure(example: Example) -> str:
    if math.isclose(example.factor, 1):
        return "on the example the iterates cycle, and never approach a solution"
    return f"on the example the iterates grow by a factor of {example.factor:.6g} a step"
