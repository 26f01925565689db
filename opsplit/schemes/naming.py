"""Which method of the catalogue an iteration is."""

from __future__ import annotations

from functools import cache

from ..operators.program.statements import Program
from ..reductions.recognition import Waves, instances
from .catalogue import families


@cache
def _families(calls: int) -> list[tuple[str, Waves]]:
    """The catalogue's methods with this many calls, those with the fewest free parts first."""
    found = [(title, Waves(scheme._program)) for title, scheme in families(calls)]
    return sorted((pair for pair in found if len(pair[1].kinds) == calls), key=lambda pair: len(pair[1].parts))


def known_name(program: Program) -> str | None:
    waves = Waves(program)
    best: tuple[str, int] | None = None
    for title, family in _families(len(waves.kinds)):
        if best is not None and len(family.parts) > best[1]:
            break
        if matches := instances(waves, family):
            # Among equally special methods, prefer the one that dualises the same operators.
            if any(match.same_sides for match in matches) or len(family.parts) <= 1:
                return title
            best = best or (title, len(family.parts))
    return best and best[0]
