"""The table that maps an operator and a metric to an implementation of (T + W)⁻¹."""

from __future__ import annotations

from collections.abc import Callable

from ..linalg.structure import simplified
from ..linear.expression import LinearMap
from ..monotone.base import Monotone
from ..monotone.solver import Solver

Rule = Callable[[Monotone, LinearMap], Solver | None]

RULES: list[Rule] = []


def resolvent_rule(rule: Rule) -> Rule:
    """Register `rule(T, W)`, which returns a `Solver` for (T + W)⁻¹ or `None`. Later rules are tried first."""
    RULES.insert(0, rule)
    return rule


def by_rule(operator: Monotone, metric: LinearMap) -> Solver | None:
    """The first exact solver in the table, or failing that the first inexact one."""
    metric = simplified(metric.shaped(operator.shape, operator.shape))
    fallback = None
    for rule in RULES:
        solver = rule(operator, metric)
        if solver is not None and solver.exact:
            return solver
        fallback = fallback or solver
    return fallback
