"""A proof belongs to an algorithm, not to one way of writing it. Here the best of its triples is chosen."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import reduce

from ..certificates.certificate import Certificate, Origin
from ..operators.core.errors import OpsplitError
from ..operators.core.memo import lazy
from ..operators.core.node import Bindings, Node, symbols
from ..operators.linear.expression import IDENTITY, LinearMap
from ..operators.program.statements import Program
from ..operators.program.updates import Updates
from ..reductions.recovery.candidates import candidate_triples, obstacle_to_a_triple
from ..reductions.recovery.triples import Found

_UNSETTLED = "the variables that no call reads must settle too"

Tried = tuple[Found, Origin | None, Certificate]


class Argument:
    """The triple by which the convergence of a program is judged.

    Attributes:
        origin: The same for the program as it was in symbols.
        stages: What was given to those symbols, in turn.
    """

    def __init__(self, program: Program, origin: Argument | None = None, stages: tuple[Bindings, ...] = ()) -> None:
        self.program, self.origin, self.stages = program, origin, stages

    def __reduce__(self) -> tuple[type[Argument], tuple[object, ...]]:
        return Argument, (self.program, self.origin, self.stages)

    def bound(self, program: Program, bindings: Bindings) -> Argument:
        return Argument(program, self.origin or self, (*self.stages, bindings))

    def _inherited(self, general: Argument | None, stages: tuple[Bindings, ...]) -> tuple[Found, Origin] | None:
        """The triple of a program in symbols, with what was given to them."""
        if general is None or (found := general.found) is None:
            return None
        origin = Origin(found.triple, stages)
        try:
            for bindings in stages:
                found = found.substituted(bindings)
        except OpsplitError:
            return None  # the triple in symbols may divide by a metric that the data make singular
        return found, origin

    def _before_its_data(self) -> tuple[Argument | None, tuple[Bindings, ...]]:
        """The program with its numbers and symbols written in as if they had been typed, and the data that follow.

        So the triple, and with it the certificate, does not depend on whether a number was typed or bound.
        """
        if self.origin is None:
            return None, ()
        typed: list[Bindings] = []
        data: list[Bindings] = []
        for bindings in self.stages:
            if symbols(*(value for value in bindings.values() if isinstance(value, Node))):
                typed, data = [*typed, *data, bindings], []
                continue
            numbers = {k: v for k, v in bindings.items() if isinstance(v, LinearMap) and v.number is not None}
            typed += [numbers] * bool(numbers)
            data += [{k: v for k, v in bindings.items() if k not in numbers}] * (len(numbers) < len(bindings))
        if not (typed and data):
            return self.origin if data else None, tuple(data)
        return Argument(reduce(Updates.substituted, typed, Updates(self.origin.program)).program), tuple(data)

    def _candidates(self) -> Iterator[Iterator[tuple[Found, Origin | None]]]:
        """The triples of each reading of the program."""
        with suppress(OpsplitError):
            if (inherited := self._inherited(*self._before_its_data())) is not None:
                yield iter([inherited])
        with suppress(OpsplitError):
            yield from (((found, None) for found in reading) for reading in candidate_triples(self.program))

    @lazy
    def _best(self) -> Tried | None:
        """The first candidate that settles the question, or else the first of those that come nearest."""
        tried: list[tuple[int, Tried]] = []
        for reading in self._candidates():
            tried += _until_settled(reading)
            # The triple in symbols was the best of all the readings, so it is final if it is complete.
            if any(shortfall == 0 or (shortfall == 2 and one[1] is not None) for shortfall, one in tried):
                break
        return min(tried, key=lambda pair: min(pair[0], 2))[1] if tried else None

    @property
    def found(self) -> Found | None:
        return self._best and self._best[0]

    @property
    def is_in_own_variables(self) -> bool:
        return self.found is not None and list(self.found.definitions) == [{c: IDENTITY} for c in self.program.state]

    @lazy
    def obstacle(self) -> str:
        return obstacle_to_a_triple(self.program)

    @lazy
    def certificate(self) -> Certificate:
        if self._best is None:
            return Certificate.without_triple(self.obstacle)
        found, origin, quick = self._best
        return quick if quick.verdict != "unknown" else _certified(found, origin, effort=2)

    @lazy
    def quick_certificate(self) -> Certificate:
        """From the triple in symbols where there is one, which is found once for all values of the steps."""
        with suppress(OpsplitError):
            inherited = self._inherited(self.origin, self.stages)
            if inherited is not None and not (certificate := _certified(*inherited, effort=1))._is_incomplete:
                return certificate
        return Certificate.without_triple(self.obstacle) if self._best is None else self._best[2]


def _until_settled(candidates: Iterator[tuple[Found, Origin | None]]) -> list[tuple[int, Tried]]:
    tried: list[tuple[int, Tried]] = []
    with suppress(OpsplitError):
        for found, origin in candidates:
            with suppress(OpsplitError):
                certificate = _certified(found, origin, effort=1)
                shortfall = _shortfall(certificate)
                # A triple whose 𝒮 is not self-adjoint tells the user something only in the user's own variables.
                if found.is_as_written or not certificate._is_incomplete:
                    tried.append((shortfall, (found, origin, certificate)))
                # Other forms have the same conditions, so a failed one is final if it is the method's own.
                if shortfall == 0 or (shortfall == 2 and found.definitions):
                    break
    return tried


def _certified(found: Found, origin: Origin | None, effort: int) -> Certificate:
    doubt = "" if found.forgets else _UNSETTLED
    return Certificate(found.triple, effort=effort, origin=origin, doubt=doubt, cut=found.cut)


def _shortfall(certificate: Certificate) -> int:
    """0 if nothing better can be hoped for, and more the further the theorem is from applying."""
    if certificate._is_incomplete or certificate.verdict == "violated":
        return 2 + certificate._is_incomplete
    is_definite = not any(condition.kind == "singular" for condition in certificate.conditions)
    return 0 if is_definite or certificate._is_averaged else 1
