"""Applying each costly map as few times as the scheme allows, by keeping products such as Ax."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from ..linear.expression import LinearMap, of_factors
from ..linear.horner import HornerForm
from ..linear.words import Factor, Word
from .statements import Assign, Combination, Program, Register, added

# The search is quadratic in the worst case, and a scheme with more candidates has little to gain.
_MOST_TRIALS = 16


def applications(statements: list[Assign]) -> Counter[Factor]:
    """How often the statements apply each costly map."""
    forms = (HornerForm.of((map_.terms, register) for register, map_ in s.terms.items()) for s in statements)
    return Counter(factor for form in forms for factor in form.factors() if factor[0].costly)


def with_products(
    program: Program, occasional: tuple[Register, ...] = ()
) -> tuple[Program, dict[Register, Combination]]:
    """An equivalent program, and the meaning of each register that it appends to the state.

    A product is named, or carried to the next step, if that lowers the applications in a step, or
    else those needed for the `occasional` registers.
    """

    def cost(candidate: Program) -> tuple[int, int]:
        wanted = (candidate.results, candidate.results + occasional)
        plain, full = (applications(candidate.needed_for(registers)).total() for registers in wanted)
        return plain, full

    carried: dict[Register, Combination] = {}
    counts = applications(program.needed_for(program.results + occasional))
    candidates = {
        (word.factors[-1], register.name): None
        for statement in program.statements
        for register, map_ in statement.terms.items()
        for word in map_.terms
        if word.factors and counts[word.factors[-1]] > 1
    }
    if not candidates or len(candidates) > _MOST_TRIALS:
        return program, carried
    best = cost(program)
    for index, (factor, name) in enumerate(candidates):
        trial, definitions = _kept(program, factor, name, f"product{index}")
        if (price := cost(trial)) < best:
            program, best = trial, price
            carried |= definitions
    return program, carried


def _kept(program: Program, factor: Factor, name: str, tag: str) -> tuple[Program, dict[Register, Combination]]:
    """The program with factor·r in a register of its own, for each register r of one variable."""
    map_ = of_factors([factor])
    family = {
        r: Register(f"{name} {tag}", r.mark)
        for r in (*program.state, *(s.target for s in program.statements))
        if r.name == name
    }

    def rewritten(terms: Combination) -> Combination:
        pairs = []
        for register, value in terms.items():
            for word, coefficient in value.terms.items():
                if register in family and word.factors[-1:] == (factor,):
                    rest = {Word(word.scalars, word.factors[:-1]): coefficient}
                    pairs.append((family[register], LinearMap(rest, map_.oshape, value.oshape)))
                else:
                    pairs.append((register, LinearMap({word: coefficient}, value.ishape, value.oshape)))
        return added(pairs)

    statements = []
    for statement in program.statements:
        statements.append(replace(statement, terms=rewritten(statement.terms)))
        if statement.target in family:
            terms = statement.terms
            if type(statement) is Assign and all(r in family and value.is_scalar for r, value in terms.items()):
                product = {family[r]: LinearMap(value.terms) for r, value in terms.items()}
            else:
                product = {statement.target: map_}
            statements.append(Assign(family[statement.target], product))
    read = {register for statement in statements for register in statement.terms}
    kept = [(old, new) for old, new in zip(program.state, program.following, strict=True) if family.get(old) in read]
    for _, new in kept:
        if new not in family:
            family[new] = Register(f"{name} {tag}", "next")
            statements.append(Assign(family[new], {new: map_}))
    return Program(
        program.state + tuple(family[old] for old, _ in kept),
        tuple(statements),
        program.following + tuple(family[new] for _, new in kept),
        program.outputs,
        program.shapes | dict.fromkeys(family.values(), map_.oshape),
        program.scalars,
    ), {family[old]: {old: map_} for old, _ in kept}
