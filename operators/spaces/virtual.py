"""What an array type of our own must provide, for the operations of `arrays` to reach it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from types import EllipsisType
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np

from ..core.shapes import Shape


# What an operation takes and returns is each library's own affair, so the protocol leaves that open.
class Array(Protocol):
    """A floating array of any library that follows the array API, or one of our own types below."""

    @property
    def shape(self) -> Shape: ...
    @property
    def dtype(self) -> Any: ...
    @property
    def ndim(self) -> int: ...
    def __getitem__(self, index: Any, /) -> Any: ...
    def __neg__(self) -> Any: ...
    def __abs__(self) -> Any: ...
    def __add__(self, other: Any, /) -> Any: ...
    def __radd__(self, other: Any, /) -> Any: ...
    def __sub__(self, other: Any, /) -> Any: ...
    def __rsub__(self, other: Any, /) -> Any: ...
    def __mul__(self, other: Any, /) -> Any: ...
    def __rmul__(self, other: Any, /) -> Any: ...
    def __truediv__(self, other: Any, /) -> Any: ...
    def __rtruediv__(self, other: Any, /) -> Any: ...
    def __pow__(self, other: Any, /) -> Any: ...
    def __matmul__(self, other: Any, /) -> Any: ...
    def __lt__(self, other: Any, /) -> Any: ...
    def __le__(self, other: Any, /) -> Any: ...
    def __gt__(self, other: Any, /) -> Any: ...
    def __ge__(self, other: Any, /) -> Any: ...


class Shaped(Protocol):
    """An array of any library, a sparse matrix, or a data frame."""

    @property
    def shape(self) -> Sequence[int]: ...


class DistributedInput(Protocol):
    """An array of pylops-mpi."""

    @property
    def base_comm(self) -> object: ...


# What users may give for an array.
ArrayLike: TypeAlias = complex | Sequence["ArrayLike"] | Shaped | DistributedInput


# What a shifted array holds beyond its ends: the other end, zeros, the last entry again, or its mirror image.
Extension: TypeAlias = Literal["periodic", "zero", "edge", "reflect"]
# NumPy's basic indexing.
Index: TypeAlias = int | slice | EllipsisType | tuple[int | slice | EllipsisType | None, ...] | None
_Operator: TypeAlias = Callable[..., Any]


class Virtual:
    """An array type of our own, which brings its namespace: a trace, or one rank's piece."""

    __array_ufunc__ = None
    library: str
    namespace: Any
    shape: Shape
    ndim: int
    dtype: np.dtype
    # A subclass defines these, and is then an `Array`.
    __getitem__: _Operator
    __neg__: _Operator
    __abs__: _Operator
    __add__: _Operator
    __radd__: _Operator
    __sub__: _Operator
    __rsub__: _Operator
    __mul__: _Operator
    __rmul__: _Operator
    __truediv__: _Operator
    __rtruediv__: _Operator
    __pow__: _Operator
    __matmul__: _Operator
    __lt__: _Operator
    __le__: _Operator
    __gt__: _Operator
    __ge__: _Operator

    def adopt(self, constant: Array) -> Array:
        """Stored data, in the form that can be combined with this array."""
        raise NotImplementedError


class Deferred(Virtual):
    """An array that records what is done to it, for an engine to compile.

    It follows arithmetic, broadcasting and basic indexing, and its namespace has entrywise functions, sums and the
    rearrangements of axes. Anything else raises `NotTraceableError`.
    """

    def defer(self, call: Callable[[Array], Array], shape: Shape, is_complex: bool) -> Array:
        """The result of a call that is made at each step, on the values of this array."""
        raise NotImplementedError

    def combine(self, terms: Sequence[tuple[Any, Array | complex]]) -> Array:
        """Σ cᵢxᵢ in this array's trace. A coefficient is a number or a `ScalarSlot`."""
        raise NotImplementedError

    def shifted(self, axis: int, offset: int, boundary: Extension) -> Deferred:
        """The array whose entry i along `axis` is entry i + `offset` of this one."""
        raise NotImplementedError


class Distributed(Virtual):
    """An array that is spread over the ranks of an MPI job. Every rank must make the same calls."""

    communicator: Any
    values: np.ndarray

    def filled(self, shape: Shape, entries: Callable[[int, int], np.ndarray]) -> Array:
        """An array of `shape` on the same ranks. `entries(start, stop)` gives a range of it, flattened."""
        raise NotImplementedError

    def zeros(self, shape: Shape) -> Array:
        raise NotImplementedError

    def lines_up_with(self, other: Distributed) -> bool:
        """Whether each rank holds the same entries of both."""
        raise NotImplementedError

    def dot(self, other: Array) -> float | np.floating:
        raise NotImplementedError

    def squared_lengths(self, axis: int) -> Array:
        raise NotImplementedError

    def on_whole(self, call: Callable[[np.ndarray], Array], what: str) -> Array:
        """`call` on an array of which every rank has a copy. Any other is refused."""
        raise NotImplementedError

    def share(self) -> np.ndarray:
        """This rank's share of the flattened array, which does not depend on how the array is split."""
        raise NotImplementedError

    def from_share(self, values: np.ndarray) -> Array:
        raise NotImplementedError

    def checksum(self) -> int:
        raise NotImplementedError

    def guarded(self) -> AbstractContextManager[None]:
        raise NotImplementedError


class NotTraceableError(Exception):
    """A deferred array met an operation that cannot be fused."""
