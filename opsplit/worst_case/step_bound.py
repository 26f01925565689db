"""The tight bound on a measure after N steps, by performance estimation (Drori and Teboulle)."""

from __future__ import annotations

import math
import numbers
import warnings
from functools import cached_property
from typing import Any

from ..operators.core.arguments import real_number, shown
from ..operators.core.errors import InputError, OpsplitWarning, UnsupportedError
from ..operators.printing.notation import Notation
from ..operators.printing.printable import Printable
from .bound_witness import exceeded
from .limits import IN_A_BAND, IN_A_BOUND, IN_FULL, require_room
from .measures import Question
from .progress import watched
from .reports.bound_proof import BoundProof
from .reports.proof import Proof
from .search.bounds import StepSearch, has_lengths
from .search.frames import Frame
from .search.routines import MethodReading

# A wider band that lowers the bound by less than this share is the last.
_SETTLED = 3e-5
# From so many steps on, a bound may be too small or too large for the solver.
_GEOMETRIC = 4


class StepBound(Printable):
    """How large a measure can be after N steps, over all operators and maps of a method's classes.

    Attributes:
        steps: N.
        bound: The largest value of the measure where the initial one is at most 1, as the solver finds it, which is to
            about 10⁻⁶ of itself or 10⁻⁹, whichever is more. It is `inf` if none is found. Unless a class has a slope or
            a diameter, it is the largest ratio of the two.
        norm: The `Block` in which steps and distances are measured: the certificate's metric, or the identity.
    """

    def __init__(self, question: Question, steps: int) -> None:
        self.steps, self._question, self._reading = checked_steps(steps), question, MethodReading(question)
        self._problem = question.problem
        self.norm, frame = question.norm, frame_of(self._reading, self.steps)
        self._method, self._band, self.bound, self._is_plainly_infinite = frame.exact, None, math.inf, False
        bands = [None] if frame.dimension <= IN_FULL else [1, 2, 4, 8, 16, None]
        for band in watched(bands, len(bands) > 1):
            if band is None and frame.dimension > IN_A_BOUND:
                raise UnsupportedError(f"the bound after {steps} steps needs all of its inequalities; try fewer steps")
            if band is not None and 3 * band > self.steps:
                continue
            bound, search = self._least(frame, band)
            if bound is None and band is None:
                raise UnsupportedError(f"the solver could not find the bound after {steps} steps; try fewer steps")
            if bound is not None and band is not None and abs(bound - self.bound) <= _SETTLED * abs(bound) < math.inf:
                break
            if bound is not None:
                self.bound, self._band, self._search = max(bound, 0.0), band, search
                self._is_plainly_infinite = band is None and search.is_plainly_infinite

    def _least(self, frame: Frame, band: int | None) -> tuple[float | None, StepSearch]:
        """A bound that changes geometrically is found again, in units that change with it."""
        bound = (search := StepSearch(frame, band)).least()
        if self.steps < _GEOMETRIC or not search.is_faint:
            return bound, search
        first, second = (StepSearch(frame_of(self._reading, count)).least() for count in (2, 3))
        if not (first and second and 0 < min(first, second) <= max(first, second) < math.inf):
            return bound, search
        growth = math.sqrt(second / first)
        if bound is not None and 0 < bound < math.inf and 0.5 < growth < 2 and search.program.solved.least[0] > 1e-7:
            growth = (bound / first) ** (0.5 / (self.steps - 2))
        (again := frame_of(self._reading, self.steps)).follow(growth)
        sharper = (other := StepSearch(again, band)).least()
        if sharper is not None and sharper < math.inf and not other.is_faint:
            return sharper, other
        return (None if bound == math.inf and band is None else bound), search

    def __getstate__(self) -> dict[str, Any]:
        _ = self.proof, self._words
        return {key: value for key, value in vars(self).items() if key not in ("_question", "_reading", "_search")}

    @cached_property
    def proof(self) -> Proof | None:
        """The checked `Proof` of a bound that is slightly larger, or `None`. It is sought when first asked for."""
        if self.bound == math.inf or (found := self._search.proof(self.bound)) is None:
            return None
        if reason := exceeded(self._question, self._method, found):
            warnings.warn(reason, OpsplitWarning, stacklevel=3)
            return None
        return BoundProof(self._reading, self._method, found)

    @property
    def proven(self) -> bool:
        """Whether there is a `proof`."""
        return self.proof is not None

    @cached_property
    def _words(self) -> tuple[str, str, str]:
        """The measure, the initial one, and the norm."""
        question, where = self._question, "" if self.norm.scalar is not None else ", in the certificate's norm"
        if (question.measure, question.initial) == ("step", "distance") and question.is_plain:
            return f"the square of step {self.steps}", "that of the initial distance", where
        after = f"after {self.steps} step{'s' * (self.steps > 1)} the {question.words('measure')}"
        return after, f"the initial {question.words('initial')}", where

    def _lines(self, notation: Notation) -> list[str]:
        return [*(self._problem._lines(notation) if self._problem else ()), *self._claim(notation)]

    def _claim(self, notation: Notation) -> list[str]:
        measure, initial, where = self._words
        if self.bound == math.inf:
            doubt = "" if self._is_plainly_infinite else " that the solver can find; one may exist and be very large"
            text = f"{measure} has no bound in terms of {initial}{where}{doubt}"
            return [notation.remark("{}", notation.words(text).strip())]
        rest = f" if {initial} is at most 1" if has_lengths(self._method) else f" times {initial}"
        rest += where + ("" if self.proven else "; the solver says so, but no proof was found")
        if self._band is not None:
            rest += f"; this uses inequalities between steps at most {self._band} apart, and twice that gains nothing"
        first, last = (text.replace("{", "(").replace("}", ")") for text in (measure, rest))
        return [notation.remark(f"{first} is at most {{}}{last}", notation.number(self.bound))]


def checked_steps(steps: Any) -> int:
    if isinstance(steps, bool) or not isinstance(steps, numbers.Integral) or real_number(steps, "steps") < 1:
        raise InputError(f"steps must be a positive whole number, not {shown(steps)}")
    return int(steps)


def frame_of(reading: MethodReading, steps: int) -> Frame:
    """One that is plainly too large is refused before it is run."""
    if steps > 12:
        first, second = (Frame(reading.after(count), count).dimension for count in (3, 4))
        size = first + (steps - 3) * max(second - first, 1)
        require_room(size, IN_A_BAND, f"one space of {steps} steps", "ask for fewer steps")
    return Frame(reading.after(steps), steps)
