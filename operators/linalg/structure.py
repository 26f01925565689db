"""Structure that is measured rather than declared.

One application to a fixed input gives the eigenvalues that a map would have if it were diagonal in
some basis, and one to a random input tests the guess. So sums, products and users' own operators are
recognised alike, with no rule for each combination.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from ..core.node import walk
from ..linear.application import diagonal_of, gives_complex
from ..linear.atom import Atom
from ..linear.expression import LinearMap, constant
from ..linear.horner import monomial_value
from ..linear.small_grid import on_one_small_grid, on_small_grid, stand_in, with_the_same_axes
from ..linear.words import Word
from ..maps.axes import resized
from ..maps.gradient import Differences
from ..maps.matrices import diagonal_map
from ..maps.transforms import Basis, from_basis, to_basis
from ..spaces import arrays
from ..spaces.arrays import Array
from .bases import common_basis, name_of

# Two results of a probe count as equal within this share of the terms that made them.
PROBE_TOLERANCE = 2e-13
# Looser, because an inverse that a user computed is symmetric only to its condition number.
SYMMETRY_TOLERANCE = 1e-10
# Looser again, because the maps that are compared have been through solves.
_RATIO_TOLERANCE = 1e-9


def can_probe(map_: LinearMap) -> bool:
    return map_.concrete and map_.ishape is not None


def is_single(map_: LinearMap) -> bool:
    """Whether some of its data were rounded to single precision, so that less can be asked of them."""
    return any(isinstance(node, Atom) and node.single for node in walk(map_))


def _takes_complex(map_: LinearMap) -> bool:
    """Whether real inputs would miss a part of its domain."""
    return any(not atom.complex_linear for atom in map_.atoms) and map_.is_complex and gives_complex(map_.H, True)


def probe(map_: LinearMap, seed: int = 0) -> Array:
    """A random point of the map's domain."""
    return arrays.random(map_.ishape or (), _takes_complex(map_), seed, map_.distributed)


def gain(map_: LinearMap) -> float:
    """A typical value of ‖Ax‖/‖x‖, summed over the terms. It gives a scale, not a bound."""
    if map_.number is not None:
        return abs(map_.number)
    return sum(abs(c) * _word_gain(LinearMap({w: 1.0}, map_.ishape, map_.oshape)) for w, c in map_.terms.items())


def _word_gain(unit: LinearMap) -> float:
    if not unit.atoms or not can_probe(unit):
        return 1.0
    if len(next(iter(unit.terms)).factors) == 1 and isinstance(unit.atoms[0], Differences):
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
    if arrays.norm(map_.apply(z)) > tolerance * gain(map_) * arrays.norm(z):
        return False
    return all(_vanishes_in_each_row(side, tolerance) for side in (map_, map_.H))


@np.errstate(over="ignore", invalid="ignore")
def _vanishes_in_each_row(map_: LinearMap, tolerance: float) -> bool:
    """Stored matrices are judged row by row, so that a large row does not pass a small one off as rounding."""
    if map_.distributed is not None or not all(a.explicit and a.holds_data and not a.is_power for a in map_.atoms):
        return True
    z = np.asarray(probe(map_))
    sizes = np.zeros(())
    for word, coefficient in map_.terms.items():
        bound = np.ones(z.size)
        for atom, adjoint in reversed(word.factors):
            if (matrix := atom.matrix()) is None:
                return True
            bound = abs(matrix.T if adjoint else matrix) @ bound
        sizes = sizes + abs(coefficient) * bound
    return bool(np.all(np.abs(map_.apply(z)).ravel() <= tolerance * np.abs(z).max() * sizes))


def common_ratio(pairs: Iterable[tuple[LinearMap, LinearMap]]) -> float:
    """The real c with A = c·B for every pair (A, B), to rounding on their data; NaN if there is none."""
    images, scales = [], []
    for pair in pairs:
        maps = on_one_small_grid(pair) or pair
        shape = next((map_.ishape for map_ in maps if map_.atoms), ())
        like = next((map_.distributed for map_ in maps if map_.distributed is not None), None)
        z = arrays.random(shape or (), like=like)
        left, right = (map_.apply(z) if map_.atoms else map_.number * z for map_ in maps)
        left, right = (0.0 * right if maps[0].is_zero else left), (0.0 * left if maps[1].is_zero else right)
        images.append((left, arrays.reshape(right, left.shape)))
        scales.append([gain(map_) * arrays.norm(z) for map_ in maps])
    if not (size := math.hypot(*(arrays.norm(right) for _, right in images))):
        return math.nan
    ratio = sum(arrays.inner(left, right / size) for left, right in images) / size
    # Each pair is judged at its own scale, down to what rounding leaves of the largest.
    sizes = np.array(scales) @ (1, abs(ratio))
    errors = np.array([arrays.norm(left - ratio * right) for left, right in images])
    return ratio if np.all(errors <= _RATIO_TOLERANCE * sizes + PROBE_TOLERANCE * sizes.max()) else math.nan


