"""Linear maps as immutable expressions."""

from __future__ import annotations

import cmath
import numbers
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import singledispatch
from operator import attrgetter, itemgetter
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np

from ..core.arguments import real_number
from ..core.errors import InputError, ShapeError, warn
from ..core.formula import bindings_for
from ..core.memo import Memo, lazy
from ..core.node import Bindings, Node, checked_name, is_open, require_data, walk
from ..core.shapes import Shape, fits, unify
from ..spaces import arrays
from ..spaces.arrays import Array, exported
from ..spaces.data import common_prototype
from ..spaces.virtual import ArrayLike, Distributed
from . import words
from .atom import Atom, ImaginaryUnit, Symbol
from .conjugation import conjugated
from .horner import HornerForm
from .models import Compared, Operator, modelled
from .rearranging import Rearrangeable
from .renewal import renewed
from .varying import Varying, varying_key
from .words import ONE, Terms, Word

T = TypeVar("T")

# How many results of each kind one leaf remembers. Factorisations are large, and a run needs few.
_REMEMBERED = 24
# Small solves spend their time in this algebra, and `map` over these makes no Python call.
_SYMBOLIC, _CONCRETE, _COMPLEX, _DIAGONAL, _COMPLEX_LINEAR, _IS_POWER = map(
    attrgetter, ("symbolic", "concrete", "is_complex", "is_diagonal", "complex_linear", "is_power")
)
_NOT_SQUARE = "a number stands for a square map (add an array to shift each entry), but the two shapes"
_KEEPER, _FACTORS = attrgetter("_keeper"), attrgetter("factors")


class MatrixFreeOperator(Protocol):
    """An operator of SciPy, PyLops or pylops-mpi."""

    def matvec(self, x: np.ndarray, /) -> ArrayLike: ...


