"""The solver for a resolvent: by the table of rules, and last of all by an inner iteration."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np

from ..core.errors import MetricError, OpsplitWarning
from ..core.node import doubts, holds_complex, require_data
from ..functions.base import Function
from ..functions.composition import Sum, all_terms
from ..library.batching import compacted
from ..linalg.evident import is_evidently_positive
from ..linalg.krylov import Effort
from ..linalg.signs import sign_of
from ..linear.expression import LinearMap
from ..monotone.base import Monotone, solver_for
from ..monotone.calculus import Sandwich
from ..monotone.solver import Solver
from ..spaces import arrays
from ..spaces.arrays import Array
from .inner import iterative
from .rules import BUILT_IN
from .table import RULES, by_rule

RULES.extend(BUILT_IN)


@solver_for.register
def _(operator: Monotone, metric: LinearMap) -> Solver:
    require_data(operator, metric)
    if isinstance(operator, Sandwich):
        operator.require_congruence()
    if metric.concrete and metric == metric.H and not is_evidently_positive(metric):
        sign = metric.remembered("sign", lambda: sign_of(metric, effort=0))
        if sign.kind == "unknown":
            sign = metric.remembered("closer sign", lambda: sign_of(metric, effort=1))
        if sign.kind == "negative":
            raise MetricError(
                f"the metric {metric} is not positive semidefinite: it has an eigenvalue of {sign.upper:.6g} or less"
            )
    if (solver := by_rule(operator, metric)) is not None:
        return solver
    solver = iterative(operator, metric.shaped(operator.shape, operator.shape))
    return _with_warning(solver, operator, reasons[0]) if (reasons := doubts(operator)) else solver


def _with_warning(solver: Solver, operator: Monotone, doubt: str) -> Solver:
    """The inner iterations split the problem in ways that only a monotone operator justifies."""
    message = (
        f"{doubt}, and the resolvent of {operator} in this metric has no closed form; an inner iteration finds a "
        "fixed point, which need not be the minimiser. A scalar step on that term alone needs no iteration"
    )

    def run(rhs: Array, effort: Effort) -> Array:
        warnings.warn(message, OpsplitWarning, stacklevel=2)
        return solver.run(rhs, effort)

    return replace(solver, run=run)


@solver_for.register
def _(function: Function, metric: LinearMap) -> Solver:
    if not isinstance(function, Sum):
        return solver_for(function.subdiff, metric)

    def run(point: Array, effort: Effort) -> Array:
        return solver_for(_compact(function, point).subdiff, metric).at(point, effort)

    return Solver("prox of a sum", metric, run, exact=False, takes_point=True)


def _compact(function: Sum, like: Array) -> Sum:
    """The sum with its many small terms of one kind as one, which only NumPy arrays allow."""
    if not isinstance(like, np.ndarray):
        return function
    known, key = vars(function).setdefault("_compacted", {}), (like.shape, arrays.is_complex(like))
    if key not in known:
        is_real = not (arrays.is_complex(like) or holds_complex(function))
        known[key] = Sum(compacted(all_terms(function), like.shape, is_real))
    return known[key]