def as_self_adjoint(map_: LinearMap) -> LinearMap | None:
    """The map in a form that equals its own adjoint, or `None` if it is not self-adjoint."""
    if map_ == map_.H:
        return map_
    tolerance = 1e-5 if is_single(map_) else SYMMETRY_TOLERANCE
    return 0.5 * (map_ + map_.H) if vanishes(map_ - map_.H, tolerance) else None


def _diagonal_entries(map_: LinearMap) -> np.ndarray | None:
    if (small := on_small_grid(map_)) is not None and _diagonal_entries(small) is None:
        return None
    z = probe(map_)
    image = map_.apply(z)
    if arrays.size(image) != arrays.size(z):
        return None
    ones = arrays.namespace(z).ones_like(arrays.namespace(z).real(z))
    values = map_.apply(ones).reshape(z.shape)
    error = values * z - image.reshape(z.shape)
    if arrays.norm(error) > PROBE_TOLERANCE * max(gain(map_), np.abs(values).max()) * arrays.norm(z):
        return None
    # Each row is judged at its own scale, or a small equation would pass for rounding.
    scale = sum(np.abs(term.apply(x)).reshape(z.shape) for term in map_.summands() for x in (z, ones))
    if np.any(np.abs(error) > PROBE_TOLERANCE * scale):
        return None
    return _tidied(np.where(np.abs(values) <= 1e-2 * PROBE_TOLERANCE * scale, 0, values))


def _tidied(values: np.ndarray) -> np.ndarray:
    return values.real.copy() if np.abs(values.imag).max() <= PROBE_TOLERANCE * np.abs(values).max() else values


def largest_of_each_batch(values: np.ndarray, basis: Basis, mixed: int | None = None) -> np.ndarray:
    """The largest magnitude over the axes that a map couples. Along the others, each slice has a scale of its own."""
    coupled = tuple(axis for axis, transform in enumerate(basis) if transform or axis == mixed)
    return np.abs(values).max(axis=coupled, keepdims=True)


def _in_basis(unit: LinearMap, x: np.ndarray, basis: Basis) -> np.ndarray:
    return to_basis(np.reshape(unit.apply(x), x.shape), basis)


def _guessed(unit: LinearMap, basis: Basis, mixed: int | None) -> np.ndarray:
    """The eigenvalues, or the blocks, that the map has if the basis suits it."""
    shape = unit.ishape or ()

    def column(selected: np.ndarray) -> np.ndarray:
        start = from_basis(np.broadcast_to(selected, shape), basis)
        return _in_basis(unit, start.astype(complex) if _takes_complex(unit) else start.real, basis)

    if mixed is None:
        return column(np.ones(()))
    return np.stack([column(row.reshape(resized((1,) * len(shape), mixed, -1))) for row in np.eye(shape[mixed])], -1)


def _measured(unit: LinearMap, basis: Basis, mixed: int | None) -> np.ndarray | None:
    if not any(basis) and mixed is None:
        return _diagonal_entries(unit)
    if (is_diagonal := _suits_small_copy(unit, basis, mixed)) is not None:
        return _tidied(_guessed(unit, basis, mixed)) if is_diagonal else None
    z, values = np.asarray(probe(unit)), _guessed(unit, basis, mixed)
    coordinates = to_basis(z, basis)
    if mixed is None:
        sizes, guess = values, values * coordinates
    else:
        sizes = np.abs(values).sum(axis=-1)
        guess = np.sum(values * np.swapaxes(coordinates[..., None], mixed, -1), axis=-1)
    error = largest_of_each_batch(guess - _in_basis(unit, z, basis), basis, mixed)
    scale = largest_of_each_batch(sizes, basis, mixed) * largest_of_each_batch(coordinates, basis, mixed)
    return _tidied(values) if np.all(error <= PROBE_TOLERANCE * scale) else None


def _suits_small_copy(unit: LinearMap, basis: Basis, mixed: int | None) -> bool | None:
    """Whether the basis makes a small copy diagonal; `None` if there is no such copy."""

    def answer() -> bool | None:
        small = with_the_same_axes(unit)
        return None if small is None else _measured(small, basis, mixed) is not None

    return unit.remembered(("suits", basis, mixed), answer)


