"""What `solve` and `prepare` take beside the problem, checked once."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import singledispatch
from typing import Protocol, TypeAlias

import numpy as np

from ..driver.acceleration import Accelerate
from ..driver.result import Iterate
from ..driver.state import State
from ..driver.stepper import Stepper
from ..engines.engine import EngineName
from ..operators.core.arguments import flag, real_number, shown
from ..operators.core.errors import InputError
from ..operators.functions.base import Function
from ..operators.spaces.arrays import Array
from ..operators.spaces.virtual import ArrayLike
from ..planner.methods import Method
from ..planner.runs import RunOptions, SavedState

# A set is a bounded indicator, or the radius of a ball.
_Sets: TypeAlias = Function | float | Sequence[Function | float]
Record: TypeAlias = bool | str | Collection[str] | Mapping[str, _Sets | bool] | None


def check_names(value: object, what: str) -> None:
    """Refuse what is neither a flag nor names. Which names exist is checked where they are used."""
    if isinstance(value, list | tuple | set | frozenset | Mapping) and all(isinstance(name, str) for name in value):
        return
    if not isinstance(value, str | bool | None) and not (isinstance(value, int | np.bool_) and value in (0, 1)):
        raise InputError(f"{what} is True, False or a list of names, not {shown(value)}")


@dataclass(frozen=True)
class Options:
    """`solve` describes them."""

    method: Method | None
    x0: ArrayLike | None
    tol: float | None
    max_iter: int | None
    time_limit: float | None
    state: SavedState | None
    accelerate: Accelerate
    engine: EngineName
    callback: Callable[[Iterate], object] | None
    progress: bool | None
    record: Record
    reference: ArrayLike | Iterate | None
    atol: float

    def __post_init__(self) -> None:
        for name in ("tol", "atol", "max_iter", "time_limit"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, numbers.Real) and real_number(value, name) >= 0):
                raise InputError(f"{name} must be a number that is zero or more, not {shown(value)}")
        if math.inf in (self.tol, self.atol) or (self.max_iter is not None and self.max_iter % 1 != 0):
            raise InputError("tol and atol must be finite, and max_iter a whole number")
        if self.callback is not None and not callable(self.callback):
            raise InputError(f"callback must be callable, not {type(self.callback).__name__}")
        flag(self.progress, "progress")
        if not isinstance(self.engine, str):
            raise InputError(f'engine must be "auto", "numpy" or "numba", not {shown(self.engine)}')
        check_names(self.accelerate, "accelerate")
        check_names(self.record, "record")
        if self.state is not None and not isinstance(self.state, State | str | os.PathLike):
            raise InputError(f"state is result.state or the path of a saved state, not a {type(self.state).__name__}")

    @property
    def of_run(self) -> RunOptions:
        # A reference and the sets of a record are given in the user's units.
        is_free = self.reference is None and not isinstance(self.record, Mapping)
        return RunOptions(self.method, self.accelerate, self.engine, is_free)

    def deadline(self, started: float) -> float:
        return math.inf if self.time_limit is None else started + self.time_limit

    @property
    def needs_steps(self) -> bool:
        """Whether the user has asked to see iterations, so that an answer without any would not do."""
        return bool(self.record or self.callback or self.max_iter == 0 or (self.tol == 0 and not self.atol))


class Recording(Protocol):
    """A callback that measures every iterate."""

    @property
    def ergodic(self) -> tuple[Array, ...] | None: ...

    def __call__(self, iterate: Iterate) -> None: ...

    def history(self) -> dict[str, np.ndarray]: ...


@singledispatch
def recorder_for(stepper: Stepper, names: Record, reference: ArrayLike | Iterate | None) -> Recording:
    """What `record=` asks for. A seam: see `studies/recording.py`."""
    raise NotImplementedError
