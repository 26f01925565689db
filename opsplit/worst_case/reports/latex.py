"""A theorem with its whole proof, as text for a LaTeX document that loads amsmath."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction

from ...operators.printing.notation import Latex, Notation
from ..trusted.algebra import SparseVector
from ..trusted.claims import Lyapunov
from ..trusted.classes import MapClass, OperatorClass
from ..trusted.step import Implicit, Model
from .statements import Listing, formula_of
from .theorem import REASONS, Inequality, inequalities, lyapunov_function, power
from .wording import Wording

# A formula with more visible characters than this is set so that TeX may break it.
_WIDTH = 75
BREAKABLE = r"\raggedright\lineskiplimit=3pt\lineskip=3pt"
REMARK = [
    "",
    r"\medskip\noindent\textit{Remark.} The method was given in floating point. Each of its numbers is",
    "read here as a fraction that is within $10^{-12}$ of it, relatively.",
]


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def displayed(formulas: Iterable[str], end: str = "") -> str:
    rows = list(formulas)
    rows = [*(row + "," for row in rows[:-1]), rows[-1] + end]
    if all(len(re.sub(r"\\[A-Za-z]+|[{}^_ ]", "", row)) <= _WIDTH for row in rows):
        return "\\begin{gather*}\n" + " \\\\\n".join(rows) + "\n\\end{gather*}"
    return f"\\begin{{quote}}{BREAKABLE}\n" + "\\par\n".join(f"${row}$" for row in rows) + "\n\\end{quote}"


def _number(value: Fraction) -> str:
    size = Latex().quotient(str(abs(value.numerator)), str(value.denominator))
    return "-" * (value < 0) + size if value.denominator > 1 else str(value)


def _operator(own: OperatorClass) -> str:
    if own.is_indicator:
        return (
            "the indicator of a closed convex set"
            + f" of diameter at most ${_number(own.diameter or Fraction(0))}$" * bool(own.diameter)
        )
    words = ("convex", "smooth") if own.is_function else ("monotone", "Lipschitz")
    constants = {f"strongly {words[0]}": own.modulus, words[1]: own.lipschitz, "cocoercive": own.cocoercivity}
    constants |= {"Lipschitz": own.slope} if own.slope else {}
    traits = [f"${_number(c) if c > 0 else f'({_number(c)})'}$-{word}" for word, c in constants.items() if c]
    kind = "a closed convex function" if own.is_function else "a maximally monotone operator"
    if min(own.modulus, own.cocoercivity) < 0:
        kind = "a closed function" if own.is_function else "an operator"
    return kind + (f" that is {listed(traits)}" if traits else "")


def class_in_words(notation: Notation, name: str, own: OperatorClass | MapClass) -> str:
    name, formula = notation.name(name), formula_of(notation, own)
    such = "" if formula == name else f", such as ${formula}$"
    if isinstance(own, OperatorClass):
        return f"${name}$ be {_operator(own)}{such}"
    if own.source.self_adjoint and own.norm is not None:
        return (
            f"${name}$ be a self-adjoint map with its spectrum in $[{_number(own.least)}, {_number(own.norm)}]${such}"
        )
    traits = [] if own.norm is None else [rf"$\|{name}\| \leq {_number(own.norm)}$"]
    for side, least in ((name, own.least), (notation.raised(name, notation.adjoint), own.least_of_adjoint)):
        factor = "" if least == 1 else _number(least) + notation.space
        traits += [rf"$\|{side} v\| \geq {factor}\|v\|$ for all $v$"] * bool(least)
    return f"${name}$ be a linear map" + (f" with {listed(traits)}" if traits else "") + such


class _Paper:
    def __init__(self, model: Model, proof: Lyapunov) -> None:
        self.model, self.proof, self.notation, self.listing = model, proof, Latex(), Listing(model)
        self.words = Wording(self.notation, self.listing, "k")
        self.general = Wording(self.notation, self.listing, "k")

    def hypotheses(self) -> Iterator[str]:
        listing, groups = self.listing, self.model.groups
        classes = [
            class_in_words(self.notation, name, group[0].operator)
            for name, group in zip(listing.subjects, groups, strict=True)
        ]
        classes += [class_in_words(self.notation, name, own) for own, name in listing.maps.items()]
        classes += [f"${self.words.variable(index)}$ be a vector" for index in sorted(listing.constants)]
        yield (f"Let {'; let '.join(classes)}. " if classes else "") + "Consider the method"
        yield displayed(Wording(self.notation, listing, "k", constants=True).statements(), ".")
        if implicit := [
            f"${self.general.variable(own.target)}$" for own in listing.statements if isinstance(own, Implicit)
        ]:
            yield f"Assume that these lines can always be solved for {listed(implicit)}."
        repeated = [f"${self.words.subject(group[0])}$" for group in groups if len(group) > 1]
        conditions = [f"all calls of {listed(repeated)} in a step coincide"] if repeated else []
        conditions += ["each prediction is its variable"] * (self.model.step.predicted != self.model.step.following)
        coincide = f" at which {listed(conditions)}" if conditions else ""
        yield rf"Assume that it has a solution, that is, a fixed point{coincide}, and mark one by $\star$."

    def _from_solution(self, vector: SparseVector, origin: str = "k") -> str:
        now, there = (Wording(self.notation, self.listing, own).vector(vector) for own in (origin, "★"))
        return f"{now} - {there}" if [*vector.values()] == [1] else f"({now}) - ({there})"

    def _distance(self, proof: Lyapunov, origin: str) -> str:
        gaps = (self._from_solution(vector, origin) for vector in self.model.measured)
        return self.words.sum(zip(proof.positivity.weights, (self.words.inner(gap, gap) for gap in gaps), strict=True))

    def conclusion(self) -> Iterator[str]:
        proof, words, model = self.proof, self.words, self.model
        if proof.rate == 1:
            sequences = listed([f"${words.vector(vector)}$" for vector in model.measured])
            limit = "converges to its value" if len(model.measured) == 1 else "converge to their values"
            yield f"Then, in finite dimensions, {sequences} {limit} at some solution."
        else:
            is_plain = not (proof.positivity.multiples or proof.positivity.squares)
            start = self._distance(proof, "0")
            start = "V_0" if not is_plain else start if len(model.measured) == 1 else rf"\bigl({start}\bigr)"
            yield r"Then, for all $k \geq 0$,"
            yield displayed(
                [rf"{self._distance(proof, 'k')} \leq {power(words, proof, '2k')}\,{start}"], "." if is_plain else ","
            )
            yield "" if is_plain else "where the number $V_0$, which the proof defines, depends on the start alone."
        if model.unread:
            yield f"The calls read the state only through {listed([f'${words.vector(v)}$' for v in model.measured])}."
        if following := [f"${words.vector(model.forcing[k])}$" for k in proof.bounded]:
            verb = "converge" + "s" * (len(following) == 1)
            yield f"Of the rest, {listed(following)} {verb}{' at the same rate' * (proof.rate < 1)} too."
        if others := [f"${words.vector(own.form)}$" for k, own in enumerate(model.unread) if k not in proof.bounded]:
            yield f"Nothing more is claimed of {listed(others)}."

    def _justified(self, number: int, inequality: Inequality) -> Iterator[str]:
        words, (larger, smaller, (_, multiples, squares)) = self.words, inequality
        yield rf"\medskip\noindent\textit{{Step {number}.}} We have"
        yield displayed([rf"{words.sum(larger)} \geq {words.sum(smaller)}"], ",")
        if not (multiples or squares):
            yield "since the two sides are equal."
            return
        yield "since the difference of the two sides expands to the sum of these terms, none of which is negative."
        yield r"\begin{itemize}" + BREAKABLE
        for multiple in multiples:
            name, form = words.inequality(multiple)
            term = words.multiple(multiple.weight, form)
            yield rf"\item ${term}$, by the {REASONS[multiple.rule].format(f'${name}$')}."
        yield from (rf"\item ${words.sum([(weight, words.product(v, v))])}$, a square." for weight, v in squares)
        yield r"\end{itemize}"

    def argument(self) -> Iterator[str]:
        proof, model = self.proof, self.model
        functions = ", and each function from its tangent there" * any(own.is_function for own in model.step.operators)
        yield f"Measure each vector from its value at the solution{functions}."
        yield "This changes no class, removes the constants from the method, and puts the solution at the origin."
        if definitions := list(self.general.definitions()):
            yield "By the definition of a resolvent, and with some abbreviations,"
            yield displayed(definitions, ".")
        yield "Let"
        yield displayed([f"V_k = {self.words.sum(lyapunov_function(self.words, proof))}"], ".")
        for number, inequality in enumerate(inequalities(self.words, model, proof), 1):
            yield from ("", *self._justified(number, inequality))
        yield ""
        yield r"\medskip\noindent " + self._ending(proof)

    def _ending(self, proof: Lyapunov) -> str:
        rest = " Step~3 carries this over to the rest of the state." * bool(proof.bounded)
        if proof.rate < 1:
            return rf"By Step~2, $V_k \leq {power(self.words, proof, '2k')}\,V_0$, and Step~1 gives the claim.{rest}"
        return (
            "So $V_k$ decreases, the iterates of Step~1 are bounded, and the right side of Step~2 is summable. "
            "The step reads the state through those iterates alone, and is continuous, so a cluster point of theirs "
            "belongs to a solution. Measured from that one, $V_k$ decreases and tends to zero along a subsequence. "
            f"By Step~1 the whole sequence converges.{rest}"
        )


def theorem(model: Model, proof: Lyapunov) -> str:
    paper = _Paper(model, proof)
    lines = [r"\noindent\textbf{Theorem.}", *paper.hypotheses(), *filter(None, paper.conclusion()), ""]
    lines += [r"\medskip\noindent\textit{Proof.}", *paper.argument(), r"\hfill\textsc{qed}"]
    if any(float(fraction) != number for number, fraction in model.step.fractions):
        lines += REMARK
    return "\n".join(lines) + "\n"
