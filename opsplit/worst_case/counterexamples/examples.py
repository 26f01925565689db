"""An instance as data that `bind` takes, with a start from which the method really shows its factor."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...operators.functions.base import Function
from ...operators.linear.assembly import dense
from ...operators.linear.expression import LinearMap, of_atom
from ..method import Analysed
from ..running import Affine, Datum, RealStep, data_for, sizes_for, trial
from ..scales import scales_of
from ..search.modelling import spaces_of
from ..search.rationals import simple
from ..trusted.classes import MapClass, OperatorClass
from ..trusted.failure import LinearStep, Members, is_member
from ..trusted.step import Model
from .instances import BESIDE_ONE, observed
from .rational import Failure, failure_of

# A run on the method's own data may grow for a while and then converge, so it fails only if its squares overflow. It
# is given up if it has not grown so much in so many steps, or when it has gone through so many entries.
_OVERFLOW, _GROWTH, _STEPS, _ENTRIES = 1e154, 1e8, 500, 5e8
# The method's own matrices are taken into the exact check if the state has at most this many entries.
_EXACT = 12


class Example(NamedTuple):
    data: dict[str, Datum]
    step: RealStep
    affine: Affine | None


class Shown(NamedTuple):
    """What an example does, from which start."""

    data: dict[str, Datum]
    start: tuple[np.ndarray, ...]
    factor: float


def in_floats(members: Members) -> dict[OperatorClass | MapClass, np.ndarray]:
    return {own: np.array([[np.inf]]) if M is None else M.astype(float) for own, M in members.items()}


def holds_data(model: Model) -> bool:
    """Whether some operator or map cannot be replaced by another member of its class."""
    return not all(own.source.is_symbol for own in model.step.classes)


def _matrix(own: OperatorClass | MapClass) -> LinearMap | None:
    if isinstance(own, MapClass):
        return of_atom(own.source)
    return own.source.hessian if isinstance(own.source, Function) else own.source.linear_part


def example_of(
    method: Analysed, model: Model, members: Mapping[OperatorClass | MapClass, np.ndarray]
) -> Example | None:
    """The method with these members for its symbols. `None` if its own data leave no room for them."""
    for own, M in members.items():
        if isinstance(own, OperatorClass) and not (
            own.has_linear_members or is_member(own, M if np.isfinite(M).all() else None)
        ):
            return None
    is_affine = all(own.source.is_symbol or _matrix(own) is not None for own in members)
    units = scales_of(model.step).variables[: len(model.step.state)]
    for size in sizes_for(method._step, max(map(len, members.values()), default=1)):
        with trial():
            data = data_for(method._step, members, size)
            bound = method.bind(**data) if data else method
            # A reduction is found anew, and may then have other variables.
            own_units = units.tolist() if bound.variables == method.variables else [1.0] * len(bound.variables)
            step = RealStep(bound.step, bound.shapes, size, own_units)
            return Example(data, step, step.affine() if is_affine else None)
    return None


def slowest_start(example: Example, model: Model) -> Shown | None:
    """On the slowest mode among those that are measured."""
    if example.affine is None:
        return None
    matrix, counts, observe = example.affine.matrix, example.step.counts, np.eye(example.step.size)
    if model.unread and len(counts) == len(model.step.state):
        blocks = np.split(observe, np.cumsum(counts)[:-1])
        forms = observed(model) * scales_of(model.step).variables[: len(counts)]
        rows = [sum(c / abs(form).max() * block for c, block in zip(form, blocks, strict=True) if c) for form in forms]
        observe = np.concatenate(rows)
    embed = np.linalg.pinv(observe)
    values, vectors = np.linalg.eig(observe @ matrix @ embed)
    worst = abs(values).argmax()
    # The part that is not seen is chosen to keep pace with the rest.
    seen, unseen = embed @ vectors[:, worst], scipy.linalg.null_space(observe)
    gap = matrix - values[worst] * np.eye(len(matrix))
    direction = seen - unseen @ scipy.linalg.pinv(gap @ unseen, atol=BESIDE_ONE) @ gap @ seen
    return _shown(example, example.affine, direction.real, values[worst])


def _shown(example: Example, affine: Affine, direction: np.ndarray, eigenvalue: complex) -> Shown:
    """The start is about as far from the solution as that is from the origin, and at least at the distance 1."""
    length = np.linalg.norm(np.concatenate([part.ravel() for part in example.step.state(direction)]))
    start = affine.solution + direction * max(1 / length, np.linalg.norm(affine.solution) / np.linalg.norm(direction))
    return Shown(example.data, example.step.state(start), float(abs(eigenvalue)))


def failing_start(example: Example, failure: Failure) -> Shown | None:
    """In the invariant subspace of the eigenvalue that fails, if the real step has it."""
    if (affine := example.affine) is None:
        return None
    values, errors = affine.eigenvalues()
    near = abs(values - failure.eigenvalue) <= errors + BESIDE_ONE * abs(failure.eigenvalue)
    if not near.any():
        return None
    closest, gap = (
        values[abs(values - failure.eigenvalue).argmin()],
        affine.matrix - failure.eigenvalue * np.eye(len(values)),
    )
    if failure.kind == "growth":
        direction = np.linalg.svd(gap)[2][-1].conj()
        return _shown(example, affine, (direction / direction[abs(direction).argmax()]).real, failure.eigenvalue)
    reach = abs(closest - failure.eigenvalue) + BESIDE_ONE**0.5
    _, basis, count = scipy.linalg.schur(affine.matrix, "complex", sort=lambda z: abs(z - failure.eigenvalue) < reach)
    span = basis[:, :count] @ basis[:, :count].conj().T
    return _shown(example, affine, (span @ np.random.default_rng(0).uniform(1, 2, len(values))).real, 1.0)


def _in_fractions(matrix: np.ndarray) -> np.ndarray:
    """As short fractions if all its entries are that, as 0.6 is; and else as they are stored."""
    short = [simple(abs(entry)) for entry in matrix.flat]
    entries = [
        Fraction(v) if None in short else (own or 0) * int(np.sign(v)) + Fraction(0)
        for v, own in zip(matrix.flat, short, strict=True)
    ]
    return np.array(entries).reshape(matrix.shape)


def failure_on_own_data(example: Example, model: Model, members: Members) -> Failure | None:
    """By the exact check, on the method's own matrices if they are small."""
    if example.affine is None or example.step.size > _EXACT or len(example.step.counts) != len(model.step.state):
        return None
    with trial():
        step, spaces, members = model.step, spaces_of(model), dict(members)
        sizes = {spaces[k]: count for k, count in enumerate(example.step.counts)}
        uses: list[tuple[OperatorClass | MapClass, int, int]] = [(p.operator, p.point, p.value) for p in step.pairs]
        uses += [(p.map, p.target, p.argument) if p.adjoint else (p.map, p.argument, p.target) for p in step.products]
        for own, argument, result in uses:
            if not own.source.is_symbol and (map_ := _matrix(own)) is not None:
                members[own] = M = _in_fractions(dense(map_))
                sizes[spaces[result]], sizes[spaces[argument]] = M.shape
        counts = [sizes.get(space, example.step.counts[0]) for space in spaces]
        for own, argument, _ in uses:
            if own.source.is_symbol and (small := members[own]) is not None:
                members[own] = np.kron(np.eye(counts[argument] // len(small), dtype=int), small)
        return failure_of(LinearStep(model, members, counts))
    return None


def growing_start(example: Example) -> Shown | None:
    """By an eigenvalue of the real step that is outside the unit circle by more than its error."""
    if example.affine is None:
        return None
    values, errors = example.affine.eigenvalues()
    worst = (abs(values) - errors).argmax()
    return failing_start(example, Failure("growth", values[worst])) if abs(values[worst]) - errors[worst] > 1 else None


def overflowing_start(example: Example) -> Shown | None:
    start = state = np.random.default_rng(0).standard_normal(example.step.size)
    sizes: list[float] = []
    with trial():
        for count in range(int(_ENTRIES / example.step.size)):
            sizes.append(float(abs(state := example.step(state)).max()))
            if count >= 2 and sizes[-1] > max(_OVERFLOW, _GROWTH * sizes[0]):
                factor = (sizes[-1] / sizes[count // 2]) ** (1 / (count - count // 2))
                return Shown(example.data, example.step.state(start), factor)
            if count >= _STEPS and not sizes[-1] > _GROWTH * sizes[count - _STEPS]:
                break
    return None
