"""The scattering matrix of a program: its linear part, between the waves that its calls reflect.

A call with the metric W turns an incoming wave u = (Wy + t)/√W into an outgoing one o = (Wy − t)/√W, where
t ∈ Ty. The linear part is then u = G(z)o. Rescaling a variable or an operator leaves G as it is, up to a
diagonal similarity, and Moreau's identity flips a sign. For a forward call the waves are y and t themselves.
"""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...operators.core.node import symbols
from ...operators.linalg.powers import Raised
from ...operators.linalg.signs import sign_of
from ...operators.linalg.structure import can_probe, probe
from ...operators.linear.atom import Atom, Symbol
from ...operators.linear.expression import IDENTITY, LinearMap, of_atom
from ...operators.linear.small_grid import stand_in
from ...operators.monotone.calculus import ScaledOperator
from ...operators.program.evaluation import expressions
from ...operators.program.statements import Call, Evaluate, Program
from ...operators.spaces import arrays
from ..sampling.samples import leaves_of
from ..sampling.sizes import SizeFit
from ..sampling.transfer import FREQUENCIES, is_dual, layers
from .pairing import repeats_of

# The value of each leaf, with the axes (trial, row, column), so that many sets of values are tried at once.
Values = Callable[[Atom], np.ndarray]

# Short maps keep a method inside its own conditions, where a metric such as 1/τ − γAᴴA is positive.
_MAP_SIZE = 0.3
# An entry of a product is zero within this share of its terms.
_CANCELLED = 1e-12


def evaluated(map_: LinearMap, values: Values, n: int) -> np.ndarray:
    result = np.zeros((1, n, n), complex)
    for word, coefficient in map_.terms.items():
        term = coefficient * np.eye(n)[None]
        for atom, exponent in word.scalars:
            term = term * _of_atom(atom, values, n)[:, :1, :1] ** exponent
        for atom, adjoint in word.factors:
            value = _of_atom(atom, values, n)
            term = term @ (value.conj().mT if adjoint else value)
        result = result + term
    return result


def _of_atom(atom: Atom, values: Values, n: int) -> np.ndarray:
    if not isinstance(atom, Raised):
        return values(atom)
    base = evaluated(atom.base, values, n)
    if n == 1:
        return base**atom.exponent
    if atom.exponent == -1:
        return np.linalg.inv(base)
    eigenvalues, vectors = np.linalg.eigh(base)
    return (vectors * (eigenvalues[:, None] + 0j) ** atom.exponent) @ vectors.conj().mT


def _weight_of(call: Evaluate) -> LinearMap:
    return math.prod((w.weight for w in layers(call.operator)[1] if isinstance(w, ScaledOperator)), start=IDENTITY)


def _sign(atom: Atom) -> float:
    """That of ⟨u, Au⟩ for a fixed u. Which of ±A is the leaf depends on which was built first, and this undoes it."""
    map_ = of_atom(atom)
    if atom.positive or not can_probe(map_):
        return 1.0
    small = stand_in(map_)
    return map_.remembered("side", lambda: math.copysign(1, arrays.inner(probe(small.H), small.apply(probe(small)))))


