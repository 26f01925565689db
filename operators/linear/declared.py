"""The constants that a symbol is declared with. Each is a number, or a scalar in symbols that gets one later."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

from ..core.arguments import real_number
from ..core.errors import InputError
from ..core.node import Bindings
from .expression import LinearMap

ClassConstant: TypeAlias = float | LinearMap


def class_constant(value: Any, what: str) -> ClassConstant:
    if not isinstance(value, LinearMap):
        return real_number(value, what)
    if not value.is_scalar or value.varies:
        raise InputError(f"{what} is a number or a scalar symbol, not {value}")
    return value if value.number is None else real_number(value.number, what)


def known(constants: Mapping[str, ClassConstant], weakest: Mapping[str, float]) -> dict[str, float]:
    """The numbers, with the one that claims nothing in place of each symbol."""
    return {name: weakest[name] if isinstance(c, LinearMap) else c for name, c in constants.items()}


def in_symbols(constants: Mapping[str, ClassConstant]) -> tuple[LinearMap, ...]:
    return tuple(c for c in constants.values() if isinstance(c, LinearMap))


def with_values(constants: Mapping[str, ClassConstant], bindings: Bindings) -> dict[str, ClassConstant]:
    return {
        name: class_constant(c.substituted(bindings), name) if isinstance(c, LinearMap) else c
        for name, c in constants.items()
    }


def comparable(constants: Mapping[str, ClassConstant]) -> tuple[object, ...]:
    return tuple(repr(c) if isinstance(c, LinearMap) else c for c in constants.values())
