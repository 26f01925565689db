"""Sharing one kernel among threads.

Numba's own parallel loops are not used, because its usual back ends abort after a fork or when two Python
threads call them. A plain pool is safe, but waking a thread takes as long as a pass. So a kernel waits a
moment before it returns: the leader for its helpers, and a helper for the next pass. If the wait runs out,
the pool's own locks take over. A waiting thread offers its core, because the thread that it waits for may
be on the same one: BLAS keeps the other cores busy for a while after each call.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np

# The ends of every kernel. `helpers` is their number, for the leader, or HELPER.
# `signals` counts the passes that have begun, and the helpers that have finished this one.
HELPER = -1
_SPINS = 1000  # a few tenths of a millisecond
OPENING = ["if helpers > 0:", "    increment(signals, 0)"]
CLOSING = [
    "begun = read(signals, 0)",
    "if helpers < 0:",
    "    increment(signals, 1)",
    f"for _ in range({_SPINS}):",
    "    if read(signals, 0) != begun or read(signals, 1) == helpers or helpers == 0:",
    "        return True",
    "    give_way()",
    "return False",
]


def new_signals() -> np.ndarray:
    return np.zeros(2, np.int64)


def thread_count(default: int = 8) -> int:
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    limit = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(1, min(available, int(limit) if limit.isdigit() else default))


@cache
def _helpers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(1, thread_count() - 1), thread_name_prefix="opsplit")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_helpers.cache_clear)  # threads do not survive a fork


def in_threads(
    kernel: Callable[..., bool], signals: np.ndarray, own: tuple[Any, ...], *others: tuple[Any, ...]
) -> None:
    signals[1] = 0
    tasks = [_helpers().submit(kernel, *arguments) for arguments in others]
    if not kernel(*own):
        for task in tasks:
            task.result()
