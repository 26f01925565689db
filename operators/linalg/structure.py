"""Structure that is measured rather than declared.

One application to a fixed input gives the eigenvalues that a map would have if it were diagonal in
some basis, and one to a random input tests the guess. So sums, products and users' own operators are
recognised alike, with no rule for each combination.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import scipy  # its fft loads at first use

from ..core.node import walk
from ..linear.application import diagonal_of, gives_complex
from ..linear.atom import Atom
from ..linear.expression import LinearMap, constant
from ..linear.horner import monomial_value
from ..linear.small_grid import on_one_small_grid, on_small_grid, stand_in
from ..linear.words import Word
from ..maps.matrices import diagonal_map
from ..spaces import arrays
from ..spaces.arrays import Array

# Two results of a probe count as equal within this share of the terms that made them.
PROBE_TOLERANCE = 2e-13
# Looser, because an inverse that a user computed is symmetric only to its condition number.
SYMMETRY_TOLERANCE = 1e-10

Transform = Callable[[np.ndarray], np.ndarray]
# The lambdas put off loading scipy.fft.
_BASES: dict[str, tuple[Transform, Transform]] = {
    "diagonal": (np.copy, np.copy),
    "FFT": (lambda x: scipy.fft.fftn(x), lambda x: scipy.fft.ifftn(x)),
    "DCT": (lambda x: scipy.fft.dctn(x), lambda x: scipy.fft.idctn(x)),
}


def can_probe(map_: LinearMap) -> bool:
    return map_.concrete and map_.ishape is not None


def is_single(map_: LinearMap) -> bool:
    """Whether some of its data were rounded to single precision, so that less can be asked of them."""
    return any(isinstance(node, Atom) and node.single for node in walk(map_))


def probe(map_: LinearMap, seed: int = 0) -> Array:
    """A random point of the map's domain."""
    takes_complex = any(not atom.complex_linear for atom in map_.atoms) and map_.is_complex
    if takes_complex:
        takes_complex = gives_complex(map_.H, True)
    return arrays.random(map_.ishape or (), takes_complex, seed, map_.distributed)


def gain(map_: LinearMap) -> float:
    """A typical value of ‖Ax‖/‖x‖, summed over the terms. It gives a scale, not a bound."""
    if map_.number is not None:
        return abs(map_.number)
    return sum(abs(c) * _word_gain(LinearMap({w: 1.0}, map_.ishape, map_.oshape)) for w, c in map_.terms.items())


def _word_gain(unit: LinearMap) -> float:
    if not unit.atoms or not can_probe(unit):
        return 1.0
    if len(next(iter(unit.terms)).factors) == 1 and not unit.atoms[0].costly and not unit.is_diagonal:
        return unit.norm()
    unit = stand_in(unit)

    def measure() -> float:
        z = probe(unit)
        return arrays.norm(unit.apply(z)) / arrays.norm(z)

    return unit.remembered("gain", measure)


def vanishes(map_: LinearMap, tolerance: float = 1e-12) -> bool:
    """Whether the map is zero, in its normal form or to rounding on its data."""
    if len(map_.terms) < 2 or not can_probe(map_):
        return map_.is_zero
    map_ = stand_in(map_)
    z = probe(map_)
    return arrays.norm(map_.apply(z)) <= tolerance * gain(map_) * arrays.norm(z)


def common_ratio(pairs: Iterable[tuple[LinearMap, LinearMap]]) -> float:
    """The real c with A = c·B for every pair (A, B), to rounding on their data; NaN if there is none."""
    images = []
    for pair in pairs:
        maps = on_one_small_grid(pair) or pair
        shape = next((map_.ishape for map_ in maps if map_.atoms), ())
        like = next((map_.distributed for map_ in maps if map_.distributed is not None), None)
        z = arrays.random(shape or (), like=like)
        left, right = (map_.apply(z) if map_.atoms else map_.number * z for map_ in maps)
        left, right = (0.0 * right if maps[0].is_zero else left), (0.0 * left if maps[1].is_zero else right)
        images.append((left, arrays.reshape(right, left.shape)))
    if not (size := math.hypot(*(arrays.norm(right) for _, right in images))):
        return math.nan
    ratio = sum(arrays.inner(left, right) for left, right in images) / size**2
    error = math.hypot(*(arrays.norm(left - ratio * right) for left, right in images))
    return ratio if error <= 1e-9 * size * max(abs(ratio), 1) else math.nan


