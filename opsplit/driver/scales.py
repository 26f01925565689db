"""The scale of a problem's own data, measured aside when the past of a run cannot be trusted to show it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..optimality.saddle import Saddle
from .iteration import Iteration


def cold_terms(iteration: Iteration, like: Sequence[Array]) -> list[float]:
    """The largest term of each block in the first steps from zero. `like` are any values of the variables."""
    program, state = iteration.program, iteration.completed([0.0 * x for x in like])
    wanted = program.following + tuple(term for row in iteration.rows for term in row.terms)
    largest = [0.0] * len(iteration.rows)
    for _ in range(3):
        efforts = {register: replace(effort, guess=None) for register, effort in iteration.efforts.items()}
        values = dict(zip(wanted, iteration.evaluator.run(state, wanted, efforts), strict=True))
        state = [values[register] for register in program.following]
        for i, row in enumerate(iteration.rows):
            largest[i] = max([largest[i], *(arrays.norm(values[term]) for term in row.terms)])
    return largest


def variation(saddle: Saddle, c: Sequence[Array]) -> tuple[float, float]:
    """The size of the objective at zero, and of its change when each primal block moves at random by its own length."""

    def moved(x: Array) -> Array:
        z = arrays.convert(arrays.random(tuple(x.shape), like=x if isinstance(x, arrays.Distributed) else None), x)
        return x + arrays.norm(x) / arrays.norm(z) * z

    origin = [0.0 * x for x in c]
    nearby = [x if is_dual else moved(x) for x, is_dual in zip(c, saddle.dual, strict=True)]
    return abs(saddle.primal(origin)), abs(saddle.primal(nearby) - saddle.primal(c))
