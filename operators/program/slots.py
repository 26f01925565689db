"""A program apart from its numbers. Each of its symbols is a named *slot*: a scalar, a map, an operator or a solver.

The program is derived, lowered and ordered once. Filling its slots then only substitutes, and filling some of them
again substitutes in the statements that read those.
"""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import replace

from ..core.node import Bindings, Node, symbols
from ..core.shapes import Shape
from ..linear.atom import Atom, Symbol
from ..linear.expression import LinearMap, of_atom
from ..linear.horner import Branch, HornerForm
from ..linear.words import Factor, Power
from ..monotone.base import Monotone
from ..spaces.arrays import Array
from .evaluation import Evaluator, Solve, Task
from .statements import Assign, Call, Combination, Evaluate, Register

# What the shapes in a program stand for, where they only number its variables.
ShapeSlots = Mapping[Shape, Shape | None]


def shape_slot(variable: int) -> Shape:
    return (variable + 1,)


class MapSlot(Symbol):
    """The map from variable j to variable i. From a variable to itself it is a positive diagonal."""

    def __init__(self, i: int, j: int, costly: bool = False) -> None:
        super().__init__(map_slot(i, j), "metric" if i == j else "linear")
        self.key, self.costly, self.is_diagonal = (self.key, costly), costly, i == j
        self.oshape, self.ishape = shape_slot(i), shape_slot(j)


def map_slot(i: int, j: int, exponent: float = 1) -> str:
    """A slot may be given for a power too, if that is cheaper than raising the map to it."""
    return f"K{i},{j}" if exponent == 1 else f"K{i},{j}^{exponent:g}"


def solver_slot(target: Register) -> str:
    return f"solver of {target.name}{target.mark}"


def slots_read(statement: Assign) -> frozenset[str]:
    parts: list[Node] = [*statement.terms.values()]
    parts += [statement.operator] if isinstance(statement, Call | Evaluate) else []
    parts += [statement.metric] if isinstance(statement, Call) else []
    return frozenset([*symbols(*parts), *[solver_slot(statement.target)] * isinstance(statement, Solve)])


class _Whole(Atom):
    """A sum of maps as one factor."""

    costly, distributes = False, True

    def __init__(self, map_: LinearMap) -> None:
        super().__init__()
        self._map, self.ishape, self.oshape, self.is_complex = map_, map_.ishape, map_.oshape, map_.is_complex

    def forward(self, x: Array) -> Array:
        return self._map.apply(x)


class Slots:
    """Values by name, and what they make of the expressions of a program."""

    def __init__(self, values: Bindings, shapes: ShapeSlots) -> None:
        self.values, self._shapes = values, shapes
        self._words: dict[Factor, tuple[complex, tuple[Factor, ...]]] = {}

    def changed_from(self, earlier: Slots) -> set[str]:
        """The names of those that hold something else. A power counts for its map."""
        return {
            name.partition("^")[0]
            for name, value in self.values.items()
            if not (value is (old := earlier.values.get(name)) or (isinstance(value, LinearMap) and value == old))
        }

    def shape(self, shape: Shape | None) -> Shape | None:
        return shape if shape is None else self._shapes.get(shape, shape)

    def operator(self, operator: Monotone) -> Monotone:
        return operator.substituted(self.values) if operator.is_symbol else operator

    def map(self, map_: LinearMap) -> LinearMap:
        if not map_.symbolic:
            return map_
        return map_.rebuilt(self._atom).shaped(self.shape(map_.ishape), self.shape(map_.oshape))

    def _atom(self, atom: Atom) -> LinearMap | None:
        if atom.varies:
            return None  # it is filled as the step runs
        if not isinstance(atom, Power):
            return self.values[str(atom.name)] if atom.symbolic else None
        base = LinearMap(atom.base_terms)
        if len(base.atoms) == 1 and base == of_atom(base.atoms[0]):
            known: LinearMap | None = self.values.get(f"{base.atoms[0].name}^{atom.exponent:g}")
            if known is not None:
                return known
        return base.rebuilt(self._atom).power(atom.exponent) if atom.symbolic else None

    def _word(self, factor: Factor) -> tuple[complex, tuple[Factor, ...]]:
        """The coefficient and the factors that a factor stands for."""
        if factor not in self._words:
            atom, is_adjoint = factor
            if (map_ := self._atom(atom)) is None:
                return 1.0, (factor,)
            if map_.is_zero:  # a block operator holds no zeros, so it has forgotten their shapes
                map_ = map_.shaped(self.shape(atom.ishape), self.shape(atom.oshape))
            map_ = map_.H if is_adjoint else map_
            if len(map_.terms) != 1 or next(iter(map_.terms)).scalars:
                map_ = of_atom(_Whole(map_))
            ((word, coefficient),) = map_.terms.items()
            self._words[factor] = coefficient, word.factors
        return self._words[factor]

    def horner_form(self, form: HornerForm) -> HornerForm:
        return HornerForm(self._branches(form.branches), self.shape(form.shape))

    def _branches(self, branches: tuple[Branch, ...]) -> tuple[Branch, ...]:
        filled: list[Branch] = []
        for branch in branches:
            scale, scalars = branch.coefficient, []
            for atom, exponent in branch.scalars:
                if atom.is_symbol:
                    scale *= self.values[str(atom.name)].number ** exponent
                else:
                    scalars.append((atom, exponent))
            if branch.horner is None or branch.factor is None:
                filled.append(Branch(scale, tuple(scalars), branch.source, varying=branch.varying))
                continue
            (coefficient, factors), inner = self._word(branch.factor), self._branches(branch.horner.branches)
            for factor in reversed(factors):
                inner = (Branch(1.0, (), None, factor, HornerForm(inner)),)
            varying = branch.varying
            filled += [
                replace(b, coefficient=scale * coefficient * b.coefficient, varying=varying or b.varying) for b in inner
            ]
        return tuple(filled)

    def statement(self, statement: Assign) -> Assign:
        if isinstance(statement, Solve):
            solver, operator = self.values[solver_slot(statement.target)], self.operator(statement.operator)
            return Solve(statement.target, statement.terms, operator, solver.metric, statement.block, solver)
        return (
            replace(statement, operator=self.operator(statement.operator)) if type(statement) is Evaluate else statement
        )


class FilledEvaluator(Evaluator):
    """The evaluator of a program with slots. It takes over from `earlier` all that reads no slot that has `changed`."""

    def __init__(
        self, unfilled: Evaluator, slots: Slots, earlier: FilledEvaluator | None = None, changed: Container[str] = ()
    ) -> None:
        self.program, self._schedules, self._unfilled, self._slots = unfilled.program, {}, unfilled, slots
        self._stages = {}
        self._filled: dict[Register, tuple[Assign, HornerForm]] = {}
        if earlier is not None and earlier._unfilled is unfilled:
            reads = vars(unfilled).setdefault("_reads", {s.target: slots_read(s) for s in self.program.statements})
            kept = earlier._filled.items()
            self._filled = {target: own for target, own in kept if not any(name in changed for name in reads[target])}

    def _scheduled(self, wanted: tuple[Register, ...]) -> list[Task]:
        tasks, slots = self._unfilled.schedule(wanted), self._slots
        for statement, horner, _ in tasks:
            if statement.target not in self._filled:
                self._filled[statement.target] = slots.statement(statement), slots.horner_form(horner)
        return [Task(*self._filled[statement.target], spent) for statement, _, spent in tasks]

    def horner_form(self, terms: Combination, target: Register) -> HornerForm:
        return self._slots.horner_form(self._unfilled.horner_form(terms, target))
