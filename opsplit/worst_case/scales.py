"""The natural size of each variable, operator and map of a step, so that no search depends on the user's units."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .trusted.classes import MapClass, OperatorClass
from .trusted.step import Definition, Equation, ExactStep, FixedVector

# A class's own constant counts this many times as much as a coefficient.
_FIRM = 30.0


class NaturalSizes(NamedTuple):
    variables: np.ndarray
    gains: dict[OperatorClass | MapClass, float]  # the size of a result over that of its argument
    spread: float  # the factor by which a coefficient may still differ from 1, in these units


def scales_of(step: ExactStep) -> NaturalSizes:
    """Those that bring the terms of each line nearest to one size, by least squares in the logarithms."""
    classes = step.classes
    constants = {line.target for line in step.lines if isinstance(line, FixedVector)}
    sums = [line.terms | {line.target: 1} for line in step.lines if isinstance(line, Definition)]
    sums += [dict(line.terms) for line in step.lines if isinstance(line, Equation)]
    eye, gain = np.eye(step.size + len(classes) + len(sums)), {own: step.size + k for k, own in enumerate(classes)}
    terms = [
        (eye[index] - eye[step.size + len(classes) + k], -math.log(abs(c)))
        for k, own in enumerate(sums)
        for index, c in own.items()
        if index not in constants
    ]
    firm = [(eye[old] - eye[new], 0.0) for old, new in enumerate(step.following)]
    firm += [(eye[p.value] - eye[p.point] - eye[gain[p.operator]], 0.0) for p in step.pairs]
    firm += [(eye[p.target] - eye[p.argument] - eye[gain[p.map]], 0.0) for p in step.products]
    for own in classes:
        bound = own.steepest or own.modulus if isinstance(own, OperatorClass) else own.norm or own.least
        firm += [(eye[gain[own]], math.log(bound))] if bound > 0 else []
    rows = [*terms, *((_FIRM * row, _FIRM * value) for row, value in firm)]
    matrix, values = np.array([row for row, _ in rows]), np.array([value for _, value in rows])
    logarithms = np.linalg.lstsq(matrix, values, rcond=1e-10)[0]
    sizes, misfit = np.exp(logarithms.clip(-300, 300)), abs(matrix @ logarithms - values)[: len(terms)]
    gains = {own: float(sizes[place]) for own, place in gain.items()}
    return NaturalSizes(sizes[: step.size], gains, float(np.exp(min(2 * misfit.max(initial=0.0), 60))))
