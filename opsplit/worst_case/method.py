"""What this package needs of a scheme or a reduction, which lie on the floor above it."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any, Protocol, Self

import numpy as np

from ..operators.core.errors import OpsplitError, UnboundError
from ..operators.core.node import Node, symbols, walk
from ..operators.core.shapes import Shape
from ..operators.linear.atom import Symbol
from ..operators.monotone.block import Block
from ..operators.printing.notation import Notation
from ..operators.printing.problems import Problem
from ..operators.program.evaluation import expressions
from ..operators.program.statements import Call, Evaluate, Program
from ..operators.program.updates import Updates
from ..operators.spaces.arrays import Array
from .limits import IN_A_STEP, require_room
from .trusted.classes import stands_for_a_class

# Where a map has no bound, the paper's condition is tried on one of this norm.
_HUGE = 1e6


class CertificateLike(Protocol):
    @property
    def verdict(self) -> str: ...

    @property
    def holds(self) -> bool: ...

    @property
    def G(self) -> Block:
        """It raises `UnsupportedError` for a method with no triple, of which the paper says nothing."""


class Analysed(Protocol):
    @property
    def _program(self) -> Program: ...

    @property
    def _step(self) -> Program: ...

    @property
    def _rules(self) -> Updates:
        """The step with its start, whether or not its scalars vary."""

    @property
    def _with_outputs(self) -> Program:
        """That step, with the variables of `problem` as its outputs."""

    @property
    def _resting_at_x(self) -> Sequence[str]:
        """The variables that rest at the first variable of `problem`."""

    @property
    def problem(self) -> Problem: ...

    def _lines(self, notation: Notation) -> list[str]: ...

    @property
    def _norm(self) -> Block | None:
        """The certificate's metric on the state, if it has one."""

    @property
    def _rests_at_solutions(self) -> bool:
        """False if the step hides a prediction that may differ from the state at a fixed point."""

    @property
    def variables(self) -> tuple[str, ...]: ...

    @property
    def shapes(self) -> tuple[Shape | None, ...]: ...

    def bind(self, **data: Any) -> Self: ...

    def step(self, state: Sequence[Array], /) -> tuple[Array, ...]: ...

    @property
    def _quick_certificate(self) -> CertificateLike: ...


def program_of(method: Analysed) -> Program:
    """Its step. One that is plainly too large is refused before it is derived or read."""
    require_room(len(method.variables), IN_A_STEP, "one step")
    program = method._step
    calls = (call for call in program.needed_for(program.following) if isinstance(call, Call | Evaluate))
    require_room(len(program.state) + sum(call.operator.linear_part is None for call in calls), IN_A_STEP, "one step")
    return program


def symbols_of(method: Analysed) -> dict[str, Node]:
    return symbols(method._rules)


def waived(program: Program) -> list[str]:
    """Why nothing can be proven of it. A symbol whose constants stand in for convexity is no such reason."""
    return [node._doubt for node in walk(*expressions(program)) if node._doubt and not node._is_in_a_class]


def free_scalars(method: Analysed) -> dict[str, Symbol]:
    """The symbols that may be given a number: scalars, and metrics as multiples of the identity."""
    return {name: s for name, s in symbols_of(method).items() if isinstance(s, Symbol) and not stands_for_a_class(s)}


def tunable_scalars(method: Analysed) -> dict[str, Symbol]:
    """A constant of a class is given with the problem, so it must have its number."""
    constants = [own for symbol in symbols_of(method).values() for own in getattr(symbol, "constants", ())]
    for name in symbols(*constants):
        raise UnboundError(f"{name} is a constant of a class, so it is not tuned; give it with .bind({name}=...)")
    return free_scalars(method)


def meets_the_condition(method: Analysed) -> bool:
    """Whether the paper's condition holds, with each map that is a symbol at the greatest norm of its class."""
    try:
        certificate = method._quick_certificate
        maps = {name: s for name, s in symbols_of(method).items() if isinstance(s, Symbol) and stands_for_a_class(s)}
        if certificate.verdict != "unknown" or not maps:
            return certificate.holds and certificate.G is not None
        # A metric may be too small as well as too large.
        ends = ([min(s.norm_bound, _HUGE), *[s.least] * (s.kind == "metric")] for s in maps.values())
        corners = ({n: np.array([[x]]) for n, x in zip(maps, own, strict=True)} for own in product(*ends))
        return all((own := method.bind(**data)._quick_certificate).holds and own.G is not None for data in corners)
    except OpsplitError:
        return False
