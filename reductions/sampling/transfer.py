"""A program as a linear system in feedback with its operators, sampled at numbers.

At the frequency z the linear part ties together the pairs (y, t) with t ∈ Ty that the calls produce.
That relation does not depend on how the state is stored, so it identifies the method
(Zhao, Lessard and Udell, "An automatic system to detect equivalence between iterative algorithms").
"""

from __future__ import annotations

import itertools
import statistics
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from ...operators.core.shapes import Shape
from ...operators.functions.composition import Sum
from ...operators.linear.expression import of_atom
from ...operators.monotone.base import Monotone
from ...operators.monotone.calculus import Inverse, Sandwich, ScaledOperator, ShiftedOperator
from ...operators.program.statements import Assign, Call, Combination, Evaluate, Program, Register
from ...operators.resolvents.rules import opened
from .samples import Sample
from .sizes import SampleSizes, SizeFit

FREQUENCIES = np.exp(1j * np.array([0.7, 1.9, 2.8]))
# By how many iterations a call of one program may lead its counterpart.
_DELAYS = (0, 1, -1, 2, -2, 3, -3)

Layer = Inverse | ScaledOperator | Sandwich | ShiftedOperator


def layers(operator: Monotone) -> tuple[Monotone, list[Layer]]:
    """The operator under its inverses, scalings, shifts and congruences, and those layers, outermost first."""
    found: list[Layer] = []
    while True:
        outer = operator if isinstance(getattr(operator, "function", None), Sum) else opened(operator)
        if not isinstance(outer, Layer):
            return operator, found
        found.append(outer)
        operator = outer.base


def is_dual(operator: Monotone) -> bool:
    return sum(isinstance(layer, Inverse) for layer in layers(operator)[1]) % 2 == 1


def is_constant(statement: Assign) -> bool:
    """Whether it is a constant array, which a program holds as a call with no argument."""
    return isinstance(statement, Evaluate) and not statement.terms


@dataclass
class Relation:
    """The y and t of each call, as linear functions of common parameters.

    Attributes:
        level: The multiple of the program's constants that goes with them. It is zero except at rest.
        sizes: The natural size of each y and t, and `level_size` that of the level.
    """

    points: list[np.ndarray]
    images: list[np.ndarray]
    level: np.ndarray
    sizes: list[tuple[float, float]]
    level_size: float

    def unwrap(self, k: int, layer: Layer, sample: Sample) -> None:
        """Restate one call in terms of the operator under a layer."""
        point, image = self.points[k], self.images[k]
        if isinstance(layer, Inverse):
            self.points[k], self.images[k] = image, point
        elif isinstance(layer, ScaledOperator):
            self.images[k] = image / sample.matrix(layer.weight, 1, 1)[0, 0]
        elif isinstance(layer, ShiftedOperator):
            self.points[k] = point - sample.vector(layer.offset, len(point)) @ self.level
        else:
            # t = Aᴴt′ with t′ ∈ T(Ay): t′ becomes a parameter, and that equation a constraint.
            size, count = point.shape
            inner = sample.matrix(layer.right, sample.size(layer.right.oshape or (size,)), size)
            scale = (np.abs(image).max(initial=0) or 1.0) / (np.abs(inner).max() or 1.0)
            free = scipy.linalg.null_space(np.hstack([image, -scale * inner.conj().T]))
            self.points, self.images = ([x @ free[:count] for x in side] for side in (self.points, self.images))
            self.points[k], self.images[k] = inner @ self.points[k], scale * free[count:]
            self.level = self.level @ free[:count]

    def arranged(self, order: Sequence[int], inverted: Collection[int] = ()) -> Relation:
        """These calls in this order, some of them on the inverses of their operators."""
        points = [(self.images if k in inverted else self.points)[k] for k in order]
        images = [(self.points if k in inverted else self.images)[k] for k in order]
        sizes = [(self.sizes[k][1], self.sizes[k][0]) if k in inverted else self.sizes[k] for k in order]
        return Relation(points, images, self.level, sizes, self.level_size)


