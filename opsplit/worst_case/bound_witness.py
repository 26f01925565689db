"""The second witness for a bound: the real start, step and measures, run on seeded members of the classes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from ..operators.core.node import symbols
from ..operators.functions.base import Function
from ..operators.functions.binding import resolved
from ..operators.functions.user import function
from ..operators.library.box import Box
from ..operators.library.l1 import L1
from ..operators.program.evaluation import Evaluator, expressions
from ..operators.program.statements import Call, Program
from ..operators.program.updates import Updates
from .counterexamples.members import drawn, members
from .measures import RESULT, Question, result_of, view_of
from .running import Datum, data_for, sizes_for, trial
from .search.bounds import StepProof
from .search.orders import OrderProof
from .trusted.classes import MapClass, OperatorClass
from .trusted.routines import ExactMethod

_SEEDS, _STEPS = range(3), 12
# Sizes with no bound stay within this factor of 1.
_REACH = 10.0
# A bound may be off by this share of itself, and a measure by this share of its first value, for inexact solves.
_ROOM, _INEXACT = 1e-3, 1e-7


def bug(what: str, holds_data: bool) -> str:
    cause = ", or a function or an operator with data does not have the constants that it was given"
    return f"{what}, but a run of the real step contradicts it; this is a bug in opsplit{cause * holds_data}"


def kinked(low: float, high: float, width: float, *, is_steep_inside: bool) -> Function:
    """A separable function whose curvature jumps from one end of a range to the other at ±width."""
    inside, outside = (high, low) if is_steep_inside else (low, high)

    def value(x: np.ndarray) -> Any:
        return np.sum(inside * x**2 + (outside - inside) * np.maximum(abs(x) - width, 0) ** 2) / 2

    def gradient(x: np.ndarray) -> np.ndarray:
        return inside * (near := np.clip(x, -width, width)) + outside * (x - near)

    def conjugate(y: np.ndarray) -> Any:
        near = np.clip(y, -inside * width, inside * width)
        x = np.where(y, near / inside if inside else np.sign(y) * width, 0) + ((y - near) / outside if outside else 0)
        return np.sum(x * y) - value(x)

    def prox(v: np.ndarray, step: np.ndarray) -> np.ndarray:
        near = np.clip(v, -width * (1 + step * inside), width * (1 + step * inside))
        return near / (1 + step * inside) + (v - near) / (1 + step * outside)

    given: Any = {"prox": prox, "gradient": gradient, "value": value, "conjugate": conjugate}
    return function(**given, convexity=max(low, 0.0), lipschitz=high, separable=True)


def _member(own: OperatorClass | MapClass, seed: int, size: int, is_plain: bool) -> Datum:
    """Its solution is at the origin."""
    if isinstance(own, OperatorClass) and own.is_indicator:
        side = float(own.diameter or 1) / (2 * math.sqrt(size))
        return Box(-side, side)
    if isinstance(own, OperatorClass) and own.slope is not None and own.steepest is None:
        return float(own.slope) / math.sqrt(size) * L1()
    if isinstance(own, OperatorClass) and (own.is_function or not seed):
        low = float(own.modulus) if own.is_function else max(float(own.modulus), 0.0)
        high = _REACH * max(1.0, low) if own.steepest is None else float(own.steepest)
        if own.slope is not None:
            return kinked(0.0, high, float(own.slope) / high / math.sqrt(size), is_steep_inside=True)
        return kinked(low, high, 0.3**seed, is_steep_inside=seed != 1)
    points = drawn(own, np.random.default_rng(seed), 1)
    if isinstance(own, MapClass):  # as for a rate: it commutes with nothing, and AᴴA may stay diagonal
        points[0, 0], points[0, 2:] = 1, points[0, 2:] if is_plain else (0.5, 0)
    gain = (own.steepest if isinstance(own, OperatorClass) else own.norm) or 1
    matrix = members(own, points, 2, float(gain), _REACH)[0]
    return matrix * (abs(matrix) > 1e-15 * abs(matrix).max())


def _run(question: Question, data: dict[str, Datum], size: int, seed: int) -> Iterator[float]:
    """The initial measure, and then the measure after each step; or nothing, if the origin is no solution."""

    def bound(program: Program) -> Evaluator:
        own = Updates(program)
        return Evaluator(own.substituted(resolved([own], {name: data[name] for name in symbols(own)})).program)

    def after(evaluator: Evaluator, state: Any, scalars: dict[str, float], wanted: Any) -> tuple[Any, dict[str, float]]:
        if (rules := evaluator.program.scalars) is None:
            return evaluator.run(state, wanted), {}
        vectors, numbers = evaluator.run_staged(state, scalars, wanted)
        return vectors, {old: numbers[new] for old, new in zip(rules.state, rules.following, strict=True)}

    def taken(role: str, view: list[Any], scalars: dict[str, float]) -> float:
        """Values of functions are zero at the origin, for all but data."""
        evaluator, origin = measures[role], [0 * x for x in view]
        here, there = (evaluator.run_staged([*own, *origin], scalars | {RESULT: 0.0}, ())[1] for own in (view, origin))
        return here[result_of(evaluator.program)] - there[result_of(evaluator.program)]

    step, draw, scalars = bound(question.step), np.random.default_rng(seed), dict[str, float]()
    first = step if question.start is None else bound(question.start)
    measures = {role: bound(program) for role, program in question.programs.items()}
    state = [draw.standard_normal(first.program.shapes.get(r) or (size,)) for r in first.program.state]
    if first is not step:
        state, scalars = after(first, state, {}, first.program.outputs)
    wanted, is_first = view_of(step.program), True
    while not any(np.any(x) for x in after(step, [0 * x for x in state], scalars, wanted)[0]):
        following, later = after(step, state, scalars, wanted)
        if is_first:
            yield taken("initial", [*state, *following], scalars)
        yield taken("measure", [*state, *following], later)
        state, scalars, is_first = following[: len(state)], later, False


def runs(question: Question, method: ExactMethod, steps: int) -> Iterator[list[float]]:
    programs = [question.step, *question.programs.values(), *filter(None, [question.start])]
    is_plain = all(not isinstance(call, Call) or call.metric.is_scalar for call in question.step.calls)
    for seed in _SEEDS:
        for size in sizes_for(question.step, 2):
            found: list[float] = []
            with trial():
                instance = {own: _member(own, seed, size, is_plain) for own in method.members}
                data = {
                    name: x
                    for own in programs
                    if symbols(*expressions(own))
                    for name, x in data_for(own, instance, size).items()
                }
                found = [*islice(_run(question, data, size, seed), steps + 1)]
            if len(found) > steps:
                yield found
                break


def exceeded(question: Question, method: ExactMethod, proof: StepProof | OrderProof) -> str:
    """Why the bound is not to be believed, if a run goes above it."""
    for initial, *values in runs(question, method, proof.steps if isinstance(proof, StepProof) else _STEPS):
        if isinstance(proof, StepProof):
            reached, allowed = values[-1:], [float(proof.bound - proof.offset) * initial + float(proof.offset)]
        else:
            reached = values if proof.is_last else np.minimum.accumulate(values).tolist()
            allowed = [float(proof.bound) * initial / k**proof.order for k in range(1, len(values) + 1)]
        error = _INEXACT * max(abs(value) for value in values if math.isfinite(value) or value is values[0])
        if any(value > most + _ROOM * abs(most) + error for value, most in zip(reached, allowed, strict=True)):
            return bug("a bound passed the exact check", not all(own.source.is_symbol for own in method.members))
    return ""