class LinearMap(Compared, Rearrangeable):
    """A linear map: a sum of products of symbols and data, in a form in which terms cancel.

    Build one with `linear`, `metric` or `scalar`. `A @ x` applies it and `A @ B` composes;
    a number stands for that multiple of the identity. `ishape` and `oshape` are the shapes of
    its input and output, or `None` while they are unknown. A map plus an array is affine, and a
    comparison with one is a constraint.
    """

    def __init__(self, terms: Terms, ishape: Shape | None = None, oshape: Shape | None = None) -> None:
        self.terms = terms
        self.ishape = ishape
        self.oshape = oshape

    @lazy
    def atoms(self) -> tuple[Atom, ...]:
        return tuple({atom: None for word in self.terms for part in word for atom, _ in part})

    def parts(self) -> Iterator[Node]:
        return iter(self.atoms)

    @lazy
    def key(self) -> Hashable:
        return frozenset(self.terms.items())

    @lazy
    def symbolic(self) -> bool:
        return any(map(_SYMBOLIC, self.atoms))

    @lazy
    def varies(self) -> bool:
        return self.symbolic and any(atom.varies for atom in self.atoms)

    @lazy
    def concrete(self) -> bool:
        return all(map(_CONCRETE, self.atoms))

    @lazy
    def distributed(self) -> Distributed | None:
        """A distributed array, if the map holds one or works on them alone. It is then studied by all ranks."""
        return next((atom.distributed for atom in self.atoms if atom.distributed is not None), None)

    @lazy
    def is_complex(self) -> bool:
        return any(map(_COMPLEX, self.atoms)) or any(c.imag for c in self.terms.values())

    @property
    def is_zero(self) -> bool:
        return not self.terms

    @property
    def is_scalar(self) -> bool:
        """Whether it is written as a multiple of the identity."""
        return not any(map(_FACTORS, self.terms))

    @lazy
    def is_diagonal(self) -> bool:
        """Whether it is written with diagonal maps alone."""
        return all(map(_DIAGONAL, self.atoms))

    @lazy
    def _of_unknowns(self) -> bool:
        """Whether it is an expression in the unknowns of a model, such as X @ w, and not an operator on them all."""
        for _, factors in self.terms:
            if not (factors and factors[-1][0].is_unknown) or factors[-1][1]:
                return False
            if any(adjoint and atom.is_unknown for atom, adjoint in factors):
                return False
        return bool(self.terms)

    @lazy
    def number(self) -> Any:
        """The number that this map multiplies by, or `None` if it is not a plain number."""
        if len(self.terms) > 1:
            return None
        return self.terms.get(ONE) if self.terms else 0.0

    def summands(self) -> list[LinearMap]:
        return [LinearMap({word: c}, self.ishape, self.oshape) for word, c in self.terms.items()]

    def shaped(self, ishape: Shape | None, oshape: Shape | None) -> LinearMap:
        """The same map, between spaces that are known to have these shapes."""
        if ishape == self.ishape and oshape == self.oshape:
            return self
        ishape = unify(ishape, self.ishape, "the input shapes")
        oshape = unify(oshape, self.oshape, "the output shapes")
        if (ishape, oshape) == (self.ishape, self.oshape):
            return self
        return _between(self.terms, ishape, oshape)

    def remembered(self, kind: Hashable, compute: Callable[[], T], limit: int = _REMEMBERED) -> T:
        """`compute()`, kept on one of this map's leaves for every equal expression. It must hold no atom of the map."""
        if not self.atoms or not self.concrete:
            return compute()
        memo, token = self._place
        return memo.recent(kind, token, compute, limit)

    @lazy
    def _place(self) -> tuple[Memo, Hashable]:
        terms = frozenset([(words.token(word), c) for word, c in self.terms.items()])
        return max(map(_KEEPER, self.atoms), key=itemgetter(0))[1], (terms, self.ishape)

    def substituted(self, bindings: Bindings) -> LinearMap:
        if not (self.symbolic or is_open(self)):
            return self
        if len(self.atoms) == 1 and self.terms == of_atom(atom := self.atoms[0]).terms and atom.is_symbol:
            return bindings.get(str(atom.name), self).shaped(self.ishape, self.oshape)

        def replacement(atom: Atom) -> LinearMap | None:
            if atom.is_symbol:
                return bindings.get(str(atom.name))
            if isinstance(atom, Varying):
                return bindings.get(str(atom.key))
            return atom.substituted(bindings) if isinstance(atom, Rewritable) else None

        return total([LinearMap({}, self.ishape, self.oshape), self.rebuilt(replacement)])

    def _at(self, numbers: Mapping[str, float]) -> LinearMap:
        """The map in a step whose varying scalars have these values."""
        return self.substituted({varying_key(name): constant(number) for name, number in numbers.items()})

    def rebuilt(self, replacement: Callable[[Atom], LinearMap | None]) -> LinearMap:
        """The expression with each atom replaced, or kept where the replacement is `None`."""
        values = {atom: of_atom(atom) if (value := replacement(atom)) is None else value for atom in self.atoms}
        summands = []
        for word, coefficient in self.terms.items():
            term = constant(coefficient)
            for atom, exponent in word.scalars:
                term = term @ values[atom].power(exponent)
            for atom, adjoint in word.factors:
                term = term @ (values[atom].H if adjoint else values[atom])
            summands.append(term)
        return total(summands)

    def bind(self, **data: MapLike) -> LinearMap:
        """The map with data given to its symbols, by name."""
        return self.substituted(bindings_for(self, data))

    def named(self, name: str) -> LinearMap:
        """The same map, printed as `name` if it is a single leaf."""
        checked_name(name)
        if len(self.terms) != 1 or len(self.atoms) != 1 or self.symbolic:
            return self
        ((word, coefficient),) = self.terms.items()
        if len(word.factors) != 1:
            return self
        atom, adjoint = word.factors[0]
        is_turned = adjoint or coefficient != 1
        if atom.is_power or coefficient not in (1, -1) or (is_turned and not (atom.holds_data and atom.name is None)):
            return self
        # An array may have been recognised as the adjoint or the negative of another, and the name is for the array.
        twin = atom.named(name)
        twin.named_as = (coefficient == -1, adjoint)
        return LinearMap({Word((), ((twin, adjoint),)): coefficient}, self.ishape, self.oshape)

    @lazy
    def H(self) -> LinearMap:
        """The adjoint."""
        terms = {words.adjoint_word(word): c.conjugate() for word, c in self.terms.items()}
        return LinearMap(terms, self.oshape, self.ishape)

    @property
    def T(self) -> LinearMap:
        """The plain transpose, without conjugation. A symbol counts as real."""
        # Only these could be mistaken for a transposed unknown, and still fit the rest of a model.
        if self._of_unknowns and (len(self.atoms) == 1 or fits(self.ishape or (), self.oshape or ())):
            warn(
                f"the .T of {self} is the adjoint of a map, and transposes no unknown; write W.moveaxis(0, 1) for Wᵀ, "
                "Quadratic(P) @ x for ½xᵀPx and cost @ x for xᵀcost, or .H if the adjoint is meant"
            )
        return LinearMap(conjugated(self.terms), self.ishape, self.oshape).H

    @lazy
    def inv(self) -> LinearMap:
        """The inverse. It is applied by a linear solve that is factored once."""
        return power(LinearMap(self.terms, self.ishape, self.oshape), -1)  # of a copy, or the two would be a cycle

    def power(self, exponent: float) -> LinearMap:
        return power(self, exponent)

    def norm(self) -> float:
        """An upper bound on the operator norm, within 5% of it."""
        require_data(self)
        return norm_bounds(renewed(self))[1]

    def to_dense(self) -> np.ndarray:
        """The matrix of the map on flattened arrays."""
        from .assembly import dense

        require_data(self)
        return np.array(dense(renewed(self)))

    def to_pylops(self) -> Any:
        """The map as a PyLops operator."""
        require_data(self)
        return exported(self)

    def apply(self, x: Array) -> Any:
        """Ax for an array that is already checked. The result may be `x` itself."""
        return self._horner.apply([arrays.reshape(x, self.ishape)]) if self.terms else self._zero_image(x)

    def _zero_image(self, x: Array) -> Array:
        same = self.oshape is None or self.oshape == tuple(x.shape)
        return 0.0 * x if same else arrays.zeros(self.oshape or (), x)

    @lazy
    def _horner(self) -> HornerForm:
        return HornerForm.of([(self.terms, 0)], self.oshape)

    def __call__(self, x: ArrayLike | Node) -> Any:
        if isinstance(x, Node):
            return self @ x
        require_data(self)
        array = arrays.as_array(x)
        if not arrays.is_host(array):
            common_prototype([self], [array])
        with arrays.guarded(array):
            image = (renewed(self) if self._remembers else self).apply(array)
        if isinstance(image, arrays.Distributed):
            return image if isinstance(x, arrays.Virtual) else arrays.exported(image)
        aliased = arrays.is_host(image) and np.may_share_memory(image, array)
        return arrays.duplicate(image) if aliased or image is array else image

    def __matmul__(self, other: MapLike | Node) -> Any:
        if isinstance(other, LinearMap):
            is_plain = self.ishape == other.oshape or self.ishape is None or other.oshape is None
            if is_plain and not (self.ishape and self._of_unknowns):
                return _product(self, other)
        elif isinstance(other, Node):
            return NotImplemented
        is_point = type(other) is np.ndarray and other.shape == self.ishape and not self._of_unknowns
        if not is_point and (found := modelled(self, "@", other)) is not NotImplemented:
            return found
        if isinstance(other, LinearMap):
            return _product(self, other)
        if isinstance(other, numbers.Number | str) or hasattr(other, "matvec") or hasattr(other, "tocsr"):
            return _product(self, coerced(other))
        return self(other) if self._is_applied_to(other) else _product(self, coerced(other))

    @lazy
    def _remembers(self) -> bool:
        """Whether applying it relies on earlier measurements, as an inverse does."""
        return any(isinstance(node, words.Power) for node in walk(self))

    def _is_applied_to(self, other: ArrayLike) -> bool:
        """Whether `other` is a point of the domain, rather than a map to compose with."""
        shape = tuple(other.shape if isinstance(other, np.ndarray) else arrays.as_array(other, empty=True).shape)
        if len(shape) != 2 or hasattr(other, "global_shape"):
            return True
        if self.ishape is None:
            return not self.symbolic
        return fits(shape, self.ishape) or not fits(shape[:1], self.ishape)

    def __rmatmul__(self, other: MapLike) -> LinearMap:
        if _is_other_node(other):
            return NotImplemented
        if (found := modelled(self, "@", other, True)) is not NotImplemented:
            return found
        return coerced(other) @ self

    def __mul__(self, other: MapLike) -> LinearMap:
        if _is_other_node(other):
            return NotImplemented
        if (
            type(other) is not float
            and self._of_unknowns
            and (found := modelled(self, "*", other)) is not NotImplemented
        ):
            return found
        factor = coerced(other) if getattr(other, "ndim", 0) == 0 else None
        if factor is None or not (factor.is_scalar or self.is_scalar):
            raise InputError("* scales a map by a number; use @ to compose maps or to apply one")
        return _product(factor, self) if factor.is_scalar else _product(self, factor)

    def __rmul__(self, other: MapLike) -> LinearMap:
        if self.is_scalar and getattr(other, "ndim", 0) == 2:
            return _product(coerced(other), self)
        return self * other

    def __truediv__(self, other: MapLike) -> LinearMap:
        if _is_other_node(other):
            return NotImplemented
        has_unknowns = self._of_unknowns or (isinstance(other, LinearMap) and other._of_unknowns)
        if has_unknowns and (found := modelled(self, "/", other)) is not NotImplemented:
            return found
        return self * coerced(other).inv

    def __rtruediv__(self, other: MapLike) -> LinearMap:
        return modelled(self, "/", other, True) if self._of_unknowns else self.inv * other

    def __pow__(self, exponent: float) -> LinearMap:
        if _is_other_node(exponent):
            return NotImplemented
        return modelled(self, "**", exponent) if self._of_unknowns else self.power(exponent)

    def _sum(self, operator: Operator, other: Any, is_reflected: bool) -> Any:
        is_plain = isinstance(other, LinearMap) and self.oshape == other.oshape
        if not is_plain and self.oshape is None and isinstance(other, LinearMap) and not is_reflected:
            return other._sum(operator, self, True)  # a scalar symbol beside an unknown
        if _is_other_node(other):
            return NotImplemented
        if not is_plain and (found := modelled(self, operator, other, is_reflected)) is not NotImplemented:
            return found
        first, second = (coerced(other), self) if is_reflected else (self, coerced(other))
        return total([first, -second if operator == "-" else second])

    def __add__(self, other: MapLike | Node) -> Any:
        return self._sum("+", other, False)

    def __radd__(self, other: MapLike | Node) -> Any:
        return self._sum("+", other, True)

    def __neg__(self) -> LinearMap:
        return LinearMap({word: -c for word, c in self.terms.items()}, self.ishape, self.oshape)

    def __sub__(self, other: MapLike | Node) -> Any:
        return self._sum("-", other, False)

    def __rsub__(self, other: MapLike | Node) -> Any:
        return self._sum("-", other, True)

    def __eq__(self, other: object) -> Any:
        """Whether two maps are equal. Beside an array, or a number that it is not, it is a constraint."""
        if isinstance(other, numbers.Complex):
            is_equal = self._equals(constant(complex(other)))
            is_number = self.oshape is None or (self.is_scalar and type(self) is LinearMap)
            return is_equal or (not is_number and modelled(self, "==", other))
        if not isinstance(other, LinearMap):
            return modelled(self, "==", other)
        if self.oshape != other.oshape:
            for side, number in ((self, other), (other, self)):
                if number.oshape is None and number.symbolic and number.is_scalar and side._of_unknowns:
                    return modelled(side, "==", number)
        return self._equals(other)

    def _equals(self, other: LinearMap) -> bool:
        if self.terms.keys() != other.terms.keys():
            return False
        return self.terms == other.terms or not total([LinearMap(self.terms), -LinearMap(other.terms)]).terms

    def __hash__(self) -> int:
        return hash(frozenset(self.terms))

    def __getstate__(self) -> dict[str, object]:
        return {"terms": self.terms, "ishape": self.ishape, "oshape": self.oshape}


