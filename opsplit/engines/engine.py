"""Engines hold the arrays of a run, in named slots, and turn a step into a function that updates them."""

from __future__ import annotations

import importlib
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from ..operators.core.errors import InputError, UnsupportedError
from ..operators.core.node import Node as Expression
from ..operators.core.shapes import Shape
from ..operators.distributed.pieces import Piece
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from . import cache, strips
from .distributed import RankDomain
from .domain import Domain, Instruction
from .graph import Graph, Varying
from .loops import Loop
from .nodes import Node
from .placement import NoPlacementError, placement
from .scalars import Numbers
from .schedule import Pass, Place, Pool, Schedule
from .threads import new_signals
from .tracing import Traced, dot

# From the slots and some coefficients to the slots' new values, and pairs whose inner products are wanted.
Step = Callable[[Mapping[str, Array], Sequence[Any]], tuple[dict[str, Array], list[tuple[Array, Array]]]]
EngineName = Literal["auto", "numpy", "numba"]


class Runner:
    """A prepared step. Calling it with its coefficients takes the step, and gives its inner products.

    Attributes:
        batch: The most steps to `repeat` between two looks at the clock.
    """

    def __init__(self, run: Callable[..., list[float]]) -> None:
        self._run, self.batch = run, 1

    def __call__(self, *coefficients: float) -> list[float]:
        return self._run(*coefficients)

    def repeat(self, count: int) -> None:
        """Take `count` steps that have no coefficients."""
        for _ in range(count):
            self._run()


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

        return Runner(run)

    def reconsider(self, steps: int) -> bool:
        """Switch to compiled code if a run of this length pays for it, and say whether steps must be prepared anew."""
        return False

    def release(self) -> None:
        """Let go of all memory but the slots."""


