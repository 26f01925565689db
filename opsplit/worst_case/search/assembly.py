"""Forms as sparse matrices of floats, scaled so that the units of a problem do not matter to the solver."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..trusted.algebra import QuadraticForm, SparseVector

# A sum that is below this share of its terms has cancelled.
_CANCELLED = 1e-14


class Rows(NamedTuple):
    """A symmetric matrix that is linear in the unknowns, as Clarabel takes it: the upper triangle by columns."""

    size: int
    matrix: sp.csr_array  # entries off the diagonal are multiplied by √2

    @staticmethod
    def of(size: int, i: np.ndarray, j: np.ndarray, k: np.ndarray, values: np.ndarray, count: int) -> Rows:
        values = np.where(i == j, 1, math.sqrt(2)) * values
        return Rows(size, sp.csr_array((values, (j * (j + 1) // 2 + i, k)), shape=(size * (size + 1) // 2, count)))

    @staticmethod
    def of_unknowns(triangle: Sequence[int], count: int) -> Rows:
        size = math.isqrt(2 * len(triangle))
        i, j = np.triu_indices(size)
        return Rows.of(size, i, j, np.array(triangle), np.ones(len(triangle)), count)

    @property
    def eye(self) -> np.ndarray:
        return np.equal(*np.tril_indices(self.size)).astype(float)

    def least_eigenvalue(self, w: np.ndarray) -> float:
        lower = np.zeros((self.size, self.size))
        lower[np.tril_indices(self.size)] = self.matrix @ w / np.where(self.eye, 1, math.sqrt(2))
        return float(np.linalg.eigvalsh(lower)[0])


class MatrixEntries(NamedTuple):
    """Unknown k adds `values` to entry (i, j), with i ≤ j, of a matrix whose rows are the `coordinates`."""

    coordinates: list[int]
    i: np.ndarray
    j: np.ndarray
    k: np.ndarray
    values: np.ndarray
    unknowns: int
    units: np.ndarray = np.zeros(0)  # the size of each coordinate: a guess at its departure from the rest, or as scaled

    def of(self, chosen: np.ndarray) -> MatrixEntries:
        return self._replace(i=self.i[chosen], j=self.j[chosen], k=self.k[chosen], values=self.values[chosen])

    def split(self, kept: Collection[int]) -> tuple[sp.csr_array, list[Rows]]:
        """The entries outside the kept coordinates, one to a row, and the diagonal blocks inside them."""
        is_kept = np.array([coordinate in kept for coordinate in self.coordinates], bool)
        inside, n = is_kept[self.i] & is_kept[self.j], len(is_kept)
        places, row = np.unique((self.i * n + self.j)[~inside], return_inverse=True)
        outside = sp.csr_array((self.values[~inside], (row, self.k[~inside])), shape=(len(places), self.unknowns))
        pattern = np.zeros((n, n), bool)
        pattern[self.i[inside], self.j[inside]] = True
        labels = connected_components(pattern, directed=False)[1]
        blocks = []
        for label in np.unique(labels[self.i[inside]]):
            place, own = np.cumsum(labels == label) - 1, inside & (labels[self.i] == label)
            found = place[self.i[own]], place[self.j[own]], self.k[own], self.values[own]
            blocks.append(Rows.of(int(place[-1]) + 1, *found, self.unknowns))
        return outside, blocks


def entries_of(forms: Sequence[tuple[int, QuadraticForm]], count: int) -> MatrixEntries:
    terms = [(k, float(c), a, b) for k, form in forms for c, a, b in form.terms if c and a and b]
    vectors = {id(vector): vector for _, _, a, b in terms for vector in (a, b)}
    coordinates = sorted({index for vector in vectors.values() for index in vector})
    n, row_of = max(len(coordinates), 1), {key: row for row, key in enumerate(vectors)}
    table = _table(list(vectors.values()), coordinates)
    left, right = (table[np.array([row_of[id(term[side])] for term in terms], int)] for side in (2, 3))
    # Each entry of a term's left vector meets each entry of its right one.
    heights, widths = np.diff(left.indptr), np.diff(right.indptr)
    term = np.repeat(np.arange(len(terms)), heights * widths)
    within = np.arange(len(term)) - (np.cumsum(heights * widths) - heights * widths)[term]
    a, b = left.indptr[term] + within // widths[term], right.indptr[term] + within % widths[term]
    i, j = np.minimum(left.indices[a], right.indices[b]), np.maximum(left.indices[a], right.indices[b])
    values = np.array([c for _, c, _, _ in terms])[term] * left.data[a] * right.data[b] * np.where(i == j, 1, 0.5)
    keys, place = np.unique((np.array([k for k, *_ in terms], int)[term] * n + i) * n + j, return_inverse=True)
    sums = np.bincount(place, values, len(keys))
    kept = abs(sums) > _CANCELLED * np.bincount(place, abs(values), len(keys))
    keys = keys[kept]
    return MatrixEntries(coordinates, keys // n % n, keys % n, keys // n**2, sums[kept], count)


def _table(vectors: list[SparseVector], coordinates: list[int]) -> sp.csr_array:
    column = {index: position for position, index in enumerate(coordinates)}
    data = np.array([float(entry) for vector in vectors for entry in vector.values()])
    indices = np.array([column[index] for vector in vectors for index in vector], int)
    starts = np.cumsum([0, *map(len, vectors)])
    return sp.csr_array((data, indices, starts), shape=(len(vectors), len(coordinates)))


def in_natural_units(
    matrices: Sequence[MatrixEntries], count: int, triangles: Sequence[Sequence[int]], exact: int | None = None
) -> tuple[np.ndarray, list[MatrixEntries]]:
    """A power of two for each unknown, and the matrices with the unknowns and the coordinates scaled.

    The coordinates' scales bring the logarithms of each unknown's entries together, by least squares. A change of
    units only shifts those logarithms, so the result does not depend on it. Each of the `triangles` of unknowns is
    scaled as DMD, which keeps it semidefinite.
    """
    starts = np.cumsum([0, *(len(matrix.coordinates) for matrix in matrices)])
    i, j = (np.concatenate([m[side] + start for m, start in zip(matrices, starts, strict=False)]) for side in (1, 2))
    k, sizes = np.concatenate([m.k for m in matrices]), abs(np.concatenate([m.values for m in matrices]))
    rows, ones = np.arange(len(k)), 1.0 * (k < (count if exact is None else exact))
    touched = sp.csr_array((np.r_[ones, ones], (np.r_[rows, rows], np.r_[i, j])), shape=(len(k), starts[-1]))
    members = np.maximum(np.bincount(k, minlength=count), 1)
    totals = (sp.csr_array((ones, (k, rows)), shape=(count, len(k))) @ touched).toarray()
    normal = (touched.T @ touched).toarray() - totals.T @ (totals / members[:, None])
    logarithms = np.log2(sizes)
    centred = logarithms - (np.bincount(k, logarithms, count) / members)[k]
    units = 2 ** -np.linalg.lstsq(normal, touched.T @ centred, rcond=1e-10)[0]
    units *= np.concatenate([m.units if len(m.units) else np.ones(len(m.coordinates)) for m in matrices])
    largest = np.zeros(count)
    np.maximum.at(largest, k, sizes * units[i] * units[j])
    exponents = -np.round(np.log2(np.where(largest > 0, largest, 1.0)))
    for triangle in triangles:
        row, column = np.triu_indices(math.isqrt(2 * len(triangle)))
        halves = np.round(exponents[np.array(triangle)[row == column]] / 2)
        exponents[triangle] = halves[row] + halves[column]
    scale = 2**exponents
    scaled = [
        m._replace(
            values=m.values * units[m.i + start] * units[m.j + start] * scale[m.k],
            units=units[start:][: len(m.coordinates)],
        )
        for m, start in zip(matrices, starts, strict=False)
    ]
    return scale, scaled
