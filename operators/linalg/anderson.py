"""Safeguarded Anderson acceleration of an averaged map, in the norm in which it is averaged.

A jump that raises the residual is undone. The jumps that stand have summable lengths, so the run is still
a convergent iteration with summable errors (as in Zhang, O'Donoghue and Boyd, 2020).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..spaces import arrays
from ..spaces.arrays import Array

_BUDGET = 1e3

Point = list[Array]


@dataclass
class AndersonRecord:
    gram: list[list[float]] = field(default_factory=list)
    first_residual: float = 0.0
    jumps: int = 0
    on_trial: bool = False


class Anderson:
    """Keeps the latest images G(u), their residuals G(u) − u, and the u that the next image is of."""

    def __init__(self, record: AndersonRecord, depth: int) -> None:
        self.record, self._depth = record, depth
        self.origin: Point = []
        self.images: list[Point] = []
        self.residuals: list[Point] = []

    def reset(self, origin: Sequence[Array]) -> None:
        self.origin = [arrays.duplicate(x) for x in origin]
        self.images, self.residuals = [], []
        self.record.gram, self.record.on_trial = [], False

    def advance(
        self, state: Sequence[Array], metric: Callable[[Point], Point], move: Point | None = None
    ) -> Point | None:
        """The state to go on from, if it is not `state`, the latest image. `move` is its residual, if that is known."""
        record = self.record
        image = [arrays.duplicate(x) for x in state]
        residual = move or [new - old for old, new in zip(self.origin, image, strict=True)]
        weighted = metric(residual)
        products = [sum(map(arrays.inner, other, weighted)) for other in (*self.residuals, residual)]
        if record.on_trial and not products[-1] <= record.gram[-1][-1]:
            self.reset(self.images[-1])
            return self.origin
        record.first_residual = record.first_residual or math.sqrt(max(products[-1], 0.0))
        gram = [[*row, product] for row, product in zip(record.gram, products, strict=False)] + [products]
        record.gram = [row[-self._depth :] for row in gram[-self._depth :]]
        self.images, self.residuals = [*self.images, image][-self._depth :], [*self.residuals, residual][-self._depth :]
        self.origin, record.on_trial = image, False
        if (weights := self._weights()) is None:
            return None
        jump = [arrays.combine(list(zip(weights, blocks, strict=True))) for blocks in zip(*self.images, strict=True)]
        length = math.sqrt(abs(sum(map(arrays.inner, jump, metric(jump)))))
        if not length <= _BUDGET * record.first_residual / (1 + record.jumps) ** 1.1:
            return None
        record.jumps, record.on_trial = record.jumps + 1, True
        self.origin = [x + change for x, change in zip(image, jump, strict=True)]
        return self.origin

    def _weights(self) -> list[float] | None:
        """The weights of the jump from the last image, which add up to zero."""
        gram = np.array(self.record.gram)
        if len(gram) < 2 or not np.isfinite(gram).all() or not gram[-1, -1] > 0:
            return None
        gram = gram / gram[-1, -1]
        slopes = 1 - gram[:-1, -1]
        curvature = gram[:-1, :-1] - gram[:-1, -1:] - gram[-1:, :-1] + 1
        # The ridge makes the jump vanish when the residuals are equal, as they are if there is no solution.
        ridge = np.diag(1e-10 * gram.diagonal()[:-1] + 1e-10)
        try:
            shares = np.linalg.solve(curvature + ridge, slopes)
        except np.linalg.LinAlgError:
            return None
        return [*shares.tolist(), -float(shares.sum())] if shares @ slopes > 1e-3 else None
