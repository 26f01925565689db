"""The exact plan's step as a form, and the numbers that fill it: the steps of its rows and one factorisation."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...driver.forms import (
    MOST_FORMS,
    CouplingForm,
    Filled,
    Form,
    ResolventForm,
    blank_step,
    blank_triple,
    resolvent_of,
)
from ...driver.residuals import Measured
from ...operators.core.shapes import Shape
from ...operators.functions.base import restricted_proximal
from ...operators.functions.own_prox import has_own_prox
from ...operators.functions.subdifferential import Subdifferential
from ...operators.linalg.krylov import Effort
from ...operators.linear.atom import Atom
from ...operators.linear.expression import ZERO, LinearMap, constant, of_atom, total
from ...operators.monotone.base import Monotone, solver_for
from ...operators.monotone.block import Block
from ...operators.monotone.solver import Solver
from ...operators.monotone.triple import Triple
from ...operators.program.evaluation import Evaluator
from ...operators.program.forms import BlankMap, FilledEvaluator, Numbers, Place
from ...operators.spaces import arrays
from ...operators.spaces.arrays import Array
from .equilibration import as_metric, evened
from .factored import projection_onto, reduced_program
from .weighted_system import WeightedSystem

_SOLVER_NAMES = {"columns": "Cholesky", "rows": "Woodbury", "sparse": "sparse LDLᵀ"}


def metric_and_factor(
    maps: Sequence[LinearMap], metrics: Sequence[LinearMap], own: LinearMap | None
) -> tuple[LinearMap, Block]:
    """M = own + Σ AᵢᴴΓᵢ⁻¹Aᵢ, and the 𝒟 with 𝒬 = 𝒟𝒟ᴴ that it gives."""
    pulls = [map_.H @ metric.inv @ map_ for map_, metric in zip(maps, metrics, strict=True)]
    columns = [
        {0: map_.H @ metric.power(-0.5), i: -metric.power(0.5)}
        for i, (map_, metric) in enumerate(zip(maps, metrics, strict=True), 1)
    ]
    if own is not None:
        pulls.append(own)
        columns.insert(0, {0: own.power(0.5)})
    entries = {(i, k): value for k, column in enumerate(columns) for i, value in column.items()}
    return total(pulls), Block.of((1 + len(maps), len(columns)), entries)


@lru_cache(maxsize=MOST_FORMS)
def _derived(form: Form, has_own_metric: bool) -> tuple[Measured, Evaluator]:
    """The step, and the projection v = 𝒟ᴴc."""
    maps = [of_atom(BlankMap(*coupling.place, coupling.is_costly)).H for coupling in form.couplings]
    own, *metrics = (of_atom(BlankMap(i, i)) for i in range(1 + len(maps)))
    primal, factor = metric_and_factor(maps, metrics, own if has_own_metric else None)
    triple = blank_triple(form, [primal, *metrics])
    program = reduced_program(triple, factor)
    return blank_step(form, triple, program), Evaluator(projection_onto(program, triple, factor))


class _Weights(Atom):
    """A diagonal that lasts as long as one tuning. Nothing is asked of it but to multiply."""

    self_adjoint = positive = is_diagonal = True
    costly = False

    def __init__(self, values: np.ndarray) -> None:
        super().__init__()
        self.values, self.ishape, self.oshape = values, values.shape, values.shape

    def forward(self, x: Array) -> Array:
        return arrays.reshape(x, self.ishape) * self.values


def _diagonal(weights: np.ndarray | float, shape: Shape | None) -> LinearMap:
    return constant(weights, shape) if isinstance(weights, float) else of_atom(_Weights(weights.reshape(shape or ())))


def _dual_solver(operator: Monotone, weights: np.ndarray | float, shape: Shape | None) -> Solver:
    function = operator.function if isinstance(operator, Subdifferential) else None
    if function is None or not (function.fusable and has_own_prox(function)):
        return solver_for(operator, as_metric(np.atleast_1d(weights), shape))
    step = 1 / weights if isinstance(weights, float) else 1 / weights.reshape(shape or ())

    def run(point: Array, _: Effort) -> Array:
        return arrays.fused(lambda v: restricted_proximal(function, v, step), point)

    return Solver("prox", _diagonal(weights, shape), run, takes_point=True)


class Tuning(NamedTuple):
    """Γᵢ for each dual term, and the part of M that is x's own, if it has one."""

    metrics: Sequence[np.ndarray]
    own: np.ndarray | None


def filled(
    triple: Triple, positions: Sequence[int], system: WeightedSystem, offset: np.ndarray, tuning: Tuning
) -> tuple[Filled, FilledEvaluator]:
    """The step and the projection for a triple's 𝒜, whose dual blocks are the system's terms at these positions."""
    shapes, terms = triple.shapes, system.terms
    weights = {i: evened(metric) for i, metric in enumerate(tuning.metrics, 1)}
    weights |= {} if tuning.own is None else {0: evened(tuning.own)}
    diagonal, rows = np.zeros(terms.size) + weights.get(0, 0.0), [np.zeros(0)]
    for i, position in enumerate(positions, 1):
        if position in terms.entrywise:
            diagonal += terms.entrywise[position] ** 2 / weights[i]
        else:
            rows.append(np.ones(terms.mixing[position].shape[0]) / weights[i])
    system.factor(diagonal, np.concatenate(rows))
    refinements, gain = system.trial()

    def solve(rhs: Array) -> Array:
        flat = np.asarray(rhs).ravel()
        x = system.solve(flat.real - offset, None, refinements)[0]
        if flat.dtype.kind == "c":  # from the state of a complex problem
            x = x + 1j * system.solve(np.array(flat.imag), None, refinements)[0]
        return x.reshape(rhs.shape)

    solvers = {0: Solver(_SOLVER_NAMES[system.form], ZERO, lambda rhs, _: arrays.opaque(solve, rhs))}
    resolvents, couplings = [ResolventForm(False, True, False)], []
    for i in range(1, triple.size):
        solvers[i] = _dual_solver(triple.set_valued[i], weights[i], shapes[i])
        resolvents.append(resolvent_of(triple.set_valued[i], solvers[i].metric, solvers[i]))
        couplings.append(
            CouplingForm((0, i), any(atom.costly for atom in triple.linear[0, i].atoms), (1, -1), (-1, -1))
        )

    def map_at(place: Place, exponent: float) -> LinearMap:
        i, j = place
        return triple.linear[place] if i != j else _diagonal(weights[i] ** exponent, shapes[i])

    step, projection = _derived(Form(tuple(resolvents), tuple(couplings)), tuning.own is not None)
    numbers = Numbers(shapes, map_at, solvers, triple.set_valued, {})
    return Filled(step, numbers, {0: gain}), FilledEvaluator(projection, numbers)
