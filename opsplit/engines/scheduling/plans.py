"""All that follows from the form of a step. It is worked out once, and holds no numbers and no data."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

from ..cache import Cache
from ..domain import Domain
from ..indexing.regions import StridedRegion
from ..llvm.loops import MOST_CHANNELS, KernelLoop
from ..strips import Strips
from ..tracing.form import TraceForm
from ..tracing.namespace import APPROXIMATED
from .memory import Allocation, Buffer
from .schedule import Pass, Schedule
from .sweeps import Sweep, sweep_of

_MOST_FORMS = 128
# The code of an exponential or a logarithm, in operands.
_SERIES = 25


class Invocation(NamedTuple):
    """The call with this number, from a region of one buffer into another."""

    call: int
    source: Buffer
    region: StridedRegion
    target: Buffer


class Work(NamedTuple):
    """One pass on all ranks: its entries, the operands for each entry, and the length of its kernel, in operands."""

    size: int
    operands: int
    code: int

    @staticmethod
    def of(action: Pass) -> Work:
        channels = next((end for start, end in action.grid.shifted if start == 1 and end <= MOST_CHANNELS), 1)
        series = sum(node.kind in APPROXIMATED for node in action.nodes)
        return Work(action.size, action.length, channels * (action.length + _SERIES * series))


class PassPlan:
    """The actions of a step on this rank.

    Attributes:
        passes: The work of each pass, which is the same on every rank.
        is_exact: Whether both engines give the same iterates, to the bit.
        dots: For each inner product of the form, its index among the distinct ones.
    """

    def __init__(self, form: TraceForm, numbers: int, domain: Domain) -> None:
        schedule = Schedule(form)
        memory, distinct = (
            Allocation(schedule, domain),
            {node: k for k, node in enumerate(dict.fromkeys(schedule.dots))},
        )
        self.numbers = Buffer("numbers", 0, numbers, form.real)
        self.dots = [distinct[node] for node in schedule.dots]
        self.passes = [Work.of(each) for each in schedule.actions if isinstance(each, Pass)]
        self.is_exact = not any(kind in APPROXIMATED or dtype.kind == "c" for kind, *_, dtype in form.operations)
        self.actions: list[Sweep | Invocation] = []
        for action in schedule.actions:
            if not isinstance(action, Pass):
                source, view = memory.located(action.arguments[0])
                self.actions.append(Invocation(action.detail, source, view.region, memory.located(action)[0]))
            elif domain.local_size(action.size):
                self.actions.append(sweep_of(action, memory, domain, form.real, distinct))
        self.sweeps = [action for action in self.actions if isinstance(action, Sweep)]
        self._strips: list[Strips] | None = None
        self._loops: list[KernelLoop] | None = None

    def strips(self) -> list[Strips]:
        if self._strips is None:
            self._strips = [Strips(sweep, self.numbers) for sweep in self.sweeps]
        return self._strips

    def loops(self) -> list[KernelLoop]:
        if self._loops is None:
            self._loops = [KernelLoop(sweep, self.numbers) for sweep in self.sweeps]
        return self._loops


plans: Cache[Hashable, PassPlan] = Cache(_MOST_FORMS)


def plan_for(form: TraceForm, numbers: int, domain: Domain) -> PassPlan:
    key = (form, domain.key)
    return plans.get(key) or plans.put(key, PassPlan(form, numbers, domain))
