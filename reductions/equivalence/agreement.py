"""Whether the calls of two programs have the same arguments, for one pairing and one sample."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from ..sampling.samples import Sample
from ..sampling.sizes import SizeFit
from ..sampling.transfer import Relation, System, gauge, kernel, shifts

_TOLERANCE = 1e-8  # of each block
_ROUNDING = 1e-12  # of the largest block


def _scattering(relation: Relation, sizes: Sequence[tuple[float, float]]) -> np.ndarray:
    calls = list(zip(relation.points, relation.images, sizes, strict=True))
    # The odd factor avoids a pole.
    incoming, outgoing = (np.vstack([1.37 * y / a + sign * t / b for y, t, (a, b) in calls]) for sign in (1, -1))
    return np.linalg.lstsq(outgoing.T, incoming.T, rcond=None)[0].T


def delays_between(first: list[Relation], second: list[Relation], pairing: Sequence[int]) -> list[int] | None:
    """By how many iterations each call leads its counterpart, if the relations differ in nothing else."""
    lengths = [len(y) for y in first[0].points]
    if lengths != [len(second[0].points[k]) for k in pairing]:
        return None
    ends, gauges, matrices = np.cumsum([0, *lengths]).tolist(), [], []
    for ours, theirs in zip(first, second, strict=True):
        matrices.append([_scattering(side, ours.sizes) for side in (ours, theirs.arranged(pairing))])
        if (found := gauge(matrices[-1][0], matrices[-1][1], ends, _TOLERANCE, _ROUNDING)) is None:
            return None
        gauges.append(found)
    # A very short step shows only in how little the response changes with the frequency.
    changes, noise = np.subtract(matrices[-1], matrices[0]), _ROUNDING * np.abs(matrices).max()
    # Each row is held to its own size, since the entries of data may be in different units.
    blocks = [slice(start, stop) for start, stop in itertools.pairwise(ends)]
    error, size = (
        np.concatenate([np.abs(matrix[own, own]).max(axis=1, initial=0) for own in blocks])
        for matrix in (changes[0] - changes[1], changes[0])
    )
    return shifts(np.array(gauges), scaled=False) if np.all(error <= 4 * (10 * _TOLERANCE * size + noise)) else None


def _stacked(relation: Relation, like: Relation) -> np.ndarray:
    """All its rows, in the natural sizes of a relation, with 1 as the largest entry."""
    pairs = zip(relation.points, relation.images, like.sizes, strict=True)
    rows = np.vstack([*(np.vstack([y / a, t / b]) for y, t, (a, b) in pairs), relation.level / like.level_size])
    return rows / (np.abs(rows).max(initial=0) or 1.0)


def rest_alike(first: Relation, second: Relation) -> bool:
    """Whether two relations at rest are one, so that the constants of the programs have the same effect."""
    ours, theirs = _stacked(first, first), _stacked(second, first)
    sizes = np.maximum(np.linalg.norm(ours, axis=1, keepdims=True), _TOLERANCE**0.5)
    ours, theirs = ours / sizes, theirs / sizes
    errors = (a - b @ np.linalg.lstsq(b, a, rcond=1e-11)[0] for a, b in ((ours, theirs), (theirs, ours)))
    return all(np.abs(error).max(initial=0) <= _TOLERANCE for error in errors)


def absorbs_constants(system: System, repeats: Sequence[int]) -> bool:
    """Whether shifting and tilting the operators removes the constants. Call k is on the operator of `repeats[k]`."""
    if not system.constants:
        return True
    rest = system.at_rest(Sample(2, SizeFit(system.program).sizes().leaves))
    ties = [
        (side[k] - side[first]) / rest.sizes[first][part]
        for k, first in enumerate(repeats)
        if k != first
        for part, side in enumerate((rest.points, rest.images))
    ]
    ties = [tie for tie in ties if np.abs(tie).max(initial=0) > _TOLERANCE]
    level = rest.level @ kernel(np.vstack(ties)) if ties else rest.level
    return bool(np.abs(level).max(initial=0) > _TOLERANCE * rest.level_size)
