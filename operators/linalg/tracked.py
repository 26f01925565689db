"""The matrix of a map that gradients or a trace flow through, built in the data's own library."""

from __future__ import annotations

import numpy as np

from ..linear.application import entries
from ..linear.assembly import dense, dimensions, remembered_dense
from ..linear.expression import LinearMap, of_factors
from ..linear.horner import monomial_value
from ..linear.words import Factor, Word
from ..maps.matrices import DenseMatrix
from ..spaces import arrays
from ..spaces.arrays import Array

_LARGEST_FACTOR = 20_000_000  # entries


def can_assemble(map_: LinearMap) -> bool:
    factors = [of_factors([factor]) for word in map_.terms for factor in word.factors]
    return all(
        atom.complex_linear and (atom.concrete or atom.is_diagonal or isinstance(atom, DenseMatrix))
        for atom in map_.atoms
    ) and all(factor.is_diagonal or np.prod(dimensions(factor)) <= _LARGEST_FACTOR for factor in factors)


def tracked_matrix(map_: LinearMap, like: Array) -> Array:
    """The matrix of a square map, in the library, precision and field of `like`."""
    identity = _fitted(np.eye(dimensions(map_)[1]), like)
    terms = []
    for word, coefficient in map_.terms.items():
        unit = LinearMap({Word((), word.factors): 1.0}, map_.ishape, map_.oshape)
        matrix = _fitted(remembered_dense(unit), like) if unit.concrete else identity
        for factor in () if unit.concrete else reversed(word.factors):
            matrix = _times(factor, matrix)
        terms.append((coefficient, monomial_value(word.scalars, like) * matrix))
    return arrays.combine(terms)


def _fitted(values: Array, like: Array) -> Array:
    return arrays.cast(arrays.convert(values, like), arrays.host_dtype(like))


def _times(factor: Factor, matrix: Array) -> Array:
    (atom, adjoint), xp = factor, arrays.namespace(matrix)
    if atom.is_diagonal:
        return xp.reshape(_fitted(entries(of_factors([factor]), matrix[:, 0]), matrix), (-1, 1)) * matrix
    stored = _fitted(atom.values.array if isinstance(atom, DenseMatrix) else dense(of_factors([(atom, False)])), matrix)
    if adjoint:
        stored = xp.matrix_transpose(xp.conj(stored) if atom.is_complex else stored)
    return stored @ matrix
