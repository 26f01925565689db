"""How the clock and Ctrl-C reach inner iterations, which may lie deep inside a user's function."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_is_urgent: ContextVar[Callable[[], bool]] = ContextVar("is_urgent", default=bool)
_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)
_interruptions: ContextVar[list[bool] | None] = ContextVar("interruptions", default=None)


def urgency() -> Callable[[], bool]:
    """The test of whether the run under way must end now."""
    return _is_urgent.get()


@contextmanager
def interruptible(is_urgent: Callable[[], bool]) -> Iterator[None]:
    token = _is_urgent.set(is_urgent)
    try:
        yield
    finally:
        _is_urgent.reset(token)


def must_stop() -> bool:
    """Whether an inner iteration should return what it has."""
    if not _is_urgent.get()():
        return False
    if (seen := _interruptions.get()) is not None:
        seen.append(True)
    return True


@contextmanager
def watching() -> Iterator[list[bool]]:
    """A list that is not empty if an inner iteration in the block was cut short."""
    token = _interruptions.set(seen := list[bool]())
    try:
        yield seen
    finally:
        _interruptions.reset(token)


class OutOfTimeError(Exception):
    """The time limit has passed during set-up. It never reaches the user."""


def check_clock() -> None:
    """Give up a set-up that has run out of time."""
    if (deadline := _deadline.get()) < math.inf and time.perf_counter() > deadline:
        raise OutOfTimeError


@contextmanager
def abandoned_at(deadline: float) -> Iterator[None]:
    token = _deadline.set(deadline)
    try:
        yield
    finally:
        _deadline.reset(token)
