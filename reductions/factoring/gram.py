"""Block operators that are written as F𝒬Fᴴ, which shows their sign and their rank without a computation."""

from __future__ import annotations

from ...operators.linear.expression import IDENTITY, LinearMap, of_factors
from ...operators.linear.words import Factor, Word
from ...operators.monotone.block import Block


def as_congruence(metric: Block) -> tuple[Block, Block] | None:
    """F and 𝒬 for a self-adjoint operator, where Fᵢᵢ is a map that every term of row i begins with."""
    heads: dict[int, Factor] = {}
    for i, row in enumerate(metric.rows()):
        starts = {word.factors[:1] for value in row.values() for word in value.terms}
        if len(starts) == 1 and all(len(word.factors) > 1 for word in metric[i, i].terms) and () not in starts:
            heads[i] = starts.pop()[0]
    if not heads:
        return None
    sides = [of_factors([heads[i]]) if i in heads else IDENTITY for i in range(metric.size[0])]
    entries = {}
    for (i, j), value in metric.entries.items():
        if any(len(word.factors) < (i in heads) + (j in heads) for word in value.terms):
            return None
        terms = {
            Word(w.scalars, w.factors[i in heads : len(w.factors) - (j in heads)]): c for w, c in value.terms.items()
        }
        shapes = (sides[k].ishape if k in heads else shape for k, shape in ((j, value.ishape), (i, value.oshape)))
        entries[i, j] = LinearMap(terms).shaped(*shapes)
    return Block.diagonal(sides), Block.of(metric.size, entries)
