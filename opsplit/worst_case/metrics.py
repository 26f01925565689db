"""The certificate's metric, in which steps are measured and from which a proof may borrow vectors."""

from __future__ import annotations

import math

from ..operators.core.errors import OpsplitError
from ..operators.core.node import walk
from ..operators.linalg.powers import Raised
from ..operators.linear.expression import LinearMap
from ..operators.linear.words import ONE
from ..operators.monotone.block import Block
from .method import Analysed, meets_the_condition
from .trusted.classes import map_constants

# The identity must outweigh the other terms by this share, which covers the reading of coefficients as fractions.
_ROOM = 1e-9


def certified_norm(method: Analysed) -> Block | None:
    """The certificate's metric, if its condition holds for every member of the classes."""
    try:
        norm = method._norm
        return norm if norm is not None and meets_the_condition(method) else None
    except OpsplitError:
        return None


def borrowed_norm(method: Analysed) -> Block | None:
    """The certificate's metric 𝒮, if it holds maps and each inverse in it exists for every member of the classes.

    A Lyapunov function is quadratic in the vectors that a step forms. Where 𝒮 holds an inverse, as in PDS-III, no such
    function decreases unless 𝒮c is among them.
    """
    try:
        norm = method._norm
        if norm is None or all(entry.is_scalar for entry in norm.entries.values()):
            return None
        inverses = [node for node in walk(norm) if isinstance(node, Raised) and node.exponent == -1]
        return norm if all(_is_dominated_by_identity(inverse.base) for inverse in inverses) else None
    except OpsplitError:
        return None


def _is_dominated_by_identity(map_: LinearMap) -> bool:
    rest = 0.0
    for word, coefficient in map_.terms.items():
        if any(isinstance(atom, Raised) for atom, _ in word.factors):
            return False
        norms = [map_constants(atom)[1] for atom, _ in word.factors]
        rest += abs(coefficient) * math.prod(norms) * (word != ONE)
    return abs(map_.terms.get(ONE, 0.0)) > (1 + _ROOM) * rest
