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
    """The update rules of a method. `shapes` are those of its registers that are known from outside."""

    def __init__(self, program: Program, shapes: Mapping[Register, Shape | None] | None = None) -> None:
        self.program = _with_shapes(program, program.shapes | dict(shapes or {}))

    def parts(self) -> Iterator[Node]:
        return expressions(self.program)

    def substituted(self, bindings: Bindings) -> Updates:
        statements = []
        for statement in self.program.statements:
            with located(f"the update of {statement.target.name}"):
                new = replace(statement, terms=added((r, m.substituted(bindings)) for r, m in statement.terms.items()))
                if isinstance(new, Call | Evaluate):
                    new = replace(new, operator=new.operator.substituted(bindings))
                statements.append(replace(new, metric=new.metric.substituted(bindings)) if type(new) is Call else new)
        bound = replace(self.program, statements=tuple(statements))
        return Updates(replace(bound, statements=tuple(bound.needed_for(bound.following))))

    def relaxed(self, factor: LinearMap) -> Updates:
        """The updates c + λ(c⁺ − c)."""
        program = self.program
        moved = {new: Register(new.name, "~") for new in program.following}
        statements = [
            replace(s, target=moved.get(s.target, s.target), terms={moved.get(r, r): m for r, m in s.terms.items()})
            for s in program.statements
        ]
        for old, new in zip(program.state, program.following, strict=True):
            statements.append(Assign(new, plus(added([(old, 1 - factor)]), {moved[new]: factor})))
        return Updates(inlined(replace(program, statements=tuple(statements))))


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
        for old, new in zip(program.state, program.following, strict=True):
            shape = unify(shapes.get(old), shapes.get(new), f"the shapes of {old.name} and of its next value")
            shapes[old] = shapes[new] = shape
    return replace(program, statements=tuple(statements), shapes=shapes)
