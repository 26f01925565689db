"""Whether the calls of two programs have the same arguments, for one pairing and one sample."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .samples import Sample
from .transfer import Relation, System, gauge, kernel, shifts

_TOLERANCE = 1e-8


def _scattering(relation: Relation, weights: Sequence[float]) -> np.ndarray:
    calls = list(zip(relation.points, relation.images, weights, strict=True))
    incoming, outgoing = (np.vstack([(w * y + sign * t) / math.sqrt(w) for y, t, w in calls]) for sign in (1, -1))
    return np.linalg.lstsq(outgoing.T, incoming.T, rcond=None)[0].T


def delays_between(first: list[Relation], second: list[Relation], pairing: Sequence[int]) -> list[int] | None:
    """By how many iterations each call leads its counterpart, if the relations differ in nothing else."""
    gauges = []
    for ours, unordered in zip(first, second, strict=True):
        theirs = unordered.arranged(pairing)
        sizes = [len(y) for y in ours.points]
        if sizes != [len(y) for y in theirs.points]:
            return None
        # Weights that balance y against t keep both sides accurate. The odd factor avoids a pole.
        norms = ([float(np.linalg.norm(x)) or 1.0 for x in side] for side in (ours.points, ours.images))
        weights = [1.37 * t / y for y, t in zip(*norms, strict=True)]
        ends = np.cumsum([0, *sizes]).tolist()
        if (found := gauge(_scattering(ours, weights), _scattering(theirs, weights), ends, _TOLERANCE)) is None:
            return None
        gauges.append(found)
    return shifts(np.array(gauges), scaled=False)


def rest_alike(first: Relation, second: Relation) -> bool:
    """Whether two relations at rest are one, so that the constants of the programs have the same effect."""
    ours, theirs = (np.vstack([*side.points, *side.images, side.level]) for side in (first, second))
    sizes = np.linalg.norm(ours, axis=1, keepdims=True)
    sizes = np.maximum(sizes, _TOLERANCE**0.5 * sizes.max() or 1.0)
    ours, theirs = ours / sizes, theirs / sizes
    errors = (a - b @ np.linalg.lstsq(b, a, rcond=1e-11)[0] for a, b in ((ours, theirs), (theirs, ours)))
    return all(np.abs(error).max(initial=0) <= _TOLERANCE for error in errors)


def absorbs_constants(system: System, repeats: Sequence[int]) -> bool:
    """Whether shifting and tilting the operators removes the constants. Call k is on the operator of `repeats[k]`."""
    if not system.constants:
        return True
    rest = system.at_rest(Sample(2))
    ties = [
        side[k] - side[first] for k, first in enumerate(repeats) if k != first for side in (rest.points, rest.images)
    ]
    ties = [tie for tie in ties if np.abs(tie).max(initial=0) > _TOLERANCE]
    level = rest.level @ kernel(np.vstack(ties)) if ties else rest.level
    return bool(np.abs(level).max(initial=0) > _TOLERANCE)
