"""Resolvents whose metric changes at each step."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..core.node import holds_complex
from ..functions.base import Function, restricted_proximal
from ..functions.own_prox import has_own_prox, steps_for
from ..functions.subdifferential import Subdifferential
from ..linalg.krylov import Effort
from ..linear.application import entries
from ..linear.expression import LinearMap
from ..linear.varying import Refilled, scalar_value, split_varying
from ..linear.words import Terms, accumulate
from ..monotone.base import Monotone, solver_for
from ..monotone.solver import Solver
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.scalars import ScalarSlot, present


@dataclass(frozen=True)
class VaryingSolver(Solver):
    """Its `run` takes the scalars of the step too, as numbers or as the slots of a trace."""

    run: Callable[[Array, Effort, Mapping[Any, Any]], Array]  # type: ignore[assignment]


def solver_of(operator: Monotone, metric: LinearMap) -> Solver:
    """A prox with a formula of its own takes the scalar as its step. Any other solver is made again when it changes."""
    if not metric.varies:
        return solver_for(operator, metric)
    scale: Terms = {}
    fixed = set()
    for word, coefficient in metric.terms.items():
        varying, rest = split_varying(word)
        fixed.add(rest)
        accumulate(scale, varying, coefficient)
    function = operator.function if isinstance(operator, Subdifferential) else None
    unit = LinearMap({fixed.pop(): 1.0}, metric.ishape, metric.oshape)
    if function is not None and has_own_prox(function) and not fixed and not unit.varies and unit.is_diagonal:
        steps, plain = steps_for(function, unit), solver_for(operator, unit)
        if steps is not None and plain.exact:
            return VaryingSolver("prox", metric, partial(_prox, function, scale, steps), takes_point=True)
    solvers, is_complex = Refilled(metric, partial(solver_for, operator)), holds_complex(operator, metric)

    def run(rhs: Array, effort: Effort, scalars: Mapping[Any, Any]) -> Array:
        rhs, solver = solvers.at(scalars, rhs)
        return arrays.opaque(lambda r: solver().solve(r, effort), rhs, is_complex)

    return VaryingSolver("a solver for each step", metric, run, exact=False)


def _prox(
    function: Function, scale: Terms, steps: LinearMap, point: Array, _: Effort, scalars: Mapping[Any, Any]
) -> Array:
    step = 1 / scalar_value(scale, scalars)

    def call(v: Array) -> Array:
        own = step if isinstance(v, arrays.Deferred) else present(step)
        return restricted_proximal(function, v, own * entries(steps, v))

    point = step.lifted(point) if isinstance(step, ScalarSlot) else point
    return (arrays.fused if function.fusable else arrays.opaque)(call, point, holds_complex(function))
