"""The checked proof of a bound, as a reader sees it."""

from __future__ import annotations

from typing import Literal

from ...operators.printing.notation import Notation
from ..measures import Question
from ..search.bounds import StepProof
from ..search.orders import OrderProof
from ..search.routines import MethodReading
from ..trusted.classes import OperatorClass
from ..trusted.routines import ExactMethod
from .bound_script import bound_script
from .bound_text import BoundText, names_of
from .proof import Proof


def iterate_of(question: Question, method: ExactMethod, proof: OrderProof) -> Literal["last", "best", "average"]:
    """A bound on the mean of a convex measure is one on the measure at the mean."""
    is_convex = all(own.modulus >= 0 for own in method.members if isinstance(own, OperatorClass))
    is_mean = proof.order == 1 and is_convex and question.measure in ("objective", "gap")
    return "last" if proof.is_last else "average" if is_mean else "best"


class BoundProof(Proof):
    def __init__(self, reading: MethodReading, method: ExactMethod, found: StepProof | OrderProof) -> None:
        self._method, self._proof, self._names = method, found, names_of(reading, method)
        self._iterate = iterate_of(reading.question, method, found) if isinstance(found, OrderProof) else "last"
        self.rate, self.bound, self.fractions = None, found.bound, reading.fractions
        self.window = found.steps if isinstance(found, StepProof) else 1

    def check(self) -> bool:
        return self._proof.holds(self._method)

    def script(self) -> str:
        return bound_script(self._method, self._proof, self._names)

    def _theorem(self) -> str:
        is_rounded = any(float(fraction) != number for number, fraction in self.fractions) or any(
            fraction.denominator > 10**4 for _, fraction in self.fractions
        )
        return BoundText.in_latex(self._method, self._proof, self._names).theorem(self._iterate, is_rounded)

    def _lines(self, notation: Notation) -> list[str]:
        lines = BoundText(notation, self._method, self._proof, self._names).summary()
        if any(fraction.denominator > 10**4 for _, fraction in self.fractions):
            lines.append(
                notation.remark("Long or irrational coefficients are read as nearby fractions: see .fractions")
            )
        return lines
