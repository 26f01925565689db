"""A scalar that has another value at each step, as a factor in the algebra."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any, Generic, TypeVar

from ..core.errors import InputError
from ..core.node import Node, walk
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.scalars import ScalarSlot, present
from .atom import Atom
from .words import Factor, Power, Terms, Word

T = TypeVar("T")

# A short schedule finds its factorisations again.
_KEPT = 8


class Varying(Atom):
    """A slot that a program's recurrence fills. It is no symbol, since a user gives it no value.

    The algebra takes it to be positive. Where that matters, as in a step, the run checks it.
    """

    symbolic = varies = self_adjoint = positive = commutes = is_diagonal = True
    concrete = False

    def __init__(self, name: str) -> None:
        super().__init__(varying_key(name))
        self.name: str = name

    def diagonal(self, like: Array) -> Any:
        raise InputError("a scalar of an update rule has no value here; inside a rule it may be a factor or a step")

    def forward(self, x: Array) -> Array:
        return self.diagonal(x)


def varying_key(name: str) -> str:
    """What bindings call it, so that it is not taken for a symbol of the same name."""
    return f"varying {name}"


def varying_in(*roots: Node) -> set[str]:
    return {node.name for node in walk(*roots) if isinstance(node, Varying)}


def split_varying(word: Word) -> tuple[Word, Word]:
    """Its varying scalars, and the rest."""
    varying, fixed = (tuple(power for power in word.scalars if power[0].varies == side) for side in (True, False))
    return Word(varying, ()), Word(fixed, word.factors)


class Refilled(Generic[T]):
    """What `make` gives for a map with varying scalars, such as its solver. It is made again when they change."""

    def __init__(self, map_: Any, make: Callable[[Any], T]) -> None:
        self._names = names = sorted(varying_in(map_))
        self._made = lru_cache(_KEPT)(lambda *numbers: make(map_._at(dict(zip(names, numbers, strict=True)))))

    def at(self, scalars: Mapping[Any, Any], x: Array) -> tuple[Array, Callable[[], T]]:
        """x as part of the trace if there is one, and a function that gives the object while a step runs."""
        values = [scalars[name] for name in self._names]
        x = values[0].lifted(x) if isinstance(values[0], ScalarSlot) else x
        return x, lambda: self._made(*map(present, values))


def apply_varying(factor: Factor, x: Array, scalars: Mapping[Any, Any]) -> Array:
    """The inverse or the root of a sum that holds varying scalars, which is called between passes."""
    atom: Any = factor[0]
    x, map_ = Refilled(atom.base, partial(_raised, atom.exponent)).at(scalars, x)
    return arrays.opaque(lambda v: arrays.reshape(map_().apply(v), tuple(v.shape)), x, atom.is_complex)


def _raised(exponent: float, base: Any) -> Any:
    return base.power(exponent)


def scalar_value(terms: Terms, values: Mapping[Any, Any]) -> Any:
    """A sum of products of varying scalars, at numbers or at the slots of a trace."""
    total: Any = None
    for word, coefficient in terms.items():
        product: Any = coefficient
        for atom, exponent in word.scalars:
            if isinstance(atom, Power):
                value, exponent = scalar_value(atom.base_terms, values), exponent * atom.exponent
            else:
                value = values[atom.name]
            size = value if abs(exponent) == 1 else value ** abs(exponent)
            product = product * size if exponent > 0 else product / size
        total = product if total is None else total + product
    return 0.0 if total is None else total
