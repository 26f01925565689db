"""How many threads a kernel takes."""

from __future__ import annotations

import os

from ..operators.core.threads import allowed_threads

# Passes are bound by the memory's bandwidth, which this many cores use up.
_MOST_THREADS = 8


def thread_count(default: int = _MOST_THREADS) -> int:
    """The threads for a kernel. NUMBA_NUM_THREADS is about kernels alone, so it goes before the general limits."""
    setting = os.environ.get("NUMBA_NUM_THREADS", "")
    if not setting.isdecimal():
        return min(default, allowed_threads())
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min(int(setting), cores))
