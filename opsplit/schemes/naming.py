"""Which method of the catalogue an iteration is."""

from __future__ import annotations

from functools import cache

from ..operators.core.errors import InputError
from ..operators.program.statements import Call, Program
from ..reductions.recognition import Match, instances
from ..reductions.waves import Waves
from .catalogue import families, scheme, title_of
from .reduction import known_name


@cache
def _families(calls: int) -> list[tuple[str, Waves]]:
    """The catalogue's methods with this many calls."""
    programs = ((title, member._program) for title, member in families(calls))
    return [(title, Waves(program)) for title, program in programs if len(program.calls) == calls]


def _on_its_own_graph(program: Waves) -> list[tuple[str, Waves]]:
    """Graph Douglas-Rachford on the graph that the program's calls form, if they form one."""
    edges, tree = program.couplings()
    try:
        member = scheme("graph-DRS", operators=len(program.calls), edges=edges, tree=tree)
    except InputError:
        return []
    return [(title_of("graph-DRS"), Waves(member._program))]


def _distance(match: Match, program: Waves, family: Waves) -> tuple[int, ...]:
    """How differently the two are written, the gravest difference first."""
    pairs = [(program.calls[k], call) for k, call in zip(match.order, family.calls, strict=True)]
    return (
        match.flips.count(-1),
        sum(program.duals[k] != dual for k, dual in zip(match.order, family.duals, strict=True)),
        sum(program.coupled[k] != flag for k, flag in zip(match.order, family.coupled, strict=True)),
        sum(
            len(a.metric.terms) != len(b.metric.terms) for a, b in pairs if isinstance(a, Call) and isinstance(b, Call)
        ),
    )


@known_name.register
def _(program: Program) -> str | None:
    """The most special method that the program is an instance of; among equals, the one written most like it."""
    waves = Waves(program)
    best: tuple[int, tuple[int, ...], str] | None = None
    candidates = [*_families(len(waves.kinds)), *_on_its_own_graph(waves)]
    for title, family in sorted(candidates, key=lambda pair: len(pair[1].parts)):
        if best is not None and (len(family.parts) > best[0] or not any(best[1])):
            break
        # Short maps keep the program inside its own conditions, where a metric such as 1/τ − γAᴴA is positive.
        for match in instances(waves, family, norm=0.3):
            distance = _distance(match, waves, family)
            if best is None or distance < best[1]:
                best = len(family.parts), distance, title
    return None if best is None else best[2]