def is_diagonal_in(map_: LinearMap, basis: Basis) -> bool:
    """Whether it has `eigenvalues` in the basis. For stencils it holds no array of the size of their grid."""
    answers = [_suits_small_copy(unit, basis, None) for unit in units_of(map_)]
    if None in answers or any(word.scalars for word in map_.terms):
        return eigenvalues(with_the_same_axes(map_) or map_, basis) is not None
    return all(answers)


def units_of(map_: LinearMap) -> list[LinearMap]:
    """The products in a map, without their scalars. Each is measured alone, so that a new step costs no probe."""
    return [LinearMap({Word((), word.factors): 1.0}, map_.ishape, map_.oshape) for word in map_.terms if word.factors]


def basis_of(map_: LinearMap, longest_mixed: int = 0) -> tuple[Basis, int | None] | None:
    """The transforms under which every term may be diagonal, as `common_basis` gives them."""
    if map_.ishape is None or map_.symbolic or math.prod(map_.ishape) != math.prod(map_.oshape or ()):
        return None
    if not all(unit.concrete for unit in units_of(map_)):
        return None
    if map_.is_scalar or map_.distributed is not None:
        return (None,) * len(map_.ishape), None
    return common_basis(units_of(map_), longest_mixed)


def eigenvalues(map_: LinearMap, basis: Basis, like: Array | None = None, mixed: int | None = None) -> Any:
    """The eigenvalues of a map whose every term is diagonal in the basis, or else `None`.

    Scalars that are differentiated through are kept if `like` is an array of their library. With `mixed`,
    each frequency has a matrix in place of a number, as `transforms.multiplied` takes them.
    """
    if map_.ishape is None or map_.symbolic:
        return None
    shape = map_.ishape if mixed is None else (*map_.ishape, map_.ishape[mixed])
    one = np.ones(()) if mixed is None else np.eye(shape[-1]).reshape(*resized((1,) * len(basis), mixed, -1), shape[-1])
    result, tracked = np.zeros(()), []
    for word, coefficient in map_.terms.items():
        unit = LinearMap({Word((), word.factors): 1.0}, map_.ishape, map_.oshape)
        if not unit.concrete or (word.scalars and like is None):
            return None
        kind = ("eigenvalues", basis, mixed)
        values = unit.remembered(kind, partial(_measured, unit, basis, mixed)) if word.factors else one
        if values is None:
            return None
        if word.scalars and like is not None:
            tracked.append(monomial_value(word.scalars, like) * arrays.convert(np.asarray(coefficient * values), like))
        else:
            result = result + coefficient * values
    result = result if result.shape == shape else np.broadcast_to(result, shape)
    return sum(tracked, arrays.convert(result, like)) if tracked and like is not None else result


def spectrum(map_: LinearMap) -> tuple[str, np.ndarray] | None:
    """The name of a basis in which the map is diagonal, and its eigenvalues there."""
    found = basis_of(map_)
    values = None if found is None else eigenvalues(map_, found[0])
    return None if found is None or values is None else (name_of(found[0]), values)


def has_spectrum(map_: LinearMap) -> bool:
    """Whether `spectrum` would find a basis. For stencils it holds no array of the size of their grid."""
    return spectrum(stand_in(map_)) is not None


def simplified(map_: LinearMap) -> LinearMap:
    """A number or a diagonal in place of a map that acts as one, as FᴴF does for a unitary F."""
    if map_.is_scalar or not can_probe(map_):
        return map_
    # A lone product that mixes entries has nothing to cancel with, whatever the steps beside it are.
    mixing = [unit for unit in units_of(map_) if not unit.is_diagonal]
    if len(mixing) == 1 and mixing[0].remembered("diagonal", partial(_diagonal_entries, mixing[0])) is None:
        return map_
    if (small := on_small_grid(map_)) is not None and (number := simplified(small).number) is not None:
        return constant(number, map_.ishape)
    values = diagonal_of(map_) if map_.is_diagonal else map_.remembered("diagonal", lambda: _diagonal_entries(map_))
    if values is None:
        return map_
    first, noise = values.reshape(-1)[:1].sum(), PROBE_TOLERANCE * gain(map_)
    if np.abs(values - first).max() <= min(noise, PROBE_TOLERANCE * 1e3 * abs(first) or noise):
        return constant(first.item(), map_.ishape)
    return map_ if map_.is_diagonal else diagonal_map(values, weak=True)
