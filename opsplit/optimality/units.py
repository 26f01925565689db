"""The natural units of a problem: the size that its own data give to each entry of x, of Ax and of the duals.

They depend on the problem alone, and follow any change of its units. The maps say how the entries of a connected part
compare. The functions then size each part, by where they are least and by how steep they are at the origin.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from .coupling import Coupling, matrices_of, outlines_of
from .equilibration import UNLIKE, Scales, equilibrations, row_sizes
from .inclusion import Inclusion, Summand
from .limits import bounds_on, points_at, slopes_at

# One number for a whole array, or one for each of its entries.
Size: TypeAlias = float | np.ndarray
Clue = tuple[np.ndarray, np.ndarray]  # the parts that some sizes belong to, and the sizes


# Data that are meant as zeros often hold what was left of rounding: less than this share of this quantile.
_NOISE, _LARGE = 1e-11, 0.9
# A row of a loss is idle if it pulls on x with less than this share of the strongest row's pull.
_IDLE = 1e-4


class Unit(NamedTuple):
    """The size of an array, and of the one that is dual to it."""

    primal: Size
    dual: Size


class Units:
    """The `Unit` of each unknown (`columns`) and of each summand's argument (`rows`).

    Attributes:
        matrices: The matrix of each summand, if all can be read.
        is_entrywise: Whether each entry of x has a unit of its own, rather than each unknown.
        centres: The size of each entry of a summand's minimiser, where that is known.
        has_primal: Whether any data size the points. If not, all primal sizes share an arbitrary factor.
        has_dual: Likewise for the slopes.
    """

    def __init__(self, inclusion: Inclusion, like: Array) -> None:
        self.inclusion = inclusion
        self._like = like if isinstance(like, arrays.Distributed) else None
        self.matrices = matrices_of(inclusion) if self._like is None else None
        outlines = self.matrices or (outlines_of(inclusion) if arrays.is_host(like) else None)
        self.is_entrywise, self._coupling = outlines is not None, Coupling(inclusion, outlines)
        self.centres: dict[int, np.ndarray] = {}
        self._is_host = arrays.is_host(like)
        with np.errstate(all="ignore"):
            scales, *others = equilibrations(self._coupling.entries)
            self._count = 1 + int(max(scales.row_parts.max(), scales.column_parts.max()))
            primal, dual = self._adopt(scales, others)
            if self.is_entrywise and self._is_host and (bounded := self._within_bounds(primal)) is not None:
                primal, dual = self._adopt(self._scales, [bounded])
        scales = self._scales
        self.has_primal, self.has_dual = bool(primal.any()), bool(dual.any())
        primal, dual = _filled(primal), _filled(dual)
        self._primal, self._dual, parts = primal, dual, scales.column_parts
        sides = self._by_unknown(primal[parts] * scales.columns), self._by_unknown(dual[parts] / scales.columns)
        self.columns = list(map(Unit, *sides))
        self.rows = [Unit(1.0, 1.0)] * len(inclusion.summands)
        for k, summand, parts, sizes in self._rows():
            self.rows[k] = Unit(
                self._shaped(primal[parts] * sizes, summand), self._shaped(dual[parts] / sizes, summand)
            )

    def _adopt(self, scales: Scales, others: Sequence[Scales]) -> tuple[np.ndarray, np.ndarray]:
        """Take these scales, unless the data agree far better with others. Return the sizes of the parts."""
        if others:
            discords = [self._discord(scales) - math.log(UNLIKE), *map(self._discord, others)]
            scales = [scales, *others][int(np.argmin(np.nan_to_num(discords, nan=math.inf)))]
        self._scales = scales
        return self._sizes_of_parts()

    def _within_bounds(self, primal: np.ndarray) -> Scales | None:
        """The scales with each column cut down whose size is far beyond its bounds, as a faint column's is."""
        scales, bounds = self._scales, bounds_on(self.inclusion)
        excess = primal[scales.column_parts] * scales.columns / bounds
        if not (is_beyond := (excess > UNLIKE**2) & (bounds > 0)).any():
            return None
        columns = scales.columns / np.where(is_beyond, excess, 1.0)
        return scales._replace(rows=row_sizes(self._coupling.entries, columns), columns=columns)

    @cached_property
    def extent(self) -> float:
        """How many natural sizes out the data let a solution lie, as upper bounds do. It is at least 1."""
        with np.errstate(all="ignore"):
            found = [sizes / self._primal[parts] for parts, sizes in self._clues(points_at, 1, self._dual)]
        ratios = np.concatenate([np.ones(1), *found])
        return max(1.0, float(np.quantile(ratios[ratios > 0], _LARGE)))

    def _rows(self) -> Iterator[tuple[int, Summand, np.ndarray, np.ndarray]]:
        """Each summand that is not flat, with the part and the relative size of its rows."""
        for k, (summand, groups) in enumerate(zip(self.inclusion.summands, self._coupling.groups, strict=True)):
            if groups is not None:
                yield k, summand, self._scales.row_parts[groups], self._scales.rows[groups] * self._coupling.factors[k]

    def _by_unknown(self, sizes: np.ndarray) -> list[Size]:
        if not self.is_entrywise:
            return list(sizes.tolist())
        shapes = self.inclusion.shapes
        pieces = np.split(sizes, np.cumsum([math.prod(shape) for shape in shapes])[:-1])
        return [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]

    def _shaped(self, sizes: np.ndarray, summand: Summand) -> Size:
        if sizes.max() <= sizes.min() * (1 + 1e-12):
            return float(sizes[0])
        return sizes.reshape(summand.shape)

    @staticmethod
    def _read(values: Array, count: int) -> np.ndarray:
        """The sizes of the entries, or one size for them all."""
        return arrays.to_host(values).ravel() if count > 1 else np.array([root_mean_square(values)])

    def _argument(self, summand: Summand, sizes: np.ndarray | None) -> Array:
        """Zero, or a point of these sizes with random signs."""
        if sizes is None:
            zeros = np.zeros(summand.shape) if self._like is None else arrays.zeros(summand.shape, self._like)
            return arrays.cast(zeros, np.float64)
        if summand.ignores_congruence and self._like is None:
            return np.eye(summand.shape[0]) * self._shaped(sizes, summand)
        draws = arrays.random(summand.shape, like=self._like)
        return arrays.namespace(draws).sign(draws) * self._shaped(sizes, summand)

    def _at_origin(self) -> tuple[list[Clue], list[Clue]]:
        """Where each summand is least, and how steep it is at zero."""
        points, slopes, strongest = [], [], np.zeros(self._count)
        for k, summand, parts, sizes in self._rows():
            origin, pulls = self._argument(summand, None), np.zeros(parts.size)
            if (values := slopes_at(summand, origin)) is not None:
                slopes.append((parts, pulls := self._read(values, parts.size) * sizes))
                np.maximum.at(strongest, parts, pulls)
            if (values := points_at(summand, origin)) is not None:
                if self.matrices and self._is_host and arrays.norm(values):
                    self.centres[k] = arrays.to_host(values)
                points.append((parts, self._read(values, parts.size) / sizes, pulls))
        # A row that is nearly zero, or a faint prior, may be least at a huge x, but has no pull to bring that about.
        kept = [(at, np.where((pulls > 0) & (pulls < _IDLE * strongest[at]), 0.0, own)) for at, own, pulls in points]
        return kept, [*slopes, *self._costs()]

    def _clues(self, probe: Callable[[Summand, Array], Array | None], power: int, other: np.ndarray) -> Iterator[Clue]:
        """What a probe finds on both sides of zero, at twice the sizes that the `other` side has."""
        for _, summand, parts, sizes in self._rows():
            argument = self._argument(summand, 2 * other[parts] * sizes**-power)
            for side in range(2):
                argument = -argument if side else argument
                if (values := probe(summand, argument)) is not None:
                    yield parts, self._read(values, parts.size) * sizes**-power
                del values  # on a large problem, these arrays are the peak of the memory

    def _costs(self) -> Iterator[Clue]:
        """The slopes of the flat summands, as they act on x."""
        parts, columns = self._scales.column_parts, self._scales.columns
        starts = np.cumsum([0, *(math.prod(shape) if self.is_entrywise else 1 for shape in self.inclusion.shapes)])
        for summand in self.inclusion.summands:
            if summand.is_flat:
                for u, pull in summand.pulls(summand.operator.evaluate(self._argument(summand, None))).items():
                    span = slice(starts[u], starts[u + 1])
                    yield parts[span], self._read(abs(pull), parts[span].size) * columns[span]

    def _sizes_of_parts(self) -> tuple[np.ndarray, np.ndarray]:
        """The primal and the dual size of each part; 0 where the data give none."""
        primal, dual = (self._medians(clues, _NOISE) for clues in self._at_origin())
        if np.any((primal > 0) & (dual == 0)):
            dual = np.where(dual > 0, dual, self._medians(self._clues(slopes_at, -1, primal)))
        if np.any((dual > 0) & (primal == 0)):
            parts, bend = self._scales.column_parts, self._coupling.curvature * self._scales.columns**2
            clues = [(parts, np.where(bend > 0, dual[parts] / bend, 0.0)), *self._clues(points_at, 1, dual)]
            # A bound says only that x is no larger, so the least size that any term suggests is taken.
            least = np.min([np.where(sizes > 0, sizes, math.inf) for sizes in map(self._medians, zip(clues))], axis=0)
            primal = np.where((primal > 0) | (least == math.inf), primal, least)
        return primal, dual

    def _discord(self, scales: Scales) -> float:
        """How far the functions' own data are from one size under these scales, as a sum of typical logarithms."""
        self._scales = scales
        primal, dual = self._sizes_of_parts()
        # Where the data leave the size of the objective open, the smaller one makes the stricter tests.
        total = float(np.mean(np.log(_filled(primal)) + np.log(_filled(dual)))) / 2
        points, slopes = self._at_origin()
        for natural, clues in (
            (primal, [*points, *self._clues(points_at, 1, _filled(dual))]),
            (dual, [*slopes, *self._clues(slopes_at, -1, _filled(primal))]),
        ):
            for parts, sizes in clues:
                logs = np.abs(np.log(sizes / natural[parts]))
                total += root_mean_square(logs[logs < math.inf]) if np.any(logs < math.inf) else 0.0
        return total

    def _medians(self, clues: Iterable[Clue], noise: float = 0.0) -> np.ndarray:
        """The median of each part's sizes, which a loose bound or a huge weight does not move.

        Sizes below the share `noise` of the large ones are zeros that were rounded.
        """
        parts, sizes = map(np.concatenate, zip((np.zeros(0, int), np.zeros(0)), *clues, strict=True))
        kept = (sizes > 0) & (sizes < math.inf)
        parts, sizes = parts[kept], sizes[kept]
        ordered = np.append(sizes[np.lexsort((sizes, parts))], 0.0)
        counts = np.bincount(parts, minlength=self._count)
        starts = np.cumsum(counts) - counts
        large = ordered[starts + (_LARGE * np.maximum(counts - 1, 0)).astype(int)]
        dropped = np.bincount(parts[sizes < noise * large[parts]], minlength=self._count)
        return np.where(counts > 0, ordered[starts + dropped + np.maximum(counts - dropped - 1, 0) // 2], 0.0)


def _filled(sizes: np.ndarray) -> np.ndarray:
    """A part without data has no units of its own, and takes those of a typical part."""
    known = np.sort(sizes[sizes > 0])
    return np.where(sizes > 0, sizes, known[known.size // 2] if known.size else 1.0)


def root_mean_square(x: Array) -> float:
    return arrays.norm(x) / math.sqrt(arrays.size(x))


def size_in(unit: Size, x: Array) -> float:
    """The root mean square in these units, with no copy of a large array that has one unit."""
    return root_mean_square(x) / unit if isinstance(unit, float) else root_mean_square(x / fitted(unit, x))


def fitted(size: Size, like: Array) -> float | Array:
    """A size as a factor for arrays of the library and the precision of `like`."""
    return size if isinstance(size, float) else arrays.convert(size.reshape(like.shape), like)
