"""Engines hold the arrays of a run, in named slots, and turn a step into a function that updates them."""

from __future__ import annotations

import importlib
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..operators.errors import InputError, UnsupportedError
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from . import cache, strips
from .graph import Graph, Node, Varying
from .loops import Loop
from .scalars import Numbers
from .schedule import Pass, Place, Pool, Schedule
from .threads import new_signals
from .tracing import Traced, dot

# From the slots and some coefficients to the slots' new values, and pairs whose inner products are wanted.
Step = Callable[[Mapping[str, Array], Sequence[Any]], tuple[dict[str, Array], list[tuple[Array, Array]]]]
Runner = Callable[..., list[float]]

# A rough model of NumPy's time, in seconds, and of what compiling a run's kernels, or loading them, costs.
_PER_CALL, _PER_ENTRY, _COMPILATION, _LOADING = 6e-7, 5e-10, 3.0, 0.4
_LONG_RUN = 10_000
# Operations that the two engines round differently.
_APPROXIMATED = ("exp", "log", "log1p")


class Engine:
    """Runs a step as it is written, on arrays of any library."""

    name = "generic"

    def __init__(self) -> None:
        self.slots: dict[str, Array] = {}

    def put(self, name: str, value: Array) -> None:
        self.slots[name] = value

    def prepare(self, step: Step, coefficients: int = 0) -> Runner:
        def run(*values: float) -> list[float]:
            updates, pairs = step(self.slots, values)
            products = [arrays.inner(x, y) for x, y in pairs]
            self.slots.update(updates)
            return products

        return run

    def reconsider(self, steps: int) -> bool:
        """Switch to compiled code if a run of this length pays for it, and say whether steps must be prepared anew."""
        return False

    def release(self) -> None:
        """Let go of all memory but the slots."""


class Fused(Engine):
    """Traces a step once, and runs it as passes over buffers that it reuses."""

    def __init__(self, real: np.dtype, choice: str) -> None:
        super().__init__()
        self.name = "numba" if choice == "numba" else "numpy"
        self._real, self._may_switch = real, choice == "auto"
        self._pool, self._scratch = Pool(), Pool()
        self._saving, self._cost, self._signals = math.inf, _COMPILATION, new_signals()

    def put(self, name: str, value: Array) -> None:
        if name in self.slots:
            np.copyto(self.slots[name], value)
        else:
            self.slots[name] = np.array(value, order="C")

    def release(self) -> None:
        self._pool.reset()
        self._scratch.reset()

    def reconsider(self, steps: int) -> bool:
        if not (self._may_switch and self._cost <= steps * self._saving < math.inf):
            return False
        self._may_switch = False
        if _has_numba():
            self.name = "numba"
        return self.name == "numba"

    def _stores(self, graph: Graph, updates: dict[str, Array]) -> list[tuple[Place, Node]]:
        stores: list[tuple[Place, Node]] = []
        for name, value in updates.items():
            if name not in self.slots:
                self.slots[name] = np.zeros(value.shape, value.dtype)
            held = value.value if isinstance(value, Traced) else graph.constant(value)
            stores += (
                [((name, k), part) for k, part in enumerate(held)] if isinstance(held, list) else [((name, None), held)]
            )
        return stores

    def prepare(self, step: Step, coefficients: int = 0) -> Runner:
        graph = Graph(self._real)
        inputs = {
            name: Traced(graph, x.shape, graph.node("slot", (), name, x.shape, x.dtype))
            for name, x in self.slots.items()
        }
        updates, pairs = step(inputs, [Varying(k) for k in range(coefficients)])
        groups = [
            dot(x, y) if Traced in (type(x), type(y)) else dot(Traced(graph, x.shape, graph.constant(x)), y)
            for x, y in pairs
        ]
        dots = [node for group in groups for node in group]
        schedule = Schedule(graph, self._stores(graph, updates), dots, self.slots, self._pool)
        numbers = Numbers(graph, dots)
        calls = self._instructions(schedule, numbers)
        totals, vary = numbers.totals, numbers.vary
        order = np.array([numbers.dots[node] for node in dots], np.intp)
        starts = np.cumsum([0, *map(len, groups)])[:-1]

        def run(*values: float) -> list[float]:
            if values:
                vary(values)
            if dots:
                totals.fill(0.0)
            for call, arguments in calls:
                call(*arguments)
            return np.add.reduceat(totals[order], starts).tolist() if dots else []

        return run

    def _instructions(self, schedule: Schedule, numbers: Numbers) -> list[strips.Instruction]:
        buffers, passes = schedule.buffers, [action for action in schedule.actions if isinstance(action, Pass)]
        nodes = [node for sweep in passes for node in sweep.nodes]
        # Many passes mean many kernels to compile, and the model is for a few.
        saving = sum(len(n.arguments) * (_PER_CALL + _PER_ENTRY * math.prod(n.shape)) for n in nodes)
        self._saving = min(self._saving, saving / max(1, len(nodes) / 50))
        compiles = self.name == "numba"
        # Code that was compiled before is cheap, but may decide the engine only if it gives the very same iterates.
        is_free = self._may_switch and not any(n.kind in _APPROXIMATED or n.dtype.kind == "c" for n in nodes)
        tries = is_free and cache.loaded()
        if is_free and saving > _LOADING / _LONG_RUN:
            on_disk = all(Loop(sweep, buffers, numbers, self._signals).is_on_disk for sweep in passes)
            self._cost = _LOADING if on_disk else _COMPILATION
        calls: list[strips.Instruction] = []
        for action in schedule.actions:
            if isinstance(action, Pass):
                loop = Loop(action, buffers, numbers, self._signals) if compiles or tries else None
                if loop is not None and (compiles or loop.is_loaded):
                    calls += loop.instructions()
                else:
                    calls += strips.instructions(action, buffers, numbers, self._scratch)
            elif action.kind == "call":
                calls.append((_call_into, (action.detail, buffers[action.arguments[0]], buffers[action])))
            else:
                calls += [(np.copyto, (buffers[action][k], buffers[part])) for k, part in enumerate(action.arguments)]
        return calls + [(np.copyto, pair) for pair in schedule.copies]


def _call_into(call: Callable[[Array], Array], argument: np.ndarray, out: np.ndarray) -> None:
    result = call(argument)
    if result.dtype.kind == "c" and out.dtype.kind != "c":
        raise InputError("a prox or a map made a real variable complex; give a complex x0")
    out[...] = result if result.shape == out.shape else result.reshape(out.shape)


def _has_numba() -> bool:
    try:
        importlib.import_module("numba")
    except ImportError:
        return False
    return True


def engine_for(choice: str, like: Array) -> Engine:
    """The engine that the user asked for, for arrays such as `like`."""
    if choice not in ("auto", "numpy", "numba"):
        raise InputError(f'engine must be "auto", "numpy" or "numba", not {choice!r}')
    if not arrays.is_host(like):
        if choice != "auto":
            raise UnsupportedError(
                f'engine="{choice}" runs NumPy arrays, not {arrays.library(like)}; use engine="auto"'
            )
        return Engine()
    if choice == "numba" and not _has_numba():
        raise UnsupportedError(
            'engine="numba" needs Numba; install opsplit with its "fast" extra, or use engine="auto"'
        )
    return Fused(arrays.dtype_like(like.dtype, False), choice)
