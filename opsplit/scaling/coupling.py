"""How strongly each row of each summand reads each entry of x: entry by entry for matrices, else block by block."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from ..judge.inclusion import Inclusion, Summand
from ..operators.linalg import probing
from ..operators.linalg.entries import column_squares
from ..operators.linalg.structure import gain
from ..operators.linear import assembly
from ..operators.linear.atom import Atom
from ..operators.linear.expression import IDENTITY, LinearMap
from ..operators.maps.gradient import Differences
from ..operators.spaces import arrays
from .equilibration import SquaredEntries

Matrix: TypeAlias = np.ndarray | sp.csr_array

# Beyond this many unknowns, a problem with no stored matrix, or with differences along two axes, is an image.
# Its pixels share their units. So do those of a smaller image with a large sparse matrix.
_LARGEST_WITHOUT_MATRIX = 4096
# So few probes miss a length by up to a factor of thirty, which must not pass for columns of unlike units.
_PROBES, _UNEVEN = 4, 1e4
_ZERO_BY_ROUNDING = 1e-13


def matrices_of(inclusion: Inclusion, at_any_cost: bool = False) -> list[Matrix] | None:
    """The matrix of each summand's map on all of x, where those can be read and tell more than their norms."""
    maps = [map_ for summand in inclusion.summands for map_ in summand.maps.values()]
    slopes = [slope for summand in inclusion.summands if (slope := summand.operator.linear_part) is not None]
    has_rows = any(summand.row is not None for summand in inclusion.summands)
    if (has_rows and not at_any_cost) or not all(map_.concrete for map_ in maps):
        return None
    atoms = [atom for map_ in (*maps, *slopes) for atom in map_.atoms]
    if sum(map(math.prod, inclusion.shapes)) > _LARGEST_WITHOUT_MATRIX:
        has_matrix = any(atom.explicit and not atom.is_diagonal and len(atom.ishape or ()) == 1 for atom in atoms)
        if not has_matrix or is_image(atoms):
            return None
    elif atoms and not at_any_cost and not any(atom.explicit or atom.costly for atom in atoms):
        return None
    found = []
    for summand in inclusion.summands:
        blocks = []
        for u, shape in enumerate(inclusion.shapes):
            if u not in summand.maps:
                blocks.append(sp.csr_array((math.prod(summand.shape), math.prod(shape))))
            elif (block := matrix_of(summand.maps[u].shaped(shape, None))) is not None:
                blocks.append(block)
            else:
                return None
        is_sparse = any(map(sp.issparse, blocks))
        found.append(blocks[0] if len(blocks) == 1 else sp.hstack(blocks, "csr") if is_sparse else np.hstack(blocks))
    is_heavy = any(sp.issparse(matrix) and matrix.size > arrays.LARGE for matrix in found)
    return None if is_heavy and is_image(atoms) and not at_any_cost else found


def is_image(atoms: Iterable[Atom]) -> bool:
    return any(isinstance(atom, Differences) and len(atom.axes) > 1 for atom in atoms)


def outlines_of(inclusion: Inclusion) -> list[Matrix] | None:
    """For maps that cannot be read, one row with an estimate of the length of each column, if those differ widely."""
    summands = inclusion.summands
    maps = [map_ for summand in summands for map_ in summand.maps.values()]
    if any(summand.row is not None for summand in summands) or not all(map_.concrete for map_ in maps):
        return None
    holders = [s for s in summands if any(a.explicit or a.costly for m in s.maps.values() for a in m.atoms)]
    lengths = {summand: _column_lengths(summand, inclusion) for summand in holders if not summand.is_flat}
    if not any(row.max() > _UNEVEN * row[row > 0].min(initial=np.inf) for row in lengths.values()):
        return None
    found: list[Matrix] = []
    for summand in summands:
        is_on_x = len(inclusion.shapes) == 1 and summand.maps and summand.maps[0].number is not None
        matrix = matrix_of(summand.maps[0].shaped(inclusion.shapes[0], None)) if is_on_x else None
        if matrix is None:
            matrix = (lengths[summand] if summand in lengths else _column_lengths(summand, inclusion))[None]
        found.append(matrix)
    return found


