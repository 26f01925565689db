"""One rank's part of every array of a step, and the communication between its passes."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..operators.core.shapes import Shape
from ..operators.distributed.pieces import Piece, values_under
from ..operators.distributed.splits import Firmness, Split
from ..operators.linear.atom import Atom
from ..operators.linear.horner import apply_factor
from ..operators.maps.stencils import along
from ..operators.spaces.arrays import Array
from .domain import Domain, Halo
from .nodes import Node
from .threads import thread_count


class RankDomain(Domain):
    """All arrays of one size have one split, so entrywise work and reshaping move nothing.

    Whatever arrives under another split is moved to that one. Every rank builds the same graph, from the
    shapes of the whole, and so communicates in the same order.
    """

    def __init__(self, communicator: Any, splits: dict[int, Split]) -> None:
        self.communicator, self.ranks, self._splits = communicator, communicator.size, dict(splits)

    def _split(self, shape: Shape) -> Split:
        size = math.prod(shape)
        if size in self._splits:
            return self._splits[size]
        for total, split in self._splits.items():
            if total % size == 0 and (row := split.sliced(0, size)).repeated(total // size) == split:
                return row
        return Split.even((size,), self.ranks, Firmness.DERIVED)

    def local_shape(self, shape: Shape) -> Shape:
        if len(shape) > 1 and self.has_components(shape):
            return (shape[0], *self.local_shape(shape[1:]))
        return self._split(shape).local_shape(shape, self.communicator.rank)

    def has_components(self, shape: Shape) -> bool:
        return self._split(shape[1:]).repeated(shape[0]) == self._split(shape)

    def has_stencils(self, shape: Shape) -> bool:
        split = self._split(shape)
        return split.is_replicated or split.slabs(shape) is not None

    def local(self, array: Array) -> np.ndarray:
        return values_under(array, self._split(array.shape), self.communicator).reshape(self.local_shape(array.shape))

    def stored(self, array: Array) -> np.ndarray:
        # A variable that was given as a stack of arrays is given back as one.
        if isinstance(array, Piece) and array.split.stacked and array.split == self._splits.get(array.size):
            self._splits[array.size] = self._splits[array.size].with_form(array.split.stacked)
        return super().stored(array)

    def whole(self, buffer: np.ndarray, shape: Shape) -> Piece:
        return Piece(buffer, shape, self._split(shape), self.communicator)

    def calling(self, node: Node) -> Callable[[np.ndarray], np.ndarray]:
        call, shape, split = node.detail, node.arguments[0].shape, self._split(node.shape)
        if isinstance(atom := getattr(call, "__self__", None), Atom):
            # A serial map takes a broadcast array and refuses a scattered one, and its own methods do neither.
            call = partial(apply_factor, (atom, call != atom.forward))
        return lambda buffer: values_under(call(self.whole(buffer, shape)), split, self.communicator)

    def halo(self, stencil: Node, source: np.ndarray) -> Halo | None:
        (axis, periodic), slabs = stencil.detail, self._split(stencil.shape).slabs(stencil.shape)
        if slabs is None or slabs[0] != axis:
            return None
        lengths, forward = slabs[1], stencil.kind == "difference"
        sent = source[along(axis, 0, 1) if forward else along(axis, -1, None)]
        plane = np.zeros(sent.shape, sent.dtype)  # before the first plane of a Neumann grid it stays zero
        is_closed = not (periodic or any(lengths[self.communicator.rank + 1 :]))
        return Halo(
            plane, is_closed, (self.communicator.shifted, (sent, lengths, -1 if forward else 1, periodic, plane))
        )

    def answers_for(self, shape: Shape) -> bool:
        return self.communicator.rank == 0 or not self._split(shape).is_replicated

    def summed(self, products: np.ndarray) -> np.ndarray:
        return self.communicator.gathered(products).sum(axis=0)

    def everywhere(self, flag: bool) -> bool:
        return bool(self.communicator.gathered(bool(flag)).all())

    def threads(self) -> int:
        # Ranks usually fill the cores, and a kernel's threads spin while they wait.
        return thread_count() if self.ranks == 1 else thread_count(default=1)
