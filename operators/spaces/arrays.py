"""The few operations through which every engine, map and function reaches an array."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache, singledispatch
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import DTypeLike

from ..core.errors import InputError, ShapeError
from ..core.shapes import Shape, ShapeLike, fits
from . import foreign
from .reading import entry_name, host_array
from .reading import floating_dtype as floating_dtype
from .scalars import ScalarSlot
from .virtual import Array, Deferred, Distributed, NotTraceableError, Virtual

_RANDOM_BLOCK = 1 << 16
_UNTHREADED = 8192
# From so many entries on, an array is worth some time to do without. No test depends on this.
LARGE = 100_000
_HOST_TYPES = (np.ndarray, np.generic, float, int, complex)


def is_host(x: object) -> TypeGuard[np.ndarray]:
    """Whether NumPy's functions take it as it is. A plain number counts as an array with no axes."""
    return isinstance(x, _HOST_TYPES)


def namespace(x: Array) -> Any:
    """The array-API namespace of `x`. Its `maximum`, `minimum` and `where` take plain numbers."""
    if isinstance(x, _HOST_TYPES):
        return np
    return x.namespace if isinstance(x, Virtual) else foreign.namespace(x)


def library(x: Array) -> str:
    if isinstance(x, _HOST_TYPES):
        return "numpy"
    return x.library if isinstance(x, Virtual) else foreign.library(x)


def is_concrete(x: Array) -> bool:
    """Whether the values can be read now, with no gradient or trace lost by doing so."""
    return is_host(x) or (not isinstance(x, Deferred) if isinstance(x, Virtual) else foreign.is_concrete(x))


def to_host(x: Array) -> np.ndarray:
    return np.asarray(x) if is_host(x) or isinstance(x, Distributed) else foreign.to_host(x)


def host_dtype(x: Array) -> np.dtype:
    """The NumPy dtype that matches the floating dtype of `x`."""
    return x.dtype if isinstance(x.dtype, np.dtype) else foreign.host_dtype(x)


def is_complex(x: Array | complex) -> bool:
    if type(x) is np.ndarray:
        return x.dtype.kind == "c"
    if isinstance(x, int | float | complex):
        return isinstance(x, complex)
    return hasattr(x, "dtype") and host_dtype(x).kind == "c"


def dtype_like(dtype: np.dtype | type[np.floating], is_complex: bool) -> np.dtype:
    """The real or complex dtype of the same precision."""
    real = np.finfo(dtype).dtype
    return np.result_type(real, np.complex64) if is_complex else real


def epsilon(x: Array) -> float:
    return _epsilon_of(host_dtype(x))


@lru_cache
def _epsilon_of(dtype: np.dtype) -> float:
    return float(np.finfo(dtype).eps)


def as_array(value: object, what: str = "the input", *, finite: bool = False, empty: bool = False) -> Array:
    """`value` as a floating array of its own library, with which it may share memory. Anything else is refused.

    A point is never `empty`, but a matrix of constraints may have no rows, and their bounds no entries.
    """
    if isinstance(value, Virtual):
        return value
    if _is_from_pylops_mpi(value):
        array: Array = as_distributed(value, what)
    elif not isinstance(value, np.ndarray) and foreign.is_array(value):
        array = foreign.floating(value)
    else:
        array = host_array(value, what)
    if not empty and 0 in array.shape:
        raise ShapeError(f"{what} is empty: its shape is {tuple(array.shape)}")
    if finite and not all_finite(array):
        first = tuple(np.argwhere(~np.isfinite(array))[0]) if is_host(array) else ()
        where = f", the first at entry {entry_name(first)}" if first else ""
        raise InputError(f"{what} holds NaN or infinite values{where}; replace them, or leave them out")
    return array


@singledispatch
def as_distributed(value: object, what: str) -> Distributed:
    """An array of pylops-mpi as one of ours. A seam: see `bridges/mpi_arrays.py`."""
    raise NotImplementedError


@singledispatch
def exported(ours: object, shape: ShapeLike | None = None) -> Any:
    """One of our objects as pylops-mpi, PyLops or PyProximal takes it. A seam: see `bridges/`.

    An array that is not distributed needs no change.
    """
    return ours


def _is_from_pylops_mpi(value: object) -> bool:
    module = sys.modules.get("pylops_mpi")
    return module is not None and isinstance(value, module.DistributedArray | module.StackedDistributedArray)


def readable(x: Array) -> Array:
    """`x`, for a check on its values. Under JAX's `jit`, any operation on a constant would give a placeholder."""
    return to_host(x) if library(x) == "jax" and is_concrete(x) else x


def all_finite(x: Array) -> bool:
    if is_host(x):
        return bool(np.isfinite(x).all())
    if foreign.is_abstract(x):
        return True
    xp = namespace(x := readable(x))
    return bool(xp.all(xp.isfinite(x)))


