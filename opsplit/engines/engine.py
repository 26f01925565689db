"""Engines hold the arrays of a run, in named slots, and turn a step into a function that updates them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, get_args

import numpy as np

from ..operators.core.errors import InputError, ShapeError, UnsupportedError
from ..operators.core.node import Node
from ..operators.core.shapes import Shape
from ..operators.distributed.pieces import Piece
from ..operators.spaces import arrays
from ..operators.spaces.scalars import ScalarSlot, ScalarTable
from ..operators.spaces.virtual import Array
from .compile_cost import CompileCost
from .domain import Domain
from .llvm import compiler
from .mpi.placement import NoPlacementError, placement
from .mpi.rank_domain import RankDomain
from .runners import PlanRunner, Runner
from .scheduling.memory import Buffer
from .scheduling.plans import PassPlan, plan_for
from .tracing.arrays import Traced
from .tracing.form import taken_apart
from .tracing.graph import Graph
from .tracing.namespace import traced
from .tracing.nodes import TraceNode
from .tracing.tiles import refined

__all__ = ["Engine", "EngineName", "Runner", "Step", "engine_for"]

# "numba" names the compiled engine, which needs llvmlite alone.
EngineName = Literal["auto", "numpy", "numba"]
# From the slots, both arrays and scalars, to the arrays' new values, and pairs whose inner products are wanted.
Step = Callable[[Mapping[str, Any]], tuple[dict[str, Array], list[tuple[Array, Array]]]]


class _AsWritten(Runner):
    def __init__(self, step: Step, slots: dict[str, Array]) -> None:
        self._step, self._slots = step, slots

    def __call__(self, scalars: Mapping[str, float] = {}) -> list[float]:
        updates, pairs = self._step({**self._slots, **scalars})
        products = [arrays.inner(x, y) for x, y in pairs]
        self._slots.update(updates)
        return products


class Engine:
    """Runs a step as it is written, on arrays of any library."""

    name = "generic"

    def __init__(self) -> None:
        self.slots: dict[str, Array] = {}

    def put(self, name: str, value: Array) -> None:
        self.slots[name] = value

    def prepare(self, step: Step, scalars: Iterable[str] = ()) -> Runner:
        """`scalars` are the names of the slots that hold a number, which is given anew at each step."""
        return _AsWritten(step, self.slots)

    def reconsider(self, steps: int) -> bool:
        """Switch to compiled code if that many more steps pay for it, and say whether steps must be prepared anew."""
        return False

    def release(self) -> None:
        """Let go of all memory but the slots."""


class Fused(Engine):
    """Traces a step, and runs it as passes over buffers that it reuses."""

    def __init__(self, real: np.dtype, choice: EngineName, domain: Domain) -> None:
        super().__init__()
        self.name = "numba" if choice == "numba" else "numpy"
        self._real, self._domain = real, domain
        self._cost = CompileCost(domain.ranks) if choice == "auto" else None
        self._slot_buffers: dict[str, Buffer] = {}
        self._memory: dict[Buffer, np.ndarray] = {}

    def put(self, name: str, value: Array) -> None:
        if name in self.slots:
            local = self._domain.local_shape(self.slots[name].shape)
            np.copyto(self._memory[self._slot_buffers[name]].reshape(local), self._domain.local(value))
        else:
            self._open(name, self._domain.stored(value, self._field(value)), value.shape)

    def _field(self, value: Array) -> np.dtype:
        return np.promote_types(self._real, np.complex64) if value.dtype.kind == "c" else self._real

    def _open(self, name: str, local: np.ndarray, shape: Shape) -> None:
        buffer = self._slot_buffers[name] = Buffer("slot", name, local.size, local.dtype)
        self._memory[buffer], self.slots[name] = local.reshape(-1), self._domain.whole(local, shape)

    def release(self) -> None:
        self._memory = {buffer: self._memory[buffer] for buffer in self._slot_buffers.values()}

    def _may_reuse(self, is_exact: bool) -> bool:
        """What earlier runs compiled may decide the engine only if both engines give the very same iterates."""
        return is_exact and self._domain.communicator is None and compiler.is_loaded()

    def reconsider(self, steps: int) -> bool:
        if self._cost is None or not self._cost.pays(steps, self._may_reuse(self._cost.is_exact)):
            return False
        self._cost = None
        if not self._domain.everywhere(compiler.is_available()):
            return False
        self.name = "numba"
        return True

    def prepare(self, step: Step, scalars: Iterable[str] = ()) -> Runner:
        graph, domain = Graph(self._real, self._domain), self._domain
        inputs = {name: traced(graph, self._slot(graph, name), x.shape) for name, x in self.slots.items()}
        table = ScalarTable(model := next(iter(inputs.values())))
        updates, pairs = step({**inputs, **{name: ScalarSlot.named(table, name) for name in scalars}})
        table.model = None  # the calls between passes hold the table, and must not hold the trace
        results = [result for name, value in updates.items() for result in self._results(name, model.lifted(value))]
        groups = [model.lifted(x).products(y) for x, y in pairs]
        form, operands = taken_apart(graph, results, [node for group in groups for node in group])
        plan = plan_for(form, len(operands.numbers), domain)
        runner = PlanRunner(plan, operands, domain, self._memory, table)
        runner.report([[node.size for node in group] for group in groups])
        if self._cost is not None:
            self._cost.enter(plan)
        if self.name == "numba" or self._is_free(plan):
            runner.use_kernels()
            # Ranks wait here for the slowest compiler, or an error that all will meet would look like one rank's.
            domain.everywhere(True)
        else:
            runner.use_numpy()
        return runner

    def _is_free(self, plan: PassPlan) -> bool:
        """Whether an earlier run has left kernels that this one may as well use."""
        if self._cost is None or not self._may_reuse(plan.is_exact):
            return False
        return all(compiler.kernels.get(loop.signature) for loop in plan.loops())

    def _slot(self, graph: Graph, name: str) -> TraceNode:
        return graph.node("slot", (), name, math.prod(self.slots[name].shape), self._slot_buffers[name].dtype)

    def _results(self, name: str, value: Traced) -> list[tuple[TraceNode, TraceNode, range]]:
        if name not in self.slots:
            self._open(name, np.zeros(self._domain.local_shape(value.shape), self._field(value)), value.shape)
        graph = value.graph
        slot = self._slot(graph, name)
        # Kernels do not check their bounds, so this is what keeps them within the slot.
        if math.prod(value.shape) != slot.size:
            raise ShapeError(f"a step gave shape {value.shape} to a variable of shape {self.slots[name].shape}")
        if any(node.dtype.kind == "c" != slot.dtype.kind for node in value.tiles.nodes):
            raise InputError("a prox or a map made a real variable complex; give a complex x0")
        return [
            (graph.copy(node, len(place)) if node.kind == "number" else node, slot, place)
            for place, node in zip(*refined(graph, value.tiles), strict=True)
        ]


def engine_for(
    choice: EngineName, like: Array, sources: Sequence[Node] = (), shapes: Sequence[Shape | None] = ()
) -> Engine:
    """The engine that the user asked for, for arrays such as `like`.

    Distributed arrays are laid out from the problem's expressions, `sources`, and its variables' `shapes`.
    """
    if choice not in get_args(EngineName):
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
    if choice == "numba" and not domain.everywhere(compiler.is_available()):
        raise UnsupportedError(
            'engine="numba" needs llvmlite 0.45 or later (the "fast" extra), and a system that lets it compile; '
            'run `pip install -U llvmlite`, or use engine="auto"'
        )
    return Fused(arrays.dtype_like(like.dtype, False), choice, domain)
