"""A program that a user wrote, as an expression: it has symbols, takes data, and works out its shapes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

from ..core.errors import located
from ..core.node import Bindings, Node
from ..core.shapes import Shape, unify
from ..linear.expression import LinearMap
from .evaluation import expressions
from .statements import Assign, Call, Evaluate, Program, Register, added, inlined, plus


class Updates(Node):
    """The update rules of a method. `shapes` are those of its registers that are known from outside.

    Attributes:
        start: The rules that give the first state, as their outputs and their next scalars.
        variables: The vectors and the scalars of the state, in the user's order.
    """

    start: Updates | None = None

    def __init__(
        self,
        program: Program,
        shapes: Mapping[Register, Shape | None] | None = None,
        start: Updates | None = None,
        variables: tuple[str, ...] = (),
    ) -> None:
        self.program = program = _with_shapes(program, program.shapes | dict(shapes or {}))
        self.variables = variables or tuple(register.name for register in program.state)
        if start is not None:
            pairs = list(zip(start.program.outputs, program.state, strict=True))
            with located("start="):
                known = {
                    new: unify(start.program.shapes.get(new), program.shapes[old], f"two shapes of {old.name}")
                    for new, old in pairs
                }
                self.start = start = Updates(start.program, known)
            if any(start.program.shapes[new] != program.shapes[old] for new, old in pairs):
                self.program = _with_shapes(
                    program, program.shapes | {old: start.program.shapes[new] for new, old in pairs}
                )

    def with_program(self, program: Program, shapes: Mapping[Register, Shape | None] | None = None) -> Updates:
        return Updates(program, shapes, self.start, self.variables)

    def parts(self) -> Iterator[Node]:
        yield from expressions(self.program)
        if self.start is not None:
            yield self.start

    def substituted(self, bindings: Bindings) -> Updates:
        statements = []
        for statement in self.program.statements:
            with located(f"the update of {statement.target.name}"):
                new = replace(statement, terms=added((r, m.substituted(bindings)) for r, m in statement.terms.items()))
                if isinstance(new, Call | Evaluate):
                    new = replace(new, operator=new.operator.substituted(bindings))
                statements.append(replace(new, metric=new.metric.substituted(bindings)) if type(new) is Call else new)
        scalars = self.program.scalars and self.program.scalars.substituted(bindings)
        bound = replace(self.program, statements=tuple(statements), scalars=scalars)
        bound = replace(bound, statements=tuple(bound.needed_for(bound.results + bound.outputs)))
        return Updates(bound, None, self.start and self.start.substituted(bindings), self.variables)

    def relaxed(self, factor: LinearMap) -> Updates:
        """The updates c + λ(c⁺ − c)."""
        program = self.program
        statements, moved = program.with_results_set_aside()
        for old, new in zip(program.state, program.following, strict=True):
            statements.append(Assign(new, plus(added([(old, 1 - factor)]), {moved[new]: factor})))
        scalars = program.scalars and program.scalars.renamed(moved)
        return self.with_program(inlined(replace(program, statements=tuple(statements), outputs=(), scalars=scalars)))


def _with_shapes(program: Program, shapes: dict[Register, Shape | None]) -> Program:
    """The program with every shape that follows from its data, also on its maps."""

    def learn(register: Register, shape: Shape | None) -> Shape | None:
        shapes[register] = unify(shapes.get(register), shape, f"two shapes of {register.name}")
        return shapes[register]

    def shaped(statement: Assign) -> Assign:
        target, terms = statement.target, {}
        if isinstance(statement, Call | Evaluate):
            learn(target, statement.operator.shape)
        if isinstance(statement, Call):
            shape = learn(target, statement.metric.ishape)
            statement = replace(statement, metric=statement.metric.shaped(shape, shape))
        for register, map_ in statement.terms.items():
            terms[register] = map_.shaped(shapes.get(register), shapes.get(target))
            learn(register, terms[register].ishape)
            learn(target, terms[register].oshape)
        return replace(statement, terms=terms)

    before = None
    while before != shapes:
        before, statements = dict(shapes), []
        for statement in program.statements:
            with located(f"the update of {statement.target.name}"):
                statements.append(shaped(statement))
        for definition in program.scalars.definitions if program.scalars else ():
            for register in definition.registers:
                learn(register, shapes.get(definition.registers[0]) or shapes.get(definition.registers[-1]))
                learn(register, getattr(definition.subject, "shape", None))
        # A start has outputs in place of a next state.
        for old, new in zip(program.state, program.following, strict=False):
            shape = unify(shapes.get(old), shapes.get(new), f"the shapes of {old.name} and of its next value")
            shapes[old] = shapes[new] = shape
    return replace(program, statements=tuple(statements), shapes=shapes)
