"""The part of each array that a fused engine holds. A graph has the whole's shapes, and buffers a part's."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..operators.core.shapes import Shape
from ..operators.spaces.arrays import Array
from .nodes import Node
from .threads import thread_count

Instruction = tuple[Callable[..., Any], tuple[Any, ...]]


@dataclass(frozen=True)
class Halo:
    """The plane beyond this part that a stencil reads, and whether the part ends where a Neumann grid does."""

    plane: np.ndarray
    is_closed: bool
    fetch: Instruction


class Domain:
    """One process, which holds every array whole."""

    communicator: Any = None
    ranks = 1

    def local_shape(self, shape: Shape) -> Shape:
        return shape

    def has_components(self, shape: Shape) -> bool:
        """Whether the local part of such an array is the local parts of its rows, end to end."""
        return True

    def has_stencils(self, shape: Shape) -> bool:
        """Whether the local part of such an array is a grid."""
        return True

    def local(self, array: Array) -> np.ndarray:
        """The local part, which may share memory with `array`."""
        return array

    def stored(self, array: Array) -> np.ndarray:
        """A copy of the local part, for a slot."""
        return np.array(self.local(array), order="C")

    def whole(self, buffer: np.ndarray, shape: Shape) -> Array:
        """The array of which `buffer` is the local part. It shares that memory."""
        return buffer

    def zeros(self, shape: Shape, dtype: np.dtype) -> Array:
        return self.whole(np.zeros(self.local_shape(shape), dtype), shape)

    def calling(self, node: Node) -> Callable[[np.ndarray], np.ndarray]:
        """A call node's function, from local part to local part."""
        return node.detail

    def halo(self, stencil: Node, source: np.ndarray) -> Halo | None:
        return None

    def answers_for(self, shape: Shape) -> bool:
        """Whether the local part counts in an inner product. Of several copies only one does."""
        return True

    def summed(self, products: np.ndarray) -> np.ndarray:
        """The inner products of whole arrays, from those of the local parts."""
        return products

    def everywhere(self, flag: bool) -> bool:
        """Whether `flag` holds in every process. All of them must ask."""
        return flag

    def threads(self) -> int:
        return thread_count()
