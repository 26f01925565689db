"""From a program to a `Model`: its step in fractions, what counts as a solution, and what is measured."""

from __future__ import annotations

import random
from itertools import count, product

from ...operators.linear.words import ONE
from ...operators.monotone.block import Block
from ...operators.program.statements import Call, Program
from ..limits import IN_A_STEP, require_range, require_room
from ..trusted.algebra import Equations, SparseVector, combined, unit
from ..trusted.reading import StepReader, Use
from ..trusted.step import Definition, Equation, ExactStep, FixedVector, GraphPoint, Model
from .coefficients import exact_step
from .observation import observed

# Entries of the random instance. So many make a coincidence unlikely, and a coincidence can only lose a proof.
_ENTRIES = range(1, 10**6)

Groups = list[tuple[GraphPoint, ...]]


def step_of(program: Program, norm: Block | None = None) -> tuple[ExactStep, set[int]]:
    """The step, and the results of those calls whose metric may be singular."""
    reading = StepReader(program, norm)
    require_room(len(program.state) + sum(isinstance(line, Use) for line in reading.lines), IN_A_STEP, "one step")
    require_range(
        [c for terms in reading.rows for c, _ in terms] + [c for _, own in reading.classes.values() for c in own]
    )
    loose = (call.target for call in program.calls if isinstance(call, Call) and ONE not in call.metric.terms)
    return exact_step(reading), {reading.held[target] for target in loose if target in reading.held}


def model_of(program: Program, norm: Block | None = None) -> Model | None:
    """The model with as many calls coinciding as leave it solutions; `None` if it has no fixed point in general."""
    step, undetermined = step_of(program, norm)
    groups = coinciding(step)
    return None if groups is None else observed(Model(step, tuple(groups), tuple(map(unit, step.state))), undetermined)


def equations_of(step: ExactStep) -> list[SparseVector]:
    """The combinations of the variables that its lines say are zero."""
    sums = [line.terms - unit(line.target) for line in step.lines if isinstance(line, Definition)]
    return sums + [line.terms for line in step.lines if isinstance(line, Equation)]


def constants_of(step: ExactStep) -> list[int]:
    return [line.target for line in step.lines if isinstance(line, FixedVector)]


def spaces_of(model: Model) -> list[int]:
    """For each variable, a label that it shares with those that lie in the same space."""
    step = model.step
    together = [*map(list, equations_of(step)), *map(list, zip(step.state, step.following, strict=True))]
    together += [[index for pair in group for index in (pair.point, pair.value)] for group in model.groups]
    for map_ in step.maps:
        ends = [(p.target, p.argument) if p.adjoint else (p.argument, p.target) for p in step.products if p.map is map_]
        sides = [list(side) for side in zip(*ends, strict=True)]
        together += [sides[0] + sides[1]] if map_.source.self_adjoint else sides
    labels = list(range(step.size))
    for members in together:
        joined = {labels[index] for index in members}
        labels = [min(joined) if label in joined else label for label in labels]
    return labels


def coinciding(step: ExactStep) -> Groups | None:
    groups: Groups = [(pair,) for pair in step.pairs]
    together = [tuple(pair for pair in step.pairs if pair.operator is T) for T in step.operators]
    if not _has_solutions(step, groups):
        return together if _has_solutions(step, together) else None
    repeated = [own for T in step.operators if len(own := [g for g in groups if g[0].operator is T]) > 1]
    # Calls may coincide only if those of another operator do, as in the projected extragradient method.
    may_meet = len(repeated) > 1 and not any(_may_differ(step, groups, own) for own in repeated)
    if may_meet and _has_solutions(step, together):
        return together
    for own in repeated:
        if _may_differ(step, groups, own):
            continue
        others = [group for group in groups if group not in own]
        for merges in ([own], *([[a, b]] for a, b in product(own, own) if a[0].level < b[0].level)):
            rest = [group for group in own if group not in merges[0]]
            trial = [*others, *rest, tuple(pair for group in merges[0] for pair in group)]
            if _has_solutions(step, trial):
                groups = trial
                break
    return sorted(groups, key=lambda group: group[0].level)


def _has_solutions(step: ExactStep, groups: Groups) -> bool:
    """Whether a random affine instance has a solution whatever its constant terms are."""
    return min(_at_rest(step, groups).solved, default=0) >= 0


def _may_differ(step: ExactStep, groups: Groups, own: Groups) -> bool:
    """Whether the method itself brings the calls of a set-valued operator to one point, where it has many values."""
    first, second, width = own[0][0], own[1][0], _width(step)
    distance = unit(first.point * width) - unit(second.point * width)
    return first.operator.steepest is None and not _at_rest(step, groups).reduced(distance)


def _width(step: ExactStep) -> int:
    """The dimension of the random instance. Maps must not commute in it, or AAᴴ would pass for AᴴA."""
    return 2 if step.products else 1


def _at_rest(step: ExactStep, groups: Groups) -> Equations:
    """The equations of a solution of a random affine instance, entry by entry. Constants have negative numbers."""
    width, draw, constants = _width(step), random.Random(0), count(-1, -1)
    axis = range(width)

    def matrix() -> list[list[int]]:
        return [[draw.choice(_ENTRIES) for _ in axis] for _ in axis]

    def residual(entries: list[list[int]], argument: int, image: int, i: int) -> SparseVector:
        return combined([(-1, unit(image * width + i)), *((entries[i][j], unit(argument * width + j)) for j in axis)])

    shared = [*equations_of(step), *(unit(old) - unit(new) for old, new in enumerate(step.following))]
    shared += [unit(group[0].point) - unit(pair.point) for group in groups for pair in group[1:]]
    rows = [
        SparseVector({index * width + i: entry for index, entry in vector.items()}) for vector in shared for i in axis
    ]
    rows += [unit(index * width + i) - unit(next(constants)) for index in constants_of(step) for i in axis]
    for group in groups:
        slope, offsets = matrix(), [next(constants) for _ in axis]
        rows += [residual(slope, p.point, p.value, i) + unit(offsets[i]) for p in group for i in axis]
    for map_ in step.maps:
        plain = matrix()
        plain = [[plain[min(i, j)][max(i, j)] for j in axis] for i in axis] if map_.source.self_adjoint else plain
        both = plain, [list(column) for column in zip(*plain, strict=True)]
        rows += [
            residual(both[p.adjoint], p.argument, p.target, i) for p in step.products if p.map is map_ for i in axis
        ]
    return Equations(rows)
