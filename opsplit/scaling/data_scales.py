"""What the functions' own data say of the size of x and of the duals, once the scales say how the entries compare."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from ..judge.inclusion import Inclusion, Summand
from ..operators.core.node import walk
from ..operators.core.shapes import Shape
from ..operators.linalg.interrupts import check_clock
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..operators.spaces.data import Data
from .coupling import Coupling
from .equilibration import Scales
from .prox_probes import points_at, slopes_at

SizeEstimate = tuple[np.ndarray, np.ndarray]  # the parts that some sizes belong to, and the sizes

# Data that are meant as zeros often hold what was left of rounding: less than this share of this quantile.
_NOISE, LARGE = 1e-11, 0.9
# A row of a loss is idle if it pulls on x with less than this share of the strongest row's pull.
_IDLE = 1e-4
_PROBED_PART = 16


def _read(values: Array, count: int) -> np.ndarray:
    """The sizes of the entries, or one size for them all."""
    return arrays.to_host(values).ravel() if count > 1 else np.array([arrays.root_mean_square(values)])


def shaped(sizes: np.ndarray, summand: Summand) -> float | np.ndarray:
    """The sizes of a summand's rows, as one number if they are all alike."""
    if sizes.max() <= sizes.min() * (1 + 1e-12):
        return float(sizes[0])
    return sizes.reshape(summand.shape)