def as_self_adjoint(map_: LinearMap) -> LinearMap | None:
    """The map in a form that equals its own adjoint, or `None` if it is not self-adjoint."""
    if map_ == map_.H:
        return map_
    tolerance = 1e-5 if is_single(map_) else SYMMETRY_TOLERANCE
    return 0.5 * (map_ + map_.H) if vanishes(map_ - map_.H, tolerance) else None


def _measured(map_: LinearMap, basis: str) -> np.ndarray | None:
    if map_.distributed is not None and basis != "diagonal":
        return None
    if (small := on_small_grid(map_)) is not None and _measured(small, basis) is None:
        return None
    z = probe(map_)
    image = map_.apply(z)
    if image.size != z.size:
        return None
    to_basis, from_basis = _BASES[basis]
    start = from_basis(np.ones_like(z.real))
    values = to_basis(map_.apply(start if np.iscomplexobj(z) else start.real).reshape(z.shape))
    error = from_basis(values * to_basis(z)) - image.reshape(z.shape)
    if arrays.norm(error) > PROBE_TOLERANCE * max(gain(map_), np.abs(values).max()) * arrays.norm(z):
        return None
    if basis == "diagonal":
        # Each row is judged at its own scale, or a small equation would pass for rounding.
        scale = sum(np.abs(term.apply(x)).reshape(z.shape) for term in map_.summands() for x in (z, start))
        if np.any(np.abs(error) > PROBE_TOLERANCE * scale):
            return None
        values = np.where(np.abs(values) <= 1e-2 * PROBE_TOLERANCE * scale, 0, values)
    return values.real if np.abs(values.imag).max() <= PROBE_TOLERANCE * np.abs(values).max() else values


def eigenvalues(map_: LinearMap, basis: str, like: Array = None) -> Any:
    """The eigenvalues of a map whose every term is diagonal in the basis, or else `None`.

    Scalars that are differentiated through are kept if `like` is an array of their library.
    """
    if map_.ishape is None or map_.symbolic:
        return None
    result: Any = 0.0
    tracked: Any = None
    for word, coefficient in map_.terms.items():
        unit = LinearMap({Word((), word.factors): 1.0}, map_.ishape, map_.oshape)
        if not unit.concrete or (word.scalars and like is None):
            return None
        values = unit.remembered(basis, lambda u=unit: _measured(u, basis)) if word.factors else 1.0  # type: ignore[misc]
        if values is None:
            return None
        if word.scalars:
            term = monomial_value(word.scalars, like) * arrays.convert(np.asarray(coefficient * values), like)
            tracked = term if tracked is None else tracked + term
        else:
            result = result + coefficient * values
    result = result if np.ndim(result) else np.broadcast_to(result, map_.ishape)
    return result if tracked is None else tracked + arrays.convert(result, like)


def spectrum(map_: LinearMap) -> tuple[str, np.ndarray] | None:
    """The name of a basis in which the map is diagonal, and its eigenvalues there."""
    for basis in _BASES:
        if (values := eigenvalues(map_, basis)) is not None:
            return basis, values
    return None


def simplified(map_: LinearMap) -> LinearMap:
    """A number or a diagonal in place of a map that acts as one, as FᴴF does for a unitary F."""
    if map_.is_scalar or not can_probe(map_):
        return map_
    if (small := on_small_grid(map_)) is not None and (number := simplified(small).number) is not None:
        return constant(number, map_.ishape)
    values = diagonal_of(map_) if map_.is_diagonal else map_.remembered("diagonal", lambda: _measured(map_, "diagonal"))
    if values is None:
        return map_
    first, noise = values.reshape(-1)[:1].sum(), PROBE_TOLERANCE * gain(map_)
    if np.abs(values - first).max() <= min(noise, PROBE_TOLERANCE * 1e3 * abs(first) or noise):
        return constant(first.item(), map_.ishape)
    return map_ if map_.is_diagonal else diagonal_map(values, weak=True)
