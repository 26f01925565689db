"""A rule is read once for all its steps, so one that keeps state in Python is refused."""

from __future__ import annotations

import pickle
import random
from collections.abc import Callable, Hashable

import numpy as np

from ..core.errors import InputError, OpsplitError
from ..core.node import walk
from .captured import function_in, visible_to
from .evaluation import expressions
from .fingerprint import fingerprint
from .statements import Program

_ADVICE = (
    "so its first step would be repeated for ever. Make what changes a variable of the rule, as a counter is in "
    "iteration(lambda x, k: (..., k + 1), start=lambda x: (x, 0)); schedule(values)(k) then takes a list or a "
    "function of k, and where(test, a, b) chooses"
)


def repeatable(rule: Callable[..., object], trace: Callable[[], Program]) -> Program:
    """`trace()`, which must give the same program twice, and draw no random number."""
    before = _generators(rule)
    program = trace()
    # Two draws may agree by chance, as those of one block among two do half of the time.
    if before != _generators(rule):
        raise InputError(f"the rule draws random numbers, and it is not run again at each step, {_ADVICE}")
    try:
        is_same = _outline(program) == _outline(trace())
    except (OpsplitError, StopIteration, IndexError):
        is_same = False
    if not is_same:
        raise InputError(f"the rule gives another step when it is run again, as a Python counter makes it, {_ADVICE}")
    return program


def _generators(rule: Callable[..., object]) -> list[bytes]:
    """The states of the random generators that the rule can see."""
    function, found = function_in(rule), list[object]()
    visible = [*visible_to(function).values(), *(function.__defaults__ or ())] if function else []
    for value in (getattr(value, "__self__", value) if callable(value) else value for value in visible):
        if isinstance(value, np.random.Generator | np.random.RandomState) or type(value) is random.Random:
            found.append(value)
        elif value is random:
            found.append(random.getstate())
        elif value is np.random or (value is np and function and "random" in function.__code__.co_names):
            found.append(np.random.get_state())  # noqa: NPY002
    return [pickle.dumps(value) for value in found]


def _outline(program: Program) -> list[Hashable]:
    parts = list(expressions(program))
    names = [(node.name, getattr(node, "__dict__", {}).get("_declared")) for node in walk(*parts)]
    return [*((s.target, *s.terms) for s in program.statements), *map(fingerprint, parts), *names]