def filled(sizes: np.ndarray) -> np.ndarray:
    """A part without data has no units of its own, and takes those of a typical part."""
    known = np.sort(sizes[sizes > 0])
    return np.where(sizes > 0, sizes, known[known.size // 2] if known.size else 1.0)


class Readings:
    """What the summands show at the origin, which no scales change.

    Attributes:
        slopes: How steep each summand is at zero, by its position.
        points: Where each is least.
        costs: The slope of each flat summand as it acts on an unknown, with the columns of that unknown.
    """

    def __init__(self, inclusion: Inclusion, coupling: Coupling, like: Array, is_entrywise: bool) -> None:
        self.inclusion, self.coupling, self._is_entrywise = inclusion, coupling, is_entrywise
        self._like = like if isinstance(like, arrays.Distributed) else None
        self.slopes: dict[int, np.ndarray] = {}
        self.points: dict[int, np.ndarray] = {}
        self.costs: list[tuple[slice, np.ndarray]] = []
        counts = [math.prod(shape) if is_entrywise else 1 for shape in inclusion.shapes]
        starts = np.cumsum([0, *counts])
        for k, (summand, groups) in enumerate(zip(inclusion.summands, coupling.groups, strict=True)):
            check_clock()
            shape = self._probed_shape(summand)
            origin = np.zeros(shape) if self._like is None else arrays.zeros(shape, self._like)
            origin = arrays.cast(origin, np.float64)
            if groups is None:
                for u, pull in summand.pulls(summand.operator.evaluate(origin)).items():
                    self.costs.append((slice(starts[u], starts[u + 1]), _read(abs(pull), counts[u])))
                continue
            if (values := slopes_at(summand, origin)) is not None:
                self.slopes[k] = _read(values, groups.size)
            if (values := points_at(summand, origin)) is not None:
                self.points[k] = _read(values, groups.size)

    def _probed_shape(self, summand: Summand) -> Shape:
        """A large function that holds no array, and acts on small groups, shows the same on a part of its entries."""
        shape, function = summand.shape, summand.function
        if self._is_entrywise or math.prod(shape) <= arrays.LARGE or function is None or summand.is_smooth:
            return shape
        has_arrays = any(isinstance(node, Data) and node.shape for node in walk(function))
        if has_arrays or function.shape is not None or not function.fusable:
            return shape
        longest = shape.index(max(shape))
        return (*shape[:longest], max(shape) // _PROBED_PART + 1, *shape[longest + 1 :])

    def argument(self, summand: Summand, sizes: np.ndarray) -> Array:
        """A point of these sizes with random signs."""
        if summand.ignores_congruence and self._like is None:
            return np.eye(summand.shape[0]) * shaped(sizes, summand)
        draws = arrays.random(self._probed_shape(summand), like=self._like)
        return arrays.namespace(draws).sign(draws) * shaped(sizes, summand)


class SizeEstimates:
    """The data under one choice of scales."""

    def __init__(self, readings: Readings, scales: Scales) -> None:
        self._readings, self.scales = readings, scales
        self._count = 1 + int(max(scales.row_parts.max(), scales.column_parts.max()))

    def rows(self) -> Iterator[tuple[int, Summand, np.ndarray, np.ndarray]]:
        """Each summand that is not flat, with the part and the relative size of its rows."""
        summands, coupling = self._readings.inclusion.summands, self._readings.coupling
        for k, (summand, groups) in enumerate(zip(summands, coupling.groups, strict=True)):
            if groups is not None:
                yield k, summand, self.scales.row_parts[groups], self.scales.rows[groups] * coupling.factors[k]

    def _at_origin(self) -> tuple[list[SizeEstimate], list[SizeEstimate]]:
        """Where each summand is least, and how steep it is at zero."""
        readings, scales = self._readings, self.scales
        points, slopes = [], []
        for k, _, parts, sizes in self.rows():
            pulls = np.zeros(parts.size)
            if k in readings.slopes:
                slopes.append((parts, pulls := readings.slopes[k] * sizes))
            if k in readings.points:
                points.append((parts, readings.points[k] / sizes, pulls))
        strongest = self._strongest(slopes)
        # A row that is nearly zero, or a faint prior, may be least at a huge x, but has no pull to bring that about.
        kept = [(at, np.where((pulls > 0) & (pulls < _IDLE * strongest[at]), 0.0, own)) for at, own, pulls in points]
        costs = [(scales.column_parts[span], cost * scales.columns[span]) for span, cost in readings.costs]
        return kept, [*slopes, *costs]

    def _strongest(self, slopes: Sequence[SizeEstimate]) -> np.ndarray:
        """The largest pull in each part, but for one that stands alone, as that of a huge row does."""
        first, second = np.zeros((2, self._count))
        for parts, pulls in slopes:
            np.maximum.at(first, parts, pulls)
        for parts, pulls in slopes:
            np.maximum.at(second, parts, np.where(pulls < first[parts], pulls, 0.0))
        counts = sum((np.bincount(parts, pulls == first[parts], self._count) for parts, pulls in slopes), 0 * first)
        return np.where((counts == 1) & (second > 0), second, first)

    def away(
        self, probe: Callable[[Summand, Array], Array | None], power: int, other: np.ndarray
    ) -> Iterator[SizeEstimate]:
        """What a probe finds on both sides of zero, at twice the sizes that the `other` side has."""
        for _, summand, parts, sizes in self.rows():
            argument = self._readings.argument(summand, 2 * other[parts] * sizes**-power)
            for side in range(2):
                check_clock()
                argument = -argument if side else argument
                if (values := probe(summand, argument)) is not None:
                    yield parts, _read(values, parts.size) * sizes**-power
                del values  # on a large problem, these arrays are the peak of the memory

    @cached_property
    def sizes(self) -> tuple[np.ndarray, np.ndarray]:
        """The primal and the dual size of each part; 0 where the data give none."""
        primal, dual = (self._medians(estimates, _NOISE) for estimates in self._at_origin())
        if np.any((primal > 0) & (dual == 0)):
            dual = np.where(dual > 0, dual, self._medians(self.away(slopes_at, -1, primal)))
        if np.any((dual > 0) & (primal == 0)):
            parts, bend = self.scales.column_parts, self._readings.coupling.curvature * self.scales.columns**2
            estimates = [(parts, np.where(bend > 0, dual[parts] / bend, 0.0)), *self.away(points_at, 1, dual)]
            # A bound says only that x is no larger, so the least size that any term suggests is taken.
            medians = np.array([self._medians([estimate]) for estimate in estimates])
            least = np.where(medians > 0, medians, math.inf).min(axis=0)
            primal = np.where((primal > 0) | (least == math.inf), primal, least)
        return primal, dual

    @cached_property
    def discord(self) -> float:
        """How far the data are from one size, as a sum of typical logarithms."""
        (primal, dual), (points, slopes) = self.sizes, self._at_origin()
        # Where the data leave the size of the objective open, the smaller one makes the stricter tests.
        total = float(np.mean(np.log(filled(primal)) + np.log(filled(dual)))) / 2
        for natural, estimates in (
            (primal, [*points, *self.away(points_at, 1, filled(dual))]),
            (dual, [*slopes, *self.away(slopes_at, -1, filled(primal))]),
        ):
            for parts, sizes in estimates:
                logs = np.abs(np.log(sizes / natural[parts]))
                total += arrays.root_mean_square(logs[logs < math.inf]) if np.any(logs < math.inf) else 0.0
        return total

    def _medians(self, estimates: Iterable[SizeEstimate], noise: float = 0.0) -> np.ndarray:
        """The median of each part's sizes, which a loose bound or a huge weight does not move.

        Sizes below the share `noise` of the large ones are zeros that were rounded.
        """
        check_clock()
        parts, sizes = map(np.concatenate, zip((np.zeros(0, int), np.zeros(0)), *estimates, strict=True))
        kept = (sizes > 0) & (sizes < math.inf)
        parts, sizes = parts[kept], sizes[kept]
        ordered = np.append(sizes[np.lexsort((sizes, parts))], 0.0)
        counts = np.bincount(parts, minlength=self._count)
        starts = np.cumsum(counts) - counts
        large = ordered[starts + (LARGE * np.maximum(counts - 1, 0)).astype(int)]
        dropped = np.bincount(parts[sizes < noise * large[parts]], minlength=self._count)
        return np.where(counts > 0, ordered[starts + dropped + np.maximum(counts - dropped - 1, 0) // 2], 0.0)