def _column_lengths(summand: Summand, inclusion: Inclusion) -> np.ndarray:
    squares = [np.zeros(math.prod(shape)) for shape in inclusion.shapes]
    for seed in range(_PROBES):
        for u, pull in summand.pulls(arrays.random(summand.shape, seed=seed)).items():
            squares[u] += arrays.to_host(arrays.squared(pull)).ravel() / _PROBES
    lengths = np.sqrt(np.concatenate(squares))
    return np.where(lengths > _ZERO_BY_ROUNDING * lengths.max(), lengths, 0.0)


def as_dense(matrix: Matrix) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def matrix_of(map_: LinearMap) -> Matrix | None:
    if map_.is_zero:
        return sp.csr_array((math.prod(map_.oshape or map_.ishape or ()), math.prod(map_.ishape or ())))
    if map_.number is not None:
        n = math.prod(map_.ishape or ())
        return sp.csr_array((np.full(n, map_.number), np.arange(n), np.arange(n + 1)), shape=(n, n))
    stored = map_ if assembly.is_explicit(map_) else probing.stored(map_)
    matrix = None if stored is None else assembly.assembled(stored)
    return sp.csr_array(matrix) if sp.issparse(matrix) else matrix


def curvatures(summand: Summand, is_entrywise: bool) -> np.ndarray | float:
    """How fast a smooth summand's T changes: for each row if that can be read, or else overall. 1 if not known."""
    slope = summand.operator.linear_part
    if slope is None:
        return smoothness if 0 < (smoothness := summand.operator.smoothness) < math.inf else 1.0
    if slope.number is not None or not slope.concrete:
        return abs(slope.number or 1.0)
    slope = slope @ IDENTITY.shaped(summand.shape, summand.shape)
    if not is_entrywise or (matrix := matrix_of(slope)) is None:
        return gain(slope) or 1.0
    diagonal = np.abs(matrix.diagonal())
    if slope == slope.H:
        return diagonal
    # A skew part has nothing on the diagonal, so the rows are balanced as a whole.
    sizes, squares = np.where(diagonal > 0, diagonal, diagonal.max() or 1.0), abs(matrix) ** 2
    for _ in range(30):
        balance = np.sqrt((squares + squares.T) @ (1 / sizes) / sizes / 2)
        sizes = sizes * np.sqrt(np.where(balance > 0, balance, 1.0))
    return sizes


