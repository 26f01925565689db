"""The natural units of a problem, for data that are far from one in size.

A run rebalances its metrics, but only from what its steps show, and a step that is wrong by many orders of
magnitude is lost in rounding.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...operators.bridges.wrapped_prox import PyProximalFunction
from ...operators.core.node import walk
from ...operators.functions.base import Function, restricted_proximal
from ...operators.functions.own_prox import has_own_prox
from ...operators.functions.user import UserFunction
from ...operators.linalg.structure import gain, probe
from ...operators.spaces import arrays
from ...optimality.values import nearby_value
from ..terms.flat_sum import Term


def _stands_any_step(function: Function) -> bool:
    return has_own_prox(function) and not any(
        isinstance(node, UserFunction | PyProximalFunction) for node in walk(function)
    )


def _distance(term: Term) -> float:
    """The size of an x that takes the term to its least value; 0 if there is none."""
    assert term.function is not None
    origin = np.zeros(term.map.oshape or ())
    near, far = (arrays.norm(restricted_proximal(term.function, origin, step)) for step in (1e60, 1e90))
    return near / (gain(term.map) or math.inf) if far <= 10 * near else 0.0


def curvature(terms: Sequence[Term]) -> float | None:
    """How much the objective varies over a typical x, divided by ‖x‖². `None` if the data do not tell."""
    known = [(term, term.function) for term in terms if term.function is not None]
    if len(known) < len(terms):
        return None
    probed = [term for term, function in known if _stands_any_step(function)]
    with np.errstate(all="ignore"):
        distances = [distance for distance in map(_distance, probed) if 0 < distance < math.inf]
        if not distances:
            return None
        size, direction, variation = float(np.median(distances)), probe(terms[0].map), 0.0
        for term, function in known:
            image = term.map.apply(size / arrays.norm(direction) * direction)
            here, there, back = (nearby_value(function, share * image) for share in (0.0, 1.0, -1.0))
            variation += abs(there - here) + abs(back - here)
    return variation / size / size if 0 < variation < math.inf else None
