"""One design, and what its row of the table says."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

from ..operators.core.errors import OpsplitError
from ..operators.linear.expression import LinearMap
from ..operators.linear.words import Factor
from ..schemes.reduction import Reduction
from ..schemes.scheme import Scheme
from . import costs


@dataclass(eq=False)
class Row:
    """Its name and its reduction cost more than the design did, so they wait until they are read.

    Attributes:
        form: How the problem was written, or the graph of a sum.
        kind: What it shares with the designs that differ from it only in which blocks play which part.
        steps: The symbols that are the method's to choose, and no part of the problem.
        blocks: The variables of its form, or those that a graph method reduces to.
    """

    scheme: Scheme
    form: str
    correction: str
    kind: Hashable
    steps: tuple[str, ...]
    blocks: int

    def __post_init__(self) -> None:
        self.scheme._open_steps, self.scheme._is_designed = frozenset(self.steps), True

    @cached_property
    def solves(self) -> list[tuple[str | None, LinearMap]]:
        return costs.solves(self.scheme._program, self.scheme._program.following)

    @cached_property
    def applications(self) -> Counter[Factor]:
        return costs.applications(self.scheme._triple)

    @cached_property
    def rounds(self) -> list[list[str]]:
        return costs.rounds(self.scheme._program)

    @property
    def cost(self) -> tuple[int, int, int, bool, int]:
        """The order of the table."""
        return len(self.solves), self.blocks, self.applications.total(), self.correction != "none", len(self.rounds)

    @cached_property
    def _reduction(self) -> Reduction | None:
        try:
            return self.scheme.reduce()
        except OpsplitError:
            return None

    @property
    def variables(self) -> int:
        return len((self._reduction or self.scheme).variables)

    @property
    def scalars(self) -> int | None:
        shapes = (self._reduction or self.scheme).shapes
        return None if None in shapes else sum(math.prod(shape or ()) for shape in shapes)

    @cached_property
    def name(self) -> str | None:
        try:
            return None if self._reduction is None else self._reduction.known_as
        except OpsplitError:
            return None
