"""The relaxations ℳ that make 𝒮 = 𝒬ℳ⁻¹ self-adjoint and invert nothing but diagonal blocks of 𝒬.

Write 𝒬 = 𝒫 + 𝒩, where 𝒫 holds the diagonal and the symmetric couplings. The forward correction takes 𝒮 = 𝒫. The
others take ℳ = 𝒬⁻ᴴD for a self-adjoint D (He and Yuan, "On construction of splitting contraction algorithms in a
prediction-correction framework"), which is a back substitution if 𝒩 is triangular.
"""

from __future__ import annotations

from collections.abc import Collection
from graphlib import CycleError, TopologicalSorter
from typing import Literal, NamedTuple

from ..operators.linalg.structure import vanishes
from ..operators.linear.expression import IDENTITY, LinearMap, total
from ..operators.monotone.block import Block, Position

Correction = Literal["none", "forward", "back", "pivots"]


class Pattern(NamedTuple):
    """The entries of 𝒩, and the blocks that have a symmetric coupling."""

    rest: frozenset[Position] = frozenset()
    tied: frozenset[int] = frozenset()

    @staticmethod
    def of(metric: Block) -> Pattern:
        couplings = {(i, j) for i, j in metric.entries if i != j}
        rest = frozenset((i, j) for i, j in couplings if not vanishes(metric[i, j] - metric[j, i].H))
        return Pattern(rest, frozenset(i for i, _ in couplings - rest))

    def joined(self, other: Pattern) -> Pattern:
        return Pattern(self.rest | other.rest, self.tied | other.tied)

    @property
    def may_be_corrected(self) -> bool:
        """False if every correction moves a block with a symmetric coupling, which takes a solve with 𝒫."""
        return any(self.tied.isdisjoint(side) for side in zip(*self.rest, strict=True)) or not self.rest

    def corrections(self) -> list[Correction]:
        if not self.rest:
            return ["none"]
        rows, columns = zip(*self.rest, strict=True)
        found: list[Correction] = ["forward"] if self.tied.isdisjoint(rows) else []
        if self.tied.isdisjoint(columns) and _order(self.rest) is not None:
            found.append("back")
            # Otherwise a pivot that is a sum would have to be inverted.
            if not self.tied and len(set(rows)) == len(rows) and set(rows).isdisjoint(columns):
                found.append("pivots")
        return found


def _order(entries: Collection[Position]) -> list[int] | None:
    """The blocks, with the row of each entry before its column."""
    sorter: TopologicalSorter[int] = TopologicalSorter()
    for i, j in sorted(entries):
        sorter.add(j, i)
    try:
        return list(sorter.static_order())
    except CycleError:
        return None


def relaxation_for(metric: Block, correction: Correction) -> Block:
    """ℳ, for one of the corrections that the pattern of 𝒬 allows."""
    rest = sorted(Pattern.of(metric).rest)
    rows: list[dict[int, LinearMap]] = [{i: IDENTITY} for i in range(metric.size[0])]
    if correction == "forward":
        for i, j in rest:
            rows[i][j] = metric[i, i].inv @ metric[i, j]
    elif correction != "none":
        for j in _order(rest) or ():
            earlier = {i: metric[j, j].inv @ metric[i, j].H for i, column in rest if column == j}
            if correction == "pivots":
                rows[j][j] -= total(value @ metric[i, i].inv @ metric[i, j] for i, value in earlier.items())
            for i, value in earlier.items():
                for k, entry in rows[i].items():
                    rows[j][k] = rows[j][k] - value @ entry if k in rows[j] else -value @ entry
    return Block.of(metric.size, {(i, j): value for i, row in enumerate(rows) for j, value in row.items()})
