"""Which method of the catalogue an iteration is."""

from __future__ import annotations

from functools import cache

from ..operators.core.errors import InputError
from ..operators.linalg.metrics import metric
from ..operators.program.statements import Call, Program, times
from ..reductions.equivalence.agreement import absorbs_constants
from ..reductions.equivalence.modes import forgets_its_start
from ..reductions.equivalence.noncommuting import holds_for_maps
from ..reductions.equivalence.recognition import Match, instances
from ..reductions.equivalence.scattering import Scattering
from ..reductions.equivalence.simplification import FeedbackLoop, homogeneous, simplified
from ..reductions.sampling.transfer import System
from .catalogue import families, scheme, title_of
from .reduction import known_name

# The parts of a classical method: a map and two steps.
_PLAIN = 3
# Only the graph methods make more calls. They store a variable for every call but one.
_MOST_CALLS = 8


@cache
def _families(calls: int) -> list[tuple[str, Scattering]]:
    """The catalogue's methods with this many calls."""
    programs = ((title, homogeneous(simplified(member._program))) for title, member in families(calls))
    return [(title, Scattering(program)) for title, program in programs if len(program.calls) == calls]


@cache
def _with_a_quadratic() -> list[tuple[str, Scattering]]:
    """The plainest methods for two terms, with one of them quadratic and its call written out, as in Aᴴ(Ax − b)."""
    hessian, found = metric("Hessian"), []
    for title, member in families(2):
        program = homogeneous(simplified(member._program))
        family = Scattering(program)
        if family.operators == [0, 1] and len(family.parts) <= _PLAIN:
            for call in program.calls:
                loop, slope = FeedbackLoop(program), (call.metric + hessian).inv if isinstance(call, Call) else hessian
                loop.replace_call(call.target, times(slope, call.terms))
                found.append((title, Scattering(loop.program())))
    return found


def _on_its_own_graph(program: Scattering) -> list[tuple[str, Scattering]]:
    """Graph Douglas-Rachford on the graph that the program's calls form, if they form one."""
    edges, tree = program.couplings()
    try:
        member = scheme("graph-DRS", operators=len(program.calls), edges=edges, tree=tree)
    except InputError:
        return []
    return [(title_of("graph-DRS"), Scattering(member._program))]


def _distance(match: Match, program: Scattering, family: Scattering) -> tuple[int, ...]:
    """How differently the two are written, the gravest difference first."""
    pairs = [(program.calls[k], call) for k, call in zip(match.order, family.calls, strict=True)]
    return (
        match.flips.count(-1),
        sum(program.is_dual[k] != flag for k, flag in zip(match.order, family.is_dual, strict=True)),
        sum(program.has_map[k] != flag for k, flag in zip(match.order, family.has_map, strict=True)),
        sum(
            len(a.metric.terms) != len(b.metric.terms) for a, b in pairs if isinstance(a, Call) and isinstance(b, Call)
        ),
    )


def _name_of(whole: Program) -> str | None:
    plain = homogeneous(whole)
    is_a_graph = all(isinstance(call, Call) for call in plain.calls) and len(plain.state) >= len(plain.calls) - 1
    if len(plain.calls) > _MOST_CALLS and not is_a_graph:
        return None
    program = Scattering(plain)
    name = _at_typical_values(program, whole)
    others = (_at_typical_values(program.with_turned(atom), whole) for atom in (program.indefinite if name else ()))
    return name if all(other == name for other in others) else None


def _at_typical_values(program: Scattering, whole: Program) -> str | None:
    if not (program.calls and forgets_its_start(program) and absorbs_constants(System(whole), program.operators)):
        return None
    name = _best_of(program, [*_families(len(program.calls)), *_on_its_own_graph(program)])
    # Without a map or a constant to show a term that is written out, a stray factor is more likely a slip.
    has_data = len(whole.calls) > len(program.calls) or not all(atom.self_adjoint for atom in program.leaves)
    return name or (_best_of(program, _with_a_quadratic()) if len(program.calls) == 1 and has_data else None)


def _best_of(program: Scattering, candidates: list[tuple[str, Scattering]]) -> str | None:
    """The most special method that the program is an instance of; among equals, the one written most like it."""
    best: tuple[int, tuple[int, ...], str] | None = None
    for title, family in sorted(candidates, key=lambda pair: len(pair[1].parts)):
        if best is not None and (len(family.parts) > best[0] or not any(best[1])):
            break
        for match in instances(program, family):
            distance = _distance(match, program, family)
            if (best is None or distance < best[1]) and holds_for_maps(match, program, family):
                best = len(family.parts), distance, title
    return None if best is None else best[2]


@known_name.register
def _(program: Program) -> str | None:
    shortest = simplified(program)
    if len(shortest.calls) == len(program.calls):
        return _name_of(shortest)
    # With a term that is zero it is still that method, if what is left has no name, or is one resolvent and a map.
    left = Scattering(homogeneous(shortest))
    is_bare = left.is_resolvent == [True] and not all(atom.self_adjoint for atom in left.leaves)
    first, second = (program, shortest) if is_bare else (shortest, program)
    return _name_of(first) or _name_of(second)
