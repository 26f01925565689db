"""Sets given by linear equations, or by one linear inequality."""

import copy
import math
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..core.errors import InputError, MetricError, ShapeError
from ..core.node import Bindings, is_open
from ..core.shapes import unify
from ..functions.arguments import one_number
from ..functions.base import Function
from ..functions.feasibility import Value, indicator_value
from ..functions.numerics import flattened, length, real_product
from ..functions.row_space import LARGEST_SVD, RANK_NOISE, balanced, orthonormal, remainder
from ..functions.slopes import edge_slope
from ..functions.steps import Step, single_step
from ..linalg.solvers import linear_solver
from ..linalg.structure import simplified
from ..linear import assembly
from ..linear.constructors import linear
from ..linear.expression import LinearMap, MapLike
from ..maps.matrices import matrix_product
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data, common_prototype
from ..spaces.virtual import ArrayLike


def _inner(a: Array, x: Array) -> Array:
    """Re⟨a, x⟩, by a pairwise sum in the arrays' own precision."""
    return arrays.namespace(x).sum(real_product(a, x))


class HalfSpace(Function):
    """The indicator of Re⟨a, x⟩ ≤ b. A number for `a` stands for that number in every entry."""

    indicator = piecewise_quadratic = True

    def __init__(self, a: ArrayLike, b: ArrayLike = 0) -> None:
        self.a = Data(a, "the normal a of HalfSpace")
        self.b = one_number(Data(b, "the bound b of HalfSpace", real=True))
        if self.a.is_concrete and not self.a.host.any():
            raise InputError("the normal a of HalfSpace is zero, so it bounds nothing; drop the term")
        self.homogeneous = self.b.number == 0

    def _unit(self, like: Array) -> tuple[Array, Array]:
        """The unit normal, and the bound that goes with it."""
        a = arrays.namespace(like).zeros_like(like) + self.a.like(like)
        size = length(a)
        return a / size, self.b.like(like) / size

    def value(self, x: Array) -> Value:
        normal, bound = self._unit(x)
        return indicator_value(_inner(normal, x) - bound, length(x), x)

    def proximal(self, v: Array, step: Step) -> Array:
        normal, bound = self._unit(v)
        on_edge = remainder(v, lambda z: _inner(normal, z) * normal) + bound * normal
        return arrays.namespace(v).where(_inner(normal, v) <= bound, v, on_edge)

    def conjugate(self, y: Array) -> Value:
        normal, bound = self._unit(y)
        along = _inner(normal, y)
        return along * bound + indicator_value(length(y - along * normal), along, y)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        normal, bound = self._unit(v)
        return arrays.namespace(v).maximum(_inner(normal, v) - single_step(step) * bound, 0.0) * normal

    def _centre(self, origin: np.ndarray) -> np.ndarray:
        return origin + math.nan

    def conjugate_domain_closure(self) -> Function:
        return _through_origin(self).conj

    def _slope(self, x: Array, d: Array) -> Value:
        normal, bound = self._unit(x)
        return edge_slope(bound - _inner(normal, x), _inner(normal, d), length(x), length(d), x)

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        normal, bound = self._unit(y)
        along, size, speed = _inner(normal, d), length(y), length(d)
        aside = edge_slope(0.0, length(d - along * normal), size, speed, y)
        return along * bound + aside + edge_slope(_inner(normal, y), -along, size, speed, y)


