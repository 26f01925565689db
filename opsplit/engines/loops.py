"""A pass as one compiled loop, shared among threads when it is long."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np

from . import cache as code
from .graph import STENCILS, Node
from .kernels import kernel_of
from .scalars import Numbers
from .schedule import Pass
from .strips import Instruction

_ROW = 4096
_ENTRIES_PER_THREAD = 100_000


def thread_count() -> int:
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    limit = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(1, min(available, int(limit) if limit.isdigit() else 8))


@cache
def _workers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_count(), thread_name_prefix="opsplit")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_workers.cache_clear)  # threads do not survive a fork


def _in_threads(kernel: Callable[..., None], own: tuple[Any, ...], *others: tuple[Any, ...]) -> None:
    tasks = [_workers().submit(kernel, *arguments) for arguments in others]
    kernel(*own)
    for task in tasks:
        task.result()


def _gather(partial: np.ndarray, totals: np.ndarray, positions: np.ndarray) -> None:
    totals[positions] = partial.sum(axis=0)


class Loop:
    def __init__(self, sweep: Pass, buffers: dict[Node, np.ndarray], numbers: Numbers) -> None:
        self._kernel, self._numbers = (kernel := kernel_of(sweep, buffers)), numbers
        self._size = math.prod(sweep.shape)
        self._row = sweep.shape[-1] if any(node.kind in STENCILS for node in sweep.nodes) else _ROW
        sizes = np.array([self._row, self._size, *sweep.shape], np.uint64)
        self._head = (sizes, numbers.packed(kernel.reals, False), numbers.packed(kernel.complexes, True))
        self._arrays = [buffers[node].reshape(-1) for node in kernel.arrays]
        self._dtypes = [array.dtype for array in (*self._head, numbers.totals, *self._arrays)]

    @property
    def is_loaded(self) -> bool:
        return code.key_of(self._kernel.source, self._dtypes) in code.loaded()

    def instructions(self) -> list[Instruction]:
        kernel, dots = code.compiled(self._kernel.source, self._dtypes), self._kernel.dots
        rows = -(-self._size // self._row)
        count = max(1, min(thread_count(), rows, self._size // _ENTRIES_PER_THREAD))
        partial = np.zeros((count, len(dots)))
        shares = [
            (rows * k // count, rows * (k + 1) // count, *self._head, partial[k], *self._arrays) for k in range(count)
        ]
        calls: list[Instruction] = [(kernel, shares[0]) if count == 1 else (_in_threads, (kernel, *shares))]
        if dots:
            calls.append((_gather, (partial, self._numbers.totals, np.array([self._numbers.dots[n] for n in dots]))))
        return calls
