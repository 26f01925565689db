"""Many small terms of one kind as one term, so that a step costs a few array operations and not a few for each."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..core.node import Node
from ..core.shapes import Shape
from ..functions.base import Function
from ..functions.calculus import Scaled, Shifted
from ..functions.norm import shrunk_to
from ..functions.numerics import nonzero
from ..functions.steps import Step
from ..linear.expression import LinearMap
from ..maps.matrices import diagonal_map
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data
from . import exports
from .separable_sum import SeparableSum


class Peeled(NamedTuple):
    """weight·core(x − offset)"""

    weight: float
    core: Function
    offset: float | np.ndarray


def peeled(function: Function) -> Peeled:
    weight, offset = 1.0, 0.0
    while True:
        if isinstance(function, Scaled) and function.weight.number:
            weight *= function.weight.number
        elif isinstance(function, Shifted):
            offset = offset + function.offset.host.ravel()
        else:
            return Peeled(weight, function, offset)
        function = function.base


def _like(result: Array, given: Array) -> Array:
    return arrays.cast(result, arrays.dtype_like(given.dtype, arrays.is_complex(result)))


class Batch(SeparableSum):
    """A separable sum of functions of one class, with any weights, shifts and data. It takes NumPy arrays.

    A subclass gives the proxes of all the cores at once. Values are summed term by term, since they are rarely needed.
    """

    fusable = False

    def __init__(self, functions: Sequence[Function], shapes: Sequence[Shape]) -> None:
        super().__init__(list(functions), shapes)
        weights, self._cores, offsets = zip(*map(peeled, functions), strict=True)
        self._sizes, self._starts = np.diff(self.layout.offsets), self.layout.offsets[:-1]
        self._weights, self._offset = np.repeat(weights, self._sizes), self._laid_out(offsets)
        names = [name for name, value in vars(self._cores[0]).items() if isinstance(value, Data)]
        self._data = {name: self._laid_out([vars(core)[name].host.ravel() for core in self._cores]) for name in names}
        held = (self._weights, self._offset, self._sizes, *self._data.values())
        self._parts = [Data(values, "the data of a sum", infinite=True, weak=True) for values in held]

    def parts(self) -> Iterator[Node]:
        # The joint data stand for the members, so that a walk over the expression does not visit them all.
        return iter(self._parts)

    def _laid_out(self, values: Sequence[float | np.ndarray]) -> np.ndarray:
        return np.concatenate([np.broadcast_to(v, (n,)) for v, n in zip(values, self._sizes, strict=True)])

    def _totals(self, x: Array, reduction: np.ufunc = np.add) -> np.ndarray:
        """At each entry, the sum over its term."""
        return np.repeat(reduction.reduceat(np.asarray(x), self._starts), self._sizes)

    def _primal(self, v: Array, step: Step) -> Array:
        return v - step * self._dual(v / step, 1 / step)

    def _dual(self, v: Array, step: Step) -> Array:
        raise NotImplementedError

    def proximal(self, v: Array, step: Step) -> Array:
        return _like(self._primal(v - self._offset, step * self._weights) + self._offset, v)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        return _like(self._weights * self._dual((v - step * self._offset) / self._weights, step / self._weights), v)

    def coarsen(self, weights: np.ndarray) -> np.ndarray | float:
        return weights if self.separable else self._totals(weights, np.maximum)


class _Entrywise(Batch):
    """Separable functions, as one of their class that holds the data of all."""

    @cached_property
    def _core(self) -> Function:
        joint = copy.copy(self._cores[0])
        joint.shape = self.shape
        for name, values in self._data.items():
            setattr(joint, name, Data(values, getattr(joint, name).what, infinite=True, weak=True))
        return joint

    @cached_property
    def hessian(self) -> LinearMap | None:  # type: ignore[override]
        inner = self._cores[0].hessian
        return None if inner is None else inner @ diagonal_map(self._weights, weak=True)

    def _primal(self, v: Array, step: Step) -> Array:
        return self._core.proximal(v, step)

    def _dual(self, v: Array, step: Step) -> Array:
        return self._core.conjugate_proximal(v, step)

    def gradient(self, x: Array) -> Array:
        return _like(self._weights * self._core.gradient(x - self._offset), x)


class _Norms(Batch):
    def _dual(self, v: Array, step: Step) -> Array:
        return shrunk_to(v, self._totals(arrays.squared(v)), 1.0)


class _Balls(Batch):
    def _primal(self, v: Array, step: Step) -> Array:
        return shrunk_to(v, self._totals(arrays.squared(v)), self._data["radius"])

    def _dual(self, v: Array, step: Step) -> Array:
        return v - shrunk_to(v, self._totals(arrays.squared(v)), step * self._data["radius"])


class HalfSpaces(Batch):
    @cached_property
    def _planes(self) -> tuple[np.ndarray, np.ndarray]:
        sizes = np.sqrt(self._totals(arrays.squared(normals := self._data["a"])))
        return normals / sizes, self._data["b"] / sizes

    def _dual(self, v: Array, step: Step) -> Array:
        normals, bounds = self._planes
        return np.maximum(self._totals((normals.conj() * v).real) - step * bounds, 0.0) * normals

    def as_inequalities(self) -> tuple[sp.csr_array, np.ndarray]:
        """A sparse N and bounds b for which the set is Nx ≤ b, on real arrays."""
        normals, bounds = self._planes
        rows = sp.csr_array((normals, np.arange(normals.size), self.layout.offsets))
        return rows, bounds[self._starts] + rows @ self._offset


class _Cones(Batch):
    def _primal(self, v: Array, step: Step) -> Array:
        tails = np.array(v)
        tails[self._starts] = 0
        heads, widths = np.repeat(v[self._starts], self._sizes), np.sqrt(self._totals(tails * tails))
        edge = tails / nonzero(widths)
        edge[self._starts] = 1
        return np.where(widths <= heads, np.asarray(v), np.maximum(0.5 * (heads + widths), 0.0) * edge)

    def _dual(self, v: Array, step: Step) -> Array:
        return -self._primal(-v, step)


_VECTORISED: dict[type, type[Batch]] = {
    exports.L2: _Norms,
    exports.L2Ball: _Balls,
    exports.HalfSpace: HalfSpaces,
    exports.SecondOrderCone: _Cones,
}


def batch_of(functions: Sequence[Function], shapes: Sequence[Shape]) -> SeparableSum:
    """The separable sum of functions whose cores are of one class, vectorised if that class allows it."""
    core = peeled(functions[0]).core
    kind = type(core)
    is_plain = getattr(exports, kind.__name__, None) is kind and not any(isinstance(p, Function) for p in core.parts())
    vectorised = _VECTORISED.get(kind, SeparableSum) if getattr(core, "axis", None) is None else SeparableSum
    joint = (_Entrywise if is_plain and core.separable else vectorised)(functions, shapes)
    joint.name = f"Σ{kind.__name__}"
    return joint
