"""Maps that are stored as their entries. Equal entries make one leaf, up to sign and adjoint."""

from __future__ import annotations

import itertools
import weakref
import zlib
from collections.abc import Hashable
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from ..core.errors import InputError, MetricError, ShapeError
from ..linear.atom import Atom, Memo
from ..linear.expression import LinearMap, constant, of_atom
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data
from ..spaces.numpy_detour import through_numpy

_leaves: dict[Hashable, weakref.WeakValueDictionary[int, _Identity]] = {}
_serial = itertools.count()


class _Identity:
    """The key that all leaves with the same entries share, with what they remember."""

    def __init__(self, values: Any) -> None:
        self.values = values
        self.memo = Memo()


def _close(first: Any, second: Any) -> bool:
    if sp.issparse(first):
        return (first != second).nnz == 0
    return np.array_equal(first[:1], second[:1]) and np.array_equal(first, second)


def _known(signature: Hashable, values: Any) -> _Identity | None:
    return next((key for key in _leaves.get(signature, {}).values() if _close(_host(key.values), values)), None)


def _host(values: Any) -> Any:
    return values.host if isinstance(values, Data) else values


def _signature(values: Any, *kind: Hashable) -> Hashable:
    """What equal entries share up to sign. The pattern of zeros tells masks and selections apart."""
    if sp.issparse(values):
        sample, pattern = values.data[:4], np.r_[values.indptr, values.indices].astype(np.int64)
    else:
        sample = values.flat[:: max(1, values.size // 3)]
        pattern = np.packbits(values != 0)
    numbers = (zlib.crc32(pattern.tobytes()), *np.abs(sample).tolist())
    return (*kind, values.shape, values.dtype.char, sp.issparse(values), numbers)


def _register(signature: Hashable, values: Any) -> _Identity:
    key = _Identity(values)
    serial = next(_serial)
    _leaves.setdefault(signature, weakref.WeakValueDictionary())[serial] = key
    weakref.finalize(key, _forget, signature)
    return key


def _forget(signature: Hashable) -> None:
    if not list(_leaves.get(signature, {}).values()):
        _leaves.pop(signature, None)


class _Stored(Atom):
    explicit = True

    def __init__(self, key: _Identity) -> None:
        super().__init__(key)
        self.memo = key.memo
        self.values = key.values
        stored = self.values.array if isinstance(self.values, Data) else self.values
        self.single = arrays.epsilon(stored) > 1e-10


class DenseMatrix(_Stored):
    def __init__(self, key: _Identity) -> None:
        super().__init__(key)
        self.oshape, self.ishape = self.values.shape[:1], self.values.shape[1:]
        self.is_complex, self.concrete = self.values.is_complex, self.values.is_concrete
        self.self_adjoint = self.concrete and _is_hermitian(self.values.host)

    def forward(self, x: Array) -> Array:
        return matrix_product(self.values.converted(x), x)

    def backward(self, y: Array) -> Array:
        transposed = self.values.converted(y).T
        if not self.is_complex:
            return matrix_product(transposed, y)
        xp = arrays.namespace(y)
        return xp.conj(matrix_product(transposed, xp.conj(y) if arrays.is_complex(y) else y))

    def matrix(self) -> Any:
        if not self.concrete:
            return None
        return self.values.host.astype(complex if self.is_complex else float, copy=False)


def matrix_product(matrix: Array, x: Array) -> Array:
    if arrays.is_complex(x) and not arrays.is_complex(matrix):
        # Two real products spare a complex copy of the matrix at every call.
        xp, dtype = arrays.namespace(x), arrays.host_dtype(x)
        return arrays.cast(matrix @ xp.real(x), dtype) + 1j * arrays.cast(matrix @ xp.imag(x), dtype)
    return matrix @ (x if arrays.is_host(x) else arrays.cast(x, arrays.host_dtype(matrix)))


class SparseMatrix(_Stored):
    def __init__(self, key: _Identity) -> None:
        super().__init__(key)
        self.oshape, self.ishape = self.values.shape[:1], self.values.shape[1:]
        self.is_complex = self.values.dtype.kind == "c"
        self.self_adjoint = _is_hermitian(self.values)

    def _times(self, x: Array, adjoint: bool) -> Array:
        if not isinstance(x, np.ndarray):
            return through_numpy(lambda host: self._times(host, adjoint), x, "a SciPy sparse matrix")
        key = (x.dtype, adjoint)
        if key not in self.memo:
            matrix = self.values.conj().T.tocsr() if adjoint else self.values
            self.memo[key] = matrix.astype(arrays.dtype_like(x.dtype, self.is_complex), copy=False)
        return self.memo[key] @ x

    def forward(self, x: Array) -> Array:
        return self._times(x, False)

    def backward(self, y: Array) -> Array:
        return self._times(y, True)

    def matrix(self) -> Any:
        return self.values.astype(complex if self.is_complex else float, copy=False)


class DiagonalMatrix(_Stored):
    default_name = "W"
    is_diagonal = True
    costly = False

    def __init__(self, key: _Identity) -> None:
        super().__init__(key)
        self.ishape = self.oshape = self.values.shape
        self.is_complex, self.concrete = self.values.is_complex, self.values.is_concrete
        self.distributed = self.values.array if isinstance(self.values.array, arrays.Distributed) else None
        self.self_adjoint = not self.is_complex
        self.positive = self.self_adjoint and self.values.lowest() >= 0

    def diagonal(self, like: Array) -> Any:
        return self.values.like(like)

    def forward(self, x: Array) -> Array:
        return self.diagonal(x) * x

    def backward(self, y: Array) -> Array:
        diagonal = self.diagonal(y)
        return (arrays.namespace(diagonal).conj(diagonal) if self.is_complex else diagonal) * y

    def matrix(self) -> Any:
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

    def diagonal(self, like: Array) -> Any:
        return arrays.convert(self._source, like)


def _is_hermitian(matrix: Any) -> bool:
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


def diagonal_map(values: Any, *, weak: bool = False) -> LinearMap:
    data = Data(values, "the diagonal", weak=weak)
    if data.shape is None:
        return constant(data.number) if data.number is not None else scalar_map(values)
    if not data.is_concrete:
        return of_atom(DiagonalMatrix(_Identity(data)))
    if isinstance(data.array, arrays.Distributed):
        return _distributed_diagonal(data)
    host = data.host
    if weak and np.all(host == host.flat[0]):
        return constant(host.flat[0].item(), data.shape)
    signature = _signature(host, "diagonal", arrays.library(data.array), data.weak)
    if (negated := _known(signature, -host)) is not None and _known(signature, host) is None:
        return -of_atom(DiagonalMatrix(negated))
    return of_atom(DiagonalMatrix(_known(signature, host) or _register(signature, data)))


def _distributed_diagonal(data: Data) -> LinearMap:
    # Ranks collect garbage at different times, so they must agree before any reuses what a leaf remembers.
    signature = (
        "diagonal",
        data.array.communicator,
        data.array.split,
        data.shape,
        data.array.dtype.char,
        data.checksum,
    )
    known = (key for key in _leaves.get(signature, {}).values())
    key = next((key for key in known if np.array_equal(key.values.array.values, data.array.values)), None)
    if arrays.agreed(key is None, data.array) or key is None:
        _leaves.pop(signature, None)
        key = _register(signature, data)
    return of_atom(DiagonalMatrix(key))


def tracked_metric(map_: LinearMap) -> LinearMap | None:
    """A map that cannot be probed, taken on trust as a metric; `None` if its entries show it to be unsymmetric."""
    atom = map_.atoms[0]
    if not isinstance(atom, DenseMatrix) or map_ != of_atom(atom):
        return 0.5 * (map_ + map_.H)
    if not arrays.foreign.is_abstract(atom.values.array):
        host = atom.values.host
        if np.abs(host - host.conj().T).max() > (1e-5 if atom.single else 1e-10) * np.abs(host).max():
            return None
    twin = DenseMatrix(_Identity(atom.values))
    twin.name, twin.self_adjoint, twin.positive = atom.name, True, True
    return of_atom(twin)


def scalar_map(value: Array) -> LinearMap:
    return constant(arrays.to_host(value).item()) if arrays.is_concrete(value) else of_atom(TrackedScalar.of(value))


def matrix_map(matrix: Any, *, weak: bool = False) -> LinearMap:
    """A dense or sparse matrix as a leaf; a diagonal one is recognised."""
    if len(matrix.shape) != 2:
        raise ShapeError(
            f"a matrix has two axes, and this array has shape {tuple(matrix.shape)}; "
            "for weights entry by entry use Diagonal(d)"
        )
    values: Any
    if sp.issparse(matrix):
        values = host = _checked_sparse(matrix)
        kind, nonzeros, library = SparseMatrix, host.count_nonzero(), "numpy"
    else:
        values = Data(matrix, "the matrix", weak=weak)
        if isinstance(values.array, arrays.Distributed):
            raise InputError(
                "a distributed array is not taken for a matrix; use an operator of pylops-mpi, "
                "or Diagonal(d) for weights entry by entry"
            )
        if not values.is_concrete:
            return of_atom(DenseMatrix(_Identity(values)))
        host = values.host
        kind, nonzeros, library = DenseMatrix, np.count_nonzero(host), arrays.library(values.array)  # type: ignore[assignment]
    if nonzeros == 0:
        return LinearMap({}, host.shape[1:], host.shape[:1])
    if host.shape[0] == host.shape[1] and nonzeros == np.count_nonzero(host.diagonal()):
        return diagonal_map(host.diagonal(), weak=True)
    signature = _signature(host, library, weak)
    adjoint = host.conj().T.tocsr() if sp.issparse(host) else host.conj().T
    for candidate, is_adjoint in ((host, False), (adjoint, True)):
        wanted = _signature(candidate, library, weak) if is_adjoint else signature
        for sign in (1, -1):
            if wanted in _leaves and (key := _known(wanted, candidate if sign == 1 else -candidate)):
                leaf = of_atom(kind(key))
                return sign * (leaf.H if is_adjoint else leaf)
    return of_atom(kind(_register(signature, values)))


def _checked_sparse(matrix: Any) -> Any:
    if 0 in matrix.shape:
        raise ShapeError(f"the matrix is empty: its shape is {matrix.shape}")
    dtype = matrix.dtype if matrix.dtype.char in "fdFD" else float
    copy = sp.csr_array(matrix.astype(dtype), copy=True)
    if not np.isfinite(copy.data).all():
        raise InputError("the sparse matrix holds NaN or infinite values; remove them first")
    copy.sum_duplicates()
    copy.eliminate_zeros()
    return copy


class Diagonal(LinearMap):
    """x ↦ d·x, entry by entry, for `d` of the shape of x."""

    def __init__(self, d: Any) -> None:
        is_mask = isinstance(d, np.ndarray) and d.dtype.kind in "biu"
        leaf = diagonal_map(d, weak=is_mask)
        super().__init__(leaf.terms, leaf.ishape, leaf.oshape)
