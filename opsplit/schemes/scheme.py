"""A splitting method, given as its triple."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping, Sequence
from functools import singledispatch
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, overload

import numpy as np

from ..certificates.certificate import Certificate, Origin, rests_at_solutions
from ..certificates.rounding import without_rounding
from ..certificates.steps import chosen_metrics
from ..operators.core.arguments import flag, shown
from ..operators.core.errors import InputError, ShapeError, SplittingError
from ..operators.core.memo import lazy
from ..operators.core.node import Bindings, Node, require_data, require_distinct_names, symbols
from ..operators.core.shapes import Shape
from ..operators.functions.binding import resolved
from ..operators.linear.constructors import checked_weight, scalar
from ..operators.linear.expression import LinearMap, Weight
from ..operators.monotone.base import OperatorLike
from ..operators.monotone.block import Block, BlockLike
from ..operators.monotone.triple import ForwardLike, Triple
from ..operators.printing.console import for_console
from ..operators.printing.notation import Latex, Notation, Text
from ..operators.printing.printable import Printable
from ..operators.printing.problems import Problem
from ..operators.printing.programs import ProgramPrinter
from ..operators.printing.source import numpy_source
from ..operators.program.derivation import derive
from ..operators.program.evaluation import Evaluator
from ..operators.program.statements import Program
from ..operators.program.vectors import Vector, holds_unknowns, replayed
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..operators.spaces.data import common_prototype, in_one_library, returned
from ..operators.spaces.virtual import ArrayLike
from ..reductions.forms import ReducedForm, reduced_form
from ..reductions.recovery.inclusion import FixedPointInclusion
from ..worst_case.analysis import Analysable
from .fallback import with_worst_case

if TYPE_CHECKING:
    from .reduction import Reduction

# One array for each variable, or the array itself if there is one variable.
Point: TypeAlias = Sequence[ArrayLike] | ArrayLike


class Scheme(Printable, Analysable):
    """The method 0 ∈ 𝒜c̃ + ℬc + 𝒬(c̃ − c), c⁺ = c + ℳ(c̃ − c). Printing it shows the derived updates.

    `iteration` makes a scheme from update rules, and `scheme` from a name.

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
    # Steps that the catalogue would have chosen, had it been given all the data.
    _open_steps: frozenset[str] = frozenset()
    # Whether it comes from `design`, so that `solve` chooses those steps if they are all that is missing.
    _is_designed = False
    # The same before its steps were chosen, if the user gave symbols for some, which `prepare` leaves open.
    _with_step_symbols: Scheme | None = None
    # Whether `_triple` is the method itself. For update rules it is only the inclusion that they solve.
    _has_metric = True
    # For steps that vary: the variables that are numbers, and the fixed method that they were derived from, if any.
    _varies = False
    _base: Scheme | Reduction | None = None

    def __init__(
        self,
        operator: BlockLike,
        metric: BlockLike,
        relaxation: BlockLike = 1,
        forward: ForwardLike = None,
        variables: str | Iterable[str] | None = None,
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

    def _shaped(self, shapes: Sequence[Shape | None]) -> Scheme:
        """The scheme with these shapes for its variables, and whatever follows from them."""
        return self._with(self._triple.replaced(shapes=shapes))

    def __getstate__(self) -> dict[str, object]:
        return {
            key: value
            for key, value in vars(self).items()
            if key in ("_triple", "name", "_solution", "_origin", "_open_steps", "_is_designed")
        }

    @property
    def _source(self) -> Node:
        """The expression that holds the symbols and the data."""
        return self._triple

    @property
    def _as_triple(self) -> Scheme | None:
        """The same step in the same variables as a scheme made from a triple, if there is one."""
        return self

    def _with_a_norm(self) -> Scheme | Reduction:
        """The same method in a form whose certificate has a norm on its variables, which acceleration needs."""
        return self

    def _state_from(self, given: Sequence[Array], like: Array) -> list[Array]:
        """For a scheme with no metric, its variables from a user's x0."""
        raise NotImplementedError

    @property
    def _scalar_names(self) -> tuple[str, ...]:
        return ()

    @property
    def _start_inputs(self) -> list[int] | None:
        """If it has a `start=`, the vector variable that stands for each array which that takes."""
        return None

    def _started(self, given: Sequence[Array], like: Array) -> tuple[list[Array], dict[str, float]]:
        """The vectors and the scalars that `start=` gives. The arrays that are left out are zero."""
        raise NotImplementedError

    def start(self, *x0: ArrayLike) -> tuple[Any, ...]:
        """The first state, which `step` takes, from what `start=` takes or else from the first variables.

        The arrays that are left out are zero. Its scalars are plain numbers.
        """
        require_data(self._source)
        given = [arrays.as_array(x, "x0", finite=True) for x in x0]
        if given and any(isinstance(x, list | tuple) for x in x0):
            given = in_one_library([self._source], x0, given)
        like = common_prototype([self._source], given)
        like = np.zeros(()) if like is None else like
        if self._start_inputs is not None:
            vectors, scalars = self._started(given, like)
        elif len(given) == 1 and not self._has_metric and None not in self.shapes:
            vectors, scalars = self._state_from(given, like), {}
        else:
            vectors, scalars = padded(given, self.shapes, self.variables, like), {}
        return self._joined([returned(arrays.duplicate(x), x0[0] if x0 else x) for x in vectors], scalars)

    def _joined(self, vectors: Sequence[Any], scalars: Mapping[str, Any]) -> tuple[Any, ...]:
        rest = iter(vectors)
        return tuple(scalars[name] if name in scalars else next(rest) for name in self.variables)

    def accelerated(self, modulus: float | None = None) -> Scheme:
        """The scheme with the varying steps that the strong monotonicity of its parts allows, for a rate of 1/k².

        It uses half of the known modulus, unless it is given one. If there is none, the error says which part needs it.
        """
        return with_varying_steps(self, modulus)

    def anchored(self) -> Scheme:
        """The scheme with Halpern's anchor, for a residual that falls as 1/k in the norm of its certificate."""
        return with_anchor(self)

    def corrected(self) -> Scheme:
        """A convergent scheme that makes the same calls, with another correction; this one, if it converges already.

        It may store other variables. If no correction is found, the error says why.
        """
        return with_correction(self)

    @property
    def _runnable(self) -> Program:
        """The program with its outputs, for a run."""
        return self._program

    @property
    def _has_a_triple(self) -> bool:
        return True

    @property
    def _own_triple(self) -> Triple:
        return self._triple

    @property
    def operator(self) -> Block:
        """𝒜"""
        return self._own_triple.operator

    @property
    def metric(self) -> Block:
        """𝒬"""
        return self._own_triple.metric

    @property
    def relaxation(self) -> Block:
        """ℳ"""
        return self._own_triple.relaxation

    @property
    def forward(self) -> Block | None:
        """ℬ, if there is one."""
        return Block.of(self.operator.size, self._own_triple.forward) if self._own_triple.forward else None

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the variables that a step takes and returns."""
        return self._triple.variables

    @property
    def shapes(self) -> tuple[Shape | None, ...]:
        """The shape of each variable, where the data decide it."""
        return tuple(self._triple.shapes)

    @property
    def symbols(self) -> tuple[str, ...]:
        """The names that have no data yet."""
        return tuple(symbols(self._source))

    @lazy
    def _program(self) -> Program:
        try:
            return derive(self._triple)
        except SplittingError:
            return derive(without_rounding(self._triple))

    @property
    def _step(self) -> Program:
        """The program that is printed and stepped. It need have no outputs."""
        return self._program

    @lazy
    def _inclusion(self) -> FixedPointInclusion:
        return FixedPointInclusion.plainest(self._step)

    @property
    def _resting_at_x(self) -> Sequence[str]:
        return self.variables[:1]

    @property
    def problem(self) -> Problem:
        """The minimisation, or the inclusion, that the fixed points solve. Print it."""
        return self._inclusion.problem()

    @lazy
    def _evaluator(self) -> Evaluator:
        require_data(self._source)
        return Evaluator(self._step)

    @overload
    def step(self, c: Vector | Sequence[Vector]) -> tuple[Vector, ...]: ...
    @overload
    def step(self, c: Point) -> tuple[Array, ...]: ...
    def step(self, c: Any) -> tuple[Array, ...] | tuple[Vector, ...]:
        """c⁺, from a tuple of arrays in the order of `variables`. It may be called inside an update rule."""
        if holds_unknowns(c):
            return replayed(self._step, c)
        return shaped_like(self._evaluator.step(c), c)

    def predict(self, c: Point) -> tuple[Array, ...]:
        """c̃, the result of the resolvent before relaxation."""
        return shaped_like(self._evaluator.predict(c), c)

    def bind(self, **data: OperatorLike) -> Scheme:
        """The scheme with data given to its symbols, by name. `Gamma` may be typed for `Γ`."""
        return self._substituted(resolved([self._source], data))

    def choose_metrics(self, preconditioner: Literal["diagonal"] | None = None) -> Scheme:
        """The scheme with values for its unbound metrics and steps, just inside the derived conditions.

        They are numbers, or with `preconditioner="diagonal"` weights from the row and column sums of the maps.
        """
        if not isinstance(preconditioner, str | None) or preconditioner not in (None, "diagonal"):
            raise InputError(f'preconditioner must be None or "diagonal", not {shown(preconditioner)}')
        chosen = self._chosen_metrics(diagonal=preconditioner is not None)
        return self._substituted(chosen) if chosen else self

    def _chosen_metrics(self, diagonal: bool) -> Bindings:
        return chosen_metrics(self._triple, diagonal=diagonal)

    def relaxed(self, factor: Weight | str) -> Scheme:
        """The scheme with ℳ multiplied by a positive number, or by a symbol of this name."""
        weight, origin = positive(factor), self._origin
        if origin is not None:
            origin = Origin(origin.triple.replaced(relaxation=weight * origin.triple.relaxation), origin.stages)
        return self._with(self._triple.replaced(relaxation=weight * self.relaxation), origin)

    @lazy
    def _theorem(self) -> Certificate:
        """The certificate by the theorem alone."""
        return Certificate(self._triple, origin=self._origin)

    @lazy
    def _certificate(self) -> Certificate:
        return with_worst_case(self._theorem, self)

    @lazy
    def _quick_certificate(self) -> Certificate:
        """The certificate, without the long searches that only a close call needs."""
        return Certificate(self._triple, effort=1)

    def certify(self) -> Certificate:
        """The convergence conditions and, with data, whether they hold. If that is open, the worst case may decide."""
        return self._certificate

    @property
    def _norm(self) -> Block | None:
        """The certificate's metric on the variables, or `None` if it has none."""
        scheme = self._as_triple
        return None if scheme is None or scheme._theorem.verdict == "violated" else scheme._theorem.S.symmetric()

    def reduce(self) -> Reduction:
        """The same method in the fewest variables."""
        from .reduction import Reduction

        return Reduction(self)

    def _reduced_form(self) -> ReducedForm:
        return reduced_form(without_rounding(self._triple))

    def _certificate_of(self, form: ReducedForm, relaxation: LinearMap) -> Certificate:
        """The certificate of a reduced form of this scheme, which has been relaxed by this factor."""
        if form.retimed and form.proximal is not None and rests_at_solutions(self._triple):
            return Certificate(form.proximal)
        if relaxation.number == 1:
            return self._theorem._of_reduction()
        if form.cut == 0:
            # v is then a linear function of c all the time, so relaxing one is relaxing the other.
            return self.relaxed(relaxation)._theorem._of_reduction()
        return Certificate(self._triple, doubt="the retimed step stays averaged when it is relaxed")

    def _lifted(self, reduced: Program) -> Program:
        """A reduced program with this scheme's variables as its outputs."""
        return reduced

    def _unrelaxed(self) -> Program | None:
        """The step with ℳ = 1, if ℳ is another scalar."""
        return None if self.relaxation.scalar in (None, 1) else derive(self._triple.replaced(relaxation=1))

    def _in_symbols(self) -> Program | None:
        """The step before data were given, if they were given to symbols."""
        return None if self._origin is None else derive(self._origin.triple)

    def triple(self, latex: bool = False) -> str:
        """𝒜, 𝒬 and ℳ, as text or as LaTeX. For update rules they are found, or the text says why there are none."""
        notation = Latex() if flag(latex, "latex") else Text()
        return for_console(notation.lines(self._triple_lines(notation)))

    def _triple_lines(self, notation: Notation) -> list[str]:
        blocks = {"𝒜": self.operator, "ℬ": self.forward, "𝒬": self.metric, "ℳ": self.relaxation}
        factor, names = self.relaxation.scalar, self._own_triple.variables
        lines = [notation.equation("c", notation.group(", ".join(map(notation.name, names))))]
        for name, block in blocks.items():
            if block is not None:
                text = notation.map(factor) if name == "ℳ" and factor is not None else notation.block(block)
                lines.append(notation.equation(notation.name(name), text))
        return lines

    def source(self) -> str:
        """The iteration as the source of a stand-alone NumPy function, `step`."""
        return numpy_source(self._step)

    def _lines(self, notation: Notation) -> list[str]:
        return ProgramPrinter(notation, self._step).lines()


@singledispatch
def with_varying_steps(scheme: object, modulus: float | None) -> Scheme:
    """`accelerated`. A seam: see `varying/typed.py`."""
    raise NotImplementedError


@singledispatch
def with_anchor(method: object) -> Scheme:
    """`anchored`. A seam: see `varying/typed.py`."""
    raise NotImplementedError


@singledispatch
def with_correction(scheme: object) -> Scheme:
    """`corrected`. A seam: see `designs/repair.py`."""
    raise NotImplementedError


def padded(given: Sequence[Array], shapes: Sequence[Shape | None], names: Sequence[str], like: Array) -> list[Array]:
    """An array for each name: those given, and then zeros."""
    if len(given) > len(names):
        raise ShapeError(f"x0 holds {len(given)} arrays, and the method starts from ({', '.join(names)})")
    if not given and shapes[0] is None:
        raise ShapeError(f"the data give {names[0]} no shape, so it needs a first value")
    found = [arrays.reshape(x, shape, "x0") for x, shape in zip(given, shapes, strict=False)]
    return found + [arrays.zeros(shape or tuple(found[0].shape), like) for shape in shapes[len(given) :]]


def positive(factor: Weight | str) -> LinearMap:
    weight = scalar(factor) if isinstance(factor, str) else checked_weight(factor)
    if weight.is_zero:
        raise InputError("a relaxation must be positive, not 0")
    return weight


def shaped_like(results: tuple[Array, ...], given: Point) -> tuple[Array, ...]:
    originals = given if isinstance(given, tuple | list) else (given,)
    return tuple(arrays.reshape(r, arrays.shape_of(x)) for r, x in zip(results, originals, strict=True))
