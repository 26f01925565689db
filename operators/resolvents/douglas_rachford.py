"""The inner iteration for any lifted inclusion: one linear solve, and one resolvent for each leaf."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ..functions.subdifferential import potential
from ..linalg.krylov import MAX_INNER_STEPS, Effort
from ..linalg.solvers import LinearSolver, linear_solver
from ..linalg.structure import gain
from ..linear import assembly
from ..linear.expression import LinearMap, constant, total
from ..maps.matrices import diagonal_map
from ..monotone.base import solver_for
from ..monotone.calculus import scaled
from ..monotone.solver import Solver
from ..spaces import arrays
from ..spaces.arrays import Array
from .fixed_point import Watch, iterates
from .lifting import Lifted, LiftedTerm

# The penalty is a power of this base, so that few factorisations serve a whole run.
_BASE = 4.0
_WIDEST = 12


def _is_stored(map_: LinearMap) -> bool:
    return assembly.is_explicit(map_) and (map_.is_diagonal or max(assembly.dimensions(map_)) <= 20_000)


def _filled(values: np.ndarray) -> np.ndarray:
    """The values, with a typical one in place of each zero."""
    positive = values > 1e-14 * np.max(values)
    return np.where(positive, values, np.exp(np.log(values[positive]).mean()) if positive.any() else 1.0)


def _compliance(map_: LinearMap, curvature: np.ndarray) -> np.ndarray:
    """The diagonal of E·diag(curvature)⁻¹·Eᴴ, or one number of its size."""
    matrix = assembly.assembled(map_) if _is_stored(map_) else None
    if matrix is None:
        return np.atleast_1d((gain(map_) ** 2 or 1.0) * np.mean(1 / curvature))
    squares = abs(matrix) ** 2 if isinstance(matrix, np.ndarray) else abs(matrix).power(2)
    return _filled(squares @ np.broadcast_to(1 / curvature, matrix.shape[1]))


def _curvatures(problem: Lifted) -> list[np.ndarray]:
    """The curvature that each unknown meets, entry by entry if that can be read."""
    first = total(problem.diagonals[0])
    matrix = assembly.assembled(first) if _is_stored(first) else None
    curvatures = [_filled(np.atleast_1d(gain(first)) if matrix is None else abs(matrix.diagonal()))]
    for term in problem.inverses:
        curvatures.append(gain(term.weight) ** 2 * _compliance(term.map, curvatures[term.unknown]))
    return curvatures


def _scales(problem: Lifted, curvatures: list[np.ndarray]) -> list[LinearMap]:
    """For each leaf, the root of a penalty that matches the curvature it meets."""
    scales = []
    for term in problem.leaves:
        roots, function = _compliance(term.map, curvatures[term.unknown]) ** -0.5, potential(term.operator)
        if function is not None and function.separable and function.has_prox and roots.max() > 4 * roots.min():
            scales.append(diagonal_map(roots.reshape(term.shape), weak=True))
        else:
            scales.append(constant(float(np.exp(np.log(roots).mean())), term.shape))
    return scales


class DouglasRachford:
    """Its state s holds, for each leaf, the scaled argument of that leaf's resolvent."""

    def __init__(self, problem: Lifted) -> None:
        self.problem = problem
        curvatures = _curvatures(problem)
        self.scales, self.units = _scales(problem, curvatures), [float(np.mean(c)) ** 0.5 for c in curvatures]
        self.maps = [scale @ problem.reach(term) for scale, term in zip(self.scales, problem.leaves, strict=True)]
        self._stages: dict[int, tuple[LinearSolver, list[Solver]]] = {}

    @cached_property
    def _gram(self) -> LinearMap:
        return total(map_.H @ map_ for map_ in self.maps)

    def stage(self, level: int) -> tuple[LinearSolver, list[Solver]]:
        if level not in self._stages:
            if len(self._stages) > 3:
                del self._stages[next(iter(self._stages))]
            pairs = zip(self.problem.leaves, self.scales, strict=True)
            self._stages[level] = (
                linear_solver(self.problem.system + _BASE**level * self._gram),
                [solver_for(scaled(t.weight, t.operator), _BASE**level * scale @ scale) for t, scale in pairs],
            )
        return self._stages[level]

    def __call__(self, rhs: Array, effort: Effort) -> tuple[Array, float]:
        run = _Run(self, rhs, effort.tolerance(rhs))
        state = run.resumed(effort.guess)
        watch, spent, window = Watch(effort.tolerance(rhs), rhs), 0, 20.0
        while True:
            for k, (point, size) in enumerate(iterates(run.move, state)):
                if not k:
                    anchor, before = point, run.copies
                    least = 1e-3 * size
                scale = max(arrays.norm(point), arrays.norm(run.copies), least) or 1.0
                # A step is also short when the penalty is too large, so the inclusion itself has the last word.
                residual = size / scale
                residual = max(residual, run.imbalance(point)) if residual <= watch.threshold else residual
                # A warm start always moves, or an outer iteration would take its own last answer for a fixed point.
                if (spent + k and watch.done(residual)) or spent + k >= MAX_INNER_STEPS:
                    effort.guess = run.saved(point)
                    return run.solution(), watch.residual
                if k >= window:
                    spent, window = spent + k, 1.2 * window
                    state = run.rebalanced(point, point - anchor, run.copies - before, watch.residual > watch.floor)
                    break


