"""Which call of one program may be which call of another."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..operators.core.node import Node
from ..operators.linear.expression import LinearMap
from ..operators.monotone.base import Monotone
from ..operators.program.statements import Call, Evaluate
from ..operators.spaces.data import Data
from .transfer import System, layers

MOST_PAIRINGS = 720


def same(first: Any, second: Any) -> bool:
    """Whether two expressions are built alike from equal data, whatever they are called."""
    if first is second:
        return True
    if isinstance(first, LinearMap) and isinstance(second, LinearMap):
        return first == second
    if type(first) is not type(second):
        return False
    if isinstance(first, Data):
        return np.array_equal(first.host, second.host)
    if isinstance(first, Node):
        ignored = ("conj", "shape", *(() if first.is_symbol else ("name",)))
        keys = [key for key in vars(first) if key in vars(second) and key[0] != "_" and key not in ignored]
        return all(same(vars(first)[key], vars(second)[key]) for key in keys)
    if isinstance(first, tuple | list):
        return len(first) == len(second) and all(map(same, first, second))
    return bool(np.array_equal(first, second) if isinstance(first, np.ndarray) else first == second)


def base_of(call: Call | Evaluate) -> Monotone:
    return layers(call.operator)[0]


def is_placeholder(operator: Monotone) -> bool:
    return bool(getattr(operator, "function", operator).is_symbol)


def pairings_of(first: System, second: System, exchanging: bool) -> Iterator[tuple[int, ...]]:
    """The ways to give each call of the first program its counterpart in the second.

    A symbol goes with its namesake if it has one, unless we are `exchanging` names.
    """
    bases = [[base_of(call) for call in system.calls] for system in (first, second)]
    spare = [
        [is_placeholder(T) and (exchanging or not any(same(T, S) for S in bases[1 - side])) for T in bases[side]]
        for side in (0, 1)
    ]
    options = [
        [
            j
            for j, other in enumerate(bases[1])
            if isinstance(first.calls[i], Call) == isinstance(second.calls[j], Call)
            and ((spare[0][i] and spare[1][j]) or same(operator, other))
        ]
        for i, operator in enumerate(bases[0])
    ]
    stack: list[tuple[int, ...]] = [()]
    for _ in range(50 * MOST_PAIRINGS):
        if not stack:
            return
        chosen = stack.pop()
        if len(chosen) < len(options):
            stack += [(*chosen, j) for j in reversed(options[len(chosen)]) if j not in chosen]
        elif _is_a_renaming(bases[0], [bases[1][j] for j in chosen]):
            yield chosen


def _is_a_renaming(first: Sequence[Monotone], second: Sequence[Monotone]) -> bool:
    """Whether a symbol that is called twice has the same counterpart both times."""
    pairs = {(repr(S), repr(T)) for S, T in zip(first, second, strict=True) if is_placeholder(S)}
    return len(pairs) == len(dict(pairs)) == len({name for _, name in pairs})
