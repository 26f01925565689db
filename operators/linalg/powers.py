"""Atoms made from other maps: inverses and square roots."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..core.arguments import real_number
from ..core.errors import InputError, MetricError, ShapeError
from ..core.memo import lazy
from ..core.node import Bindings, is_open
from ..core.shapes import Shape, fits
from ..linear import words
from ..linear.application import diagonal_of, entries, gives_complex
from ..linear.assembly import SMALL, by_columns
from ..linear.atom import Atom, Matrix
from ..linear.expression import IDENTITY, LinearMap, Rewritable, constant, of_atom, power, total
from ..linear.small_grid import shrunk
from ..linear.words import Word
from ..spaces.arrays import Array
from ..spaces.data import Data
from .evident import is_evidently_positive as is_evidently_positive
from .roots import root_of
from .solvers import linear_solver


class Raised(words.Power, Rewritable):
    """E⁻¹, E^½ or E^-½."""

    def __init__(self, base: LinearMap, exponent: float) -> None:
        (word, coefficient), *others = base.terms.items()
        lone = not others and coefficient == 1 and not word.scalars and len(word.factors) == 1
        self.base_key = word.factors[0] if lone else base.key
        super().__init__(("power", self.base_key, exponent))
        self._nest(base.atoms)
        self.base, self.base_terms, self.exponent = base, base.terms, exponent
        self.ishape, self.oshape = base.oshape, base.ishape
        self.self_adjoint = base == base.H
        self.positive = exponent != -1 or is_evidently_positive(base)
        self.commutes, self.is_diagonal = base.is_scalar, base.is_diagonal
        self.symbolic, self.concrete, self.is_complex = base.symbolic, base.concrete, base.is_complex
        self.complex_linear = all(atom.complex_linear for atom in base.atoms)
        self.explicit = all(atom.explicit for atom in base.atoms)
        self.costly, self.varies = not self.is_diagonal, base.varies
        self.distributes, self.distributed = exponent == -1, base.distributed
        if self.commutes:
            self.name = repr(base)

    def raised(self, exponent: float) -> Raised:
        return Raised(self.base, exponent)

    def adjoint(self) -> Raised:
        return Raised(self.base.H, self.exponent)

    def forward(self, x: Array) -> Array:
        if self.is_diagonal:
            return self.diagonal(x) * x
        if self.exponent == -1:
            return linear_solver(self.base).inverted(x)
        return root_of(self.base, self.exponent).apply(x)

    def gives_complex(self, takes_complex: bool, adjoint: bool) -> bool:
        return takes_complex or gives_complex(self.base, False)

    def diagonal(self, like: Array) -> Array | complex:
        if self.concrete and self.ishape is not None:
            return self._entries.like(like)
        return entries(self.base, like) ** self.exponent

    @lazy
    def _entries(self) -> Data:
        values = diagonal_of(self.base)
        if self.exponent < 0 and np.any(values == 0):
            raise MetricError(f"{self.base} is singular: it has a zero on its diagonal")
        return Data(values**self.exponent, "a power of a diagonal map", weak=True)

    def matrix(self) -> Matrix | None:
        if not self.concrete or self.ishape is None or self.distributed is not None:
            return None
        if self.is_diagonal:
            return sp.diags_array(self._entries.host.ravel(), format="csr")
        if not self.explicit or math.prod(self.ishape) > SMALL:
            return None
        if "matrix" not in self.memo:
            self.memo["matrix"] = by_columns(of_atom(self))
        return self.memo["matrix"]

    def shrunk(self, shrink: Callable[[Shape], Shape]) -> LinearMap | None:
        base = shrunk(self.base, shrink)
        return None if base is None or self.exponent != -1 else base.inv

    def substituted(self, bindings: Bindings) -> LinearMap | None:
        return power(self.base.substituted(bindings), self.exponent) if self.varies or is_open(self) else None


def _is_square(atom: Atom) -> bool:
    known = atom.ishape is not None and atom.oshape is not None
    return atom.self_adjoint or isinstance(atom, Raised) or (known and atom.ishape == atom.oshape)


@power.register
def _(map_: LinearMap, exponent: float) -> LinearMap:
    if (twice := 2 * real_number(exponent, "the power of a map")) == 2:
        return map_
    if not isinstance(exponent, numbers.Real) or not twice.is_integer():
        raise InputError(f"a map can be raised to whole and half powers only, not {exponent}")
    if map_.ishape and map_.oshape and math.prod(map_.ishape) != math.prod(map_.oshape):
        raise ShapeError(f"{map_} maps shape {map_.ishape} to {map_.oshape}; only a square map has powers")
    if map_.is_zero:
        if exponent < 0:
            raise MetricError("the zero map has no inverse; give a positive value")
        return map_
    if exponent not in (-1, 0.5, -0.5):
        unit = power(map_, math.copysign(1 if exponent == round(exponent) else 0.5, exponent))
        count = round(abs(exponent) if exponent == round(exponent) else abs(2 * exponent))
        result = IDENTITY.shaped(map_.ishape, map_.oshape)
        while count:
            count, odd = divmod(count, 2)
            result = result @ unit if odd else result
            unit = unit @ unit if count else unit
        return result
    if exponent != -1 and any(atom.is_symbol and atom.commutes and not atom.positive for atom in map_.atoms):
        raise MetricError(f"{map_} holds a scalar of either sign, so it has no square root; declare it positive")
    if len(map_.terms) == 1:
        raised = _power_of_term(map_, exponent)
    elif map_.is_scalar:
        raised = LinearMap({Word(((Raised(LinearMap(map_.terms), -1), -exponent),), ()): 1.0})
    else:
        raised = of_atom(Raised(map_, exponent))
    if raised.ishape and map_.oshape and not fits(raised.ishape, map_.oshape):
        return raised
    return total([LinearMap({}, map_.oshape, map_.ishape), raised])


def _power_of_term(map_: LinearMap, exponent: float) -> LinearMap:
    ((word, coefficient),) = map_.terms.items()
    if exponent != -1 and (coefficient.imag or coefficient.real < 0):
        raise MetricError(f"{map_} is not positive semidefinite, so it has no square root")
    scalars = Word(words.monomial_product((), word.scalars, exponent), ())
    result = constant(coefficient**exponent) @ LinearMap({scalars: 1.0})
    splits = exponent == -1 and all(_is_square(atom) for atom, _ in word.factors)
    if len(word.factors) > 1 and not splits:
        whole = LinearMap({Word((), word.factors): 1.0}, map_.ishape, map_.oshape)
        return result @ of_atom(Raised(whole, exponent))
    for atom, adjoint in reversed(word.factors):
        if isinstance(atom, Raised) and abs(atom.exponent * exponent) in (0.5, 1):
            result = result @ power(atom.base, atom.exponent * exponent)
        elif atom.is_unitary and exponent == -1:
            result = result @ (of_atom(atom) if adjoint else of_atom(atom).H)
        else:
            result = result @ of_atom(Raised(of_atom(atom).H if adjoint else of_atom(atom), exponent))
    return result
