"""All that follows from the form of a step. It is worked out once, and holds no numbers and no data."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

from .cache import Cache
from .domain import Domain
from .form import Form
from .loops import Loop
from .memory import Buffer, Memory
from .namespace import APPROXIMATED
from .regions import Region
from .schedule import Pass, Schedule
from .strips import Strips
from .sweeps import Sweep, sweep_of

_MOST_FORMS = 128


class Invocation(NamedTuple):
    """The call with this number, from a region of one buffer into another."""

    call: int
    source: Buffer
    region: Region
    target: Buffer


class Plan:
    """The actions of a step on this rank.

    Attributes:
        passes: The size of the whole and the number of operands, of each pass on any rank.
        is_exact: Whether both engines give the same iterates, to the bit.
        dots: For each inner product of the form, its index among the distinct ones.
    """

    def __init__(self, form: Form, numbers: int, domain: Domain) -> None:
        schedule = Schedule(form)
        memory, distinct = Memory(schedule, domain), {node: k for k, node in enumerate(dict.fromkeys(schedule.dots))}
        self.numbers = Buffer("numbers", 0, numbers, form.real)
        self.dots = [distinct[node] for node in schedule.dots]
        self.passes = [(each.size, each.length) for each in schedule.actions if isinstance(each, Pass)]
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
        self._loops: list[Loop] | None = None

    def strips(self) -> list[Strips]:
        if self._strips is None:
            self._strips = [Strips(sweep, self.numbers) for sweep in self.sweeps]
        return self._strips

    def loops(self) -> list[Loop]:
        if self._loops is None:
            self._loops = [Loop(sweep, self.numbers) for sweep in self.sweeps]
        return self._loops


plans: Cache[Hashable, Plan] = Cache(_MOST_FORMS)


def plan_for(form: Form, numbers: int, domain: Domain) -> Plan:
    key = (form, domain.key)
    return plans.get(key) or plans.put(key, Plan(form, numbers, domain))
