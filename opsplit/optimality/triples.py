"""The inclusion of a scheme as the judge sees it, and a candidate from the scheme's variables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..judge.inclusion import Candidate, Inclusion, Summand, completed
from ..operators.core.shapes import Shape
from ..operators.functions.flat import Linear, Zero
from ..operators.functions.subdifferential import potential
from ..operators.linear.expression import IDENTITY, ZERO
from ..operators.monotone.base import Monotone
from ..operators.monotone.calculus import OperatorSum, Sandwich, terms_of
from ..operators.monotone.leaves import LinearOperator, Opaque
from ..operators.monotone.triple import Triple
from ..operators.spaces.arrays import Array
from .flattening import flattened_terms
from .saddle import Saddle


class Reading(NamedTuple):
    """An inclusion, and how its candidates are read from the variables c of a scheme.

    Attributes:
        unknowns: The block of c that each unknown is.
        dual_blocks: The block of c that is a summand's dual, by the summand's position.
        sloped: The block whose slope −(Kc)ᵢ, over the weight, is a summand's dual.
    """

    inclusion: Inclusion
    unknowns: Sequence[int]
    dual_blocks: Mapping[int, int]
    sloped: Mapping[int, int]

    def candidate(self, saddle: Saddle, c: Sequence[Array]) -> Candidate:
        x, duals = [c[i] for i in self.unknowns], {k: c[i] for k, i in self.dual_blocks.items()}
        if self.sloped:
            slopes = saddle.slopes(c)
            duals |= {k: slopes[i] / saddle.weight for k, i in self.sloped.items()}
        summands = self.inclusion.summands
        found = completed(self.inclusion, x, [duals.get(k) for k in range(len(summands))])
        return Candidate(x, [0.0 * s.image(x) if p is None else p for s, p in zip(summands, found, strict=True)])


def reading_of(saddle: Saddle) -> Reading:
    triple = saddle.triple
    if saddle.is_bipartite and not triple.explicit and all(i == j for i, j in triple.forward):
        return _primal_and_dual(saddle)
    return _consensus(saddle) or _block_by_block(saddle)


def _own_terms(triple: Triple, i: int) -> list[Monotone]:
    """The operators on the diagonal of 𝒜 + ℬ. One that is constant becomes the gradient of a linear function."""
    found = [operator for operator in (triple.set_valued.get(i), triple.forward.get((i, i))) if operator is not None]
    found += [Opaque(triple.linear[i, i])] if (i, i) in triple.linear.entries else []
    parts = [part for operator in found for part in terms_of(operator)]
    return [
        Linear(part.evaluate(np.zeros(triple.shapes[i] or ()))).subdiff
        if potential(part) is None and part.linear_part is not None and part.linear_part.is_zero
        else part
        for part in parts
    ]


def _as_one(operators: Sequence[Monotone]) -> Monotone:
    whole = operators[0] if len(operators) == 1 else OperatorSum(operators)
    return whole if (function := potential(whole)) is None else function.subdiff


def _on_unknown(operators: Sequence[Monotone], u: int, shape: Shape) -> list[Summand]:
    """The smooth terms one by one, and the rest as one summand, since a scheme has one slope for them all."""
    terms = [term for operator in operators for term in flattened_terms(operator, shape)]
    summands = [Summand(operator, {u: map_}, map_.oshape or shape) for operator, map_ in terms]
    rough = [s for s in summands if not s.is_smooth]
    wholes = [s.operator if s.maps[u].number == 1 else Sandwich(s.maps[u].H, s.operator, s.maps[u]) for s in rough]
    joined = [Summand(_as_one(wholes), {u: IDENTITY.shaped(shape, shape)}, shape)] if rough else []
    return [*joined, *(summand for summand in summands if summand.is_smooth)]


def _split_variables(saddle: Saddle) -> dict[int, int]:
    """For each multiplier of a constraint a = Ax, as ADMM has, the block a. The answer is judged by Ax in its place."""
    found = {}
    for j, row in enumerate(saddle.rows):
        if not saddle.dual[j] and j != saddle.solution and len(tied := row.keys() - {j}) == 1:
            (i,) = tied
            has_x = saddle.solution in saddle.rows[i] and len(saddle.rows[i]) == 2
            if has_x and row[i].number and not _own_terms(saddle.triple, i):
                found[i] = j
    return found


def _primal_and_dual(saddle: Saddle) -> Reading:
    """The primal blocks are the unknowns, and each dual block is a summand on them."""
    triple, shapes = saddle.triple, [shape or () for shape in saddle.triple.shapes]
    copies = _split_variables(saddle)
    unknowns = [i for i, is_dual in enumerate(saddle.dual) if not is_dual and i not in copies.values()]
    summands = [s for u, i in enumerate(unknowns) for s in _on_unknown(_own_terms(triple, i), u, shapes[i])]
    blocks = {}
    for i in (i for i, is_dual in enumerate(saddle.dual) if is_dual):
        maps = {unknowns.index(j): -value for j, value in saddle.rows[i].items() if j in unknowns}
        operator = _as_one(_own_terms(triple, copies.get(i, i)) or [Zero().subdiff])
        if i not in copies:
            operator = operator.inv
        elif (scale := saddle.rows[i][copies[i]].inv).number != 1:
            operator = _as_one([Sandwich(scale.H, operator, scale)])
        blocks[len(summands)] = i
        summands.append(Summand(operator, maps, shapes[i]))
    return Reading(Inclusion(summands, [shapes[i] for i in unknowns]), unknowns, blocks, {})


def _consensus(saddle: Saddle) -> Reading | None:
    """A sum of operators on one x, of which every primal block is a copy, as in Douglas-Rachford."""
    triple, primal = saddle.triple, [i for i, is_dual in enumerate(saddle.dual) if not is_dual]
    rows = [[row.get(j, ZERO).number for j in primal] for row, d in zip(saddle.rows, saddle.dual, strict=True) if d]
    evaluated = triple.forward | triple.explicit
    if not rows or any(number is None for row in rows for number in row) or not saddle.is_consensus:
        return None
    matrix = np.array(rows)
    is_of_copies = np.abs(matrix.sum(axis=1)).max() <= 1e-12 * np.abs(matrix).max()
    if not is_of_copies or np.linalg.matrix_rank(matrix) < len(primal) - 1 or len(saddle.smooth) < len(evaluated):
        return None
    if any(saddle.dual[i] for i in (*triple.set_valued, *(i for at in evaluated for i in at))):
        return None
    shape = triple.shapes[0] or ()
    same = {0: IDENTITY.shaped(shape, shape)}
    summands = [Summand(_as_one([operator / saddle.weight]), same, shape) for operator in triple.set_valued.values()]
    sloped = {k: i for k, i in enumerate(triple.set_valued) if not summands[k].is_smooth or summands[k].has_prox}
    summands += _on_unknown([operator / saddle.weight for operator in evaluated.values()], 0, shape)
    return Reading(Inclusion(summands, [shape]), [0], {}, sloped)


def _block_by_block(saddle: Saddle) -> Reading:
    """Every block is an unknown, and each entry off the diagonal is evaluated."""
    triple, shapes = saddle.triple, [shape or () for shape in saddle.triple.shapes]
    summands = [s for i, shape in enumerate(shapes) for s in _on_unknown(_own_terms(triple, i), i, shape)]
    for (i, j), value in triple.linear.entries.items():
        summands += [Summand(LinearOperator(IDENTITY), {j: value}, shapes[i], i)] * (i != j)
    for (i, j), operator in (*triple.forward.items(), *triple.explicit.items()):
        summands += [Summand(operator, {j: IDENTITY.shaped(shapes[j], shapes[j])}, shapes[i], i)] * (i != j)
    return Reading(Inclusion(summands, shapes), range(triple.size), {}, {})
