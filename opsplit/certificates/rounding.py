"""What is only rounding in a triple that a user computed, for instance with `linalg.solve` or `linalg.eigh`."""

from __future__ import annotations

import math

import numpy as np

from ..operators.linalg.signs import is_invertible
from ..operators.linalg.structure import SYMMETRY_TOLERANCE, gain, vanishes
from ..operators.linear import assembly
from ..operators.linear.expression import LinearMap, constant
from ..operators.monotone.block import Block, Position
from ..operators.monotone.triple import Triple

# What a solve or an eigendecomposition of modest condition leaves of a zero, as a share of its other entries.
_NOISE = 1e-12


def _is_a_matrix(value: LinearMap) -> bool:
    if value.number is not None:
        return value.ishape == (1,)
    is_lone = len(value.terms) == 1 and len(next(iter(value.terms)).factors) == 1
    return is_lone and value.concrete and assembly.is_explicit(value) and assembly.is_small(value)


def _suspects(block: Block) -> set[Position]:
    """The matrices that are as small as rounding in the units that the user chose."""
    matrices = {at: gain(value) for at, value in block.entries.items() if _is_a_matrix(value)}
    largest = max((gain(value) for value in block.entries.values() if value.concrete), default=0.0) if matrices else 0.0
    return {at for at, size in matrices.items() if size <= _NOISE * largest}


def _units(triple: Triple, suspects: set[Position]) -> list[float]:
    """For each variable, the root of the size of its diagonal in 𝒬, or of what its couplings would put there."""
    diagonal = [triple.metric[i, i] for i in range(triple.size)]
    own = [math.sqrt(gain(value)) if value.concrete else 0.0 for value in diagonal]
    units = list(own)
    for (i, j), value in triple.linear.entries.items():
        if ((i, i) in suspects or diagonal[i].is_zero) and (j, j) not in suspects and own[j] and value.concrete:
            units[i] = max(units[i], gain(value) / own[j])
    return units


def _as_a_number(value: LinearMap) -> LinearMap:
    """A multiple of the identity in place of a matrix that is one, with a round number if it is within rounding."""
    if not _is_a_matrix(value) or value.ishape != value.oshape:
        return value
    matrix = assembly.dense(value)
    mean = float(matrix.diagonal().real.mean())
    for number in (float(f"{mean:.4g}"), mean):
        if np.abs(matrix - number * np.eye(len(matrix))).max() <= _NOISE * abs(number):
            return constant(number, value.ishape)
    return value


def _from_the_metric(value: LinearMap, metric: Block, diagonal: LinearMap, at: Position) -> LinearMap:
    """An entry of ℳ as that of 𝒮⁻¹𝒬 for a diagonal 𝒮, if it is one, so that it cancels against 𝒬 exactly."""
    pivot = metric[at[0], at[0]]
    if not (_is_a_matrix(value) and diagonal.number and pivot.concrete and metric[at].concrete and metric[at].terms):
        return value
    if pivot @ value == diagonal @ metric[at] or not vanishes(pivot @ value - diagonal @ metric[at], _NOISE):
        return value
    return diagonal @ pivot.inv @ metric[at] if is_invertible(pivot) else value


def without_rounding(triple: Triple) -> Triple:
    """The triple with zeros in 𝒬 and ℳ, and numbers on the diagonal of ℳ, where its matrices are those to rounding.

    A block is dropped only if it is negligible both in the user's units and in those that the triple sets itself.
    """
    metric, relaxation = dict(triple.metric.entries), dict(triple.relaxation.entries)
    in_metric, in_relaxation = _suspects(triple.metric), _suspects(triple.relaxation)
    if in_metric or in_relaxation:
        units = _units(triple, in_metric)
        for i, j in in_metric:
            if gain(metric[i, j]) <= _NOISE * units[i] * units[j]:
                del metric[i, j]
        for i, j in in_relaxation:
            if i != j and units[i] and gain(relaxation[i, j]) * units[i] <= _NOISE * units[j]:
                del relaxation[i, j]
    relaxation = {(i, j): _as_a_number(value) if i == j else value for (i, j), value in relaxation.items()}
    size = triple.metric.size
    exact = Block.of(size, metric)
    for (i, j), value in relaxation.items():
        if i != j and (i, i) in relaxation:
            relaxation[i, j] = _from_the_metric(value, exact, relaxation[i, i], (i, j))
    cleaned = {"metric": exact, "relaxation": Block.of(size, relaxation)}
    return (
        triple if all(block == getattr(triple, name) for name, block in cleaned.items()) else triple.replaced(**cleaned)
    )


def self_adjoint(block: Block) -> Block | None:
    """Like `Block.symmetric`, but a pair of entries may also differ by the rounding of their diagonals."""
    if (exact := block.symmetric()) is not None or not all(value.concrete for value in block.entries.values()):
        return exact
    gaps, roots = block - block.H, [math.sqrt(gain(block[i, i])) for i in range(block.size[0])]
    for (i, j), gap in gaps.entries.items():
        share = SYMMETRY_TOLERANCE * (1 if i == j else max(1, roots[i] * roots[j] / (gain(gap) or math.inf)))
        if share < 1 and not vanishes(gap, share):
            return None
    return 0.5 * (block + block.H)
