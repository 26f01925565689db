"""Maps that are stored as their entries. Equal entries make one leaf, up to sign and adjoint."""

from __future__ import annotations

import itertools
import weakref
from collections.abc import Hashable
from typing import ClassVar

import numpy as np
import scipy.sparse as sp

from ..core.errors import InputError, MetricError, ShapeError
from ..linear.atom import Atom, Matrix
from ..linear.expression import LinearMap, constant, of_atom
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data
from ..spaces.numpy_detour import through_numpy
from ..spaces.reading import sparse_copy
from ..spaces.virtual import ArrayLike, Shaped
from .interning import Entries, interned, interned_by_all_ranks, is_mostly_negative

_serial = itertools.count()


class _Stored(Atom):
    explicit = holds_data = True

    def __init__(self, key: Entries) -> None:
        super().__init__(key)
        self.memo = key.shared_memo()
        self.values = key.values
        stored = key.values.array if isinstance(key.values, Data) else key.values
        self.single = arrays.host_dtype(stored).char in "fF"


class DenseMatrix(_Stored):
    values: Data

    def __init__(self, key: Entries) -> None:
        super().__init__(key)
        self.oshape, self.ishape = ((int(n),) for n in self.values.array.shape)
        self.is_complex, self.concrete = self.values.is_complex, self.values.is_concrete
        self.self_adjoint = self.concrete and _is_hermitian(self.values.host)

    def forward(self, x: Array) -> Array:
        return matrix_product(self.values.converted(x), x)

    def backward(self, y: Array) -> Array:
        matrix = self.values.converted(y)
        transposed = matrix.T if arrays.is_host(matrix) else arrays.namespace(matrix).matrix_transpose(matrix)
        if not self.is_complex:
            return matrix_product(transposed, y)
        xp = arrays.namespace(y)
        return xp.conj(matrix_product(transposed, xp.conj(y) if arrays.is_complex(y) else y))

    def matrix(self) -> Matrix | None:
        if not self.concrete:
            return None
        return self.values.host.astype(complex if self.is_complex else float, copy=False)


def matrix_product(matrix: Array, x: Array) -> Array:
    if matrix.dtype is x.dtype:
        return matrix @ x
    if arrays.is_complex(x) and not arrays.is_complex(matrix):
        # Two real products spare a complex copy of the matrix at every call.
        xp, dtype = arrays.namespace(x), arrays.host_dtype(x)
        return arrays.cast(matrix @ xp.real(x), dtype) + 1j * arrays.cast(matrix @ xp.imag(x), dtype)
    return matrix @ (x if arrays.is_host(x) else arrays.cast(x, arrays.host_dtype(matrix)))


class SparseMatrix(_Stored):
    values: sp.csr_array

    def __init__(self, key: Entries) -> None:
        super().__init__(key)
        self.oshape, self.ishape = self.values.shape[:1], self.values.shape[1:]
        self.is_complex = self.values.dtype.kind == "c"
        self.self_adjoint = _is_hermitian(self.values)

    def _times(self, x: Array, adjoint: bool) -> Array:
        if not isinstance(x, np.ndarray):
            return through_numpy(lambda host: self._times(host, adjoint), x, "a SciPy sparse matrix")
        dtype = arrays.dtype_like(x.dtype, self.is_complex)
        if (key := (dtype, adjoint)) not in self.memo:
            matrix = self.memo.once((dtype, False), lambda: self.values.astype(dtype, copy=False))
            self.memo[key] = matrix.conj(copy=False).T if adjoint else matrix  # a transpose shares its memory
        return self.memo[key] @ x

    def forward(self, x: Array) -> Array:
        return self._times(x, False)

    def backward(self, y: Array) -> Array:
        return self._times(y, True)

    def matrix(self) -> Matrix | None:
        return self.values.astype(complex if self.is_complex else float, copy=False)


class DiagonalMatrix(_Stored):
    values: Data
    default_name = "W"
    is_diagonal = True
    costly = False

    def __init__(self, key: Entries) -> None:
        super().__init__(key)
        self.ishape = self.oshape = self.values.shape
        self.is_complex, self.concrete = self.values.is_complex, self.values.is_concrete
        self.distributed = self.values.array if isinstance(self.values.array, arrays.Distributed) else None
        self.self_adjoint = not self.is_complex
        self.positive = self.self_adjoint and self.values.lowest() >= 0

    def diagonal(self, like: Array) -> Array:
        return self.values.like(like)

    def forward(self, x: Array) -> Array:
        return self.diagonal(x) * x

    def backward(self, y: Array) -> Array:
        diagonal = self.diagonal(y)
        return (arrays.namespace(diagonal).conj(diagonal) if self.is_complex else diagonal) * y

    def matrix(self) -> Matrix | None:
        if not self.concrete or self.distributed is not None:
            return None
        return sp.diags_array(self.values.host.ravel(), format="csr", dtype=complex if self.is_complex else float)

    def exact_norm(self) -> float | None:
        return float(np.abs(self.values.host).max()) if self.concrete else None


class TrackedScalar(Atom):
    """A positive step size that PyTorch or JAX differentiates through."""

    self_adjoint = positive = commutes = is_diagonal = True
    concrete = costly = False
    _tracked: ClassVar[weakref.WeakValueDictionary[int, TrackedScalar]] = weakref.WeakValueDictionary()

    def __init__(self, value: Array) -> None:
        super().__init__()
        self.values = Data(value, "a step size", real=True)
        if self.values.lowest() <= 0:
            raise MetricError("a scalar that is differentiated through must be positive")
        self.name = f"t{next(_serial)}"
        self._source = value

    @classmethod
    def of(cls, value: Array) -> TrackedScalar:
        atom = cls._tracked.get(id(value))
        # An optimiser updates a tensor in place, and a spent graph cannot be walked again.
        if atom is None or atom._source is not value:
            atom = cls._tracked[id(value)] = cls(value)
        return atom

    def diagonal(self, like: Array) -> Array:
        return arrays.convert(self._source, like)


