"""A scheme in its smallest form."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import singledispatch

from ..certificates.certificate import Certificate, rests_at_solutions
from ..operators.core.errors import UnsupportedError
from ..operators.core.memo import lazy
from ..operators.core.node import require_data, symbols
from ..operators.core.shapes import Shape
from ..operators.functions.binding import resolved
from ..operators.linear.atom import Atom
from ..operators.linear.expression import IDENTITY, LinearMap, Weight
from ..operators.monotone.base import Monotone, OperatorLike
from ..operators.monotone.block import Block
from ..operators.printing.notation import Notation
from ..operators.printing.printable import Printable
from ..operators.printing.problems import Problem
from ..operators.printing.programs import ProgramPrinter
from ..operators.printing.source import numpy_source
from ..operators.program.derivation import derive
from ..operators.program.evaluation import Evaluator
from ..operators.program.statements import Assign, Program
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..reductions.equivalence.absorption import absorbed
from ..reductions.factoring.factorisation import Factorisation
from ..reductions.forms import computed_matrices
from ..worst_case.analysis import Analysable
from .fallback import with_worst_case
from .scheme import Point, Scheme, positive, shaped_like, with_anchor


class Reduction(Printable, Analysable):
    """An iteration that stores v alone and reproduces a scheme. It comes from `Scheme.reduce()`.

    Attributes:
        scheme: The scheme that it came from.
    """

    def __init__(self, scheme: Scheme, relaxation: LinearMap = IDENTITY) -> None:
        self.scheme, self._relaxation = scheme, relaxation
        form = scheme._reduced_form()
        self._form = form if relaxation.number == 1 else form.relaxed(relaxation)
        self._program = self._form.program

    def __reduce__(self) -> tuple[type[Reduction], tuple[object, ...]]:
        return Reduction, (self.scheme, self._relaxation)

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the blocks of v."""
        return tuple(register.name for register in self._program.state)

    @property
    def shapes(self) -> tuple[Shape | None, ...]:
        """The shape of each block of v, where the data decide it."""
        return tuple(self._program.shapes.get(register) for register in self._program.state)

    @property
    def symbols(self) -> tuple[str, ...]:
        """The names that have no data yet."""
        return tuple(symbols(self.scheme._source, self._relaxation))

    @property
    def rank(self) -> int | None:
        """The number of scalars in v, or `None` while shapes are unknown."""
        return _scalars(self.shapes)

    @property
    def metric(self) -> Block | None:
        """The metric P in which v is measured where its square root would be costly; otherwise `None`."""
        return None if self._form.factorisation is None else self._form.factorisation.weight

    @property
    def _norm(self) -> Block | None:
        return self.metric

    @property
    def _rests_at_solutions(self) -> bool:
        return not self.scheme._has_metric or rests_at_solutions(self.scheme._triple)

    @property
    def _resting_at_x(self) -> Sequence[str]:
        return ()

    @property
    def problem(self) -> Problem:
        """The minimisation, or the inclusion, that the fixed points solve. Print it."""
        return self.scheme.problem

    @lazy
    def D(self) -> Block:
        """𝒟, with 𝒟ᴴc = v, or P^½v if there is a `metric`. After factoring, 𝒬 = 𝒟𝒟ᴴ.

        Where v needs part of a step as well as c, 𝒟 is that of the equivalent triple in `operator`.
        """
        form, projection = self._form, self._form.projection
        if form.retimed and not projection.calls:
            at = {register: i for i, register in enumerate(projection.state)}
            entries = {(at[r], k): v.H for k, s in enumerate(projection.statements) for r, v in s.terms.items()}
            return Factorisation(Block.of((len(at), len(self.variables)), entries), self.metric).root
        if form.factorisation is None:
            raise UnsupportedError("v is not a linear function of the old variables, so there is no 𝒟; use project(c)")
        return form.factorisation.root

    @property
    def operator(self) -> Monotone:
        """The reduced operator (𝒟ᴴ𝒜⁻¹𝒟)⁻¹, whose resolvent is the step before any relaxation."""
        if self._form.operator is None and self._form.proximal is not None:
            raise UnsupportedError("the operator leaves out constant arrays; write them as shifts, as in g.shift(b)")
        if self._form.operator is None:
            raise UnsupportedError(
                "this step is not the resolvent of a monotone operator in any metric that was found; "
                "it can still be run, projected and lifted"
            )
        return self._form.operator

    @property
    def redundant(self) -> tuple[str, ...]:
        """The variables that v does not depend on."""
        projection = self._form.projection
        read = {register for statement in projection.needed_for(projection.following) for register in statement.terms}
        return tuple(register.name for register in projection.state if register not in read)

    @lazy
    def known_as(self) -> str | None:
        """The name of the catalogue's most special method that this is an instance of, or `None`."""
        for program in (absorbed(self._program, self.metric), self._unreduced):
            if program is not None and (name := known_name(program)) is not None:
                return name
        name, proximal, as_given = None, self._form.proximal, self._relaxation.number == 1
        if proximal is not None and proximal.relaxation.scalar != 1:
            name = known_name(derive(proximal.replaced(relaxation=1)))
        elif (unrelaxed := self.scheme._unrelaxed()) is not None:
            name = known_name(unrelaxed)
        elif not as_given:
            name = known_name(self.scheme._program)
        if name is None and (in_symbols := self.scheme._in_symbols()) is not None:
            # Data of very different scales can defeat the fit, which the symbols they replaced cannot.
            name = known_name(in_symbols)
            if as_given:
                return name
        return name and f"relaxed {name}"

    @lazy
    def _unreduced(self) -> Program:
        """A program with the same calls, in which no numerical factor hides what it was made from."""
        if self._relaxation.number == 1:
            return self.scheme._program
        return (
            self._program if self._form.operator is None or self._form.proximal is None else derive(self._form.proximal)
        )

    @lazy
    def _evaluator(self) -> Evaluator:
        require_data(self.scheme._source, self._relaxation)
        return Evaluator(self.scheme._lifted(self._program))

    @lazy
    def _projector(self) -> Evaluator:
        return Evaluator(self._form.projection)

    def project(self, c: Point) -> tuple[Array, ...]:
        """v, from the variables of the scheme."""
        return self._fitted(self._projector.step(c), c, self.scheme.shapes)

    def step(self, v: Point) -> tuple[Array, ...]:
        """v⁺, from a tuple of arrays."""
        return shaped_like(self._evaluator.step(v), v)

    def lift(self, v: Point) -> tuple[Array, ...]:
        """The variables of the scheme. At a fixed point they are a primal and dual solution."""
        return self._fitted(self._evaluator.predict(v), v, self.shapes)

    @staticmethod
    def _fitted(results: tuple[Array, ...], given: Point, declared: tuple[Shape | None, ...]) -> tuple[Array, ...]:
        """Each result in the shape that the user gave to an array of the same space."""
        originals = given if isinstance(given, tuple | list) else (given,)
        pairs = reversed([*zip(declared, map(arrays.shape_of, originals), strict=True)])
        wanted: dict[Shape | None, Shape] = {known: shape for known, shape in pairs if known and shape}
        return tuple(arrays.reshape(r, wanted.get(arrays.shape_of(r))) for r in results)

    def bind(self, **data: OperatorLike) -> Reduction:
        """The reduction of the scheme with data given to its symbols. It is found anew, so v may differ."""
        bindings = resolved([self.scheme._source, self._relaxation], data)
        return Reduction(self.scheme._substituted(bindings), self._relaxation.substituted(bindings))

    def relaxed(self, factor: Weight | str) -> Reduction:
        """The iteration v + λ(v⁺ − v)."""
        return Reduction(self.scheme, positive(factor) * self._relaxation)

    def anchored(self) -> Scheme:
        """The iteration with Halpern's anchor on v."""
        return with_anchor(self)

    @property
    def _runnable(self) -> Program:
        return self._program

    @lazy
    def _quick_certificate(self) -> Certificate:
        """The certificate by the theorem alone."""
        if self._form.proximal is None and not self.scheme._has_a_triple and self._relaxation.number == 1:
            return self.scheme._quick_certificate
        return self.scheme._certificate_of(self._form, self._relaxation)

    @lazy
    def _certificate(self) -> Certificate:
        own = self._quick_certificate
        if own._is_incomplete and self._relaxation.number == 1 and self.scheme.certify().proven:
            return self.scheme.certify()._of_reduction()
        return with_worst_case(own, self)

    def certify(self) -> Certificate:
        """The certificate of the reduced iteration."""
        return self._certificate

    def source(self) -> str:
        """The iteration as the source of a stand-alone NumPy function, `step`."""
        return numpy_source(self._program, self._computed)

    @property
    def _computed(self) -> list[Atom]:
        steps = [*self._program.needed_for(self._program.following), *self._form.projection.statements]
        maps = (map_ for statement in steps for map_ in statement.terms.values())
        return computed_matrices(maps, self.scheme._source)

    @property
    def _is_full(self) -> bool:
        full, rank = _scalars(self.scheme.shapes), self.rank
        return rank == full and (rank is not None or len(self.variables) == len(self.scheme.variables))

    def _heading(self) -> str:
        if self._is_full:
            return "Already of full rank: nothing can be removed"
        before, after = len(self.scheme.variables), len(self.variables)
        full, rank = _scalars(self.scheme.shapes), self.rank
        method = "retiming" if self._form.retimed else "factoring the metric"
        text = f"Reduced by {method}: {after} variable{'s' * (after > 1)} in place of {before}"
        if full is None or rank is None:
            return text
        return f"{text}, {rank:,} scalars in place of {full:,} ({1 - rank / full:.0%} saved)"

    def _lines(self, notation: Notation) -> list[str]:
        projection = self._form.projection
        definitions = [s for s in projection.statements if type(s) is Assign and s.target in projection.following]
        proximal = self._form.proximal
        unchanged = [{register: IDENTITY} for register in projection.state]
        if [s.terms for s in definitions] == unchanged and self._relaxation == 1:
            notes = (
                []
                if self.metric is None
                else _root_form(notation, None if proximal is None else proximal.relaxation.scalar)
            )
            steps = self.scheme._lines(notation)
        else:
            notes, steps = self._change(notation, definitions), ProgramPrinter(notation, self._program).lines()
        return [
            notation.remark(self._heading()),
            *map(notation.indented, notes),
            notation.remark("Iteration" + (f", known as {self.known_as}" if self.known_as else "")),
            *map(notation.indented, steps),
        ]

    def _change(self, notation: Notation, definitions: list[Assign]) -> list[str]:
        """What v is, in terms of the old variables."""
        printer = ProgramPrinter(notation, self._form.projection)
        is_resolvent = self._is_full and self._form.proximal is not None and not self._form.proximal.explicit
        lines = [notation.remark("the step is a resolvent in other variables:")] if is_resolvent else []
        lines += printer.lines()[: -len(definitions)] if self._form.projection.calls else []
        lines += [notation.equation(printer.register(s.target), printer.combination(s.terms)) for s in definitions]
        if self.metric is not None:
            weight = notation.map(self.metric[0, 0]) if self.metric.size == (1, 1) else notation.block(self.metric)
            lines.append(notation.equation(notation.remark("in the metric {}", notation.name("𝒫")), weight))
        if self.redundant:
            lines.append(notation.remark("redundant: {}", ", ".join(map(notation.name, self.redundant))))
        return lines + self._origins(notation)

    def _origins(self, notation: Notation) -> list[str]:
        """What the matrices are that the reduction has computed."""
        form, names = self._form, ", ".join(sorted(map(notation.atom, self._computed)))
        if not names:
            return []
        if form.proximal is None or form.factorisation is None:
            return [notation.remark("where {} are computed: onto the directions that the calls read, and back", names)]
        D = notation.name("𝒟")
        product = notation.space.join(
            [D, *[notation.name("𝒫")] * bool(self.metric), notation.raised(D, notation.adjoint)]
        )
        return [
            notation.remark("where {} are computed, for a factor of the metric or for its inverse:", names),
            notation.equation(D, notation.block(form.factorisation.factor)),
            notation.equation(product, notation.block(form.proximal.metric)),
        ]


@singledispatch
def known_name(program: Program) -> str | None:
    """The catalogue's name for a program. A seam: see `naming.py`."""
    raise NotImplementedError


def _root_form(notation: Notation, relaxation: LinearMap | None) -> list[str]:
    root, inverse_root = (notation.raised(notation.name("𝒬"), notation.powers[power]) for power in (0.5, -0.5))
    operator = notation.compose.join([inverse_root, notation.name("𝒜"), inverse_root])
    step = notation.raised(notation.group(f"I + {operator}"), notation.powers[-1]) + notation.space + "v"
    if relaxation is not None and relaxation != 1:
        step = "v + " + notation.weighted(relaxation, notation.group(f"{step} {notation.minus} v"))
    formulas = notation.equation("v", root + notation.space + "c"), notation.equation(notation.variable("v", "+"), step)
    return [
        notation.remark("{} obeys {}", *formulas),
        notation.remark("the root is never formed: {} is stored, in the metric {}", "c", notation.name("𝒬")),
    ]


def _scalars(shapes: tuple[Shape | None, ...]) -> int | None:
    return None if None in shapes else sum(math.prod(shape or ()) for shape in shapes)
