"""Pivoted block LDLᴴ on expressions. Its pivots are a certificate's conditions, and its zeros a reduction."""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass, field

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..linear import assembly
from ..linear.application import entries as diagonal_entries
from ..linear.expression import ZERO, LinearMap
from ..linear.small_grid import stand_in
from ..maps.matrices import matrix_map
from ..spaces import arrays
from .signs import ZERO_TOLERANCE, Sign, dense_tolerance, equilibrated, is_invertible, sign_of
from .structure import as_self_adjoint, gain, probe, simplified, vanishes

Entries = dict[tuple[int, int], LinearMap]


@dataclass
class Pivot:
    """One step of the elimination: the block `index` of the Schur complement, and the rest of its column."""

    index: int
    value: LinearMap
    column: dict[int, LinearMap]
    sign: Sign | None  # None while symbols are unbound
    is_zero: bool = False
    inverse: LinearMap | None = None  # a generalised inverse; None if elimination could not go on
    root: tuple[LinearMap, LinearMap] | None = None  # R with value = RRᴴ, and X with XᴴR = I
    stray: list[int] = field(default_factory=list)  # rows of the column that leave the pivot's range


def _difficulty(value: LinearMap) -> int:
    if value.is_diagonal or (len(value.terms) == 1 and not value.concrete and is_invertible(value)):
        return 0
    return 1 if all(len(word.factors) <= 1 for word in value.terms) else 2


def ldl(entries: Entries, size: int, *, effort: int = 2) -> list[Pivot]:
    """Eliminate a self-adjoint block matrix, easy and sparse pivots first.

    It stops after a pivot that shows the matrix indefinite, or that cannot be inverted.
    """
    rows: list[dict[int, LinearMap]] = [{} for _ in range(size)]
    for (i, j), value in entries.items():
        rows[i][j] = value
    origins = [row.get(i, ZERO) for i, row in enumerate(rows)]

    def priority(i: int) -> tuple[int, int, int]:
        return _difficulty(rows[i].get(i, ZERO)), len(rows[i]) - (i in rows[i]), i

    queue = [priority(i) for i in range(size)]
    heapq.heapify(queue)
    pivots = []
    while queue:
        promised = heapq.heappop(queue)
        k = promised[-1]
        if (current := priority(k)) > promised:
            heapq.heappush(queue, current)
            continue
        value = rows[k].pop(k, ZERO)
        column = {i: entry for i in sorted(rows[k]) if not vanishes(entry := rows[i].pop(k))}
        pivots.append(pivot := _examined(k, value, column, origins, effort))
        if pivot.stray or (pivot.sign and pivot.sign.kind == "negative") or (pivot.column and pivot.inverse is None):
            break
        for i, entry in pivot.column.items():
            assert pivot.inverse is not None
            multiplier = entry @ pivot.inverse
            for j, other in pivot.column.items():
                rows[i][j] = rows[i].get(j, ZERO) - multiplier @ other.H
    return pivots


def _examined(k: int, value: LinearMap, column: dict[int, LinearMap], origins: list[LinearMap], effort: int) -> Pivot:
    origin = origins[k]
    if not value.concrete:
        return Pivot(k, value, column, None, inverse=value.inv if column else None)
    origin = origin if origin.concrete else value
    value = as_self_adjoint(value) or value
    is_noise = value.is_scalar and abs(value.number) <= ZERO_TOLERANCE * gain(origin)
    if is_noise or (effort > 0 and vanishes(value)):
        stray = [i for i, entry in column.items() if not _negligible(entry, origin, origins[i])]
        return Pivot(k, value, {}, Sign("singular", 0.0, 0.0), is_zero=True, stray=stray)
    pivot = Pivot(k, value, column, sign_of(value, effort=effort, origin=origin))
    assert pivot.sign is not None
    if pivot.sign.kind == "positive":
        pivot.inverse = value.inv if column else None
    elif pivot.sign.kind != "negative" and _is_worth_factoring(value, effort):
        if column or pivot.sign.kind == "unknown":
            _invert_on_range(pivot, origins)
    elif pivot.sign.kind != "negative" and column and is_invertible(value):
        pivot.inverse = value.inv
    return pivot


def _is_worth_factoring(value: LinearMap, effort: int) -> bool:
    """Effort 1 serves a search for steps, which cannot afford a large dense factorisation at each trial."""
    return (
        effort > 0 and can_factor(value) and (effort > 1 or assembly.is_small(value) or simplified(value).is_diagonal)
    )


