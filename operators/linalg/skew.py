"""The symmetric part of a map, which may be far smaller than its skew part."""

from __future__ import annotations

import sys

import numpy as np
import scipy.sparse as sp

from ..linear import assembly
from ..linear.expression import LinearMap, total
from ..linear.words import adjoint_word
from ..maps.reshaped import matrix_between
from .structure import is_single, vanishes

# What a few products of matrices leave in each entry, as a share of the length of its row.
_ROUNDING = 16 * sys.float_info.epsilon


def symmetric_part(map_: LinearMap) -> LinearMap:
    """(K + Kᴴ)/2, without what is only the rounding of a skew matrix.

    Its terms are then of its own size, so its sign is judged at its own scale, and not at that of the skew part.
    """
    symmetric = 0.5 * (map_ + map_.H)
    mixed = total(t for t in symmetric.summands() if t.concrete and any(adjoint_word(w) != w for w in t.terms))
    if mixed.is_zero or mixed.ishape is None:
        return symmetric
    rest = symmetric - mixed
    matrices = [assembly.assembled(term) if assembly.is_explicit(term) else None for term in mixed.summands()]
    if any(matrix is None for matrix in matrices):
        return rest if vanishes(mixed, _ROUNDING) else symmetric
    terms = [sp.csr_array(matrix) if sp.issparse(matrix) else matrix for matrix in matrices if matrix is not None]
    matrix, sizes = sum(terms[1:], terms[0]), sum(map(abs, terms[1:]), abs(terms[0]))
    largest = sizes.max() or 1.0  # keeps the squares within range
    lengths = largest * np.sqrt(np.ravel(((sizes / largest) ** 2).sum(axis=1)))
    noise = (1e-6 if is_single(mixed) else _ROUNDING) * lengths
    entries = sp.coo_array(0.5 * (matrix + matrix.conj().T))
    is_seen = np.abs(entries.data) > np.minimum(noise[entries.row], noise[entries.col])
    if not is_seen.any():
        return rest
    # A row keeps all its entries or none, and the benefit of the doubt goes on its diagonal.
    rows = np.zeros(len(noise), bool)
    rows[entries.row[is_seen]] = True
    entries.data *= rows[entries.row] & rows[entries.col]
    cleaned = sp.csr_array(entries + sp.diags_array(noise * rows))
    return rest + matrix_between(cleaned if sp.issparse(matrix) else cleaned.toarray(), mixed.ishape, mixed.ishape)
