"""The complex conjugate of a map."""

from __future__ import annotations

from ..spaces import arrays
from ..spaces.arrays import Array
from .atom import Atom
from .horner import apply_factor
from .words import Terms, Word, adjoint_factor


class Conjugated(Atom):
    """x ↦ conj(A conj(x))."""

    def __init__(self, atom: Atom) -> None:
        super().__init__(("conjugate", atom.key))
        self.atom = atom
        self.default_name = f"conj({atom.name or atom.default_name})"
        self.ishape, self.oshape, self.is_complex = atom.ishape, atom.oshape, True
        self.self_adjoint, self.concrete = atom.self_adjoint, atom.concrete
        self.complex_linear = atom.complex_linear
        self.distributes, self.distributed = True, atom.distributed

    def forward(self, x: Array) -> Array:
        return _conj(apply_factor((self.atom, False), _conj(x)))

    def backward(self, y: Array) -> Array:
        return _conj(apply_factor(adjoint_factor((self.atom, False)), _conj(y)))


def _conj(x: Array) -> Array:
    return arrays.namespace(x).conj(x) if arrays.is_complex(x) else x


def conjugated(terms: Terms) -> Terms:
    def conjugate(atom: Atom) -> Atom:
        if isinstance(atom, Conjugated):
            return atom.atom
        return Conjugated(atom) if atom.is_complex else atom

    return {
        Word(word.scalars, tuple((conjugate(atom), flag) for atom, flag in word.factors)): c.conjugate()
        for word, c in terms.items()
    }
