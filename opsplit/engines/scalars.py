"""The scalars that go into a step and come out of it. No compiled code depends on their values."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .graph import Graph, Varying
from .nodes import Node


class Numbers:
    def __init__(self, graph: Graph, dots: Sequence[Node]) -> None:
        self._graph = graph
        self._cells: dict[Any, np.ndarray] = {}
        self._varying: list[tuple[np.ndarray, Any, int]] = []
        self.dots = {node: k for k, node in enumerate(dict.fromkeys(dots))}
        self.totals = np.zeros(len(self.dots))

    def cell(self, value: Any) -> np.ndarray:
        """The number as a 0-d array, which NumPy takes faster than a float."""
        key = (value, type(value))
        if key not in self._cells:
            self._cells[key] = self.packed([value], isinstance(value, complex)).reshape(())
        return self._cells[key]

    def packed(self, values: Sequence[Any], is_complex: bool) -> np.ndarray:
        array = np.array([0 if isinstance(v, Varying) else v for v in values], self._graph.field(is_complex))
        self._varying += [(array, k, v.index) for k, v in enumerate(values) if isinstance(v, Varying)]
        return array

    def vary(self, values: Sequence[float]) -> None:
        for array, position, index in self._varying:
            array[position] = values[index]
