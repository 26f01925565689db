"""One step of a method as linear equations among vectors, some of which operators and maps relate."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from ..operators.linear.expression import LinearMap
from ..operators.monotone.base import Monotone
from ..operators.program.statements import Register
from .classes import MapClass, OperatorClass
from .vectors import Vector


class Pair(NamedTuple):
    """value ∈ operator(point). For a function, `level` stands for its value at the point."""

    operator: OperatorClass
    point: int
    value: int
    level: int


class Product(NamedTuple):
    """image = map·argument, or the same with the adjoint."""

    map: MapClass
    adjoint: bool
    argument: int
    image: int


@dataclass(frozen=True)
class Step:
    """Unknowns numbered below `size`, of which the first are the state, and all that is known of them."""

    size: int
    following: tuple[int, ...]
    predicted: tuple[int, ...]  # each variable before its relaxation
    equations: tuple[Vector, ...]
    pairs: tuple[Pair, ...]
    products: tuple[Product, ...]
    constants: tuple[int, ...]  # the same in every step
    operators: tuple[OperatorClass, ...]  # with the affine ones, which need no pairs
    registers: dict[int, Register]
    origins: dict[int, tuple[Monotone | LinearMap, int]]  # for printing: what gave an unknown, and from which other
    undetermined: frozenset[int]  # results of calls whose metric may be singular
    fractions: tuple[tuple[float, Fraction], ...]  # the size of each coefficient, and what it was read as
    # The squares of the state and of its move in a given norm, each as Σ⟨a, b⟩.
    squares: tuple[list[tuple[int, int]], ...]

    @property
    def state(self) -> range:
        return range(len(self.following))

    @property
    def maps(self) -> list[MapClass]:
        return list(dict.fromkeys(product.map for product in self.products))
