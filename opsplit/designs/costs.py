"""What a step costs, read off its program."""

from __future__ import annotations

from collections import Counter

from ..operators.core.node import symbols
from ..operators.linalg.powers import Raised
from ..operators.linear.atom import Atom
from ..operators.linear.constructors import scalar
from ..operators.linear.expression import LinearMap
from ..operators.linear.horner import HornerForm
from ..operators.linear.words import Factor
from ..operators.monotone.triple import Triple
from ..operators.program.derivation import derive
from ..operators.program.statements import Call, Program, Register
from ..reductions.sampling.samples import leaves_of


def _is_a_metric(node: object) -> bool:
    return getattr(node, "kind", None) == "metric"


def _is_a_map(atom: Atom) -> bool:
    """Whether it is more than a scaling, where a metric in symbols is taken for a number."""
    return not (atom.is_diagonal or _is_a_metric(atom))


def needs_a_solve(map_: LinearMap) -> bool:
    return any(map(_is_a_map, leaves_of(map_)))


def inverted(*maps: LinearMap) -> list[LinearMap]:
    """The linear systems that applying these maps solves."""
    bases = (atom.base for map_ in maps for atom in map_.atoms if isinstance(atom, Raised))
    return list(dict.fromkeys(filter(needs_a_solve, bases)))


def solves(program: Program, wanted: tuple[Register, ...]) -> list[tuple[str | None, LinearMap]]:
    """The resolvents whose metric holds a map, each with its variable, and then the linear systems."""
    statements = program.needed_for(wanted)
    calls = [(s.target.name, s.metric) for s in statements if isinstance(s, Call) and needs_a_solve(s.metric)]
    maps = [*(map_ for s in statements for map_ in s.terms.values()), *(metric for _, metric in calls)]
    return [*calls, *((None, base) for base in inverted(*maps))]


def applications(triple: Triple) -> Counter[Factor]:
    """How often `step` applies each map and each adjoint, outside solves and forward terms, with scalar metrics."""
    numbers = {name: scalar(name) for name, node in symbols(triple.metric).items() if _is_a_metric(node)}
    program = derive(triple.substituted(numbers) if numbers else triple)
    statements = program.needed_for(program.following)
    forms = (HornerForm.of((map_.terms, register) for register, map_ in s.terms.items()) for s in statements)
    factors = (factor for form in forms for factor in form.factors())
    return Counter(factor for factor in factors if _is_a_map(factor[0]) and not isinstance(factor[0], Raised))


def rounds(program: Program) -> list[list[str]]:
    """The variables whose resolvents can run at once, round by round."""
    waited: dict[Register, int] = {}
    found: dict[int, list[str]] = {}
    for statement in program.needed_for(program.following):
        depth = max((waited.get(register, 0) for register in statement.terms), default=0)
        waited[statement.target] = depth + isinstance(statement, Call)
        if isinstance(statement, Call):
            found.setdefault(depth, []).append(statement.target.name)
    return [found[depth] for depth in sorted(found)]
