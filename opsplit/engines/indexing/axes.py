"""NumPy's operations on axes, as the shape of the result and the region that it takes of the flattened input."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import product, zip_longest
from numbers import Integral

from ...operators.core.shapes import Shape
from ...operators.spaces.virtual import Index, NotTraceableError
from .regions import StridedRegion, strides_of

# What NumPy would refuse is not traceable. The call then runs untraced, and NumPy gives its own error.


def normalised(axis: int, ndim: int) -> int:
    if not -ndim <= axis < ndim:
        raise NotTraceableError("an axis that is out of range")
    return axis % ndim


def several(axis: int | Sequence[int] | None, ndim: int) -> tuple[int, ...]:
    given = range(ndim) if axis is None else axis if isinstance(axis, Sequence) else [axis]
    found = tuple(normalised(each, ndim) for each in given)
    if len(set(found)) < len(found):
        raise NotTraceableError("a repeated axis")
    return found


@lru_cache(maxsize=1024)
def row(shape: Shape, index: int) -> tuple[Shape, StridedRegion]:
    """The commonest case of `indexed`, which cannot itself be remembered since a slice has no hash."""
    return indexed(shape, index)


def indexed(shape: Shape, index: Index) -> tuple[Shape, StridedRegion]:
    items = list(index) if isinstance(index, tuple) else [index]
    if not all(i is None or i is ... or (isinstance(i, slice | Integral) and not isinstance(i, bool)) for i in items):
        raise NotTraceableError("indexing by an array")
    at = items.index(...) if ... in items else len(items)
    missing = len(shape) - sum(item is not None and item is not ... for item in items)
    if missing < 0 or items.count(...) > 1:
        raise NotTraceableError("too many indices")
    items[at : at + 1] = [slice(None)] * missing
    offset, kept, remaining = 0, [], zip(shape, strides_of(shape), strict=True)
    for item in items:
        length, stride = (1, 0) if item is None else next(remaining)
        if item is None or isinstance(item, slice):
            chosen = range(length)[item or slice(None)]
            offset += chosen.start * stride
            kept.append((len(chosen), chosen.step * stride))
        elif item is not ...:
            offset += normalised(int(item), length) * stride
    return tuple(length for length, _ in kept), StridedRegion.of(offset, kept)


@lru_cache(maxsize=1024)
def common(first: Shape, second: Shape) -> Shape:
    """The shape to which both broadcast, if they do."""
    pairs = zip_longest(reversed(first), reversed(second), fillvalue=1)
    return tuple(a if b == 1 else b for a, b in pairs)[::-1]


@lru_cache(maxsize=1024)
def broadcast(shape: Shape, target: Shape) -> StridedRegion:
    padded = (1,) * (len(target) - len(shape)) + shape
    if len(padded) > len(target) or any(old not in (1, new) for old, new in zip(padded, target, strict=True)):
        raise NotTraceableError("shapes that do not broadcast")
    strides = (0 if length == 1 else stride for length, stride in zip(padded, strides_of(padded), strict=True))
    return StridedRegion.of(0, zip(target, strides, strict=True))


@lru_cache(maxsize=1024)
def summands(shape: Shape, summed: tuple[int, ...]) -> list[StridedRegion]:
    """The regions that a sum over these axes adds up."""
    axes = list(zip(shape, strides_of(shape), strict=True))
    kept = [pair for axis, pair in enumerate(axes) if axis not in summed]
    offsets = product(*(range(0, axes[axis][0] * axes[axis][1], axes[axis][1]) for axis in sorted(summed)))
    return [StridedRegion.of(sum(each), kept) for each in offsets]


def permuted(shape: Shape, order: Sequence[int]) -> tuple[Shape, StridedRegion]:
    if len(order := several(order, len(shape))) != len(shape):
        raise NotTraceableError("an order that leaves out an axis")
    strides = strides_of(shape)
    return tuple(shape[axis] for axis in order), StridedRegion.of(0, [(shape[axis], strides[axis]) for axis in order])


@lru_cache(maxsize=1024)
def concatenated(shapes: tuple[Shape, ...], axis: int) -> tuple[Shape, tuple[StridedRegion, ...]]:
    """The shape of the whole, and the region of it that each part fills."""
    before, after = shapes[0][:axis], shapes[0][axis + 1 :]
    if any((shape[:axis], shape[axis + 1 :]) != (before, after) for shape in shapes):
        raise NotTraceableError("shapes that do not join")
    whole = (*before, sum(shape[axis] for shape in shapes), *after)
    strides, start, regions = strides_of(whole), 0, []
    for shape in shapes:
        regions.append(StridedRegion.of(start * strides[axis], zip(shape, strides, strict=True)))
        start += shape[axis]
    return whole, tuple(regions)


@lru_cache(maxsize=1024)
def reshaped(shape: Shape, target: Shape) -> Shape:
    """The target, with any −1 worked out."""
    size, known = math.prod(shape), math.prod(length for length in target if length != -1)
    found = tuple(size // max(known, 1) if length == -1 else length for length in target)
    if math.prod(found) != size:
        raise NotTraceableError("a shape of another size")
    return found
