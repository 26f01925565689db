"""The instances in one dimension with every member at an end of its class, which are known exactly."""

from __future__ import annotations

import math
import random
from collections.abc import Iterator, Mapping
from fractions import Fraction
from itertools import product

import numpy as np

from ..search.rationals import nearest
from ..search.spans import dot, solutions
from ..trusted.algebra import Equations, unit
from ..trusted.classes import MapClass, OperatorClass
from ..trusted.failure import LinearStep, Members
from ..trusted.step import Model
from .instances import Family

_MOST = 200
# A repeated eigenvalue is computed to about this.
_ERROR = 1e-5


def _ends(own: OperatorClass | MapClass, gain: float) -> list[Fraction | None]:
    if isinstance(own, OperatorClass):
        return [own.modulus, own.steepest]
    least = max(own.least, own.least_of_adjoint)
    top = max(least, nearest(gain, 0.1)) if own.norm is None else own.norm
    return list(dict.fromkeys([least, top] if own.source.self_adjoint else [least, top, -top]))


def corners(model: Model, radius: float) -> Iterator[Members]:
    """Those on which the step has a factor of about this size."""
    family = Family(model, 1)
    ends, draw = [_ends(own, family.scales.gains[own]) for own in family.classes], random.Random(0)
    is_few = math.prod(map(len, ends)) <= _MOST
    chosen = list(product(*ends)) if is_few else [tuple(map(draw.choice, ends)) for _ in range(_MOST)]
    sizes = np.array([[math.inf if end is None else float(end) for end in corner] for corner in chosen])
    with np.errstate(all="ignore"):
        found = family.eigenvalues({own: sizes[:, k, None, None] for k, own in enumerate(family.classes)}, len(chosen))
    for corner, eigenvalues in zip(chosen, found, strict=True):
        if abs(abs(eigenvalues) - radius).min() < _ERROR:
            yield {
                own: None if end is None else np.array([[end]]) for own, end in zip(family.classes, corner, strict=True)
            }


def slowest_modes(model: Model, rate: Fraction, variables: Mapping[int, int]) -> list[dict[int, Fraction]]:
    """Runs in which each step multiplies the state by ±rate, as the values of some variables, under their keys."""
    found, size, levels = [], model.step.size, {pair.level for pair in model.step.pairs}
    for members in corners(model, float(rate)):
        step = LinearStep(model, members, [1] * size)
        rows = [step.rows(unit(index))[0] for index in range(size)]
        if not (step.is_defined and all(step.is_of_state(row) for k, row in enumerate(rows) if k not in levels)):
            continue
        for factor in {rate, -rate}:
            eigenspace = Equations(row - factor * unit(k) for k, row in enumerate(step.following))
            found += [
                {key: dot(rows[index % size], start) * factor ** (index // size) for key, index in variables.items()}
                for start in solutions(eigenspace, range(step.size))
            ]
    return found
