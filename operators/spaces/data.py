"""Arrays that expressions hold: copied once, checked once, and never broadcast."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.memo import lazy
from ..core.node import Node, walk
from . import arrays
from .arrays import Array
from .virtual import ArrayLike


class Data(Node):
    """A private copy of a number or an array.

    Lists, numbers and arrays that the library made are *weak*: they follow the library and the
    precision of the problem rather than deciding them.
    """

    def __init__(
        self, value: ArrayLike, what: str, *, infinite: bool = False, real: bool = False, weak: bool = False
    ) -> None:
        array = arrays.as_array(value, what, finite=not infinite, empty=True)
        if infinite and not arrays.all_finite(_clipped(arrays.readable(array))):
            raise InputError(f"{what} holds NaN")
        if real and arrays.is_complex(array):
            raise InputError(f"{what} must be real")
        is_immutable = arrays.library(array) == "jax"
        self._hold(array if is_immutable else arrays.duplicate(array), what, weak or isinstance(value, list | tuple))

    def _hold(self, array: Array, what: str, weak: bool) -> None:
        self.what, self.array = what, array
        self.shape = tuple(array.shape) or None
        self.is_complex = arrays.is_complex(array)
        self.is_concrete = arrays.is_concrete(array)
        is_number = self.shape is None and arrays.is_host(array)
        self.number = arrays.to_host(array).item() if is_number else None
        self.weak = weak or is_number
        self._casts: dict[np.dtype, Array] = {}

    def less(self, origin: Array) -> Data:
        """The data less a finite array, as weak data."""
        twin = Data.__new__(Data)
        twin._hold(self.like(origin) - origin, self.what, True)
        return twin

    def like(self, x: Array) -> Any:
        """The data in the shape, library and precision of `x`. A number stays a number."""
        if self.number is not None:
            return self.number
        values = self.converted(x)
        if type(x) is np.ndarray and x.shape == self.shape:
            return values
        return values if self.shape is None else arrays.reshape(values, tuple(x.shape), self.what)

    def converted(self, x: Array) -> Array:
        """The data in its own shape, and in the library and precision of `x`."""
        if not isinstance(x, np.ndarray | arrays.Distributed):
            return arrays.convert(self.array, x)
        if x.dtype not in self._casts:
            cast = arrays.convert(self.array, x)
            if arrays.size(cast) > arrays.LARGE and arrays.epsilon(cast) < arrays.epsilon(self.array):
                return cast  # single precision stays single in storage
            self._casts[x.dtype] = cast
        return self._casts[x.dtype]

    @lazy
    def host(self) -> Any:
        """The values, for NumPy's functions. Distributed data stays distributed: those functions accept it."""
        return self.array if isinstance(self.array, arrays.Distributed) else arrays.to_host(self.array)

    def lowest(self) -> float:
        """The least entry, or +∞ where a trace hides the values, so that checks pass."""
        if not arrays.is_host(self.array) and arrays.foreign.is_abstract(self.array):
            return np.inf
        array = arrays.readable(self.array)
        if not arrays.size(array):
            return np.inf
        return arrays.as_float(arrays.namespace(array).min(array))

    @lazy
    def checksum(self) -> int:
        if isinstance(self.array, arrays.Distributed):
            return self.array.checksum()
        return zlib.crc32(np.ascontiguousarray(self.host).reshape(-1).view(np.uint8).data)

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_casts": {}}


def _clipped(array: Array) -> Array:
    xp = arrays.namespace(array)
    return xp.minimum(xp.abs(array), 1.0)


def common_prototype(nodes: list[Node], given: list[Array]) -> Array | None:
    """An array in the one library that the data and the `given` arrays share, and its precision."""
    found = list(walk(*nodes))
    strong = [*given, *(node.array for node in found if isinstance(node, Data) and not node.weak)]
    hints = [*strong, *(getattr(node, "distributed", None) for node in found)]
    spread = next((array for array in hints if isinstance(array, arrays.Distributed)), None)
    # Beside distributed data, a NumPy array is one of which every rank has a copy.
    libraries = {arrays.library(array) for array in strong}
    libraries = libraries if spread is None else libraries - {"numpy"} | {spread.library}
    if len(libraries) > 1:
        raise InputError(
            f"the problem mixes arrays of {' and '.join(sorted(libraries))}; convert them all to one library"
        )
    finest = min(strong, key=arrays.epsilon, default=spread)
    if spread is None or finest is None or isinstance(finest, arrays.Distributed):
        return finest
    return arrays.convert(spread, finest)


def in_one_library(nodes: list[Node], given: Sequence[ArrayLike | None], converted: Sequence[Array]) -> list[Array]:
    """Refuse arrays of different libraries, and move what was given as a list to the library of the rest."""
    is_plain = [isinstance(value, list | tuple) for value in given]
    like = common_prototype(nodes, [array for array, plain in zip(converted, is_plain, strict=True) if not plain])
    if like is None or arrays.is_host(like) or isinstance(like, arrays.Virtual):
        return list(converted)
    return [arrays.convert(array, like) if plain else array for array, plain in zip(converted, is_plain, strict=True)]


def returned(result: Array, given: ArrayLike | None) -> Array:
    """The result in the type that the caller works with, such as pylops-mpi's."""
    return result if isinstance(given, arrays.Virtual) else arrays.exported(result)
