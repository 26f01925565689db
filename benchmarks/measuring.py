"""Clocks, and tables in Markdown."""

from __future__ import annotations

import gc
import math
import time
import tracemalloc
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import numpy as np

import opsplit as ops

T = TypeVar("T")
Cell: TypeAlias = str | int | float | None
# What a solver calls back with: x, or an iterate of ours.
Callback: TypeAlias = Callable[[np.ndarray | ops.Iterate], None]


@dataclass
class _Settings:
    is_small: bool = False


settings = _Settings()


def sized(full: T, small: T) -> T:
    return small if settings.is_small else full


class Reached(Exception):
    """Ends a peer's loop from its callback."""


def seconds(call: Callable[[], object], repeats: int = 3) -> float:
    best = math.inf
    for _ in range(repeats):
        gc.collect()
        start = time.perf_counter()
        call()
        best = min(best, time.perf_counter() - start)
    return best


def in_turns(calls: Sequence[Callable[[], object]], rounds: int = 5) -> list[float]:
    """The best time of each call. They take turns, so that a slow spell of the machine hits all alike."""
    return [min(own) for own in zip(*([seconds(call, 1) for call in calls] for _ in range(rounds)), strict=True)]


def peak_bytes(call: Callable[[], object]) -> int:
    gc.collect()
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def iterations_to(
    run: Callable[[int, Callback], object], is_close: Callable[[np.ndarray], bool], limit: int
) -> int | None:
    """The first multiple of ten iterations at which x is close enough, or `None`."""
    count = 0

    def watch(x: np.ndarray | ops.Iterate) -> None:
        nonlocal count
        count += 1
        if count % 10 == 0 and is_close(x if isinstance(x, np.ndarray) else np.asarray(x.x)):
            raise Reached

    try:
        run(limit, watch)
    except Reached:
        return count
    return None


def table(title: str, header: Sequence[str], rows: Sequence[Sequence[Cell]]) -> None:
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(_cell(value) for value in row) + " |", flush=True)


def _cell(value: Cell) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else "not reached" if value is None else str(value)


def times(ratio: float) -> str:
    return f"{ratio:.0f}×" if ratio >= 10 else f"{ratio:.2g}×"