def _is_other_node(operand: object) -> bool:
    """Functions, operators and symbolic vectors know how to combine with a map."""
    return isinstance(operand, Node) and not isinstance(operand, LinearMap)


class Rewritable(Atom):
    """An atom that can be written anew as an expression."""

    def shrunk(self, shrink: Callable[[Shape], Shape]) -> LinearMap | None:
        """The same stencil on a smaller grid, for an atom that has no data of the size of its grid."""
        return None

    def substituted(self, bindings: Bindings) -> LinearMap | None:
        """The map that this atom becomes when symbols are given values; `None` if unchanged."""
        return None


@singledispatch
def as_map(obj: object, check: bool = True) -> LinearMap:
    """A user's object as a map. A seam: see `bridges/linear_operators.py`."""
    raise NotImplementedError


@singledispatch
def power(map_: LinearMap, exponent: float) -> LinearMap:
    """A whole power of a square map, or a half power of a semidefinite one. A seam: see `linalg/powers.py`."""
    raise NotImplementedError


@singledispatch
def norm_bounds(map_: LinearMap) -> tuple[float, float]:
    """A lower and an upper bound on ‖A‖. A seam: see `linalg/norms.py`."""
    raise NotImplementedError


def constant(number: complex, shape: Shape | None = None) -> LinearMap:
    """`number` times the identity."""
    if not cmath.isfinite(number):
        raise InputError(f"a coefficient must be finite, not {number}")
    return LinearMap({ONE: words.tidy(number)} if number else {}, shape, shape)


