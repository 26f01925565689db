"""Sums of products of differences, on each kind of array.

All of them are made of the forward difference D along one axis, (Dx)ᵢ = xᵢ₊₁ − xᵢ, and its adjoint.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from ..core.shapes import Shape
from ..distributed.pieces import Piece
from ..distributed.ranks import Communicator
from ..distributed.splits import Split
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.virtual import Extension
from .axes import span
from .builtin import on_axis
from .padding import shifted

Boundary: TypeAlias = Literal["neumann", "periodic", "dirichlet"]
Kind: TypeAlias = Literal["D", "Dᴴ", "DᴴD"]
_ADJOINTS: dict[Kind, Kind] = {"D": "Dᴴ", "Dᴴ": "D", "DᴴD": "DᴴD"}


class StencilTerm(NamedTuple):
    """A multiple of one component of the input, after a difference along each of some axes."""

    coefficient: float
    source: int
    steps: tuple[tuple[Kind, int], ...]


# For each component of the output, the terms that add up to it.
Rows: TypeAlias = Sequence[Sequence[StencilTerm]]


def transposed(rows: Rows, sources: int) -> Rows:
    columns: list[list[StencilTerm]] = [[] for _ in range(sources)]
    for target, row in enumerate(rows):
        for coefficient, source, steps in row:
            columns[source].append(
                StencilTerm(coefficient, target, tuple((_ADJOINTS[kind], axis) for kind, axis in steps))
            )
    return columns


def as_matrix(rows: Rows, sources: int, shape: Shape, boundary: Boundary) -> sp.csr_array:
    size = math.prod(shape)
    blocks = [[sp.csr_array((size, size)) for _ in range(sources)] for _ in rows]
    for block, row in zip(blocks, rows, strict=True):
        for coefficient, source, steps in row:
            first, *others = (on_axis(_line(kind, shape[axis], boundary), shape, axis) for kind, axis in steps)
            block[source] = block[source] + coefficient * (first @ others[0] if others else first)
    return sp.csr_array(sp.block_array(blocks, format="csr"))


def _line(kind: Kind, n: int, boundary: Boundary) -> sp.csr_array:
    here, ahead = np.arange(n - (boundary == "neumann")), np.arange(n - (boundary != "periodic"))
    entries = np.repeat([-1.0, 1.0], [here.size, ahead.size])
    forward = sp.csr_array((entries, (np.r_[here, ahead], np.r_[here, (ahead + 1) % n])), shape=(n, n))
    return forward if kind == "D" else sp.csr_array(forward.T if kind == "Dᴴ" else forward.T @ forward)


def _shifts(kind: Kind, boundary: Boundary) -> list[tuple[float, list[tuple[int, Extension]]]]:
    """A difference as a sum of multiples of its input, each shifted by some offsets in turn."""
    periodic = boundary == "periodic"
    ahead: Extension = "periodic" if periodic else "edge" if boundary == "neumann" else "zero"
    if kind == "D":
        return [(1.0, [(1, ahead)]), (-1.0, [])]
    if kind == "DᴴD":
        return [(2.0, []), (-1.0, [(1, ahead)]), (-1.0, [(-1, "periodic" if periodic else "edge")])]
    behind: tuple[int, Extension] = (-1, "periodic" if periodic else "zero")
    # A shift there and back drops the last entry, which a Neumann difference never fills.
    return [(1.0, [behind]), (-1.0, [behind, (1, "zero")] if boundary == "neumann" else [])]


def by_shifts(rows: Rows, components: Sequence[Array], boundary: Boundary) -> list[Array]:
    """For traced arrays and those of other libraries. Only the input is shifted, so an engine needs one pass."""

    def value(term: StencilTerm) -> Array:
        summands = []
        for choice in itertools.product(*(_shifts(kind, boundary) for kind, _ in term.steps)):
            x = components[term.source]
            for (_, axis), (_, moves) in zip(term.steps, choice, strict=True):
                for offset, extension in moves:
                    x = shifted(x, axis, offset, extension)
            summands.append((math.prod(weight for weight, _ in choice), x))
        return arrays.combine(summands)

    return [arrays.combine([(term.coefficient, value(term)) for term in row]) for row in rows]


class RankCut(NamedTuple):
    """The axis along which a grid is split between ranks, and the length of each rank's slab."""

    communicator: Communicator
    axis: int
    lengths: tuple[int, ...]


def in_place(rows: Rows, components: np.ndarray, boundary: Boundary, cut: RankCut | None = None) -> np.ndarray:
    """For NumPy arrays, with few temporaries. `components` may be one rank's slab."""
    result = np.zeros((len(rows), *components.shape[1:]), components.dtype)
    for out, row in zip(result, rows if result.size else (), strict=False):
        for count, (coefficient, source, steps) in enumerate(row):
            simple = [(part, axis) for kind, axis in steps for part in (("D", "Dᴴ") if kind == "DᴴD" else (kind,))]
            is_direct = coefficient == 1 and (count == 0 or simple[-1][0] == "Dᴴ")
            x = components[source]
            for done, (kind, axis) in enumerate(simple, 1):
                target = out if is_direct and done == len(simple) else np.zeros_like(out)
                step = _write_difference if kind == "D" else _add_adjoint
                step(x, target, axis, boundary, cut if cut and cut.axis == axis else None)
                x = target
            if not is_direct:
                x *= coefficient
                out += x
    return result


def _neighbour(plane: np.ndarray, direction: int, boundary: Boundary, cut: RankCut | None) -> np.ndarray | None:
    """The plane that arrives when every slab passes this one on; `None` at an end of the grid."""
    if cut is not None:
        return cut.communicator.shifted(plane, cut.lengths, direction, boundary == "periodic")
    return plane if boundary == "periodic" else None


def _write_difference(x: np.ndarray, out: np.ndarray, axis: int, boundary: Boundary, cut: RankCut | None) -> None:
    last = span(axis, -1, None)
    np.subtract(x[span(axis, 1, None)], x[span(axis, 0, -1)], out=out[span(axis, 0, -1)])
    if (following := _neighbour(x[span(axis, 0, 1)], -1, boundary, cut)) is not None:
        out[last] = following - x[last]
    elif boundary == "dirichlet":
        out[last] = -x[last]


def _add_adjoint(y: np.ndarray, out: np.ndarray, axis: int, boundary: Boundary, cut: RankCut | None) -> None:
    ends_here = cut is None or not any(cut.lengths[cut.communicator.rank + 1 :])
    used = span(axis, 0, -1 if boundary == "neumann" and ends_here else None)
    out[used] -= y[used]
    out[span(axis, 1, None)] += y[span(axis, 0, -1)]
    if (preceding := _neighbour(y[span(axis, -1, None)], 1, boundary, cut)) is not None:
        out[span(axis, 0, 1)] += preceding


def on_slabs(rows: Rows, x: Piece, shape: Shape, boundary: Boundary) -> Piece:
    """For a distributed array, whose components are arrays of `shape`. The result is flat."""
    size, communicator = math.prod(shape), x.communicator
    count, split = x.size // size, x.split.sliced(0, size)
    if split.repeated(count) != x.split or not (split.is_replicated or split.slabs(shape)):
        split = Split.even(shape, communicator.size, x.split.firmness, 0)
    values = x.moved(split.repeated(count)).values.reshape(count, *split.local_shape(shape, communicator.rank))
    cut = RankCut(communicator, *slabs) if (slabs := split.slabs(shape)) else None
    return Piece(in_place(rows, values, boundary, cut), (len(rows) * size,), split.repeated(len(rows)), communicator)
