"""A sum of terms AᴴT(Ax) as block operators: its primal-dual, Lagrangian and mixed forms."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..operators.functions.subdifferential import potential
from ..operators.linear.expression import IDENTITY, LinearMap
from ..operators.monotone.base import Monotone, OperatorLike
from ..operators.monotone.block import Block, Position
from ..operators.monotone.calculus import sandwiched, summed
from ..operators.monotone.triple import Triple

Term = tuple[Monotone, LinearMap]


class Form(NamedTuple):
    """A problem as 𝒜 and ℬ, in a triple whose metric is yet to be found."""

    title: str
    problem: Triple


class Roles(NamedTuple):
    """The terms that get a resolvent, and the sum of those that are evaluated."""

    title: str
    terms: list[Term]
    forward: Monotone | None


def roles_of(terms: Sequence[Term], forward: Monotone | None) -> Iterator[Roles]:
    """With a resolvent for every term that has one, and then with a forward step on every smooth term."""
    smooth = [k for k, (T, _) in enumerate(terms) if T.smoothness < math.inf]
    needed = [k for k in smooth if not getattr(potential(terms[k][0]), "has_prox", True)]
    for chosen in (needed, smooth) if needed != smooth else (needed,):
        total = forward
        for T, A in (terms[k] for k in chosen):
            term = T if A.number == 1 else sandwiched(A.H, T, A)
            total = term if total is None else summed(total, term)
        yield Roles(", forward" * bool(chosen), [term for k, term in enumerate(terms) if k not in chosen], total)


def forms_of(roles: Roles) -> Iterator[Form]:
    """The first term with no map stays with x. Each other gets a dual variable, or a copy of Ax and a multiplier."""
    direct = next((k for k, (_, A) in enumerate(roles.terms) if A.number == 1), None)
    own = None if direct is None else roles.terms[direct][0]
    others = [term for k, term in enumerate(roles.terms) if k != direct]
    count = len(others)
    # The subsets of many terms are too many, and one that is copied alone shows what copying it does.
    sizes = dict.fromkeys((0, count, *(range(1, count) if count <= 3 else (1,))))
    for size in sizes:
        title = "primal" if not count else "primal-dual" if not size else "Lagrangian" if size == count else "mixed"
        for chosen in itertools.islice(itertools.combinations(range(count), size), 3):
            copied, dual = ([t for k, t in enumerate(others) if (k in chosen) == side] for side in (True, False))
            yield Form(title + roles.title, _problem(own, copied, dual, roles.forward))


def _problem(own: Monotone | None, copied: list[Term], dual: list[Term], forward: Monotone | None) -> Triple:
    def names(stem: str, terms: list[Term]) -> list[str]:
        return [stem] if len(terms) == 1 else [f"{stem}{k + 1}" for k in range(len(terms))]

    variables = ["x", *names("a", copied), *names("b" if copied else "p", dual), *names("p", copied)]
    entries: dict[Position, OperatorLike] = {} if own is None else {(0, 0): own}
    for b, (T, A) in enumerate(dual, 1 + len(copied)):
        entries |= {(b, b): T.inv, (0, b): A.H, (b, 0): -A}
    for a, (T, A) in enumerate(copied, 1):
        p = a + len(copied) + len(dual)
        entries |= {(a, a): T, (0, p): A.H, (p, 0): -A, (a, p): -IDENTITY, (p, a): IDENTITY}
    return Triple(Block.of((len(variables),) * 2, entries), 0, 1, forward, variables)
