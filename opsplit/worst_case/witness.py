"""A second witness: the real step, run on seeded members of the classes, must do what has been proven of it.

The exact check is about a model of the step. A mistake in reading the step into that model would pass the check, and
shows here. A run is held to the proof's own constant, so a true proof is never contradicted.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction

import numpy as np

from ..operators.functions.base import Function
from ..operators.linear.constructors import linear
from ..operators.linear.expression import of_atom
from ..operators.program.statements import Call, Program
from .bound_witness import kinked
from .counterexamples.examples import in_floats
from .counterexamples.members import drawn, members
from .running import ASSEMBLED, Affine, Datum, RealStep, data_for, sizes_for, trial
from .scales import NaturalSizes, scales_of
from .search.arguments import least_multiple
from .search.trajectory import Trajectory
from .trusted.algebra import SparseVector, squared_norm, unit
from .trusted.claims import Lyapunov
from .trusted.classes import MapClass, OperatorClass
from .trusted.failure import LinearStep, Members
from .trusted.step import Model

_SEEDS = range(2)
# Steps in a run. On large data, or where a resolvent needs an inner iteration, there are few.
_STEPS, _FEW_STEPS = 30, 4
# Sizes with no bound stay within this factor of their natural ones, so that the run is well conditioned.
_REACH = 10.0
# A run may be off by this share of its largest iterate, for inexact solves; a constant by this share of itself.
_INEXACT, _ROOM = 1e-5, 1e-2

State = tuple[np.ndarray, ...]


def _kinked(own: OperatorClass, gain: float, width: float, *, is_steep_inside: bool) -> Function:
    """A separable function whose curvature jumps from one end of its class to the other at ±width."""
    low = float(own.modulus) if own.is_function else max(float(own.modulus), 0.0)
    high = _REACH * max(gain, low) if own.steepest is None else float(own.steepest)
    return kinked(low, high, width, is_steep_inside=is_steep_inside)


def _instance(program: Program, model: Model, scales: NaturalSizes, seed: int) -> dict[OperatorClass | MapClass, Datum]:
    """Functions with kinks, operators with kinks or that turn, and maps that do not commute."""
    draw, found = np.random.default_rng(seed), dict[OperatorClass | MapClass, Datum]()
    widths = {pair.operator: scales.variables[pair.point] for pair in model.step.pairs}
    in_a_metric = any(isinstance(call, Call) and not call.metric.is_scalar for call in program.calls)
    for k, (own, gain) in enumerate(scales.gains.items()):
        points = drawn(own, draw, 1)
        if isinstance(own, OperatorClass) and (own.is_function or not seed):
            found[own] = _kinked(own, gain, widths[own], is_steep_inside=(k + seed) % 2 == 0)
            continue
        if isinstance(own, MapClass):
            # A swap times a diagonal commutes with neither its adjoint nor another, and leaves AᴴA diagonal.
            points[0, 0], points[0, 2:] = 1, (0.5, 0) if in_a_metric else points[0, 2:]
        matrix = members(own, points, 2, gain, _REACH)[0]
        found[own] = matrix * (abs(matrix) > 1e-15 * abs(matrix).max())
    return found


def _runs(program: Program, model: Model, steps: int) -> Iterator[tuple[dict[str, Datum], list[State], bool]]:
    """Data, the states of a run on them, and whether the origin is a solution."""
    scales = scales_of(model.step)
    units = scales.variables[: len(model.step.state)].tolist()
    for seed in _SEEDS:
        instance, found = _instance(program, model, scales, seed), None
        for size in sizes_for(program, 2):
            with trial():
                step = RealStep.of(program, data := data_for(program, instance, size), size, units)
                flats = [3 * np.random.default_rng(seed).standard_normal(step.size)]
                for _ in range(steps or (_STEPS if step.size <= 100 * ASSEMBLED and step.is_exact else _FEW_STEPS)):
                    flats.append(step(flats[-1]))
                found = data, [*map(step.state, flats)], not step(0 * flats[0]).any()
                break
        if found is not None:
            yield found


def _squares(
    model: Model, data: dict[str, Datum], weights: Sequence[Fraction]
) -> Callable[[State, State], tuple[float, float]]:
    """The weighted distance of two states in what is measured, and how much of it may be error."""

    def value(vector: SparseVector, state: State) -> np.ndarray:
        for product in (p for p in model.step.products if unit(p.target) == vector):
            source = product.map.source
            map_ = linear(data[str(source.name)]) if source.is_symbol else of_atom(source)  # type: ignore[arg-type]
            return np.asarray((map_.H if product.adjoint else map_).apply(state[product.argument]))
        return np.sum([float(c) * state[k].ravel() for k, c in vector.items()], axis=0)

    def distance(first: State, second: State) -> tuple[float, float]:
        gap = tuple(a - b for a, b in zip(first, second, strict=True))
        sizes = [np.linalg.norm(a) + np.linalg.norm(b) for a, b in zip(first, second, strict=True)]
        lengths = [np.linalg.norm(value(vector, gap)) for vector in model.measured]
        errors = [sum(abs(float(c)) * sizes[k] for k, c in v.items() if k in model.step.state) for v in model.measured]
        roots = np.sqrt(np.array(weights, float))
        return float(np.linalg.norm(roots * lengths)), _INEXACT * float(np.linalg.norm(roots * errors))

    return distance


def contradicts(program: Program, model: Model, proof: Lyapunov, slowest: Affine | None) -> bool:
    """`slowest` is the real step on the slowest linear instance. All of its state is looked at, measured or not."""
    if slowest is not None:
        values, errors = slowest.eigenvalues()
        if (abs(values) - errors).max() > max([proof.rate, *(abs(part.factor) for part in model.unread)]) + _INEXACT:
            return True
    # V is at most this many times the squared distance, which is at most V.
    short, weights = Trajectory(model, proof.window), proof.positivity.weights
    distance = squared_norm(*zip(weights, map(short.at, model.measured), strict=True))
    ratio = least_multiple(short, distance, short.execution.V(proof, 0))
    if ratio is None or ratio == math.inf:
        return False
    for data, states, is_at_origin in _runs(program, model, 0):
        with trial():
            between, limit = (
                _squares(model, data, weights),
                tuple(0 * x for x in states[0]) if is_at_origin else states[-1],
            )
            lengths, errors = np.array([between(state, limit) for state in states]).T
            shares = (1 + _ROOM) * math.sqrt(max(ratio, 1.0)) * float(proof.rate) ** np.arange(len(states))
            # Where the solution is not known, the last iterate is this share of the initial distance from it.
            last, error = 0.0 if is_at_origin else shares[-1], errors.max()
            if last < 1 and not (lengths <= (shares + last) * (lengths[0] + error) / (1 - last) + error).all():
                return True
    return False


def disagrees(program: Program, model: Model, members: Members, exact: LinearStep) -> bool:
    """Whether the real step on a counterexample is not the matrix that was checked."""
    n, dimension = len(model.step.state), exact.size // len(model.step.state)
    units = scales_of(model.step).variables[:n]
    ratios = np.repeat(units, dimension) / np.repeat(units, dimension)[:, None]
    expected = ratios * [[float(row.get(k, 0)) for k in range(exact.size)] for row in exact.following]
    for size in sizes_for(program, dimension):
        with trial():
            step = RealStep.of(program, data_for(program, in_floats(members), size), size, units.tolist())
            if (affine := step.affine()) is None:
                continue
            first = [start + k for start in np.cumsum([0, *step.counts[:-1]]) for k in range(dimension)]
            allowed = affine.error + _INEXACT * (1 + abs(expected).max())
            return bool(abs(affine.matrix[np.ix_(first, first)] - expected).max() > allowed)
    return False
