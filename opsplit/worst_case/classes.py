"""The class that an operator or a map stands for: all others with the same known constants."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import scipy.linalg

from ..operators.core.errors import InputError, UnboundError, UnsupportedError
from ..operators.core.node import symbols
from ..operators.functions.base import Function
from ..operators.linalg.signs import sign_of
from ..operators.linear.assembly import dense, is_small
from ..operators.linear.atom import Atom, Symbol
from ..operators.linear.expression import LinearMap, norm_bounds, of_atom
from ..operators.monotone.base import Monotone
from .rationals import safe_bound

# A computed eigenvalue or singular value is off by less than this share of the largest.
_SPECTRAL_ERROR = 1e-12


@dataclass(frozen=True, eq=False)
class OperatorClass:
    """Monotone operators, or the subdifferentials of convex functions. `None` is a constant that is infinite."""

    source: Function | Monotone
    modulus: Fraction  # of strong monotonicity
    lipschitz: Fraction | None
    smoothness: Fraction | None  # 1/cocoercivity

    @property
    def is_function(self) -> bool:
        return isinstance(self.source, Function)

    @property
    def is_affine(self) -> bool:
        """Whether every member is the modulus times the identity, plus a constant."""
        return self.modulus == self.lipschitz


@dataclass(frozen=True, eq=False)
class MapClass:
    """Maps A with least·‖x‖ ≤ ‖Ax‖ ≤ norm·‖x‖; or, if the source is self-adjoint, with least ⪯ A ⪯ norm."""

    source: Atom
    norm: Fraction | None
    least: Fraction
    least_of_adjoint: Fraction


def _upper(constant: float) -> Fraction | None:
    return safe_bound(float(constant), upper=True) if constant < math.inf else None


def _lower(constant: float) -> Fraction:
    return safe_bound(float(constant), upper=False)


def least_eigenvalue(map_: LinearMap) -> float:
    """A lower bound on the spectrum of a self-adjoint map with data."""
    sign = sign_of(map_, effort=1)
    lower = sign.lower if map_.is_diagonal else sign.lower - _SPECTRAL_ERROR * norm_bounds(map_)[1]
    return max(lower, 0.0) if sign.kind in ("positive", "singular") else lower


def operator_class(source: Function | Monotone) -> OperatorClass:
    for symbol in symbols(source).values():
        if isinstance(symbol, Symbol) and symbol.kind != "linear":
            raise needs_a_number(symbol)
    if isinstance(source, Function):
        modulus, lipschitz, smoothness, hessian = source.convexity, source.lipschitz, source.lipschitz, source.hessian
        if hessian is not None and hessian.concrete and not hessian.is_scalar:
            modulus = max(least_eigenvalue(hessian), 0.0)
    else:
        modulus, lipschitz, smoothness = source.monotonicity, source.lipschitz, source.smoothness
    if modulus == min(lipschitz, smoothness):
        return OperatorClass(source, *[Fraction(modulus)] * 3)
    found = OperatorClass(source, _lower(modulus), _upper(min(lipschitz, smoothness)), _upper(smoothness))
    if found.lipschitz is not None and found.modulus > found.lipschitz:
        raise InputError(f"no operator has the constants of {source}: its modulus exceeds its Lipschitz constant")
    return found


def map_class(atom: Atom) -> MapClass:
    if isinstance(atom, Symbol):
        if atom.kind != "linear":
            raise needs_a_number(atom)
        return MapClass(atom, _upper(atom.norm_bound), _lower(atom.least), _lower(atom.least))
    if not atom.concrete:
        raise UnsupportedError(
            f"no bounds on {of_atom(atom)} are known, since it holds symbols or is differentiated through; "
            "give plain data, or a symbol such as linear('A', norm=1) in its place"
        )
    map_ = of_atom(atom)
    norm = norm_bounds(map_)[1]
    if atom.self_adjoint:
        least = _lower(least_eigenvalue(map_))
        return MapClass(atom, _upper(norm), least, least)
    if not (atom.complex_linear and is_small(map_)):
        return MapClass(atom, _upper(norm), Fraction(0), Fraction(0))
    matrix = dense(map_)
    least = _lower(max(scipy.linalg.svdvals(matrix)[-1] - _SPECTRAL_ERROR * norm, 0.0))
    rows, columns = matrix.shape
    return MapClass(atom, _upper(norm), least * (rows >= columns), least * (rows <= columns))


def needs_a_number(symbol: Atom) -> UnboundError:
    return UnboundError(
        f"a worst case needs a number for {symbol.name}; give it with .bind({symbol.name}=...), "
        "or let .tuned() or .region() vary it"
    )
