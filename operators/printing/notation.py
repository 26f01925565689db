"""Expressions as a paper would write them, in plain text and in LaTeX."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ..core.node import symbols
from ..functions import calculus, composition
from ..functions.base import Function
from ..functions.postcomposition import Postcomposed
from ..functions.subdifferential import Subdifferential
from ..functions.user import UserFunction
from ..linear.expression import LinearMap
from ..monotone import calculus as operators
from ..monotone.base import Monotone
from ..monotone.block import Block
from ..monotone.constant import Constant, VectorSymbol
from ..monotone.leaves import LinearOperator, Opaque
from ..program.parametric import Parametric
from ..spaces.data import Data
from .names import latex_name, latex_parts, latex_prose
from .sums import Signed, Sums

_LARGEST_BLOCK = 12


class Notation(Sums):
    """The layout of functions, operators, matrices and lines. A subclass supplies the symbols."""

    compose = " ∘ "
    inverse_adjoint = "⁻ᴴ"
    star = "*"
    partial = "∂"
    nabla = "∇"
    triangle = " ▷ "
    dot = "·"

    def words(self, text: str) -> str:
        return "  " + text

    def scripts(self, head: str, below: str, above: str | None = None) -> str:
        def braced(text: str) -> str:
            return text if len(text) == 1 else f"{{{text}}}"

        return f"{head}_{braced(below)}" + (f"^{braced(above)}" if above else "")

    def keyword(self, word: str) -> str:
        return word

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
        elif isinstance(f, Postcomposed):
            text = self.tight(f.map) + self.triangle + self.function(f.base, tight=True)
        elif isinstance(f, UserFunction):
            return self.label(id(f), "f")
        elif isinstance(f, Parametric):
            names = ", ".join(map(self.name, symbols(*(part for part in f.parts() if part is not f.base))))
            if f.base is None:
                return self.applied(self.name(f.build.__name__), names)
            inner = self.function(f.base, tight=True)
            return inner + self.group(f"{self.dot} {self.minus} {names}") if names else self.minus + inner
        else:
            return self.name(type(f).__name__)
        return self.group(text) if tight else text

    def constant(self, value: Data | VectorSymbol) -> str:
        if isinstance(value, Data) and value.number is not None and value.name is None:
            return self.number(value.number)
        return self.label(("vector", value.name) if value.is_symbol else id(value), value.name or "b")

    def _shifted(self, head: str, offset: object) -> str:
        return head + self.group(f"{self.dot} {self.minus} {self.label(id(offset), 'b')}")

    def operator(self, T: Monotone | LinearMap, *, tight: bool = False) -> str:
        if isinstance(T, LinearMap | LinearOperator):
            map_ = T if isinstance(T, LinearMap) else T.map
            return self.tight(map_) if tight else self.map(map_)
        if T.name is not None:
            return self.name(T.name)
        if isinstance(T, Constant):
            text = self.combination([(map_, self.constant(b)) for map_, b in zip(T.maps, T.values, strict=True)])
            return self.group(text) if tight and T.maps != (1,) else text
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
            text = self.joined([signed for term in T.terms for signed in self._summands(term)])
        elif isinstance(T, operators.Sandwich):
            sides = [self.tight(T.left), self.operator(T.base, tight=True), self.tight(T.right)]
            text = self.compose.join(side for side in sides if side != "1")
        elif isinstance(T, operators.ShiftedOperator):
            return self._shifted(self.operator(T.base, tight=True), T.offset)
        else:
            return self.label(id(T), "T")
        return self.group(text) if tight else text

    def _summands(self, T: Monotone) -> list[Signed]:
        if not isinstance(T, LinearOperator):
            return [(False, self.operator(T))]
        self.reserve(T.map)
        return [self.term(c, word, None if word.factors else self.identity) for word, c in self.as_named(T.map)]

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

    def cells(self, block: Block) -> list[list[str]]:
        def cell(value: LinearMap | Monotone) -> str:
            if isinstance(value, LinearMap) and value.number is not None:
                return self.map(value, as_operator=True)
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
        return "\n".join(
            (head if k == middle else " " * len(head.replace("\u0303", ""))) + row for k, row in enumerate(rows)
        )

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
        return f"{self.scripts('argmin', variable)} {function}({variable}) + {self.half_square(weight, inside)}"

    def half_square(self, weight: LinearMap, inside: str) -> str:
        half = "½" if not weight.is_scalar or abs((weight.number or 0) - 1) < 1e-12 else self._half(weight)
        below = "" if weight.is_scalar else self.scripts("", self.map(weight))
        return f"{'' if weight.number == 2 else half + ' '}‖{inside}‖²{below}"

    def inner(self, left: str, right: str) -> str:
        return f"⟨{left}, {right}⟩"

    def applied(self, head: str, argument: str) -> str:
        return head + self.group(argument)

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
        text = re.sub(r"e([+-]\d+)", lambda match: rf"\times 10^{{{int(match[1])}}}", super().number(value))
        return text.removeprefix("1\\times ")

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
        head = rf"\operatorname*{{arg\,min}}_{{{variable}}}\; {function}({variable})"
        return f"{head} + {self.half_square(weight, inside)}"

    def half_square(self, weight: LinearMap, inside: str) -> str:
        half = self.quotient("1", "2") if not weight.is_scalar or weight.number == 1 else self._half(weight)
        below = "" if weight.is_scalar else f"_{{{self.map(weight)}}}"
        return rf"{'' if weight.number == 2 else half}\left\|{inside}\right\|^2{below}"

    def inner(self, left: str, right: str) -> str:
        return rf"\left\langle {left}, {right}\right\rangle"

    def quotient(self, above: str, below: str) -> str:
        return rf"\tfrac{{{above}}}{{{below}}}"

    def relation(self, left: str, sign: str, right: str) -> str:
        symbol = {"≻": r"\succ", "⪰": r"\succeq", "≥": r"\geq", "∈": r"\in"}.get(sign, sign)
        return f"{left} {symbol} {right}"
