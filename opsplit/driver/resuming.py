"""How a run begins, afresh or from a `State`, and the state that it leaves."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import asdict
from typing import Any

from ..operators.core.errors import InputError
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from .restarts import level_of
from .state import State
from .stepper import Stepper


def _scalars(stepper: Stepper) -> dict[str, Any]:
    inertia, ledger = stepper.mixer.inertia, stepper.anderson.ledger
    return {"stopping": stepper.memory, "epoch": stepper.epoch, "inertia": inertia, "anderson": ledger}


def state_of(stepper: Stepper, shown: Sequence[Array], solution: Array) -> State:
    """Everything that resuming needs. `shown` are the variables of the method as given, and `solution` is x."""
    problem, history = stepper.problem, stepper.anderson
    points = {"tuning": stepper.tuning, "anchor": stepper.anchor, "origin": history.origin}
    points |= {f"image {k}": point for k, point in enumerate(history.images)}
    points |= {f"residual {k}": point for k, point in enumerate(history.residuals)}
    guesses = enumerate(effort.guess for effort in stepper.iteration.efforts.values())
    points |= {f"guess {k}": [guess] for k, guess in guesses if guess is not None}
    if shown[0] is not stepper.variables[0]:
        points["variable"] = list(shown)
    if problem.term_count and problem.method is not problem.scheme:
        points["solution"] = [solution]
    values = {name: x for name, x in stepper.engine.slots.items() if not name.startswith("prediction")}
    values |= {f"{name} {k}": x for name, point in points.items() for k, x in enumerate(point)}
    header = {
        "variables": list(problem.method.variables),
        "iteration": stepper.k,
        "shape": list(problem.triple.shapes[0] or () if problem.shape is None else problem.shape),
        "arrays": {name: list(x.shape) for name, x in values.items()},
        "terms": problem.term_count,
        "rank": list(arrays.rank_of(stepper.like)),
        "acceleration": asdict(stepper.choice),
        **{name: asdict(part) for name, part in _scalars(stepper).items()},
    }
    return State(header, values, stepper.untuned.triple)


def start(stepper: Stepper, given: Sequence[Array]) -> None:
    """Begin from the user's arrays, or from zero."""
    problem, like = stepper.problem, stepper.like
    balance = problem.first_balance() if stepper.choice.rebalancing and arrays.is_host(like) else 1.0
    if problem.tuning_period and balance != 1:
        stepper.tuning = problem.uniform_tuning(balance)
        stepper.problem, balance = problem.tuned(stepper.tuning), 1.0
    stepper.begin(stepper.problem.start([arrays.convert(x, like) for x in given], like), level_of(balance))
    stepper.memory.cold = not any(map(arrays.norm, given))


def _fits(stepper: Stepper, state: State) -> bool:
    """Whether the variables are this run's. If not, the state must be of the same objective under another plan."""
    header, problem, method = state._header, stepper.problem, stepper.problem.method
    if tuple(header["rank"]) != arrays.rank_of(stepper.like):
        raise InputError(f"the state was saved by {header['rank'][1]} ranks, and must be resumed by as many")
    theirs = [(name, tuple(header["arrays"][f"state {k}"])) for k, name in enumerate(state.variables)]
    if theirs == (ours := list(zip(method.variables, method.shapes, strict=True))):
        return True
    # A weight of zero drops its term, and so changes the plan.
    if problem.term_count and (header.get("terms"), tuple(header["shape"])) == (problem.term_count, problem.shape):
        return False
    held, stored = (", ".join(f"{name} {shape}" for name, shape in side[:4]) for side in (theirs, ours))
    raise InputError(f"the state holds {held}, but this problem stores {stored}; start it from x0= instead")


def resume(stepper: Stepper, state: State) -> None:
    """Go on exactly if the state is of this problem and these accelerations. Otherwise start warm."""
    header, like, fits = state._header, stepper.like, _fits(stepper, state)

    def names(stem: str) -> list[str]:
        return list(itertools.takewhile(header["arrays"].__contains__, (f"{stem} {k}" for k in itertools.count())))

    def adopted(name: str) -> Array:
        value = state._values[name]
        if arrays.is_host(value) and not arrays.is_host(like):
            return arrays.from_local(value, arrays.zeros(tuple(header["arrays"][name]), like))
        return arrays.convert(value, like)

    def point(stem: str) -> list[Array]:
        return [adopted(name) for name in names(stem)]

    if not all(map(arrays.all_finite, point("state"))):
        raise InputError("the state holds NaN or infinite values, as that of a run which diverged does; start afresh")
    if not fits:
        return start(stepper, (point("solution") or point("state"))[:1])
    if stepper.problem.tuning_period and names("tuning"):
        stepper.tuning = [state._values[name] for name in names("tuning")]
        stepper.problem = stepper.untuned.tuned(stepper.tuning)
    if stepper.choice.rebalancing:
        stepper.begin(point("state")[: len(state)], header["epoch"]["level"])
    else:
        stepper.begin(point("variable") or point("state")[: len(state)])
    is_other = header["acceleration"] != asdict(stepper.choice) or not state._is_for(stepper.untuned.triple)
    if arrays.agreed(is_other, like):
        stepper.memory.cold, stepper.epoch.is_warm = False, True
        if len(peaks := header["stopping"]["peak_terms"]) == stepper.problem.triple.size:
            stepper.memory.peak_terms = list(peaks)
        return
    stepper.k = state.iteration
    for name, part in _scalars(stepper).items():
        vars(part).update(deepcopy(header[name]))
    for name in (*names("state"), *names("held")):
        stepper.engine.put(name, adopted(name))
    history, depth = stepper.anderson, range(len(stepper.anderson.ledger.gram))
    stepper.anchor, history.origin = point("anchor"), point("origin")
    history.images, history.residuals = ([point(f"{stem} {k}") for k in depth] for stem in ("image", "residual"))
    for k, effort in enumerate(stepper.iteration.efforts.values()):
        effort.guess = next(iter(point(f"guess {k}")), None)
