"""A splitting method, given as its update rules or as a resolvent expression."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial, singledispatch
from typing import Any, overload

from ..certificates.certificate import Certificate
from ..certificates.steps import chosen_metrics
from ..certificates.varying import VaryingCertificate
from ..operators.core.arguments import shown
from ..operators.core.errors import InputError, OpsplitError, ShapeError, UnsupportedError, located
from ..operators.core.memo import lazy
from ..operators.core.node import Bindings, Node, require_data, require_distinct_names, symbols, walk
from ..operators.core.shapes import Shape
from ..operators.linear.expression import IDENTITY, LinearMap, Weight, constant
from ..operators.monotone.triple import Triple, variable_names
from ..operators.printing.notation import Notation
from ..operators.printing.problems import Problem
from ..operators.printing.programs import ProgramPrinter
from ..operators.printing.source import numpy_source
from ..operators.program.block_resolvents import BlockResolvent
from ..operators.program.derivation import derive
from ..operators.program.evaluation import Evaluator
from ..operators.program.repeatability import repeatable
from ..operators.program.statements import Assign, Program, Register, substituted
from ..operators.program.tracing import Rule, parameters_of, traced, traced_start
from ..operators.program.updates import Updates
from ..operators.resolvents.maps import Map, Resolvent, scheme_of
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..reductions.forms import ReducedForm, retimed
from ..reductions.recovery.resting import RestingProblem
from ..reductions.retiming.cuts import result_of
from .proofs import Argument
from .reduction import Reduction
from .scheme import Point, Scheme, padded, positive
from .solved import solved_by

UsualSteps = Callable[[Program], Mapping[str, float]]


class RuleScheme(Scheme):
    """A scheme that steps as its rules were written. Its problem and its triple are found from them."""

    _has_metric = False

    def __init__(self, updates: Updates, usual_steps: UsualSteps | None = None) -> None:
        """`usual_steps` gives the steps of a method with no triple, from its program."""
        require_distinct_names(updates)
        self._updates, self._argument, self._usual_steps = updates, Argument(updates.program), usual_steps

    def __getstate__(self) -> dict[str, object]:
        kept = ("_updates", "_argument", "name", "_usual_steps")
        return {key: value for key, value in vars(self).items() if key in kept}

    def _changed(self, updates: Updates, bindings: Bindings | None) -> RuleScheme:
        """A twin with other updates, which are these with `bindings` if those are given."""
        twin = copy.copy(self)
        twin._updates = updates
        twin._argument = (
            Argument(updates.program) if bindings is None else self._argument.bound(updates.program, bindings)
        )
        return twin

    def _substituted(self, bindings: Bindings) -> Scheme:
        return self._changed(self._updates.substituted(bindings), bindings)

    def _shaped(self, shapes: Sequence[Shape | None]) -> Scheme:
        program, given = self._updates.program, dict(zip(self.variables, shapes, strict=True))
        return self._changed(self._updates.with_program(program, {old: given[old.name] for old in program.state}), {})

    def relaxed(self, factor: Weight | str) -> Scheme:
        return self._changed(self._updates.relaxed(positive(factor)), None)

    @property
    def _source(self) -> Node:
        return self._updates

    @property
    def _step(self) -> Program:
        return self._updates.program

    @lazy
    def _program(self) -> Program:
        return self._inclusion.with_outputs()

    @lazy
    def _triple(self) -> Triple:
        if (resting := self._resting) is None:
            return solved_by(self._inclusion, self._updates)
        return solved_by(resting.inclusion, self._updates, resting.pinned)

    @lazy
    def _resting(self) -> RestingProblem | None:
        """Its problem, where that depends on more than fixed rules."""
        if self._updates.start is None and not self._varies:
            return None
        resting = RestingProblem(self._updates)
        return resting if self._varies or resting.reads_its_start else None

    @property
    def _resting_at_x(self) -> Sequence[str]:
        return (self._inclusion if self._resting is None else self._resting.inclusion).resting_at_x

    @property
    def problem(self) -> Problem:
        return (self._resting or self._inclusion).problem()

    @lazy
    def _runnable(self) -> Program:
        return self._program if self._resting is None else self._resting.with_outputs()

    def _state_from(self, given: Sequence[Array], like: Array) -> list[Array]:
        """The state from itself, or from x alone, as it would rest if the other variables of the problem were zero."""
        shapes, inclusion = [shape or () for shape in self.shapes], self._inclusion
        if len(given) == len(shapes) and (len(given) > 1 or arrays.size(given[0]) == math.prod(shapes[0])):
            return [arrays.reshape(x, shape, "x0") for x, shape in zip(given, shapes, strict=True)]
        if len(given) != 1:
            raise ShapeError(f"x0 is one array, or a tuple of {len(shapes)} for ({', '.join(self.variables)})")
        x = arrays.reshape(given[0], inclusion.shapes[0], "x0")
        return [
            arrays.zeros(shape, like) if map_ is None else arrays.reshape(map_.apply(x), shape)
            for map_, shape in zip(inclusion.state_from_x, shapes, strict=True)
        ]

    def _with_a_norm(self) -> Scheme | Reduction:
        if self._as_triple is not None or self._resting or not self._quick_certificate.proven:
            return self._as_triple or self
        return reduction if (reduction := self.reduce())._form.proximal is not None else self

    @property
    def variables(self) -> tuple[str, ...]:
        return self._updates.variables

    @property
    def shapes(self) -> tuple[Shape | None, ...]:
        shapes = self._updates.program.shapes
        return tuple(() if name in self._scalar_names else shapes.get(Register(name)) for name in self.variables)

    @property
    def _scalar_names(self) -> tuple[str, ...]:
        return () if (scalars := self._updates.program.scalars) is None else scalars.state

    @property
    def _start_inputs(self) -> list[int] | None:
        if (start := self._updates.start) is None:
            return None
        program, names = start.program, [old.name for old in self._updates.program.state]
        rows = [program.expanded()[output] for output in program.outputs]
        options = [
            [k for k, name in enumerate(names) if name == r.name] + [k for k, row in enumerate(rows) if r in row]
            for r in program.state
        ]
        return [found[0] if found else 0 for found in options]

    @lazy
    def _starter(self) -> Evaluator:
        assert self._updates.start is not None
        return Evaluator(self._updates.start.program)

    def _started(self, given: Sequence[Array], like: Array) -> tuple[list[Array], dict[str, float]]:
        program, own = self._starter.program, self._updates.program
        places = zip(program.state, self._start_inputs or (), strict=True)
        shapes = [program.shapes.get(r) or (None if given else own.shapes.get(own.state[k])) for r, k in places]
        inputs = padded(given, shapes, [r.name for r in program.state], like)
        with located("start="):
            vectors, numbers = self._starter.run_staged(inputs, {}, program.outputs)
        vectors = tuple(
            x if arrays.library(x) == arrays.library(inputs[0]) else arrays.convert(x, like) for x in vectors
        )
        return list(vectors), self._starter.stages(program.outputs).following(numbers)

    @lazy
    def _evaluator(self) -> Evaluator:
        require_data(self._source)
        return Evaluator(self._updates.program)

    def source(self) -> str:
        start = self._updates.start
        return numpy_source(self._updates.program, (), self.variables, None if start is None else start.program)

    def _lines(self, notation: Notation) -> list[str]:
        lines, start = ProgramPrinter(notation, self._updates.program).lines(), self._updates.start
        return lines + ([] if start is None else ProgramPrinter(notation, start.program).first_values())

    @property
    def _has_a_triple(self) -> bool:
        return self._argument.found is not None

    @property
    def _own_triple(self) -> Triple:
        if (found := self._argument.found) is None:
            raise UnsupportedError(f"this scheme has no triple, since {self._argument.obstacle}; see worst_case()")
        return found.whole or found.triple

    @lazy
    def _as_triple(self) -> Scheme | None:
        found = self._argument.found
        if found is None or found.whole is None or not self._argument.is_in_own_variables or self._updates.start:
            return None
        with suppress(OpsplitError):
            scheme = Scheme._of(found.whole.replaced(variables=self.variables, shapes=self.shapes))
            scheme.name = self.name
            return scheme if scheme._program else None
        return None

    def predict(self, c: Point) -> tuple[Array, ...]:
        """c̃ if the variables are those of a triple, and else the step's estimate of each variable of `problem`."""
        require_data(self._updates)
        return self._as_triple.predict(c) if self._as_triple else Evaluator(self._runnable).predict(c)

    def _triple_lines(self, notation: Notation) -> list[str]:
        if (found := self._argument.found) is None:
            return [
                notation.remark(
                    f"There is no triple, since {self._argument.obstacle}".replace("{", "{{").replace("}", "}}")
                )
            ]
        lines, printer = super()._triple_lines(notation), ProgramPrinter(notation, self._step)
        if not found.definitions:
            lines.append(notation.remark("It makes the same calls as the rules, in other variables"))
        for name, row in zip(found.triple.variables, found.definitions, strict=False):
            if row != {Register(name): IDENTITY}:
                lines.append(notation.remark("where {} stands for {}", notation.name(name), printer.combination(row)))
        if found.whole is None:
            lines.append(
                notation.remark("The constant arrays are left out: they move the solution, and change no condition")
            )
        return lines

    @lazy
    def _theorem(self) -> Certificate:
        return self._unproven or self._argument.certificate

    @property
    def _unproven(self) -> Certificate | None:
        """The theorem speaks of every start, so it says nothing of a method whose own start decides where it rests."""
        with suppress(UnsupportedError):
            if self._resting is None:
                return None
        return VaryingCertificate.of_nothing("its start decides where it rests, and the theorem is for any start")

    @lazy
    def _certificate(self) -> Certificate:
        return self._unproven or super()._certificate

    @lazy
    def _quick_certificate(self) -> Certificate:
        return self._unproven or self._argument.quick_certificate

    @property
    def _has_free_steps(self) -> bool:
        return any(getattr(node, "kind", None) in ("scalar", "metric") for node in symbols(self._source).values())

    def _chosen_metrics(self, diagonal: bool) -> Bindings:
        if self._usual_steps is not None:
            usual = self._usual_steps(self._updates.program) if self._has_free_steps else {}
            return {name: constant(value) for name, value in usual.items() if name in self.symbols}
        if (found := self._argument.found) is None:
            if not self._has_free_steps:
                return {}
            raise UnsupportedError(
                f"no conditions are known to choose from, since {self._argument.obstacle}; use tuned()"
            )
        return chosen_metrics(found.triple, diagonal=diagonal)

    def reduce(self) -> Reduction:
        # Factoring can see a metric lose rank where the numbers make it so, which no cut of the loop can.
        plain = self._as_triple
        return Reduction(plain if plain is not None and plain.forward is None else self)

    def _reduced_form(self) -> ReducedForm:
        if self._resting is not None:
            raise UnsupportedError(
                "this method's start decides where it rests, and a reduction would forget that; "
                "write it in a multiplier that may start anywhere"
            )
        return retimed(self._program)

    def _certificate_of(self, form: ReducedForm, relaxation: LinearMap) -> Certificate:
        if form.proximal is not None and (own := Certificate(form.proximal)).verdict != "violated":
            return own
        if relaxation.number == 1 and (self._argument.found is None or self._argument.found.forgets):
            return self._theorem._of_reduction()
        return RuleScheme(Updates(replace(form.program, outputs=())))._theorem._of_reduction()

    def _lifted(self, reduced: Program) -> Program:
        moved = {call.target: {result_of(call): IDENTITY} for call in self._program.calls}
        moved |= {old: {new: IDENTITY} for old, new in zip(self._program.outputs, reduced.outputs, strict=True)}
        outputs = tuple(Register(name, "lifted") for name in self.variables)
        rows = (substituted(row, moved) for row in self._inclusion.resting_state)
        shapes = reduced.shapes | dict(zip(outputs, self.shapes, strict=True))
        statements = (*reduced.statements, *map(Assign, outputs, rows))
        return replace(reduced, statements=statements, outputs=outputs, shapes=shapes)

    def _unrelaxed(self) -> Program | None:
        found = self._argument.found
        if found is None or found.triple.relaxation.scalar in (None, 1):
            return None
        return derive(found.triple.replaced(relaxation=1))

    def _in_symbols(self) -> Program | None:
        return None if self._argument.origin is None else self._argument.origin.program


