"""The vectors, the statements and the inequalities of a proof, in text or in LaTeX. Every number is a fraction."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction

from ...operators.printing.names import latex_parts
from ...operators.printing.notation import Latex, Notation
from ..trusted.algebra import Number, QuadraticForm, SparseVector, unit
from ..trusted.claims import Multiple
from ..trusted.classes import MapClass, member_of
from ..trusted.interpolation import ONE, GeneralMap, OperatorGraph, SymbolicRun
from ..trusted.step import Definition, Equation, GraphPoint
from .statements import Listing, SolvedCall

_SUBSCRIPTS = str.maketrans("0123456789k+", "₀₁₂₃₄₅₆₇₈₉ₖ₊")

Term = tuple[Number, str]


class Wording:
    """Steps are counted from `origin`: from "0", from "k", all at the solution "★", or not at all."""

    def __init__(self, notation: Notation, listing: Listing, origin: str = "0", *, constants: bool = False) -> None:
        self.notation, self.listing, self.origin, self.step = notation, listing, origin, listing.model.step
        self.in_latex, self._written = (
            isinstance(notation, Latex),
            listing.written if constants else listing.without_constants,
        )

    def number(self, value: Number) -> str:
        value = Fraction(value)
        if value < 0:
            return self.notation.minus + self.number(-value)
        return (
            self.notation.quotient(str(value.numerator), str(value.denominator))
            if self.in_latex and value.denominator > 1
            else str(value)
        )

    def signed(self, terms: Iterable[Term]) -> list[str]:
        """The terms of a sum, each with its sign."""
        texts: list[str] = []
        for c, text in (term for term in terms if term[0]):
            sign = self.notation.minus + " " * bool(texts) if c < 0 else "+ " * bool(texts)
            texts.append(sign + (text if abs(c) == 1 else self.number(max(c, -c)) + self.notation.space + text))
        return texts

    def sum(self, terms: Iterable[Term]) -> str:
        return " ".join(self.signed(terms)) or "0"

    def norm(self, text: str) -> str:
        return rf"\|{text}\|" if self.in_latex else f"‖{text}‖"

    def inner(self, a: str, b: str) -> str:
        if a == b:
            return self.norm(a) + ("^2" if self.in_latex else "²")
        return rf"\langle {a},\allowbreak {b}\rangle" if self.in_latex else f"⟨{a}, {b}⟩"

    def indexed(self, name: str, k: int, mark: str = "") -> str:
        if not self.origin:
            return self.notation.variable(name, mark)
        index = {"0": str(k), "k": f"k+{k}" if k else "k", "★": r"\star" if self.in_latex else "★"}[self.origin]
        if not self.in_latex:
            return self.notation.variable(name, mark) + "," * name[-1].isdigit() + index.translate(_SUBSCRIPTS)
        stem, own = latex_parts(name)
        return (rf"\tilde{{{stem}}}" if mark else stem) + f"_{{{own[2:-1] + ',' * bool(own)}{index}}}"

    def map(self, own: MapClass, adjoint: bool) -> str:
        name = self.notation.name(self.listing.maps[own])
        return self.notation.raised(name, self.notation.adjoint) if adjoint else name

    def applied(self, head: str, vector: SparseVector) -> str:
        text, terms = self.vector(vector), [*self._written(vector).values()]
        return head + (self.notation.space + text if terms == [1] else f"({text})")

    def variable(self, index: int) -> str:
        k, local = divmod(index, self.step.size)
        if (product := self.listing.products.get(local)) is not None and local not in self.step.following:
            return self.applied(self.map(product.map, product.adjoint), unit(index - local + product.argument))
        if local in self.listing.constants:
            return self.notation.name(self.listing.names[local][0])
        if local not in self.step.state and local in self.step.following:
            k, local = k + 1, self.step.following.index(local)
        name, mark = self.listing.names[local]
        return self.indexed(name, k, mark)

    def vector(self, vector: SparseVector) -> str:
        terms = sorted(self._written(vector).items(), key=lambda term: (term[1] != 1, term[1] < 0, term[0]))
        return self.sum((c, self.variable(index)) for index, c in terms)

    def abbreviated(self, index: int) -> str:
        """A point or a value of a call."""
        return self.variable(index) if index % self.step.size in self.listing.abbreviated else self.vector(unit(index))

    def subject(self, pair: GraphPoint) -> str:
        return self.notation.name(self.listing.subjects[self.listing.groups[pair]])

    def operator(self, pair: GraphPoint) -> str:
        is_smooth = pair.operator.steepest is not None
        return (self.notation.nabla if is_smooth else self.notation.partial) * pair.operator.is_function + self.subject(
            pair
        )

    def product(self, a: SparseVector, b: SparseVector | None) -> str:
        if b is not None:
            return self.inner(self.vector(a), self.vector(b))
        pair = next(pair for pair in self.step.pairs if pair.level == min(a) % self.step.size)
        return f"{self.subject(pair)}({self.abbreviated(min(a) - pair.level + pair.point)})"

    def squares(self, weights: Sequence[Number], vectors: Sequence[SparseVector]) -> list[Term]:
        return [(weight, self.product(v, v)) for weight, v in zip(weights, vectors, strict=True) if self._written(v)]

    def statements(self) -> Iterator[str]:
        """The method. An unknown is told of by the lines that hold it."""
        notation = self.notation
        for own in self.listing.statements:
            if isinstance(own, Definition):
                yield notation.equation(self.variable(own.target), self.vector(own.terms))
            elif isinstance(own, Equation):
                left = SparseVector({index: c for index, c in self._written(own.terms).items() if c > 0})
                yield notation.equation(self.vector(left), self.vector(left - self._written(own.terms)))
            elif isinstance(own, GraphPoint):
                yield self._membership(own, self.vector(unit(own.value)), self.vector(unit(own.point)))
            elif isinstance(own, SolvedCall):
                terms = [
                    (own.factor, self._call(own)),
                    *((c, self.variable(k)) for k, c in self._written(own.shift).items()),
                ]
                sign = "∈" if own.step is None and own.pair.operator.steepest is None else "="
                yield notation.relation(self.variable(own.target), sign, self.sum(terms))
        for old, new in enumerate(self.step.following):
            if (product := self.listing.products.get(new)) is not None and self.step.following.index(new) == old:
                image = self.applied(self.map(product.map, product.adjoint), unit(product.argument))
                yield notation.equation(self.variable(new), image)
            elif (name := self.variable(self.step.size + old)) != self.variable(new):
                yield notation.equation(name, self.variable(new))

    def _membership(self, pair: GraphPoint, value: str, point: str) -> str:
        return self.notation.relation(
            value, "∈" if pair.operator.steepest is None else "=", f"{self.operator(pair)}({point})"
        )

    def _call(self, call: SolvedCall) -> str:
        notation, is_function = self.notation, call.pair.operator.is_function
        if call.step is None:
            return f"{self.operator(call.pair)}({self.vector(call.argument)})"
        subject = self.subject(call.pair)
        subject = (
            notation.raised(subject, notation.star if is_function else notation.powers[-1])
            if call.is_inverse
            else subject
        )
        head = notation.scripts(notation.keyword("prox") if is_function else "J", self.sum([(call.step, subject)]))
        return f"{head}({self.vector(call.argument)})"

    def definitions(self) -> Iterator[str]:
        """The abbreviations, and what each resolvent says of its point and value."""
        for index, pair in self.listing.abbreviated.items():
            definition = self.notation.equation(self.variable(index), self.vector(unit(index)))
            yield (
                self._membership(pair, definition, self.abbreviated(pair.point)) if index == pair.value else definition
            )
        for own in self.listing.statements:
            if isinstance(own, SolvedCall) and own.step and self.listing.abbreviated.get(own.pair.value) != own.pair:
                yield self._membership(own.pair, self.abbreviated(own.pair.value), self.abbreviated(own.pair.point))

    def inequality(self, multiple: Multiple) -> tuple[str, list[Term]]:
        """The name of its subject, and the form that is not negative, as the check itself builds it."""
        run, groups, labels = SymbolicRun(), self.listing.calls, dict[str, SparseVector]()

        def labelled(text: str) -> SparseVector:
            return labels.setdefault(text, run.unknown()) if text != "0" else SparseVector()

        if multiple.subject < len(groups):
            pairs = groups[multiple.subject]
            graph, name = member_of(pairs[0].operator, run), self.subject(pairs[0])
            assert isinstance(graph, OperatorGraph)
            for number in multiple.arguments:
                assert isinstance(number, int)
                (k, place), size = divmod(number - 1, len(pairs)), self.step.size
                point, value = (self.abbreviated(k * size + index) if number else "0" for index in pairs[place][1:3])
                graph.calls.append((labelled(point), labelled(value), labelled(f"{name}({point})" if number else "0")))
            form = getattr(graph, multiple.rule)(1, 2)
        else:
            place, adjoint = divmod(multiple.subject - len(groups), 2)
            own, arguments, sign = self.step.maps[place], [], 1
            map_, name = member_of(own, run), self.map(own, False)
            assert isinstance(map_, GeneralMap)
            for is_adjoint, vector in zip(
                (bool(adjoint), not own.source.self_adjoint), multiple.arguments, strict=False
            ):
                assert isinstance(vector, SparseVector)
                if multiple.rule == "adjoint" and max(self._written(vector).values()) < 0:
                    vector, sign = -1 * vector, -sign
                is_long = multiple.rule == "spectrum" and [*self._written(vector).values()] != [1]
                arguments.append(labelled(f"({self.vector(vector)})" if is_long else self.vector(vector)))
                labels[self.applied(self.map(own, is_adjoint), vector)] = (map_.H if is_adjoint else map_)(
                    arguments[-1]
                )
            form = sign * getattr(map_.H if adjoint else map_, multiple.rule)(*arguments)
        return name, self._form(form, {max(vector): text for text, vector in labels.items()})

    def multiple(self, weight: Fraction, form: list[Term]) -> str:
        if len(form) == 1 or weight == 1:
            return self.sum((weight * c, text) for c, text in form)
        return self.sum([(weight, rf"\bigl({self.sum(form)}\bigr)" if self.in_latex else f"({self.sum(form)})")])

    def _form(self, form: QuadraticForm, labels: dict[int, str]) -> list[Term]:
        terms: list[Term] = []
        for c, a, b in (term for term in form.terms if term[1] and term[2]):
            # ⟨−a, −b⟩ reads better as ⟨a, b⟩.
            signs = [-1 if max(own.values()) < 0 else 1 for own in (a, b)]
            left, right = (
                self.sum((sign * c, labels.get(k, "")) for k, c in own.items())
                for sign, own in zip(signs, (a, b), strict=True)
            )
            terms.append((c * signs[0] * signs[1], left if b == ONE else self.inner(left, right)))
        return sorted(terms, key=lambda term: term[0] < 0)
