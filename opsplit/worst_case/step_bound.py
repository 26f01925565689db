"""The tight bound on the N-th step, by performance estimation (Drori and Teboulle)."""

from __future__ import annotations

import math
import numbers
from fractions import Fraction
from functools import cached_property

from ..operators.core.errors import InputError, UnsupportedError
from ..operators.core.node import doubts
from ..operators.monotone.block import Block
from ..operators.printing.notation import Notation
from ..operators.printing.printable import Printable
from ..operators.program.evaluation import expressions
from .checking import follows
from .faces import face_of, multiples
from .facts import Form, facts_of
from .limits import IN_A_BOUND, require_room
from .method import Method
from .metrics import certified_norm
from .model import Model, model_of
from .reading import read
from .sdp import Inequality, Numerical, Problem
from .search import Claim
from .trajectory import Trajectory
from .vectors import unit

# The exact check needs room to spare, so it is of a bound that is larger by this share.
_ROOM = Fraction(1, 10**4)


class StepBound(Printable):
    """How long the N-th step can be, over all operators and maps of a method's classes.

    Attributes:
        steps: N.
        bound: The largest ratio of ‖cᴺ − cᴺ⁻¹‖² to ‖c⁰ − c★‖², as the solver finds it, which is
            to about 10⁻⁶ of itself or 10⁻⁹, whichever is more. It is `inf` if there is none.
        norm: The `Block` in which both are measured: the certificate's metric, or else the identity.
    """

    def __init__(self, model: Model, steps: int, norm: Block) -> None:
        self.steps, self.norm, self._trajectory = steps, norm, Trajectory(model, steps)
        self._facts, problem = facts_of(self._trajectory), Problem()
        above, below = (problem.matrix(1, "semidefinite")[0, 0] for _ in range(2))
        forms = [(above, self._form(1, 0)), (below, self._form(0, 1))]
        forms += [form for fact in self._facts for form in multiples(problem, fact)[1]]
        problem.inequalities.append(Inequality(forms, set(self._trajectory.unknowns) - self._trajectory.levels))
        bound = Numerical(problem).least_ratio(above, below)
        if bound is None:
            raise UnsupportedError(f"the solver could not find the bound after {steps} steps; try fewer steps")
        self.bound = max(bound, 0.0)

    def _form(self, distance: Fraction | int, move: Fraction | int) -> Form:
        """distance·‖c⁰ − c★‖² − move·‖cᴺ − cᴺ⁻¹‖²"""
        at = self._trajectory.at
        squares = zip(self._trajectory.model.step.squares, (distance, -move), (0, self.steps - 1), strict=True)
        return [(c, at(unit(a), k), at(unit(b), k)) for square, c, k in squares for a, b in square]

    @cached_property
    def proven(self) -> bool:
        """Whether `bound`, enlarged by 10⁻⁴ of itself, passes the exact check. It is run when first asked for."""
        if self.bound == math.inf:
            return False
        trajectory, form = self._trajectory, self._form(Fraction(self.bound) * (1 + _ROOM), 1)
        weighted = [trajectory.at(unit(image), 0) for _, image in trajectory.model.step.squares[0]]
        claim, problem = Claim(self._facts, [], face_of(trajectory, self._facts, weighted)), Problem()
        factor = problem.matrix(1, "definite")[0, 0]
        argument = claim.impose(problem, [(factor, [(c, claim.aligned(a), claim.aligned(b)) for c, a, b in form])])
        numerical = Numerical(problem)
        if (w := numerical.interior()) is None or (z := numerical.exactly(w))[factor] <= 0:
            return False
        return follows(trajectory, form, [], argument([value / z[factor] for value in z]))

    def _lines(self, notation: Notation) -> list[str]:
        where = "" if self.norm.scalar is not None else ", in the certificate's norm"
        text = f"the square of step {self.steps} is at most {{}} times that of the initial distance{where}"
        if self.bound == math.inf:
            return [notation.remark(f"step {self.steps} has no bound in terms of the initial distance{where}")]
        return [notation.remark(text, notation.number(self.bound))]


def step_bound(method: Method, steps: int) -> StepBound:
    if isinstance(steps, bool) or not isinstance(steps, numbers.Integral) or steps < 1:
        raise InputError(f"steps must be a positive whole number, not {steps!r}")
    program = method._step
    if waived := doubts(*expressions(program)):
        raise UnsupportedError(f"the steps have no known bound, since {waived[0]}")
    norm = certified_norm(method) or Block.square(1, len(program.state))
    model = model_of(read(program, norm))
    if model is None:
        raise UnsupportedError("the method has no fixed point in general, so it has no initial distance; see .problem")
    first, second = (Trajectory(model, count).dimensions for count in (1, 2))
    size = max(first[space] + (steps - 1) * (second[space] - first[space]) for space in first)
    require_room(size, IN_A_BOUND, f"one space of {steps} steps", "ask for fewer steps")
    return StepBound(model, int(steps), norm)
