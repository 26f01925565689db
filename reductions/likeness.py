"""Whether two expressions hold the same data."""

from __future__ import annotations

import numpy as np

from ..operators.core.node import Node
from ..operators.linalg.structure import vanishes
from ..operators.linear.expression import LinearMap
from ..operators.spaces.data import Data

# Attributes that are names, or follow from the others.
_INCIDENTAL = ("name", "conj", "shape", "subdiff")


def same(first: object, second: object) -> bool:
    """Whether two expressions are built alike from equal data, whatever they are called."""
    if first is second:
        return True
    if isinstance(first, LinearMap) and isinstance(second, LinearMap):
        fits = (first.ishape, first.oshape) == (second.ishape, second.oshape)
        return first == second or (fits and vanishes(first - second))
    if type(first) is not type(second):
        return False
    if isinstance(first, Node) and isinstance(second, Node) and first.is_symbol:
        return first.name == second.name
    if isinstance(first, Data) and isinstance(second, Data):
        return np.array_equal(first.host, second.host)
    if isinstance(first, Node):
        keys = [key for key in vars(first) if key in vars(second) and key[0] != "_" and key not in _INCIDENTAL]
        return all(same(vars(first)[key], vars(second)[key]) for key in keys)
    if isinstance(first, tuple | list) and isinstance(second, tuple | list):
        return len(first) == len(second) and all(map(same, first, second))
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return np.array_equal(first, second)
    return bool(first == second)
