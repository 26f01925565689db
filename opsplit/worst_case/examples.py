"""An instance as data that `bind` takes, and what the method does when it is really run on them."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.linalg

from ..operators.core.errors import OpsplitError
from ..operators.functions.base import Function
from ..operators.functions.flat import Zero
from ..operators.functions.quadratic import Quadratic, SquaredL2
from ..operators.library.box import Point
from ..operators.monotone.constant import VectorSymbol
from .classes import MapClass, OperatorClass
from .instances import BESIDE_ONE, Instance, failing
from .method import Method, symbols_of
from .observation import Observation

Datum: TypeAlias = Function | np.ndarray
Flat: TypeAlias = Callable[[np.ndarray], np.ndarray]

# The matrix of a step is assembled from one run for each entry of the state, up to this many.
_ASSEMBLED = 300
# A fixed point solves its equation to this share of the constant term.
_CONSISTENT = 1e-9
# A run on other data diverges if, within so many steps, they grow this much and are still growing.
_RUN, _BLOWN_UP = 500, 1e8


class Example(NamedTuple):
    data: dict[str, Datum]
    start: tuple[np.ndarray, ...]
    factor: float
    fails: bool


def realised(method: Method, instance: Instance, observation: Observation) -> Example | None:
    """The example, as the method itself runs it. `None` if its own data leave no room for one."""
    vectors = [name for name, symbol in symbols_of(method).items() if isinstance(symbol, VectorSymbol)]
    # Where data fix the size of the variables, copies of the instance side by side may fill it.
    sizes = [math.prod(shape) for shape in method.shapes if shape is not None]
    fitting = [size for size in sizes if size % instance.dimension == 0 and size <= _ASSEMBLED]
    for size in dict.fromkeys([instance.dimension, *fitting]):
        members = instance.members.items()
        data = {str(own.source.name): _datum(own, matrix, size) for own, matrix in members if own.source.is_symbol}
        data |= {name: np.zeros(size) for name in vectors}
        with suppress(OpsplitError), warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            return _run(method.bind(**data) if data else method, data, instance._replace(dimension=size), observation)
    return None


def _datum(own: OperatorClass | MapClass, matrix: np.ndarray, size: int) -> Datum:
    if isinstance(own, OperatorClass) and len(matrix) == 1:
        curvature = matrix.item()
        return Point(0.0) if curvature == math.inf else curvature * SquaredL2() if curvature else Zero()
    copies = np.kron(np.eye(size // len(matrix)), matrix)
    return Quadratic(0.5 * (copies + copies.T)) if isinstance(own, OperatorClass) and own.is_function else copies


def _run(bound: Method, data: dict[str, Datum], instance: Instance, observation: Observation) -> Example | None:
    shapes = [shape or (instance.dimension,) for shape in bound.shapes]
    ends = np.cumsum([math.prod(shape) for shape in shapes])

    def state(flat: np.ndarray) -> tuple[np.ndarray, ...]:
        return tuple(part.reshape(shape) for part, shape in zip(np.split(flat, ends[:-1]), shapes, strict=True))

    def step(flat: np.ndarray) -> np.ndarray:
        return np.concatenate([np.asarray(part).ravel() for part in bound.step(state(flat))])

    is_affine = all(_is_affine(own) for own in instance.members if isinstance(own, OperatorClass))
    found = None
    if is_affine and ends[-1] <= _ASSEMBLED:
        rows = state_rows = np.split(np.eye(ends[-1]), ends[:-1])
        if observation.unread:
            rows = [np.sum([float(c) * state_rows[k] for k, c in form.items()], 0) for form in observation.forms]
        found = _by_eigenvalues(step, np.concatenate(rows)) if rows else None
    found = found or (_by_running(step, ends[-1]) if instance.fails else None)
    return None if found is None else Example(data, state(found[0]), found[1], found[2])


def _is_affine(operator: OperatorClass) -> bool:
    """Whether it is affine once it is bound. A symbol is, since it gets a linear member of its class."""
    source = operator.source
    return source.is_symbol or (source.hessian if isinstance(source, Function) else source.linear_part) is not None


def _by_eigenvalues(step: Flat, observe: np.ndarray) -> tuple[np.ndarray, float, bool] | None:
    """The slowest mode of an affine step among those that `observe` sees: a start, its factor, and if it fails."""
    size, embed = observe.shape[1], np.linalg.pinv(observe)
    offset = step(np.zeros(size))
    matrix = np.column_stack([step(column) - offset for column in np.eye(size)])
    if np.iscomplexobj(matrix) or not np.isfinite(matrix).all():
        return None
    solution = np.linalg.lstsq(np.eye(size) - matrix, offset)[0]
    if np.linalg.norm(step(solution) - solution) > _CONSISTENT * np.linalg.norm(offset):
        return None
    values, vectors = np.linalg.eig(observe @ matrix @ embed)
    worst = np.lexsort((abs(values), failing(values)))[-1]
    # The part that is not seen is chosen to keep pace with the rest.
    seen, unseen, gap = (
        embed @ vectors[:, worst],
        scipy.linalg.null_space(observe),
        matrix - values[worst] * np.eye(size),
    )
    direction = (seen - unseen @ scipy.linalg.pinv(gap @ unseen, atol=BESIDE_ONE) @ gap @ seen).real
    return solution + direction / np.linalg.norm(direction), float(abs(values[worst])), bool(failing(values)[worst])


def _by_running(step: Flat, size: int) -> tuple[np.ndarray, float, bool] | None:
    start = state = np.random.default_rng(0).standard_normal(size)
    moves: list[float] = []
    for count in range(_RUN):
        previous, state = state, step(state)
        moves.append(float(np.linalg.norm(state - previous)))
        if count >= 8 and moves[-1] > _BLOWN_UP * max(moves[:2]) and moves[-1] > moves[-3] > moves[count // 2] > 0:
            return start, (moves[-1] / moves[count // 2]) ** (1 / (count - count // 2)), True
    return None
