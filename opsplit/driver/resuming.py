"""How a run begins, afresh or from a `State`, and the state that it leaves."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from copy import deepcopy
from typing import TypeAlias

import numpy as np

from ..operators.core.errors import InputError
from ..operators.core.node import Node, holds_complex
from ..operators.linalg.anderson import AndersonRecord
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from .acceleration import NAMES, Inertia
from .monitor import Memory
from .plan import Plan
from .restarts import MOST_LEVELS, Epoch
from .search import Search
from .staged import PASSED
from .state import State
from .stepper import Stepper

_Scalars: TypeAlias = Memory | Epoch | Inertia | AndersonRecord | Search

# Says which products of the variables a state holds after them. A state with other ones has them computed anew.
_PRODUCTS = 2
_DAMAGED = "the state is damaged: {}; start from x0= instead"


def _scalars(stepper: Stepper) -> dict[str, _Scalars]:
    inertia, record = stepper.mixer.inertia, stepper.anderson.record
    return {
        "stopping": stepper.memory,
        "epoch": stepper.epoch,
        "inertia": inertia,
        "anderson": record,
        "search": stepper.search,
    }


def _accelerations(stepper: Stepper) -> dict[str, float]:
    return {name: getattr(stepper.choice, name) for name in NAMES}


def state_of(stepper: Stepper, shown: Sequence[Array], solution: Array) -> State:
    """Everything that resuming needs. `shown` are the variables of the method as given, and `solution` is x."""
    plan, history = stepper.untuned, stepper.anderson
    points: dict[str, Sequence[Array]] = {"tuning": stepper.tuning, "anchor": stepper.anchor, "origin": history.origin}
    points |= {f"image {k}": point for k, point in enumerate(history.images)}
    points |= {f"residual {k}": point for k, point in enumerate(history.residuals)}
    guesses = enumerate(effort.guess for effort in stepper.iteration.efforts.values())
    points |= {f"guess {k}": [guess] for k, guess in guesses if guess is not None}
    if shown[0] is not stepper.variables[0]:
        points["variable"] = shown
    if plan.method is not plan.scheme and (plan.term_count or plan.tuning_period):
        points["solution"] = [solution]
    values = {name: x for name, x in stepper.engine.slots.items() if not name.startswith(("prediction", PASSED))}
    values |= {f"{name} {k}": x for name, point in points.items() for k, x in enumerate(point)}
    header = {
        "variables": [name for name, _ in plan.vectors],
        "iteration": stepper.k,
        "shape": list(plan.triple.shapes[0] or () if plan.shape is None else plan.shape),
        "arrays": {name: list(x.shape) for name, x in values.items()},
        "terms": plan.term_count,
        "products": _PRODUCTS,
        "rank": list(arrays.rank_of(stepper.like)),
        "acceleration": _accelerations(stepper),
        **{name: dict(vars(part)) for name, part in _scalars(stepper).items()},
    }
    if scalars := stepper.iteration.scalars:
        header |= {"order": list(plan.method.variables), "scalars": {name: float(t) for name, t in scalars.items()}}
    return State(header, values, plan.triple)


def start(stepper: Stepper, given: Sequence[Array]) -> None:
    """Begin from the user's arrays, or from zero."""
    vectors, scalars = stepper.plan.first_state(given, stepper.like)
    stepper.begin(vectors)
    stepper.iteration.scalars = scalars


def is_too_complex(state: State, source: Node) -> bool:
    """Whether a complex problem's state is to start a real one."""
    return (
        any(map(arrays.is_complex, state._values.values())) and not holds_complex(source) and not state._is_for(source)
    )


def real_part(x: Array) -> Array:
    return arrays.duplicate(arrays.namespace(x).real(x)) if arrays.is_complex(x) else x