def _invert_on_range(pivot: Pivot, origins: list[LinearMap]) -> None:
    origin = origins[pivot.index] if origins[pivot.index].concrete else pivot.value
    root, dual, pivot.sign = numerical_root(pivot.value, origin)
    pivot.root, pivot.inverse = (root, dual), dual @ dual.H
    for i, entry in pivot.column.items():
        if entry.concrete:
            outside = entry - entry @ dual @ root.H
            z = probe(outside)
            if arrays.norm(outside.apply(z)) > 1e-7 * gain(entry) * arrays.norm(z):
                pivot.stray.append(i)


def _negligible(entry: LinearMap, first: LinearMap, second: LinearMap) -> bool:
    if not (entry.concrete and first.concrete and second.concrete):
        return False
    size = gain(entry)
    if len(entry.terms) > 1:
        z = probe(entry := stand_in(entry))
        size = arrays.norm(entry.apply(z)) / arrays.norm(z)
    return size <= 1e-11 * math.sqrt(gain(first) * gain(second))


def can_factor(value: LinearMap) -> bool:
    """Whether a rank-revealing factorisation is within reach."""
    if not value.concrete or value.ishape is None or value.distributed is not None:
        return False
    if assembly.is_small(value) or simplified(value).is_diagonal:
        return True
    if not assembly.is_explicit(value):
        return False
    if len(value.terms) == 1 and len(value.atoms) == 1 and sp.issparse(matrix := value.atoms[0].matrix()):
        return int(np.bincount(connected_components(abs(sp.csr_array(matrix)))[1]).max()) <= 4 * assembly.SMALL
    return math.prod(value.ishape) <= 4 * assembly.SMALL


def numerical_root(value: LinearMap, origin: LinearMap) -> tuple[LinearMap, LinearMap, Sign]:
    """An injective R with value = RRᴴ, an X with XᴴR = I, and the sign of the value."""
    plain = simplified(value)
    n = math.prod(value.ishape or ())
    if plain.is_diagonal:
        values = np.broadcast_to(diagonal_entries(plain, np.zeros(value.ishape or ())), value.ishape or ()).real.ravel()
        sign = sign_of(plain, origin=origin if origin.is_diagonal else None)
        noise = sum(np.abs(diagonal_entries(t, values)) for t in (*plain.summands(), origin) if t.is_diagonal)
        kept = np.flatnonzero(values > ZERO_TOLERANCE * noise)
        at = (kept, np.arange(kept.size))
        root, dual = (sp.csr_array((values[kept] ** e, at), shape=(n, kept.size)) for e in (0.5, -0.5))
    elif n > assembly.SMALL and sp.issparse(matrix := assembly.assembled(value)):
        root, dual, sign = _by_components(value, matrix)
    else:
        root, dual, sign = _dense_root(value, *equilibrated(value, origin))
    if root.shape[1] == 0:
        return ZERO, ZERO, sign
    return matrix_map(root, weak=True), matrix_map(dual, weak=True), sign


def _dense_root(value: LinearMap, matrix: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray, Sign]:
    values, vectors = scipy.linalg.eigh(matrix)
    tolerance = dense_tolerance(value, values)
    kept = values > tolerance
    least = float(scipy.linalg.eigvalsh(matrix * np.outer(scale, scale))[0])
    sign = Sign("negative" if values[0] < -tolerance else "positive" if kept.all() else "singular", least, least)
    roots, vectors = np.sqrt(values[kept]), vectors[:, kept]
    return scale[:, None] * vectors * roots, vectors / roots / scale[:, None], sign


def _by_components(value: LinearMap, matrix: sp.csr_array) -> tuple[sp.csr_array, sp.csr_array, Sign]:
    """Factor each connected part of a large sparse matrix densely."""
    labels = connected_components(abs(matrix))[1]
    order = np.argsort(labels, kind="stable")
    roots, duals, signs = [], [], []
    for members in np.split(order, np.cumsum(np.bincount(labels))[:-1]):
        assembly.require_room(members.size, members.size, value)
        block = matrix[members][:, members].toarray()
        scale = np.sqrt(np.where(block.diagonal() != 0, np.abs(block.diagonal()), 1.0))
        root, dual, sign = _dense_root(value, block / np.outer(scale, scale), scale)
        roots.append(sp.csr_array(root))
        duals.append(sp.csr_array(dual))
        signs.append(sign)
    worst = min(signs, key=lambda sign: (["negative", "singular", "positive"].index(sign.kind), sign.lower))
    back = np.argsort(order)
    return sp.csr_array(sp.block_diag(roots))[back], sp.csr_array(sp.block_diag(duals))[back], worst
