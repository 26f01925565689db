"""Arrays of other array-API libraries, such as PyTorch and JAX."""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any, TypeGuard

import numpy as np

from ..core.errors import InputError, UnsupportedError
from .virtual import Array

_FLOATING = ("float64", "float32", "complex128", "complex64")


class _Namespace:
    """A library's namespace, made to take plain numbers where not every library does."""

    def __init__(self, xp: ModuleType) -> None:
        self._xp = xp
        self.maximum = self._taking_numbers(xp.maximum)
        self.minimum = self._taking_numbers(xp.minimum)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._xp, name)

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
        return xp.astype(x, xp.asarray(0.0).dtype)
    if not any(x.dtype == getattr(xp, name) for name in _FLOATING):
        raise InputError(f"the dtype {x.dtype} is too coarse; use single or double precision")
    return x


def convert(constant: Array, like: Array, dtype: np.dtype) -> Array:
    import array_api_compat

    xp = namespace(like)
    target = getattr(xp, dtype.name)
    if is_array(constant) and not isinstance(constant, np.ndarray):
        if library(constant) != library(like):
            raise InputError(
                f"{library(constant)} data cannot be combined with a {library(like)} array; "
                "convert everything to one library"
            )
        return constant if constant.dtype == target else xp.astype(constant, target)
    device = None if is_abstract(like) else array_api_compat.device(like)
    return xp.asarray(np.array(constant, dtype=dtype, order="C"), dtype=target, device=device)
