"""Several arrays as one: stacked maps, and problems in several unknowns."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core.errors import InputError, ShapeError, UnboundError, warn
from ..core.node import Bindings, is_open
from ..core.shapes import Shape, ShapeLike, as_shape, unify
from ..linear.application import gives_complex
from ..linear.assembly import assembled
from ..linear.atom import Matrix
from ..linear.constructors import linear
from ..linear.expression import LinearMap, MapLike, of_atom, total
from ..linear.small_grid import shrunk
from ..linear.words import Word
from ..spaces import arrays
from ..spaces.arrays import Array
from .builtin import Fusable


class Layout:
    """Arrays of the given shapes laid end to end, in one array of shape `whole`."""

    def __init__(self, shapes: Sequence[Shape], whole: Shape | None = None, names: Sequence[str] = ()) -> None:
        self.shapes, self.names = tuple(shapes), tuple(names)
        self.offsets = np.cumsum([0, *map(math.prod, shapes)]).tolist()
        self.whole = whole or (self.offsets[-1],)

    def part(self, index: int) -> LinearMap:
        return of_atom(Part(self, index))

    def split(self, x: Array) -> tuple[Array, ...]:
        return tuple(self.part(index).apply(x) for index in range(len(self.shapes)))

    def join(self, pieces: Sequence[Array]) -> Array:
        xp = arrays.namespace(pieces[0])
        flat = [arrays.reshape(piece, (math.prod(shape),)) for piece, shape in zip(pieces, self.shapes, strict=True)]
        return xp.reshape(xp.concat(flat), self.whole)


class Part(Fusable):
    """Takes one array out of a layout. Its adjoint pads that array with zeros."""

    explicit = distributes = True

    def __init__(self, layout: Layout, index: int) -> None:
        super().__init__(("part", layout.shapes, layout.whole, layout.names, index))
        self.layout, self.index, self.is_unknown = layout, index, bool(layout.names)
        self.ishape, self.oshape = layout.whole, layout.shapes[index]
        self.start, self.stop = layout.offsets[index : index + 2]
        self.default_name = f"P_{layout.names[index] if layout.names else index + 1}"

    def applied(self, x: Array, adjoint: bool) -> Array:
        xp = arrays.namespace(x)
        if not adjoint:
            return xp.reshape(xp.reshape(x, (-1,))[self.start : self.stop], self.oshape)
        before, after = (arrays.zeros((n,), x) for n in (self.start, self.layout.offsets[-1] - self.stop))
        return xp.reshape(xp.concat([before, xp.reshape(x, (-1,)), after]), self.ishape)

    def matrix(self) -> sp.csr_array:
        return sp.eye_array(self.stop - self.start, self.layout.offsets[-1], k=self.start, format="csr")

    def exact_norm(self) -> float:
        return 1.0

    def shrunk(self, shrink: Callable[[Shape], Shape]) -> LinearMap:
        shapes = [shrink(shape) for shape in self.layout.shapes]
        whole = None if len(self.layout.whole) == 1 else (len(shapes), *shapes[0])
        return Layout(shapes, whole, self.layout.names).part(self.index)


class Stack(Fusable):
    """[A₁; …; Aₙ]. One atom, so that AᴴA is one word rather than n² of them."""

    def __init__(self, rows: Sequence[LinearMap], layout: Layout, ishape: Shape) -> None:
        super().__init__(("stack", tuple(row.key for row in rows), ishape))
        atoms = [atom for row in rows for atom in row.atoms]
        self._nest(atoms)
        self.rows, self.layout = tuple(rows), layout
        self.is_unknown = all(row._of_unknowns for row in rows)
        self.ishape, self.oshape = ishape, layout.whole
        self.is_complex = any(row.is_complex for row in rows)
        self.concrete = all(row.concrete for row in rows)
        self.explicit = all(atom.explicit for atom in atoms)
        self.complex_linear = all(atom.complex_linear for atom in atoms)
        self.costly, self.distributes = any(atom.costly for atom in atoms), True
        self.distributed = next((row.distributed for row in rows if row.distributed is not None), None)

    def applied(self, x: Array, adjoint: bool) -> Array:
        if not adjoint:
            return self.layout.join([row.apply(x) for row in self.rows])
        pieces = zip(self.rows, self.layout.split(x), strict=True)
        return arrays.combine([(1.0, arrays.reshape(row.H.apply(piece), self.ishape)) for row, piece in pieces])

    def gives_complex(self, takes_complex: bool, adjoint: bool) -> bool:
        return any(gives_complex(row.H if adjoint else row, takes_complex) for row in self.rows)

    def shrunk(self, shrink: Callable[[Shape], Shape]) -> LinearMap | None:
        rows = [small for row in self.rows if (small := shrunk(row, shrink)) is not None]
        if len(rows) < len(self.rows):
            return None
        return stack(
            rows if any(row.ishape for row in rows) else [row.shaped(shrink(self.ishape), None) for row in rows]
        )

    def substituted(self, bindings: Bindings) -> LinearMap | None:
        return stack([row.substituted(bindings) for row in self.rows]) if is_open(self) else None

    def norm_ceiling(self) -> float:
        return math.hypot(*(row.norm() for row in self.rows))

    def matrix(self) -> Matrix | None:
        blocks = [assembled(row) for row in self.rows]
        if any(block is None for block in blocks):
            return None
        stacked = sp.csr_array(sp.vstack([sp.csr_array(block) for block in blocks]))
        return stacked.toarray() if 4 * stacked.nnz > math.prod(stacked.shape) else stacked


def stack(maps: Sequence[MapLike]) -> LinearMap:
    """x ↦ [A₁x; …; Aₙx].

    Outputs of one n-d shape go on a new first axis. Any others are flattened and concatenated.
    If one of the maps is affine, so is the stack.
    """
    if not isinstance(maps, list | tuple) or not maps:
        raise InputError("stack takes a non-empty list of linear maps")
    if (model := next((row for row in maps if getattr(row, "_of_unknowns", False)), None)) is not None:
        maps = [_beside_unknowns(row, model) for row in maps]
    if (affine := next((row for row in maps if hasattr(row, "stacked")), None)) is not None:
        return affine.stacked(maps)
    rows = [linear(row) for row in maps]
    if any(row.symbolic for row in rows):
        raise UnboundError("stack needs the shapes of its maps; for symbols use Block([[A], [B]])")
    ishape = None
    for row in rows:
        ishape = unify(ishape, row.ishape, "the input shapes of stacked maps")
    if ishape is None:
        raise ShapeError("none of the stacked maps has a shape; write a number as Identity(shape)")
    rows = [row.shaped(ishape, None) for row in rows]
    shapes = [ishape if row.oshape is None else row.oshape for row in rows]
    alike = len(set(shapes)) == 1 and len(shapes[0]) > 1
    return of_atom(Stack(rows, Layout(shapes, (len(rows), *shapes[0]) if alike else None), ishape))


def _beside_unknowns(row: Any, model: LinearMap) -> Any:
    """A flat array is a constant. A number keeps the meaning that it has among maps."""
    if isinstance(row, numbers.Number) and row:
        warn(f"the number {row} in stack is read as that multiple of all the unknowns; for a constant, write [{row}]")
    is_flat = isinstance(row, list | tuple | np.ndarray) and np.ndim(row) == 1
    return LinearMap({}, model.ishape, (len(row),)) + row if is_flat else row


def unknowns(**shapes: ShapeLike) -> tuple[LinearMap, ...]:
    """One map for each unknown of a problem, as in `L, S = unknowns(L=(m, n), S=(m, n))`.

    Compose functions with them, as in `Nuclear() @ L + L1() @ S + Point(M) @ (L + S)`.
    The result's `x` is then a tuple in the same order.
    """
    if not shapes:
        raise InputError("name each unknown with its shape, as in unknowns(u=(64, 64), w=(2, 64, 64))")
    layout = Layout([as_shape(shape) for shape in shapes.values()], names=list(shapes))
    return tuple(layout.part(index) for index in range(len(shapes)))


def columns(map_: LinearMap, layout: Layout) -> dict[int, LinearMap] | None:
    """The map on each unknown, if every term starts by selecting one."""
    found: dict[int, list[LinearMap]] = {}
    for word, coefficient in map_.terms.items():
        atom, adjoint = word.factors[-1] if word.factors else (None, False)
        if not isinstance(atom, Part) or adjoint or atom.layout.names != layout.names:
            return None
        rest = LinearMap({Word(word.scalars, word.factors[:-1]): coefficient}, atom.oshape, map_.oshape)
        found.setdefault(atom.index, []).append(rest)
    return {index: total(parts) for index, parts in found.items()}
