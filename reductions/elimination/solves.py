"""A linear solve x = E⁻¹r as the resolvent of the zero operator in the metric E, which is how a quadratic is typed.

Then x is a variable of the problem, and E a sum of its terms, whereas E⁻¹ tells nothing of either.
"""

from __future__ import annotations

from dataclasses import replace

from ...operators.core.shapes import Shape
from ...operators.functions.flat import Zero
from ...operators.linalg.powers import Raised
from ...operators.linear.expression import IDENTITY, LinearMap, of_factors
from ...operators.linear.words import Factor, Word, monomial_product
from ...operators.program.statements import (
    Assign,
    Call,
    Combination,
    Program,
    Register,
    added,
    plus,
    times,
    unused_name,
)

_NO_OPERATOR = Zero().subdiff


def is_solve(statement: Assign) -> bool:
    return isinstance(statement, Call) and statement.operator is _NO_OPERATOR


def as_assignment(statement: Assign) -> Assign:
    """A solve as it was written, and any other statement as it is."""
    if isinstance(statement, Call) and is_solve(statement):
        return Assign(statement.target, times(statement.metric.inv, statement.terms))
    return statement


def with_solves_as_calls(program: Program) -> list[Program]:
    """The program with a call for each update that is a solve, and then for the solves inside others, if it has any."""
    whole = replace(program, statements=tuple(map(_as_call, program.statements)))
    parts, shapes = (
        list[Assign](),
        dict.fromkeys((*program.state, *(s.target for s in whole.statements))) | program.shapes,
    )
    for statement in whole.statements:
        parts.append(_taken_apart(statement, parts, shapes))
    is_new = any(map(is_solve, whole.statements)), len(parts) > len(whole.statements)
    return [whole] * is_new[0] + [replace(program, statements=tuple(parts), shapes=shapes)] * is_new[1]


def _inverted(factor: Factor) -> LinearMap | None:
    atom = factor[0]
    return atom.base if isinstance(atom, Raised) and atom.exponent == -1 and atom.self_adjoint else None


def _as_call(statement: Assign) -> Assign:
    starts = {word.factors[:1] for value in statement.terms.values() for word in value.terms}
    if type(statement) is not Assign or len(starts) != 1 or not (start := starts.pop()):
        return statement
    if (base := _inverted(start[0])) is None:
        return statement
    # The inverse is taken off, since a product such as AᴴA does not cancel against its own.
    right = {
        register: LinearMap(
            {Word(w.scalars, w.factors[1:]): c for w, c in value.terms.items()}, value.ishape, value.oshape
        )
        for register, value in statement.terms.items()
    }
    return Call(statement.target, right, _NO_OPERATOR, base, 0)


def _head(word: Word) -> tuple[Factor, ...]:
    """The factors up to the first inverse of a sum or a product. The inverse of one metric is no solve of a problem."""
    for k, factor in enumerate(word.factors):
        if (base := _inverted(factor)) is not None and sum(max(1, len(w.factors)) for w in base.terms) > 1:
            return word.factors[: k + 1]
    return ()


def _taken_apart(statement: Assign, earlier: list[Assign], shapes: dict[Register, Shape | None]) -> Assign:
    """The statement in terms of the results of the solves that it holds. New ones are added to the `earlier`."""
    groups: dict[tuple[Factor, ...], Combination] = {}
    for register, value in statement.terms.items():
        for word, coefficient in value.terms.items():
            head = _head(word)
            oshape = head[-1][0].ishape if head else value.oshape
            tail = LinearMap({Word(word.scalars, word.factors[len(head) :]): coefficient}, value.ishape, oshape)
            groups[head] = plus(groups.get(head, {}), {register: tail})
    if not any(groups):
        return statement
    terms = groups.pop((), {})
    for head, right in groups.items():
        base = _inverted(head[-1])
        assert base is not None
        call = Call(Register(unused_name("w", (r.name for r in shapes)), "~"), right, _NO_OPERATOR, base, 0)
        shapes[call.target] = base.ishape
        call_terms = _taken_apart(call, earlier, shapes).terms
        alike = (s for s in earlier if isinstance(s, Call) and is_solve(s) and s.metric == base)
        ratios = ((s.target, ratio) for s in alike if (ratio := _ratio(call_terms, s.terms)) is not None)
        target, ratio = next(ratios, (call.target, IDENTITY))
        earlier += [replace(call, terms=call_terms)] * (target == call.target)
        terms = plus(terms, added([(target, ratio @ of_factors(head[:-1]))]))
    return replace(statement, terms=terms)


def _ratio(first: Combination, second: Combination) -> LinearMap | None:
    """The c with first = c·second, if it is a product of scalars."""
    if not first or first.keys() != second.keys():
        return None
    register = next(iter(first))
    word, above = next(iter(first[register].terms.items()))
    below = ((w.scalars, c) for w, c in second[register].terms.items() if w.factors == word.factors)
    ratios = (LinearMap({Word(monomial_product(word.scalars, scalars, -1), ()): above / c}) for scalars, c in below)
    return next((ratio for ratio in ratios if times(ratio, second) == first), None)
