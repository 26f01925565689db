"""The entries of a matrix-free map, where a few applications reveal them."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from ..core.node import doubts
from ..linear import assembly
from ..linear.atom import Atom, Matrix
from ..linear.expression import LinearMap, of_atom
from ..maps.gradient import Differences
from ..maps.reshaped import matrix_between
from .structure import is_single, probe

# Unless the caller says otherwise, a map is applied to this many unit vectors at most, for this many entries.
_NARROW = 600
_MOST_ENTRIES = 4_000_000
# Primes, so that a stencil with a regular spacing does not put two of its entries under one comb.
_PERIODS = (5, 17, 67, 131)
# Beyond this many products AᴴA would not be formed, so the entries would be of no use.
_LARGEST_GRAM = 1e8


def free_leaves(map_: LinearMap) -> list[Atom]:
    """The leaves whose entries are known only by applying them."""
    return [atom for atom in map_.atoms if not (atom.explicit or isinstance(atom, Differences))]


def is_within_reach(map_: LinearMap, narrow: int | None = None) -> bool:
    """Whether the shapes and the kinds of its leaves give `stored` a chance. It applies nothing."""
    free = free_leaves(map_)
    if not map_.concrete or map_.distributed is not None or not all(atom.complex_linear for atom in free):
        return False
    if doubts(map_):  # a matrix would not have the adjoint that the user gave
        return False
    return all(_is_narrow(part, narrow) or _is_on_signals(part) for part in map(of_atom, free))


def _is_narrow(map_: LinearMap, narrow: int | None) -> bool:
    rows, columns = assembly.dimensions(map_)
    if narrow is None:
        return min(rows, columns) <= _NARROW and rows * columns <= _MOST_ENTRIES
    return min(rows, columns) <= narrow and 4 * rows * columns <= assembly.MAX_DENSE_ENTRIES  # it will be copied


def _is_on_signals(map_: LinearMap) -> bool:
    return assembly.dimensions(map_)[1] in (map_.ishape or ())


def stored(map_: LinearMap, narrow: int | None = None) -> LinearMap | None:
    """The map with a matrix in place of each matrix-free leaf, or `None` if one is neither narrow nor banded.

    `narrow` is the most unit vectors that a leaf may be applied to.
    """
    if not is_within_reach(map_, narrow):
        return None
    found = {}
    for atom in free_leaves(map_):
        if (matrix := _stored_leaf(of_atom(atom), narrow)) is None:
            return None
        found[atom] = matrix
    return map_.rebuilt(found.get).shaped(map_.ishape, map_.oshape) if found else map_


def _stored_leaf(leaf: LinearMap, narrow: int | None) -> LinearMap | None:
    def as_map(matrix: Matrix | None) -> LinearMap | None:
        return None if matrix is None else matrix_between(matrix, leaf.ishape or (), leaf.oshape or ())

    banded = leaf.remembered("banded", lambda: as_map(_banded(leaf))) if _is_on_signals(leaf) else None
    if banded is not None or not _is_narrow(leaf, narrow):
        return banded
    return leaf.remembered("stored", lambda: as_map(_by_units(leaf)))


def _banded(leaf: LinearMap) -> Matrix | None:
    known = leaf.atoms[0].matrix()
    return _by_combs(leaf) if known is None else _compact(known)


def _by_units(leaf: LinearMap) -> Matrix:
    if (known := leaf.atoms[0].matrix()) is not None:
        return _compact(known)
    rows, columns = assembly.dimensions(leaf)
    return _compact(assembly.by_columns(leaf) if columns <= rows else assembly.by_columns(leaf.H).conj().T)


def _compact(matrix: Matrix) -> Matrix:
    """Sparse, if few of its entries are not zero."""
    if isinstance(matrix, np.ndarray):
        return sp.csr_array(matrix) if 20 * np.count_nonzero(matrix) < matrix.size else matrix
    return matrix if 4 * matrix.nnz < math.prod(matrix.shape) else matrix.toarray()


def _by_combs(map_: LinearMap) -> sp.csr_array | None:
    """The sparse matrix of a map on signals, if each of its rows reads a short window."""
    rows, columns = assembly.dimensions(map_)
    tolerance, z = 2e-6 if is_single(map_) else 1e-13, np.asarray(probe(map_)).ravel()
    image = map_.apply(z).ravel()
    noise = 0.01 * tolerance * np.abs(image).max()
    for period in _PERIODS:
        if 4 * period > columns or rows * period**2 > _LARGEST_GRAM:
            break
        # What a transform leaves in place of zeros is dropped, unless it turns out to be a row of small entries.
        for floor in (noise, 0.0):
            matrix = _combed(map_, period, floor)
            if matrix is None:
                break
            if np.all(np.abs(matrix @ z - image) <= 10 * tolerance * (abs(matrix) @ (1 + np.abs(z)))):
                return matrix
    return None


def _combed(map_: LinearMap, period: int, floor: float) -> sp.csr_array | None:
    """The matrix, supposing that each row reads a window no longer than `period`; `None` if some row does not.

    A comb then gives one entry of each row, and a comb whose teeth grow tells which tooth it was under.
    """
    rows, columns = assembly.dimensions(map_)
    parts, seen = [], np.full(rows, -1)
    for offset in range(period):
        teeth = np.arange(offset, columns, period)
        flat, growing = np.zeros((2, columns))
        flat[teeth], growing[teeth] = 1.0, np.arange(teeth.size)
        values = map_.apply(flat).ravel()
        hit = np.flatnonzero(np.abs(values) > floor)
        ratios = (map_.apply(growing).ravel()[hit] / values[hit]).real
        tooth = np.rint(ratios)
        is_whole = (np.abs(ratios - tooth) < 0.1) & (tooth >= 0) & (tooth < teeth.size)
        if np.any(np.abs(values[hit[~is_whole]]) > 1e6 * floor):
            return None
        i, j = hit[is_whole], teeth[tooth[is_whole].astype(int)]
        # The stencil of a flattened image is sparse too, but its factors would fill in.
        seen[i] = np.where(seen[i] < 0, j, seen[i])
        if np.any((j - seen[i] + period) % columns > 2 * period):
            return None
        parts.append((values[i], i, j))
    entries, i, j = map(np.concatenate, zip(*parts, strict=True))
    return sp.csr_array((entries, (i, j)), shape=(rows, columns))
