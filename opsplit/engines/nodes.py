"""One operation of a traced step."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..operators.core.shapes import Shape

# These name memory, so no pass computes them.
STORED = ("slot", "constant", "call", "view", "joined")


@dataclass(eq=False)
class Node:
    """One array, or with `kind="number"` one scalar.

    `detail` is a slot's name, a constant's array, a number's value, a call's function, a view's
    first index (or `None` for a reshape), a stencil's (axis, periodic) or a sum's coefficients.
    Any other kind is the name of a NumPy function.
    """

    kind: str
    arguments: tuple[Node, ...]
    detail: Any
    shape: Shape
    dtype: np.dtype

    @property
    def is_computed(self) -> bool:
        return self.kind not in STORED and self.kind != "number"
