"""The part of the state in which distances are measured.

A degenerate metric leaves directions of c that no call and no prediction ever reads. They only relax towards the
prediction, at a pace of their own: Peaceman-Rachford in (x, y, w) flips them for ever. They are left out, as a
reduction leaves them out, if each has an exact factor of at most 1 in size. The check verifies this split.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from fractions import Fraction

from ..trusted.algebra import Equations, SparseVector, unit
from ..trusted.claims import Execution, moves_with_its_prediction
from ..trusted.step import Model, Unread
from .spans import dependencies, rows_of, weighted


def observed(whole: Model, undetermined: Collection[int]) -> Model:
    """The model with as little measured as is needed. What an argmin leaves undetermined is measured by its images."""
    loose = [unit(k) for k, own in enumerate(whole.step.predicted) if own in undetermined]
    return _split(whole, loose) or (loose and _split(whole, [])) or whole


def _split(whole: Model, loose: list[SparseVector]) -> Model | None:
    step, execution = whole.step, Execution(whole, 1)

    def part(vector: SparseVector) -> SparseVector:
        """On the state, whose unknowns in a run are numbered from 1."""
        return SparseVector({index - 1: entry for index, entry in vector.items() if index - 1 in step.state})

    following = [part(execution.at(unit(index))) for index in step.following]
    starts = [execution.at(form) for form in loose]
    pending = [part(x) for x, image in execution.run.read_first if image is None or x not in starts]
    pending += [part(execution.at(unit(index))) for index in step.predicted]
    span = Equations()
    while pending:
        if span.add(form := pending.pop(), choose=min):
            pending.append(weighted(form, following))
    images = [p for p in step.products if unit(p.argument) in loose and span.reduced(unit(p.argument))]
    # The variables that the forms were not solved for are coordinates of the rest.
    rest = [index for index in step.state if index not in span.solved]
    moved = [span.reduced(following[index]) for index in rest]
    unread = [
        Unread(weighted(weights, [unit(index) for index in rest]), factor)
        for factor in sorted({own.get(index, Fraction(0)) for index, own in zip(rest, moved, strict=True)})
        for weights in dependencies([own - factor * unit(index) for index, own in zip(rest, moved, strict=True)])
        if abs(factor) <= 1
    ]
    forms = [own.form for own in unread]
    if len(unread) < len(rest) or not (span.solved or images) or any(unit(p.argument) not in forms for p in images):
        return None
    model = replace(whole, measured=(*rows_of(span), *(unit(p.target) for p in images)), unread=tuple(unread))
    return model if all(moves_with_its_prediction(execution, part) for part in model.imaged) else None
