"""The real step on data, as the evaluator runs it. It shares no code with the model that proofs are about."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.linalg

from ..operators.core.errors import OpsplitWarning
from ..operators.core.node import symbols
from ..operators.core.shapes import Shape
from ..operators.functions.base import Function
from ..operators.functions.binding import resolved
from ..operators.functions.flat import Zero
from ..operators.functions.quadratic import Quadratic, SquaredL2
from ..operators.functions.user import function
from ..operators.library.box import Point
from ..operators.linear.atom import Symbol
from ..operators.monotone.base import Monotone
from ..operators.program.evaluation import Evaluator, Solve, expressions
from ..operators.program.statements import Program
from ..operators.program.updates import Updates
from ..operators.spaces.arrays import Array
from .trusted.classes import MapClass, OperatorClass

Datum: TypeAlias = Function | np.ndarray
Members: TypeAlias = Mapping[OperatorClass | MapClass, Datum]

# The matrix of a step is assembled from one run for each entry of the state, up to this many.
ASSEMBLED = 300
# A fixed point solves its equation to this share of the constant term.
_CONSISTENT = 1e-9
# The error of a step is taken as this many times what one trial shows, and this share of its size besides.
_SAFETY, _ROUNDING = 100.0, 1e-13


class Affine(NamedTuple):
    """c⁺ − solution = matrix·(c − solution), in natural units. Each column may be off by `error`."""

    matrix: np.ndarray
    solution: np.ndarray
    error: float

    def eigenvalues(self) -> tuple[np.ndarray, np.ndarray]:
        """With how far each may be off: by its condition number, or by Elsner's bound where it is repeated."""
        values, left, right = scipy.linalg.eig(self.matrix, left=True)
        n, error = len(values), self.error * math.sqrt(len(values))
        at_most = (2 * np.linalg.norm(self.matrix, 2) + error) ** (1 - 1 / n) * error ** (1 / n)
        return values, np.minimum(error / np.maximum(abs((left.conj() * right).sum(0)), 1e-300), at_most)


class RealStep:
    """A step on flat arrays, in which each variable is in its natural unit."""

    def __init__(
        self,
        step: Callable[[Sequence[Array]], Sequence[Array]],
        shapes: Sequence[Shape | None],
        size: int,
        units: Sequence[float],
    ) -> None:
        """A variable that the data give no shape has `size` entries."""
        self._step, self.shapes = step, [shape or (size,) for shape in shapes]
        self.counts = [math.prod(shape) for shape in self.shapes]
        self.size, self._units, self.is_exact = sum(self.counts), units, True

    @staticmethod
    def of(program: Program, data: Mapping[str, Datum], size: int, units: Sequence[float]) -> RealStep:
        updates = Updates(program)
        bound = updates.substituted(resolved([updates], data)).program
        evaluator = Evaluator(bound)
        step = RealStep(evaluator.step, [bound.shapes.get(own) for own in bound.state], size, units)
        step.is_exact = all(own.solver.exact for own in evaluator.program.statements if isinstance(own, Solve))
        return step

    def state(self, flat: np.ndarray) -> tuple[np.ndarray, ...]:
        parts = zip(np.split(flat, np.cumsum(self.counts)[:-1]), self.shapes, self._units, strict=True)
        return tuple(unit * part.reshape(shape) for part, shape, unit in parts)

    def __call__(self, flat: np.ndarray) -> np.ndarray:
        parts = zip(self._step(self.state(flat)), self._units, strict=True)
        return np.concatenate([np.asarray(part).ravel() / unit for part, unit in parts])

    def affine(self) -> Affine | None:
        """The step as a matrix, if it is small and real, and has a fixed point. The caller knows that it is affine."""
        if self.size > ASSEMBLED:
            return None
        offset = self(np.zeros(self.size))
        length, trial = float(np.linalg.norm(offset)) or 1.0, np.random.default_rng(0).standard_normal(self.size)
        matrix = np.column_stack([self(length * column) - offset for column in np.eye(self.size)]) / length
        if np.iscomplexobj(matrix) or not np.isfinite(matrix).all():
            return None
        solution = np.linalg.lstsq(np.eye(self.size) - matrix, offset)[0]
        if np.linalg.norm(self(solution) - solution) > _CONSISTENT * length:
            return None
        misfit = np.linalg.norm((self(length * trial) - offset) / length - matrix @ trial)
        return Affine(matrix, solution, float(_SAFETY * misfit + _ROUNDING * (1 + np.linalg.norm(matrix))))


@contextmanager
def trial() -> Iterator[None]:
    """A run on made-up data, which is dropped if a solve is inexact or anything refuses, a user's callable included."""
    with suppress(Exception), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        warnings.simplefilter("error", OpsplitWarning)
        yield


def sizes_for(program: Program, dimension: int) -> list[int]:
    """Where data fix the size of a variable, copies of an instance side by side may fill it."""
    sizes = [math.prod(shape) for shape in program.shapes.values() if shape is not None]
    return list(dict.fromkeys([dimension, *(size for size in sizes if size % dimension == 0 and size <= ASSEMBLED)]))


def data_for(program: Program, members: Members, size: int) -> dict[str, Datum]:
    """Data for every symbol. One that has no member here gets the plainest of its class."""
    data: dict[str, Datum] = {}
    for name, symbol in symbols(*expressions(program)).items():
        if isinstance(symbol, Function | Monotone):
            data[name] = _curved(symbol.convexity if isinstance(symbol, Function) else symbol.monotonicity)
        else:
            data[name] = symbol.least * np.eye(size) if isinstance(symbol, Symbol) else np.zeros(size)
    return data | {str(own.source.name): _datum(own, m, size) for own, m in members.items() if own.source.is_symbol}


def _curved(curvature: float) -> Function:
    if curvature < 0:
        return function(gradient=lambda x: curvature * x, prox=lambda v, t: v / (1 + t * curvature), convex=False)
    return Point(0.0) if curvature == math.inf else curvature * SquaredL2() if curvature else Zero()


def _datum(own: OperatorClass | MapClass, member: Datum, size: int) -> Datum:
    if isinstance(member, Function):
        return member
    if isinstance(own, OperatorClass) and len(member) == 1 and (own.is_function or member.item() >= 0):
        return _curved(member.item())
    copies = np.kron(np.eye(size // len(member)), member)
    return Quadratic(0.5 * (copies + copies.T)) if isinstance(own, OperatorClass) and own.is_function else copies