ZERO = constant(0.0)
IDENTITY = constant(1.0)


def of_atom(atom: Atom) -> LinearMap:
    word = Word(((atom, 1),), ()) if atom.commutes else Word((), ((atom, False),))
    return LinearMap({word: 1.0}, atom.ishape, atom.oshape)


def of_factors(factors: Iterable[words.Factor]) -> LinearMap:
    result = IDENTITY
    for atom, adjoint in factors:
        result = _product(result, of_atom(atom).H if adjoint else of_atom(atom))
    return result


def total(maps: Iterable[LinearMap]) -> LinearMap:
    terms: Terms = {}
    ishape = oshape = None
    for summand in maps:
        if summand.ishape != ishape:
            ishape = unify(ishape, summand.ishape, "the input shapes of a sum of maps")
        if summand.oshape != oshape:
            oshape = unify(oshape, summand.oshape, "the output shapes of a sum of maps")
        if not terms:
            terms = dict(summand.terms)
            continue
        for word, coefficient in summand.terms.items():
            words.accumulate(terms, word, coefficient)
    return _between(terms, ishape, oshape)


def _between(terms: Terms, ishape: Shape | None, oshape: Shape | None) -> LinearMap:
    """A map whose two shapes agree if a multiple of the identity is among its terms."""
    if ishape != oshape and not all(map(_FACTORS, terms)):
        ishape = oshape = unify(ishape, oshape, _NOT_SQUARE)
    return LinearMap(terms, ishape, oshape)


