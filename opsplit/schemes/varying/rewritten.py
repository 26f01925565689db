"""What `accelerated()` and `anchored()` share: each is derived from a fixed method, and anew when that gets data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ...operators.core.memo import lazy
from ...operators.core.node import Bindings
from ...operators.core.shapes import Shape
from ...operators.linear.expression import IDENTITY
from ...operators.monotone.block import Block
from ...operators.monotone.triple import Triple
from ...operators.printing.problems import Problem
from ...operators.program.recurrence import Definition, Operand, Recurrence
from ...operators.program.statements import Assign, Program, Register
from ...operators.program.updates import Updates
from ..reduction import Reduction
from ..scheme import Scheme
from ..solved import Solved
from .scheme import VaryingScheme


class Rewritten(VaryingScheme):
    """It solves the problem of its `_base`, whose variables are its own first ones."""

    _base: Scheme | Reduction

    def __init__(
        self, base: Scheme | Reduction, program: Program, copies: Sequence[Register], first: dict[str, Operand]
    ) -> None:
        """The state starts as `copies` of the base's variables, and the scalars as `first`."""
        self._base, self._fixed = base, base.scheme if isinstance(base, Reduction) else base
        self._solution, self._open_steps = self._fixed._solution, self._fixed._open_steps
        outputs = tuple(Register(old.name, "+") for old in program.state)
        definitions = tuple(Definition(f"{name}⁺", "copy", (value,)) for name, value in first.items())
        names = tuple(d.name for d in definitions)
        statements = tuple(Assign(new, {old: IDENTITY}) for new, old in zip(outputs, copies, strict=True))
        scalars = Recurrence(tuple(first), definitions, names, frozenset(names))
        start = Program(tuple(dict.fromkeys(copies)), statements, (), outputs, {}, scalars)
        variables = (*(old.name for old in program.state), *first)
        super().__init__(Updates(program, start=Updates(start), variables=variables))

    def _again(self, base: Any, bindings: Mapping[str, Any] = {}) -> Rewritten:
        raise NotImplementedError

    def __getstate__(self) -> dict[str, object]:
        lazies = ("_triple", "_theorem", "_evaluator", "_starter", "_resting", "_runnable")
        return {key: value for key, value in vars(self).items() if key not in lazies}

    def _substituted(self, bindings: Bindings) -> Scheme:
        base, fixed = self._base, self._fixed._substituted(bindings)
        is_reduced = isinstance(base, Reduction)
        return self._again(Reduction(fixed, base._relaxation.substituted(bindings)) if is_reduced else fixed, bindings)  # type: ignore[union-attr]

    def _shaped(self, shapes: Sequence[Shape | None]) -> Scheme:
        if not isinstance(self._base, Reduction):
            return self._again(self._base._shaped(shapes[: len(self._base.variables)]))
        fixed = self._fixed._shaped([own or shapes[0] for own in self._fixed.shapes])
        return self._again(Reduction(fixed, self._base._relaxation))

    def _chosen_metrics(self, diagonal: bool) -> Bindings:
        return self._fixed._chosen_metrics(diagonal)

    @property
    def _resting_at_x(self) -> Sequence[str]:
        return self._base._resting_at_x

    @property
    def problem(self) -> Problem:
        return self._fixed.problem

    @lazy
    def _triple(self) -> Triple:
        own = self._fixed._triple
        triple = Solved(own.operator, Block.of(own.operator.size, {}), 1, own.forward, own.variables, own.shapes)
        triple.updates = self._updates
        return triple

    @lazy
    def _runnable(self) -> Program:
        return self._updates.program
