"""A proof belongs to an algorithm, not to one way of writing it. Here the best of its triples is chosen."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

from ..certificates.certificate import Certificate, Origin
from ..operators.core.errors import OpsplitError
from ..operators.core.memo import lazy
from ..operators.core.node import Bindings
from ..operators.linear.expression import IDENTITY
from ..operators.program.statements import Program
from ..reductions.candidates import candidate_triples, obstacle_to_a_triple
from ..reductions.triples import Found
from .scheme import Scheme

_UNSETTLED = "the variables that no call reads settle too"


class Argument:
    """The triple by which the convergence of a program is judged.

    Attributes:
        origin: The same for the program as it was in symbols. Its triple serves for all data, and is found once.
    """

    def __init__(self, program: Program, origin: Argument | None = None, stages: tuple[Bindings, ...] = ()) -> None:
        self.program, self.origin, self.stages = program, origin, stages

    def __reduce__(self) -> tuple[type[Argument], tuple[object, ...]]:
        return Argument, (self.program, self.origin, self.stages)

    def bound(self, program: Program, bindings: Bindings) -> Argument:
        return Argument(program, self.origin or self, (*self.stages, bindings))

    def _candidates(self) -> Iterator[tuple[Found, Origin | None]]:
        if self.origin is not None and (general := self.origin.found) is not None:
            # The triple in symbols may divide by a metric that the data make singular.
            with suppress(OpsplitError):
                found = general
                for bindings in self.stages:
                    found = found.substituted(bindings)
                yield found, Origin(general.triple, self.stages)
        with suppress(OpsplitError):
            yield from ((found, None) for found in candidate_triples(self.program))

    @lazy
    def _best(self) -> tuple[Found, Origin | None, Certificate] | None:
        """The first candidate that settles the question, or else the first of those that come nearest."""
        tried = []
        for found, origin in self._candidates():
            with suppress(OpsplitError):
                certificate = _certified(found, origin, effort=1)
                # A triple whose 𝒮 is not self-adjoint tells the user something only in the user's own variables.
                if found.is_as_written or not certificate._is_incomplete:
                    tried.append((_shortfall(certificate), (found, origin, certificate)))
                # Other forms have the same conditions, so a failed one is final if it is the method's own.
                is_own = origin is not None or bool(found.definitions)
                if not certificate._is_incomplete and (tried[-1][0] == 0 or (is_own and tried[-1][0] == 2)):
                    break
        return min(tried, key=lambda pair: pair[0])[1] if tried else None

    @property
    def found(self) -> Found | None:
        return self._best and self._best[0]

    @property
    def is_in_own_variables(self) -> bool:
        return self.found is not None and list(self.found.definitions) == [{c: IDENTITY} for c in self.program.state]

    @lazy
    def obstacle(self) -> str:
        return obstacle_to_a_triple(self.program)

    def certificate(self, effort: int) -> Certificate | None:
        if self._best is None:
            return None
        found, origin, quick = self._best
        return quick if effort == 1 or quick.verdict != "unknown" else _certified(found, origin, effort)


def _certified(found: Found, origin: Origin | None, effort: int) -> Certificate:
    doubt = "" if found.forgets else _UNSETTLED
    return Certificate(found.triple, effort=effort, origin=origin, doubt=doubt, idle=found.idle)


def _shortfall(certificate: Certificate) -> int:
    """0 if nothing better can be hoped for, and more the further the theorem is from applying."""
    if certificate._is_incomplete or certificate.verdict == "violated":
        return 2
    is_definite = not any(condition.kind == "singular" for condition in certificate.conditions)
    return 0 if is_definite or certificate._is_averaged else 1


def by_worst_case(scheme: Scheme, obstacle: str) -> Certificate:
    """The certificate of a scheme with no triple. With numbers for its steps, its worst case may decide."""
    try:
        worst = scheme.worst_case()
    except OpsplitError:
        return Certificate.without_triple(obstacle)
    if worst.verdict in ("linear", "converges"):
        return Certificate.without_triple(obstacle, proof=f"its worst case settles it: {worst.reason}")
    return Certificate.without_triple(obstacle, "violated" if worst.verdict == "fails" else "unknown")