class _Reader:
    """A state's arrays, in the library of a run."""

    def __init__(self, state: State, stepper: Stepper) -> None:
        self._state, self._stepper, self.shapes = state, stepper, state._header["arrays"]
        self._has_products = state._header.get("products") == _PRODUCTS
        self._drops_imaginary = is_too_complex(state, stepper.untuned.triple)

    def names(self, stem: str) -> list[str]:
        return list(itertools.takewhile(self.shapes.__contains__, (f"{stem} {k}" for k in itertools.count())))

    def adopted(self, name: str) -> Array:
        value, like = self._state._values[name], self._stepper.like
        value = real_part(value) if self._drops_imaginary else value
        if arrays.is_host(value) and not arrays.is_host(like):
            return arrays.from_local(value, arrays.zeros(tuple(self.shapes[name]), like))
        return arrays.convert(value, like)

    def point(self, stem: str) -> list[Array]:
        return [self.adopted(name) for name in self.names(stem)]

    def whole_state(self, stem: str) -> list[Array]:
        """The variables and their carried products."""
        point, iteration = self.point(stem), self._stepper.iteration
        return point if self._has_products or not point else iteration.completed(point[: iteration.stored])

    def has_state(self, stem: str) -> bool:
        shapes = [tuple(x.shape) for x in (self._stepper.state if self._has_products else self._stepper.variables)]
        held = [tuple(self.shapes[name]) for name in self.names(stem)]
        return (held if self._has_products else held[: len(shapes)]) == shapes

    def has_shapes(self, stem: str, shapes: Sequence[Sequence[int] | None]) -> bool:
        return [tuple(self.shapes[name]) for name in self.names(stem)] == [tuple(shape or ()) for shape in shapes]


def _is_like(value: object, default: object) -> bool:
    if isinstance(default, list):
        return isinstance(value, list) and all(_is_like(v, [] if isinstance(v, list) else 0.0) for v in value)
    if isinstance(default, float):
        return isinstance(value, float) or (type(value) is int and abs(value) < 2**63)
    return type(value) is type(default) and isinstance(value, int) and abs(value) < 2**63


def _saved(state: State, name: str, part: _Scalars) -> _Scalars:
    """The state's numbers of this kind. A field that it lacks keeps its default, and one that we lack is left out."""
    saved, found = state._header.get(name, {}), type(part)()
    for field, default in vars(found).items():
        value = saved.get(field, default) if isinstance(saved, dict) else None
        is_in_range = not isinstance(value, int) or (abs(value) <= MOST_LEVELS if field == "level" else value >= 0)
        if not (_is_like(value, default) and is_in_range):
            raise InputError(_DAMAGED.format(f"its header has {value!r} for {field!r} of {name!r}"))
        setattr(found, field, deepcopy(value))
    return found


def _variables(stepper: Stepper) -> list[tuple[str, tuple[int, ...] | None]]:
    return stepper.untuned.vectors


def _from_solution(stepper: Stepper, state: State, reader: _Reader) -> None:
    """Start from the x of a state that was saved under another plan, as one is if a weight of zero drops a term."""
    header, plan = state._header, stepper.plan
    given = reader.point("solution") or reader.point("state")[: len(state._vectors)]
    sizes, wanted = list(itertools.accumulate(map(arrays.size, given))), math.prod(header["shape"])
    is_same = header.get("terms", 0) == plan.term_count and tuple(header["shape"]) == plan.shape
    if not (plan.is_automatic and is_same and wanted in sizes):
        theirs = [(name, tuple(reader.shapes[f"state {k}"])) for k, name in enumerate(state._vectors)]
        held, stored = (
            ", ".join(f"{name} {shape}" for name, shape in side[:4]) for side in (theirs, _variables(stepper))
        )
        raise InputError(f"the state holds {held}, but this problem stores {stored}; start it from x0= instead")
    # Several unknowns are one array under one plan, and a variable each under another.
    given = given[: sizes.index(wanted) + 1]
    if len(given) > 1:
        given = [arrays.namespace(given[0]).concat([arrays.reshape(x, (arrays.size(x),)) for x in given])]
    start(stepper, given)


