"""A bound C/kᵖ on a measure that holds for all k."""

from __future__ import annotations

import math
import warnings
from typing import Literal

from ..operators.core.errors import OpsplitWarning
from ..operators.printing.notation import Notation
from ..operators.printing.printable import Printable
from .bound_witness import exceeded
from .limits import IN_A_LYAPUNOV_BOUND, require_room
from .measures import Measure, Question
from .reports.bound_proof import BoundProof, iterate_of
from .reports.proof import Proof
from .search.orders import OrderSearch
from .search.routines import MethodReading

_SUBJECTS = {
    "last": "after k steps the {}",
    "best": "the least {} of k steps",
    "average": "at the mean of k steps the {}",
}


class OrderBound(Printable):
    """For all k ≥ 1 and all members of the classes, the measure is at most constant/k**order times the initial one.

    Attributes:
        constant: It is proven, and need not be the least. It is `inf` if nothing is proven.
        order: 1 or 2; or 0 if nothing is proven.
        iterate: "last" for the iterate after k steps; "best" for the least measure after 1, …, k steps; "average" for
            the measure at the mean of those iterates, and then the best has the same bound.
        measure: As it was given.
        initial: As it was given.
        norm: The `Block` in which steps and distances are measured: the certificate's metric, or the identity.
        proof: The checked `Proof`, or `None`.
    """

    def __init__(self, question: Question) -> None:
        self.measure: Measure = question.measure
        self.initial: Measure = question.initial
        self.constant, self.order, self.norm = math.inf, 0, question.norm
        self.iterate: Literal["last", "best", "average"] = "last"
        self.proof: Proof | None = None
        self._words, reading = [*map(question.words, ("measure", "initial"))], MethodReading(question)
        self._problem = question.problem
        self._starts_from_x = self.initial == "distance" and len(question.variables_of("initial")) == 1
        self._reason = "no Lyapunov function was found; worst_case(steps=N) gives the bound for one N"
        try:
            search = search_of(reading)
            found = search.best()
        except ArithmeticError:
            self._reason = (
                "the coefficients are not shown to be rational functions of k with no pole at k ≥ 0; write them so, "
                "as in k / (k + 3), or use worst_case(steps=N)"
            )
            return
        if found is None:
            return
        if reason := exceeded(question, search.method, found):
            self._reason = reason
            warnings.warn(reason, OpsplitWarning, stacklevel=3)
            return
        self.constant, self.order, self.iterate = (
            float(found.bound),
            found.order,
            iterate_of(question, search.method, found),
        )
        self.proof = BoundProof(reading, search.method, found)

    @property
    def proven(self) -> bool:
        """Whether there is a `proof`."""
        return self.proof is not None

    def _lines(self, notation: Notation) -> list[str]:
        measure, initial = self._words
        where = "" if self.norm.scalar is not None else ", in the certificate's norm"
        bound = f"{self.constant:.9g}/k" + "²" * (self.order == 2)
        text = f"{_SUBJECTS[self.iterate].format(measure)} is at most {bound} times the initial {initial}{where}"
        return [
            *(self._problem._lines(notation) if self._problem else ()),
            notation.remark(
                "{}", notation.words(text if self.proven else f"nothing is proven: {self._reason}").strip()
            ),
        ]


def search_of(reading: MethodReading) -> OrderSearch:
    search = OrderSearch(reading.for_all())
    require_room(search.frames[1].dimension, IN_A_LYAPUNOV_BOUND, "one space of two steps")
    return search
