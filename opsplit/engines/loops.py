"""A pass as one compiled loop, shared among threads when it is long."""

from __future__ import annotations

import math

import numpy as np

from . import cache as code
from .domain import Instruction
from .graph import STENCILS
from .kernels import kernel_of
from .nodes import Node
from .scalars import Numbers
from .schedule import Pass
from .threads import HELPER, in_threads

_ROW = 4096
_ENTRIES_PER_THREAD = 30_000


def _gather(partial: np.ndarray, totals: np.ndarray, positions: np.ndarray) -> None:
    totals[positions] = partial.sum(axis=0)


class Loop:
    def __init__(self, sweep: Pass, buffers: dict[Node, np.ndarray], numbers: Numbers, signals: np.ndarray) -> None:
        self._signals = signals
        self._kernel, self._numbers = (kernel := kernel_of(sweep, buffers)), numbers
        self._size = math.prod(sweep.shape)
        self._row = sweep.shape[-1] if any(node.kind in STENCILS for node in sweep.nodes) else _ROW
        sizes = np.array([self._row, self._size, *sweep.shape], np.uint64)
        self._head = (sizes, numbers.packed(kernel.reals, False), numbers.packed(kernel.complexes, True))
        self._arrays = [buffer.reshape(-1) for buffer in kernel.arrays]
        self._dtypes = [array.dtype for array in (signals, *self._head, numbers.totals, *self._arrays)]

    @property
    def is_loaded(self) -> bool:
        return code.key_of(self._kernel.source, self._dtypes) in code.loaded()

    @property
    def is_on_disk(self) -> bool:
        return code.is_on_disk(code.key_of(self._kernel.source, self._dtypes))

    def instructions(self, threads: int) -> list[Instruction]:
        kernel, dots = code.compiled(self._kernel.source, self._dtypes), self._kernel.dots
        rows = -(-self._size // self._row)
        count = max(1, min(threads, rows, self._size // _ENTRIES_PER_THREAD))
        partial = np.zeros((count, len(dots)))
        signals, shares = self._signals, []
        for k in range(count):
            span, helpers = (rows * k // count, rows * (k + 1) // count), HELPER if k else count - 1
            shares.append((*span, helpers, signals, *self._head, partial[k], *self._arrays))
        calls: list[Instruction] = [(kernel, shares[0]) if count == 1 else (in_threads, (kernel, signals, *shares))]
        if dots:
            calls.append((_gather, (partial, self._numbers.totals, np.array([self._numbers.dots[n] for n in dots]))))
        return calls
