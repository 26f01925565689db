"""A matrix as a map between arrays with several axes."""

from __future__ import annotations

from ..core.shapes import Shape
from ..linear.assembly import assembled
from ..linear.atom import Atom, Matrix
from ..linear.expression import LinearMap, of_atom
from ..spaces import arrays
from ..spaces.arrays import Array
from .matrices import matrix_map


class Reshaped(Atom):
    """A matrix between n-d arrays."""

    explicit = True

    def __init__(self, flat: LinearMap, ishape: Shape, oshape: Shape) -> None:
        super().__init__(("reshaped", flat.key, ishape, oshape))
        self.flat, self.ishape, self.oshape = flat, ishape, oshape
        self.is_complex = flat.is_complex

    def forward(self, x: Array) -> Array:
        return arrays.reshape(self.flat.apply(x), self.oshape)

    def backward(self, y: Array) -> Array:
        return arrays.reshape(self.flat.H.apply(y), self.ishape)

    def matrix(self) -> Matrix | None:
        return assembled(self.flat)


def matrix_between(matrix: Matrix, ishape: Shape, oshape: Shape) -> LinearMap:
    """A matrix that the library made, as a map between arrays of these shapes."""
    flat = matrix_map(matrix, weak=True)
    return flat if (ishape, oshape) == (flat.ishape, flat.oshape) else of_atom(Reshaped(flat, ishape, oshape))
