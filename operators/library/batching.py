"""Finding the terms of a long sum that can be taken together."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..core.node import walk
from ..core.shapes import Shape
from ..functions.base import Function
from ..functions.composition import Composed
from ..functions.own_prox import has_own_prox
from ..linear import assembly
from ..linear.expression import IDENTITY, LinearMap
from ..maps.matrices import DenseMatrix
from ..maps.reshaped import matrix_between
from ..maps.stacking import stack
from ..spaces import arrays
from ..spaces.data import Data
from .batch import HalfSpaces, batch_of, peeled
from .box import Box

_FEWEST = 8
# A term with more entries than this, or a larger matrix, costs more in arithmetic than in calls.
_LARGEST, _LARGEST_MATRIX = 2000, 100_000
_MOST_STACKED = 20_000_000  # entries


def _kind(function: Function, map_: LinearMap) -> tuple[Hashable, ...] | None:
    """What the members of a batch share, or `None` for a term that is left alone."""
    if not (has_own_prox(function) and map_.concrete and map_.oshape and math.prod(map_.oshape) <= _LARGEST):
        return None
    if any(isinstance(atom, DenseMatrix) and atom.values.host.size > _LARGEST_MATRIX for atom in map_.atoms):
        return None
    if not all(arrays.is_host(node.array) for node in walk(function, map_) if isinstance(node, Data)):
        return None
    core = peeled(function).core
    parameters = [getattr(core, name, None) for name in ("axis", "signature")]
    return None if core.is_dual else (id(type(core)), core.real_only, core.indicator, core.separable, *parameters)


def _stacked(maps: Sequence[LinearMap]) -> LinearMap:
    """The maps one above another, as one matrix if they are stored."""
    distinct = {(map_.key, map_.oshape): map_ for map_ in maps}
    known = {key: assembly.assembled(map_) if assembly.is_explicit(map_) else None for key, map_ in distinct.items()}
    blocks = [block for map_ in maps if (block := known[map_.key, map_.oshape]) is not None]
    ishape = maps[0].ishape or ()
    if len(blocks) < len(maps) or sum(block.size for block in blocks) > _MOST_STACKED:
        whole = stack(maps)
        return LinearMap(whole.terms, ishape, (math.prod(whole.oshape or ()),))
    matrix = sp.vstack(blocks, "csr") if any(map(sp.issparse, blocks)) else np.vstack(blocks)
    if not isinstance(matrix, np.ndarray) and 4 * matrix.nnz > math.prod(matrix.shape):
        matrix = matrix.toarray()
    return matrix_between(matrix, ishape, matrix.shape[:1])


class JointTerm(NamedTuple):
    """g∘B, the sum of the terms at `positions`. `lift` takes a subgradient of g to those of the terms, end to end."""

    positions: Sequence[int]
    function: Function
    map: LinearMap
    lift: LinearMap = IDENTITY


def _joint(members: Sequence[tuple[int, Function, LinearMap]], is_real: bool) -> JointTerm:
    positions, functions, maps = zip(*members, strict=True)
    function, map_ = batch_of(functions, [map_.oshape or () for map_ in maps]), _stacked(maps)
    if not (is_real and isinstance(function, HalfSpaces)):
        return JointTerm(positions, function, map_)
    # A copy of x for each half-space would drag along the faces, and one number for each does not.
    rows, bounds = function.as_inequalities()
    normals = matrix_between(rows, map_.oshape or (), bounds.shape)
    return JointTerm(positions, Box(upper=bounds.tolist()), _stacked([normals @ map_]), normals.H)


def batches(terms: Sequence[tuple[Function | None, LinearMap]], is_real: bool) -> list[JointTerm]:
    """One term for each kind of which there are many among the terms f∘A. `is_real` says that x and all data are."""
    kinds: dict[Hashable, list[tuple[int, Function, LinearMap]]] = {}
    for position, (function, map_) in enumerate(terms if len(terms) >= _FEWEST else ()):
        if function is not None and (kind := _kind(function, map_)) is not None:
            kinds.setdefault(kind, []).append((position, function, map_))
    return [_joint(members, is_real) for members in kinds.values() if len(members) >= _FEWEST]


def compacted(terms: Sequence[Function], shape: Shape, is_real: bool) -> list[Function]:
    """The terms of a sum on arrays of this shape, with each batch as one."""
    same = IDENTITY.shaped(shape, shape)
    pairs = [(term.base, term.map @ same) if isinstance(term, Composed) else (term, same) for term in terms]
    found = batches(pairs, is_real)
    taken = {position for joint in found for position in joint.positions}
    alone = [term for position, term in enumerate(terms) if position not in taken]
    return alone + [Composed(joint.function, joint.map) for joint in found]
