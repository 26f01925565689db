"""A method as a proof sees it: its step, what counts as a solution, and in which distance it is approached."""

from __future__ import annotations

import random
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import count, product

from .observation import Observation, observation_of
from .step import Pair, Step
from .vectors import Equations, Vector, combined, minus, unit

# Entries of the random instance. So many make a coincidence unlikely, and a coincidence can only lose a proof.
_ENTRIES = range(1, 10**6)


@dataclass(frozen=True)
class Model:
    """A solution is a fixed point at which the calls of each of the `groups` coincide.

    Each group holds pairs of one operator. Extragradient evaluates its operator twice, and at a solution it does so at
    one point; a method that evaluates it at x and at 2x has two groups.
    """

    step: Step
    groups: tuple[tuple[Pair, ...], ...]

    @cached_property
    def observation(self) -> Observation:
        return observation_of(self.step)

    @property
    def measured(self) -> list[Vector]:
        """The vectors whose distance from a solution is bounded."""
        return self.observation.measured

    @cached_property
    def spaces(self) -> list[int]:
        """For each unknown, a label that it shares with those that lie in the same space."""
        step = self.step
        together = [*map(list, step.equations), *map(list, zip(step.state, step.following, strict=True))]
        together += [[index for pair in group for index in (pair.point, pair.value)] for group in self.groups]
        for map_ in step.maps:
            ends = [
                (p.image, p.argument) if p.adjoint else (p.argument, p.image) for p in step.products if p.map is map_
            ]
            sides = [list(side) for side in zip(*ends, strict=True)]
            together += [sides[0] + sides[1]] if map_.source.self_adjoint else sides
        labels = list(range(step.size))
        for members in together:
            joined = {labels[index] for index in members}
            labels = [min(joined) if label in joined else label for label in labels]
        return labels


def model_of(step: Step) -> Model | None:
    """The model with as many calls coinciding as leave it solutions; `None` if it has no fixed point in general."""
    groups: list[tuple[Pair, ...]] = [(pair,) for pair in step.pairs]
    if not _has_solutions(step, groups):
        return None
    repeated = [own for T in step.operators if len(own := [g for g in groups if g[0].operator is T]) > 1]
    # Calls may coincide only if those of another operator do, as in the projected extragradient method.
    if len(repeated) > 1 and not any(_may_differ(step, groups, own) for own in repeated):
        trial = [tuple(pair for pair in step.pairs if pair.operator is T) for T in step.operators]
        if _has_solutions(step, trial := [group for group in trial if group]):
            return Model(step, tuple(trial))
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
    return Model(step, tuple(groups))


def _has_solutions(step: Step, groups: list[tuple[Pair, ...]]) -> bool:
    """Whether a random affine instance has a solution whatever its constant terms are."""
    return min(_at_rest(step, groups).solved, default=0) >= 0


def _may_differ(step: Step, groups: list[tuple[Pair, ...]], own: list[tuple[Pair, ...]]) -> bool:
    """Whether the method itself brings the calls of a set-valued operator to one point, where it has many values."""
    first, second, width = own[0][0], own[1][0], _width(step)
    distance = minus(unit(first.point * width), unit(second.point * width))
    return first.operator.lipschitz is None and not _at_rest(step, groups).reduced(distance)


def _width(step: Step) -> int:
    """The dimension of the random instance. Maps must not commute in it, or AAᴴ would pass for AᴴA."""
    return 2 if step.products else 1


def _at_rest(step: Step, groups: list[tuple[Pair, ...]]) -> Equations:
    """The equations of a solution of a random affine instance, entry by entry. Constants have negative numbers."""
    width, draw, constants = _width(step), random.Random(0), count(-1, -1)
    axis = range(width)

    def matrix() -> list[list[int]]:
        return [[draw.choice(_ENTRIES) for _ in axis] for _ in axis]

    def residual(entries: list[list[int]], argument: int, image: int, i: int) -> Vector:
        return combined([(-1, unit(image * width + i)), *((entries[i][j], unit(argument * width + j)) for j in axis)])

    shared = [*step.equations, *(minus(unit(old), unit(new)) for old, new in enumerate(step.following))]
    shared += [minus(unit(group[0].point), unit(pair.point)) for group in groups for pair in group[1:]]
    rows = [{index * width + i: entry for index, entry in vector.items()} for vector in shared for i in axis]
    rows += [minus(unit(index * width + i), unit(next(constants))) for index in step.constants for i in axis]
    for group in groups:
        slope, offsets = matrix(), [next(constants) for _ in axis]
        rows += [residual(slope, p.point, p.value, i) | {offsets[i]: Fraction(1)} for p in group for i in axis]
    for map_ in step.maps:
        plain = matrix()
        plain = [[plain[min(i, j)][max(i, j)] for j in axis] for i in axis] if map_.source.self_adjoint else plain
        both = plain, [list(column) for column in zip(*plain, strict=True)]
        rows += [
            residual(both[p.adjoint], p.argument, p.image, i) for p in step.products if p.map is map_ for i in axis
        ]
    return Equations(rows)
