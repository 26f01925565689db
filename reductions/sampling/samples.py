"""Numbers in place of the maps and constants of a program."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from typing import Self

import numpy as np
import scipy.linalg

from ...operators.core.node import Node, symbols, walk
from ...operators.core.shapes import Shape
from ...operators.linalg.powers import Raised
from ...operators.linalg.structure import gain
from ...operators.linear import assembly
from ...operators.linear.atom import Atom
from ...operators.linear.expression import LinearMap, of_atom
from ...operators.spaces.data import Data
from .same_data import same


def leaves_of(*maps: LinearMap) -> list[Atom]:
    """The atoms that need a value: those of the maps, with an inverse or a root replaced by those of its base."""
    found = (leaves_of(atom.base) if isinstance(atom, Raised) else [atom] for map_ in maps for atom in map_.atoms)
    return list({leaf: None for leaves in found for leaf in leaves})


class Sample:
    """Random n×n matrices in place of symbols and data. An identity that holds for them holds for any.

    Attributes:
        sizes: How large the matrix of each leaf is. One that is not listed is as large as its data, or 1.
    """

    def __init__(self, n: int, sizes: Mapping[Atom, float] | None = None) -> None:
        self.n, self.sizes = n, dict(sizes or {})
        self._generator = np.random.default_rng(2022)
        self._drawn: dict[tuple[Atom, int], np.ndarray] = {}
        self._vectors: list[tuple[object, np.ndarray]] = []
        self._meanings: Mapping[Atom, LinearMap] = {}
        self._vector_names: Mapping[str, str] = {}
        self._plain = self

    def reading(self, meanings: Mapping[Atom, LinearMap], vector_names: Mapping[str, str] | None = None) -> Self:
        """The same sample, in which some atoms stand for other maps, and some vector symbols for others."""
        twin = copy.copy(self)
        twin._meanings, twin._vector_names = meanings, vector_names or {}
        return twin

    def size(self, shape: Shape | None) -> int:
        return self.n

    def matrix(self, map_: LinearMap, rows: int, columns: int) -> np.ndarray:
        result = np.zeros((rows, columns), complex)
        for word, coefficient in map_.terms.items():
            for atom, exponent in word.scalars:
                coefficient = coefficient * self._value(atom, 1)[0, 0] ** exponent
            term = np.eye(columns)
            for atom, adjoint in reversed(word.factors):
                value = self._value(atom, len(term))
                term = (value.conj().T if adjoint else value) @ term
            result += coefficient * term
        return result

    def magnitude(self, map_: LinearMap) -> float:
        """The size of the map's largest term."""

        def of(atom: Atom) -> float:
            if atom in self._meanings:
                return self._plain.magnitude(self._meanings[atom])
            if isinstance(atom, Raised):
                return self.magnitude(atom.base) ** atom.exponent
            return self.sizes.get(atom) or (gain(of_atom(atom)) if atom.concrete else 0.0) or 1.0

        terms = (
            abs(c) * math.prod(of(a) ** power for a, power in word.scalars) * math.prod(of(a) for a, _ in word.factors)
            for word, c in map_.terms.items()
        )
        return max(terms, default=0.0) or 1.0

    def vector(self, constant: Node, size: int, scale: float = 1.0) -> np.ndarray:
        """A column for a constant array, given as its data or as an expression that holds nothing else.

        It is drawn at this scale when it is first asked for.
        """
        names = [self._vector_names.get(name, name) for name in symbols(constant)]
        identity = [*names, *(node for node in walk(constant) if isinstance(node, Data))]
        for known, vector in self._vectors:
            if len(vector) == size and same(known, identity):
                return vector
        self._vectors.append((identity, scale * self._generator.standard_normal((size, 1))))
        return self._vectors[-1][1]

    def _value(self, atom: Atom, size: int) -> np.ndarray:
        """The matrix of an atom, which is square of this size unless it has data that say otherwise."""
        if atom in self._meanings:
            return self._plain.matrix(self._meanings[atom], size, size)
        if isinstance(atom, Raised):
            base = self.matrix(atom.base, size, size)
            if atom.exponent == -1:
                return np.linalg.inv(base)
            return scipy.linalg.fractional_matrix_power(base, atom.exponent)
        key = atom, 1 if atom.commutes else size
        if key not in self._drawn:
            self._drawn[key] = self._draw(*key)
        return self._drawn[key] * np.eye(size) if atom.commutes else self._drawn[key]

    def _draw(self, atom: Atom, size: int) -> np.ndarray:
        real, imaginary = self._generator.standard_normal((2, size, size)) / math.sqrt(size)
        general, centre = real + 1j * imaginary, self._generator.uniform(0.6, 1.6) * np.eye(size)
        spread = 0.0 if atom.commutes else 0.2 * general @ general.conj().T if atom.self_adjoint else 0.3 * general
        return self._plain.magnitude(of_atom(atom)) * (centre + spread)


class Actual(Sample):
    """The data themselves, which show coincidences between arrays that random matrices would hide.

    Symbolic scalars and metrics are still drawn at random. `n` is the size of a space that no data fix.
    """

    def size(self, shape: Shape | None) -> int:
        return self.n if shape is None else math.prod(shape)

    def matrix(self, map_: LinearMap, rows: int, columns: int) -> np.ndarray:
        if map_.concrete:
            return assembly.dense(map_.shaped((columns,), (rows,)))
        return super().matrix(map_, rows, columns)

    def vector(self, constant: Node, size: int, scale: float = 1.0) -> np.ndarray:
        data = [node for node in walk(constant) if isinstance(node, Data)]
        if symbols(constant) or len(data) != 1:
            return super().vector(constant, size, scale)
        return np.broadcast_to(np.reshape(data[0].host, (-1, 1)), (size, 1))

    def _draw(self, atom: Atom, size: int) -> np.ndarray:
        if not atom.concrete:
            return super()._draw(atom, size)
        return assembly.dense(of_atom(atom) if atom.ishape else of_atom(atom).shaped((size,), (size,)))
