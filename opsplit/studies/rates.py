"""The norm in which a method approaches a solution, and the constants of the convergence theorem."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.linalg

from ..certificates.certificate import Certificate
from ..driver.plan import Plan
from ..operators.core.errors import UnsupportedError
from ..operators.monotone.block import Block
from ..operators.spaces import arrays
from ..schemes.reduction import Reduction
from .points import Point, difference, image, pairing

WITHOUT_A_TRIPLE = "these update rules have no triple in their own variables, and so no metric 𝒮; record the gap"
_DENSE_UP_TO = 600


class Rates:
    """𝒮 and 𝒢 on the variables that a method stores: c for a scheme, and v for a reduction."""

    def __init__(self, plan: Plan) -> None:
        self.plan, method = plan, plan.method
        self.is_reduced = isinstance(method, Reduction)
        own = plan.triple if plan.scheme._has_metric else None
        self.triple = method._form.proximal if isinstance(method, Reduction) else own
        scalar = None if self.triple is None else self.triple.relaxation.scalar
        self.relaxation = None if scalar is None or scalar.number is None else scalar.number.real

    @cached_property
    def _metric(self) -> Block:
        method = self.plan.method
        if isinstance(method, Reduction):
            if self.relaxation is None:
                raise UnsupportedError("no metric was found in which this reduced step is a resolvent")
            return (method.metric or Block.diagonal([1] * len(method.variables))) / self.relaxation
        if (triple := self.triple) is None:
            raise UnsupportedError(WITHOUT_A_TRIPLE)
        return triple.metric / self.relaxation if self.relaxation else self.plan.certificate.S

    @cached_property
    def _is_plain(self) -> bool:
        """Whether 𝒢 is a multiple of 𝒮."""
        return self.relaxation is not None and self.triple is not None and not self.triple.forward

    def length(self, change: Point) -> float:
        """‖·‖_𝒮, which is NaN where a violated certificate makes its square negative."""
        weighted = image(self._metric, change)
        square = pairing(weighted, change)
        noise = 64 * sum(
            arrays.epsilon(x) * arrays.norm(x) * arrays.norm(y) for x, y in zip(change, weighted, strict=True)
        )
        return math.sqrt(max(square, 0.0)) if self.plan.is_proven or square >= -noise else math.nan

    def decrease(self, before: Point, prediction: Point, after: Point) -> float:
        """‖c̃ − c‖²_𝒢, by which the squared distance to any solution falls at least."""
        if self._is_plain and self.relaxation:
            return (2 / self.relaxation - 1) * self.length(difference(after, before)) ** 2
        change = difference(prediction, before)
        return pairing(image(self.plan.certificate.G, change), change)

    @cached_property
    def bounds_distances(self) -> bool:
        """Whether the theorem covers the method. That of Davis and Yin is another, with other constants."""
        triple = self.triple
        return (
            triple is not None
            and not triple.explicit
            and self.plan.is_proven
            and (self._is_plain or not self.is_reduced)
        )

    @cached_property
    def bounds_gaps(self) -> bool:
        """Whether Π has its rate. A forward term must leave 𝒢 ⪰ L, and a retimed loop has another 𝒜."""
        method, triple = self.plan.method, self.plan.triple
        if not (self.bounds_distances and self.plan.scheme._has_metric) or (
            isinstance(method, Reduction) and method._form.retimed
        ):
            return False
        return not triple.forward or Certificate(triple, effort=1, caution=2.0).holds

    @cached_property
    def constant(self) -> float:
        """A κ with ℳᴴ𝒮ℳ ⪯ κ𝒢, so that the k-th step is at most √(κ/k) times the first distance; or ∞."""
        if self._is_plain and self.relaxation:
            return self.relaxation / (2 - self.relaxation)
        triple = self.plan.triple
        if sum(math.prod(shape or ()) for shape in triple.shapes) <= _DENSE_UP_TO and all(
            atom.concrete and atom.complex_linear and atom.distributed is None
            for value in triple.metric.entries.values()
            for atom in value.atoms
        ):
            blocks = (triple.relaxation.H @ triple.metric, self.plan.certificate.G)
            return _largest_ratio(*(block.to_dense(triple.shapes, triple.shapes) for block in blocks))
        # Relaxing by 1 + 1/κ takes ℳᴴ𝒮ℳ/κ from 𝒢, so a certificate of that scheme proves κ.
        for kappa in (1.01 * 2.0**k for k in range(12)):
            relaxed = triple.replaced(relaxation=(1 + 1 / kappa) * triple.relaxation)
            if Certificate(relaxed, effort=1).holds:
                return kappa
        return math.inf

    def reach(self, radii: Sequence[float]) -> float:
        """An upper bound on ‖c‖_𝒮 over the product of balls ‖cᵢ‖ ≤ rᵢ."""
        metric = self.plan.triple.metric / (self.relaxation or 1.0) if self.is_reduced else self._metric
        return math.sqrt(sum(value.norm() * radii[i] * radii[j] for (i, j), value in metric.entries.items()))


def _largest_ratio(top: np.ndarray, bottom: np.ndarray) -> float:
    """The least κ with top ⪯ κ·bottom, for semidefinite matrices."""
    sizes = np.sqrt(np.abs(top.diagonal()) + np.abs(bottom.diagonal()))
    sizes[sizes == 0] = 1.0
    top, bottom = (matrix / np.outer(sizes, sizes) for matrix in (top, bottom))
    values, vectors = scipy.linalg.eigh(bottom)
    kept = values > 1e-11
    if not kept.any() or np.abs(top @ vectors[:, ~kept]).max(initial=0) > 1e-8:
        return math.inf
    whitened = vectors[:, kept] / np.sqrt(values[kept])
    return float(scipy.linalg.eigvalsh(whitened.conj().T @ top @ whitened)[-1])
