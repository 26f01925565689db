"""The tight bound on the N-th step, by performance estimation (Drori and Teboulle)."""

from __future__ import annotations

import math
import numbers
import warnings
from fractions import Fraction
from functools import cached_property

from ..operators.core.arguments import real_number, shown
from ..operators.core.errors import InputError, OpsplitWarning, UnsupportedError
from ..operators.core.node import doubts
from ..operators.monotone.block import Block
from ..operators.printing.notation import Notation
from ..operators.printing.printable import Printable
from ..operators.program.evaluation import expressions
from ..operators.program.statements import Program
from .limits import IN_A_BOUND, require_room
from .method import Analysed, program_of
from .metrics import certified_norm
from .reports.proof import Proof
from .search.bounds import least_bound, proof_of_bound
from .search.modelling import model_of
from .search.trajectory import Trajectory
from .trusted.step import Model
from .verdict import bug
from .witness import exceeds

# The exact check needs room to spare, so it is of a bound that is larger by up to this share.
_ROOM = Fraction(1, 10**4)


class StepBound(Printable):
    """How long the N-th step can be, over all operators and maps of a method's classes.

    Attributes:
        steps: N.
        bound: The largest ratio of ‖cᴺ − cᴺ⁻¹‖² to ‖c⁰ − c★‖², as the solver finds it, which is
            to about 10⁻⁶ of itself or 10⁻⁹, whichever is more. It is `inf` if the solver finds none.
        norm: The `Block` in which both are measured: the certificate's metric, or else the identity.
    """

    def __init__(self, program: Program, model: Model, steps: int, norm: Block) -> None:
        self.steps, self.norm, self._program, self._model = steps, norm, program, model
        if (bound := least_bound(model, steps)) is None:
            raise UnsupportedError(f"the solver could not find the bound after {steps} steps; try fewer steps")
        self.bound = max(bound, 0.0)

    @cached_property
    def proof(self) -> Proof | None:
        """The checked `Proof` of a bound at most 0.01% larger, or `None`. It is sought when first asked for."""
        if self.bound == math.inf or (found := proof_of_bound(self._model, self.steps, _enlarged(self.bound))) is None:
            return None
        if exceeds(self._program, self._model, self.norm, found):
            warnings.warn(bug("a bound passed the exact check", self._model), OpsplitWarning, stacklevel=3)
            return None
        return Proof(self._model, found)

    @property
    def proven(self) -> bool:
        """Whether there is a `proof`."""
        return self.proof is not None

    def _lines(self, notation: Notation) -> list[str]:
        where = "" if self.norm.scalar is not None else ", in the certificate's norm"
        if self.bound == math.inf:
            return [notation.remark(f"no bound on step {self.steps} was found in terms of the initial distance{where}")]
        text = f"the square of step {self.steps} is at most {{}} times that of the initial distance{where}"
        return [
            notation.remark(
                text + ("" if self.proven else "; the solver says so, but no proof was found"),
                notation.number(self.bound),
            )
        ]


def _enlarged(bound: float) -> Fraction:
    """The shortest decimal that leaves the check at least half of its room."""
    low, high = (Fraction(bound) * (1 + share * _ROOM) for share in (Fraction(1, 2), 1))
    decimals = (Fraction(f"{float(low + high) / 2:.{digits}e}") for digits in range(8))
    return next(decimal for decimal in decimals if low <= decimal <= high)


def step_bound(method: Analysed, steps: int) -> StepBound:
    if isinstance(steps, bool) or not isinstance(steps, numbers.Integral) or real_number(steps, "steps") < 1:
        raise InputError(f"steps must be a positive whole number, not {shown(steps)}")
    program = program_of(method)
    if waived := doubts(*expressions(program)):
        raise UnsupportedError(f"the steps have no known bound, since {waived[0]}")
    norm = certified_norm(method) or Block.square(1, len(program.state))
    if (model := model_of(program, norm)) is None:
        raise UnsupportedError("the method has no fixed point in general, so it has no initial distance; see .problem")
    first, second = (Trajectory(model, count).dimensions for count in (1, 2))
    size = max(first[space] + (steps - 1) * (second[space] - first[space]) for space in first)
    require_room(size, IN_A_BOUND, f"one space of {steps} steps", "ask for fewer steps")
    return StepBound(program, model, int(steps), norm)
