"""The step that an engine runs: the method's, mixed by the accelerations, with the inner products that measure it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

from ..engines.engine import Engine, Runner
from ..operators.program.statements import Register
from ..operators.spaces.arrays import Array
from .acceleration import Mixer
from .iteration import Iteration
from .monitor import Measurement
from .search import Trial
from .staged import StagedRunner

Pairs = list[tuple[Array, Array]]


def prediction_slots(iteration: Iteration, is_plain: bool) -> list[str]:
    """c̃ needs no slot of its own where it is the next state, as it may be if the step `is_plain`."""
    program = iteration.program
    following = {register: f"state {k}" for k, register in enumerate(program.following) if is_plain}
    return [following.get(register, f"prediction {i}") for i, register in enumerate(program.outputs)]


def prepared_step(
    engine: Engine,
    iteration: Iteration,
    mixer: Mixer,
    is_measured: bool,
    is_trial: bool,
    is_plain: bool,
    weighted: Callable[[Sequence[Array]], list[Array]] | None,
) -> Runner:
    """`weighted` is 𝒮 on a change of the variables, where the residuals do not give it. A trial is a measured step.

    A step that `is_plain` is the method's own, with no acceleration.
    """
    program, names = iteration.program, prediction_slots(iteration, is_plain)
    wanted = program.following + (program.outputs + iteration.measured if is_measured else ())
    wanted += tuple(before for _, before, _ in iteration.slopes) if is_trial else ()

    def step(slots: Mapping[str, Array]) -> tuple[dict[str, Array], Pairs]:
        old = [slots[f"state {k}"] for k in range(len(program.state))]
        return finish(dict(zip(wanted, iteration.evaluator.run(old, wanted, iteration.efforts), strict=True)), slots)

    def finish(values: Mapping[Register, Array], slots: Mapping[str, Array]) -> tuple[dict[str, Array], Pairs]:
        old = [slots[f"state {k}"] for k in range(len(program.state))]
        new = [values[register] for register in program.following]
        updates, pairs = (
            ({f"state {k}": x for k, x in enumerate(new)}, []) if is_plain else mixer.mixed(old, new, slots)
        )
        if not is_measured:
            return updates, pairs
        updates |= dict(zip(names, (values[r] for r in program.outputs), strict=True))
        for row, output in zip(iteration.rows, program.outputs, strict=True):
            residual, point = values[row.residual], values[output]
            pairs += [(residual, residual), (point, point)]
            pairs += [(values[term], values[term]) for term in (row.pull, *row.terms)]
        for i, before, after in iteration.slopes if is_trial else ():
            move = values[program.outputs[i]] - old[i]
            pairs += [(old[i], old[i]), (values[before],) * 2, (move, move), (values[after] - values[before], move)]
        if mixer.choice.restarts:
            change = [before - after for before, after in zip(old[: iteration.stored], new, strict=False)]
            # The residual is 𝒬(c − c̃), which is 𝒮(c − c⁺), so the norm of the step comes free.
            images = [values[row.residual] for row in iteration.rows] if weighted is None else weighted(change)
            pairs += zip(change, images, strict=True)
        return updates, pairs

    if program.scalars is not None:
        return StagedRunner(engine, iteration, wanted, finish)
    return engine.prepare(step, mixer.scalars())


def read(iteration: Iteration, products: Sequence[float], is_trial: bool) -> tuple[Measurement, Trial, float]:
    """What a measured step's inner products say, after those of the mixer. The last is the 𝒮-norm of the step."""
    seen, at = Measurement([], [], [], []), 0
    for row in iteration.rows:
        residual, size, pull, *terms = products[at : (at := at + 3 + len(row.terms))]
        seen.residuals.append(math.sqrt(residual))
        seen.sizes.append(math.sqrt(size))
        seen.pulls.append(math.sqrt(pull))
        seen.terms.append(math.sqrt(max(terms, default=0.0)))
    end = at + 4 * len(iteration.slopes) * is_trial
    trial = Trial(*(sum(products[at + k : end : 4]) for k in range(4)))
    return seen, trial, math.sqrt(abs(sum(products[end:])))
