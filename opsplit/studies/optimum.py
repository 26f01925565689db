"""The solution and the least value that the runs of a comparison are measured from."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from ..driver.result import Iterate
from ..operators.core.errors import InputError, OpsplitError, OpsplitWarning, warn
from ..operators.core.node import walk
from ..operators.functions.base import Function
from ..operators.functions.user import function
from ..planner.runs import Solvable
from ..schemes.catalogue import Part
from ..solving.entry import solve
from .runs import Evaluator, flat, squared_distance

_REFERENCE_TOL, _REFERENCE_STEPS = 1e-11, 50_000
_TRIAL_STEPS = 5


class Optimum:
    """What errors are measured from: the user's reference, or else a solve to nearly full precision."""

    def __init__(
        self, method: Solvable | None, objective: Function | None, parts: Mapping[str, Part], x0: Any, reference: Any
    ) -> None:
        self._method, self._given, self._parts, self._x0, self._reference = method, objective, parts, x0, reference

    @cached_property
    def objective(self) -> Function | None:
        return _sum_of(self._parts, self._method, self._x0) if self._given is None else self._given

    @cached_property
    def _found(self) -> Any:
        if self._reference is not None:
            return self._reference
        problem = self._method if self.objective is None else self.objective
        assert problem is not None
        x0 = None if problem is not self._method and isinstance(self._x0, tuple) else self._x0
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", OpsplitWarning)  # what matters of them is said below
            found = solve(problem, x0=x0, tol=_REFERENCE_TOL, max_iter=_REFERENCE_STEPS, progress=False)
        if found.status != "converged" and not max(found.primal_residual, found.dual_residual) <= _REFERENCE_TOL:
            warn(f"errors are measured from a solve that ended as {found.status}; give a solution as reference=")
        return found

    @cached_property
    def _own(self) -> Any:
        """x. A tuple holds the unknowns of an objective, or else the variables of a scheme, of which x is the first."""
        found = self._found
        if isinstance(found, Iterate):
            return found.x
        has_unknowns = self.objective is not None and any(getattr(n, "is_unknown", 0) for n in walk(self.objective))
        return found[0] if isinstance(found, tuple) and not has_unknowns else found

    def x(self) -> np.ndarray:
        return flat(self._own)

    def squared_distance(self) -> float:
        """That from the start."""
        return squared_distance(self.x(), 0.0 if self._x0 is None else flat(self._x0))

    def value(self) -> float:
        if isinstance(found := self._found, Iterate):
            value = found.objective
        else:
            value = None if self.objective is None else Evaluator(self.objective)(self._own)
        if value is None:
            raise InputError("the least value is not known; give it as optimum=")
        return value


def _sum_of(parts: Mapping[str, Any], method: Solvable | None, x0: Any) -> Function | None:
    """f(x) + g(Ax) + h(Bx), if the parts make that, and it is what the method minimises."""
    terms = [(parts[key], parts.get(map_, 1)) for key, map_ in (("f", ""), ("g", "A"), ("h", "B")) if key in parts]
    if not terms or not all(hasattr(term, "prox") for term, _ in terms):
        return None
    with warnings.catch_warnings(), suppress(OpsplitError):
        warnings.simplefilter("ignore", OpsplitWarning)  # the run itself gives them
        first, *rest = (function(term) @ map_ for term, map_ in terms)
        whole = sum(rest, first)
        if method is None:
            return whole
        trial = solve(method, x0=x0, tol=0, max_iter=_TRIAL_STEPS, progress=False)
        theirs, ours = np.array([trial.objective, Evaluator(whole)(trial.x)], float)
        return whole if np.isclose(theirs, ours, rtol=1e-5, atol=0) else None
    return None
