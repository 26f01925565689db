"""A program as a linear system in feedback with its operators, sampled at numbers.

At the frequency z the linear part ties together the pairs (y, t) with t ∈ Ty that the calls produce.
That relation does not depend on how the state is stored, so it identifies the method
(Zhao, Lessard and Udell, "An automatic system to detect equivalence between iterative algorithms").
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from ..operators.core.shapes import Shape
from ..operators.functions.calculus import Shifted
from ..operators.functions.composition import Sum
from ..operators.linalg.powers import Raised
from ..operators.linalg.structure import gain
from ..operators.linear import assembly
from ..operators.linear.atom import Atom
from ..operators.linear.expression import LinearMap, of_atom
from ..operators.monotone.base import Monotone
from ..operators.monotone.calculus import Inverse, Sandwich, ScaledOperator
from ..operators.program.statements import Call, Program, Register
from ..operators.resolvents.rules import opened

FREQUENCIES = np.exp(1j * np.array([0.7, 1.9, 2.8]))


class Sample:
    """Random n×n matrices in place of symbols and data. An identity that holds for them holds for any."""

    def __init__(self, n: int) -> None:
        self.n = n
        self.values: dict[Hashable, Any] = {}
        self._generator = np.random.default_rng(2022)

    def size(self, shape: Shape | None) -> int:
        return self.n

    def value(self, atom: Atom) -> Any:
        if isinstance(atom, Raised):
            base = self.matrix(atom.base, self.n, self.n)
            return (
                np.linalg.inv(base)
                if atom.exponent == -1
                else scipy.linalg.fractional_matrix_power(base, atom.exponent)
            )
        if atom.key not in self.values:
            real, imaginary = self._generator.standard_normal((2, self.n, self.n)) / math.sqrt(self.n)
            general, scale = real + 1j * imaginary, self._generator.uniform(0.6, 1.6)
            definite = scale * np.eye(self.n) + (0.0 if atom.commutes else 0.2 * general @ general.conj().T)
            # Steps that were chosen for the data would be far off the scale of a sample of size one.
            size = (gain(of_atom(atom)) or 1.0) if atom.concrete else 1.0
            self.values[atom.key] = size * (definite if atom.self_adjoint else 0.3 * general + scale * np.eye(self.n))
        return self.values[atom.key]

    def matrix(self, map_: LinearMap, rows: int, columns: int) -> np.ndarray:
        result = np.zeros((rows, columns), complex)
        for word, coefficient in map_.terms.items():
            for atom, exponent in word.scalars:
                coefficient = coefficient * self.value(atom)[0, 0] ** exponent
            term = None
            for atom, adjoint in word.factors:
                value = self.value(atom).conj().T if adjoint else self.value(atom)
                term = value if term is None else term @ value
            result += coefficient * (np.eye(rows) if term is None else term)
        return result


class Actual(Sample):
    """The data themselves, which see coincidences between arrays that random matrices would hide."""

    def size(self, shape: Shape | None) -> int:
        return self.n if shape is None else math.prod(shape)

    def matrix(self, map_: LinearMap, rows: int, columns: int) -> np.ndarray:
        return assembly.dense(map_.shaped((columns,), (rows,)))


@dataclass
class Port:
    """One call: its operator, and the y and t of its pair as linear functions of common parameters."""

    operator: Monotone
    is_forward: bool
    point: np.ndarray
    image: np.ndarray
    metric: np.ndarray | None = None


class System:
    def __init__(self, program: Program) -> None:
        self.program, self.calls = program, program.calls
        self.expanded = program.expanded()

    def ports(self, sample: Sample, frequencies: Any = FREQUENCIES) -> list[list[Port]]:
        """The relation at each frequency, with the results of the calls as its parameters."""
        program, results = self.program, [call.target for call in self.calls]
        slices: dict[Register, slice] = {}
        width = 0
        for register in (*program.state, *results):
            slices[register] = slice(width, width := width + sample.size(self._shape(register)))
        stored = slices[program.state[-1]].stop

        def rows(terms: dict[Register, LinearMap], like: Register) -> np.ndarray:
            matrix = np.zeros((slices[like].stop - slices[like].start, width), complex)
            for register, map_ in terms.items():
                matrix[:, slices[register]] = sample.matrix(map_, *matrix[:, slices[register]].shape)
            return matrix

        unit = np.eye(width)
        moves = zip(program.state, program.following, strict=True)
        step = np.vstack([unit[slices[new]] if new in slices else rows(self.expanded[new], old) for old, new in moves])
        pairs = []
        for call in self.calls:
            argument, result = rows(self.expanded[call.target], call.target), unit[slices[call.target]]
            if isinstance(call, Call):
                metric = sample.matrix(call.metric, len(result), len(result))
                pairs.append((call.operator, False, result, argument - metric @ result, metric))
            else:
                pairs.append((call.operator, True, argument, result, None))  # type: ignore[arg-type]
        relations = []
        for z in frequencies:
            state = np.linalg.solve(z * unit[:stored, :stored] - step[:, :stored], step[:, stored:])
            both = np.vstack([state, unit[stored:, stored:]])
            relations.append([Port(T, forward, y @ both, t @ both, W) for T, forward, y, t, W in pairs])
        return relations

    def _shape(self, register: Register) -> Shape | None:
        if register in self.program.shapes or register not in self.expanded:
            return self.program.shapes.get(register)
        return next((map_.oshape or self.program.shapes.get(r) for r, map_ in self.expanded[register].items()), None)


def layers(operator: Monotone) -> tuple[Monotone, list[Monotone]]:
    """The operator under its inverses, scalings and congruences, and those layers, outermost first."""
    found: list[Monotone] = []
    while True:
        outer = operator if isinstance(getattr(operator, "function", None), Sum | Shifted) else opened(operator)
        if not isinstance(outer, Inverse | ScaledOperator | Sandwich):
            return operator, found
        found.append(outer)
        operator = outer.base


def is_dual(operator: Monotone) -> bool:
    return sum(isinstance(layer, Inverse) for layer in layers(operator)[1]) % 2 == 1


def unwrapped(ports: list[Port], sample: Sample) -> list[Port]:
    """The relation in terms of the innermost operators."""
    for port in ports:
        port.operator, wrappers = layers(port.operator)
        for layer in wrappers:
            if isinstance(layer, Inverse):
                port.point, port.image = port.image, port.point
            elif isinstance(layer, ScaledOperator):
                port.image = port.image / sample.matrix(layer.weight, 1, 1)[0, 0]
            elif isinstance(layer, Sandwich):
                # t = Aᴴt′ with t′ ∈ T(Ay): t′ becomes a parameter, and that equation a constraint.
                size, count = port.point.shape
                inner = sample.matrix(layer.right, sample.size(layer.right.oshape or (size,)), size)
                free = scipy.linalg.null_space(np.hstack([port.image, -inner.conj().T]))
                for other in ports:
                    other.point, other.image = other.point @ free[:count], other.image @ free[:count]
                port.point, port.image = inner @ port.point, free[count:]
    return ports


def gauge(first: np.ndarray, second: np.ndarray, ends: list[int], tolerance: float) -> np.ndarray | None:
    """Numbers λ, one for each block, with secondᵢⱼ = λᵢ·firstᵢⱼ/λⱼ."""
    cuts = [slice(start, stop) for start, stop in itertools.pairwise(ends)]
    noise = tolerance * max(np.abs(first).max(), 1e-300)
    largest = (np.maximum.reduceat(np.maximum.reduceat(np.abs(m), ends[:-1], 0), ends[:-1], 1) for m in (first, second))
    strength = np.minimum(*largest)
    # The ratios are read along the strongest couplings, where they are the most accurate.
    links = np.maximum(strength, strength.T)
    factors, known = np.ones(len(cuts), complex), np.arange(len(cuts)) == 0
    while not known.all():
        i, j = np.unravel_index(np.argmax(np.where(np.outer(known, ~known), links, -1)), links.shape)
        a, b, power = (j, i, 1) if strength[j, i] >= strength[i, j] else (i, j, -1)
        old, new = first[cuts[a], cuts[b]], second[cuts[a], cuts[b]]
        if links[i, j] > noise and (overlap := np.vdot(old, new)):
            factors[j] = factors[i] * (overlap / np.vdot(old, old)) ** power
        known[j] = True
    scale = np.repeat(factors, np.diff(ends))
    return factors if np.abs(second * scale / scale[:, None] - first).max() <= 2 * noise else None


def shifts(gauges: list[np.ndarray], *, scaled: bool) -> list[int] | None:
    """Whole numbers k with λ(z) = c·zᵏ, where c is one unless `scaled`."""
    found = []
    for values in np.array(gauges).T:
        for k in (0, 1, -1, 2, -2):
            constants = values / FREQUENCIES**k
            if np.allclose(constants, constants[0] if scaled else 1, rtol=1e-5, atol=0):
                found.append(k)
                break
        else:
            return None
    return found
