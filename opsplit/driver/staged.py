"""A step whose scalars vary, as one prepared step of the engine for each of its stages."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from ..engines.engine import Engine, Runner, Step
from ..operators.program.stages import Stage, StepError, pairs_of, value_of
from ..operators.program.statements import Register
from ..operators.spaces.arrays import Array
from ..operators.spaces.scalars import Numbers
from .iteration import Iteration

Outcome = tuple[dict[str, Array], list[tuple[Array, Array]]]
# The engine's slots for what one stage leaves to another. No state holds them.
PASSED = "passed"
_LONGEST_BATCH = 200


def _slot(register: Register) -> str:
    return f"{PASSED} {register.name} {register.mark}"


class StagedRunner(Runner):
    """It advances the iteration's scalars with its vectors.

    Args:
        finish: From the `wanted` registers and the slots, the new state and the pairs that measure the step.
    """

    def __init__(
        self,
        engine: Engine,
        iteration: Iteration,
        wanted: tuple[Register, ...],
        finish: Callable[[Mapping[Register, Array], Mapping[str, Any]], Outcome],
    ) -> None:
        self._slots, self._iteration, self._stages = engine.slots, iteration, iteration.evaluator.stages(wanted)
        scalars, stages = self._stages.scalars, self._stages.stages
        names = [*scalars.state, *(definition.name for definition in scalars.definitions)]

        def step_of(index: int, stage: Stage) -> Step:
            def step(slots: Mapping[str, Any]) -> Outcome:
                values: dict[Any, Any] = {name: slots[name] for name in names if name in slots}
                values |= {register: slots[f"state {k}"] for k, register in enumerate(iteration.program.state)}
                values |= {register: slots[_slot(register)] for before in stages[:index] for register in before.kept}
                iteration.evaluator.run_stage(stage, wanted, values, iteration.efforts)
                updates, pairs = finish(values, slots) if stage is stages[-1] else ({}, [])
                return updates | {_slot(r): values[r] for r in stage.kept}, pairs_of(stage, values) + pairs

            return step

        self._runners = [engine.prepare(step_of(index, stage), names) for index, stage in enumerate(stages)]
        self._products: list[float] = []
        is_native = not any(stage.values for stage in stages) and all(d.subject is None for d in scalars.definitions)
        self.batch = min(_LONGEST_BATCH, *(runner.batch for runner in self._runners)) if is_native else 1

    def _take(self, index: int, numbers: Numbers) -> list[float]:
        products, stage = self._runners[index](numbers), self._stages.stages[index]
        count = len(stage.products)
        self._products = products[count:]
        if not stage.values:
            return products[:count]
        return products[:count] + [value_of(d, self._slots[_slot(d.registers[0])]) for d in stage.values]

    def __call__(self, scalars: Mapping[str, float] = {}) -> list[float]:
        iteration = self._iteration
        iteration.numbers = numbers = self._stages.run(iteration.scalars, self._take)
        iteration.scalars = self._stages.following(numbers)
        return self._products

    def repeat(self, count: int) -> int:
        """A step that cannot be taken changes nothing, so it ends the batch, and raises when it is tried again."""
        self()
        for taken in range(1, count):
            try:
                self()
            except StepError:
                return taken
        return count
