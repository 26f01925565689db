"""Every way of writing a program as a triple that is worth a try, the nearest to the way it was written first."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from ...operators.program.statements import Evaluate, Program, substituted
from ..elimination.fixed_points import pairs_of
from ..elimination.solves import with_solves_as_calls
from ..equivalence.simplification import simplified
from ..retiming.cuts import Realisation, cuts_of, minimal_realisations, realisation
from ..retiming.symmetry import proximal_form
from ..sampling.same_data import same
from .inclusion import FixedPointInclusion
from .shearing import unmixed
from .triples import Found, triples_of

_MOST_LOOPS = 3  # of those with the least state, each of which costs a search; they differ only in their cut


def candidate_triples(program: Program) -> Iterator[Iterator[Found]]:
    """For each reading of its solves, triples in the program's own state, its least state and states that hold more."""
    readings = with_solves_as_calls(program)
    first = [reading for reading in readings if len(reading.statements) == len(program.statements)]
    for reading in (*first, program, *readings[len(first) :]):
        yield _candidates(reading, may_simplify=reading is program)


def _candidates(program: Program, may_simplify: bool) -> Iterator[Found]:
    first = _in_this_state(program)
    if first is not None and first.is_as_written:
        yield first
        first = None
    elif (change := unmixed(program)) is not None:
        program = change.program
        if (found := _in_this_state(program)) is not None:
            first = replace(found, definitions=[substituted(row, change.forward) for row in found.definitions])
    if not FixedPointInclusion(program).balance.is_skew:
        # Every form solves the same inclusion, so none of the others has a plainly monotone 𝒜 either.
        yield from [first] if first else []
        return
    loops = minimal_realisations(program)
    forgets = any(loop.forgets for loop in loops)
    # With more state than it needs, a triple is only semidefinite, so then it waits.
    is_least = all(len(loop.state) >= len(program.state) for loop in loops)
    if first is not None and is_least:
        yield first
    if may_simplify and len((shortest := simplified(program)).calls) < len(program.calls):
        program, loops = shortest, minimal_realisations(shortest)
    if _repeated(program) is None:
        smallest = list({loop.cut: loop for loop in reversed(loops) if loop.size == loops[0].size}.values())[::-1]
        yield from (replace(found, definitions=(), forgets=forgets) for found in _retimed(program, smallest))
    if first is not None and not is_least:
        yield first


def _in_this_state(program: Program) -> Found | None:
    return next(triples_of(program), None) if _repeated(program) is None else None


def _retimed(program: Program, loops: list[Realisation]) -> Iterator[Found]:
    steps = [loop.program(program) for loop in loops]
    for step in steps[:_MOST_LOOPS]:
        yield from triples_of(step)
    for form in filter(None, map(proximal_form, loops)):
        yield Found(form.triple, None if program.constants else form.triple)
    for step in steps:
        # A gradient at a result of the same step is one at the state, once the loop is cut between the two.
        for cut in (
            cuts_of(step)[1:] if any(not call.terms.keys() <= set(step.state) for call in _forward(step)) else ()
        ):
            expanded = step.expanded()
            early = [{old: value for old, value in expanded[call].items() if old in step.state} for call in cut]
            yield from triples_of(realisation(step, cut).program(step), watched=step.state, early=early)
    for step in (program, *steps[:1]):
        yield from triples_of(step, stores_more=True)


def _forward(program: Program) -> list[Evaluate]:
    return [pair.call for pair in pairs_of(program) if isinstance(pair.call, Evaluate)]


def _repeated(program: Program) -> Evaluate | None:
    """A forward call on an operator that the step has evaluated already."""
    calls = _forward(program)
    return next((c for k, c in enumerate(calls) if any(same(c.operator, other.operator) for other in calls[:k])), None)


def obstacle_to_a_triple(program: Program) -> str:
    """Why no triple was found, as a clause."""
    if (call := _repeated(program)) is not None:
        return f"a step uses two values of {call.operator}, and a triple has room for one"
    inclusion, loops = FixedPointInclusion(program, unmix=True), minimal_realisations(program)
    if len(inclusion.balance.fixed.pairs) < len(pairs_of(program)):
        return "a step calls one resolvent twice, and a triple has room for one call"
    if inclusion.balance.fixed.conserved:
        return "no step changes a part of its state, so its limit solves a problem that depends on the start"
    if loops and len(loops[0].state) > len(inclusion.variables):
        return "it stores more than the variables of its problem, as a method with momentum does"
    return "no change of variables was found that makes its step a resolvent in a self-adjoint metric"