class Coupling:
    """The squared entries of all the maps, with one row for each group of rows that must share its units.

    All the smooth summands make the group 0, since their curvatures say how their rows compare.

    Attributes:
        groups: For each summand, the group of each of its rows. A flat summand has none.
        factors: For each summand, the size of its rows as a multiple of their group's.
        curvature: The diagonal of the Hessian of the smooth summands, for each column.
    """

    def __init__(self, inclusion: Inclusion, matrices: Sequence[Matrix] | None) -> None:
        sizes = np.array([math.prod(shape) for shape in inclusion.shapes], float)
        widths = sizes if matrices is None else np.ones(int(sizes.sum()))
        self.groups: list[np.ndarray | None] = []
        self.factors: list[np.ndarray | float] = []
        self.curvature, count = np.zeros(widths.size), 1
        heights: list[np.ndarray] = [np.zeros(1)]
        found: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        for k, summand in enumerate(inclusion.summands):
            rows = math.prod(summand.shape)
            matrix = _gains(summand, sizes) if matrices is None else matrices[k]
            has_rows = matrices is not None and matrix.shape[0] == rows
            self.factors.append(1.0)
            if summand.is_flat:
                self.groups.append(None)
            elif summand.is_smooth and not (has_rows and _has_idle_giants(summand, matrix)):
                weights = curvatures(summand, has_rows)
                self.curvature += column_squares(matrix, weights)
                self.groups.append(np.zeros(matrix.shape[0], int))
                self.factors[k] = np.where(np.greater(weights, 0), weights, np.max(weights) or 1.0) ** -0.5
                heights[0] += rows
            else:
                labels = group_labels(summand) if has_rows else np.zeros(1, int)
                if has_rows and summand.ignores_congruence:
                    self.factors[k] = sizes_of_entries = _congruence(inclusion, summand)
                    matrix = sp.csr_array(sp.diags_array(1 / sizes_of_entries) @ matrix)
                self.groups.append(count + labels)
                found.append(_grouped_squares(matrix, labels, count))
                heights.append(np.bincount(labels) * float(rows // labels.size))
                count += heights[-1].size
        curved = np.flatnonzero(self.curvature)
        found.append((np.zeros_like(curved), curved, self.curvature[curved]))
        i, j, squares = map(np.concatenate, zip(*found, strict=True))
        found.clear()
        self.entries = SquaredEntries(i, j, squares, np.maximum(np.concatenate(heights), 1), widths).where(squares > 0)
        self.curvature /= widths


def _has_idle_giants(summand: Summand, matrix: Matrix) -> bool:
    """Whether a loss that may be straight where it matters has rows whose curvature would hide the rest."""
    if summand.operator.linear_part is not None or not (
        summand.has_prox and getattr(summand.function, "separable", False)
    ):
        return False
    squares = (
        np.einsum("ij,ij->i", matrix, matrix.conj()).real
        if isinstance(matrix, np.ndarray)
        else abs(matrix).power(2).sum(axis=1)
    )
    return (
        not summand.is_on_x
        and squares.any()
        and bool(squares.max() > _UNEVEN * np.quantile(squares[squares > 0], 0.5, method="lower"))
    )


def _gains(summand: Summand, sizes: np.ndarray) -> np.ndarray:
    """One row, with the Frobenius norm of the map on each unknown."""
    row = np.zeros((1, sizes.size))
    for u, map_ in summand.maps.items():
        row[0, u] = (gain(map_) if map_.concrete else map_.norm()) * math.sqrt(sizes[u])
    return row


def _congruence(inclusion: Inclusion, summand: Summand) -> np.ndarray:
    """The sizes dᵢdⱼ of the entries of a matrix X, for which the linear cost of each diagonal entry is the same."""
    costs = np.zeros(summand.shape[0])
    for other in inclusion.summands:
        if other.is_flat and other.maps.keys() == summand.maps.keys() and all(m.number for m in summand.maps.values()):
            for pull in other.pulls(other.operator.evaluate(np.zeros(other.shape))).values():
                costs = costs + np.abs(arrays.to_host(pull).reshape(summand.shape).diagonal())
    roots = costs**-0.5 if costs.all() else np.ones(costs.size)
    return np.outer(roots, roots).ravel()


def group_labels(summand: Summand) -> np.ndarray:
    """A number for each row, which is the same for rows on which the prox needs the same step."""
    function, rows = summand.function, math.prod(summand.shape)
    if function is None or not summand.has_prox:
        return np.zeros(rows, int)
    if function.separable:
        return np.arange(rows)
    leaders = function.coarsen(np.arange(1.0, rows + 1).reshape(summand.shape))
    return np.unique(np.broadcast_to(leaders, summand.shape).ravel(), return_inverse=True)[1]


def _grouped_squares(matrix: Matrix, labels: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if not labels.any():
        squares = column_squares(matrix, 1.0)
        return np.full(squares.size, first), np.arange(squares.size), squares
    if isinstance(matrix, np.ndarray):
        i, j = np.nonzero(matrix)
        squares = np.abs(matrix[i, j]) ** 2
    else:
        i, j = np.repeat(np.arange(labels.size), np.diff(matrix.indptr)), matrix.indices
        squares = np.abs(matrix.data) ** 2
    if labels.max() + 1 < labels.size:
        merged = sp.coo_array(sp.csr_array((squares, (labels[i], j))))
        return first + merged.coords[0], merged.coords[1], merged.data
    return (first + labels)[i], j, squares