def resume(stepper: Stepper, state: State) -> None:
    """Go on exactly if the state is of this problem and these accelerations. Otherwise start warm."""
    header, reader = state._header, _Reader(state, stepper)
    if tuple(header["rank"]) != arrays.rank_of(stepper.like):
        raise InputError(f"the state was saved by {header['rank'][1]} ranks, and must be resumed by as many")
    if not all(map(arrays.all_finite, reader.point("state"))):
        raise InputError("the state holds NaN or infinite values, as that of a run which diverged does; start afresh")
    theirs = [(name, tuple(reader.shapes[f"state {k}"])) for k, name in enumerate(state._vectors)]
    # Only the exact plan saves a solution, so a run that would come to that plan in time takes it up at once.
    if theirs != _variables(stepper) and reader.names("solution"):
        stepper.change_plan()
    if theirs != _variables(stepper) or not _fits_tuning(stepper.plan, reader):
        return _from_solution(stepper, state, reader)
    saved = {name: _saved(state, name, part) for name, part in _scalars(stepper).items()}
    _begin_tuned(stepper, state, reader, saved)
    is_same = header["acceleration"] == _accelerations(stepper) and state._is_for(stepper.untuned.triple)
    is_same = is_same and state.variables == stepper.untuned.method.variables
    if arrays.agreed(not (is_same and _has_history(stepper, reader, saved)), stepper.like):
        if (inputs := stepper.plan.restart_from(reader.point("state"))) is not None:
            start(stepper, inputs)
        stepper.epoch.is_warm, peaks = True, vars(saved["stopping"])["peak_terms"]
        if _is_row(peaks, stepper.untuned.triple.size):
            stepper.memory.peak_terms = peaks
        return
    stepper.k, stepper.iteration.scalars = state.iteration, dict(state._scalars)
    for name, part in _scalars(stepper).items():
        vars(part).update(vars(saved[name]))
    for stem in ("state", "held") if stepper.mixer.holds else ("state",):
        for k, x in enumerate(reader.whole_state(stem)):
            stepper.engine.put(f"{stem} {k}", x)
    history, depth = stepper.anderson, range(len(stepper.anderson.record.gram))
    stepper.anchor = (
        reader.point("anchor") if stepper.untuned.tuning_period else stepper.summary(reader.point("anchor"))
    )
    if stepper.choice.anderson:
        history.origin = reader.whole_state("origin")
        history.images = [reader.whole_state(f"image {k}") for k in depth]
        history.residuals = [reader.whole_state(f"residual {k}") for k in depth]
    for k, effort in enumerate(stepper.iteration.efforts.values()):
        for guess in reader.point(f"guess {k}")[:1]:
            effort.guess = guess


def _fits_tuning(plan: Plan, reader: _Reader) -> bool:
    is_tuned = plan.tuning_period and reader.names("tuning")
    return not is_tuned or reader.has_shapes("tuning", [part.shape for part in plan.uniform_tuning(1.0)])


def _begin_tuned(stepper: Stepper, state: State, reader: _Reader, saved: dict[str, _Scalars]) -> None:
    """Begin from the state's variables, under the metric that they were reached in."""
    plan, variables = stepper.plan, reader.point("state")[: len(state._vectors)]
    if plan.tuning_period and (tuning := [arrays.to_host(state._values[name]) for name in reader.names("tuning")]):
        if not all(part.dtype.kind == "f" and 0 < part.min() <= part.max() < math.inf for part in tuning):
            raise InputError(_DAMAGED.format("its steps are not all positive"))
        stepper.tuning, stepper.plan = tuning, plan.tuned(tuning)
    if plan.searches:
        stepper.search.level = vars(saved["search"])["level"]
    if stepper.choice.rebalancing:
        return stepper.begin(variables, 0 if plan.tuning_period else vars(saved["epoch"])["level"])
    stepper.begin(reader.point("variable") if reader.has_shapes("variable", plan.method.shapes) else variables)


def _is_row(values: list[object], length: int) -> bool:
    return len(values) == length and not any(isinstance(value, list) for value in values)


def _has_history(stepper: Stepper, reader: _Reader, saved: dict[str, _Scalars]) -> bool:
    """Whether the state holds all that this run's accelerations remember, in the shapes that they need."""
    record, triple = vars(saved["anderson"]), stepper.untuned.triple
    gram, stems = record["gram"], ["state"] + ["held"] * stepper.mixer.holds + ["origin"] * stepper.choice.anderson
    stems += [f"{stem} {k}" for stem in ("image", "residual") for k in range(len(gram))]
    dual = [shape for shape, is_dual in zip(triple.shapes, stepper.untuned.saddle.dual, strict=True) if is_dual]
    anchor = 2 * dual if stepper.untuned.tuning_period and stepper.choice.rebalancing else triple.shapes
    is_sketched = stepper.is_large and not stepper.untuned.tuning_period and len(reader.names("anchor")) == triple.size
    sketches = (
        [x.shape for x in stepper.summary([np.broadcast_to(0.0, shape or ()) for shape in triple.shapes])]
        if is_sketched
        else []
    )
    rows = [values for values in vars(saved["stopping"]).values() if isinstance(values, list) and values]
    return (
        all(map(reader.has_state, stems))
        and (not reader.names("anchor") or any(reader.has_shapes("anchor", shapes) for shapes in (anchor, sketches)))
        and all(isinstance(row, list) and _is_row(row, len(gram)) for row in gram)
        and all(_is_row(row, triple.size) for row in rows)
        and (bool(gram) or not record["on_trial"])
    )