def convert(constant: Array, like: Array) -> Array:
    """`constant` in the library, device and precision of `like`. It stays complex if it is."""
    if type(constant) is type(like) is np.ndarray and constant.dtype == like.dtype:
        return constant
    dtype = dtype_like(host_dtype(like), is_complex(constant))
    if isinstance(constant, Distributed):
        return cast(constant, dtype)
    if is_host(like) or isinstance(like, Virtual):
        if not isinstance(constant, Virtual):
            constant = to_host(constant).astype(dtype, copy=False)
        return like.adopt(constant) if isinstance(like, Virtual) else constant
    return foreign.convert(constant, like, dtype)


def indices(positions: np.ndarray, like: Array) -> Array:
    """Positions as `take` needs them for an array such as `like`."""
    if is_host(like) or isinstance(like, Virtual):
        return namespace(like).asarray(positions)
    return foreign.indices(positions, like)


def cast(x: Array, dtype: DTypeLike) -> Array:
    """`x` in its own library, with the dtype that matches a NumPy one."""
    if host_dtype(x) == dtype:
        return x
    xp = namespace(x)
    return x.astype(dtype) if is_host(x) else xp.astype(x, getattr(xp, np.dtype(dtype).name))


def duplicate(x: Array) -> Array:
    return np.array(x, order="C") if is_host(x) else x * 1.0


def zeros(shape: Shape, like: Array) -> Array:
    if is_host(like):
        return np.zeros(shape, like.dtype)
    if isinstance(like, Distributed):
        return like.zeros(shape)
    return convert(np.zeros(shape, host_dtype(like)), like)


def shape_of(value: Any) -> Shape | None:
    """The shape of what a user gives or gets; `None` for a list, or a stack of distributed arrays."""
    if _is_from_pylops_mpi(value):
        return None if hasattr(value, "distarrays") else tuple(int(n) for n in value.global_shape)
    return tuple(value.shape) if hasattr(value, "shape") else None


def reshape(x: Array, shape: Shape | None, what: str = "the input") -> Array:
    if shape is None or getattr(x, "shape", None) == shape:
        return x
    if _is_from_pylops_mpi(x):
        return x if shape_of(x) == shape else exported(reshape(as_array(x), shape, what))
    if not fits(tuple(x.shape), shape):
        raise ShapeError(f"{what} has shape {tuple(x.shape)}, but {shape} is needed")
    return x.reshape(shape) if is_host(x) else namespace(x).reshape(x, shape)


def size(x: Array) -> int:
    return math.prod(x.shape)


def squared(x: Array) -> Array:
    """|x|², entry by entry."""
    if not is_complex(x):
        return x * x
    xp = namespace(x)
    real, imaginary = xp.real(x), xp.imag(x)
    return real * real + imaginary * imaginary


def squared_lengths(x: Array, axis: int) -> Array:
    """Σ|x|² along an axis, which is kept. Along the first axis of real NumPy data it needs no temporary."""
    if isinstance(x, np.ndarray) and x.dtype.kind == "f" and axis == 0:
        return np.einsum("i...,i...->...", x, x)[np.newaxis]
    if isinstance(x, Distributed) and not isinstance(x, Deferred):
        return x.squared_lengths(axis)
    return namespace(x).sum(squared(x), axis=axis, keepdims=True)


def _dot_in_rows(x: np.ndarray, y: np.ndarray) -> np.inexact:
    """A long product would wake the threads of BLAS, which then keep the cores from the compiled kernels."""
    cut = x.size - x.size % _UNTHREADED
    with np.errstate(all="ignore"):  # as in vdot
        rows = np.vecdot(x[:cut].reshape(-1, _UNTHREADED), y[:cut].reshape(-1, _UNTHREADED))
        return rows.sum() + np.vdot(x[cut:], y[cut:])


def dot(x: Array, y: Array) -> Any:
    """Re⟨x, y⟩, as a scalar of the arrays' own library."""
    if isinstance(x, np.ndarray) and isinstance(y, np.ndarray):
        if x.dtype.char in "dD":
            return (np.vdot(x, y) if x.size <= _UNTHREADED else _dot_in_rows(x.ravel(), y.ravel())).real
        # A sum in single precision would lose the digits that stopping needs, and squares leave its range.
        return np.einsum("i,i->", x.conj().ravel(), y.ravel(), dtype=np.result_type(x, y, np.float64)).real
    if isinstance(x, Distributed):
        return x.dot(y)
    if isinstance(y, Distributed):
        return y.dot(x)
    xp = namespace(y if is_host(x) else x)
    if is_complex(x) and is_complex(y):
        return xp.sum(xp.real(x) * xp.real(y) + xp.imag(x) * xp.imag(y))
    return xp.sum((xp.real(x) if is_complex(x) else x) * (xp.real(y) if is_complex(y) else y))


