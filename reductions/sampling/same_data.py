"""Whether two expressions hold the same data."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...operators.core.memo import lazy
from ...operators.core.node import Node
from ...operators.linalg.structure import vanishes
from ...operators.linear.expression import LinearMap
from ...operators.spaces.data import Data

# Attributes that are names, or follow from the others.
_INCIDENTAL = ("name", "conj", "shape")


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
    if isinstance(first, tuple | list) and isinstance(second, tuple | list):
        return len(first) == len(second) and all(map(same, first, second))
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return np.array_equal(first, second)
    if isinstance(first, sp.sparray) and isinstance(second, sp.sparray):
        return first.shape == second.shape and not (first != second).nnz
    if isinstance(first, Node) or (type(first).__module__.startswith("opsplit.") and hasattr(first, "__dict__")):
        ours, theirs = _definition(first), _definition(second)
        return all(same(value, theirs[key]) for key, value in ours.items() if key in theirs)
    return (first == second) is True or (isinstance(first, np.generic) and bool(first == second))


def _definition(expression: object) -> dict[str, object]:
    """The attributes that say what an object is, private ones too, but not what it has remembered."""
    return {
        key: value
        for key, value in vars(expression).items()
        if key not in _INCIDENTAL
        and not isinstance(getattr(type(expression), key, None), cached_property | lazy)
        and not (key.startswith("_") and isinstance(value, dict))
    }
