"""A rule is read once for all its steps, so one that keeps state in Python is refused."""

from __future__ import annotations

from collections.abc import Callable, Hashable

from ..core.errors import InputError, OpsplitError, warn
from ..core.node import walk
from .evaluation import expressions
from .fingerprint import fingerprint
from .python_state import states_seen_by
from .statements import Program

_ADVICE = (
    "so its first step would be repeated for ever. Make what changes a variable of the rule, as a counter is in "
    "iteration(lambda x, k: (..., k + 1), start=lambda x: (x, 0)); schedule(values)(k) then takes a list or a "
    "function of k, and where(test, a, b) chooses"
)


def repeatable(rule: Callable[..., object], trace: Callable[[], Program]) -> Program:
    """`trace()`, which must give the same program twice, and draw no random number."""
    before = states_seen_by(rule)
    program = trace()
    changed = {name: state for name, state in states_seen_by(rule).items() if before.get(name, state) != state}
    # Two draws may agree by chance, as those of one block among two do half of the time.
    if any(state.is_random for state in changed.values()):
        raise InputError(f"the rule draws random numbers, and it is not run again at each step, {_ADVICE}")
    try:
        is_same = _outline(program) == _outline(trace())
    except (OpsplitError, StopIteration, IndexError):
        is_same = False
    if not is_same:
        raise InputError(f"the rule gives another step when it is run again, as a Python counter makes it, {_ADVICE}")
    if changed:
        warn(f"the rule changes {min(changed)}, and is not run again at each step, {_ADVICE}")
    return program


def _outline(program: Program) -> list[Hashable]:
    parts = list(expressions(program))
    names = [(node.name, getattr(node, "__dict__", {}).get("_declared")) for node in walk(*parts)]
    return [*((s.target, *s.terms) for s in program.statements), *map(fingerprint, parts), *names]
