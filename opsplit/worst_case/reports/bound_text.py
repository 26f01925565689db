"""A bound with its proof, in short or as a theorem for a LaTeX document that loads amsmath."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import chain, count
from typing import Any, NamedTuple

from ...operators.printing.names import latex_parts
from ...operators.printing.notation import Latex, Notation, Text
from ..search.bounds import StepProof
from ..search.frames import Frame
from ..search.orders import OrderProof
from ..search.routines import MethodReading
from ..trusted.algebra import QuadraticForm, SparseVector, square
from ..trusted.bounds import runs_for_all
from ..trusted.classes import MapClass, OperatorClass
from ..trusted.interpolation import ONE
from ..trusted.polynomials import K, RationalFunction
from ..trusted.routines import ExactMethod
from ..trusted.step import Definition, Equation, GraphPoint, Implicit, Product, Scaling, Value
from .latex import BREAKABLE, REMARK, class_in_words, displayed, listed
from .statements import formula_of
from .theorem import REASONS

_REASONS = REASONS | {
    "sloped": "slope of {}",
    "within_diameter": "diameter of {}",
    "at_least_zero": "value of the indicator {}",
    "at_most_zero": "value of the indicator {}",
}


class Names(NamedTuple):
    variables: dict[int, tuple[str, str]]  # each with its mark
    subjects: list[str]


def names_of(reading: MethodReading, method: ExactMethod) -> Names:
    held, variables, subjects = reading.reader.names, dict[int, tuple[str, str]](), list[str]()
    step = method.routines["step"]
    own = [held[index].name for index in step.inputs]
    view = [*((name, "") for name in own), *((name, "+") for name in own)]
    view += [(register.name, "~") for register in reading.question.step.outputs]
    for title, routine in method.routines.items():
        if title not in ("step", "start"):
            variables |= dict(zip(routine.inputs, [*view, *((name, "★") for name, _ in view)], strict=True))
        else:
            variables |= {index: (held[index].name, "") for index in routine.inputs}
    variables |= {index: held[index] for index in held if index not in variables and held[index].name in own}
    for k, member in enumerate(method.members):
        name = member.source.name
        is_plain = name is not None and (member.source.is_symbol or formula_of(Text(), member) == name)
        letters = [name] * is_plain + list("ABKC" if isinstance(member, MapClass) else "fghqTU")
        fresh = next(x for x in chain(letters, (f"T{j}" for j in count())) if x not in subjects)
        subjects.append(subjects[-1] if k and member is method.members[k - 1] else str(fresh))
    return Names({index: (name, mark) for index, (name, mark) in variables.items()}, subjects)


class BoundText:
    def __init__(self, notation: Notation, method: ExactMethod, proof: StepProof | OrderProof, names: Names) -> None:
        self.notation, self.method, self.proof, self.names = notation, method, proof, names
        self.is_latex = isinstance(notation, Latex)
        if isinstance(proof, StepProof):
            self.frames, self.arguments = [Frame(method, proof.steps)], [proof.argument]
        else:
            self.frames, self.arguments = runs_for_all(method, Frame), list(proof.arguments)
        self._labels = {id(frame): self._labelled(frame) for frame in self.frames}

    @staticmethod
    def in_latex(method: ExactMethod, proof: StepProof | OrderProof, names: Names) -> BoundText:
        return BoundText(Latex(), method, proof, names)

    def number(self, value: Any) -> str:
        if isinstance(value, RationalFunction):
            top, bottom = (
                self.sum(
                    (c, "k" * bool(p) + (f"^{{{p}}}" if self.is_latex else f"^{p}") * (p > 1))
                    for p, c in [*enumerate(own)][::-1]
                )
                for own in (value.top, value.bottom)
            )
            if self.is_latex and len(value.bottom) > 1:
                return self.notation.quotient(top, bottom)
            return f"({top})" + f"/({bottom})" * (len(value.bottom) > 1)
        if (value := Fraction(value)) < 0:
            return self.notation.minus + self.number(-value)
        return (
            self.notation.quotient(str(value.numerator), str(value.denominator))
            if self.is_latex and value.denominator > 1
            else str(value)
        )

    def sum(self, terms: Iterable[tuple[Any, str]]) -> str:
        texts: list[str] = []
        for c, text in (term for term in terms if term[0]):
            is_negative = not isinstance(c, RationalFunction) and c < 0
            size = -c if is_negative else c
            sign = self.notation.minus + " " * bool(texts) if is_negative else "+ " * bool(texts)
            texts.append(
                sign + (text if size == 1 and text else self.number(size) + self.notation.space * bool(text) + text)
            )
        return " ".join(texts) or "0"

    def _indexed(self, name: str, index: str, mark: str = "") -> str:
        if not self.is_latex:
            return self.notation.variable(name, mark) + (index if index == "★" else f"[{index}]" * bool(index))
        stem, own = latex_parts(name)
        below = ",".join(filter(None, [own[2:-1], r"\star" if index == "★" else index]))
        return (rf"\tilde{{{stem}}}" if mark == "~" else stem) + "^{+}" * (mark == "+") + f"_{{{below}}}" * bool(below)

    def _subject(self, number: int) -> str:
        name, members = self.notation.name(self.names.subjects[number]), self.method.members
        is_adjoint = number and members[number] is members[number - 1]
        return self.notation.raised(name, self.notation.adjoint) if is_adjoint else name

    def _operator(self, number: int) -> str:
        own = self.method.members[number]
        return self.notation.partial * (isinstance(own, OperatorClass) and own.is_function) + self._subject(number)

    def _labelled(self, frame: Frame) -> dict[int, str]:
        """An unknown is a variable of the state at some step, or at the solution, or else has a number."""
        labels, size = {0: ""}, self.method.size
        own = [self.names.variables[index][0] for index in self.method.routines["step"].inputs]
        is_later = isinstance(self.proof, OrderProof) and frame is not self.frames[0]
        states = [("★", frame.solution), ("k" if is_later else "0", frame.views[0])]
        states += [(f"k+{j}" if is_later else str(j), view[size:]) for j, view in enumerate(frame.views, 1)]
        for index, state in states:
            for name, vector in zip(own, map(frame.reduced, state), strict=False):
                if [*vector.values()] == [1]:
                    labels.setdefault(min(vector), self._indexed(name, index))
        letter = next(x for x in ("u", "v", "w", "z", "ξ") if x not in own)
        rest = (u for u in frame.unknowns if u not in labels)
        labels |= {u: self._indexed(letter, str(j)) for j, u in enumerate(rest, 1)}
        for number, T in frame.graphs.items():
            for x, _, level in T.calls:
                point = self.sum((c, labels.get(u, "")) for u, c in sorted(frame.reduced(x).items()))
                labels.setdefault(min(level), f"{self._subject(number)}({point})")
        return labels

    def vector(self, frame: Frame, vector: SparseVector) -> str:
        terms = sorted(frame.reduced(vector).items(), key=lambda term: (term[1] != 1, -term[0]))
        return self.sum((c, self._labels[id(frame)].get(u, "")) for u, c in terms)

    def _inner(self, a: str, b: str) -> str:
        if self.is_latex:
            return rf"\|{a}\|^2" if a == b else rf"\langle {a},\allowbreak {b}\rangle"
        return f"‖{a}‖²" if a == b else f"⟨{a}, {b}⟩"

    def form(self, frame: Frame, form: QuadraticForm) -> str:
        terms: list[tuple[Any, str]] = []
        for c, a, b in form.terms:
            if b == ONE:
                terms += [(c * x, self._labels[id(frame)][u]) for u, x in a.items()]
            elif "0" not in (pair := (self.vector(frame, a), self.vector(frame, b))):
                terms.append((c, self._inner(*pair)))
        return self.sum(terms)

    def _term(self, frame: Frame, weight: Any, rule: str, *given: Any) -> tuple[str, str, str]:
        """The formula, why it is not negative, and the name that goes into that."""
        if rule == "square":
            return self.form(frame, weight * square(*given)), "a square", ""
        form = self.form(frame, getattr(frame.subjects[given[0]], rule)(*given[1:]))
        inside = rf"\bigl({form}\bigr)" if self.is_latex else f"({form})"
        return self.sum([(weight, inside)]), f"by the {_REASONS[rule]}", self._subject(given[0])

    def _relations(self, frame: Frame) -> Iterator[str]:
        for number, T in frame.graphs.items():
            for point, value, _ in T.calls:
                yield self.notation.relation(
                    self.vector(frame, value), "∈", f"{self._operator(number)}({self.vector(frame, point)})"
                )
        for number, x, image in frame.products:
            if frame.reduced(x):
                yield self.notation.equation(
                    self.vector(frame, image), f"{self._subject(number)}({self.vector(frame, x)})"
                )

    def _claims(self) -> list[str]:
        proof, of = self.proof, self._indexed
        first = self.sum([(proof.bound - getattr(proof, "offset", 0), "I"), (getattr(proof, "offset", 0), "")])
        if isinstance(proof, StepProof):
            return [self.notation.relation(first, "≥", of("R", str(proof.steps)))]
        weights = (
            (0, 0, (K + 1) ** proof.order) if proof.is_last else (1, (K + 2) ** proof.order - (K + 1) ** proof.order, 0)
        )
        sides = [
            (first, [(1, of("V", "0")), (weights[0], of("R", "1"))]),
            (of("V", "k"), [(1, of("V", "k+1")), (weights[1], of("R", "k+2"))]),
            (of("V", "k"), [(weights[2], of("R", "k+1"))]),
        ]
        return [self.notation.relation(left, "≥", self.sum(right)) for left, right in sides]

    def _definitions(self) -> list[str]:
        first, last, equation = self.frames[0], self.frames[-1], self.notation.equation
        index = str(self.proof.steps) if isinstance(self.proof, StepProof) else "k+1"
        found = [equation("I", self.form(first, first.initial))]
        found.append(equation(self._indexed("R", index), self.form(last, last.measures[-1])))
        if isinstance(self.proof, OrderProof):
            found.append(equation(self._indexed("V", "k"), self.form(last, last.V(self.proof.V, 0, K))))
        return found

    def summary(self) -> list[str]:
        lines = [self.notation.remark("Indices count steps. I is the initial measure, and R the measure.")]
        lines += map(self.notation.indented, self._definitions())
        for claim, argument in zip(self._claims(), self.arguments, strict=True):
            squares = sum(rule == "square" for _, rule, *_ in argument)
            parts = f"multiples of the classes' inequalities ({len(argument) - squares}) and squares ({squares})"
            lines.append(self.notation.remark(f"{{}}, by {parts}, which the full proof lists", claim))
        return lines

    def _routine(self, title: str) -> tuple[list[str], list[str]]:
        """Its conditions, and its results. Sums are written in place, and a scalar that varies is called cᵢ."""
        inputs, lines, outputs, terms = self.method.routines[title]
        marked = {i: self.names.variables[i] for i in inputs}
        atoms = {i: self._indexed(name, "★" * (mark == "★"), mark.strip("★")) for i, (name, mark) in marked.items()}
        atoms |= {index: self._indexed("b", str(k)) for k, index in enumerate(self.method.fixed, 1)}
        sums, conditions = {i: SparseVector({i: Fraction(1)}) for i in atoms}, []

        def text(vector: SparseVector) -> str:
            return self.sum((c, atoms[i]) for i, c in vector.items())

        def total(own: SparseVector) -> SparseVector:
            return sum((c * sums[i] for i, c in own.items()), SparseVector())

        for line in lines:
            match line:
                case Definition(target, own):
                    sums[target] = total(own)
                    continue
                case Equation(own):
                    conditions.append(self.notation.equation(text(total(own)), "0"))
                    continue
                case GraphPoint(member, point, value):
                    operator = self._operator(self.method.members.index(member))
                    conditions.append(
                        self.notation.relation(text(sums[value]), "∈", f"{operator}({text(sums[point])})")
                    )
                    continue
                case Implicit(target):
                    atoms[target] = self._indexed("ζ", str(target))
                case Scaling(target, number, argument):
                    atoms[target] = f"{self._scalar(number)}({text(sums[argument])})"
                case Product(target, member, adjoint, argument):
                    atoms[target] = (
                        f"{self._subject(self.method.members.index(member) + adjoint)}({text(sums[argument])})"
                    )
            sums[line.target] = SparseVector({line.target: Fraction(1)})
        assert terms is None and not any(isinstance(line, Value) for line in lines)
        return conditions, [text(sums[index]) for index in outputs]

    def _scalar(self, number: int) -> str:
        own = self.method.scalars[number]
        return self._indexed("c", f"{number},k") if isinstance(own, tuple) else self.number(own)

    def _hypotheses(self) -> Iterator[str]:
        method, names = self.method, self.names
        own = [names.variables[index][0] for index in method.routines["step"].inputs]
        classes = {
            name: class_in_words(self.notation, name, member)
            for name, member in zip(names.subjects, method.members, strict=True)
        }
        vectors = [f"${self._indexed('b', str(k))}$ be a vector" for k in range(1, method.constants + 1)]
        yield f"Let {'; let '.join([*classes.values(), *vectors])}." * bool(classes or vectors)
        yield r"Step $k = 0, 1, \dots$ of the method finds vectors $\zeta$, if it has any, and sets"
        conditions, results = self._routine("step")
        following = (
            self.notation.equation(self._indexed(name, "", "+"), x) for name, x in zip(own, results, strict=False)
        )
        yield displayed([*conditions, *following], ".")
        for line in method.routines["step"].lines:
            if isinstance(line, Scaling) and isinstance(values := method.scalars[line.scalar], tuple):
                yield f"From $k = 0$ on, ${self._scalar(line.scalar)}$ is"
                yield ", ".join(f"${self.number(x)}$" for x in values) + "."
        conditions, results = self._routine("start")
        yield "It starts, for any vectors on the right, from"
        yield displayed(
            [
                *conditions,
                *(self.notation.equation(self._indexed(n, "0"), x) for n, x in zip(own, results, strict=True)),
            ],
            ".",
        )
        yield "Assume that it has a solution: a point at which the steps rest"
        yield "with each prediction equal to its variable," * bool(method.predictions)
        yield "and from which it can start," * method.starts_at_rest
        yield r"where the calls of a step that can coincide do. Mark one by $\star$."

    def _step(self, number: int, frame: Frame, claim: str, argument: Sequence[Any]) -> Iterator[str]:
        yield rf"\medskip\noindent\textit{{Step {number}.}} With the linear relations solved, the calls are"
        yield displayed(dict.fromkeys(self._relations(frame)) or ["0 = 0"], ".")
        if isinstance(self.proof, OrderProof):
            first, values = number == 1, []
            for j in range(frame.steps):
                index = "0" if first else "k" + "+1" * j
                values.append(
                    self.notation.equation(
                        self._indexed("V", index), self.form(frame, frame.V(self.proof.V, j, 0 if first else K + j))
                    )
                )
            index = "1" if first else f"k+{frame.steps}"
            values.append(self.notation.equation(self._indexed("R", index), self.form(frame, frame.measures[-1])))
            yield from ("In these vectors,", displayed(values, "."))
        yield from ("We have", displayed([claim], ","))
        if not argument:
            yield "since the two sides are equal."
            return
        yield "since the difference of the two sides expands to the sum of these terms, none of which is negative."
        yield r"\begin{itemize}" + BREAKABLE
        for term, reason, name in (self._term(frame, *own) for own in argument):
            yield rf"\item ${term}$, {reason.format(f'${name}$')}."
        yield r"\end{itemize}"

    def theorem(self, iterate: str, is_rounded: bool) -> str:
        proof, bound = self.proof, self.number(self.proof.bound)
        lines = [r"\noindent\textbf{Theorem.}", *filter(None, self._hypotheses())]
        lines += ["Take the initial measure and the measure", displayed(self._definitions()[:2], ",")]
        lines += ["in which any vector that is no iterate is as the proof defines it."]
        if isinstance(proof, StepProof):
            lines += ["Then", displayed([self._claims()[0]], ".")]
            ending = "That is the claim."
        else:
            subject = "R_k" if proof.is_last else r"\min(R_1, \dots, R_k)"
            power = "k" if proof.order == 1 else f"k^{{{proof.order}}}"
            lines += [r"Then, for all $k \geq 1$,", displayed([rf"{subject} \leq {bound}\,I/{power}"], ".")]
            lines += ["The measure at the mean of those iterates has the same bound."] * (iterate == "average")
            ending = rf"By Steps~1 and 2, $V_k \leq {bound}\,I$ for all $k$, and Step~3 gives the claim."
            if not proof.is_last:
                ending = (
                    rf"The sum of $R_1, \dots, R_k$ with weights that total ${power}$ is at most "
                    rf"${bound}\,I$.{' The measure is convex.' * (iterate == 'average')} That gives the claim."
                )
        lines += [
            "",
            r"\medskip\noindent\textit{Proof.} Where only the value of a function is read, we may take it to have",
        ]
        lines += ["a subgradient: it is the limit of its Lipschitz envelopes, which agree with it on the other calls."]
        lines += [f"Steps {listed(['2', '3'])} hold from any state, and for all $k \\geq 0$."] * isinstance(
            proof, OrderProof
        )
        for number, parts in enumerate(zip(self.frames, self._claims(), self.arguments, strict=True), 1):
            lines += ["", *self._step(number, *parts)]
        return "\n".join([*lines, "", ending, r"\hfill\textsc{qed}", *REMARK * is_rounded]) + "\n"
