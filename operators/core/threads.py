"""How many threads we may use, and locks that survive a fork."""

from __future__ import annotations

import math
import os
import threading
from functools import cache
from pathlib import Path

# Job schedulers and joblib set these to share a machine. Whoever sets one means it for the whole process.
_VARIABLES = ("OMP_NUM_THREADS", "OMP_THREAD_LIMIT", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "PYTHON_CPU_COUNT")
# Where Linux states a container's share of the processors: the time allowed, and the period that it is of.
_QUOTAS = (("cpu.max",), ("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"))
_CONTROL_GROUP = Path("/sys/fs/cgroup")


def allowed_threads() -> int:
    """The least of the cores that this process may run on, its container's quota, and the environment's limits."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # OpenMP takes a list, with one number for each level of nesting.
    settings = (os.environ.get(name, "").partition(",")[0].strip() for name in _VARIABLES)
    limits = [int(setting) for setting in settings if setting.isdecimal()]
    return min(limit for limit in (cores, _quota(), *limits) if limit)


@cache
def _quota() -> int | None:
    for files in _QUOTAS:
        try:
            allowed, period = map(int, " ".join((_CONTROL_GROUP / name).read_text() for name in files).split())
        except (OSError, ValueError):  # no such file, or "max"
            continue
        if allowed > 0:
            return math.ceil(allowed / period)
    return None


def fork_safe_lock() -> threading.RLock:
    """A lock that a forked child never finds held by a thread that it does not have.

    The fork does not wait for it, which could deadlock. So what it guards must be usable after any one statement.
    """
    lock = threading.RLock()

    def free() -> None:
        if lock.acquire(blocking=False):
            lock.release()
        else:
            lock._at_fork_reinit()  # type: ignore[attr-defined]  # as `logging` does; nothing public frees another's lock

    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=free)
    return lock