class Fused(Engine):
    """Traces a step once, and runs it as passes over buffers that it reuses."""

    def __init__(self, real: np.dtype, choice: str, domain: Domain) -> None:
        super().__init__()
        self.name = "numba" if choice == "numba" else "numpy"
        self._real, self._may_switch = real, choice == "auto"
        self._domain, self._buffers = domain, dict[str, np.ndarray]()
        self._pool, self._scratch = Pool(), Pool()
        self._saving, self._cost, self._signals = math.inf, _COMPILATION, new_signals()

    def put(self, name: str, value: Array) -> None:
        if name in self.slots:
            np.copyto(self._buffers[name], self._domain.local(value))
        else:
            self._open(name, self._domain.stored(value), value.shape)

    def _open(self, name: str, buffer: np.ndarray, shape: Shape) -> None:
        self._buffers[name], self.slots[name] = buffer, self._domain.whole(buffer, shape)

    def release(self) -> None:
        self._pool.reset()
        self._scratch.reset()

    def reconsider(self, steps: int) -> bool:
        if not (self._may_switch and self._cost <= steps * self._saving < math.inf):
            return False
        self._may_switch = False
        if self._domain.everywhere(_has_numba()):
            self.name = "numba"
        return self.name == "numba"

    def _stores(self, graph: Graph, updates: dict[str, Array]) -> list[tuple[Place, Node]]:
        stores: list[tuple[Place, Node]] = []
        for name, value in updates.items():
            if name not in self.slots:
                self._open(name, np.zeros(self._domain.local_shape(value.shape), value.dtype), value.shape)
            held = value.value if isinstance(value, Traced) else graph.constant(value)
            stores += (
                [((name, k), part) for k, part in enumerate(held)] if isinstance(held, list) else [((name, None), held)]
            )
        return stores

    def prepare(self, step: Step, coefficients: int = 0) -> Runner:
        graph = Graph(self._real, domain := self._domain)
        inputs = {
            name: Traced(graph, x.shape, graph.node("slot", (), name, x.shape, x.dtype))
            for name, x in self.slots.items()
        }
        updates, pairs = step(inputs, [Varying(k) for k in range(coefficients)])
        groups = [dot(x if isinstance(x, Traced) else Traced(graph, x.shape, graph.constant(x)), y) for x, y in pairs]
        dots = [node for group in groups for node in group]
        schedule = Schedule(graph, self._stores(graph, updates), dots, self._buffers, self._pool)
        numbers = Numbers(graph, dots)
        calls = self._instructions(schedule, numbers)
        totals, vary = numbers.totals, numbers.vary
        order = np.array([numbers.dots[node] for node in dots], np.intp)
        copies = np.array([k for k, node in enumerate(dots) if not domain.answers_for(node.shape)], np.intp)
        starts = np.cumsum([0, *map(len, groups)])[:-1]

        def run(*values: float) -> list[float]:
            if values:
                vary(values)
            if dots:
                totals.fill(0.0)
            for call, arguments in calls:
                call(*arguments)
            if not dots:
                return []
            products = totals[order]
            if copies.size:
                products[copies] = 0.0
            return domain.summed(np.add.reduceat(products, starts)).tolist()

        return Runner(run)

    def _instructions(self, schedule: Schedule, numbers: Numbers) -> list[Instruction]:
        buffers, domain = schedule.buffers, self._domain
        compiled = self._compiled(schedule, numbers)
        calls: list[Instruction] = []
        for k, action in enumerate(schedule.actions):
            if isinstance(action, Pass):
                calls += [halo.fetch for halo in action.halos.values()]
                if k in compiled:
                    calls += compiled[k].instructions(domain.threads())
                elif 0 not in action.shape:
                    calls += strips.instructions(action, buffers, numbers, self._scratch)
            elif action.kind == "call":
                calls.append((_call_into, (domain.calling(action), buffers[action.arguments[0]], buffers[action])))
            else:
                calls += [(np.copyto, (buffers[action][k], buffers[part])) for k, part in enumerate(action.arguments)]
        if self.name == "numba":
            # Ranks wait here for the slowest compiler, or an error that all will meet would look like one rank's.
            domain.everywhere(True)
        return calls + [(np.copyto, pair) for pair in schedule.copies]

    def _compiled(self, schedule: Schedule, numbers: Numbers) -> dict[int, Loop]:
        """The loops of the actions that run compiled. Ranks decide from the whole, or by agreement, and so alike."""
        passes = {k: action for k, action in enumerate(schedule.actions) if isinstance(action, Pass)}
        nodes, domain = [node for sweep in passes.values() for node in sweep.nodes], self._domain
        # Many passes mean many kernels to compile, and the model is for a few.
        saving = sum(len(n.arguments) * (_PER_CALL + _PER_ENTRY * math.prod(n.shape) / domain.ranks) for n in nodes)
        self._saving = min(self._saving, saving / max(1, len(nodes) / 50))
        # Code that was compiled before is cheap, but may decide the engine only if it gives the very same iterates.
        is_free = self._may_switch and not any(n.kind in _APPROXIMATED or n.dtype.kind == "c" for n in nodes)
        tries, may_load = is_free and domain.everywhere(bool(cache.loaded())), is_free and saving > _LOADING / _LONG_RUN
        if not (self.name == "numba" or tries or may_load):
            return {}
        loops = {
            k: Loop(sweep, schedule.buffers, numbers, self._signals)
            for k, sweep in passes.items()
            if 0 not in sweep.shape
        }
        if self.name == "numba":
            return loops
        if may_load:
            on_disk = domain.everywhere(all(loop.is_on_disk for loop in loops.values()))
            self._cost = _LOADING if on_disk else _COMPILATION
        loaded = [k for k in passes if tries and domain.everywhere(k not in loops or loops[k].is_loaded)]
        return {k: loops[k] for k in loaded if k in loops}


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


def engine_for(
    choice: str, like: Array, sources: Sequence[Expression] = (), shapes: Sequence[Shape | None] = ()
) -> Engine:
    """The engine that the user asked for, for arrays such as `like`.

    Distributed arrays are laid out from the problem's expressions, `sources`, and its variables' `shapes`.
    """
    if choice not in ("auto", "numpy", "numba"):
        raise InputError(f'engine must be "auto", "numpy" or "numba", not {choice!r}')
    domain, obstacle = Domain(), None
    if isinstance(like, Piece):
        try:
            domain = RankDomain(like.communicator, placement(like, sources, shapes))
        except NoPlacementError as error:
            obstacle = f"needs one split for each size of array, but {error}; split all the data alike, or"
    elif not arrays.is_host(like):
        obstacle = f"runs NumPy arrays, not {arrays.library(like)};"
    if obstacle is not None:
        if choice != "auto":
            raise UnsupportedError(f'engine="{choice}" {obstacle} use engine="auto"')
        return Engine()
    if choice == "numba" and not domain.everywhere(_has_numba()):
        raise UnsupportedError(
            'engine="numba" needs Numba; install opsplit with its "fast" extra, or use engine="auto"'
        )
    return Fused(arrays.dtype_like(like.dtype, False), choice, domain)
