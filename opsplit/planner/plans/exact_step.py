"""The exact plan's template, and what fills its slots: the steps of its rows and one factorisation."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...driver.templates import MOST_TEMPLATES, CouplingForm, Slotted, Template, TripleForm, operator_slots, shape_slots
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
from ...operators.program.slots import FilledEvaluator, MapSlot, Slots, map_slot, solver_slot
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


@lru_cache(maxsize=MOST_TEMPLATES)
def _derived(are_costly: tuple[bool, ...], has_own_metric: bool) -> tuple[Template, Evaluator]:
    """The step, and the projection v = 𝒟ᴴc, for dual terms whose maps are costly or not."""
    couplings = tuple(CouplingForm((0, i), is_costly, (1, -1), (-1, -1)) for i, is_costly in enumerate(are_costly, 1))
    maps = [of_atom(MapSlot(*coupling.place, coupling.is_costly)).H for coupling in couplings]
    own, *metrics = (of_atom(MapSlot(i, i)) for i in range(1 + len(maps)))
    primal, factor = metric_and_factor(maps, metrics, own if has_own_metric else None)
    triple = TripleForm((True,) * (1 + len(maps)), couplings).on_slots([primal, *metrics])
    program = reduced_program(triple, factor)
    return Template(program, triple), Evaluator(projection_onto(program, triple, factor), has_slots=True)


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


class ExactStep:
    """That of a triple's 𝒜 at one tuning.

    Attributes:
        projection: v = 𝒟ᴴc
    """

    def __init__(self, triple: Triple, tuning: Tuning) -> None:
        self._triple, couplings = triple, [triple.linear[0, i] for i in range(1, triple.size)]
        self._weights = {i: evened(metric) for i, metric in enumerate(tuning.metrics, 1)}
        self._weights |= {} if tuning.own is None else {0: evened(tuning.own)}
        self._values: dict[str, Any] = {map_slot(0, i): map_ for i, map_ in enumerate(couplings, 1)}
        for i, weights in self._weights.items():
            self._values |= {map_slot(i, i, p): _diagonal(weights**p, triple.shapes[i]) for p in (1, -1, 0.5, -0.5)}
        are_costly = tuple(any(atom.costly for atom in map_.atoms) for map_ in couplings)
        self._template, projection = _derived(are_costly, tuning.own is not None)
        self.projection = FilledEvaluator(projection, Slots(self._values, shape_slots(triple)))

    def slotted(self, system: WeightedSystem, positions: Sequence[int], offset: np.ndarray) -> Slotted:
        """The dual blocks are the system's terms at these positions. `offset` is the affine terms' slope at zero."""
        triple, weights, terms = self._triple, self._weights, system.terms
        diagonal, parts = np.zeros(terms.size) + weights.get(0, 0.0), [np.zeros(0)]
        for i, position in enumerate(positions, 1):
            if position in terms.entrywise:
                diagonal += terms.entrywise[position] ** 2 / weights[i]
            else:
                parts.append(np.ones(terms.mixing[position].shape[0]) / weights[i])
        rows = np.concatenate(parts)

        def solve(rhs: Array) -> Array:
            flat, (refinements, _) = np.asarray(rhs).ravel(), system.use(diagonal, rows)
            x = system.solve(flat.real - offset, None, refinements)[0]
            if flat.dtype.kind == "c":  # from the state of a complex problem
                x = x + 1j * system.solve(np.array(flat.imag), None, refinements)[0]
            return x.reshape(rhs.shape)

        values = self._values | operator_slots(triple)
        for call, _ in self._template.calls:
            values[solver_slot(call.target)] = (
                _dual_solver(triple.set_valued[i], weights[i], triple.shapes[i])
                if (i := call.block)
                else Solver(_SOLVER_NAMES[system.form], ZERO, lambda rhs, _: arrays.opaque(solve, rhs))
            )
        return Slotted(self._template, values, shape_slots(triple), {0: system.use(diagonal, rows)[1]})