def _is_hermitian(matrix: Matrix) -> bool:
    if matrix.shape[0] != matrix.shape[1]:
        return False
    tolerance = max(8 * np.finfo(matrix.dtype).eps, 1e-13)
    # Each pair is judged at the scale of its own rows, which a large entry elsewhere does not change.
    roots = np.sqrt(np.abs(matrix.diagonal()))
    if sp.issparse(matrix):
        gaps = sp.coo_array(matrix - matrix.conj().T)
        return bool(np.all(np.abs(gaps.data) <= tolerance * roots[gaps.row] * roots[gaps.col]))
    bands = (slice(start, start + 256) for start in range(0, len(matrix), 256))
    return all(
        np.all(np.abs(matrix[band] - matrix[:, band].conj().T) <= tolerance * np.outer(roots[band], roots))
        for band in bands
    )


def diagonal_map(values: ArrayLike, *, weak: bool = False) -> LinearMap:
    data = Data(values, "the diagonal", weak=weak)
    if data.shape is None:
        return constant(data.number) if data.number is not None else scalar_map(arrays.as_array(values))
    if not data.is_concrete:
        return of_atom(DiagonalMatrix(Entries(data)))
    if isinstance(data.array, arrays.Distributed):
        return of_atom(DiagonalMatrix(interned_by_all_ranks(data, data.array)))
    host = data.host
    if not host.size:
        return LinearMap({}, data.shape, data.shape)
    if weak and host.flat[0] == host.flat[-1] and (host == host.flat[0]).all():
        return constant(host.flat[0].item(), data.shape)
    if not data.is_complex and is_mostly_negative(host):
        return -diagonal_map(-data.array, weak=data.weak)
    key, sign, _ = interned(data, ("diagonal", arrays.library(data.array), data.weak), transposable=False)
    leaf = of_atom(DiagonalMatrix(key))
    return leaf if sign == 1 else -leaf


def tracked_metric(map_: LinearMap) -> LinearMap | None:
    """A map that cannot be probed, taken on trust as a metric; `None` if its entries show it to be unsymmetric."""
    atom = map_.atoms[0]
    if not isinstance(atom, DenseMatrix) or map_ != of_atom(atom):
        return 0.5 * (map_ + map_.H)
    if not arrays.foreign.is_abstract(atom.values.array):
        host = atom.values.host
        if np.abs(host - host.conj().T).max() > (1e-5 if atom.single else 1e-10) * np.abs(host).max():
            return None
    twin = DenseMatrix(Entries(atom.values))
    twin.name, twin.self_adjoint, twin.positive = atom.name, True, True
    return of_atom(twin)


def scalar_map(value: Array) -> LinearMap:
    return constant(arrays.to_host(value).item()) if arrays.is_concrete(value) else of_atom(TrackedScalar.of(value))


def matrix_map(matrix: Shaped, *, weak: bool = False) -> LinearMap:
    """A dense or sparse matrix as a leaf; a diagonal one is recognised."""
    if len(matrix.shape) != 2:
        raise ShapeError(
            f"a matrix has two axes, and this array has shape {tuple(matrix.shape)}; "
            "for weights entry by entry use Diagonal(d), and for one row [row]"
        )
    if not matrix.shape[1]:
        raise ShapeError(f"the matrix is empty, with no columns: its shape is {tuple(matrix.shape)}")
    if sp.issparse(matrix):
        values = sparse_copy(matrix)
        return _leaf(SparseMatrix, values, values, values.nnz, ("numpy", weak))
    data = Data(matrix, "the matrix", weak=weak)
    if isinstance(data.array, arrays.Distributed):
        raise InputError(
            "a distributed array is not taken for a matrix; use an operator of pylops-mpi, "
            "or Diagonal(d) for weights entry by entry"
        )
    if not data.is_concrete:
        return of_atom(DenseMatrix(Entries(data)))
    # An entry off the diagonal, which the first row mostly has, spares a pass over the rest.
    nonzeros = None if data.host[:1, 1:].any() else int(np.count_nonzero(data.host))
    return _leaf(DenseMatrix, data, data.host, nonzeros, (arrays.library(data.array), weak))


def _leaf(
    make: type[_Stored], values: Data | sp.csr_array, host: Matrix, nonzeros: int | None, kind: Hashable
) -> LinearMap:
    if nonzeros == 0:
        return LinearMap({}, host.shape[1:], host.shape[:1])
    if host.shape[0] == host.shape[1] and nonzeros == np.count_nonzero(host.diagonal()):
        return diagonal_map(host.diagonal(), weak=True)
    if is_mostly_negative(host.diagonal().real) and _is_hermitian(host):
        negated = Data(-values.array, values.what, weak=values.weak) if isinstance(values, Data) else -values
        return -_leaf(make, negated, -host, nonzeros, kind)
    key, sign, is_adjoint = interned(values, kind, transposable=True)
    leaf = of_atom(make(key))
    leaf = leaf.H if is_adjoint else leaf
    return leaf if sign == 1 else -leaf


class Diagonal(LinearMap):
    """x ↦ d·x, entry by entry, for `d` of the shape of x."""

    def __init__(self, d: ArrayLike) -> None:
        is_mask = isinstance(d, np.ndarray) and d.dtype.kind in "biu"
        leaf = diagonal_map(d, weak=is_mask)
        super().__init__(leaf.terms, leaf.ishape, leaf.oshape)
