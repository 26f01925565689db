"""From an instance in floating point to one in fractions, and how the method fails on that."""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Literal, NamedTuple

import numpy as np

from ..search.rationals import nearest
from ..trusted.classes import MapClass, OperatorClass
from ..trusted.failure import LinearStep, Members, Polynomial, is_member, is_stable
from .instances import Instance

# The plainest fractions are tried first.
_TOLERANCES = (1e-2, 1e-6, 1e-13)
# Growth below this may come from reading the numbers as fractions.
_LEAST_GROWTH = Fraction(1, 2**33)


class Failure(NamedTuple):
    kind: Literal["growth", "drift", "cycle", "rest"]
    eigenvalue: complex


def rational_members(instance: Instance) -> Iterator[Members]:
    """Members of the classes near the instance. One that is at an end of its class is put there exactly."""
    for tolerance in _TOLERANCES:
        members = {own: _member(own, matrix, tolerance) for own, matrix in instance.members.items()}
        if all(is_member(own, matrix) for own, matrix in members.items()):
            yield members


def _member(own: OperatorClass | MapClass, matrix: np.ndarray, tolerance: float) -> np.ndarray | None:
    if np.isinf(matrix).any():
        return None
    is_operator = isinstance(own, OperatorClass)
    low, high = (
        (own.modulus, own.steepest)
        if isinstance(own, OperatorClass)
        else (max(own.least, own.least_of_adjoint), own.norm)
    )
    size = abs(matrix).max()

    def inside(value: float, low: Fraction, high: Fraction | None) -> Fraction:
        for end in (low, high):
            if end is not None and abs(value - end) <= tolerance * abs(end) + 1e-15 * size:
                return end
        found = max(nearest(value, tolerance), low)
        return found if high is None else min(found, high)

    if not (is_operator or own.source.self_adjoint):  # type: ignore[union-attr]
        left, values, right = np.linalg.svd(matrix)
        return _orthogonal(left, tolerance) * [inside(v, low, high) for v in values] @ _orthogonal(right, tolerance)
    if not isinstance(own, OperatorClass) or own.is_function or abs(matrix - matrix.T).max() <= 1e-14 * size:
        values, vectors = np.linalg.eigh(matrix)
        return (
            _orthogonal(vectors, tolerance) * [inside(v, low, high) for v in values] @ _orthogonal(vectors, tolerance).T
        )
    # r times a rotation by θ is in the class if μ ≤ r·cos θ, r ≤ L and β·r ≤ cos θ. A little less of a turn keeps that.
    radius, angle = math.hypot(*matrix[:, 0]), math.atan2(matrix[1, 0], matrix[0, 0])
    for turn in (angle, angle * (1 - 4 * tolerance)):
        rotation = _orthogonal(
            np.array([[math.cos(turn), -math.sin(turn)], [math.sin(turn), math.cos(turn)]]), tolerance
        )
        tops = [
            top for top in (high, rotation[0, 0] / own.cocoercivity if own.cocoercivity else None) if top is not None
        ]
        found = inside(radius, low / rotation[0, 0] if rotation[0, 0] else low, min(tops, default=None)) * rotation
        if is_member(own, found):
            break
    return found


def _orthogonal(matrix: np.ndarray, tolerance: float) -> np.ndarray:
    """An orthogonal matrix of fractions near this one, from the tangent of half its angle."""
    sign = 1 if matrix[0, 0] >= 0 else -1
    if len(matrix) == 1:
        return np.array([[Fraction(sign)]])
    tangent = sign * matrix[1, 0] / (1 + sign * matrix[0, 0])
    t = nearest(tangent * (abs(tangent) > 1e-15), tolerance)
    cosine, sine, mirror = sign * (1 - t * t) / (1 + t * t), sign * 2 * t / (1 + t * t), round(np.linalg.det(matrix))
    return np.array([[cosine, -sine * mirror], [sine, cosine * mirror]])


def failure_of(step: LinearStep) -> Failure | None:
    """How the method fails, if the exact check shows that it does."""
    if not step.fails():
        return None
    model = step.model
    if is_stable(polynomial := step.recurrence(model.moves[: len(model.measured)])):
        return Failure("rest", 1)
    if not is_stable([c * (1 + _LEAST_GROWTH) ** k for k, c in enumerate(polynomial)]):
        return Failure("growth", max(_roots(polynomial), key=abs))
    # A root on the unit circle is also one of the reversed polynomial.
    circle = _common(polynomial, polynomial[::-1])
    if not sum(circle):
        return Failure("drift", 1)
    repeated = _common(circle, _derivative(circle))
    roots = _roots(repeated if len(repeated) > 1 else circle)
    return Failure("drift" if len(repeated) > 1 else "cycle", roots[0]) if roots else None


def _derivative(polynomial: Polynomial) -> Polynomial:
    return [k * c for k, c in enumerate(polynomial)][1:]


def _divided(p: Polynomial, q: Polynomial) -> tuple[Polynomial, Polynomial]:
    quotient: Polynomial = []
    while len(p) >= len(q):
        quotient.insert(0, p[-1] / q[-1])
        p = [a - quotient[0] * b for a, b in zip(p, [Fraction(0)] * (len(p) - len(q)) + q, strict=True)][:-1]
    return quotient, p


def _common(p: Polynomial, q: Polynomial) -> Polynomial:
    """The greatest common divisor."""
    while any(q):
        q = q[: 1 + max(k for k, c in enumerate(q) if c)]
        p, q = [c / q[-1] for c in q], _divided(p, q)[1]
    return p


def _roots(polynomial: Polynomial) -> list[complex]:
    """Each root once, which floating point then finds accurately."""
    simple = _divided(polynomial, _common(polynomial, _derivative(polynomial)))[0]
    largest = max(map(abs, simple))
    return [complex(root) for root in np.roots([float(c / largest) for c in reversed(simple)])]
