"""The search for the linear instance on which a method is slowest, or fails."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ..scales import scales_of
from ..search.modelling import constants_of, equations_of
from ..trusted.algebra import Equations, unit
from ..trusted.classes import MapClass, OperatorClass
from ..trusted.step import Model
from .members import COORDINATES, drawn, members

# Eigenvalues are computed to about this; but beside 1, where they may be repeated, only to `BESIDE_ONE`.
ROUNDING, BESIDE_ONE = 1e-12, 1e-5
# An eigenvalue on the unit circle is a cycle if it is this far from 1. Nearer, slow convergence looks the same.
_TURNING = 1e-3
# Sizes without a bound are tried up to this many times beyond the method's own coefficients.
_REACH = 1e3
# An instance that grows faster than this overflows before it shows much, so a milder one is preferred.
_WILD = 100.0
# The relative error of an eigenvalue, for each unit of a condition number.
_ERROR = 1e-14
_BATCH, _LEADERS = 96, 8


class Sampling(NamedTuple):
    samples: int
    rounds: int


ROUGH, USUAL, THOROUGH = Sampling(100, 6), Sampling(250, 24), Sampling(2500, 40)


class Instance(NamedTuple):
    radius: float
    fails: bool  # as far as floating point can tell
    dimension: int
    members: dict[OperatorClass | MapClass, np.ndarray]


def failing(eigenvalues: np.ndarray) -> np.ndarray:
    """Which eigenvalues of a step make its iterates grow or cycle."""
    growth, distance = abs(eigenvalues) - 1, abs(eigenvalues - 1)
    return ((growth > ROUNDING) & (distance > BESIDE_ONE)) | ((growth > -ROUNDING) & (distance > _TURNING))


def _radius(eigenvalues: np.ndarray) -> np.ndarray:
    radius = abs(eigenvalues).max(-1)
    return np.where(radius > _WILD, 2 + _WILD / np.maximum(radius, 1), radius)


def _outwardness(eigenvalues: np.ndarray) -> np.ndarray:
    """From −1 for eigenvalues that leave 1 towards the origin, to 0 on the circle. It sees past those at 1."""
    distance = abs(eigenvalues - 1)
    return np.where(distance > _TURNING, (abs(eigenvalues) - 1) / np.maximum(distance, _TURNING), -1.0).max(-1)


def observed(model: Model) -> np.ndarray:
    """The rows of what is measured on the state. A variable that is measured by its images stands for them."""
    state = model.step.state
    forms = model.forms + [unit(p.argument) for p in model.step.products if unit(p.target) in model.measured]
    distinct = {frozenset(form.items()): form for form in forms}
    return np.array([[float(form.get(k, 0)) for k in state] for form in distinct.values()])


class Family:
    """The matrices of a step, over linear members of its classes. They are formed in natural units."""

    def __init__(self, model: Model, dimension: int) -> None:
        step, self.scales = model.step, scales_of(model.step)
        self.step, self.dimension, sizes = step, dimension, self.scales.variables
        forms = observed(model) * sizes[: len(step.state)]
        forms /= abs(forms).max(axis=1, keepdims=True)
        self.observe, self.embed = (np.kron(matrix, np.eye(dimension)) for matrix in (forms, np.linalg.pinv(forms)))
        self.classes = step.classes
        known = Equations([*map(unit, constants_of(step)), *equations_of(step)])
        levels = {pair.level for pair in step.pairs}
        free = [index for index in range(step.size) if index not in known.solved and index not in levels]
        vectors = (known.reduced(unit(index)) for index in range(step.size))
        self.rows = np.array([[float(vector.get(index, 0)) for index in free] for vector in vectors]) * sizes[free]
        self.following = np.kron(self.rows[list(step.following)] / sizes[: len(step.state), None], np.eye(dimension))
        self.is_square = free[: len(step.state)] == [*step.state] and len(free) == len(step.state) + len(
            [*step.pairs, *step.products]
        )

    def members(self, points: np.ndarray) -> dict[OperatorClass | MapClass, np.ndarray]:
        reach = _REACH * self.scales.spread
        return {
            own: members(own, points[:, k], self.dimension, self.scales.gains[own], reach)
            for k, own in enumerate(self.classes)
        }

    def eigenvalues(self, members: Mapping[OperatorClass | MapClass, np.ndarray], count: int) -> np.ndarray:
        """Those of the step for each of a batch of members; zeros where the step is not defined."""
        step, eye, sizes = self.step, np.eye(self.dimension), self.scales.variables
        found = np.zeros((count, len(self.observe)), complex)
        if not self.is_square:
            return found
        relations = [(members[pair.operator], pair.point, pair.value) for pair in step.pairs]
        relations += [(members[p.map].swapaxes(1, 1 + p.adjoint), p.argument, p.target) for p in step.products]
        blocks = [np.zeros((count, 0, self.rows.shape[1] * self.dimension))]
        for matrix, argument, image in relations:
            is_cone = np.isinf(matrix)
            left = np.kron(self.rows[argument], np.where(is_cone, sizes[image] / sizes[argument], matrix))
            blocks.append((left - np.kron(self.rows[image], np.where(is_cone, 0.0, eye))) / sizes[image])
        system, size = np.concatenate(blocks, axis=1), len(step.state) * self.dimension
        is_defined = np.linalg.slogdet(system[..., size:]).sign != 0
        square, inverse = system[is_defined, :, size:], np.linalg.inv(system[is_defined, :, size:])
        following = self.observe @ self.following
        matrices = (following[:, :size] - following[:, size:] @ inverse @ system[is_defined, :, :size]) @ self.embed
        # Rounding must not pass for a failure, so each is shrunk by its error. This condition number ignores units.
        condition = abs(inverse * square.swapaxes(1, 2)).sum(axis=(1, 2))
        trust = np.nan_to_num(1 - _ERROR * condition).clip(0, 1)
        found[is_defined] = np.linalg.eigvals(np.nan_to_num(matrices).clip(-1e150, 1e150)) * trust[:, None]
        return found

    def _at(self, points: np.ndarray) -> np.ndarray:
        return self.eigenvalues(self.members(points), len(points))

    def best(self, score: Callable[[np.ndarray], np.ndarray], effort: Sampling) -> list[np.ndarray]:
        """The best corner of the cube, and the best point that a random search from several leaders finds."""
        draw, shape = np.random.default_rng(0), (len(self.classes), COORDINATES)
        corners = draw.integers(0, 2, (min(effort.samples, 8 ** len(self.classes)), *shape)).astype(float)
        others = [drawn(own, draw, effort.samples * self.dimension) for own in self.classes]
        points = np.concatenate([corners, np.stack(others, axis=1)]) if others else corners
        scores = score(self._at(points))
        # Leaders that tie would most likely stand on one plateau.
        order = np.resize(np.unique(-scores.round(3), return_index=True)[1], _LEADERS)
        order[0] = scores.argmax()
        corner, leaders, heights = corners[scores[: len(corners)].argmax()], points[order], scores[order]
        for spread in np.geomspace(0.4, 0.002, effort.rounds):
            moves = draw.normal(0, spread, (_BATCH // _LEADERS, *leaders.shape))
            trials = np.clip(leaders + moves * (draw.random(moves.shape) < 0.4), 0, 1)
            scores = score(self._at(trials.reshape(_BATCH, *shape))).reshape(-1, _LEADERS)
            is_better = scores.max(0) > heights + ROUNDING
            leaders[is_better] = trials[scores.argmax(0), np.arange(_LEADERS)][is_better]
            heights = np.where(is_better, scores.max(0), heights)
        return [corner, leaders[heights.argmax()]]

    def instance(self, point: np.ndarray) -> Instance:
        eigenvalues, members = self._at(point[None]), self.members(point[None])
        matrices = {own: batch[0] for own, batch in members.items()}
        return Instance(float(abs(eigenvalues).max()), bool(failing(eigenvalues).any()), self.dimension, matrices)


def worst_instances(model: Model, effort: Sampling = USUAL) -> list[Instance]:
    """The slowest instances that were found, the worst first. Of two that are as bad, the plainer comes first."""
    found: list[Instance] = []
    needs_rotations = any(not own.is_function for own in model.step.operators)
    for dimension in (1,) if effort is ROUGH and not needs_rotations else (1, 2):
        family = Family(model, dimension)
        with np.errstate(all="ignore"):
            found += map(family.instance, family.best(_radius, effort))
            if not (effort is ROUGH or any(own.fails for own in found)) and found[-1].radius > 1 - BESIDE_ONE:
                found += map(family.instance, family.best(_outwardness, effort))
        if any(own.fails for own in found):
            break
    return sorted(found, key=lambda own: (not own.fails, -round(float(_radius(np.array([own.radius]))), 6)))
