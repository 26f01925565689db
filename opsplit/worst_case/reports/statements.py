"""A step as a reader would write it: gradients, proxes and sums, in named variables."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from itertools import chain, count
from typing import NamedTuple, TypeAlias

from ...operators.linear.expression import of_atom
from ...operators.printing.notation import Notation, Text
from ..trusted.algebra import SparseVector, combined, unit
from ..trusted.classes import MapClass, OperatorClass
from ..trusted.step import Definition, Equation, FixedVector, GraphPoint, Implicit, Model


class SolvedCall(NamedTuple):
    """target = factor·J(argument) + shift, for the resolvent of step·T or of step·T⁻¹. With no step, J is T itself."""

    target: int
    pair: GraphPoint
    argument: SparseVector
    step: Fraction | None = None
    is_inverse: bool = False
    factor: Fraction = Fraction(1)
    shift: SparseVector = SparseVector()


Statement: TypeAlias = Implicit | FixedVector | Definition | Equation | GraphPoint | SolvedCall


class Listing:
    """The lines of a step, with each unknown joined to the line that determines it, and other sums written in place."""

    def __init__(self, model: Model) -> None:
        self.model, step = model, model.step
        self.products = {product.target: product for product in step.products}
        self.constants = {line.target for line in step.lines if isinstance(line, FixedVector)}
        self.groups = {pair: number for number, group in enumerate(model.groups) for pair in group}
        self.calls = [[pair for pair in step.pairs if pair in group] for group in model.groups]
        shown = {index for index, register in step.registers.items() if register.mark in ("~", "+")} | {*step.following}
        self._inline: dict[int, SparseVector] = {}
        for line in step.lines:
            if isinstance(line, Definition) and line.target not in shown:
                self._inline[line.target] = self.written(line.terms)
        self.statements = list(self._statements())
        self._name()

    def written(self, vector: SparseVector) -> SparseVector:
        """In the named variables and their products, which may be of any step."""
        places = ((c, *divmod(index, self.model.step.size)) for index, c in vector.items())
        return combined((c, self.model.later(self._inline.get(i, unit(i)), k)) for c, k, i in places)

    def mentioned(self, vector: SparseVector) -> set[int]:
        """The named variables in a vector, whatever their step."""
        own = {index % self.model.step.size for index in self.written(vector)}
        inside = (self.mentioned(unit(self.products[index].argument)) for index in own if index in self.products)
        return own.difference(self.products).union(*inside)

    def without_constants(self, vector: SparseVector) -> SparseVector:
        own = self.written(vector).items()
        return SparseVector({index: c for index, c in own if not self.mentioned(unit(index)) <= self.constants})

    def _statements(self) -> Iterator[Statement]:
        pending: list[int] = []
        for line in self.model.step.lines:
            if isinstance(line, Implicit):
                pending.append(line.target)
            elif isinstance(line, FixedVector):
                yield line
            elif isinstance(line, GraphPoint | Equation) or (
                isinstance(line, Definition) and line.target not in self._inline
            ):
                parts = [unit(line.point), unit(line.value)] if isinstance(line, GraphPoint) else [line.terms]
                due = [index for index in pending if any(index in self.mentioned(part) for part in parts)]
                pending = [index for index in pending if index not in due]
                solved = self._solved(line, due[-1], parts) if due else None
                yield from map(Implicit, due[:-1] if solved else due)
                yield solved or line
        yield from map(Implicit, pending)

    def _solved(
        self, line: GraphPoint | Equation | Definition, target: int, parts: list[SparseVector]
    ) -> Statement | None:
        """The line as a formula for the unknown, if no map stands in the way."""
        whole = [self.written(part) for part in parts]
        factors, rests = (
            [own.get(target, Fraction(0)) for own in whole],
            [own - own.get(target, 0) * unit(target) for own in whole],
        )
        if isinstance(line, Definition) or any(target in self.mentioned(rest) for rest in rests):
            return None
        if isinstance(line, Equation):
            return Definition(target, -1 / factors[0] * rests[0])
        if not factors[0]:
            return SolvedCall(target, line, rests[0], None, False, 1 / factors[1], -1 / factors[1] * rests[1])
        if factors[0] * factors[1] >= 0:
            return None
        is_inverse = bool(self.without_constants(rests[0])) and not self.without_constants(rests[1])
        (a, b), (own, other) = factors[:: -1 if is_inverse else 1], rests[:: -1 if is_inverse else 1]
        return SolvedCall(target, line, own - a / b * other, -a / b, is_inverse, 1 / a, -1 / a * own)

    def _name(self) -> None:
        """Each name is a stem with a mark: "", or "~" for a prediction."""
        step, text = self.model.step, Text()
        self._taken: set[tuple[str, str]] = set()
        self.names = {index: self._fresh([step.registers[index].name]) for index in step.state}
        self.subjects = [self._subject(text, group[0].operator) for group in self.model.groups]
        self.maps = {own: self._subject(text, own) for own in step.maps}
        targets = [
            own
            for own in self.statements
            if not isinstance(own, GraphPoint | Equation) and own.target not in step.following
        ]
        for own in sorted(targets, key=lambda own: own.target not in step.registers):
            register = step.registers.get(own.target)
            if isinstance(own, FixedVector):
                self.names[own.target] = self._fresh([own.name])
            elif register is not None and register.mark == "~":
                self.names[own.target] = self._fresh([register.name], "~" * ((register.name, "") in self._taken))
            else:
                self.names[own.target] = self._fresh("gsuv" if isinstance(own, SolvedCall) and not own.step else "wyza")
        # A proof speaks of the point and the value of each call, so those that are long sums get names of their own.
        self.abbreviated: dict[int, GraphPoint] = {}
        for pair in step.pairs:
            for index, letters in ((pair.point, "yzaw"), (pair.value, "sugv")):
                if len(self.without_constants(unit(index))) > 1 and index not in self.abbreviated:
                    self.names[index], self.abbreviated[index] = self._fresh(letters), pair

    def _fresh(self, wanted: str | list[str], mark: str = "") -> tuple[str, str]:
        numbered = (f"{wanted[0]}{'_' * wanted[0][-1].isdigit()}{k}" for k in count(2))
        found = next((name, mark) for name in chain(wanted, numbered) if (name, mark) not in self._taken)
        self._taken.add(found)
        return found

    def _subject(self, text: Text, own: OperatorClass | MapClass) -> str:
        """Its own name if it has a plain one, and else a letter."""
        name = own.source.name
        if name is not None and (own.source.is_symbol or formula_of(text, own) == name):
            return self._fresh([name, name + "′", name + "′′"])[0]
        return self._fresh("ABKC" if isinstance(own, MapClass) else "fghq" if own.is_function else "TUFG")[0]


def formula_of(notation: Notation, own: OperatorClass | MapClass) -> str:
    if isinstance(own, MapClass):
        return notation.map(of_atom(own.source))
    return notation.function(own.source) if own.is_function else notation.operator(own.source)  # type: ignore[arg-type]
