"""A plan, bound to the memory and the numbers of one run."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import accumulate

import numpy as np

from ..operators.core.errors import InputError
from ..operators.spaces.scalars import ScalarTable
from ..operators.spaces.virtual import Array
from .domain import Domain
from .llvm import compiler
from .llvm.thread_pool import Job, thread_pool
from .scheduling.memory import Buffer
from .scheduling.plans import Invocation, PassPlan
from .scheduling.sweeps import Fetch, Sweep
from .strips import Instruction
from .tracing.form import Operands

# The operands that one native call may go through, which takes a few milliseconds.
_BATCH = 2e7
# What a pass costs before its first entry, in entries.
_ENTRIES_PER_PASS = 256
# Between calls the helpers may fall asleep, and only a pass of this many chunks repays waking them.
_CHUNKS_TO_WAKE = 6


class Runner:
    """A prepared step. Calling it with the values of its scalar slots takes the step, and gives its inner products.

    Attributes:
        batch: The most steps to `repeat` between two looks at the clock.
    """

    batch = 1

    def __call__(self, scalars: Mapping[str, float] = {}) -> list[float]:
        raise NotImplementedError

    def repeat(self, count: int) -> int:
        """Take up to `count` steps that need no scalars from outside, and say how many."""
        for _ in range(count):
            self()
        return count


class PlanRunner(Runner):
    """`shared` holds the slots, and the buffers that this step may share with the others of its run."""

    def __init__(
        self, plan: PassPlan, operands: Operands, domain: Domain, shared: dict[Buffer, np.ndarray], table: ScalarTable
    ) -> None:
        self._plan, self._operands, self._domain, self._shared = plan, operands, domain, shared
        self._numbers = np.array(operands.numbers, plan.numbers.dtype)
        self._table, self._slots = table, [(slot.at, at) for slot, at in operands.scalar_slots.items()]
        # Every rank moves every constant, even if it has no part of it.
        self._constants = [domain.local(array) for array in operands.constants]
        self._memory: dict[Buffer, np.ndarray] = {}
        self._totals = np.zeros(len(plan.dots))
        self._instructions: list[Instruction] = []
        self._native: Callable[[int], None] | None = None
        self._kept: list[object] = []  # whatever native code reaches by its address
        self._order = self._starts = self._uncounted = np.zeros(0, np.intp)

    def _array(self, buffer: Buffer) -> np.ndarray:
        if (array := self._memory.get(buffer)) is not None:
            return array
        if buffer.kind == "numbers":
            array = self._numbers
        elif buffer.kind == "constant":
            array = np.ascontiguousarray(self._constants[int(buffer.key)], buffer.dtype).reshape(-1)
            array = array if array.flags.aligned else array.copy()
        elif buffer.kind == "slot" or buffer in self._shared:
            array = self._shared[buffer]
        else:
            array = self._shared[buffer] = (np.zeros if buffer.kind == "zeros" else np.empty)(buffer.size, buffer.dtype)
        self._memory[buffer] = array
        return array

    def report(self, groups: Sequence[Sequence[int]]) -> None:
        """Give one inner product for each group. It lists the sizes of the form's next few, which add up to it."""
        sizes = [size for group in groups for size in group]
        self._order = np.array(self._plan.dots, np.intp)
        self._starts = np.array([0, *accumulate(map(len, groups[:-1]))], np.intp)
        self._uncounted = np.array([k for k, size in enumerate(sizes) if not self._domain.answers_for(size)], np.intp)

    def __call__(self, scalars: Mapping[str, float] = {}) -> list[float]:
        self._table.numbers, numbers = scalars, self._numbers
        for formula, positions in self._slots:
            value = formula(scalars)
            for position in positions:
                numbers[position] = value
        for instruction in self._instructions:
            instruction()
        if not self._order.size:
            return []
        products = self._totals[self._order]
        if self._uncounted.size:
            products[self._uncounted] = 0.0
        return self._domain.summed(np.add.reduceat(products, self._starts)).tolist()

    def repeat(self, count: int) -> int:
        if self._native is not None:
            self._native(count)
            return count
        for _ in range(count):
            for instruction in self._instructions:
                instruction()
        return count

    def _invoking(self, invocation: Invocation) -> Instruction:
        call, domain = self._operands.calls[invocation.call], self._domain
        positions = invocation.region.positions or range(0)
        argument = self._array(invocation.source)[positions.start : positions.stop : positions.step]
        out = self._array(invocation.target).reshape(domain.local_shape(call.oshape))
        return partial(_call_into, domain.calling(call), argument.reshape(domain.local_shape(call.ishape)), out)

    def _fetching(self, fetch: Fetch, sweep: Sweep) -> Instruction:
        source, communicator = fetch.source, self._domain.communicator
        assert communicator is not None
        slab = self._array(source.buffer)[source.offset :][: math.prod(sweep.shape)].reshape(sweep.shape)
        # The plane that follows this slab is the first of the next, and so each rank sends its own first plane back.
        sent = slab[(*[slice(None)] * fetch.slabs.axis, slice(0, 1) if fetch.side > 0 else slice(-1, None))]
        halo = self._array(fetch.halo).reshape(sent.shape)
        return partial(communicator.shifted, sent, fetch.slabs.lengths, -fetch.side, fetch.wraps, halo)

    def use_numpy(self) -> None:
        strips = iter(self._plan.strips())
        found: list[Instruction] = [partial(self._totals.fill, 0.0)] if self._plan.dots else []
        for action in self._plan.actions:
            if isinstance(action, Invocation):
                found.append(self._invoking(action))
            else:
                found += [self._fetching(fetch, action) for fetch in action.fetches]
                found += next(strips).instructions(self._array, self._totals)
        self._instructions = found

    def use_kernels(self) -> None:
        """Passes with no call and no halo between them are one native call."""
        plan, loops = self._plan, self._plan.loops()
        jobs, gather = self._jobs()
        threads = self._domain.threads() if any(loop.chunks > 1 for loop in loops) else 1
        found: list[Instruction] = []
        first = last = 0

        def native() -> Callable[..., None]:
            fewest = 2 if last - first == len(plan.actions) else _CHUNKS_TO_WAKE
            shares = any(loop.chunks >= fewest for loop in loops[first:last])
            return partial(thread_pool().run, jobs[first:].ctypes.data, last - first, threads if shares else 1)

        for action in plan.actions:
            before = (
                [self._invoking(action)]
                if isinstance(action, Invocation)
                else [self._fetching(fetch, action) for fetch in action.fetches]
            )
            if before:
                found += [native(), *before] if first < last else before
                first = last
            last += isinstance(action, Sweep)
        if not found and self._domain.communicator is None:
            work = sum((size + _ENTRIES_PER_PASS) * operands for size, operands, _ in plan.passes)
            self._native, self.batch = native(), max(1, int(_BATCH / max(work, _ENTRIES_PER_PASS)))
        self._instructions = found + [native()] * (first < last) + [gather] * bool(plan.dots)

    def _jobs(self) -> tuple[np.ndarray, Instruction]:
        """A job for each loop, and the instruction that adds up the inner products of their chunks."""
        loops = self._plan.loops()
        functions = compiler.kernels_for([loop.signature for loop in loops])
        owners = np.array([dot for loop in loops for dot in loop.dots * loop.chunks], np.intp)
        sums, jobs = np.zeros(owners.size), []
        address = sums.ctypes.data
        for loop, function in zip(loops, functions, strict=True):
            table, boxes = loop.table(self._array)
            jobs.append(
                Job(function.address, table.ctypes.data, boxes, loop.length, loop.chunks, address, len(loop.dots))
            )
            address += sums.itemsize * loop.chunks * len(loop.dots)
            self._kept += [table, function]
        self._kept += [sums, table_of_jobs := np.array(jobs, np.int64)]
        return table_of_jobs, partial(_gather, owners, sums, self._totals)


def _gather(owners: np.ndarray, sums: np.ndarray, totals: np.ndarray) -> None:
    totals[:] = np.bincount(owners, sums, totals.size)


def _call_into(call: Callable[[np.ndarray], Array], argument: np.ndarray, out: np.ndarray) -> None:
    result = call(argument)
    if result.dtype is not out.dtype and result.dtype.kind == "c" != out.dtype.kind:
        raise InputError("a prox or a map made a real variable complex; give a complex x0")
    out[...] = result if result.shape == out.shape else np.asarray(result).reshape(out.shape)
