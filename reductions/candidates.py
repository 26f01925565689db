"""Every way of writing a program as a triple that is worth a try, the nearest to the way it was written first."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from ..operators.program.statements import Evaluate, Program
from .fixed_points import pairs_of
from .inclusion import Inclusion
from .likeness import same
from .retiming import Realisation, cuts_of, minimal_realisations, realisation
from .simplification import simplified
from .symmetry import proximal_form
from .triples import Found, triples_of


def candidate_triples(program: Program) -> Iterator[Found]:
    """Triples in the program's own state, in its least state, and in states that hold more."""
    loops = minimal_realisations(program)
    forgets = any(loop.forgets for loop in loops)
    least = len(loops[0].state) if loops else len(program.state)
    as_written = triples_of(program) if _repeated(program) is None else iter(())
    first = next(as_written, None)
    # With more state than it needs, a triple is only semidefinite. It still comes first in the user's own variables.
    is_natural = first is not None and (least == len(program.state) or first.keeps_the_names)
    if first is not None and is_natural:
        yield first
    shortest = simplified(program)
    if len(shortest.calls) < len(program.calls):
        program, loops = shortest, minimal_realisations(shortest)
    if _repeated(program) is None:
        smallest = [loop for loop in loops if loop.size == loops[0].size]
        yield from (replace(found, definitions=(), forgets=forgets) for found in _retimed(program, smallest))
    if first is not None and not is_natural:
        yield first
    yield from as_written


def _retimed(program: Program, loops: list[Realisation]) -> Iterator[Found]:
    steps = [loop.program(program) for loop in loops]
    for step in steps:
        yield from triples_of(step)
    for form in filter(None, map(proximal_form, loops)):
        yield Found(form.triple, None if program.constants else form.triple)
    for step in steps:
        # A gradient at a result of the same step is one at the state, once the loop is cut between the two.
        for cut in cuts_of(step)[1:] if any(not call.terms.keys() <= set(step.state) for call in _forward(step)) else ():
            yield from triples_of(realisation(step, cut).program(step), watched=step.state)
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
    inclusion, loops = Inclusion(program), minimal_realisations(program)
    if len(inclusion.balance.fixed.pairs) < len(pairs_of(program)):
        return "a step calls one resolvent twice, and a triple has room for one call"
    if inclusion.balance.fixed.conserved:
        return "no step changes a part of its state, so its limit solves a problem that depends on the start"
    if loops and len(loops[0].state) > len(inclusion.variables):
        return "it stores more than the variables of its problem, as a method with momentum does"
    return "no change of variables was found that makes its step a resolvent in a self-adjoint metric"
