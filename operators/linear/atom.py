"""The leaves of linear expressions."""

from __future__ import annotations

import math
from collections.abc import Hashable
from operator import itemgetter
from typing import Any, Literal, TypeAlias

import numpy as np
import scipy.sparse as sp

from ..core.errors import UnboundError
from ..core.memo import Memo, lazy
from ..core.node import Node, checked_name, walk
from ..core.shapes import Shape
from ..spaces.arrays import Array
from ..spaces.virtual import Distributed

Matrix: TypeAlias = np.ndarray | sp.sparray
SymbolKind = Literal["linear", "metric", "scalar"]


class Atom(Node):
    """One linear map that the algebra does not look into. Atoms with one key are one map."""

    default_name = "A"
    named_as = (False, False)  # whether its name stands for its negative, and for its adjoint
    ishape: Shape | None = None
    oshape: Shape | None = None
    self_adjoint = False
    positive = False  # known to be positive semidefinite without a computation
    commutes = False  # a multiple of the identity
    is_diagonal = False
    is_complex = False
    complex_linear = True
    single = False  # its data were rounded to single precision
    symbolic = False
    varies = False  # it is, or holds, a scalar that has another value at each step
    concrete = True  # its values can be read on the host, so it can be probed and factored
    explicit = False  # it is stored as its entries
    costly = True  # worth the memory of a stored product to avoid applying it twice
    distributes = False  # it can be applied to an array that is split between ranks
    distributed: Distributed | None = None  # a distributed array, if it holds one or works on them alone
    is_power = False
    is_unitary = False  # its adjoint is its inverse, so the two cancel
    is_unknown = False  # it reads the unknowns of a model out of the array of them all
    holds_data = False  # it keeps an array of the size of its domain, or larger
    has_null_space = False  # known without a computation

    def __init__(self, key: Hashable | None = None) -> None:
        self.key = object() if key is None else key
        self.memo = Memo()

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Atom) and self.key == other.key)

    def __hash__(self) -> int:
        return self._hash

    @lazy
    def _hash(self) -> int:
        return hash(self.key)

    @lazy
    def _token(self) -> Hashable:
        """Its key with no atom in it, which a memo can hold without making a cycle."""
        return without_atoms(self.key)

    @lazy
    def _keeper(self) -> tuple[tuple[bool, bool, int], Memo]:
        """The memo for results that involve this atom, with its rank against those of other atoms.

        The youngest leaf with data is the first to be dropped, and takes the results with it. A distributed leaf
        comes before it, since that sees the same requests on every rank and so forgets in step.
        """
        inner = [node._keeper for node in walk(*self.parts()) if isinstance(node, Atom)]
        rank = (self.distributed is not None, self.costly or self.holds_data, self.memo.serial)
        return max(inner, key=itemgetter(0), default=(rank, self.memo))

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in dict(vars(self)).items() if name not in ("_hash", "_token", "_keeper")}

    def forward(self, x: Array) -> Array:
        """Ax, for `x` of shape `ishape`. It must not write into `x`."""
        raise NotImplementedError

    def backward(self, y: Array) -> Array:
        """Aᴴy, for `y` of shape `oshape`."""
        raise NotImplementedError

    def diagonal(self, like: Array) -> Any:
        """The entries of a diagonal atom, ready to multiply `like`: a number, or an array of its library."""
        raise NotImplementedError

    def matrix(self) -> Matrix | None:
        """A dense or sparse matrix of the map on flattened arrays, if one comes cheaply."""
        return None

    def exact_norm(self) -> float | None:
        return None

    def norm_ceiling(self) -> float | None:
        """An upper bound on the norm that follows from the atom's parts, where there is one."""
        return self.exact_norm()

    def absolute_sums(self) -> tuple[Array, Array] | None:
        """The row sums and the column sums of |A|, where they are known."""
        matrix = self.matrix()
        if matrix is None:
            return None
        magnitudes = abs(matrix)
        return magnitudes.sum(axis=1).reshape(self.oshape), magnitudes.sum(axis=0).reshape(self.ishape)

    def gives_complex(self, takes_complex: bool, adjoint: bool) -> bool:
        return takes_complex or self.is_complex


def without_atoms(key: Hashable) -> Hashable:
    if isinstance(key, Atom):
        return key._token
    if isinstance(key, tuple):
        return tuple(map(without_atoms, key))
    return frozenset(map(without_atoms, key)) if isinstance(key, frozenset) else key


class ImaginaryUnit(Atom):
    """x ↦ ix, where it has to keep its place in a product."""

    default_name = "i"
    is_complex = is_diagonal = True
    costly = False

    def __init__(self) -> None:
        super().__init__("i")

    def forward(self, x: Array) -> Array:
        return 1j * x

    def backward(self, y: Array) -> Array:
        return -1j * y

    def diagonal(self, like: Array) -> complex:
        return 1j


class Symbol(Atom):
    """A map, a metric or a scalar that is known by name alone.

    A map's singular values lie between `least` and `norm_bound`. A scalar is `positive` unless it is `signed`.
    """

    is_symbol = True
    symbolic = True
    concrete = False

    def __init__(
        self, name: str, kind: SymbolKind, norm_bound: float = math.inf, least: float = 0.0, signed: bool = False
    ) -> None:
        self._declared = (kind, norm_bound, least, signed)
        super().__init__((checked_name(name), *self._declared))
        self.name, self.kind = name, kind
        self.norm_bound, self.least = norm_bound, least
        self.self_adjoint = kind != "linear"
        self.positive = self.self_adjoint and not signed
        self.commutes = self.is_diagonal = kind == "scalar"

    def forward(self, x: Array) -> Array:
        raise UnboundError(f"no data for the symbol {self.name}; give it with .bind({self.name}=...)")

    def backward(self, y: Array) -> Array:
        return self.forward(y)

    def diagonal(self, like: Array) -> Array | complex:
        return self.forward(like)
