"""Block operators."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias, overload

import numpy as np

from ..core.errors import InputError, MetricError, ShapeError, located
from ..core.formula import Formula, bindings_for
from ..core.node import Bindings, Node, require_data
from ..core.shapes import Shape, unify
from ..linalg.signs import is_invertible
from ..linalg.structure import SYMMETRY_TOLERANCE, as_self_adjoint, vanishes
from ..linear import assembly
from ..linear.constructors import linear
from ..linear.expression import IDENTITY, ZERO, LinearMap, MatrixFreeOperator, Weight, total
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.virtual import ArrayLike, Shaped
from .base import HasProx, Monotone, OperatorLike, as_operator
from .calculus import split

Position = tuple[int, int]


class Block(Formula):
    """A matrix whose entries are linear maps or monotone operators. `0` is an empty block.

    Index it as `B[i, j]`. It adds and multiplies as a matrix does, and `B @ (x, p)` applies it.
    """

    size: tuple[int, int]
    entries: dict[Position, Any]  # maps or operators: which, the caller knows from `is_linear`

    def __init__(self, rows: BlockLike) -> None:
        if isinstance(rows, Block):
            self.size, self.entries = rows.size, rows.entries
            return
        table = rows if isinstance(rows, list | tuple) else [[rows]]
        if not table or not all(isinstance(row, list | tuple) and len(row) == len(table[0]) > 0 for row in table):
            raise ShapeError("a block operator is a list of rows of equal length, with 0 for an empty block")
        self.size, self.entries = (len(table), len(table[0])), {}
        for i, row in enumerate(table):
            for j, value in enumerate(row):
                if not (type(value) is int and value == 0):
                    with located(f"block ({i + 1}, {j + 1})"):
                        self.entries[i, j] = _entry(value)
        self.entries = _without_zeros(self.entries)

    @staticmethod
    def of(size: tuple[int, int], entries: Mapping[Position, OperatorLike]) -> Block:
        """A block operator from its non-zero entries, by (row, column) from zero."""
        block = Block.__new__(Block)
        block.size, block.entries = size, _without_zeros({at: _entry(value) for at, value in entries.items()})
        return block

    @staticmethod
    def diagonal(values: Sequence[OperatorLike]) -> Block:
        """The block-diagonal operator with these entries."""
        return Block.of((len(values), len(values)), {(i, i): value for i, value in enumerate(values)})

    @staticmethod
    def square(obj: BlockLike, size: int) -> Block:
        """`obj` as a block operator, where a scalar stands for that multiple of the identity."""
        if isinstance(obj, Block | list | tuple):
            return Block(obj)
        map_ = _entry(obj)
        if not isinstance(map_, LinearMap):
            return Block(map_)
        return Block.diagonal([map_] * size) if map_.is_scalar and map_.ishape is None else Block(map_)

    def parts(self) -> Iterator[Node]:
        return iter(self.entries.values())

    def __getitem__(self, at: Position) -> Any:
        if not (isinstance(at, tuple) and all(-n <= k < n for k, n in zip(at, self.size, strict=True))):
            raise IndexError(f"index a {self.size[0]}×{self.size[1]} block operator as B[row, column]")
        return self.entries.get((at[0] % self.size[0], at[1] % self.size[1]), ZERO)

    @property
    def is_linear(self) -> bool:
        return all(isinstance(value, LinearMap) for value in self.entries.values())

    def _linear_entries(self) -> dict[Position, LinearMap]:
        if not self.is_linear:
            raise InputError("this needs a block operator whose entries are all linear maps")
        return self.entries

    def rows(self) -> list[dict[int, Any]]:
        rows: list[dict[int, LinearMap | Monotone]] = [{} for _ in range(self.size[0])]
        for (i, j), value in sorted(self.entries.items(), key=lambda item: item[0]):
            rows[i][j] = value
        return rows

    @property
    def scalar(self) -> LinearMap | None:
        """c, if this is c times the identity."""
        first = self[0, 0]
        if not (self.is_linear and first.is_scalar and len(self.entries) == self.size[0] == self.size[1]):
            return None
        return LinearMap(first.terms) if all(self[i, i] == first for i in range(self.size[0])) else None

    def symmetric(self) -> Block | None:
        """The operator in a form that equals its adjoint, or `None` if it is not self-adjoint."""
        entries = {}
        for i, j in self._linear_entries():
            value = as_self_adjoint(self[i, i]) if i == j else self[max(i, j), min(i, j)]
            if value is None or (i != j and not vanishes(self[i, j] - self[j, i].H, SYMMETRY_TOLERANCE)):
                return None
            entries[max(i, j), min(i, j)], entries[min(i, j), max(i, j)] = value, value if i == j else value.H
        return Block.of(self.size, entries)

    def substituted(self, bindings: Bindings) -> Block:
        entries = dict(self.entries)
        for (i, j), value in self.entries.items():
            if not isinstance(value, LinearMap) or value.atoms:
                with located(f"block ({i + 1}, {j + 1})"):
                    entries[i, j] = value.substituted(bindings)
        return Block.of(self.size, entries)

    def bind(self, **data: OperatorLike) -> Block:
        """The operator with data given to its symbols, by name."""
        return self.substituted(bindings_for(self, data))

    @property
    def H(self) -> Block:
        """The adjoint."""
        return Block.of(self.size[::-1], {(j, i): value.H for (i, j), value in self._linear_entries().items()})

    @property
    def T(self) -> Block:
        """The plain transpose."""
        return Block.of(self.size[::-1], {(j, i): value.T for (i, j), value in self._linear_entries().items()})

    @property
    def inv(self) -> Block:
        """The inverse, by block Gauss-Jordan elimination."""
        n = self.size[0]
        if self.size != (n, n):
            raise ShapeError(f"a {self.size[0]}×{self.size[1]} block operator has no inverse")
        rows = [row | {n + i: IDENTITY} for i, row in enumerate(Block.of(self.size, self._linear_entries()).rows())]
        for k in range(n):
            usable = [i for i in range(k, n) if k in rows[i] and is_invertible(rows[i][k])]
            usable = usable or [k for _ in range(k in rows[k]) if not rows[k][k].concrete]
            if not usable:
                raise MetricError(f"the block operator is singular, or has no invertible pivot in column {k + 1}")
            rows[k], rows[usable[0]] = rows[usable[0]], rows[k]
            scale = rows[k].pop(k).inv
            rows[k] = {j: scale @ value for j, value in rows[k].items()}
            for row in rows:
                if (multiplier := row.pop(k, None)) is not None:
                    for j, value in rows[k].items():
                        row[j] = row.get(j, ZERO) - multiplier @ value
                        if row[j].is_zero:
                            del row[j]
        return Block.of(self.size, {(i, j - n): value for i, row in enumerate(rows) for j, value in row.items()})

    def __add__(self, other: BlockLike) -> Block:
        other = Block.square(other, self.size[0])
        if other.size != self.size:
            raise ShapeError(f"cannot add block operators of sizes {self.size} and {other.size}")
        entries = dict(self.entries)
        for at, value in other.entries.items():
            with located(f"block ({at[0] + 1}, {at[1] + 1})"):
                entries[at] = entries[at] + value if at in entries else value
        return Block.of(self.size, entries)

    __radd__ = __add__

    def __mul__(self, weight: Weight) -> Block:
        return Block.of(self.size, {at: value * weight for at, value in self.entries.items()})

    __rmul__ = __mul__

    def __neg__(self) -> Block:
        return self * -1

    def __sub__(self, other: BlockLike) -> Block:
        return self + -Block.square(other, self.size[0])

    def __rsub__(self, other: BlockLike) -> Block:
        return -self + other

    def __truediv__(self, divisor: Weight) -> Block:
        return self * linear(divisor).inv

    @overload
    def __matmul__(self, other: Block) -> Block: ...
    @overload
    def __matmul__(self, other: Sequence[ArrayLike]) -> tuple[Array, ...]: ...
    def __matmul__(self, other: Block | Sequence[ArrayLike]) -> Block | tuple[Array, ...]:
        if not isinstance(other, Block):
            return self(other)
        if self.size[1] != other.size[0]:
            raise ShapeError(f"cannot multiply block operators of sizes {self.size} and {other.size}")
        right = other.rows()
        products: dict[Position, list[LinearMap]] = {}
        for (i, k), left in self._linear_entries().items():
            for j, value in right[k].items():
                products.setdefault((i, j), []).append(left @ value)
        other._linear_entries()
        return Block.of((self.size[0], other.size[1]), {at: total(terms) for at, terms in products.items()})

    def __call__(self, blocks: Sequence[ArrayLike]) -> tuple[Array, ...]:
        require_data(self)
        if not isinstance(blocks, tuple | list) or len(blocks) != self.size[1]:
            raise ShapeError(f"this block operator takes a tuple of {self.size[1]} arrays")
        inputs = [arrays.as_array(x) for x in blocks]
        images = []
        for row, shape in zip(self.rows(), self.shapes([tuple(x.shape) for x in inputs])[0], strict=True):
            terms = [value(inputs[j]) for j, value in row.items()] or [
                arrays.zeros(shape or inputs[0].shape, inputs[0])
            ]
            images.append(arrays.combine([(1.0, arrays.reshape(term, tuple(terms[0].shape))) for term in terms]))
        return tuple(images)

    def shapes(self, columns: Sequence[Shape | None] = ()) -> tuple[list[Shape | None], list[Shape | None]]:
        """The shapes of the rows and of the columns, as far as the entries tell."""
        rows: list[Shape | None] = [None] * self.size[0]
        inputs = list(columns) or [None] * self.size[1]
        for _ in range(2):
            for (i, j), value in self.entries.items():
                value = split(value)[0].shaped(inputs[j], rows[i])
                rows[i], inputs[j] = value.oshape, value.ishape
        return rows, inputs

    def to_dense(self, rows: Sequence[Shape | None] = (), columns: Sequence[Shape | None] = ()) -> np.ndarray:
        """The matrix on flattened, concatenated blocks. Give the shapes that the entries leave open."""
        require_data(self)
        heights, widths = self.shapes(columns)
        heights = [unify(given, found) for given, found in zip(rows or heights, heights, strict=True)]
        if self.size[0] == self.size[1] and not (rows or columns):
            heights, widths = (
                [a or b for a, b in zip(p, q, strict=True)] for p, q in ((heights, widths), (widths, heights))
            )
        if None in heights or None in widths:
            raise ShapeError("some blocks have no shape; give to_dense(rows, columns) the shapes")
        height, width = (sum(math.prod(shape or ()) for shape in side) for side in (heights, widths))
        assembly.require_room(height, width, "the block operator")
        self._linear_entries()
        return np.block(
            [[assembly.dense(self[i, j].shaped(w, h)) for j, w in enumerate(widths)] for i, h in enumerate(heights)]
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Block):
            return NotImplemented
        return self.size == other.size and all(self[at] == other[at] for at in {*self.entries, *other.entries})

    __hash__ = None  # type: ignore[assignment]


# Nested lists are rows of blocks, in which 0 is an empty block.
BlockLike: TypeAlias = (
    Block | Sequence["BlockLike"] | Monotone | HasProx | LinearMap | MatrixFreeOperator | Shaped | complex
)


def _entry(value: Any) -> LinearMap | Monotone:
    if isinstance(value, LinearMap):
        return value
    if isinstance(value, Monotone) or hasattr(value, "prox"):
        operator = as_operator(value)
        linear_part, rest = split(operator)
        return linear_part if rest is None else operator
    return linear(value)


def _without_zeros(entries: Mapping[Position, LinearMap | Monotone]) -> dict[Position, LinearMap | Monotone]:
    return {at: value for at, value in entries.items() if not (isinstance(value, LinearMap) and value.is_zero)}
