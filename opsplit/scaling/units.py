"""The natural units of a problem: the size that its own data give to each entry of x, of Ax and of the duals.

They depend on the problem alone. The maps say how the entries of a connected part compare, in a way that follows any
change of units unless the data agree far better with another. The functions then size each part.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..judge.inclusion import Inclusion
from ..operators.core.memo import lazy
from ..operators.linear.application import diagonal_of
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from .coupling import Coupling, Matrix, matrices_of, outlines_of
from .data_scales import LARGE, Readings, SizeEstimates, filled, shaped
from .equilibration import UNLIKE, Scales, SquaredEntries, equilibrations, row_sizes
from .prox_probes import bounds_on, points_at

# One number for a whole array, or one for each of its entries.
Size: TypeAlias = float | np.ndarray


class Unit(NamedTuple):
    """The size of an array, and of the one that is dual to it."""

    primal: Size
    dual: Size


class Units:
    """The `Unit` of each unknown (`columns`) and of each summand's argument (`rows`).

    Attributes:
        matrices: The matrix of each summand, if all can be read.
        is_entrywise: Whether each entry of x has a unit of its own, rather than each unknown.
        has_primal: Whether any data size the points. If not, all primal sizes share an arbitrary factor.
        has_dual: Likewise for the slopes.
    """

    def __init__(self, inclusion: Inclusion, like: Array, matrices: list[Matrix] | None = None) -> None:
        self.inclusion, is_host = inclusion, arrays.is_host(like)
        self.matrices = None if isinstance(like, arrays.Distributed) else matrices or matrices_of(inclusion)
        outlines = self.matrices or (outlines_of(inclusion) if is_host else None)
        self.is_entrywise, coupling = outlines is not None, Coupling(inclusion, outlines)
        with np.errstate(all="ignore"):
            readings = Readings(inclusion, coupling, like, self.is_entrywise)
            options = equilibrations(coupling.entries)
            options += _from_own_data(readings, options[0], coupling.entries) if self.is_entrywise else []
            estimates = _chosen([SizeEstimates(readings, scales) for scales in options])
            if self.is_entrywise and is_host and (cut := _within(bounds_on(inclusion), estimates, coupling.entries)):
                estimates = _chosen([estimates, SizeEstimates(readings, cut)])
            primal, dual = estimates.sizes
        self._estimates, scales = estimates, estimates.scales
        self.has_primal, self.has_dual = bool(primal.any()), bool(dual.any())
        primal, dual, parts = filled(primal), filled(dual), scales.column_parts
        sides = self._by_unknown(primal[parts] * scales.columns), self._by_unknown(dual[parts] / scales.columns)
        self.columns = list(map(Unit, *sides))
        self.rows = [Unit(1.0, 1.0)] * len(inclusion.summands)
        for k, summand, parts, sizes in estimates.rows():
            self.rows[k] = Unit(shaped(primal[parts] * sizes, summand), shaped(dual[parts] / sizes, summand))

    @lazy
    def extent(self) -> float:
        """How many natural sizes out the data let a solution lie, as upper bounds do. It is at least 1."""
        primal, dual = map(filled, self._estimates.sizes)
        with np.errstate(all="ignore"):
            found = [sizes / primal[parts] for parts, sizes in self._estimates.away(points_at, 1, dual)]
        ratios = np.concatenate([np.ones(1), *found])
        return max(1.0, float(np.quantile(ratios[ratios > 0], LARGE)))

    @lazy
    def objective(self) -> float:
        """The size of the objective's variation; ∞ unless the data size both the points and the slopes."""
        pairs = zip(self.rows, self.inclusion.summands, strict=True)
        sizes = [float(np.mean(unit.primal * unit.dual)) * math.prod(s.shape) for unit, s in pairs if not s.is_flat]
        return sum(sizes) if sizes and self.has_primal and self.has_dual else math.inf

    def _by_unknown(self, sizes: np.ndarray) -> list[Size]:
        if not self.is_entrywise:
            return list(sizes.tolist())
        shapes = self.inclusion.shapes
        pieces = np.split(sizes, np.cumsum([math.prod(shape) for shape in shapes])[:-1])
        return [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]


def _chosen(options: Sequence[SizeEstimates]) -> SizeEstimates:
    """The first, unless the data agree far better with another."""
    first, *others = options
    if not others:
        return first
    discords = [first.discord - math.log(UNLIKE), *(other.discord for other in others)]
    return options[int(np.argmin(np.nan_to_num(discords, nan=math.inf)))]


def _from_own_data(readings: Readings, first: Scales, entries: SquaredEntries) -> list[Scales]:
    """The scales that each term on x itself suggests, where its points and slopes say that the entries are unlike."""
    found = []
    for k, summand in enumerate(readings.inclusion.summands):
        if summand.is_on_x and len(readings.inclusion.shapes) == 1 and k in readings.slopes and k in readings.points:
            columns = np.sqrt(readings.points[k] / readings.slopes[k]) / np.abs(np.ravel(diagonal_of(summand.maps[0])))
            is_known = (columns > 0) & (columns < math.inf)
            if columns.size == first.columns.size and is_known.any():
                ratios = (columns / first.columns)[is_known]
                if ratios.max() > UNLIKE**3 * ratios.min():
                    columns = np.where(is_known, columns, np.median(ratios) * first.columns)
                    found.append(first._replace(rows=row_sizes(entries, columns), columns=columns))
    return found


def _within(bounds: np.ndarray, estimates: SizeEstimates, entries: SquaredEntries) -> Scales | None:
    """The scales with each column cut down whose size is far beyond its bounds, as a faint column's is."""
    scales = estimates.scales
    excess = estimates.sizes[0][scales.column_parts] * scales.columns / bounds
    if not (is_beyond := (excess > UNLIKE**2) & (bounds > 0)).any():
        return None
    columns = scales.columns / np.where(is_beyond, excess, 1.0)
    return scales._replace(rows=row_sizes(entries, columns), columns=columns)


def size_in(unit: Size, x: Array) -> float:
    """The root mean square in these units, with no copy of a large array that has one unit."""
    if isinstance(unit, float):
        return arrays.root_mean_square(x) / unit
    return arrays.root_mean_square(x / fitted(unit, x))


def fitted(size: Size, like: Array) -> float | Array:
    """A size as a factor for arrays of the library and the precision of `like`."""
    return size if isinstance(size, float) else arrays.convert(size.reshape(like.shape), like)
