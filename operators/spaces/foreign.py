"""Arrays of other array-API libraries, such as PyTorch and JAX."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any, TypeGuard

import numpy as np

from ..core.errors import InputError, UnsupportedError
from .virtual import Array

_FLOATING = ("float64", "float32", "complex128", "complex64")
_HOLDING = {float: ("real floating", "complex floating"), complex: "complex floating"}


class _Namespace:
    """A library's namespace, with what we use of the 2024.12 standard added to the 2023.12 one."""

    def __init__(self, xp: ModuleType) -> None:
        self._xp = xp
        self.maximum = self._taking_numbers(xp.maximum)
        self.minimum = self._taking_numbers(xp.minimum)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._xp, name)

    def where(self, condition: Array, first: Array | complex, second: Array | complex) -> Array:
        xp, device = self._xp, _device(condition)
        held = next((x for x in (first, second) if not isinstance(x, int | float | complex)), None)
        dtype = None if held is None else held.dtype

        def as_array(x: Array | complex) -> Array:
            if not isinstance(x, int | float | complex):
                return x
            fits = dtype is not None and xp.isdtype(dtype, _HOLDING[complex if isinstance(x, complex) else float])
            return xp.asarray(x, dtype=dtype if fits else None, device=device)

        return xp.where(condition, as_array(first), as_array(second))

    def diff(self, x: Array, axis: int) -> Array:
        before = (slice(None),) * (axis % x.ndim)
        return x[(*before, slice(1, None), ...)] - x[(*before, slice(0, x.shape[axis] - 1), ...)]

    def take_along_axis(self, x: Array, order: Array, axis: int) -> Array:
        xp = self._xp
        if getattr(xp, "__array_api_version__", "") >= "2024.12":
            return xp.take_along_axis(x, order, axis=axis)
        x, order = xp.moveaxis(x, axis, -1), xp.moveaxis(order, axis, -1)
        starts = xp.arange(0, math.prod(x.shape), x.shape[-1], dtype=order.dtype, device=_device(order))
        positions = xp.reshape(order + xp.reshape(starts, (*x.shape[:-1], 1)), (-1,))
        return xp.moveaxis(xp.reshape(xp.take(xp.reshape(x, (-1,)), positions), order.shape), -1, axis)

    def _taking_numbers(self, operation: Callable[[Array, Array], Array]) -> Callable[..., Array]:
        def apply(first: Array | float, second: Array | float) -> Array:
            like = second if isinstance(first, int | float) else first
            if isinstance(like, int | float):
                return operation(self._xp.asarray(first), self._xp.asarray(second))
            pair = (self._xp.full_like(like, x) if isinstance(x, int | float) else x for x in (first, second))
            return operation(*pair)

        return apply


@cache
def _wrapped(xp: ModuleType) -> _Namespace:
    return _Namespace(xp)


def namespace(x: Array) -> _Namespace:
    import array_api_compat

    return _wrapped(array_api_compat.array_namespace(x))


def is_array(value: object) -> TypeGuard[Array]:
    if isinstance(value, np.generic):
        return False
    torch = sys.modules.get("torch")
    return hasattr(value, "__array_namespace__") or (torch is not None and isinstance(value, torch.Tensor))


def library(x: Array) -> str:
    root = type(x).__module__.partition(".")[0]
    return "jax" if root == "jaxlib" else root


def is_abstract(x: Array | complex) -> bool:
    """Whether `x` is a placeholder of JAX's `jit` or `grad`."""
    jax = sys.modules.get("jax")
    return jax is not None and isinstance(x, jax.core.Tracer)


def is_concrete(x: Array) -> bool:
    return not (getattr(x, "requires_grad", False) or is_abstract(x))


def _readable(x: Array) -> Any:
    if is_abstract(x):
        raise UnsupportedError(
            "this needs the values of an array that JAX is tracing; under jit, use a scheme whose "
            "steps are all exact, and call step() rather than solve()"
        )
    return x.detach().resolve_conj() if hasattr(x, "detach") else x


def to_host(x: Array) -> np.ndarray:
    plain = _readable(x)
    try:
        return np.asarray(plain.cpu() if hasattr(plain, "cpu") else plain)
    except (TypeError, RuntimeError):
        return np.from_dlpack(plain)


def as_float(x: Array) -> float:
    return float(_readable(x))


def host_dtype(x: Array) -> np.dtype:
    xp = namespace(x)
    for name in _FLOATING:
        if x.dtype == getattr(xp, name):
            return np.dtype(name)
    return np.dtype(bool)


def floating(x: Array) -> Array:
    xp = namespace(x)
    if xp.isdtype(x.dtype, ("bool", "integral")):
        return xp.astype(x, xp.asarray(0.0, device=_device(x)).dtype)
    if not any(x.dtype == getattr(xp, name) for name in _FLOATING):
        raise InputError(f"the dtype {x.dtype} is too coarse; use single or double precision")
    return x


def _device(x: Array) -> object:
    import array_api_compat

    return None if is_abstract(x) else array_api_compat.device(x)


def indices(positions: np.ndarray, like: Array) -> Array:
    """Positions on the device of `like`, in 32 bits if they fit, since some devices have no more."""
    fits = np.abs(positions).max(initial=0) <= np.iinfo(np.int32).max
    return namespace(like).asarray(positions.astype(np.int32 if fits else np.int64), device=_device(like))


def convert(constant: Array, like: Array, dtype: np.dtype) -> Array:
    xp = namespace(like)
    target = getattr(xp, dtype.name)
    if is_array(constant) and not isinstance(constant, np.ndarray):
        if library(constant) != library(like):
            raise InputError(
                f"{library(constant)} data cannot be combined with a {library(like)} array; "
                "convert everything to one library"
            )
        return constant if constant.dtype == target else xp.astype(constant, target)
    return xp.asarray(np.array(constant, dtype=dtype, order="C"), dtype=target, device=_device(like))
