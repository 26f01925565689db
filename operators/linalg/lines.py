"""Linear solves for systems that are made with `along`, by factoring its small matrices alone."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Protocol

import numpy as np

from ..linear import assembly
from ..linear.application import diagonal_of
from ..linear.atom import Atom
from ..linear.expression import LinearMap, of_atom, of_factors
from ..maps.along import Along, on_lines
from ..maps.axes import resized
from ..maps.builtin import adjoint_of
from ..maps.matrices import diagonal_map, matrix_product
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data
from .spectral import Found

# Eigenvalues are accurate to a share of the largest, so a system that spreads them further is factored whole.
_LARGEST_CONDITION = 1e10


class FlatSolver(Protocol):
    method: str
    exact: bool
    singular: bool

    def __call__(self, rhs: Array, /) -> Array: ...


def along_solve(system: LinearMap, flat_solver: Callable[[LinearMap], FlatSolver]) -> Found | None:
    """For a system with data. `flat_solver` chooses the solver for one line. A singular system is left to others."""
    axes = {atom.axis for atom in system.atoms if isinstance(atom, Along)}
    if not axes or not all(isinstance(atom, Along) or atom.is_diagonal for atom in system.atoms):
        return None
    grids = {(atom.oshape if adjoint else atom.ishape) for word in system.terms for atom, adjoint in word.factors[-1:]}
    if grids != {system.ishape} or system.ishape != system.oshape or not all(a.complex_linear for a in system.atoms):
        return None
    return _on_one_axis(system, axes.pop(), flat_solver) if len(axes) == 1 else _by_eigenvectors(system)


def _on_one_line(atom: Atom, axis: int, rest: tuple[int, ...]) -> LinearMap | None:
    """What the atom does to each line, if it does the same to all. `rest` is the shape with that axis set to 1."""
    if len(shape := atom.ishape or ()) != len(rest) or resized(shape, axis, 1) != rest:
        return None
    if isinstance(atom, Along):
        return of_atom(atom.leaf)
    lines = np.moveaxis(diagonal_of(of_atom(atom)), axis, -1).reshape(-1, shape[axis])
    return diagonal_map(lines[0], weak=True) if np.all(lines == lines[0]) else None


def _on_one_axis(system: LinearMap, axis: int, flat_solver: Callable[[LinearMap], FlatSolver]) -> Found | None:
    shape = system.ishape or ()
    n, rest = shape[axis], resized(shape, axis, 1)
    parts = {atom: _on_one_line(atom, axis, rest) for atom in system.atoms}
    if any(part is None for part in parts.values()):
        return None
    inner = flat_solver(flat := system.rebuilt(parts.get))
    if not inner.exact or inner.singular:
        return None

    def one_by_one(columns: Array) -> Array:
        xp = arrays.namespace(columns)
        return xp.stack([inner(columns[:, k]) for k in range(columns.shape[1])], axis=1)

    inverse = cache(
        lambda: flat.remembered("inverse", lambda: Data(one_by_one(np.eye(n)), "the inverse", weak=True), 2)
    )

    def at_once(columns: Array) -> Array:
        return matrix_product(inverse().converted(columns), columns)

    # The inverse takes n solves, which a few steps repay if there are many lines.
    is_repaid = n <= min(assembly.SMALL, 10 * math.prod(rest))
    return f"{inner.method} along an axis", partial(on_lines, at_once if is_repaid else one_by_one, axis=axis), False


def _by_eigenvectors(system: LinearMap) -> Found | None:
    """Where each axis has one self-adjoint matrix, as in AX + XB or AXB + X, their eigenvectors diagonalise all."""
    shape, values = system.ishape or (), np.zeros(system.ishape or ())
    matrices: dict[int, LinearMap] = {}
    vectors: dict[int, Data] = {}
    for word, coefficient in system.terms.items():
        factors = [(atom, adjoint) for atom, adjoint in word.factors if isinstance(atom, Along)]
        if len(factors) < len(word.factors):
            return None
        term = np.asarray(coefficient)
        for axis in sorted({atom.axis for atom, _ in factors}):
            flat = of_factors((atom.leaf, adjoint) for atom, adjoint in factors if atom.axis == axis)
            if matrices.setdefault(axis, flat) != flat or flat != flat.H or shape[axis] > assembly.SMALL:
                return None
            spectrum, vectors[axis] = flat.remembered("eigenvectors", partial(_eigenvectors, flat), limit=2)
            term = term * spectrum.reshape(resized((1,) * len(shape), axis, -1))
        values = values + term
    if not np.abs(values).max() < _LARGEST_CONDITION * np.abs(values).min():
        return None
    inverse = Data(1 / values, "the inverse", weak=True)

    def turned(x: Array, adjoint: bool) -> Array:
        for axis, data in vectors.items():
            matrix = data.converted(x)
            x = on_lines(partial(matrix_product, adjoint_of(matrix) if adjoint else matrix), x, axis)
        return x

    return "eigenvectors along the axes", lambda rhs: turned(inverse.like(rhs) * turned(rhs, True), False), False


def _eigenvectors(flat: LinearMap) -> tuple[np.ndarray, Data]:
    values, vectors = np.linalg.eigh(assembly.dense(flat))
    return values, Data(vectors, "the eigenvectors", weak=True)
