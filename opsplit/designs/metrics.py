"""The metrics 𝒬 that split an operator: a treatment of each coupling, such that no blocks wait for each other."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..operators.linalg.structure import vanishes
from ..operators.linear.expression import ZERO, LinearMap
from ..operators.monotone.block import Block, Position
from ..operators.monotone.triple import Triple
from .corrections import Correction, Pattern

SHAPES = ("symmetric", "triangular", "skew", "none")


@dataclass(frozen=True)
class Treatment:
    """The entries of 𝒬 for one coupling, and the pairs (i, j) for which the prediction of j then reads that of i."""

    shape: str
    entries: dict[Position, LinearMap]
    waits: tuple[Position, ...]
    pattern: Pattern


class Candidate(NamedTuple):
    treatments: tuple[Treatment, ...]
    correction: Correction

    @property
    def kind(self) -> tuple[frozenset[str], Correction]:
        return frozenset(treatment.shape for treatment in self.treatments), self.correction

    def metric(self, diagonal: Sequence[LinearMap]) -> Block:
        entries = {at: value for treatment in self.treatments for at, value in treatment.entries.items()}
        return Block.of((len(diagonal),) * 2, {(i, i): value for i, value in enumerate(diagonal)} | entries)


def _treatments(K: Block, i: int, j: int) -> list[Treatment]:
    """Those of the coupling of two blocks, with i before j ahead of the mirror. It need not be skew."""
    up, down = -K[i, j], -K[j, i]
    shapes = ("symmetric", "symmetric", "triangular", "triangular", "skew", "none")
    pairs = ((up, up.H), (down.H, down), (up, ZERO), (ZERO, down), (up, down), (ZERO, ZERO))
    found: list[Treatment] = []
    for shape, pair in zip(shapes, pairs, strict=True):
        block = Block.of(K.size, dict(zip(((i, j), (j, i)), pair, strict=True)))
        if all(block.entries != other.entries for other in found):
            waits = tuple((b, a) for a, b in ((i, j), (j, i)) if not vanishes(K[a, b] + block[a, b]))
            found.append(Treatment(shape, block.entries, waits, Pattern.of(block)))
    return found


class _Schedule(NamedTuple):
    """For each block, as bits: the blocks that are solved together with it, and those that wait for it."""

    groups: tuple[int, ...]
    later: tuple[int, ...]

    def extended(self, waits: tuple[Position, ...], nonlinear: int) -> _Schedule | None:
        """`None` if that makes a cycle, or puts two resolvents into one solve."""
        if not waits:
            return self
        (i, j), groups, later = waits[0], self.groups, self.later
        if len(waits) == 1:
            if (after := groups[j] | later[j]) & groups[i]:
                return None
            pairs = zip(groups, later, strict=True)
            return _Schedule(groups, tuple(old | after if (own | old) & groups[i] else old for own, old in pairs))
        group, after = groups[i] | groups[j], later[i] | later[j]
        if after & group or (group & nonlinear).bit_count() > 1:
            return None
        return _Schedule(
            tuple(group if own & group else own for own in groups),
            tuple(
                after if own & group else old | group | after if old & group else old
                for own, old in zip(groups, later, strict=True)
            ),
        )


def _ranks(size: int, couplings: list[Position]) -> list[tuple[int, int]]:
    """An order of the blocks by a greedy colouring, so that the first metrics which are found take few rounds."""
    colours: list[int] = []
    for j in range(size):
        taken = {colours[i] for i, other in couplings if other == j}
        colours.append(next(colour for colour in itertools.count() if colour not in taken))
    return [(colour, i) for i, colour in enumerate(colours)]


class MetricSearch:
    """A depth-first search for each set of shapes, which gives up after so many `steps`.

    Attributes:
        is_complete: Whether no search gave up.
    """

    def __init__(self, triple: Triple, steps: int) -> None:
        K, self.size = triple.linear, triple.size
        couplings = sorted({(min(at), max(at)) for at, v in K.entries.items() if at[0] != at[1] and not vanishes(v)})
        ranks = _ranks(self.size, couplings)
        self.options = [_treatments(K, *sorted(pair, key=ranks.__getitem__)) for pair in couplings]
        self.nonlinear = sum(1 << i for i in triple.set_valued)
        self.steps, self.is_complete = steps, True

    def candidates(self) -> list[Candidate]:
        """One of each kind in turn, the kinds with the fewest shapes first."""
        kinds: dict[object, list[Candidate]] = {}
        for count in range(len(SHAPES) + 1):
            for shapes in itertools.combinations(SHAPES, count):
                for candidate in self._with_shapes(frozenset(shapes)):
                    kinds.setdefault(candidate.kind, []).append(candidate)
        return [one for turn in itertools.zip_longest(*kinds.values()) for one in turn if one is not None]

    def _with_shapes(self, shapes: frozenset[str]) -> Iterator[Candidate]:
        options = [[one for one in listed if one.shape in shapes] for listed in self.options]
        start = _Schedule(tuple(1 << i for i in range(self.size)), (0,) * self.size)
        stack: list[tuple[tuple[Treatment, ...], _Schedule, Pattern]] = [((), start, Pattern())] * all(options)
        for _ in range(self.steps + len(options)):
            if not stack:
                return
            chosen, schedule, pattern = stack.pop()
            missing = shapes - {one.shape for one in chosen}
            if len(missing) > len(options) - len(chosen):
                continue
            if len(chosen) == len(options):
                yield from (Candidate(chosen, correction) for correction in pattern.corrections())
                continue
            for one in reversed(options[len(chosen)]):
                extended = schedule.extended(one.waits, self.nonlinear)
                if extended is not None and (joined := pattern.joined(one.pattern)).may_be_corrected:
                    stack.append(((*chosen, one), extended, joined))
        self.is_complete &= not stack
