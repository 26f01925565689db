"""The arrays that an update rule uses, each under one identity and the user's own name for it."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable, Mapping
from functools import partial, reduce
from operator import matmul
from types import FrameType, FunctionType
from typing import Any, TypeGuard

import numpy as np
import scipy.sparse as sp

from ..linear.atom import Matrix
from ..linear.constructors import linear
from ..linear.expression import IDENTITY, LinearMap, MapLike, constant
from ..linear.words import ROUNDING
from ..spaces.data import Data
from ..spaces.virtual import ArrayLike

# The search for a product applies every word in this many matrices and their adjoints, up to this length.
_MOST_FACTORS, _LONGEST_PRODUCT = 5, 3
_PRODUCT_ROUNDING = 1e-12


def function_in(rule: Callable[..., object]) -> FunctionType | None:
    """The Python function under any decorators, partial applications and bound methods."""
    inner = inspect.unwrap(rule)
    if isinstance(inner, partial):
        return function_in(inner.func)
    inner = getattr(inner, "__func__", inner)
    return inner if isinstance(inner, FunctionType) else None


def visible_to(function: FunctionType) -> dict[str, object]:
    """What the function reads from around it, by name."""
    found = {name: function.__globals__[name] for name in function.__code__.co_names if name in function.__globals__}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            found[name] = cell.cell_contents
        except ValueError:
            continue  # a variable that is not assigned yet
    return found


def _ratio(first: Matrix, second: Matrix) -> complex | None:
    """The c with first = c·second, to the rounding of each entry."""
    if first.shape != second.shape or sp.issparse(first) != sp.issparse(second) or 0 in first.shape:
        return None
    if sp.issparse(first):
        left, right = sp.csr_array(first).sorted_indices(), sp.csr_array(second).sorted_indices()
        is_alike = np.array_equal(left.indptr, right.indptr) and np.array_equal(left.indices, right.indices)
        return _ratio(left.data, right.data) if is_alike else None
    at = np.unravel_index(np.argmax(np.abs(second)), second.shape)
    if not (second[at] and first[at]):
        return None
    ratio = np.asarray(first[at]).item() / np.asarray(second[at]).item()
    rounding = ROUNDING if first.dtype.char not in "fF" else 4 * np.finfo(np.float32).eps
    return ratio if np.all(np.abs(first - ratio * second) <= rounding * np.abs(first)) else None


def _are_inverses(first: Matrix, second: Matrix) -> bool:
    if (
        first.ndim != 2
        or not first.shape == second.shape == second.shape[::-1]
        or sp.issparse(first)
        or sp.issparse(second)
    ):
        return False
    z = np.random.default_rng(0).standard_normal(len(first))
    # An orthogonal matrix is left alone: its inverse is its adjoint, which needs no solve.
    is_inverse = np.linalg.norm(first @ (second @ z) - z) <= _PRODUCT_ROUNDING * np.linalg.norm(z)
    return bool(is_inverse) and _ratio(second, first.conj().T) is None


def _is_stored(value: object) -> TypeGuard[Matrix]:
    is_plain = type(value) is np.ndarray or sp.issparse(value)
    return is_plain and getattr(value, "dtype", np.dtype(object)).kind in "iufc" and getattr(value, "ndim", 0) > 0


class Captured:
    """What one run of a rule has met.

    NumPy works out `tau * A.T` and `A.T @ b` before a rule's variable sees them. Knowing them again for what
    they are is what lets terms cancel, and the problem be read.
    """

    def __init__(
        self,
        function: FunctionType | None = None,
        as_vector: Callable[[Captured, Any], Any] | None = None,
    ) -> None:
        self.as_vector = as_vector
        self._code = function and function.__code__
        self._frame: FrameType | None = None
        visible = visible_to(function) if function else {}
        self._arrays: list[tuple[str | None, Matrix]] = [(k, v) for k, v in visible.items() if _is_stored(v)]
        self._maps: dict[int, LinearMap] = {}
        self._constants: dict[int, Data] = {}

    def _known(self, value: Matrix, adjoints: bool) -> tuple[int, complex, bool] | None:
        """The array that this is a multiple of, the factor, and whether that array's adjoint is meant."""
        for k, (_, known) in enumerate(self._arrays):
            for is_adjoint in (False, True)[: 1 + adjoints]:
                if (ratio := _ratio(value, known.conj().T if is_adjoint else known)) is not None:
                    return k, ratio, is_adjoint
        return None

    def _new(self, value: Matrix) -> tuple[int, complex, bool]:
        self._arrays.append((None, value.copy()))
        return len(self._arrays) - 1, 1.0, False

    def _matrix(self, k: int) -> LinearMap:
        """A known array as a map. One that was worked out as the inverse of an earlier one is that inverse."""
        if k not in self._maps:
            name, matrix = self._arrays[k]
            others = (j for j in range(len(self._arrays)) if j != k and (j < k or j in self._maps))
            base = next((j for j in others if _are_inverses(self._arrays[j][1], matrix)), None)
            self._maps[k] = linear(matrix, name or "K")
            if base is not None:
                self._maps[k] = self._matrix(base).inv
        return self._maps[k]

    def _as_product(self, wanted: np.ndarray, z: np.ndarray) -> LinearMap | None:
        """The multiple of a product of known matrices and their adjoints that takes z to the wanted vector."""
        matrices = [(k, m) for k, (_, m) in enumerate(self._arrays) if m.ndim == 2][:_MOST_FACTORS]
        letters = [(k, flag, m.conj().T if flag else m) for k, m in matrices for flag in (False, True)]
        images: list[tuple[tuple[tuple[int, bool], ...], np.ndarray]] = [((), z)]
        for _ in range(_LONGEST_PRODUCT):
            images = [
                (((k, flag), *word), m @ x) for word, x in images for k, flag, m in letters if m.shape[1] == len(x)
            ]
            for word, x in images:
                # Vectors of one entry are all multiples of each other.
                ratio = np.vdot(x, wanted) / np.vdot(x, x) if len(x) == len(wanted) > 1 and x.any() else 0
                if ratio and np.linalg.norm(wanted - ratio * x) <= _PRODUCT_ROUNDING * np.linalg.norm(wanted):
                    factors = (self._matrix(k).H if flag else self._matrix(k) for k, flag in word)
                    return reduce(matmul, factors, constant(complex(ratio)))
        return None

    def map(self, obj: MapLike) -> LinearMap:
        if not (_is_stored(obj) and obj.ndim == 2):
            return linear(obj)
        if (known := self._known(obj, adjoints=True)) is None and min(obj.shape) > 1:
            z = np.random.default_rng(0).standard_normal(obj.shape[1])
            if (product := self._as_product(obj @ z, z)) is not None:
                return product
        k, ratio, is_adjoint = known or self._new(obj)
        return constant(ratio) @ (self._matrix(k).H if is_adjoint else self._matrix(k))

    def constant(self, value: ArrayLike) -> tuple[LinearMap, Data]:
        """A constant array, as a map applied to stored data."""
        if not (_is_stored(value) and isinstance(value, np.ndarray)):
            return IDENTITY, Data(value, "a constant of the rule")
        if (known := self._known(value, adjoints=False)) is None and value.ndim == 1:
            for k, (_, other) in enumerate(self._arrays):
                if other.ndim == 1 and (product := self._as_product(value, other)) is not None:
                    return product, self._data(k)
        k, ratio, _ = known or self._new(value)
        return constant(ratio), self._data(k)

    def operand(self, value: Any) -> Any:
        """An array that a scalar of the rule multiplies: a matrix as a map, and any other as a constant vector."""
        assert self.as_vector is not None
        is_map = hasattr(value, "matvec") or (_is_stored(value) and value.ndim == 2)
        return self.map(value) if is_map or sp.issparse(value) else self.as_vector(self, value)

    def _data(self, k: int) -> Data:
        if k not in self._constants:
            name, array = self._arrays[k]
            data = Data(array, "a constant of the rule")
            self._constants[k] = data.named(name) if name else data
        return self._constants[k]

    def find_frame(self) -> None:
        """Hold on to the rule's frame while it runs, so that its local names can be read when it has returned."""
        frame: FrameType | None = sys._getframe()
        while self._code and self._frame is None and frame is not None:
            self._frame, frame = frame if frame.f_code is self._code else None, frame.f_back

    @property
    def local_names(self) -> Mapping[str, object]:
        return {} if self._frame is None else self._frame.f_locals

    @property
    def last_line(self) -> int | None:
        return self._frame and self._frame.f_lineno
