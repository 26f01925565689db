"""A map of vectors, applied along one axis of an array."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..core.errors import InputError, ShapeError, UnboundError
from ..core.node import Bindings, doubts, is_open
from ..core.shapes import Shape, ShapeLike, as_shape
from ..linear import assembly
from ..linear.application import diagonal_of
from ..linear.atom import Atom, Matrix
from ..linear.constructors import linear
from ..linear.expression import LinearMap, MapLike, Rewritable, norm_bounds, of_atom
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data
from .axes import checked_axes, resized
from .builtin import MOST_SPARSE_ENTRIES, adjoint_of, on_axis, signature_of
from .matrices import DenseMatrix, diagonal_map, matrix_product


def on_lines(call: Callable[[Array], Array], x: Array, axis: int) -> Array:
    """`call` on the matrix whose columns are the lines of `x` along an axis."""
    xp = arrays.namespace(x)
    moved = xp.moveaxis(x, axis, 0)
    image = call(xp.reshape(moved, (moved.shape[0], -1)))
    return xp.moveaxis(xp.reshape(image, (image.shape[0], *moved.shape[1:])), 0, axis)


class Along(Rewritable):
    """One leaf on every line of an array: the Kronecker product I ⊗ A ⊗ I."""

    ishape: Shape
    oshape: Shape

    def __init__(self, leaf: Atom, shape: Shape, axis: int) -> None:
        rows, columns = assembly.dimensions(of_atom(leaf))
        self.ishape, self.oshape = resized(shape, axis, columns), resized(shape, axis, rows)
        super().__init__(("along", leaf.key, self.ishape, axis))
        self._nest([leaf])
        self.leaf, self.axis, self.lines = leaf, axis, math.prod(shape) // shape[axis]
        self.default_name = f"{leaf.name or leaf.default_name}[axis={axis}]"
        self.signature = signature_of(self.ishape)
        self.self_adjoint, self.positive, self.has_null_space = leaf.self_adjoint, leaf.positive, leaf.has_null_space
        self.is_complex, self.complex_linear = leaf.is_complex, leaf.complex_linear
        self.concrete, self.single = leaf.concrete, leaf.single
        stored = self._small_matrix
        entries = math.inf if stored is None else stored.size  # of a sparse matrix, those that it stores
        self.explicit = entries * self.lines <= MOST_SPARSE_ENTRIES

    @cached_property
    def _small_matrix(self) -> Matrix | None:
        flat = of_atom(self.leaf)
        if not self.complex_linear or doubts(flat):  # a matrix would not have the adjoint that the user gave
            return None
        matrix = assembly.assembled(flat)
        return assembly.dense(flat) if matrix is None and assembly.is_small(flat) else matrix

    @cached_property
    def _dense(self) -> Data:
        return Data(assembly.dense(of_atom(self.leaf)), "the matrix", weak=True)

    def _on_columns(self, columns: Array, adjoint: bool) -> Array:
        xp, matrix = arrays.namespace(columns), self._small_matrix
        if matrix is not None and sp.issparse(matrix) and isinstance(columns, np.ndarray):
            image = (matrix.conj().T if adjoint else matrix) @ columns
            return image.astype(arrays.dtype_like(columns.dtype, arrays.is_complex(image)), copy=False)
        is_stored = isinstance(self.leaf, DenseMatrix)
        if is_stored or (matrix is not None and math.prod(matrix.shape) <= MOST_SPARSE_ENTRIES):
            dense = (self.leaf.values if isinstance(self.leaf, DenseMatrix) else self._dense).converted(columns)
            return matrix_product(adjoint_of(dense) if adjoint else dense, columns)
        flat = of_atom(self.leaf).H if adjoint else of_atom(self.leaf)
        return xp.stack([xp.reshape(flat.apply(columns[:, k]), (-1,)) for k in range(self.lines)], axis=1)

    def forward(self, x: Array) -> Array:
        return on_lines(lambda columns: self._on_columns(columns, False), x, self.axis)

    def backward(self, y: Array) -> Array:
        return on_lines(lambda columns: self._on_columns(columns, True), y, self.axis)

    def gives_complex(self, takes_complex: bool, adjoint: bool) -> bool:
        return self.leaf.gives_complex(takes_complex, adjoint)

    def substituted(self, bindings: Bindings) -> LinearMap | None:
        return along(of_atom(self.leaf).substituted(bindings), self.ishape, self.axis) if is_open(self) else None

    def matrix(self) -> sp.csr_array | None:
        if self.explicit and "matrix" not in self.memo:
            self.memo["matrix"] = on_axis(sp.coo_array(self._small_matrix), self.ishape, self.axis)
        return self.memo.get("matrix")

    def exact_norm(self) -> float | None:
        lower, upper = norm_bounds(of_atom(self.leaf))
        return upper if upper <= lower * (1 + 1e-13) else None

    def norm_ceiling(self) -> float:
        return norm_bounds(of_atom(self.leaf))[1]

    def absolute_sums(self) -> tuple[Array, Array] | None:
        if not self.concrete or (sums := self.leaf.absolute_sums()) is None:
            return None
        rows, columns = (_spread(*pair, self.axis) for pair in zip(sums, (self.oshape, self.ishape), strict=True))
        return rows, columns


def _spread(values: Array, shape: Shape, axis: int) -> np.ndarray:
    """The array of `shape` whose every line along the axis is `values`."""
    return np.broadcast_to(np.reshape(np.asarray(values), resized((1,) * len(shape), axis, -1)), shape)


def along(M: MapLike, shape: ShapeLike, axis: int = 0) -> LinearMap:
    """The matrix or flat map `M`, applied along one axis of arrays of `shape`.

    For a matrix X, `along(M, X.shape)` gives M @ X, and `along(M, X.shape, axis=1)` gives X @ M.T.
    """
    flat, grid = linear(M), as_shape(shape)
    if axis is None or len(axes := checked_axes(axis, grid, "axis")) != 1:
        raise InputError(f"along takes one axis, not {axis!r}; compose one call for each axis with @")
    (axis,) = axes
    if any(atom.symbolic and not atom.commutes for atom in flat.atoms):
        raise UnboundError(f"along needs the shape of {flat}; give its symbols data first, with .bind")
    if flat.distributed is not None:
        raise InputError("along takes a map that every rank holds whole, not a distributed one")
    flat = flat if flat.ishape is not None else flat.shaped((grid[axis],), (grid[axis],))
    rows, columns = assembly.dimensions(flat)
    if columns != grid[axis]:
        raise ShapeError(
            f"{flat} takes {columns} entries, but axis {axis} of shape {grid} has {grid[axis]}; "
            "`shape` is that of the input"
        )

    # Leaf by leaf, so that sums, products and adjoints cancel as those of M do.
    def lifted(leaf: Atom) -> LinearMap | None:
        if leaf.ishape is None:
            return None
        if leaf.is_diagonal and leaf.concrete:
            own = resized(grid, axis, math.prod(leaf.ishape))
            return diagonal_map(_spread(diagonal_of(of_atom(leaf)), own, axis), weak=True)
        return of_atom(Along(leaf, grid, axis))

    return LinearMap(flat.rebuilt(lifted).terms, grid, resized(grid, axis, rows))
