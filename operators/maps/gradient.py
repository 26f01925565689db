"""Forward differences."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core.errors import InputError
from ..core.shapes import Shape, as_shape
from ..linear.expression import LinearMap, Rewritable, of_atom
from ..spaces import arrays
from ..spaces.arrays import Array
from . import stencils
from .stencils import along

# Beyond this many entries, and on more than one axis, a sparse factorisation costs more than it saves.
_LARGEST_SPARSE = 100_000


def difference(x: Array, axis: int, periodic: bool) -> Array:
    xp, n = arrays.namespace(x), x.shape[axis]
    last = x[along(axis, n - 1, n)]
    edge = x[along(axis, 0, 1)] - last if periodic else xp.zeros_like(last)
    if n == 1:
        return edge
    return xp.concat([x[along(axis, 1, n)] - x[along(axis, 0, n - 1)], edge], axis=axis)


def difference_adjoint(y: Array, axis: int, periodic: bool) -> Array:
    xp, n = arrays.namespace(y), y.shape[axis]
    last = y[along(axis, n - 1, n)]
    if n == 1:
        return xp.zeros_like(last)
    body, edge = y[along(axis, 0, n - 1)], last if periodic else xp.zeros_like(last)
    return xp.concat([edge, body], axis=axis) - xp.concat([body, edge], axis=axis)


class Differences(Rewritable):
    default_name = "∇"
    costly = False
    distributes = has_null_space = True

    def __init__(self, shape: Shape, periodic: bool) -> None:
        super().__init__(("gradient", shape, periodic))
        self.shape, self.periodic = shape, periodic
        self.ishape, self.oshape = shape, (len(shape), *shape)

    def forward(self, x: Array) -> Array:
        if isinstance(x, arrays.Deferred):
            try:
                return x.gradient(self.periodic)
            except arrays.NotTraceableError:
                return x.defer(self.forward, (len(self.shape), *self.shape), arrays.is_complex(x))
        if isinstance(x, arrays.Distributed):
            return stencils.distributed_gradient(x, self.periodic)
        if isinstance(x, np.ndarray):
            return stencils.gradient(x, self.periodic)
        return arrays.namespace(x).stack([difference(x, axis, self.periodic) for axis in range(x.ndim)])

    def backward(self, y: Array) -> Array:
        if isinstance(y, arrays.Deferred):
            try:
                return y.gradient_adjoint(self.periodic)
            except arrays.NotTraceableError:
                return y.defer(self.backward, self.shape, arrays.is_complex(y))
        if isinstance(y, arrays.Distributed):
            return stencils.distributed_adjoint(y, self.periodic)
        if isinstance(y, np.ndarray):
            return stencils.adjoint(y, self.periodic)
        axes = range(len(self.shape))
        return arrays.combine([(1.0, difference_adjoint(y[k, ...], k, self.periodic)) for k in axes])

    def exact_norm(self) -> float:
        angles = ((n // 2) / n if self.periodic else (n - 1) / (2 * n) for n in self.shape)
        return math.sqrt(sum(4 * math.sin(math.pi * angle) ** 2 for angle in angles))

    def absolute_sums(self) -> tuple[Array, Array]:
        if math.prod(self.shape) > _LARGEST_SPARSE:
            return 2.0, 2.0 * len(self.shape)  # exact but for the faces of the grid, and with no array to hold
        rows, columns = np.full((len(self.shape), *self.shape), 2.0), np.full(self.shape, 2.0 * len(self.shape))
        for axis in range(0 if self.periodic else len(self.shape)):
            rows[axis][along(axis, -1, None)] = 0
            columns[along(axis, -1, None)] -= 1
            columns[along(axis, 0, 1)] -= 1
        return rows, columns

    def shrunk(self, shrink: Callable[[Shape], Shape]) -> LinearMap:
        return of_atom(Differences(shrink(self.shape), self.periodic))

    def matrix(self) -> Any:
        if math.prod(self.shape) > _LARGEST_SPARSE and len(self.shape) > 1:
            return None
        blocks = []
        for axis, n in enumerate(self.shape):
            rows = np.arange(n if self.periodic else n - 1)
            positions = np.r_[rows, rows], np.r_[rows, (rows + 1) % n]
            line = sp.csr_array((np.repeat([-1.0, 1.0], rows.size), positions), shape=(n, n))
            before, after = (sp.eye_array(math.prod(part)) for part in (self.shape[:axis], self.shape[axis + 1 :]))
            blocks.append(sp.kron(sp.kron(before, line), after))
        return sp.csr_array(sp.vstack(blocks))


class Gradient(LinearMap):
    """Forward differences along every axis, with the direction on a new first axis.

    With `boundary="neumann"` the last difference along an axis is zero; with `"periodic"` it wraps.
    """

    def __init__(self, shape: Any, boundary: str = "neumann") -> None:
        if boundary not in ("neumann", "periodic"):
            raise InputError(f'boundary must be "neumann" or "periodic", not {boundary!r}')
        if not as_shape(shape):
            raise InputError("a gradient needs at least one axis")
        leaf = of_atom(Differences(as_shape(shape), boundary == "periodic"))
        super().__init__(leaf.terms, leaf.ishape, leaf.oshape)
