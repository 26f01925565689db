"""The table that maps an operator and a metric to an implementation of (T + W)⁻¹."""

from __future__ import annotations

from collections.abc import Callable

from ..errors import MetricError
from ..linear.expression import ZERO, LinearMap
from ..linear.signs import sign_of
from ..linear.structure import simplified
from ..monotone.base import Monotone
from ..monotone.calculus import Sandwich
from ..node import require_data
from .solver import Solver

Rule = Callable[[Monotone, LinearMap], Solver | None]

RULES: list[Rule] = []


def resolvent_rule(rule: Rule) -> Rule:
    """Register `rule(T, W)`, which returns a `Solver` for (T + W)⁻¹ or `None`. Later rules are tried first."""
    _load_rules()
    RULES.insert(0, rule)
    return rule


def _load_rules() -> None:
    if not RULES:
        from .rules import BUILT_IN

        RULES.extend(BUILT_IN)


def by_rule(operator: Monotone, metric: LinearMap) -> Solver | None:
    """The first exact solver in the table, or failing that the first inexact one."""
    _load_rules()
    metric = simplified(metric.shaped(operator.shape, operator.shape))
    fallback = None
    for rule in RULES:
        solver = rule(operator, metric)
        if solver is not None and solver.exact:
            return solver
        fallback = fallback or solver
    return fallback


def solver_for(operator: Monotone, metric: LinearMap) -> Solver:
    """The cheapest implementation of (T + W)⁻¹; last of all, an inner iteration."""
    from .inner import iterative

    require_data(operator, metric)
    if isinstance(operator, Sandwich):
        operator.require_congruence()
    if metric.concrete and metric == metric.H:
        sign = metric.remembered("sign", lambda: sign_of(metric, effort=0))
        if sign.kind == "unknown":
            sign = metric.remembered("closer sign", lambda: sign_of(metric, effort=1))
        if sign.kind == "negative":
            raise MetricError(
                f"the metric {metric} is not positive semidefinite: it has an eigenvalue of {sign.upper:.6g} or less"
            )
    return by_rule(operator, metric) or iterative(operator, metric.shaped(operator.shape, operator.shape))


def inverse_of(operator: Monotone) -> Solver:
    return solver_for(operator, ZERO)
