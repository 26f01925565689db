"""Whether two programs make the same resolvent calls on the same arguments."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..operators.core.errors import InputError
from ..operators.core.node import symbols, walk
from ..operators.linear.atom import Atom, Symbol
from ..operators.linear.expression import LinearMap
from ..operators.printing.notation import Text
from ..operators.printing.programs import ProgramPrinter, has_prox_form
from ..operators.program.evaluation import expressions
from ..operators.program.statements import Call, Program, times
from .pairing import MOST_PAIRINGS, base_of, is_placeholder, pairings_of, same
from .recognition import instances
from .transfer import Actual, Port, Sample, System, gauge, is_dual, shifts, unwrapped
from .waves import Waves

_LARGEST_ACTUAL = 600
_LISTED = 4


@dataclass(frozen=True)
class Equivalence:
    """An answer that is true or false, and prints its reason."""

    holds: bool
    reason: str

    def __bool__(self) -> bool:
        return self.holds

    def __repr__(self) -> str:
        return f"{'equivalent' if self.holds else 'not equivalent'}: {self.reason}"


def _parts(program: Program) -> dict[str, Symbol]:
    return {name: node for name, node in symbols(*expressions(program)).items() if isinstance(node, Symbol)}


def _samples(first: Program, second: Program) -> Iterator[tuple[Sample, Sample, list[str]]]:
    """Values for the maps of each program, and the changes of names that they stand for."""
    left, right = _parts(first), _parts(second)
    only_left, only_right = ([a[name] for name in a if name not in b] for a, b in ((left, right), (right, left)))
    steps = [part for part in right.values() if part.commutes][:3]
    renamings = itertools.permutations(only_left) if len(only_left) == len(only_right) <= 5 else [()]
    for renaming, inverted in itertools.product(renamings, itertools.product((False, True), repeat=len(steps))):
        pairs = list(zip(renaming, only_right, strict=False))
        if all(a.kind == b.kind for a, b in pairs):
            ours, theirs = Sample(3), Sample(3)
            for node in walk(*expressions(first), *expressions(second)):
                if isinstance(node, LinearMap):
                    ours.matrix(node, 3, 3)
            theirs.values = ours.values | {b.key: ours.values[a.key] for a, b in pairs}
            flipped = [step for step, flag in zip(steps, inverted, strict=True) if flag]
            theirs.values |= {step.key: np.linalg.inv(theirs.values[step.key]) for step in flipped}
            notes = [f"{b.name} for {a.name}" for a, b in pairs] + [
                f"1/{step.name} for {step.name}" for step in flipped
            ]
            yield ours, theirs, notes
    shapes = [program.shapes.get(r) for program in (first, second) for r in (*program.state, *program.outputs)]
    maps = [node for node in walk(*expressions(first), *expressions(second)) if isinstance(node, LinearMap)]
    if all(m.concrete for m in maps) and sum(math.prod(shape or ()) for shape in shapes) <= 4 * _LARGEST_ACTUAL:
        yield Actual(2), Actual(2), []


def _scattering(ports: Sequence[Port], weights: Sequence[float]) -> np.ndarray:
    incoming, outgoing = (
        np.vstack([(w * port.point + sign * port.image) / math.sqrt(w) for port, w in zip(ports, weights, strict=True)])
        for sign in (1, -1)
    )
    return np.linalg.lstsq(outgoing.T, incoming.T, rcond=None)[0].T


def _shifts(first: list[list[Port]], second: list[list[Port]], pairing: Sequence[int]) -> list[int] | None:
    gauges = []
    for ours, unordered in zip(first, second, strict=True):
        theirs = [unordered[j] for j in pairing]
        sizes = [len(port.point) for port in ours]
        if sizes != [len(port.point) for port in theirs]:
            return None
        weights = [1.37 * float(np.linalg.norm(p.image) or 1) / float(np.linalg.norm(p.point) or 1) for p in ours]
        ends = np.cumsum([0, *sizes]).tolist()
        if (found := gauge(_scattering(ours, weights), _scattering(theirs, weights), ends, 1e-8)) is None:
            return None
        gauges.append(found)
    return shifts(gauges, scaled=False)


def _roles(first: System, second: System, pairing: Sequence[int], inverted: Sequence[int] = ()) -> list[str]:
    pairs = [(base_of(call), base_of(second.calls[j])) for call, j in zip(first.calls, pairing, strict=True)]
    pairs = [(S.inv if i in inverted else S, T) for i, (S, T) in enumerate(pairs)]
    names = dict.fromkeys(f"{T} for {S}" for S, T in pairs if not same(S, T))
    return [*names][:_LISTED] + ["…"] * (len(names) > _LISTED)


def _reason(first: System, second: System, pairing: Sequence[int], delays: list[int], notes: list[str]) -> str:
    lines = ["they make the same resolvent calls on the same arguments"]
    if notes:
        lines.append(f"with {', '.join(notes)}")
    duals = [
        (is_dual(call.operator), is_dual(second.calls[j].operator))
        for call, j in zip(first.calls, pairing, strict=True)
    ]
    if any(ours != theirs for ours, theirs in duals):
        lines.append("by Moreau's identity")
    early = [call for call, k in zip(first.calls, delays, strict=True) if k > min(delays)]
    if early:
        names = ", ".join(call.target.name for call in early)
        return "; ".join(
            [*lines, f"the loop is cut elsewhere: the second's call for {names} is shifted one iteration earlier"]
        )
    changes = []
    for i, j in enumerate(pairing):
        sides = [_read_from_state(system, system.calls[k]) for system, k in ((first, i), (second, j))]
        if sides[0] != sides[1]:
            changes.append(" ↔ ".join(sides))
    if len(changes) > _LISTED:
        changes[_LISTED:] = ["…"]
    return "; ".join(
        [*lines, f"the change of variables is {', '.join(changes)}" if changes else "the variables are the same"]
    )


def _read_from_state(system: System, call: Any) -> str:
    terms = {r: map_ for r, map_ in system.expanded[call.target].items() if r in system.program.state}
    if isinstance(call, Call) and has_prox_form(call.metric):
        terms = times(call.metric.inv, terms)
    return ProgramPrinter(Text(), system.program).combination(terms)


def _directly(first: System, second: System, pairings: list[tuple[int, ...]]) -> str | None:
    """The reason, if the calls have the same arguments for all values of the symbols."""
    for ours, theirs, notes in _samples(first.program, second.program):
        left, right = (
            [unwrapped(ports, sample) for ports in system.ports(sample)]
            for system, sample in ((first, ours), (second, theirs))
        )
        for pairing in pairings:
            # A general monotone operator may stand for ∂g* as well as for ∂g.
            either = [
                i
                for i, (call, j) in enumerate(zip(first.calls, pairing, strict=True))
                if type(base_of(call)) is not type(base_of(second.calls[j]))
                and is_dual(call.operator) != is_dual(second.calls[j].operator)
            ]
            for inverted in ([], either) if either else ([],):
                turned = [
                    [replace(p, point=p.image, image=p.point) if i in inverted else p for i, p in enumerate(ports)]
                    for ports in left
                ]
                if (delays := _shifts(turned, right, pairing)) is not None:
                    return _reason(first, second, pairing, delays, _roles(first, second, pairing, inverted) + notes)
    return None


def _as_families(first: System, second: System, pairings: list[tuple[int, ...]]) -> str | None:
    """The reason, if two schemes in different symbols are each the other for some values of its parts."""
    ours, theirs = Waves(first.program), Waves(second.program)
    leaves = [n for system in (first, second) for n in walk(*expressions(system.program)) if isinstance(n, Atom)]
    is_symbolic = all(atom.symbolic for atom in leaves) and all(is_placeholder(base_of(c)) for c in first.calls)
    if not is_symbolic or set(_parts(first.program)) == set(_parts(second.program)):
        return None
    orders = {match.order for match in instances(theirs, ours) if min(match.flips) == 1}
    if all(any(part.kind == "linear" for part in waves.parts) for waves in (ours, theirs)):
        # Numbers cannot tell a map from its inverse, so look at which calls have the map in their metric.
        orders = {order for order in orders if [theirs.coupled[j] for j in order] == ours.coupled}
    pairing = next((pairing for pairing in pairings if pairing in orders), None)
    if pairing is None or not instances(ours, theirs):
        return None
    roles = _roles(first, second, pairing)
    return (
        "each is the other after a change of variables or a shift, once its maps and metrics are absorbed into "
        "the operators (as A ▷ f absorbs A) or into one another" + (f"; with {', '.join(roles)}" if roles else "")
    )


def equivalent(s: Any, t: Any) -> Equivalence:
    """Whether two schemes or reductions are one method.

    They are if they make the same resolvent calls on the same arguments, up to a linear change of
    state, a shift of the cut, a scaling and Moreau's identity. Data must be the same on both sides.
    Symbols may be renamed, except that two schemes in the same variables are taken to share their
    notation, so that f in one is f in the other. The test is on random matrices, so it is right with
    probability one, to a tolerance of 10⁻⁸.
    """
    if not all(isinstance(getattr(method, "_program", None), Program) for method in (s, t)):
        raise InputError("equivalent() compares two schemes or reductions")
    # A reduction makes the calls of a scheme, in which no numerical factor hides the data.
    first, second = (System(getattr(method, "_unreduced", method._program)) for method in (s, t))
    if len(first.calls) != len(second.calls):
        return Equivalence(
            False, f"an iteration of the first makes {len(first.calls)} calls, and of the second {len(second.calls)}"
        )
    if not first.calls:
        raise InputError("these schemes are linear and make no resolvent calls; give their operators as symbols")
    named, exchanged = (
        list(itertools.islice(pairings_of(first, second, flag), MOST_PAIRINGS)) for flag in (False, True)
    )
    exchanged = [pairing for pairing in exchanged if pairing not in named] if len(first.calls) <= 4 else []
    if not named + exchanged:
        return Equivalence(False, "they call different operators")
    shared = [r.name for r in s._program.outputs] == [r.name for r in t._program.outputs]
    pairings = named if shared else named + exchanged
    if reason := _directly(first, second, pairings) or _as_families(first, second, pairings):
        return Equivalence(True, reason)
    reason = "no change of variables, shift or scaling gives their calls the same arguments"
    ours, theirs = Waves(first.program), Waves(second.program)
    if shared and exchanged and _directly(first, second, exchanged):
        reason += "; one is the other with its operators exchanged"
    elif ours.parts and theirs.parts and instances(ours, theirs) and instances(theirs, ours):
        reason += "; one is the other applied to another problem, such as the dual, or with other metrics"
    return Equivalence(False, reason)
