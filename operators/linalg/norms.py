"""Operator norms, with the side of the error known."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg

from ..linear.assembly import TINY, assembled, dense, dimensions, is_explicit
from ..linear.atom import Matrix
from ..linear.expression import LinearMap, norm_bounds, of_factors
from ..linear.horner import monomial_value
from ..linear.small_grid import on_small_grid
from ..linear.words import Word
from ..spaces import arrays
from ..spaces.arrays import Array
from .interrupts import check_clock
from .structure import probe

_FAILURE_CHANCE = 1e-9
_EXACT_UP_TO = 600  # columns; dense eigenvalues then cost about as much as Lanczos' method
_MOST_PROBED_ENTRIES = 4_000_000  # of a matrix that is formed only for its norm
_NORM_SLACK = 0.08  # of ‖A‖², which puts the bound on ‖A‖ within 4.3%
_ROUNDED_UP = 1 + 4e-16


def largest_eigenvalue(apply: Callable[[Array], Array], start: Array, slack: float) -> tuple[float, float]:
    """Bounds on the top eigenvalue of a positive semidefinite map, from a Gaussian start.

    Lanczos only ever under-estimates. After k steps it is short by more than the share `slack` with
    probability at most 1.648·√n·exp(−√slack·(2k − 1)), whatever the spectrum (Kuczyński and
    Woźniakowski, 1992). We take enough steps to make that 10⁻⁹, and add the slack.
    """
    dimension = 2 * arrays.size(start)
    steps = math.ceil((math.log(1.648 * math.sqrt(dimension) / _FAILURE_CHANCE) / math.sqrt(slack) + 1) / 2)
    vector, previous, beta = start / arrays.norm(start), 0.0 * start, 0.0
    diagonal: list[float] = []
    off_diagonal: list[float] = []
    for _ in range(steps):
        check_clock()
        image = arrays.reshape(apply(vector), tuple(vector.shape))
        diagonal.append(arrays.inner(vector, image))
        image = arrays.combine([(1.0, image), (-diagonal[-1], vector), (-beta, previous)])
        beta = arrays.norm(image)
        if beta <= 1e-13 * max(map(abs, diagonal)):
            slack = 1e-9  # the Krylov space is exhausted, so the estimate is the eigenvalue
            break
        off_diagonal.append(beta)
        vector, previous = image / beta, vector
    top = float(scipy.linalg.eigvalsh_tridiagonal(diagonal, off_diagonal[: len(diagonal) - 1])[-1])
    return top, top / (1 - slack)


@norm_bounds.register
def _(map_: LinearMap) -> tuple[float, float]:
    if map_.number is not None:
        return abs(map_.number), abs(map_.number)
    if len(map_.terms) > 1:
        lower, upper = map_.remembered("norm", lambda: _estimated(map_))
        return lower, upper
    ((word, coefficient),) = map_.terms.items()
    scale = abs(coefficient) * abs(arrays.as_float(monomial_value(word.scalars, np.zeros(()))))
    if not word.factors:
        return scale, scale
    unit = of_factors(word.factors)
    if len(word.factors) == 1 and word.factors[0][1]:
        unit = unit.H
    lower, upper = unit.remembered("norm", lambda: _of_word(unit, word))
    return scale * lower, scale * upper


def _of_word(unit: LinearMap, word: Word) -> tuple[float, float]:
    if len(word.factors) == 1 and (exact := word.factors[0][0].exact_norm()) is not None:
        return exact, exact * _ROUNDED_UP
    return _estimated(unit)


def _ceiling(map_: LinearMap) -> float | None:
    """The triangle inequality over the terms."""
    total = 0.0
    for word, coefficient in map_.terms.items():
        ceilings = [atom.norm_ceiling() for atom, _ in word.factors]
        if None in ceilings:
            return None
        total += abs(coefficient) * math.prod(ceiling or 0.0 for ceiling in ceilings)
    return total


def _has_cheap_gram(narrow: LinearMap) -> bool:
    """Whether AᴴA is small. However long a stored A is, forming that costs less than Lanczos' products do."""
    if not narrow.concrete or narrow.distributed is not None or not all(a.complex_linear for a in narrow.atoms):
        return False
    rows, columns = dimensions(narrow)
    if not is_explicit(narrow):
        return columns <= TINY and rows * columns <= _MOST_PROBED_ENTRIES
    return columns <= _EXACT_UP_TO and (len(narrow.atoms) == 1 or rows * columns <= _MOST_PROBED_ENTRIES)


def _largest_singular_value(matrix: Matrix) -> float:
    scale = float(abs(matrix).max() if matrix.dtype.kind == "c" else max(matrix.max(), -matrix.min()))
    if scale and not 1e-100 < scale < 1e100:  # the squares would leave the range
        return scale * _largest_singular_value(matrix / scale)
    gram = matrix.conj().T @ matrix
    if not isinstance(gram, np.ndarray):
        used = np.flatnonzero(gram.diagonal())
        gram = gram.toarray()[np.ix_(used, used)]
    return math.sqrt(np.linalg.eigvalsh(gram).max(initial=0.0))


def _estimated(map_: LinearMap) -> tuple[float, float]:
    if (small := on_small_grid(map_)) is not None and (ceiling := _ceiling(map_)) is not None:
        # A stencil gains as much on a large grid as on a small one, up to the effect of the faces.
        floor = 0.995 * min(_estimated(small)[0], ceiling)
        if ceiling <= 1.05 * floor:
            return floor, ceiling * (1 + 1e-14)
    rows, columns = dimensions(map_)
    narrow = map_ if columns <= rows else map_.H
    if _has_cheap_gram(narrow):
        matrix = assembled(narrow)
        exact = _largest_singular_value(dense(narrow) if matrix is None else matrix)
        return exact, exact * (1 + 1e-14)
    start = probe(narrow)
    scale = arrays.norm(narrow.apply(start)) / arrays.norm(start) or 1.0  # keeps the squares within range
    lower, upper = largest_eigenvalue(lambda x: narrow.H.apply(narrow.apply(x) / scale) / scale, start, _NORM_SLACK)
    lower, upper = scale * math.sqrt(max(lower, 0.0)), scale * math.sqrt(max(upper, 0.0))
    ceiling = _ceiling(map_)
    return lower, upper if ceiling is None else max(lower, min(upper, ceiling * (1 + 1e-14)))
