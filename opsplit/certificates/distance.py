"""𝒮 = 𝒬ℳ⁻¹, the metric in which the distance to a solution falls."""

from __future__ import annotations

import numpy as np

from ..operators.linalg.structure import SYMMETRY_TOLERANCE, vanishes
from ..operators.monotone.block import Block
from ..operators.monotone.triple import Triple
from ..operators.printing.notation import Notation
from ..reductions.factoring.joint import Joint, is_tangled
from .conditions import Condition, statement


def plain_S(triple: Triple) -> Block | None:
    """𝒮, where it needs no inverse of a sum."""
    metric, relaxation = triple.metric, triple.relaxation
    diagonal = [relaxation[i, i] for i in range(triple.size)]
    if not all(value.is_scalar and value.terms for value in diagonal):
        return None
    guess = Block.diagonal([metric[i, i] @ value.inv for i, value in enumerate(diagonal)])
    if all(i == j for i, j in relaxation.entries):
        return metric @ Block.diagonal([value.inv for value in diagonal])
    if guess @ relaxation == metric:
        return guess
    triangular = all(i >= j for i, j in relaxation.entries) or all(i <= j for i, j in relaxation.entries)
    return metric @ relaxation.inv if triangular and not is_tangled(relaxation) else None


def S_of(triple: Triple) -> Block:
    metric, relaxation = triple.metric, triple.relaxation
    if (plain := plain_S(triple)) is not None:
        return plain
    top, bottom = map(Joint.of, (metric, relaxation)) if len(relaxation.entries) > 6 else (None, None)
    is_dense = all(part and part.is_complete and isinstance(part.matrix, np.ndarray) for part in (top, bottom))
    if top and bottom and is_dense and np.linalg.cond(bottom.matrix) < 1e14:
        return top.square(np.linalg.solve(bottom.matrix.T, top.matrix.T).T)
    return metric @ relaxation.inv


def asymmetry(block: Block) -> Condition:
    """The condition that 𝒮 is self-adjoint, from 𝒮 or ℳᴴ𝒮ℳ, where it is not so as written."""
    gaps = {
        (i, j): gap
        for (i, j), gap in (block - block.H).entries.items()
        if i <= j and not vanishes(gap, SYMMETRY_TOLERANCE)
    }
    # Some values of the symbols may make several terms cancel, but not one alone, unless a scalar may be zero.
    lone = (gap for gap in gaps.values() if len(gap.terms) == 1)
    certain = any(gap.concrete for gap in gaps.values()) or any(
        all(atom.positive for atom in gap.atoms if atom.commutes) for gap in lone
    )
    if certain or not gaps:
        return statement("𝒮", "negative", "{} is self-adjoint", "𝒮")

    def formula(notation: Notation) -> str:
        equations = (notation.equation(notation.map(block[i, j]), notation.map(block[j, i].H)) for i, j in gaps)
        return notation.remark("{} is self-adjoint: {}", notation.name("𝒮"), ", ".join(equations))

    return Condition("𝒮", "unknown", formula)
