"""Checks on what the functions' constructors and gradients are given."""

from collections.abc import Callable, Collection, Sequence
from typing import TypeAlias

import numpy as np

from ..core.arguments import shown
from ..core.errors import InputError, LimitError, ShapeError
from ..core.shapes import Shape, fits, unify
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data
from ..spaces.reading import MAX_DENSE_ENTRIES
from ..spaces.virtual import ArrayLike

# Positions in a flat array.
IndexSet: TypeAlias = slice | Collection[int] | np.ndarray


def non_negative(value: ArrayLike | Data, what: str) -> Data:
    data = value if isinstance(value, Data) else Data(value, what, real=True)
    if data.lowest() < 0:
        raise InputError(f"{what} must be non-negative, but holds {data.lowest():g}")
    return data


def positive(value: ArrayLike, what: str, way_out: str) -> Data:
    data = Data(value, what, real=True)
    if data.lowest() <= 0:
        raise InputError(f"{what} must be positive, but holds {data.lowest():g}; {way_out}")
    return data


def one_number(data: Data) -> Data:
    if data.shape is not None:
        raise ShapeError(f"{data.what} is one number, not an array of shape {data.shape}")
    return data


def plain_number(value: float, what: str) -> float:
    """A parameter that decides the formula, so that no gradient can flow through it."""
    return float(one_number(Data(value, what, real=True)).host)


def common_shape(first: Shape | None, second: Shape | None, what: Callable[[], str]) -> Shape | None:
    """`unify`, which words its error only when there is one: printing a large expression is slow."""
    return unify(first, second, "" if first is None or second is None or fits(first, second) else what())


def require_interior(inside: Array, function: object, domain: str) -> None:
    if arrays.is_concrete(inside) and not bool(arrays.namespace(inside).all(inside)):
        raise InputError(f"{function} has a gradient only where {domain}; use its prox, which is defined everywhere")


def disjoint_sets(sets: Sequence[IndexSet], size: int | None, owner: str) -> tuple[list[np.ndarray], int]:
    """Slices and index lists as arrays of positions in a flat array, and the size of that array."""
    found = [_positions(member, size, owner) for member in sets]
    named, counts = np.unique(np.concatenate(found), return_counts=True)
    if counts.max() > 1:
        raise InputError(
            f"the index sets of {owner} overlap at entry {named[counts.argmax()]}, so it has no closed-form prox; "
            f"write a sum of several {owner} terms, each with disjoint sets"
        )
    return found, _affordable(size or int(named[-1]) + 1, owner)


def _affordable(size: int, owner: str) -> int:
    if size > MAX_DENSE_ENTRIES:
        raise LimitError(
            f"{owner} would need an array of {size:,} entries, and the limit is {MAX_DENSE_ENTRIES:,}; its index sets "
            "hold positions in x, so number identifiers from 0, as np.unique(ids, return_inverse=True) does"
        )
    return size


def _positions(member: IndexSet, size: int | None, owner: str) -> np.ndarray:
    unsized = f"{owner} cannot count from the end of an array of unknown size; give shape="
    if isinstance(member, slice):
        if size is None and (member.stop is None or min(member.start or 0, member.stop, member.step or 1) < 0):
            raise InputError(unsized)
        member = range(*member.indices(member.stop if size is None else size))
    if isinstance(member, range):
        _affordable(len(member), owner)
    try:
        positions = np.array(sorted(member) if isinstance(member, set | frozenset) else member)
    except ValueError:
        positions = np.empty(0)
    if not positions.size or not positions.ndim or positions.dtype.kind not in "iu":
        raise InputError(f"each index set of {owner} is a non-empty slice or list of integers, not {shown(member)}")
    _affordable(int(positions.max()), owner)
    positions = positions.astype(np.int64)
    if size is None:
        if positions.min() < 0:
            raise InputError(unsized)
        return positions.ravel()
    if positions.min() < -size or positions.max() >= size:
        raise ShapeError(f"an index set of {owner} reaches outside its {size} entries; check shape=")
    return positions.ravel() % size