class Scattering:
    """G(z) of one program, and how the program is written, which decides between equal matches.

    Attributes:
        is_resolvent: For each call, whether it is a resolvent rather than a forward call.
        is_dual: For each call, whether it is written on the inverse of its operator.
        has_map: For each call, whether its metric holds a map that is not self-adjoint.
        operators: For each call, the number of the first call on the same operator.
        parts: The symbolic maps, metrics and scalars.
        sizes: The natural size of each leaf. The variables and the waves are measured in their natural sizes too.
    """

    def __init__(self, program: Program) -> None:
        self.calls = calls = program.calls
        self.is_resolvent = [isinstance(call, Call) for call in calls]
        self.is_dual = [isinstance(call, Call) and is_dual(call.operator) for call in calls]
        self.has_map = [isinstance(c, Call) and not all(a.self_adjoint for a in c.metric.atoms) for c in calls]
        self.operators = repeats_of(calls)
        self.parts = [node for node in symbols(*expressions(program)).values() if isinstance(node, Symbol)]
        self._stored = len(program.state)
        expanded = program.expanded()
        at = {register: k for k, register in enumerate((*program.state, *(call.target for call in calls)))}
        rows = [{new: IDENTITY} if new in at else expanded[new] for new in program.following]
        rows += [expanded[call.target] for call in calls]
        natural = SizeFit(program, repeats=self.operators).sizes()
        heights = [*(natural.values[old] for old in program.state), *(natural.arguments[c.target] for c in calls)]
        self._entries = [
            (i, at[register], natural.values[register] / heights[i] * map_)
            for i, row in enumerate(rows)
            for register, map_ in row.items()
        ]
        self._scales = [
            natural.values[c.target] / natural.arguments[c.target] * c.metric if isinstance(c, Call) else _weight_of(c)
            for c in calls
        ]
        self.leaves = leaves_of(*(map_ for *_, map_ in self._entries), *self._scales)
        self.sizes = {atom: natural.leaves.get(atom, 1.0) for atom in self.leaves}
        self._turned: Atom | None = None

    @cached_property
    def indefinite(self) -> list[Atom]:
        """The self-adjoint data that are not known to have one sign. No single number stands for such a map."""
        maps = (of_atom(atom) for atom in self.leaves if atom.concrete and atom.self_adjoint and not atom.positive)
        kinds = ((map_, sign_of(_sign(map_.atoms[0]) * map_, effort=1).kind) for map_ in maps if can_probe(map_))
        return [map_.atoms[0] for map_, kind in kinds if kind not in ("positive", "singular")]

    def with_turned(self, atom: Atom) -> Scattering:
        """The same, with the other sign for the typical value of one leaf."""
        twin = copy.copy(self)
        twin._turned = atom
        return twin

    def typical_values(self) -> dict[Atom, float]:
        """A random number of its natural size for each leaf, with the sign that its data have."""
        draws = np.random.default_rng(2022).uniform(0.6, 1.6, len(self.leaves))
        words = (word.factors for *_, map_ in self._entries for word in map_.terms)
        squared = {left[0] for factors in words for left, right in itertools.pairwise(factors) if left == right}
        signs = (-_sign(atom) if atom == self._turned else _sign(atom) for atom in self.leaves)
        return {
            atom: sign * draw * self.sizes[atom] * (1.0 if atom.self_adjoint and atom not in squared else _MAP_SIZE)
            for atom, sign, draw in zip(self.leaves, signs, draws, strict=True)
        }

    def system(self, values: Values, n: int = 1) -> np.ndarray:
        """The map from the state and the results to the next state and the arguments, for each trial."""
        blocks = [(i, j, evaluated(map_, values, n)) for i, j, map_ in self._entries]
        size = n * (self._stored + len(self.calls))
        system = np.zeros((max((len(block) for *_, block in blocks), default=1), size, size), complex)
        for i, j, block in blocks:
            system[:, n * i : n * i + n, n * j : n * j + n] = block
        return system

    def couplings(self) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
        """The pairs of calls that are coupled within a step, and those coupled from one step to the next."""
        system, n = self.system(of_numbers(self.typical_values()))[0], self._stored
        carried = np.abs(system[n:, :n] @ system[:n, n:])
        within, across = system[n:, n:] != 0, carried > _CANCELLED * (np.abs(system[n:, :n]) @ np.abs(system[:n, n:]))
        pairs = list(itertools.combinations(range(len(self.calls)), 2))
        return [(i, j) for i, j in pairs if within[j, i]], [(i, j) for i, j in pairs if across[i, j]]

    def scales(self, values: Values) -> np.ndarray:
        """The metric of each resolvent and the weight of each forward call, as numbers by (trial, call)."""
        return np.stack(np.broadcast_arrays(*(evaluated(scale, values, 1)[:, 0, 0] for scale in self._scales)), -1)

    def graph(self, values: Values, scales: np.ndarray, n: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """y and t of all the calls, in the units that `scales` set, as maps of the results.

        Their axes are (trial, frequency, row, column).
        """
        system, stored = self.system(values, n)[:, None], n * self._stored
        delays = FREQUENCIES[:, None, None] * np.eye(stored) - system[..., :stored, :stored]
        state = np.linalg.solve(delays, system[..., :stored, stored:])
        arguments = system[..., stored:, :stored] @ state + system[..., stored:, stored:]
        results = np.eye(n * len(self.calls))
        points, images = [], []
        for k, call in enumerate(self.calls):
            argument, result = arguments[..., n * k : n * k + n, :], results[n * k : n * k + n]
            scale = scales[:, k, None, None, None]
            if isinstance(call, Call):
                image = argument - evaluated(self._scales[k], values, n)[:, None] @ result
                pair = result * np.sqrt(scale), image / np.sqrt(scale)
            else:
                pair = argument, result / scale
            points.append(pair[self.is_dual[k]])
            images.append(pair[not self.is_dual[k]])
        rows = np.broadcast_arrays(*points, *images)
        return np.concatenate(rows[: len(points)], axis=-2), np.concatenate(rows[len(points) :], axis=-2)

    def at(self, values: Values) -> np.ndarray:
        """G with a number for every leaf, and the axes (trial, frequency, call, call)."""
        return scattering_matrix(*self.graph(values, self.scales(values)), self.is_resolvent)


def of_numbers(numbers: dict[Atom, float]) -> Values:
    return lambda atom: np.full((1, 1, 1), numbers[atom])


def scattering_matrix(points: np.ndarray, images: np.ndarray, is_resolvent: list[bool]) -> np.ndarray:
    reflects = np.repeat(is_resolvent, points.shape[-2] // len(is_resolvent))[:, None]
    incoming, outgoing = np.where(reflects, points + images, points), np.where(reflects, points - images, images)
    return np.linalg.solve(outgoing.mT, incoming.mT).mT
