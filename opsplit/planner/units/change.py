"""The user's terms in natural units: x = c + Ty, with y, each term's argument and its dual all alike in size.

c is the centre of the data, and the objective keeps its value but for a constant.
A run rebalances its steps, but only from what they show, and a step that is wrong by many orders
of magnitude is lost in rounding.
"""

from __future__ import annotations

import copy
import math
import zlib
from collections.abc import Iterable, Sequence

import numpy as np
import scipy.sparse as sp

from ...judge.inclusion import Summand
from ...operators.core.memo import lazy
from ...operators.linear.expression import LinearMap, total
from ...operators.maps.matrices import diagonal_map
from ...operators.maps.reshaped import matrix_between
from ...operators.maps.stacking import Layout
from ...operators.monotone.base import Monotone
from ...operators.spaces import arrays
from ...operators.spaces.arrays import Array
from ...scaling.coupling import Matrix, as_dense
from ...scaling.scaling import Scaling
from ...scaling.stacked import flat
from ...scaling.units import Size, Unit, Units, fitted
from ..terms.flat_sum import Term
from .dilation import dilated
from .orthogonalising import should_orthogonalise, to_orthogonalise

# The plans equilibrate and rebalance by themselves within this factor of the natural units.
_ORDINARY, _EVEN = 1e3, 10.0
# Data that differ by more than this do not describe the same quantity.
_UNRELATED = 1e11


def _scale(unit: Unit) -> Size:
    """The unit in which an array and its dual have the same size."""
    return (unit.primal / unit.dual) ** 0.5


def _rounded(size: Size) -> Size:
    """The nearest power of two, by which a bound or a zero is multiplied exactly."""
    powers = 2.0 ** np.round(np.log2(size))
    return float(powers.flat[0]) if powers.min() == powers.max() else powers


def _common_factor(units: Units) -> float:
    """The factor on all the scales that brings them nearest to the user's own, as far as the data leave that open.

    Right sides of 10⁻¹⁶ beside bounds of 1 may be rounded zeros, or else the bounds stand for none.
    """
    typical = math.exp(np.mean([np.mean(np.log(_scale(unit))) for unit in units.columns]))
    if not (units.has_primal or units.has_dual):
        return 1 / typical
    if typical > 1 / _ORDINARY or units.extent < _UNRELATED:
        return 1.0
    return min(1 / typical, math.sqrt(units.extent))


def is_ordinary(scaling: Scaling) -> bool:
    """Whether the plans can take the problem in the user's own units."""
    if scaling.centre is not None:
        return False
    factor = _common_factor(scaling.units)
    scales = [factor * _scale(unit) for unit in (*scaling.units.columns, *scaling.units.rows)]
    is_near_one = all(np.min(scale) >= 1 / _ORDINARY and np.max(scale) <= _ORDINARY for scale in scales)
    # A plan equilibrates the matrices that it factors, but takes a diagonal map for one number.
    maps = [map_ for summand in scaling.inclusion.summands for map_ in summand.maps.values()]
    if all(map_.is_diagonal for map_ in maps) and not all(map_.is_scalar for map_ in maps):
        is_near_one = is_near_one and bool(np.max(scales[0]) <= _EVEN * np.min(scales[0]))
    return is_near_one and not should_orthogonalise(scaling)


