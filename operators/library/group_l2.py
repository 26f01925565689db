"""The sum of Euclidean norms of groups that are given by index."""

from __future__ import annotations

import copy
import math
import numbers
from collections.abc import Sequence
from functools import cached_property
from typing import TypeGuard

import numpy as np

from ..core.errors import InputError, ShapeError
from ..core.shapes import Shape, ShapeLike, as_shape, unify
from ..functions.arguments import IndexSet, disjoint_sets, non_negative
from ..functions.feasibility import Value
from ..functions.norm import Norm, shrunk_to
from ..functions.numerics import flattened, real_product, root, taken
from ..functions.slopes import edge_slope, length_slopes
from ..functions.steps import Step
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.virtual import ArrayLike


class GroupL2(Norm):
    """Σ w_g‖x[g]‖₂ over disjoint groups g. Entries in no group are free.

    Args:
        groups: A list of index lists or slices into the flattened x; or an integer array of the
            shape of x that labels each entry, with a negative label for no group.
        weights: One number, or one for each group in the order of the list or of the sorted labels.
        shape: The shape of x. By default x ends at the last index, unless another term or a map gives it more entries.
    """

    def __init__(
        self, groups: Sequence[IndexSet] | ArrayLike, weights: ArrayLike = 1, *, shape: ShapeLike | None = None
    ) -> None:
        whole = None if shape is None else as_shape(shape)
        labels = _labels(groups, None if whole is None else math.prod(whole))
        self.shape = unify(whole, labels.shape, "the shapes of GroupL2 and of its labels")
        flat = labels.ravel()
        names = np.unique(flat[flat >= 0])
        self.weights = non_negative(weights, "the weights of GroupL2")
        if self.weights.shape not in (None, names.shape):
            raise ShapeError(
                f"GroupL2 has {len(names)} groups, but weights of shape {self.weights.shape}; give one each"
            )
        # The free entries make one last group, of weight zero.
        self._labels = np.where(flat >= 0, np.searchsorted(names, flat), len(names))
        self._count, self._open_ended = len(names), whole is None and _is_list_of_sets(groups)

    def _widened(self, shape: Shape) -> GroupL2:
        twin = copy.copy(self)
        vars(twin).pop("_tables", None)
        twin.shape, twin._open_ended = shape, len(shape) == 1
        twin._labels = np.pad(self._labels, (0, math.prod(shape) - self._labels.size), constant_values=self._count)
        return twin

    @cached_property
    def _tables(self) -> tuple[list[np.ndarray], np.ndarray]:
        """The members of all groups of each size as one table, and the row of each group."""
        sizes = np.bincount(self._labels, minlength=self._count + 1)
        members, starts = np.argsort(self._labels, kind="stable"), np.cumsum(sizes) - sizes
        tables = [members[starts[sizes == size, None] + np.arange(size)] for size in np.unique(sizes)]
        return tables, np.argsort(np.argsort(sizes, kind="stable"))

    def _sums(self, entries: Array) -> Array:
        flat = flattened(entries)
        if arrays.is_host(flat):
            return np.bincount(self._labels, flat, self._count + 1).astype(flat.dtype, copy=False)
        xp, (tables, rows) = arrays.namespace(flat), self._tables
        sums = [xp.sum(xp.reshape(taken(flat, table.ravel()), table.shape), axis=1) for table in tables]
        return taken(xp.concat(sums), rows)

    def _squared_lengths(self, x: Array) -> Array:
        return self._sums(arrays.squared(x))

    def _weights(self, like: Array) -> Array:
        xp, real = arrays.namespace(like), arrays.convert(np.zeros(self._count), like)
        return xp.concat([real + self.weights.like(real), arrays.zeros((1,), real)])

    def _spread(self, per_group: Array, like: Array) -> Array:
        return arrays.reshape(taken(per_group, self._labels), tuple(like.shape))

    def value(self, x: Array) -> Value:
        return arrays.namespace(x).sum(self._weights(x) * root(self._squared_lengths(x)))

    def project_dual(self, v: Array, radius: Step) -> Array:
        return shrunk_to(v, self._spread(self._squared_lengths(v), v), radius * self._spread(self._weights(v), v))

    def coarsen(self, weights: np.ndarray) -> np.ndarray | float:
        largest = np.zeros(self._count + 1, weights.dtype)
        np.maximum.at(largest, self._labels, weights.ravel())
        labels = self._labels.reshape(weights.shape)
        return np.where(labels < self._count, largest[labels], weights)

    def _length_slopes(self, x: Array, d: Array) -> tuple[Array, Array, Array]:
        """The lengths of the groups of x and of d, and the slopes of the first."""
        lengths, speeds = root(self._squared_lengths(x)), root(self._squared_lengths(d))
        return lengths, speeds, length_slopes(lengths, self._sums(real_product(x, d)), speeds)

    def _slope(self, x: Array, d: Array) -> Value:
        return arrays.namespace(x).sum(self._weights(x) * self._length_slopes(x, d)[2])

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        lengths, speeds, rates = self._length_slopes(y, d)
        return edge_slope(self._weights(y) - lengths, rates, lengths, speeds, y)


def _is_list_of_sets(groups: Sequence[IndexSet] | ArrayLike) -> TypeGuard[Sequence[IndexSet]]:
    return isinstance(groups, list | tuple) and not all(isinstance(group, numbers.Number) for group in groups)


def _labels(groups: Sequence[IndexSet] | ArrayLike, size: int | None) -> np.ndarray:
    if _is_list_of_sets(groups):
        sets, size = disjoint_sets(groups, size, "GroupL2")
        labels = np.full(size, -1)
        for label, members in enumerate(sets):
            labels[members] = label
        return labels
    labels = arrays.foreign.to_host(groups) if arrays.foreign.is_array(groups) else np.asarray(groups)
    if labels.dtype.kind not in "iu" or not labels.ndim or not (labels >= 0).any():
        raise InputError("the groups of GroupL2 are a list of index lists, or an array of integer labels from 0 up")
    if labels.ndim == 2 and labels.shape[-1] > 1 and (np.unique(named := labels[labels >= 0]).size == named.size > 1):
        raise InputError(
            f"GroupL2 reads an array as one label for each entry, and no label of this {labels.shape} array repeats, "
            "which would be the ℓ1 norm; if its rows are the groups give groups.tolist(), and otherwise use L1"
        )
    return labels.astype(np.int64)
