"""The inequalities that make up a proof, and its short form."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...operators.printing.notation import Notation, Text
from ..trusted.claims import Decomposition, Lyapunov
from ..trusted.step import Model
from .statements import Listing
from .wording import Term, Wording

_TERMS_IN_A_LINE = 4
# The short form lists the squares if they have at most this many terms in all.
_LISTED = 12

REASONS = {
    "convex": "convexity of {}",
    "gradient_monotone": "convexity of {}, both ways",
    "monotone": "monotonicity of {}",
    "cocoercive": "cocoercivity of {}",
    "lipschitz": "Lipschitz bound of {}",
    "adjoint": "adjoint of {}",
    "bounded": "norm of {}",
    "bounded_below": "least singular value of {}",
    "spectrum": "spectrum of {}",
}


class Inequality(NamedTuple):
    larger: list[Term]
    smaller: list[Term]
    argument: Decomposition


def lyapunov_function(words: Wording, proof: Lyapunov) -> list[Term]:
    return [(c, words.product(a, b)) for c, a, b in proof.V]


def power(words: Wording, proof: Lyapunov, exponent: str) -> str:
    base = words.number(proof.rate)
    base = base if proof.rate.denominator == 1 else rf"\bigl({base}\bigr)" if words.in_latex else f"({base})"
    return f"{base}^{{{exponent}}}" if words.in_latex else base + "²"


def inequalities(words: Wording, model: Model, proof: Lyapunov) -> Iterator[Inequality]:
    V, following = words.indexed("V", 0), words.indexed("V", 1)
    yield Inequality([(1, V)], words.squares(proof.positivity.weights, model.measured), proof.positivity)
    if proof.rate == 1:
        loss = words.squares(proof.decrease.weights, model.moves + model.gaps)
        yield Inequality([(1, V), (-1, following)], loss, proof.decrease)
    else:
        yield Inequality([(1, power(words, proof, "2") + words.notation.space + V)], [(1, following)], proof.decrease)
    if proof.bounded:
        forcing = [model.forcing[k] for k in proof.bounded]
        yield Inequality([(1, V)], words.squares(proof.forcing.weights, forcing), proof.forcing)


def summary(notation: Notation, model: Model, proof: Lyapunov) -> list[str]:
    words = Wording(notation, Listing(model))
    lines = [notation.remark("Indices count steps. Vectors are measured from a solution, functions from a tangent.")]
    lines += map(notation.indented, [*words.statements(), *words.definitions()])
    lines += _wrapped(notation, "V = ", words.signed(lyapunov_function(words, proof)))
    for larger, smaller, (_, multiples, squares) in inequalities(words, model, proof):
        claim = notation.relation(words.sum(larger), "≥", words.sum(smaller))
        lines.append(notation.remark("{}, since the difference is the sum of" if multiples or squares else "{}", claim))
        for multiple in multiples:
            name, form = words.inequality(multiple)
            line = notation.remark(
                f"{{}}, by the {REASONS[multiple.rule]}", words.multiple(multiple.weight, form), name
            )
            lines.append(notation.indented(line))
        if sum(len(vector) for _, vector in squares) > _LISTED:
            lines.append(notation.indented(notation.remark(f"{len(squares)} squares, which the full proof lists")))
        else:
            lines += [notation.indented(words.sum([(weight, words.product(v, v))])) for weight, v in squares]
    return lines


def _wrapped(notation: Notation, head: str, terms: Sequence[str]) -> list[str]:
    rows = [" ".join(terms[k : k + _TERMS_IN_A_LINE]) for k in range(0, len(terms), _TERMS_IN_A_LINE)] or ["0"]
    return [head + rows[0], *map(notation.indented, rows[1:])]


def left_out(model: Model, proof: Lyapunov) -> str:
    """For the verdict: each unread part of the state that is not shown to converge as fast as the rest."""
    words, parts = Wording(Text(), Listing(model), ""), dict[str, list[str]]()
    for k, (form, factor) in enumerate(model.unread):
        why = f"its own factor is {words.number(factor)}" if k in proof.bounded else "the classes do not bound it"
        if k not in proof.bounded or abs(factor) >= proof.rate:
            parts.setdefault(why, []).append(words.vector(form))
    clauses = [f"the part ({', '.join(names)}) is left out: {why}" for why, names in parts.items()]
    return f"; calls read only ({', '.join(map(words.vector, model.measured))}), and {'; '.join(clauses)}" * bool(parts)
