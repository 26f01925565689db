"""One operation of a traced step."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...operators.core.shapes import Shape
from ...operators.spaces.scalars import ScalarSlot
from ...operators.spaces.virtual import Array

Coefficient = complex | ScalarSlot

# These name memory or a number, so no pass computes them.
_GIVEN = frozenset(("slot", "constant", "number", "call", "view", "joined"))


class OpaqueCall(NamedTuple):
    """A function that runs between passes."""

    function: Callable[[Array], Array]
    ishape: Shape
    oshape: Shape


class TraceNode:
    """A flattened array. It has no shape, so reshaping costs nothing and hides no common subexpression.

    | `kind` | `detail` |
    |---|---|
    | "slot" | Its name |
    | "constant" | The array |
    | "number" | The value or a `ScalarSlot`, which stands for any number of equal entries |
    | "call" | A `OpaqueCall` |
    | "view" | A `View` of the argument |
    | "joined" | The region that each argument fills |
    | "sum" | The coefficient of each argument |
    | "copy", "dot", or the name of an entrywise function of NumPy | None |
    """

    __slots__ = ("arguments", "detail", "dtype", "is_computed", "kind", "size")

    def __init__(self, kind: str, arguments: tuple[TraceNode, ...], detail: Any, size: int, dtype: np.dtype) -> None:
        self.kind, self.arguments, self.detail, self.size, self.dtype = kind, arguments, detail, size, dtype
        self.is_computed = kind not in _GIVEN