@singledispatch
def varying_scheme(updates: object, usual_steps: UsualSteps | None = None) -> Scheme:
    """The scheme of rules that have scalars. A seam: see `varying/typed.py`."""
    raise NotImplementedError


def updates_of(rule: Rule, names: Sequence[str], start: Rule | None) -> Updates:
    first = None if start is None else repeatable(start, partial(traced_start, start, names))
    scalars = first.scalars.state if first is not None and first.scalars is not None else ()
    program = repeatable(rule, partial(traced, rule, names, scalars))
    return Updates(program, None, None if first is None else Updates(first), tuple(names))


def scheme_from(updates: Updates, usual_steps: UsualSteps | None = None) -> Scheme:
    return (RuleScheme if updates.program.scalars is None else varying_scheme)(updates, usual_steps)


@overload
def iteration(
    rule: Rule | Map, variables: str | Iterable[str] | None = None, *, start: Rule | None = None
) -> Scheme: ...
@overload
def iteration(
    *, variables: str | Iterable[str] | None = None, start: Rule | None = None
) -> Callable[[Rule], Scheme]: ...
def iteration(rule: Any = ..., variables: str | Iterable[str] | None = None, *, start: Rule | None = None) -> Any:
    """A scheme from its update rules, or from a resolvent expression T, for x⁺ = T(x). It serves as a decorator.

    Args:
        rule: A function that takes the variables and returns their next values. It is run on symbols. It may
            add them, scale them by numbers and scalar symbols, add arrays and `vector`s to them, and apply maps,
            `prox`, `grad`, single-valued operators, resolvents and `argmin`. Its scalars have arithmetic and
            comparisons, and may be factors and steps; `inner`, `norm` and a function's value give more.
        variables: The names of the variables, as in "x p". By default they are the names of the parameters.
        start: A function from the arrays of `x0` to the first value of every variable. Where it gives a number or a
            scalar symbol, that variable is a scalar.
    """
    if start is not None and (not callable(start) or isinstance(start, Node)):
        raise InputError(
            f"start= is a function that gives the first state, as lambda x: (x, x, 1) is; not {shown(start)}"
        )
    if rule is ...:
        return partial(iteration, variables=variables, start=start)
    if not callable(rule) or (isinstance(rule, Node) and not isinstance(rule, Map)):
        raise InputError(f"iteration() takes a function of the variables or a resolvent expression, not {shown(rule)}")
    if not isinstance(rule, Map):
        return scheme_from(
            updates_of(rule, parameters_of(rule) if variables is None else variable_names(variables), start)
        )
    count = next((part.metric.size[0] for part in walk(rule) if isinstance(part, BlockResolvent)), 1)
    names = variable_names(
        "z" if variables is None and count == 1 and not isinstance(rule, Resolvent) else variables, count
    )
    return scheme_from(updates_of(lambda *c: rule(c if count > 1 else c[0]), names, start))


@scheme_of.register
def _(map_: Map) -> Scheme:
    return iteration(map_)
