"""What applying a map gives: the entries of a diagonal one, and whether the image is complex."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..spaces import arrays
from ..spaces.arrays import Array
from .expression import LinearMap
from .horner import monomial_value


def entries(map_: LinearMap, like: Array) -> Any:
    """The diagonal of a map written with diagonal atoms: a number, or an array that fits `like`."""
    if (number := map_.number) is not None:
        return number
    result: Array | complex = 0.0
    for word, coefficient in map_.terms.items():
        value = coefficient * monomial_value(word.scalars, like)
        for atom, adjoint in word.factors:
            diagonal = atom.diagonal(like)
            conjugate = adjoint and arrays.is_complex(diagonal)
            value = value * (arrays.namespace(diagonal).conj(diagonal) if conjugate else diagonal)
        result = result + value
    return result


def diagonal_of(map_: LinearMap) -> Any:
    """The entries of a diagonal map with data, in double precision, for NumPy's functions."""
    return entries(map_, np.broadcast_to(0.0, map_.ishape or ()))


def gives_complex(map_: LinearMap, takes_complex: bool) -> bool:
    for word, coefficient in map_.terms.items():
        flag = takes_complex
        for atom, adjoint in reversed(word.factors):
            flag = atom.gives_complex(flag, adjoint)
        if flag or coefficient.imag:
            return True
    return False
