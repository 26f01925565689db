"""The diagonal of a self-adjoint system, which preconditions conjugate gradients."""

from __future__ import annotations

import numpy as np

from ..linear.application import diagonal_of
from ..linear.assembly import assembled
from ..linear.expression import LinearMap, of_factors
from ..linear.words import adjoint_word
from ..spaces.data import Data
from .structure import gain


def inverse_diagonal(system: LinearMap) -> Data | None:
    """An estimate of 1/diag(W), where the diagonal varies enough for that to help."""
    if not system.concrete or system.ishape is None:
        return None
    diagonal = sum(_diagonal(term) for term in system.summands())
    if not np.ndim(diagonal) or not 0 < 4 * np.min(diagonal) < np.max(diagonal):
        return None
    return Data(1 / diagonal, f"the diagonal of {system}", weak=True)


def _diagonal(term: LinearMap) -> np.ndarray | float:
    """Exact for a diagonal, a stored matrix and XᴴDX with a stored X; for any other term, its typical gain."""
    if term.is_diagonal:
        return np.real(diagonal_of(term))
    ((word, coefficient),) = term.terms.items()
    half, odd = divmod(len(word.factors), 2)
    middle, outer = of_factors(word.factors[half : half + odd]), of_factors(word.factors[half + odd :])
    stored = term.distributed is None and all(atom.explicit for atom in term.atoms) and adjoint_word(word) == word
    if stored and not half and (matrix := assembled(middle)) is not None:
        return coefficient.real * matrix.diagonal().real.reshape(term.ishape)
    is_cheap = middle.is_diagonal and sum(not atom.is_diagonal for atom, _ in word.factors) == 2
    if stored and is_cheap and (matrix := assembled(outer)) is not None:
        weights = np.real(diagonal_of(middle)) + np.zeros(outer.oshape or ())
        squares = abs(matrix) ** 2
        return coefficient.real * (squares.T @ weights.ravel()).reshape(term.ishape)
    return np.sign(coefficient.real) * gain(term)
