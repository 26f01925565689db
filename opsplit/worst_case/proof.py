"""A checked Lyapunov function, as a reader sees it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction

from ..operators.printing.notation import Notation
from ..operators.printing.printable import Printable
from .checking import Argument, Lyapunov, is_valid
from .facts import Fact, facts_of
from .model import Model
from .trajectory import Trajectory
from .wording import Wording

_TERMS_IN_A_LINE = 4


class Proof(Printable):
    """A Lyapunov function V, and the multiples of each class's inequalities from which its two properties follow.

    It prints to four digits, and is held and checked in fractions.

    Attributes:
        rate: The factor that it proves, as a fraction; 1 for plain convergence.
        window: The number of steps whose vectors V reads. With 0 it is a function of the state alone.
        fractions: Pairs of a coefficient's size and the fraction that stands for it, within 10⁻¹² of it, relatively.
    """

    def __init__(self, model: Model, lyapunov: Lyapunov) -> None:
        self._model, self._lyapunov = model, lyapunov
        self.rate, self.window, self.fractions = lyapunov.rate, lyapunov.window, model.step.fractions

    def check(self) -> bool:
        """Check it again, in exact arithmetic and without the solver."""
        return is_valid(self._model, self._lyapunov)

    def _lines(self, notation: Notation) -> list[str]:
        proof, model = self._lyapunov, self._model
        short, long = Trajectory(model, proof.window), Trajectory(model, proof.window + 1)
        words, unit = Wording(notation, long), max((abs(Fraction(c)) for c, _, _ in proof.V), default=Fraction(1))
        terms = [(c / unit, words.product(a, b)) for c, a, b in proof.V]
        state = words.squares(proof.positivity.weights, model.measured, unit)
        if proof.rate == 1:
            loss = words.squares(proof.decrease.weights, long.residuals(), unit)
            decrease = notation.relation(f"V {notation.minus} {notation.variable('V', '+')}", "≥", loss)
        else:
            factor = f"{float(proof.rate):.12g}" + notation.exponent(2) + notation.space
            decrease = notation.relation(f"{factor}V", "≥", notation.variable("V", "+"))
        used = [_used(short, proof.positivity), _used(long, proof.decrease)]
        kinds = {(id(fact.subject), fact.rule): fact for facts in used for fact, _ in facts}
        lines = [
            notation.remark("Indices count steps. Vectors are measured from a solution, functions from a tangent.")
        ]
        lines += _wrapped(notation, "V = ", words.signed(terms))
        lines += [
            notation.remark("The classes give, with {} and {} the differences of points and of values:", "d", "e")
        ]
        lines += [notation.indented(words.statement(fact)) for fact in kinds.values()]
        for claim, facts in zip((notation.relation("V", "≥", state), decrease), used, strict=True):
            means = "these multiples of the inequalities and " * bool(facts)
            lines.append(notation.remark(f"{{}}, by {means}a sum of squares{':' if facts else '.'}", claim))
            lines += [notation.indented(words.multiple(fact, size / unit)) for fact, size in _merged(facts)]
        return lines


def _used(trajectory: Trajectory, argument: Argument) -> list[tuple[Fact, Fraction]]:
    """Each fact that the argument uses, with the largest entry of its multiplier."""
    pairs = zip(facts_of(trajectory), argument.multipliers, strict=True)
    return [(fact, max(map(abs, multiplier.values()))) for fact, multiplier in pairs if multiplier]


def _merged(used: Sequence[tuple[Fact, Fraction]]) -> Iterator[tuple[Fact, Fraction]]:
    """One line for all the facts of one kind about one map."""
    lines: dict[object, list[tuple[Fact, Fraction]]] = {}
    for fact, size in used:
        lines.setdefault((id(fact.subject), fact.rule, fact.between), []).append((fact, size))
    return (max(line, key=lambda pair: pair[1]) for line in lines.values())


def _wrapped(notation: Notation, head: str, terms: Sequence[str]) -> list[str]:
    rows = [" ".join(terms[k : k + _TERMS_IN_A_LINE]) for k in range(0, len(terms), _TERMS_IN_A_LINE)] or ["0"]
    return [head + rows[0], *map(notation.indented, rows[1:])]
