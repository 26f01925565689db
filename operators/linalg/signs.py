"""Whether a self-adjoint map is definite, semidefinite or neither."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import astuple, dataclass
from typing import Literal

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..linear import words
from ..linear.application import diagonal_of
from ..linear.assembly import assembled, dense, is_explicit, is_small
from ..linear.expression import IDENTITY, LinearMap, norm_bounds, of_atom, of_factors, total
from ..linear.small_grid import stand_in
from ..maps.matrices import diagonal_map
from ..maps.reshaped import matrix_between
from .evident import diagonal_and_rest, is_evidently_positive, is_evidently_singular
from .norms import largest_eigenvalue
from .structure import gain, is_single, probe, spectrum

# An eigenvalue counts as zero within this share of the terms that it is the difference of.
ZERO_TOLERANCE = 2e-13
_CLEARLY_POSITIVE = 1e-8  # of a typical gain, which may be below the norm by the root of the dimension

Kind = Literal["positive", "singular", "negative", "unknown"]


@dataclass(frozen=True)
class Sign:
    """The kind of a map, and bounds on its least eigenvalue. `"singular"` means ⪰ 0 but not shown ≻ 0."""

    kind: Kind
    lower: float
    upper: float


def _judged(lower: float, upper: float, tolerance: float) -> Sign:
    if lower > tolerance:
        return Sign("positive", lower, upper)
    if upper < -tolerance:
        return Sign("negative", lower, upper)
    return Sign("singular" if lower >= -tolerance else "unknown", lower, upper)


def sign_of(map_: LinearMap, *, effort: int = 2, origin: LinearMap | None = None) -> Sign:
    """The sign of a self-adjoint map with data.

    `origin` is what it was before terms were subtracted, and sets the size of a rounding error.
    Effort 0 uses norm bounds alone, 1 adds exact spectra and a short Lanczos run, and 2 long ones.
    """
    origin = map_ if origin is None else origin
    if map_.is_diagonal and origin.is_diagonal:
        return _sign_of_diagonal(map_, origin)
    if origin is map_ and (sign := _evident_sign(map_)) is not None:
        return sign
    if origin is map_ and effort and len(map_.atoms) == len(map_.terms) == 1 and is_explicit(map_):
        return map_.remembered(f"sign at effort {effort}", lambda: _sign_of_stored(map_, effort))
    return _computed_sign(map_, origin, effort)


def _sign_of_stored(map_: LinearMap, effort: int) -> Sign:
    """A sparse matrix with empty rows has the eigenvalues of the rest, and zero."""
    matrix = assembled(map_)
    if matrix is not None and not isinstance(matrix, np.ndarray):
        used = np.unique(np.concatenate(matrix.nonzero()))
        if 0 < used.size < matrix.shape[0]:
            rest = matrix_between(sp.csr_array(matrix)[used][:, used], used.shape, used.shape)
            kind, lower, upper = astuple(_computed_sign(rest, rest, effort))
            return Sign("singular" if kind == "positive" else kind, min(lower, 0.0), min(upper, 0.0))
    return _computed_sign(map_, map_, effort)


def _computed_sign(map_: LinearMap, origin: LinearMap, effort: int) -> Sign:
    sign = _sign_of_dense(map_, origin) if effort and is_small(map_) else _sign_of_large(map_, origin, effort)
    if sign.kind in ("singular", "unknown") and effort:
        return _hidden_negative(map_, origin) or sign
    return sign


def _hidden_negative(map_: LinearMap, origin: LinearMap) -> Sign | None:
    """A negative sign that is lost in the rounding of a far larger term, on the kernel of that term."""
    if len(map_.terms) < 2:
        return None
    terms = sorted(map_.summands(), key=gain)
    large, rest = terms[-1], total(terms[:-1])
    if gain(rest) > _CLEARLY_POSITIVE * gain(large):
        return None
    # Only the terms that the origin has lost can have left a rounding error in the rest.
    cancelled = total(term for term in origin.summands() if term.terms != large.terms)
    top = eigenvalue_bounds(rest)[2]
    if top >= -ZERO_TOLERANCE * max(magnitude(rest), magnitude(cancelled)):
        return None
    has_kernel = is_evidently_singular(large) or sign_of(large, effort=1).kind in ("singular", "negative")
    return Sign("negative", eigenvalue_bounds(map_)[0], top) if has_kernel else None


def _sign_of_large(map_: LinearMap, origin: LinearMap, effort: int) -> Sign:
    sign = _by_norms_and_spectra(map_, origin, effort)
    if effort and sign.kind == "unknown":
        sign = _by_entries(map_, origin, sign)
    if sign.kind in ("positive", "negative") or (scaled := _with_unit_diagonal(map_, origin)) is None:
        return sign
    if not effort:
        return Sign("unknown" if sign.lower < 0 else sign.kind, sign.lower, sign.upper)
    unit, weights = scaled
    rescaled, ends = _by_norms_and_spectra(unit, IDENTITY, effort), (weights.min(), weights.max())
    if rescaled.kind == "unknown" and sign.lower >= 0:
        return sign
    lower, upper = min(rescaled.lower * w for w in ends), max(rescaled.upper * w for w in ends)
    return Sign(rescaled.kind, float(lower), float(upper))


def _by_entries(map_: LinearMap, origin: LinearMap, sign: Sign) -> Sign:
    """For a stored matrix: no eigenvalue is above a diagonal entry, or below all of Gershgorin's discs."""
    is_stored = all(len(word.factors) <= 1 for word in (*map_.terms, *origin.terms)) and is_explicit(origin)
    if not (is_stored and is_explicit(map_) and map_.distributed is None) or (matrix := assembled(map_)) is None:
        return sign
    diagonal = matrix.diagonal().real
    lowest = 2 * diagonal - np.ravel(abs(matrix).sum(axis=1))
    terms = (*map_.summands(), origin.shaped(map_.ishape, map_.oshape))
    noise = (1e-6 if is_single(map_) else ZERO_TOLERANCE) * sum(np.abs(_diagonal(term)) for term in terms)
    if (diagonal < -noise).any():
        return Sign("negative", sign.lower, float(diagonal.min()))
    kind: Kind = "positive" if (lowest > noise).all() else "singular" if (lowest >= -noise).all() else "unknown"
    return Sign(kind, max(sign.lower, float(lowest.min())), sign.upper)