class System:
    """The linear part of a program. Its `calls` leave out the constants."""

    def __init__(self, program: Program) -> None:
        self.program, self.expanded = program, program.expanded()
        self.calls = [call for call in program.calls if not is_constant(call)]
        self.constants = [call for call in program.calls if is_constant(call)]
        self._layers = [layers(call.operator)[1] for call in self.calls]
        is_shifted = any(isinstance(layer, ShiftedOperator) for found in self._layers for layer in found)
        self.is_homogeneous = not self.constants and not is_shifted

    @cached_property
    def _fit(self) -> SizeFit:
        return SizeFit(self.program)

    def sizes(self, sample: Sample) -> SampleSizes:
        """The natural sizes of the variables, with the maps as large as the sample has them."""
        return self._fit.sizes({atom: sample.magnitude(of_atom(atom)) for atom in self._fit.leaves})

    def _innermost_sizes(self, sizes: SampleSizes, sample: Sample) -> tuple[list[tuple[float, float]], float]:
        """The sizes of y and t under the layers of each call, and the level at which the constants matter as much."""
        found, vectors = [], [(c.operator, c.target, sizes.values[c.target]) for c in self.constants]
        ratios = [(s, sample.vector(b, sample.size(self._shape(target)), s)) for b, target, s in vectors]
        for call, wrappers in zip(self.calls, self._layers, strict=True):
            y, t = sizes.values[call.target], sizes.arguments[call.target]
            (y, t), length = (y, t) if isinstance(call, Call) else (t, y), sample.size(self._shape(call.target))
            for layer in wrappers:
                if isinstance(layer, Inverse):
                    y, t = t, y
                elif isinstance(layer, ScaledOperator):
                    t /= sample.magnitude(layer.weight)
                elif isinstance(layer, ShiftedOperator):
                    ratios.append((y, sample.vector(layer.offset, length, y)))
                else:
                    y, t = y * sample.magnitude(layer.right), t / sample.magnitude(layer.right)
                    length = sample.size(layer.right.oshape or (length,))
            found.append((y, t))
        levels = [size / np.abs(vector).max() for size, vector in ratios if vector.any()]
        return found, statistics.geometric_mean(levels or [1.0])

    def _matrices(self, sample: Sample) -> tuple[np.ndarray, Relation]:
        """The next state, and each call's y and t, from the state, the results and the level, at natural sizes."""
        sizes = self.sizes(sample)
        innermost, level = self._innermost_sizes(sizes, sample)
        slices: dict[Register, slice] = {}
        width = 0
        for register in (*self.program.state, *(call.target for call in self.calls)):
            slices[register] = slice(width, width := width + sample.size(self._shape(register)))
        unit = np.eye(width + 1)
        sources = {register: sizes.values[register] * unit[cut] for register, cut in slices.items()}
        for call in self.constants:
            vector = sample.vector(call.operator, sample.size(self._shape(call.target)))
            sources[call.target] = level * vector @ unit[-1:]

        def rows(terms: Combination, like: Register) -> np.ndarray:
            products = (sample.matrix(m, len(sources[like]), len(sources[r])) @ sources[r] for r, m in terms.items())
            return sum(products, 0j * sources[like])

        moves = zip(self.program.state, self.program.following, strict=True)
        step = [
            (sources[new] if new in sources else rows(self.expanded[new], old)) / sizes.values[old]
            for old, new in moves
        ]
        points, images = [], []
        for call in self.calls:
            argument, result = rows(self.expanded[call.target], call.target), sources[call.target]
            points.append(result if isinstance(call, Call) else argument)
            images.append(
                argument - rows({call.target: call.metric}, call.target) if isinstance(call, Call) else result
            )
        return np.vstack(step), Relation(points, images, level * unit[-1:], innermost, level)

    def relations(self, sample: Sample) -> list[Relation]:
        """The relation at each frequency, in terms of the innermost operators."""
        step, calls = self._matrices(sample)
        stored, width = step.shape
        results = np.eye(width - stored, width - stored - 1)
        states = (np.linalg.solve(z * np.eye(stored) - step[:, :stored], step[:, stored:-1]) for z in FREQUENCIES)
        return [self._on(np.vstack([state, results]), calls, sample) for state in states]

    def at_rest(self, sample: Sample) -> Relation:
        """The relation at the fixed points, in terms of the innermost operators."""
        step, calls = self._matrices(sample)
        return self._on(kernel(step - np.eye(*step.shape)), calls, sample)

    def _on(self, basis: np.ndarray, calls: Relation, sample: Sample) -> Relation:
        points, images = ([rows @ basis for rows in side] for side in (calls.points, calls.images))
        relation = replace(calls, points=points, images=images, level=calls.level @ basis)
        for k, found in enumerate(self._layers):
            for layer in found:
                relation.unwrap(k, layer, sample)
        return relation

    def _shape(self, register: Register) -> Shape | None:
        shapes = self.program.shapes
        if shapes.get(register) is not None or register not in self.expanded:
            return shapes.get(register)
        call = next((call for call in self.program.calls if call.target == register), None)
        given = (
            map_.oshape or (shapes.get(r) if map_.is_diagonal else None) for r, map_ in self.expanded[register].items()
        )
        return next(filter(None, given), None if call is None else call.operator.shape)


def kernel(matrix: np.ndarray) -> np.ndarray:
    """A basis of the null space that does not depend on the units of the rows."""
    sizes = np.abs(matrix).max(axis=1, keepdims=True)
    return scipy.linalg.null_space(matrix / np.where(sizes > 0, sizes, 1), rcond=1e-11)


def block_sizes(matrix: np.ndarray, ends: list[int]) -> np.ndarray:
    """The largest entry of each block."""
    return np.maximum.reduceat(np.maximum.reduceat(np.abs(matrix), ends[:-1], 0), ends[:-1], 1)


def gauge(first: np.ndarray, second: np.ndarray, ends: list[int], tolerance: float, floor: float) -> np.ndarray | None:
    """Numbers λ, one for each block, with secondᵢⱼ = λᵢ·firstᵢⱼ/λⱼ.

    Each row of each block must agree within the `tolerance` of its own size, or the share `floor` of the largest.
    """
    cuts = [slice(start, stop) for start, stop in itertools.pairwise(ends)]
    noise, sizes = floor * max(np.abs(first).max(), 1e-300), block_sizes(first, ends)
    strength = np.minimum(sizes, block_sizes(second, ends))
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
    errors, rows = (np.maximum.reduceat(abs(m), ends[:-1], 1) for m in (second * scale / scale[:, None] - first, first))
    return factors if np.all(errors <= 2 * (tolerance * rows + noise)) else None


def shifts(gauges: np.ndarray, *, scaled: bool) -> list[int] | None:
    """Whole numbers k with λ(z) = c·zᵏ, where c is one unless `scaled`."""
    found = []
    for values in gauges.T:
        for k in _DELAYS:
            constants = values / FREQUENCIES**k
            if np.allclose(constants, constants[0] if scaled else 1, rtol=1e-5, atol=0):
                found.append(k)
                break
        else:
            return None
    return found