class Change:
    """x = c + Ty, and the terms of the same objective in y. Each term's argument is divided by its entry of `rows`.

    Attributes:
        layout: That of y, if it is still made of the user's unknowns.
        is_diagonal: Whether T is, so that zeros and bounds of y are those of x.
    """

    def __init__(self, scaling: Scaling, layout: Layout | None) -> None:
        self._shapes, units = scaling.inclusion.shapes, scaling.units
        self._parts = layout or (None if len(self._shapes) == 1 else Layout(self._shapes))
        self.shape = self._shapes[0] if self._parts is None else self._parts.whole
        is_exact = not any(summand.ignores_congruence for summand in scaling.inclusion.summands)
        self._common_factor, self.centre = _common_factor(units), scaling.centre
        columns = [self._common_factor * _scale(unit) for unit in units.columns]
        self._columns = list(map(_rounded, columns)) if is_exact else columns
        self._block: tuple[np.ndarray, np.ndarray] | None = None
        self.layout = self._parts if units.matrices is None else None
        if (parallel := to_orthogonalise(scaling)) is not None:
            # The rows were weighted by their duals, and a row times its dual is the size of the objective's terms.
            work = np.median([np.mean(units.rows[k].primal * units.rows[k].dual) for k in parallel.summands])
            height = sum(math.prod(scaling.inclusion.summands[k].shape) for k in parallel.summands)
            self._block = (
                parallel.columns,
                self._common_factor * parallel.orthogonalising() * math.sqrt(work * height / parallel.columns.size),
            )
        self.is_diagonal = self._block is None
        self.rows: list[Size] = []
        self.terms = [self._term(summand, units, k) for k, summand in enumerate(scaling.inclusion.summands)]

    @lazy
    def _diagonal(self) -> np.ndarray:
        pieces = zip(self._columns, self._shapes, strict=True)
        return np.concatenate([np.broadcast_to(scale, shape).ravel() for scale, shape in pieces])

    @lazy
    def _matrix(self) -> sp.csr_array:
        if self._block is None:
            return sp.diags_array(self._diagonal, format="csr")
        (columns, block), diagonal = self._block, self._diagonal.copy()
        diagonal[columns] = 0
        at = np.repeat(columns, columns.size), np.tile(columns, columns.size)
        return sp.csr_array(sp.diags_array(diagonal) + sp.coo_array((block.ravel(), at), shape=(diagonal.size,) * 2))

    @lazy
    def signature(self) -> int:
        """A checksum, which says whether a saved state is in these units. It is never 0."""
        held = [*self._columns, *self.rows, *(self._block or ())]
        exact = b"".join(centre.tobytes() for centre in self.centre or ())
        return 1 + zlib.crc32(exact + b"".join(np.asarray(values).astype(np.complex64).tobytes() for values in held))

    def refilled(self, scaling: Scaling, changed: Iterable[int]) -> Change:
        """The same change of units, for other data in the `changed` summands."""
        twin = copy.copy(self)
        twin.terms = list(self.terms)
        for k in changed:
            twin.terms[k] = Term(_in_units(scaling.inclusion.summands[k], self.rows[k]), self.terms[k].map)
        return twin

    def _term(self, summand: Summand, units: Units, k: int) -> Term:
        function, row = summand.function, self._common_factor * _scale(units.rows[k])
        row = row if summand.ignores_congruence else _rounded(row)
        numbers = [map_.number for map_ in summand.maps.values()]
        is_on_x = len(self._shapes) == 1 and self.is_diagonal and numbers[0] and summand.shape == self.shape
        if function is None or not summand.has_prox or (summand.is_flat and not is_on_x):
            row = 1.0
        elif is_on_x and (function.separable or np.ptp(np.log(self._columns[0] / row)) < 1e-9):
            row = self._columns[0] * _rounded(abs(numbers[0]))
        elif not self.is_diagonal and units.matrices is not None and not summand.ignores_congruence:
            row = _row_lengths(self._product(units.matrices[k]), summand, row)
        self.rows.append(row)
        operator = _in_units(summand, row)
        if is_on_x or units.matrices is None:
            return Term(operator, self._scaled_map(summand, row))
        matrix = self._product(units.matrices[k])
        matrix = sp.diags_array(1 / np.broadcast_to(row, summand.shape).ravel()) @ matrix
        return Term(operator, matrix_between(matrix, self.shape, summand.shape))

    def _product(self, matrix: Matrix) -> Matrix:
        """matrix · T"""
        if self._block is None:
            return matrix @ self._matrix if sp.issparse(matrix) else matrix * self._diagonal
        (columns, block), size = self._block, self._diagonal.size
        others = np.setdiff1d(np.arange(size), columns)
        mixed, rest = matrix[:, columns], matrix[:, others] * self._diagonal[others]
        mixed = accurate_product(as_dense(mixed), block)
        joined = (
            sp.hstack([sp.csr_array(mixed), rest], "csr")
            if sp.issparse(rest) and others.size
            else np.hstack([mixed, as_dense(rest)])
        )
        return joined[:, np.argsort(np.r_[columns, others])]

    def _scaled_map(self, summand: Summand, row: Size) -> LinearMap:
        pieces = []
        for u, map_ in summand.maps.items():
            if map_.is_scalar or isinstance(row, float):
                piece = map_ @ diagonal_map(self._columns[u] / row, weak=True)
            else:
                piece = diagonal_map(1 / row, weak=True) @ map_ @ diagonal_map(self._columns[u], weak=True)
            pieces.append(piece if self._parts is None else piece @ self._parts.part(u))
        return total([LinearMap({}, self.shape, summand.shape), *pieces])

    def to_user(self, y: Array) -> list[Array]:
        """The unknowns c + Ty."""
        moves = self._moves(y)
        return moves if self.centre is None else [c + move for c, move in zip(self.centre, moves, strict=True)]

    def _moves(self, y: Array) -> list[Array]:
        if self._block is None:
            pieces = [y] if self._parts is None else self._parts.split(y)
            return [piece * fitted(scale, piece) for piece, scale in zip(pieces, self._columns, strict=True)]
        x = arrays.convert(self._matrix @ arrays.to_host(y).ravel(), y)
        return [arrays.reshape(x, self.shape)] if self._parts is None else list(self._parts.split(x))

    def from_user(self, whole: Array) -> np.ndarray:
        """T⁻¹(x − c), for all the unknowns as one array."""
        x = arrays.to_host(whole).ravel()
        x = x if self.centre is None else x - flat(self.centre, self._shapes)
        y = x / self._diagonal
        if self._block is not None:
            columns, block = self._block
            y = y.astype(np.result_type(y, block))
            lengths = np.linalg.norm(block, axis=1)
            y[columns] = np.linalg.solve(block / lengths[:, None], x[columns] / lengths)
        return y.reshape(self.shape)

    def duals(self, natural: Sequence[Array]) -> list[Array]:
        return [p / fitted(row, p) for p, row in zip(natural, self.rows, strict=True)]