class _Run:
    """One solve."""

    def __init__(self, method: DouglasRachford, rhs: Array, tolerance: float) -> None:
        self.method, self.leaves, self.level = method, method.problem.leaves, 0
        self.rhs = method.problem.right_side(rhs)
        self.offsets = [term.offset(rhs) if term.shifts else 0.0 for term in self.leaves]
        self.linear_effort = Effort(tolerance / 16)
        self.ends = np.cumsum([0, *(math.prod(term.shape) for term in self.leaves)]).tolist()

    def _split(self, state: Array) -> list[Array]:
        if len(self.leaves) == 1:
            return [arrays.reshape(state, self.leaves[0].shape)]
        return [arrays.reshape(state[self.ends[k] : self.ends[k + 1]], t.shape) for k, t in enumerate(self.leaves)]

    def _joined(self, pieces: list[Array]) -> Array:
        if len(pieces) == 1:
            return arrays.reshape(pieces[0], self.leaves[0].shape)
        return arrays.namespace(pieces[0]).concat([arrays.reshape(p, (arrays.size(p),)) for p in pieces])

    def _backward(self, state: Array) -> None:
        parts = zip(self.method.stage(self.level)[1], self.method.scales, self._split(state), self.offsets, strict=True)
        self.points = [solver.at(scale.inv.apply(s) - b) + b for solver, scale, s, b in parts]
        self.copies = self._joined([scale.apply(a) for scale, a in zip(self.method.scales, self.points, strict=True)])

    def move(self, state: Array) -> Array:
        self._backward(state)
        pulled, linear = self.rhs, self.method.stage(self.level)[0]
        for map_, reflected in zip(self.method.maps, self._split(2.0 * self.copies - state), strict=True):
            pulled = pulled + _BASE**self.level * arrays.reshape(map_.H.apply(reflected), tuple(pulled.shape))
        self.unknowns = linear(pulled, self.linear_effort)
        self.step = self._joined([map_.apply(self.unknowns) for map_ in self.method.maps]) - self.copies
        return self.step

    def imbalance(self, state: Array) -> float:
        """The residual of the inclusion at the state that `move` saw last, over its largest term."""
        problem, shape = self.method.problem, tuple(self.rhs.shape)

        def pulled(values: Array) -> Array:
            pairs = zip(self.method.maps, self._split(values), strict=True)
            return arrays.combine([(_BASE**self.level, arrays.reshape(m.H.apply(v), shape)) for m, v in pairs])

        def length(whole: Array) -> float:
            return math.hypot(*(arrays.norm(problem.part(k).apply(whole)) / u for k, u in enumerate(self.method.units)))

        terms = (self.rhs, problem.system.apply(self.unknowns), pulled(state - self.copies))
        return length(pulled(self.step)) / (max(map(length, terms)) or 1.0)

    def _at_level(self, state: Array, level: int) -> Array:
        """The state that holds the same copies and multipliers under another penalty."""
        state = self.copies + _BASE ** (self.level - level) * (state - self.copies)
        self.level = level
        return state

    def rebalanced(self, state: Array, moved: Array, copies_moved: Array, is_early: bool) -> Array:
        """Shift the penalty so that copies and multipliers travel alike."""
        primal, dual = arrays.norm(copies_moved), arrays.norm(moved - copies_moved)
        change = (dual > _BASE * primal) - (primal > _BASE * dual)
        return self._at_level(state, self.level + change) if is_early and abs(self.level + change) <= _WIDEST else state

    def saved(self, state: Array) -> Array:
        """The state and the level in one array, which is all that a warm start may keep."""
        if isinstance(state, arrays.Virtual):
            return self._at_level(state, 0)
        level = arrays.zeros((1,), state) + float(self.level)
        return arrays.namespace(state).concat([arrays.reshape(state, (self.ends[-1],)), level])

    def resumed(self, guess: Array | None) -> Array:
        if isinstance(guess, arrays.Virtual):
            return guess
        if guess is None or tuple(guess.shape) != (self.ends[-1] + 1,):
            return 0.0 * self._joined([map_.apply(self.rhs) for map_ in self.method.maps])
        last = guess[self.ends[-1]]
        self.level = round(arrays.as_float(arrays.namespace(guess).real(last) if arrays.is_complex(guess) else last))
        return self._joined(self._split(guess[: self.ends[-1]]))

    def solution(self) -> Array:
        """A leaf's own copy of x where there is one: it is exactly sparse, or exactly feasible."""
        own = [k for k, term in enumerate(self.leaves) if term.unknown == 0 and term.map.number == 1]
        if not own:
            return self.method.problem.part(0).apply(self.unknowns)
        return self.points[max(own, key=lambda k: _is_constraint(self.leaves[k]))]


def _is_constraint(term: LiftedTerm) -> bool:
    return getattr(potential(term.operator), "indicator", False)