def _by_norms_and_spectra(map_: LinearMap, origin: LinearMap, effort: int) -> Sign:
    lower, upper, _ = eigenvalue_bounds(map_)
    tolerance = ZERO_TOLERANCE * max(magnitude(map_), magnitude(origin))
    sign = _judged(lower, upper, tolerance)
    if not effort or sign.kind in ("positive", "negative") or upper - lower <= tolerance:
        return sign
    if (found := spectrum(map_)) is not None:
        least = float(found[1].real.min())
        return _judged(least, least, tolerance)
    for slack in (0.03, 2e-3, 2e-4)[: 1 if effort == 1 else None]:
        if sign.kind != "unknown":
            break
        sign = _by_lanczos(map_, slack)
    return sign


def _with_unit_diagonal(map_: LinearMap, origin: LinearMap) -> tuple[LinearMap, np.ndarray] | None:
    """W^-½ E W^-½ and the diagonal W, if the rows of E differ so much in size that some would be lost."""
    if map_.ishape is None or map_.distributed is not None:
        return None
    terms = (*map_.summands(), *origin.summands())
    known = [t for t in terms if t.is_diagonal or (is_explicit(t) and all(len(w.factors) == 1 for w in t.terms))]
    if all(term.is_scalar for term in known):
        return None
    weights = np.zeros(math.prod(map_.ishape))
    for term in known:
        weights = weights + np.abs(np.ravel(diagonal_of(term)) if term.is_diagonal else _diagonal(term))
    if not (weights > 0).any() or weights[weights > 0].min() > _CLEARLY_POSITIVE * weights.max():
        return None
    weights = np.where(weights > 0, weights, weights[weights > 0].min())
    root = diagonal_map(weights.reshape(map_.ishape) ** -0.5, weak=True)
    diagonal, rest = diagonal_and_rest(map_)
    unit = diagonal_map((np.ravel(_host_entries(diagonal)) / weights).reshape(map_.ishape), weak=True)
    stored = total(term for term in rest.summands() if term in known)
    if stored.terms and (matrix := assembled(root @ stored @ root)) is not None:
        # As one matrix, since the bounds on a product are those on its factors.
        unit, rest = unit + matrix_between(0.5 * (matrix + matrix.conj().T), map_.ishape, map_.ishape), rest - stored
    return unit + root @ rest @ root, weights


def _evident_sign(map_: LinearMap) -> Sign | None:
    """That of a number plus a wide XᴴYX, whose least eigenvalue is the number."""
    diagonal, rest = diagonal_and_rest(map_)
    if diagonal.number is None or not (is_evidently_positive(map_) and is_evidently_singular(rest)):
        return None
    if diagonal.is_zero:
        return Sign("singular", 0.0, 0.0)
    return Sign("positive", diagonal.number, diagonal.number) if _is_held_up_by_diagonal(map_) else None


def _is_held_up_by_diagonal(map_: LinearMap) -> bool:
    """Whether it is a semidefinite map plus a positive diagonal that is far above the rounding of the rest."""
    diagonal, rest = diagonal_and_rest(map_)
    return is_evidently_positive(map_) and np.min(_host_entries(diagonal)) > _CLEARLY_POSITIVE * gain(rest)


