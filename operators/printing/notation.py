"""Expressions as a paper would write them, in plain text and in LaTeX."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

from ..block import Block
from ..functions import calculus, composition
from ..functions.base import Function
from ..functions.user import UserFunction
from ..linear.atom import Atom
from ..linear.derived import Raised
from ..linear.expression import LinearMap
from ..linear.words import Factor, Monomial, Word
from ..monotone import calculus as operators
from ..monotone.base import Monotone
from ..monotone.leaves import LinearOperator, Opaque, Subdifferential
from ..node import Node, walk
from .names import latex_name, latex_parts, latex_prose

Item = tuple[complex, Word, str | None]
Signed = tuple[bool, str]  # whether a term is subtracted, and its text

_LARGEST_BLOCK = 12


def _is_whole(number: float) -> bool:
    return abs(number - round(number)) < 1e-12 * abs(number) and abs(number) < 10


class Notation:
    """The layout of formulas. A subclass supplies the symbols."""

    minus = "−"
    space = " "
    compose = " ∘ "
    identity = "I"
    adjoint = "ᴴ"
    inverse_adjoint = "⁻ᴴ"
    star = "*"
    partial = "∂"
    nabla = "∇"
    triangle = " ▷ "
    dot = "·"
    powers: dict[float, str] = {-1: "⁻¹", 0.5: "^½", -0.5: "^-½", 2: "²"}  # noqa: RUF012

    def __init__(self) -> None:
        self._labels: dict[Hashable, str] = {}
        self._taken: set[str] = set()

    def name(self, name: str) -> str:
        return "".join(char if char.isprintable() else "?" for char in name)

    def words(self, text: str) -> str:
        return "  " + text

    def group(self, text: str) -> str:
        return f"({text})"

    def raised(self, base: str, suffix: str) -> str:
        return base + suffix

    def root(self, base: str) -> str:
        return "√" + base

    def scripts(self, head: str, below: str, above: str | None = None) -> str:
        def braced(text: str) -> str:
            return text if len(text) == 1 else f"{{{text}}}"

        return f"{head}_{braced(below)}" + (f"^{braced(above)}" if above else "")

    def keyword(self, word: str) -> str:
        return word

    def number(self, value: complex) -> str:
        if value.imag > 0 and not value.real:
            return f"{value.imag:.4g}j"
        return self.group(f"{value:.4g}") if value.imag else f"{value.real:.4g}"

    def label(self, key: Hashable, wanted: str) -> str:
        """A name for one object, numbered if a different object has it already."""
        if key not in self._labels:
            name, count = wanted, len(self._labels) if wanted + "9" in self._taken else 1
            while name in self._taken:
                count += 1
                name = f"{wanted}{'_' * wanted[-1].isdigit()}{count}"
            self._labels[key] = name
            self._taken.add(name)
        return self.name(self._labels[key])

    def reserve(self, *roots: Node) -> None:
        """Give the maps that have names their names, before one without can take them."""
        for node in walk(*roots):
            if isinstance(node, Atom) and node.name is not None and not isinstance(node, Raised):
                self.label(node.key, node.name)

    def atom(self, atom: Atom) -> str:
        if not isinstance(atom, Raised):
            return self.label(atom.key, atom.name or atom.default_name)
        base = self.map(atom.base)
        bare = isinstance(atom.base_key, tuple) and not atom.base_key[1]
        return self.raised(base if bare else self.group(base), self.powers[atom.exponent])

    def factor(self, factor: Factor) -> str:
        return self.raised(self.atom(factor[0]), self.adjoint) if factor[1] else self.atom(factor[0])

    def _fraction(self, scalars: Monomial) -> tuple[list[str], list[str]]:
        above: list[str] = []
        below: list[str] = []
        for atom, exponent in scalars:
            is_sum = isinstance(atom, Raised)
            base = self.group(self.map(atom.base)) if isinstance(atom, Raised) else self.atom(atom)
            size = abs(exponent)
            text = self.root(base) if size == 0.5 else base if size == 1 else self.raised(base, self.exponent(size))
            (above if (exponent > 0) != is_sum else below).append(text)
        return above, below

    def exponent(self, value: float) -> str:
        return self.powers.get(value, f"^{value:g}")

    def term(self, coefficient: complex, word: Word, operand: str | None) -> Signed:
        negative = coefficient.imag < 0 if not coefficient.real else not coefficient.imag and coefficient.real < 0
        size = -coefficient if negative else coefficient
        above, below = self._fraction(word.scalars)
        pieces = [] if abs(size - 1) < 1e-13 else [self.number(size)]
        pieces += [*above, *map(self.factor, word.factors), *([operand] if operand else [])]
        text = self.space.join(pieces) or "1"
        if below:
            text += "/" + (below[0] if len(below) == 1 else self.group(self.space.join(below)))
        return negative, text

    def joined(self, terms: Sequence[Signed]) -> str:
        if not terms:
            return "0"
        lead = next((k for k, (negative, _) in enumerate(terms) if not negative), 0)
        (negative, text), rest = terms[lead], [*terms[:lead], *terms[lead + 1 :]]
        return self.minus * negative + text + "".join(f" {self.minus if minus else '+'} {t}" for minus, t in rest)

    def map(self, map_: LinearMap, *, as_operator: bool = False) -> str:
        """With `as_operator`, a number prints as that multiple of the identity."""
        self.reserve(map_)
        lone = self.identity if as_operator or not map_.is_scalar else None
        return self.joined([self.term(c, word, None if word.factors else lone) for word, c in map_.terms.items()])

    def combination(self, pairs: Sequence[tuple[LinearMap, str | None]]) -> str:
        """Σ map·operand, with common left factors taken out. `None` stands for the identity."""
        items = [(c, word, operand) for map_, operand in pairs for word, c in map_.terms.items()]
        return self.joined(self._factored(items))

    def _factored(self, items: Sequence[Item]) -> list[Signed]:
        groups: dict[Hashable, list[Item]] = {}
        heads = {word.factors[:1] for _, word, _ in items}
        if len(heads) == 1 and () not in heads and len({word.scalars for _, word, _ in items}) > 1:
            inner = self._factored([(c, Word(w.scalars, w.factors[1:]), operand) for c, w, operand in items])
            return [self.term(1.0, Word((), heads.pop()), self.group(self.joined(inner)))]
        # A relaxation multiplies terms whose other scalars all differ.
        shares = Counter(power for scalars in dict.fromkeys(w.scalars for _, w, _ in items) for power in scalars)
        if (common := next((power for power, count in shares.items() if count > 2), None)) is not None:
            inside = [
                (c, Word(tuple(power for power in w.scalars if power != common), w.factors), operand)
                for c, w, operand in items
                if common in w.scalars
            ]
            product = self.term(1.0, Word((common,), ()), self.group(self.joined(self._factored(inside))))
            return [*self._factored([item for item in items if common not in item[1].scalars]), product]
        for k, (coefficient, word, operand) in enumerate(items):
            awkward = not coefficient.imag and not _is_whole(coefficient.real)
            key = word.scalars or word.factors[:1] or (f"{abs(coefficient):.12g}" if awkward else k)
            groups.setdefault(key, []).append((coefficient, word, operand))
        return [self._grouped(members) for members in groups.values()]

    def _grouped(self, members: list[Item]) -> Signed:
        coefficient, word, operand = members[0]
        if len(members) == 1:
            return self.term(coefficient, word, operand or (None if word.factors else self.identity))
        lead = min(abs(c) for c, _, _ in members)
        if any(c.imag or not _is_whole(c.real / lead) for c, _, _ in members):
            lead = 1.0
        if all(c.real < 0 for c, _, _ in members):
            lead = -lead
        shared = 0 if word.scalars else min(1, len(word.factors))
        while all(len(w.factors) > shared and w.factors[shared] == word.factors[shared] for _, w, _ in members):
            shared += 1
        inner = self.joined(self._factored([(c / lead, Word((), w.factors[shared:]), o) for c, w, o in members]))
        return self.term(lead, Word(word.scalars, word.factors[:shared]), self.group(inner))

    def weighted(self, weight: LinearMap, operand: str) -> str:
        if len(weight.terms) > 1:
            return self.group(self.map(weight)) + self.space + operand
        return self.combination([(weight, operand)])

    def tight(self, map_: LinearMap) -> str:
        """A map, in brackets unless it is a single symbol."""
        text = self.map(map_)
        single = len(map_.terms) == 1 and all(
            c == 1 and len(w.factors) + len(w.scalars) <= 1 for w, c in map_.terms.items()
        )
        return text if single and "/" not in text else self.group(text)

    def function(self, f: Function, *, tight: bool = False) -> str:
        if f.name is not None:
            return self.label(("function", f.name), f.name) if f.is_symbol else self.name(f.name)
        if isinstance(f, calculus.Conjugate):
            inner = self.function(f.base, tight=True)
            return self.raised(inner, self.star)
        if isinstance(f, calculus.Scaled):
            text = self.weighted(f.weight, self.function(f.base, tight=not isinstance(f.base, calculus.Conjugate)))
        elif isinstance(f, calculus.Shifted):
            return self._shifted(self.function(f.base, tight=True), f.offset)
        elif isinstance(f, composition.Sum):
            text = " + ".join(self.function(term) for term in f.terms)
        elif type(f) is composition.Composed:
            text = self.function(f.base, tight=True) + self.compose + self.tight(f.map)
        elif isinstance(f, composition.Postcomposed):
            text = self.tight(f.map) + self.triangle + self.function(f.base, tight=True)
        elif isinstance(f, UserFunction):
            return self.label(id(f), "f")
        else:
            return self.name(type(f).__name__)
        return self.group(text) if tight else text

    def _shifted(self, head: str, offset: object) -> str:
        return head + self.group(f"{self.dot} {self.minus} {self.label(id(offset), 'b')}")

    def operator(self, T: Monotone | LinearMap, *, tight: bool = False) -> str:
        if isinstance(T, LinearMap | LinearOperator):
            map_ = T if isinstance(T, LinearMap) else T.map
            return self.tight(map_) if tight else self.map(map_)
        if T.name is not None:
            return self.name(T.name)
        if isinstance(T, Opaque):
            return self.operator(T.inner, tight=tight)
        if isinstance(T, Subdifferential):
            bare = isinstance(T.function, calculus.Conjugate)
            return self.partial + self.function(T.function, tight=not bare)
        if isinstance(T, operators.Inverse):
            inner = self.operator(T.base, tight=True)
            return self.raised(self.group(inner) if isinstance(T.base, Subdifferential) else inner, self.powers[-1])
        if isinstance(T, operators.ScaledOperator):
            text = self.weighted(T.weight, self.operator(T.base, tight=True))
        elif isinstance(T, operators.OperatorSum):
            text = " + ".join(self.operator(term) for term in T.terms)
        elif isinstance(T, operators.Sandwich):
            sides = [self.tight(T.left), self.operator(T.base, tight=True), self.tight(T.right)]
            text = self.compose.join(side for side in sides if side != "1")
        elif isinstance(T, operators.ShiftedOperator):
            return self._shifted(self.operator(T.base, tight=True), T.offset)
        elif hasattr(T, "render"):
            return T.render(self)
        else:
            return self.label(id(T), "T")
        return self.group(text) if tight else text

    def resolvent(self, T: Monotone, metric: LinearMap) -> str:
        """prox or J, with a scalar metric as a step and any other as a superscript."""
        step = metric.inv if metric.is_scalar and not metric.is_zero else None
        if step is not None and isinstance(T, operators.ScaledOperator):
            step, T = step @ T.weight, T.base
        if isinstance(T, Subdifferential):
            f = T.function
            if step is not None and isinstance(f, calculus.Scaled) and f.name is None:
                step, f = step @ f.weight, f.base
            loose = step is None or step.number == 1 or isinstance(f, calculus.Conjugate)
            head, subject = self.keyword("prox"), self.function(f, tight=not loose)
        else:
            head, subject = "J", self.operator(T, tight=step is not None and step.number != 1)
        if step is None:
            return self.scripts(head, subject, self.map(metric))
        return self.scripts(head, self.weighted(step, subject))

    def script_resolvent(self, operator: Any, metric: Block) -> str:
        plain = metric.scalar is not None and metric.scalar.number == 1
        subject = self.block(operator) if isinstance(operator, Block) else self.operator(operator)
        head = self.scripts("J", self.name("𝒯"), None if plain else self.name("𝒬"))
        return self.lines(
            [
                head,
                self.equation(self.name("𝒯"), subject),
                *([] if plain else [self.equation(self.name("𝒬"), self.block(metric))]),
            ]
        )

    def cells(self, block: Block) -> list[list[str]]:
        def cell(value: Any) -> str:
            if isinstance(value, LinearMap) and value.number in (1, -1):
                return self.minus * (value.number < 0) + self.identity
            return self.operator(value)

        return [[cell(block[i, j]) for j in range(block.size[1])] for i in range(block.size[0])]

    def block(self, block: Block) -> str:
        if max(block.size) > _LARGEST_BLOCK:
            return self.words(
                f"[{block.size[0]} by {block.size[1]} blocks, {len(block.entries)} of them non-zero]"
            ).strip()
        self.reserve(block)
        return self.matrix(self.cells(block))

    def matrix(self, cells: list[list[str]]) -> str:
        widths = [max(len(row[j]) for row in cells) for j in range(len(cells[0]))]
        sides = ["[]"] if len(cells) == 1 else ["⎡⎤", *["⎢⎥"] * (len(cells) - 2), "⎣⎦"]
        rows = ("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in cells)
        return "\n".join(f"{side[0]} {row} {side[1]}" for row, side in zip(rows, sides, strict=True))

    def equation(self, left: str, right: str) -> str:
        """left = right, where the right side may take several lines."""
        rows, head = right.split("\n"), f"{left} = "
        middle = (len(rows) - 1) // 2 if rows[0][:1] == "⎡" else 0
        return "\n".join((head if k == middle else " " * len(head)) + row for k, row in enumerate(rows))

    def lines(self, rows: Sequence[str]) -> str:
        return "\n".join(rows)

    def indented(self, text: str) -> str:
        return "\n".join("  " + row for row in text.split("\n"))

    def remark(self, text: str, *formulas: str) -> str:
        """A line of prose, with `{}` where each formula goes."""
        return text.format(*formulas)

    def variable(self, name: str, mark: str) -> str:
        name = self.name(name)
        return name[0] + "\u0303" + name[1:] if mark == "~" else name + "⁺" * (mark == "+")

    def penalised(self, variable: str, function: str, weight: LinearMap, inside: str) -> str:
        """argmin f(x) + ½‖inside‖² in the given weight."""
        half = "½" if not weight.is_scalar or weight.number == 1 else self._half(weight)
        below = "" if weight.is_scalar else self.scripts("", self.map(weight))
        half = "" if weight.number == 2 else half + " "
        return f"{self.scripts('argmin', variable)} {function}({variable}) + {half}‖{inside}‖²{below}"

    def _half(self, weight: LinearMap) -> str:
        if weight.number:
            return self.map(0.5 * weight)
        above, below = self._numerator_and_denominator(weight)
        return self.quotient(above, self.space.join(["2", *below]))

    def _numerator_and_denominator(self, weight: LinearMap) -> tuple[str, list[str]]:
        (word, coefficient), *others = weight.terms.items()
        if others or coefficient != 1:
            return self.tight(weight), []
        above, below = self._fraction(word.scalars)
        return self.space.join(above) or "1", below

    def quotient(self, above: str, below: str) -> str:
        return f"{above}/{below if len(below) == 1 else self.group(below)}"

    def relation(self, left: str, sign: str, right: str) -> str:
        return f"{left} {sign} {right}"


class Text(Notation):
    """Unicode text."""


class Latex(Notation):
    """LaTeX that needs only amsmath, and that MathJax renders."""

    minus = "-"
    space = r"\,"
    compose = r" \circ "
    adjoint = r"^{\mathsf{H}}"
    inverse_adjoint = r"^{-\mathsf{H}}"
    star = "^{*}"
    partial = r"\partial "
    nabla = r"\nabla "
    triangle = r" \triangleright "
    dot = r"\cdot"
    powers = {-1: "^{-1}", 0.5: "^{1/2}", -0.5: "^{-1/2}"}  # noqa: RUF012

    def name(self, name: str) -> str:
        return latex_name(name)

    def words(self, text: str) -> str:
        return r"\quad" + latex_prose(text)

    def group(self, text: str) -> str:
        return rf"\left({text}\right)"

    def raised(self, base: str, suffix: str) -> str:
        return f"{{{base}}}{suffix}" if re.search(r"\^\{[^{}]*(\{[^{}]*\})?\}$", base) else base + suffix

    def root(self, base: str) -> str:
        return rf"\sqrt{{{base}}}"

    def exponent(self, value: float) -> str:
        return f"^{{{value:g}}}"

    def scripts(self, head: str, below: str, above: str | None = None) -> str:
        return f"{head}_{{{below}}}" + (f"^{{{above}}}" if above else "")

    def keyword(self, word: str) -> str:
        return rf"\operatorname{{{word}}}"

    def number(self, value: complex) -> str:
        return re.sub(r"e([+-]\d+)", lambda match: rf"\times 10^{{{int(match[1])}}}", super().number(value))

    def matrix(self, cells: list[list[str]]) -> str:
        rows = r" \\ ".join(" & ".join(row) for row in cells)
        return rf"\left[\begin{{array}}{{{'c' * len(cells[0])}}} {rows} \end{{array}}\right]"

    def equation(self, left: str, right: str) -> str:
        return f"{left} = {right}"

    def lines(self, rows: Sequence[str]) -> str:
        return "\\begin{aligned}\n" + " \\\\\n".join(f"& {row}" for row in rows) + "\n\\end{aligned}"

    def indented(self, text: str) -> str:
        return r"\quad " + text

    def remark(self, text: str, *formulas: str) -> str:
        pieces = map(latex_prose, text.split("{}"))
        return "".join(piece + formula for piece, formula in zip(pieces, [*formulas, ""], strict=True))

    def variable(self, name: str, mark: str) -> str:
        if mark != "~":
            return f"{self.name(name)}^{{+}}" if mark == "+" else self.name(name)
        stem, index = latex_parts(name)
        return rf"\tilde{{{stem}}}{index}"

    def penalised(self, variable: str, function: str, weight: LinearMap, inside: str) -> str:
        half = self.quotient("1", "2") if not weight.is_scalar or weight.number == 1 else self._half(weight)
        half = "" if weight.number == 2 else half
        below = "" if weight.is_scalar else f"_{{{self.map(weight)}}}"
        head = rf"\operatorname*{{arg\,min}}_{{{variable}}}\; {function}({variable})"
        return rf"{head} + {half}\left\|{inside}\right\|^2{below}"

    def quotient(self, above: str, below: str) -> str:
        return rf"\tfrac{{{above}}}{{{below}}}"

    def relation(self, left: str, sign: str, right: str) -> str:
        symbol = {"≻": r"\succ", "⪰": r"\succeq", "≥": r"\geq"}.get(sign, sign)
        return f"{left} {symbol} {right}"
