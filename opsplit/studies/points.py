"""A point of a scheme: one array for each of its variables."""

from __future__ import annotations

from collections.abc import Sequence

from ..driver.result import Iterate
from ..operators.core.errors import ShapeError
from ..operators.monotone.block import Block
from ..operators.monotone.triple import Triple
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..operators.spaces.virtual import ArrayLike

Point = Sequence[Array]
PointLike = Iterate | Sequence[ArrayLike] | ArrayLike


def as_point(triple: Triple, given: PointLike, what: str = "a point") -> list[Array]:
    """The arrays of a user's point, in the shapes of the variables."""
    blocks = given.prediction if isinstance(given, Iterate) else given
    if triple.size == 1 and not isinstance(blocks, tuple):
        blocks = (blocks,)
    if not isinstance(blocks, tuple | list) or len(blocks) != triple.size:
        raise ShapeError(f"{what} is a result, or a tuple with an array for each of {', '.join(triple.variables)}")
    return [
        arrays.reshape(arrays.as_array(x, f"the variable {name}"), shape, f"the variable {name}")
        for x, name, shape in zip(blocks, triple.variables, triple.shapes, strict=True)
    ]


def image(block: Block, point: Point) -> list[Array]:
    """A square block operator on a point, in the point's shapes."""
    rows: list[list[tuple[float, Array]]] = [[] for _ in point]
    for (i, j), value in block.entries.items():
        rows[i].append((1.0, arrays.reshape(value.apply(point[j]), tuple(point[i].shape))))
    return [arrays.combine(row or [(0.0, x)]) for row, x in zip(rows, point, strict=True)]


def difference(first: Point, second: Point) -> list[Array]:
    return [x - y for x, y in zip(first, second, strict=True)]


def pairing(first: Point, second: Point) -> float:
    return sum(arrays.inner(x, y) for x, y in zip(first, second, strict=True))