def _in_units(summand: Summand, row: Size) -> Monotone:
    # A function that a congruence changes by a constant only is the same in the new units.
    is_same = not summand.has_prox or summand.ignores_congruence
    return summand.operator if summand.function is None or is_same else dilated(summand.function, row).subdiff


def _row_lengths(matrix: Matrix, summand: Summand, before: Size) -> Size:
    """Units for the rows of a matrix that the change of variable has made longer or shorter."""
    assert summand.function is not None
    squares = np.asarray((abs(matrix) ** 2).sum(axis=1)).reshape(summand.shape)
    if summand.is_smooth or not squares.any():
        return before
    squares = np.where(squares > 0, squares, squares[squares > 0].min())
    return _rounded(np.sqrt(summand.function.coarsen(squares)))


def accurate_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """left · right with some seven more digits, which the differences of nearly parallel columns need.

    The leading bits of the two factors multiply without rounding (Ozaki, Ogita, Oishi and Rump, 2012).
    """
    lengths = 2.0 ** np.frexp(np.abs(left).max(axis=0))[1]
    left, right = left / lengths, right * lengths[:, None]
    spare_bits = (np.finfo(float).nmant + 2 + len(right).bit_length()) // 2

    def leading(values: np.ndarray, axis: int) -> np.ndarray:
        anchor = 2.0 ** (np.frexp(np.abs(values).max(axis=axis, keepdims=True))[1] + spare_bits)
        return (values + anchor) - anchor

    first, second = leading(left, 1), leading(right, 0)
    return first @ second + (first @ (right - second) + (left - first) @ right)