def _host_entries(map_: LinearMap) -> np.ndarray:
    values = np.real(diagonal_of(map_))
    return values if np.ndim(values) else np.asarray(values)


def _sign_of_diagonal(map_: LinearMap, origin: LinearMap) -> Sign:
    values = _host_entries(map_)
    noise = ZERO_TOLERANCE * sum(np.abs(_host_entries(term)) for term in (*map_.summands(), origin))
    least = float(np.min(values))
    if np.all(values > noise):
        return Sign("positive", least, least)
    return Sign("negative" if np.any(values < -noise) else "singular", least, least)


def equilibrated(map_: LinearMap, origin: LinearMap) -> tuple[np.ndarray, np.ndarray]:
    """The matrix scaled to a unit reference diagonal, so that a rank does not depend on units."""
    matrix = dense(map_)
    terms = map_.summands()
    reference = sum(np.abs(_diagonal(term)) for term in (*terms, origin.shaped(map_.ishape, map_.oshape)))
    if not np.all(reference > 0):
        # A row with nothing on the diagonal takes its scale from its other entries, which must then cancel.
        sizes = sum((np.abs(dense(term)) for term in terms), np.zeros(matrix.shape))
        others = np.where(reference > 0, reference, sizes.max(axis=1))
        borrowed = (sizes * (sizes / np.where(others > 0, others, 1.0))).max(axis=1)
        reference = np.where(reference > 0, reference, np.where(borrowed > 0, borrowed, 1.0))
    scale = np.sqrt(reference)
    return matrix / np.outer(scale, scale), scale


def _diagonal(map_: LinearMap) -> np.ndarray:
    matrix = assembled(map_)
    return (dense(map_) if matrix is None else matrix).diagonal()


def dense_tolerance(map_: LinearMap, eigenvalues: np.ndarray) -> float:
    """The size below which an eigenvalue of an equilibrated matrix is rounding."""
    return (1e-6 if is_single(map_) else ZERO_TOLERANCE / 4) * max(1.0, float(np.abs(eigenvalues).max()))


def _sign_of_dense(map_: LinearMap, origin: LinearMap) -> Sign:
    matrix, scale = equilibrated(map_, origin)
    values = scipy.linalg.eigvalsh(matrix)
    kind = _judged(values[0], values[0], dense_tolerance(map_, values)).kind
    unscaled = scipy.linalg.eigvalsh(matrix * np.outer(scale, scale))
    least = float(unscaled[0])
    if kind != "singular" and abs(least) < _CLEARLY_POSITIVE * unscaled[-1]:
        # It is lost in the rounding of the greatest eigenvalue, but it is large in the inverse.
        with suppress(np.linalg.LinAlgError):
            inverse = scipy.linalg.eigvalsh(np.linalg.inv(matrix) / np.outer(scale, scale))
            least = float(1 / inverse[-1] if kind == "positive" else 1 / min(inverse[0], -1e-300))
    return Sign(kind, least, least)


def _split(word: words.Word) -> tuple[LinearMap | None, LinearMap] | None:
    """Y and X with word = XᴴYX, where Y is one factor or `None`."""
    if words.adjoint_word(word) != word:
        return None
    half, odd = divmod(len(word.factors), 2)
    return of_atom(word.factors[half][0]) if odd else None, of_factors(word.factors[half + odd :])


def _range_of_factor(factor: LinearMap) -> tuple[float, float]:
    atom = factor.atoms[0]
    if factor.is_diagonal:
        values = _host_entries(factor)
        return float(values.min()), float(values.max())
    if isinstance(atom, words.Power):
        base = LinearMap(atom.base_terms, atom.oshape, atom.ishape)
        lower = sign_of(base, effort=1).lower
        ends = (max(lower, 0.0), eigenvalue_bounds(base)[2])
        if lower > 0 or atom.exponent != -1:
            powers = [end**atom.exponent if end or atom.exponent > 0 else math.inf for end in ends]
            return min(powers), max(powers)
    top = norm_bounds(factor)[1]
    if is_small(factor):
        return factor.remembered("least", lambda: float(scipy.linalg.eigvalsh(dense(factor))[0])), top
    return 0.0 if atom.positive else -top, top


def _range_of_term(term: LinearMap) -> tuple[float, float]:
    ((word, coefficient),) = term.terms.items()
    split = _split(word)
    if split is None or coefficient.imag:
        return -norm_bounds(term)[1], norm_bounds(term)[1]
    middle, outer = split
    low, high = (1.0, 1.0) if middle is None else _range_of_factor(middle)
    if not outer.is_scalar:
        stretch = norm_bounds(outer)[1] ** 2
        low, high = min(low, 0.0) * stretch, max(high, 0.0) * stretch
    ends = (coefficient.real * low, coefficient.real * high)
    return min(ends), max(ends)


