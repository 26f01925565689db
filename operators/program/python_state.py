"""The Python state that a rule can reach, so that a change in it can be noticed."""

from __future__ import annotations

import itertools
import pickle
import random
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from types import FunctionType, GeneratorType, MethodType, ModuleType, SimpleNamespace
from typing import NamedTuple

import numpy as np

from .captured import function_in, visible_to

# Counters are small, and lie near the rule.
_MOST_ITEMS, _DEEPEST = 100, 6


class PythonState(NamedTuple):
    contents: object
    is_random: bool = False


def states_seen_by(rule: Callable[..., object]) -> dict[str, PythonState]:
    """By a name for each, through the functions, containers and objects of the user's own module."""
    function, found, seen = function_in(rule), dict[str, PythonState](), set[int]()
    module = (function and function.__module__) or type(rule).__module__
    pending: deque[tuple[str, object, int]] = deque([("", rule, 0)])
    while pending:
        name, value, depth = pending.popleft()
        if (state := _state_of(value)) is not None:
            found.setdefault(name, state)
        if id(value) not in seen and depth < _DEEPEST:
            seen.add(id(value))
            pending += [(own, part, depth + 1) for own, part in _parts(name, value, module)]
    return found


def _state_of(value: object) -> PythonState | None:
    if isinstance(value, np.random.Generator | np.random.RandomState) or type(value) is random.Random:
        return PythonState(pickle.dumps(value), True)
    if value is random or value is np.random:
        return PythonState(pickle.dumps(random.getstate() if value is random else np.random.get_state()), True)  # noqa: NPY002
    if isinstance(value, int | float | np.number | itertools.count):
        return PythonState(repr(value))
    if isinstance(value, np.ndarray):
        return PythonState(value.tobytes()) if value.size <= _MOST_ITEMS else None
    return PythonState(len(value)) if isinstance(value, list | dict | set | deque) else None


def _parts(name: str, value: object, module: str) -> Iterator[tuple[str, object]]:
    if isinstance(value, partial):
        yield from ((name, value.func), (name, value.args), (name, value.keywords))
    elif isinstance(value, MethodType):
        yield from ((name or "self", value.__self__), (name, value.__func__))
    elif isinstance(value, FunctionType):
        yield from [(name, value.__wrapped__)] if hasattr(value, "__wrapped__") else []
        if value.__module__ == module:
            visible = visible_to(value)
            yield from (*visible.items(), ("a default argument", value.__defaults__), *vars(value).items())
            if "random" in value.__code__.co_names and any(part is np for part in visible.values()):
                yield "np.random", np.random
    elif isinstance(value, GeneratorType):
        yield name, {} if value.gi_frame is None else dict(value.gi_frame.f_locals)
    elif isinstance(value, dict | list | tuple):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        yield from ((f"{name}[{key!r}]", part) for key, part in itertools.islice(items, _MOST_ITEMS))
    elif isinstance(value, SimpleNamespace) or (value if isinstance(value, type) else type(value)).__module__ == module:
        yield from ((f"{name or 'self'}.{key}", part) for key, part in getattr(value, "__dict__", {}).items())
        yield from [] if isinstance(value, type) else [(name, type(value))]
    elif callable(value) and not isinstance(getattr(value, "__self__", None), ModuleType | None):
        yield name, value.__self__  # type: ignore[attr-defined]
