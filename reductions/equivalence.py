"""Whether two programs make the same resolvent calls on the same arguments."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..operators.errors import InputError
from ..operators.linear.atom import Symbol
from ..operators.linear.expression import LinearMap
from ..operators.monotone.base import Monotone
from ..operators.node import Node, symbols, walk
from ..operators.printing.notation import Text
from ..operators.printing.programs import ProgramPrinter, has_prox_form
from ..operators.program.evaluation import expressions
from ..operators.program.statements import Call, Program, times
from ..operators.spaces.data import Data
from .recognition import Waves, instances
from .transfer import Actual, Port, Sample, System, gauge, layers, shifts, unwrapped

_MOST_PAIRINGS = 720
_LARGEST_ACTUAL = 600


@dataclass(frozen=True)
class Equivalence:
    """An answer that is true or false, and prints its reason."""

    holds: bool
    reason: str

    def __bool__(self) -> bool:
        return self.holds

    def __repr__(self) -> str:
        return f"{'equivalent' if self.holds else 'not equivalent'}: {self.reason}"


def _same(first: Any, second: Any) -> bool:
    """Whether two expressions are built alike from equal data, whatever they are called."""
    if first is second:
        return True
    if isinstance(first, LinearMap) and isinstance(second, LinearMap):
        return first == second
    if type(first) is not type(second):
        return False
    if isinstance(first, Data):
        return np.array_equal(first.host, second.host)
    if isinstance(first, Node):
        ignored = ("conj", "shape", *(() if first.is_symbol else ("name",)))
        keys = [key for key in vars(first) if key in vars(second) and key[0] != "_" and key not in ignored]
        return all(_same(vars(first)[key], vars(second)[key]) for key in keys)
    if isinstance(first, tuple | list):
        return len(first) == len(second) and all(map(_same, first, second))
    return bool(np.array_equal(first, second) if isinstance(first, np.ndarray) else first == second)


def _pairings(first: System, second: System) -> Iterator[tuple[int, ...]]:
    """The ways to give each call of the first program its counterpart in the second."""
    bases = [[layers(call.operator)[0] for call in system.calls] for system in (first, second)]

    def is_spare(operator: Monotone, others: Sequence[Monotone]) -> bool:
        return getattr(operator, "function", operator).is_symbol and not any(_same(operator, o) for o in others)

    spare = [[is_spare(operator, bases[1 - side]) for operator in bases[side]] for side in (0, 1)]
    options = [
        [
            j
            for j, other in enumerate(bases[1])
            if isinstance(first.calls[i], Call) == isinstance(second.calls[j], Call)
            and (_same(operator, other) or (spare[0][i] and spare[1][j]))
        ]
        for i, operator in enumerate(bases[0])
    ]
    stack: list[tuple[int, ...]] = [()]
    for _ in range(50 * _MOST_PAIRINGS):
        if not stack:
            return
        chosen = stack.pop()
        if len(chosen) == len(options):
            yield chosen
        else:
            stack += [(*chosen, j) for j in reversed(options[len(chosen)]) if j not in chosen]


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


def _reason(first: System, second: System, pairing: Sequence[int], delays: list[int], notes: list[str]) -> str:
    lines = ["they make the same resolvent calls on the same arguments"]
    if notes:
        lines.append(f"with {', '.join(notes)}")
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
    if len(changes) > 4:
        changes[4:] = ["…"]
    return "; ".join(
        [*lines, f"the change of variables is {', '.join(changes)}" if changes else "the variables are the same"]
    )


def _read_from_state(system: System, call: Any) -> str:
    terms = {r: map_ for r, map_ in system.expanded[call.target].items() if r in system.program.state}
    if isinstance(call, Call) and has_prox_form(call.metric):
        terms = times(call.metric.inv, terms)
    return ProgramPrinter(Text(), system.program).combination(terms)


def _as_families(first: Program, second: Program, pairings: list[tuple[int, ...]]) -> bool:
    """Whether each symbolic scheme is the other, with the same operators in the same roles, for some parts."""
    ours, theirs = Waves(first), Waves(second)
    if set(_parts(first)) == set(_parts(second)) or not (ours.parts and theirs.parts):
        return False
    there = [match.order for match in instances(theirs, ours) if min(match.flips) == 1]
    return any(order in pairings for order in there) and bool(instances(ours, theirs))


def equivalent(s: Any, t: Any) -> Equivalence:
    """Whether two schemes or reductions are one method.

    They are if they make the same resolvent calls on the same arguments, up to a linear change of
    state, a shift of the cut, a scaling and Moreau's identity. Symbols with one name are the same
    object, and the others may be renamed. The test is on random matrices, so it is right with
    probability one, to a tolerance of 10⁻⁸.
    """
    programs = [getattr(method, "_program", None) for method in (s, t)]
    if not all(isinstance(program, Program) for program in programs):
        raise InputError("equivalent() compares two schemes or reductions")
    first, second = System(s._program), System(t._program)
    if len(first.calls) != len(second.calls):
        return Equivalence(
            False, f"an iteration of the first makes {len(first.calls)} calls, and of the second {len(second.calls)}"
        )
    if not first.calls:
        raise InputError("these schemes make no resolvent calls, so there is nothing to compare")
    pairings = list(itertools.islice(_pairings(first, second), _MOST_PAIRINGS))
    if not pairings:
        return Equivalence(False, "they call different operators")
    for ours, theirs, notes in _samples(first.program, second.program):
        left, right = (
            [unwrapped(ports, sample) for ports in system.ports(sample)]
            for system, sample in ((first, ours), (second, theirs))
        )
        for pairing in pairings:
            if (delays := _shifts(left, right, pairing)) is not None:
                return Equivalence(True, _reason(first, second, pairing, delays, notes))
    if _as_families(first.program, second.program, pairings):
        return Equivalence(
            True,
            "each is the other after a change of variables, once its maps and metrics are absorbed into "
            "the operators (as A ▷ f absorbs A) or into one another",
        )
    return Equivalence(False, "no change of variables, shift or scaling gives their calls the same arguments")
