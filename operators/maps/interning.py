"""One key for all stored maps with equal entries, up to sign and adjoint, so that their terms cancel."""

from __future__ import annotations

import weakref
from collections.abc import Hashable

import numpy as np
import scipy.sparse as sp

from ..core.memo import Memo
from ..core.threads import fork_safe_lock
from ..linear.assembly import row_blocks
from ..linear.atom import Matrix
from ..spaces import arrays
from ..spaces.data import Data

_SAMPLED = 1 << 14  # entries of a dense array that go into its signature
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴/φ, whose multiples spread evenly


class Entries:
    """The key of a stored leaf. Other leaves' memos hold it, so it holds its own memo weakly."""

    def __init__(self, values: Data | sp.csr_array, bucket: _Bucket | None = None) -> None:
        self.values, self._bucket = values, bucket
        self._memo: weakref.ref[Memo] | None = None
        if bucket is not None:
            bucket[:] = [*(member for member in bucket if member() is not None), weakref.ref(self)]

    def shared_memo(self) -> Memo:
        memo = None if self._memo is None else self._memo()
        if memo is None:
            self._memo = weakref.ref(memo := Memo())
        return memo

    def __reduce__(self) -> tuple[type[Entries], tuple[Data | sp.csr_array]]:
        return Entries, (self.values,)


class _Bucket(list[weakref.ref[Entries]]):
    """The keys with one signature. They keep it alive."""

    def alive(self) -> list[Entries]:
        return [key for member in self if (key := member()) is not None]


_buckets: weakref.WeakValueDictionary[Hashable, _Bucket] = weakref.WeakValueDictionary()
_lock = fork_safe_lock()


def interned(values: Data | sp.csr_array, kind: Hashable, transposable: bool) -> tuple[Entries, int, bool]:
    """The key for these values, with the sign, and whether the adjoint, that make its entries equal to them."""
    host = _host(values)
    shape = tuple(sorted(host.shape)) if transposable else host.shape
    signature: Hashable = (
        kind,
        sp.issparse(host),
        shape,
        host.dtype.char,
        _checksum(host if transposable else host.reshape(-1, 1)),
    )
    with _lock:
        bucket = _buckets.setdefault(signature, _Bucket())
        known = bucket.alive()
        for is_adjoint in (False, True)[: 1 + transposable] if known else ():
            candidate = host.conj().T if is_adjoint else host
            for sign in (1, -1):
                for key in known:
                    if _are_equal(_host(key.values), candidate, sign):
                        return key, sign, is_adjoint
        return Entries(values, bucket), 1, False


def is_mostly_negative(diagonal: np.ndarray) -> bool:
    """Whether a self-adjoint map is stored as the negative of its leaf.

    The algebra reads a sign off a coefficient, so of ±W the leaf must not be the one that happened to come first.
    """
    positive, negative = (np.count_nonzero(side) for side in (diagonal > 0, diagonal < 0))
    return bool(negative > positive or (negative == positive > 0 and diagonal[diagonal != 0][0] < 0))


def interned_by_all_ranks(data: Data, piece: arrays.Distributed) -> Entries:
    signature = (piece.communicator, getattr(piece, "split", None), data.shape, piece.dtype.char, data.checksum)
    known = _buckets.get(signature, _Bucket()).alive()
    key = next((key for key in known if np.array_equal(key.values.host.values, piece.values)), None)
    # Ranks may drop a leaf at different times, so they must agree before any reuses what it remembers.
    if arrays.agreed(key is None or key._memo is None or key._memo() is None, piece) or key is None:
        _buckets[signature] = bucket = _Bucket()
        return Entries(data, bucket)
    return key


def _host(values: Data | sp.csr_array) -> Matrix:
    return values.host if isinstance(values, Data) else values


def _are_equal(first: Matrix, second: Matrix, sign: int) -> bool:
    if first.shape != second.shape:
        return False
    if not isinstance(first, np.ndarray):
        other = sp.csr_array(second)  # both are canonical, so equal matrices have equal arrays
        pairs = (first.indptr, other.indptr), (first.indices, other.indices)
        is_alike = all(np.array_equal(*pair) for pair in pairs)
        return is_alike and np.array_equal(first.data, other.data if sign == 1 else -other.data)
    return np.array_equal(first[:1], sign * second[:1]) and np.array_equal(first, second if sign == 1 else -second)


def _checksum(matrix: Matrix) -> int:
    """A number that the sizes and the places of the entries decide, and that the transpose shares."""
    if isinstance(matrix, np.ndarray):
        stride = 1 + matrix.size // _SAMPLED if 1 in matrix.shape else 1 + int((matrix.size / _SAMPLED) ** 0.5)
        sample = matrix[::stride, ::stride]
        return int(_weights(len(sample)) @ _bits(sample) @ _weights(sample.shape[1]))
    rows, columns = map(_weights, matrix.shape)
    total = 0
    for block in row_blocks(matrix):
        ends = matrix.indptr[block.start : block.stop + 1]
        places = np.repeat(rows[block], np.diff(ends)) * columns[matrix.indices[ends[0] : ends[-1]]]
        total += int(places @ _bits(matrix.data[ends[0] : ends[-1]]))
    return total % 2**64


def _weights(count: int) -> np.ndarray:
    multiples = np.arange(1, count + 1, dtype=np.uint64) * _GOLDEN
    return multiples ^ (multiples >> np.uint64(29))


def _bits(values: np.ndarray) -> np.ndarray:
    bits = np.abs(values.real, dtype=np.float64).view(np.uint64)
    return bits ^ (bits >> np.uint64(32))  # the low bits of a round number are all zero
