"""The class that an operator or a map stands for: all others with the same known constants."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import scipy.linalg

from ...operators.core.errors import InputError, UnboundError, UnsupportedError
from ...operators.core.node import symbols
from ...operators.functions.base import Function
from ...operators.functions.user import FunctionSymbol
from ...operators.linalg.signs import sign_of
from ...operators.linear.application import diagonal_of
from ...operators.linear.assembly import dense, is_small
from ...operators.linear.atom import Atom, Symbol
from ...operators.linear.expression import LinearMap, norm_bounds, of_atom
from ...operators.monotone.base import Monotone
from ...operators.monotone.leaves import OperatorSymbol
from .interpolation import (
    ConvexFunction,
    GeneralMap,
    MeasuredFunction,
    MonotoneOperator,
    OperatorGraph,
    SelfAdjointMap,
    SymbolicRun,
)

# A computed eigenvalue or singular value is off by less than this share of the largest.
_SPECTRAL_ERROR = 1e-12


@dataclass(frozen=True, eq=False)
class OperatorClass:
    """Monotone operators, or the subdifferentials of convex functions. `None` is a constant that is infinite."""

    source: Function | Monotone
    modulus: Fraction  # of strong monotonicity
    lipschitz: Fraction | None
    cocoercivity: Fraction
    slope: Fraction | None = None  # a bound on the subgradients
    diameter: Fraction | None = None

    @property
    def is_indicator(self) -> bool:
        return self.source.is_symbol and getattr(self.source, "indicator", False)

    @property
    def has_linear_members(self) -> bool:
        """Whether the linear maps with its constants are in the class."""
        return self.slope is None and not self.is_indicator

    @property
    def is_function(self) -> bool:
        return isinstance(self.source, Function)

    @property
    def steepest(self) -> Fraction | None:
        """The Lipschitz constant that the two bounds imply."""
        bounds = [self.lipschitz, 1 / self.cocoercivity if self.cocoercivity > 0 else None]
        return min((bound for bound in bounds if bound is not None), default=None)


@dataclass(frozen=True, eq=False)
class MapClass:
    """Maps A with least·‖x‖ ≤ ‖Ax‖ ≤ norm·‖x‖; or, if the source is self-adjoint, with least ⪯ A ⪯ norm."""

    source: Atom
    least: Fraction
    norm: Fraction | None
    least_of_adjoint: Fraction


# The constants of a class in the order of its fields: a lower bound, an upper bound, and another lower bound.
Constants = tuple[float, float, float]


def member_of(own: OperatorClass | MapClass, run: SymbolicRun, *, centred: bool = True) -> OperatorGraph | GeneralMap:
    """If the run is not `centred`, its vectors are not measured from a solution."""
    if isinstance(own, OperatorClass) and own.is_function:
        if centred:
            return ConvexFunction(run, own.modulus, own.lipschitz)
        return MeasuredFunction(run, own.modulus, own.lipschitz, own.slope, own.is_indicator, own.diameter).uncentred()
    if isinstance(own, OperatorClass):
        operator = MonotoneOperator(run, own.modulus, own.lipschitz, own.cocoercivity)
        return operator if centred else operator.uncentred()
    if own.source.self_adjoint and own.norm is not None:
        return SelfAdjointMap(run, own.least, own.norm)
    return GeneralMap(run, own.norm, (own.least, own.least_of_adjoint))


def least_eigenvalue(map_: LinearMap) -> float:
    """A lower bound on the spectrum of a self-adjoint map with data. One that is singular but for rounding has 0."""
    if map_.is_diagonal:
        return float(np.min(np.real(diagonal_of(map_))))
    sign = sign_of(map_, effort=1)
    lower = sign.lower - _SPECTRAL_ERROR * norm_bounds(map_)[1]
    return max(lower, 0.0) if sign.kind in ("positive", "singular") else lower


def operator_constants(source: Function | Monotone) -> Constants:
    for symbol in symbols(source).values():
        if isinstance(symbol, Symbol) and not stands_for_a_class(symbol):
            raise needs_a_number(symbol)
    if isinstance(source, OperatorSymbol):
        modulus, lipschitz, cocoercivity = source._constants if source.smoothness else (0.0, 0.0, 0.0)
    elif isinstance(source, FunctionSymbol):
        modulus, lipschitz, cocoercivity = source._constants["convexity"], source.lipschitz, 0.0
    elif isinstance(source, Function):
        modulus, lipschitz, cocoercivity, hessian = source.convexity, source.lipschitz, 0.0, source.hessian
        if hessian is not None and hessian.concrete and not hessian.is_scalar:
            modulus = max(least_eigenvalue(hessian), 0.0)
    else:
        modulus, lipschitz, smoothness = source.monotonicity, source.lipschitz, source.smoothness
        lipschitz, cocoercivity = lipschitz if lipschitz < smoothness else math.inf, 1 / (smoothness or math.inf)
        if modulus == smoothness:
            return modulus, modulus, 0.0
    if modulus > lipschitz:
        raise InputError(f"no operator has the constants of {source}: its modulus exceeds its Lipschitz constant")
    return (
        (modulus, modulus, 0.0) if modulus > 0 and modulus * cocoercivity == 1 else (modulus, lipschitz, cocoercivity)
    )


def lengths_of(source: Function | Monotone) -> tuple[Fraction | None, ...]:
    """The slope and the diameter of a symbol, each as the shortest decimal that gives its number."""
    own = source._constants if isinstance(source, FunctionSymbol) else {}
    return tuple(Fraction(repr(own[k])) if own.get(k, math.inf) < math.inf else None for k in ("slope", "diameter"))


def stands_for_a_class(symbol: Symbol) -> bool:
    """Any other symbol needs a number."""
    return symbol.kind == "linear" or symbol.norm_bound < math.inf


def map_constants(atom: Atom) -> Constants:
    if isinstance(atom, Symbol):
        if not stands_for_a_class(atom):
            raise needs_a_number(atom)
        return atom.least, atom.norm_bound, atom.least
    if not atom.concrete:
        raise UnsupportedError(
            f"no bounds on {of_atom(atom)} are known, since it holds symbols or is differentiated through; "
            "give plain data, or a symbol such as linear('A', norm=1) in its place"
        )
    map_ = of_atom(atom)
    norm = norm_bounds(map_)[1]
    if atom.self_adjoint:
        return (least := least_eigenvalue(map_)), norm, least
    if not (atom.complex_linear and is_small(map_)):
        return 0.0, norm, 0.0
    matrix = dense(map_)
    least = max(scipy.linalg.svdvals(matrix)[-1] - _SPECTRAL_ERROR * norm, 0.0)
    rows, columns = matrix.shape
    return least * (rows >= columns), norm, least * (rows <= columns)


def needs_a_number(symbol: Atom) -> UnboundError:
    return UnboundError(
        f"a worst case needs a number for {symbol.name}; give it with .bind({symbol.name}=...), "
        "or let .tuned() or .region() vary it"
    )