class AffineSet(Function):
    """The indicator of Ax = b. The rows of A may be dependent, as long as the equations agree.

    A small A is reduced once to an orthonormal basis of its rows. Any other is solved with through AAᴴ.
    """

    indicator = piecewise_quadratic = True
    _map_parameter = "A"

    def __init__(self, A: MapLike, b: ArrayLike | Data = 0) -> None:
        self.b = b if isinstance(b, Data) else Data(b, "the data b of AffineSet")
        map_ = linear(A)
        unify(map_.oshape, self.b.shape, "the shapes of the output of A and of b in AffineSet")
        self.map = map_ if map_.oshape else map_.shaped(None, self.b.shape)
        self.shape, self.homogeneous = self.map.ishape, self.b.number == 0
        self._basis: Data | None = None
        self._nearest: Data | None = None
        if self.map.symbolic:
            return
        if self.shape is None:
            raise ShapeError("AffineSet needs a map with a shape; for x = b use Point(b)")
        if 0 in (self.map.oshape or ()):
            # No equations say as much as one that always holds.
            self.map, self.b = LinearMap({}, self.shape, (1,)), Data(0.0, self.b.what)
        if self.map.concrete and self.b.is_concrete:
            self._prepare()

    @cached_property
    def _gram(self) -> LinearMap:
        return simplified(self.map @ self.map.H)

    def _prepare(self) -> None:
        """Find the point of least norm, which shows whether there is any."""
        rows, columns = assembly.dimensions(self.map)
        prototype = common_prototype([self], [])
        noise = np.finfo(float).eps if prototype is None else arrays.epsilon(prototype)
        b = np.zeros(rows) + self.b.host.ravel()
        small = rows * columns <= LARGEST_SVD and all(atom.complex_linear for atom in self.map.atoms)
        if small and not self._gram.is_diagonal:
            matrix = assembly.dense(self.map)
            matrix = matrix.astype(np.result_type(matrix, float))
            # Rows and columns of one size, so that a small equation is not taken for a dependent one.
            even, sizes, units = balanced(matrix)
            left, values, right = np.linalg.svd(even, full_matrices=False)
            kept, b = values > RANK_NOISE * noise * values[0], b / sizes
            found = right[kept].conj().T @ (left[:, kept].conj().T @ b / values[kept])
            miss, scale = np.linalg.norm(even @ found - b), values[0] * np.linalg.norm(found)
            basis = orthonormal((right[kept] * units).conj().T, units).conj().T if kept.any() else 0 * right[:1]
            nearest = found / units if kept.sum() == columns else basis.conj().T @ (basis @ (found / units))
            self._basis = Data(basis, "the rows of AffineSet", weak=True)
        else:
            try:
                nearest = self._solved(b)
                nearest = nearest + self._solved(b - self.map.apply(nearest).ravel()) if self._regular else nearest
            except MetricError:
                nearest = np.zeros(columns)
            miss, scale = np.linalg.norm(self.map.apply(nearest).ravel() - b), np.linalg.norm(b)
        if not miss <= max(1e-8, 100 * noise) * scale:
            raise InputError("AffineSet is empty: b is not in the range of A; to fit it use LeastSquares(A, b)")
        self._nearest = Data(nearest.reshape(self.shape), "the nearest point of AffineSet", weak=True)

    @property
    def _regular(self) -> bool:
        solver = linear_solver(self._gram)
        return solver.exact and not solver.singular

    def _solved(self, image: Array) -> Array:
        """A⁺·image"""
        return self.map.H.apply(linear_solver(self._gram)(arrays.reshape(image, self.map.oshape)))

    def _point(self, like: Array) -> Array:
        if self._nearest is not None:
            return self._nearest.like(like) if self._nearest.shape else 0.0 * like
        zero = 0.0 * self.map.apply(like)
        return arrays.reshape(self._solved(zero + self.b.like(zero)), tuple(like.shape))

    def _row_part(self, v: Array) -> Array:
        """The projection onto the range of Aᴴ."""
        if self._basis is None:
            return arrays.reshape(self._solved(self.map.apply(v)), tuple(v.shape))
        xp, basis = arrays.namespace(v), self._basis.converted(v)
        coordinates = matrix_product(basis, flattened(v))
        if not self._basis.is_complex:
            return arrays.reshape(matrix_product(xp.matrix_transpose(basis), coordinates), tuple(v.shape))
        return arrays.reshape(xp.conj(matrix_product(xp.matrix_transpose(basis), xp.conj(coordinates))), tuple(v.shape))

    @cached_property
    def _orthogonal(self) -> bool:
        """Whether `_row_part` is good to rounding. Solving with a full AAᴴ squares the condition number."""
        return self._basis is not None or self._gram.is_diagonal

    def _slack(self, like: Array) -> float:
        return 4.0 if self._orthogonal else 1 / math.sqrt(4096 * arrays.epsilon(like))

    def value(self, x: Array) -> Value:
        residual = length(self.map.apply(x - self._point(x)))
        return indicator_value(residual, self._slack(x) * self.map.norm() * length(x), x)

    def proximal(self, v: Array, step: Step) -> Array:
        return remainder(v, self._row_part) + self._point(v)

    def conjugate(self, y: Array) -> Value:
        outside = length(y - self._row_part(y))
        return _inner(self._point(y), y) + indicator_value(outside, self._slack(y) * length(y), y)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        return self._row_part(v - single_step(step) * self._point(v))

    def substituted(self, bindings: Bindings) -> Function:
        return AffineSet(self.map.substituted(bindings), self.b) if is_open(self) else self

    def _centre(self, origin: np.ndarray) -> np.ndarray:
        return origin + math.nan

    def conjugate_domain_closure(self) -> Function:
        cone = _through_origin(self)
        cone._nearest = Data(0.0, "the nearest point of AffineSet")
        return cone.conj

    def _slope(self, x: Array, d: Array) -> Value:
        slack = self._slack(x)
        return edge_slope(0.0, length(self._row_part(d)), slack * length(x), slack * length(d), x)

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        slack, outside = self._slack(y), length(d - self._row_part(d))
        return _inner(d, self._point(y)) + edge_slope(0.0, outside, slack * length(y), slack * length(d), y)


Flat = TypeVar("Flat", HalfSpace, AffineSet)


def _through_origin(region: Flat) -> Flat:
    """The same set with 0 for b."""
    cone = copy.copy(region)
    cone.b, cone.homogeneous, cone.name = Data(0.0, region.b.what), True, None
    return cone