def as_float(scalar: Array | float) -> float:
    return float(scalar) if isinstance(scalar, float | int) or is_host(scalar) else foreign.as_float(scalar)


def inner(x: Array, y: Array) -> float:
    if type(x) is type(y) is np.ndarray and x.dtype.char == "d" and x.size <= _UNTHREADED:
        return float(np.vdot(x, y).real)
    return as_float(dot(x, y))


def norm(x: Array) -> float:
    square = inner(x, x)
    if isinstance(x, np.ndarray) and (square < 1e-290 or square == math.inf):
        largest = float(np.abs(x).max(initial=0))
        if 1e-300 < largest < math.inf:
            return largest * math.sqrt(inner(x / largest, x / largest))
    return math.sqrt(square)


def root_mean_square(x: Array) -> float:
    return norm(x) / math.sqrt(size(x))


def combine(terms: Sequence[tuple[Any, Array]]) -> Array:
    """Σ cᵢxᵢ, summed from the left. A lone term with coefficient one is returned as it is."""
    for coefficient, x in terms:
        if isinstance(x, Deferred):
            return x.combine(terms)
        if isinstance(coefficient, ScalarSlot):
            return coefficient.lifted(x).combine(terms)
    total = _scaled(*terms[0])
    for coefficient, x in terms[1:]:
        total = total - x if coefficient == -1 else total + _scaled(coefficient, x)
    return total


def _scaled(coefficient: complex | Array, x: Array) -> Array:
    if isinstance(coefficient, complex) and not is_host(x):
        x = cast(x, dtype_like(host_dtype(x), True))
    return x if coefficient == 1 else coefficient * x


def opaque(call: Callable[[Array], Array], x: Array, makes_complex: bool = False) -> Array:
    """`call(x)`, of the shape of `x`, for a call that an engine must not look into."""
    if isinstance(x, Deferred):
        return x.defer(call, x.shape, makes_complex or is_complex(x))
    return call(x)


def fused(call: Callable[[Array], Array], x: Array, makes_complex: bool = False) -> Array:
    """`call(x)`, which an engine fuses with its neighbours if it can follow every operation."""
    if isinstance(x, Deferred):
        try:
            return call(x)
        except (NotTraceableError, TypeError, AttributeError):
            return opaque(call, x, makes_complex)
    return call(x)


def random(shape: Shape, is_complex: bool = False, seed: int = 0, like: Array | None = None) -> Array:
    """A seeded Gaussian array, which leaves NumPy's global generator alone.

    It is distributed if `like` is. Drawing it block by block makes it the same on any number of ranks.
    """
    total = math.prod(shape)

    @lru_cache(maxsize=1)
    def block(index: int) -> np.ndarray:
        generator = np.random.default_rng([seed, 0x5EED, index])
        values = generator.standard_normal(min(_RANDOM_BLOCK, total - index * _RANDOM_BLOCK))
        return values + 1j * generator.standard_normal(values.size) if is_complex else values

    def entries(start: int, stop: int) -> np.ndarray:
        values = np.empty(stop - start, complex if is_complex else float)
        for first in range(start - start % _RANDOM_BLOCK, stop, _RANDOM_BLOCK):
            low, high = max(first, start), min(first + _RANDOM_BLOCK, stop)
            values[low - start : high - start] = block(first // _RANDOM_BLOCK)[low - first : high - first]
        return values

    return like.filled(shape, entries) if isinstance(like, Distributed) else entries(0, total).reshape(shape)


def rank_of(x: Array) -> tuple[int, int]:
    """This rank and the number of ranks that share `x`."""
    return (x.communicator.rank, x.communicator.size) if isinstance(x, Distributed) else (0, 1)


def local(x: Array) -> np.ndarray:
    """This rank's share of `x`, for saving. Every rank must ask, since entries may have to move."""
    return x.share() if isinstance(x, Distributed) else to_host(x)


def from_local(values: np.ndarray, like: Array) -> Array:
    """The inverse of `local`, for an array with the shape, library and precision of `like`."""
    if isinstance(like, Distributed):
        return like.from_share(to_host(convert(values, like)))
    return reshape(convert(values, like), tuple(like.shape))


def agreed(flag: bool, like: Array) -> bool:
    """Whether `flag` is true on any of the ranks that share `like`. Every one of them must ask."""
    return bool(like.communicator.gathered(bool(flag)).any() if isinstance(like, Distributed) else flag)


def guarded(like: Array) -> AbstractContextManager[None]:
    """A context in which an error on one of several ranks is printed and ends the whole job."""
    return like.guarded() if isinstance(like, Distributed) else nullcontext()
