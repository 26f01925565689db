"""Row sums of |A|, from which diagonal preconditioners are made."""

from __future__ import annotations

import numpy as np

from ..linear.assembly import assembled
from ..linear.expression import LinearMap


def absolute_row_sums(map_: LinearMap) -> np.ndarray | float | None:
    """Σⱼ|Aᵢⱼ| as a number or in the shape of the output, a bound on it for a sum, or `None` if it is not known."""
    if not map_.concrete:
        return None
    result: np.ndarray | float = 0.0
    for term in map_.summands():
        ((word, coefficient),) = term.terms.items()
        if not word.factors:
            sums: np.ndarray | float = abs(coefficient)
        elif len(word.factors) == 1 and (both := word.factors[0][0].absolute_sums()) is not None:
            sums = abs(coefficient) * both[word.factors[0][1]]
            sums = np.reshape(sums, map_.oshape or ()) if np.ndim(sums) else sums
        elif (matrix := assembled(term)) is not None:
            sums = np.reshape(abs(matrix).sum(axis=1), map_.oshape or ())
        else:
            return None
        result = result + sums
    return result