def _product(left: LinearMap, right: LinearMap) -> LinearMap:
    try:
        middle = left.ishape if left.ishape == right.oshape else unify(left.ishape, right.oshape)
    except ShapeError:
        raise ShapeError(
            f"cannot compose: {right} gives shape {right.oshape}, but {left} takes {left.ishape}"
        ) from None
    ishape = middle if right.is_diagonal and right.ishape in (None, right.oshape) else right.ishape
    oshape = middle if left.is_diagonal and left.oshape in (None, left.ishape) else left.oshape
    if (not left.terms and left.oshape is None) or (not right.terms and right.ishape is None):
        ishape, oshape = right.ishape, left.oshape
    atoms = left.atoms + right.atoms
    if all(map(_COMPLEX_LINEAR, atoms)):
        multiply = words.product if any(map(_IS_POWER, atoms)) else words.plain_product
        return LinearMap(multiply(left.terms, right.terms), ishape, oshape)
    return LinearMap(words.product(_with_real_coefficients(left), _with_real_coefficients(right)), ishape, oshape)


def _with_real_coefficients(map_: LinearMap) -> Terms:
    """i does not commute with a map that is linear over the reals only, so beside one it becomes a factor."""
    terms: Terms = {}
    for word, coefficient in map_.terms.items():
        turned = Word(word.scalars, ((ImaginaryUnit(), False), *word.factors))
        for part, share in ((word, coefficient.real), (turned, coefficient.imag)):
            words.accumulate(terms, part, share)
    return terms


def coerced(other: MapLike) -> LinearMap:
    if isinstance(other, LinearMap):
        return other
    if isinstance(other, str):
        return of_atom(Symbol(other, "linear"))
    if isinstance(other, numbers.Rational):  # these alone can be too large for a float
        return constant(complex(real_number(other, "the multiple of the identity")))
    return constant(complex(other)) if isinstance(other, numbers.Complex) else as_map(other)


# A string is a symbol, and a number that multiple of the identity.
MapLike: TypeAlias = LinearMap | str | ArrayLike | MatrixFreeOperator
# The same objects, where they must be self-adjoint and positive semidefinite.
MetricLike: TypeAlias = MapLike
# A non-negative number, a scalar symbol, or a 0-d array.
Weight: TypeAlias = float | LinearMap | Array
