"""A splitting method, given as its triple."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ..certificates.certificate import Certificate, Origin
from ..certificates.steps import chosen_metrics
from ..operators.core.errors import InputError
from ..operators.core.node import Bindings, Node, require_data, require_distinct_names, symbols
from ..operators.functions.binding import resolved
from ..operators.linear.constructors import checked_weight, scalar
from ..operators.linear.expression import LinearMap
from ..operators.monotone.block import Block
from ..operators.monotone.triple import Triple
from ..operators.printing.notation import Latex, Notation, Text
from ..operators.printing.printable import Printable
from ..operators.printing.problems import Problem
from ..operators.printing.programs import ProgramPrinter
from ..operators.printing.source import numpy_source
from ..operators.program.derivation import derive
from ..operators.program.evaluation import Evaluator
from ..operators.program.statements import Program
from ..operators.program.vectors import holds_unknowns, replayed
from ..operators.spaces import arrays
from ..reductions.inclusion import Inclusion

if TYPE_CHECKING:
    from .reduction import Reduction


class Scheme(Printable):
    """The method 0 ∈ 𝒜c̃ + ℬc + 𝒬(c̃ − c), c⁺ = c + ℳ(c̃ − c). Printing it shows the derived updates.

    Args:
        operator: 𝒜, as a `Block` or nested lists in which 0 is an empty block.
        metric: 𝒬, likewise. A number stands for that multiple of the identity, and a flat list for a diagonal.
        relaxation: ℳ, likewise.
        forward: ℬ: a smooth function or cocoercive operator on the first variable, a list with
            one (or 0) for each variable, a dict by variable name, or a `Block`.
        variables: The names of the blocks of c, as in "x p".
    """

    name: str | None = None
    # The part of the first variable that solves the user's problem, where that is not all of it.
    _solution: LinearMap | None = None
    _origin: Origin | None = None
    # Whether `_triple` is the method itself. For update rules it is only the inclusion that they solve.
    _has_metric = True

    def __init__(
        self, operator: Any, metric: Any, relaxation: Any = 1, forward: Any = None, variables: Any = None
    ) -> None:
        self._triple = Triple(operator, metric, relaxation, forward, variables)
        require_distinct_names(self._triple)

    @staticmethod
    def _of(triple: Triple) -> Scheme:
        scheme = Scheme.__new__(Scheme)
        scheme._triple = triple
        return scheme

    def _with(self, triple: Triple, origin: Origin | None = None) -> Scheme:
        twin = copy.copy(self)
        twin._triple, twin._origin = triple, origin
        return twin

    def _substituted(self, bindings: Bindings) -> Scheme:
        origin = self._origin or Origin(self._triple)
        return self._with(self._triple.substituted(bindings), Origin(origin.triple, (*origin.stages, bindings)))

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key in ("_triple", "name", "_solution", "_origin")}

    @property
    def _source(self) -> Node:
        """The expression that holds the symbols and the data."""
        return self._triple

    @property
    def operator(self) -> Block:
        """𝒜"""
        return self._triple.operator

    @property
    def metric(self) -> Block:
        """𝒬"""
        return self._triple.metric

    @property
    def relaxation(self) -> Block:
        """ℳ"""
        return self._triple.relaxation

    @property
    def forward(self) -> Block | None:
        """ℬ, if there is one."""
        return Block.of(self.operator.size, self._triple.forward) if self._triple.forward else None

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the blocks of c."""
        return self._triple.variables

    @property
    def shapes(self) -> tuple[tuple[int, ...] | None, ...]:
        """The shape of each variable, where the data decide it."""
        return tuple(self._triple.shapes)

    @property
    def symbols(self) -> tuple[str, ...]:
        """The names that have no data yet."""
        return tuple(symbols(self._source))

    @cached_property
    def _program(self) -> Program:
        return derive(self._triple)

    @cached_property
    def _inclusion(self) -> Inclusion:
        return Inclusion(self._program)

    @property
    def problem(self) -> Problem:
        """The minimisation, or the inclusion, that the fixed points solve. Print it."""
        return self._inclusion.problem()

    @cached_property
    def _evaluator(self) -> Evaluator:
        require_data(self._source)
        return Evaluator(self._program)

    def step(self, c: Any) -> tuple[Any, ...]:
        """c⁺, from a tuple of arrays in the order of `variables`."""
        return replayed(self._program, c) if holds_unknowns(c) else shaped_like(self._evaluator.step(c), c)

    def predict(self, c: Any) -> tuple[Any, ...]:
        """c̃, the result of the resolvent before relaxation."""
        return shaped_like(self._evaluator.predict(c), c)

    def bind(self, **data: Any) -> Scheme:
        """The scheme with data given to its symbols, by name. `Gamma` may be typed for `Γ`."""
        return self._substituted(resolved([self._source], data))

    def choose_metrics(self, preconditioner: str | None = None) -> Scheme:
        """The scheme with values for its unbound metrics and steps, just inside the derived conditions.

        They are numbers, or with `preconditioner="diagonal"` weights from the row and column sums of the maps.
        """
        if preconditioner not in (None, "diagonal"):
            raise InputError(f'preconditioner must be None or "diagonal", not {preconditioner!r}')
        chosen = chosen_metrics(self._triple, diagonal=preconditioner is not None)
        return self._substituted(chosen) if chosen else self

    def relaxed(self, factor: Any) -> Scheme:
        """The scheme with ℳ multiplied by a positive number, or by a symbol of this name."""
        weight, origin = positive(factor), self._origin
        if origin is not None:
            origin = Origin(origin.triple.replaced(relaxation=weight * origin.triple.relaxation), origin.stages)
        return self._with(self._triple.replaced(relaxation=weight * self.relaxation), origin)

    @cached_property
    def _certificate(self) -> Certificate:
        return Certificate(self._triple, origin=self._origin)

    def certify(self) -> Certificate:
        """The convergence conditions and, with data, whether they hold."""
        return self._certificate

    def reduce(self) -> Reduction:
        """The same method in the fewest variables."""
        from .reduction import Reduction

        return Reduction(self)

    def triple(self, latex: bool = False) -> str:
        """𝒜, 𝒬 and ℳ, as text or as LaTeX."""
        notation = Latex() if latex else Text()
        blocks = {"𝒜": self.operator, "ℬ": self.forward, "𝒬": self.metric, "ℳ": self.relaxation}
        factor = self.relaxation.scalar
        lines = [notation.equation("c", notation.group(", ".join(map(notation.name, self.variables))))]
        for name, block in blocks.items():
            if block is not None:
                text = notation.map(factor) if name == "ℳ" and factor is not None else notation.block(block)
                lines.append(notation.equation(notation.name(name), text))
        return notation.lines(lines)

    def source(self) -> str:
        """The iteration as the source of a stand-alone NumPy function, `step`."""
        return numpy_source(self._program)

    def _lines(self, notation: Notation) -> list[str]:
        return ProgramPrinter(notation, self._program).lines()


def positive(factor: Any) -> LinearMap:
    weight = scalar(factor) if isinstance(factor, str) else checked_weight(factor)
    if weight.is_zero:
        raise InputError("a relaxation must be positive, not 0")
    return weight


def shaped_like(results: tuple[Any, ...], given: Any) -> tuple[Any, ...]:
    originals = given if isinstance(given, tuple | list) else (given,)
    return tuple(arrays.reshape(r, arrays.shape_of(x)) for r, x in zip(results, originals, strict=True))
