"""The vectors and the inequalities of a proof, in text or in LaTeX."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

from ..operators.functions.base import Function
from ..operators.linear.expression import of_atom
from ..operators.printing.notation import Latex, Notation
from .classes import MapClass, OperatorClass
from .facts import Fact
from .trajectory import UNIT, Trajectory
from .vectors import Vector, unit

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


class Wording:
    def __init__(self, notation: Notation, trajectory: Trajectory) -> None:
        self.notation, self.trajectory, self.step = notation, trajectory, trajectory.model.step
        self.in_latex = isinstance(notation, Latex)

    def number(self, value: Fraction | float) -> str:
        return self.notation.number(float(f"{float(value):.4g}"))

    def signed(self, terms: Sequence[tuple[Fraction, str]]) -> list[str]:
        """The terms of a sum, each with its sign."""
        texts: list[str] = []
        for c, text in (term for term in terms if term[0]):
            sign = self.notation.minus + " " * bool(texts) if c < 0 else "+ " * bool(texts)
            texts.append(sign + (text if abs(c) == 1 else self.number(abs(c)) + self.notation.space + text))
        return texts

    def sum(self, terms: Sequence[tuple[Fraction, str]]) -> str:
        return " ".join(self.signed(terms)) or "0"

    def inner(self, a: str, b: str) -> str:
        if a == b:
            return rf"\|{a}\|^2" if self.in_latex else f"‖{a}‖²"
        return rf"\langle {a}, {b}\rangle" if self.in_latex else f"⟨{a}, {b}⟩"

    def subject(self, own: OperatorClass | MapClass) -> str:
        if isinstance(own, MapClass):
            return self.notation.tight(of_atom(own.source))
        if isinstance(own.source, Function):
            return self.notation.function(own.source, tight=True)
        return self.notation.operator(own.source, tight=True)

    def vector(self, vector: Vector) -> str:
        return self.sum(
            [(entry, self.unknown(index)) for index, entry in sorted(vector.items(), key=lambda e: e[1] < 0)]
        )

    def argument(self, index: int) -> str:
        """An unknown by its own name, or else as a sum of earlier ones."""
        local = index % self.step.size
        is_named = local in self.step.registers and local not in self.step.origins
        return self.unknown(index) if is_named else self.vector(self.trajectory.at(unit(index), 0))

    def point(self, index: int) -> str:
        """The point of a sample. Where the method names the value instead, it is written through the inverse."""
        notation, local, registers = self.notation, index % self.step.size, self.step.registers
        pair = next(pair for pair in self.step.pairs if pair.point == local)
        if local in registers or pair.value not in registers or pair.value > local:
            return self.argument(index)
        name = self.subject(pair.operator)
        inverse = notation.raised(notation.partial + name, notation.star)
        inverse = inverse if pair.operator.is_function else notation.raised(name, notation.powers[-1])
        return inverse + notation.group(self.unknown(index - local + pair.value))

    def unknown(self, index: int) -> str:
        notation, (k, local) = self.notation, divmod(index, self.step.size)
        first = index - local
        for product in (product for product in self.step.products if product.image == local):
            head = self.subject(product.map)
            head = notation.raised(head, notation.adjoint) if product.adjoint else head
            inside = self.argument(first + product.argument)
            return head + (notation.group(inside) if " " in inside else notation.space + inside)
        for pair in (pair for pair in self.step.pairs if pair.level == local):
            return self.subject(pair.operator) + notation.group(self.point(first + pair.point))
        if local in self.step.origins:
            source, argument = self.step.origins[local]
            return notation.operator(source, tight=True) + notation.group(self.argument(first + argument))
        register = self.step.registers[local]
        if local in self.step.following:
            register, k = self.step.registers[self.step.following.index(local)], k + 1
        name = notation.variable(register.name, "~" * (register.mark == "~"))
        if self.in_latex:
            return f"{{{name}}}_{{{k}}}"
        return name + "," * name[-1].isdigit() + str(k).translate(_SUBSCRIPTS)

    def product(self, a: Vector, b: Vector) -> str:
        return self.vector(a) if UNIT in b else self.inner(self.vector(a), self.vector(b))

    def squares(self, weights: Sequence[Fraction], vectors: Sequence[Vector], divisor: Fraction) -> str:
        return self.sum(
            [(weight / divisor, self.product(v, v)) for weight, v in zip(weights, vectors, strict=True) if v]
        )

    def statement(self, fact: Fact) -> str:
        """The inequality that the fact is an instance of."""
        notation, name = self.notation, self.subject(fact.subject)
        c = [Fraction(term[0]) for term in fact.terms]
        image, adjoint = name + notation.space + "x", notation.raised(name, notation.adjoint) + notation.space + "y"
        dd, de, ee = self.inner("d", "d"), self.inner("d", "e"), self.inner("e", "e")
        xx, xy, yy = self.inner("x", "x"), self.inner("x", image), self.inner(image, image)
        change = f"{name}{notation.group('x')} {notation.minus} {name}{notation.group('y')}"
        parts = {
            "convex": [change, self.inner(f"{notation.partial}{name}{notation.group('y')}", "d"), ee, dd, de],
            "monotone": [de, dd],
            "cocoercive": [de, ee],
            "Lipschitz": [dd, ee],
            "adjoint": [self.inner(image, "y"), self.inner("x", adjoint)],
            "norm": [xx, yy],
            "least": [yy, xx],
            "spectrum": [xy, xx, yy],
        }[fact.rule]
        formula = notation.relation(self.sum(list(zip(c, parts, strict=True))), "=" if fact.is_equality else "≥", "0")
        return notation.remark(f"{{}}, {fact.rule}: {{}}", name, formula)

    def multiple(self, fact: Fact, size: Fraction) -> str:
        name, number = self.subject(fact.subject), self.number(size)
        if not fact.between:
            return self.notation.remark(
                f"{{}}, {fact.rule}, on all its products: a matrix with entries up to {{}}", name, number
            )
        solution = r"\star" if self.in_latex else "★"
        points = (solution if index is None else self.point(index) for index in fact.between)
        return self.notation.remark(f"{{}}, {fact.rule}, at {{}} and {{}}: {{}}", name, *points, number)