def _has_null_space(factor: words.Factor) -> bool:
    atom, adjoint = factor
    columns, rows = (math.prod(shape or ()) for shape in (atom.ishape, atom.oshape)[:: -1 if adjoint else 1])
    return rows < columns or (atom.has_null_space and (not adjoint or rows == columns))


def eigenvalue_bounds(map_: LinearMap) -> tuple[float, float, float]:
    """From norms alone: bounds below and above the least eigenvalue, and one above the greatest."""
    ranges = [_range_of_term(term) for term in map_.summands()]
    lower, top = (sum(ends) for ends in zip((0.0, 0.0), *ranges, strict=True))
    upper = top
    for (word, coefficient), (_, high) in zip(map_.terms.items(), ranges, strict=True):
        split = _split(word)
        if split is None or split[1].is_scalar:
            continue
        if split[0] is None and coefficient.real < 0:
            upper = min(upper, top - high + coefficient.real * norm_bounds(split[1])[0] ** 2)
        elif _has_null_space(word.factors[-1]):
            upper = min(upper, top - high)
    return lower, upper, top


def magnitude(map_: LinearMap) -> float:
    """The sum of the norms of the terms."""
    return sum(max(map(abs, _range_of_term(term))) for term in map_.summands())


def _by_lanczos(map_: LinearMap, slack: float) -> Sign:
    """Scale the map by its diagonal terms to I − X, and bound the top eigenvalue of X."""
    diagonal = total(term for term in map_.summands() if term.is_diagonal)
    weights = _host_entries(diagonal) if diagonal.terms else np.zeros(())
    rest = map_ - diagonal
    if not np.all(weights > 0):
        weights = np.asarray(eigenvalue_bounds(map_)[2])
        rest, shift = map_ - float(weights), 0.0
    else:
        shift = max(eigenvalue_bounds(rest)[2], 0.0) / float(weights.min())
    if not np.all(weights > 0):
        weights, rest = np.ones(()), map_ - 1.0
    root = np.sqrt(weights)
    lower, upper = largest_eigenvalue(lambda x: shift * x - rest.apply(x / root) / root, probe(map_), slack)
    scaled = _judged(1 + shift - upper, 1 + shift - lower, 1e-6 if is_single(map_) else 1e-9)
    low, high = float(weights.min()), float(weights.max())
    kind = "unknown" if scaled.kind == "singular" else scaled.kind
    return Sign(kind, min(scaled.lower * low, scaled.lower * high), max(scaled.upper * low, scaled.upper * high))


def is_invertible(map_: LinearMap) -> bool:
    """Whether the map can serve as a pivot. Symbolic metrics count as definite."""
    if map_.is_zero:
        return False
    if map_.is_scalar:
        return True
    if not map_.concrete:
        lone = [all(atom.positive or isinstance(atom, words.Power) for atom, _ in w.factors) for w in map_.terms]
        if len(lone) == 1 and not lone[0]:
            factors = next(iter(map_.terms)).factors
            return all(a.positive or (a.concrete and is_invertible(of_atom(a))) for a, _ in factors)
        return any(lone)
    if map_.ishape is None or map_.oshape is None or math.prod(map_.ishape) != math.prod(map_.oshape):
        return False
    if map_.is_diagonal:
        return bool(np.all(diagonal_of(map_) != 0))
    return map_.remembered("invertible", lambda: _has_inverse(map_))


def _has_inverse(map_: LinearMap) -> bool:
    if is_evidently_singular(map_):
        return False
    if _is_held_up_by_diagonal(map_):
        return True
    if map_ == map_.H and any(sign_of(signed, effort=1).kind == "positive" for signed in (map_, -map_)):
        return True
    if is_small(map_):
        values = scipy.linalg.svdvals(dense(map_))
        return bool(values[-1] > 1e-10 * values[0])
    factors = next(iter(map_.terms)).factors
    if len(map_.terms) == 1 and len(factors) > 1:
        return all(is_invertible(of_atom(atom)) for atom, _ in factors)
    if len(map_.terms) == 1 and isinstance(factors[0][0], words.Power):
        return True
    if map_ == map_.H:
        # A matrix-free metric cannot be shown definite; conjugate gradients will say if it is not.
        return (
            any(all(atom.self_adjoint for atom, _ in w.factors) for w in map_.terms)
            and spectrum(stand_in(map_)) is None
        )
    return sign_of(0.5 * (map_ + map_.H), effort=1).kind == "positive"
