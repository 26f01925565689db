"""An inclusion as the problem that it is: a minimisation where it is one, and else its rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..functions.calculus import Scaled
from ..functions.subdifferential import Subdifferential, potential
from ..linalg.signs import is_invertible, sign_of
from ..linalg.structure import vanishes
from ..linear import words
from ..linear.expression import IDENTITY, ZERO, LinearMap, of_factors
from ..monotone.base import Monotone
from ..monotone.block import Block
from ..monotone.calculus import Sandwich, terms_of
from ..monotone.constant import Constant, VectorSymbol
from ..spaces.data import Data
from .notation import Notation
from .printable import Printable
from .programs import unscaled
from .sums import Signed

# A sum of maps applied to variables, which go by their numbers, and to constants.
Affine = list[tuple[LinearMap, int | Data | VectorSymbol]]


@dataclass(frozen=True)
class PrintedTerm:
    """weight·T at `argument`, where T is an operator, or the gradient of half a squared norm in `metric`."""

    argument: Affine
    operator: Monotone | None = None
    weight: LinearMap = IDENTITY
    metric: LinearMap = IDENTITY


@dataclass(frozen=True, repr=False)
class Problem(Printable):
    """What the fixed points of a scheme solve: 0 ∈ Tᵢwᵢ + Σⱼ Kᵢⱼwⱼ + bᵢ for each variable wᵢ. Print it.

    Attributes:
        variables: The names of the wᵢ. `solve(...).x` is the first.
    """

    variables: tuple[str, ...]
    _dual: Sequence[bool]
    _operators: Mapping[int, Sequence[Monotone]]
    _coupling: Block
    _constants: Mapping[int, Constant]
    _is_solved: bool  # whether the state was eliminated; if not, the rows are only the rules themselves
    _repeated: Sequence[Monotone] = ()
    _conserved: Sequence[Sequence[tuple[LinearMap, str]]] = ()
    _is_limit: bool = False

    def _row(self, i: int, *, diagonal: bool = True) -> Affine:
        row: Affine = [(value, j) for j, value in self._coupling.rows()[i].items() if diagonal or j != i]
        return row + ([*zip(b.maps, b.values, strict=True)] if (b := self._constants.get(i)) else [])

    def _text(self, notation: Notation, affine: Affine) -> str:
        names = (notation.name(self.variables[k]) if isinstance(k, int) else notation.constant(k) for _, k in affine)
        return notation.combination([(value, name) for (value, _), name in zip(affine, names, strict=True)])

    def _lines(self, notation: Notation) -> list[str]:
        notation.reserve(
            self._coupling, *self._constants.values(), *(T for row in self._operators.values() for T in row)
        )
        lines = self._as_minimisation(notation) or self._as_inclusion(notation)
        if self._repeated:
            names = ", ".join(map(notation.operator, self._repeated))
            lines.append(notation.remark("at the fixed points where a step's calls of {} agree", names))
        for row in self._conserved:
            total = notation.combination([(value, notation.name(name)) for value, name in row])
            lines.append(notation.remark("from a start with {}, which no step changes", notation.equation(total, "0")))
        return lines + [notation.remark("in the limit, without the terms whose weights die away")] * self._is_limit

    @property
    def _is_saddle(self) -> bool:
        """Whether K is skew and couples primal variables to dual ones alone, but for a semidefinite diagonal."""
        K = self._coupling
        return all(
            _is_semidefinite(value) if i == j else self._dual[i] != self._dual[j] and vanishes(value + K[j, i].H)
            for (i, j), value in K.entries.items()
        )

    def _terms(self) -> tuple[list[PrintedTerm], list[Affine], list[Affine]] | None:
        """The terms of the primal problem, its linear terms as their vectors and variables, and its constraints."""
        terms: list[PrintedTerm] = []
        slopes: list[Affine] = []
        constraints: list[Affine] = []
        for i, dual in enumerate(self._dual):
            own, diagonal = self._operators.get(i, ()), self._coupling[i, i]
            if not dual:
                terms += [_opened(T, [(IDENTITY, i)]) for T in own]
                squares, slope = completed_squares(i, diagonal, [t for t in self._row(i) if not isinstance(t[1], int)])
                terms, slopes = terms + squares, slopes + [[(IDENTITY, i), *slope]] * bool(slope)
                continue
            argument = _times(-IDENTITY, self._row(i, diagonal=False))
            if len(own) + (not diagonal.is_zero) > 1 or (diagonal.terms and not is_invertible(diagonal)):
                return None
            if own:
                weight, operator = unscaled(own[0])
                terms.append(PrintedTerm(_times(weight.inv, argument), operator.inv, weight))
            elif diagonal.terms:
                terms.append(PrintedTerm(argument, metric=diagonal.inv))
            elif argument:
                constraints.append(argument)
        return _without_definitions(terms, slopes, constraints)

    def _as_minimisation(self, notation: Notation) -> list[str] | None:
        if not self._is_saddle or (found := self._terms()) is None:
            return None
        terms, slopes, constraints = found
        terms.sort(key=lambda term: [value for value, _ in term.argument] != [IDENTITY])
        if not slopes and all(term.operator is not None and term.weight == terms[0].weight for term in terms):
            terms = [PrintedTerm(term.argument, term.operator) for term in terms]  # a step that multiplies all of them
        if any(term.operator is not None and potential(term.operator) is None for term in terms):
            return None if constraints or slopes else self._as_sum_of_operators(notation, terms)
        texts = [self._value(notation, term) for term in terms]
        for (_, i), *vector in slopes:
            is_negative = all(c.real < 0 for value, _ in vector for c in value.terms.values())
            slope = self._text(notation, _times(-IDENTITY, vector) if is_negative else vector)
            texts.append((is_negative, notation.inner(slope, self._text(notation, [(IDENTITY, i)]))))
        lines = [notation.remark("minimise {}", notation.joined(texts))]
        for constraint in constraints:
            if all(c.real < 0 for value, k in constraint if isinstance(k, int) for c in value.terms.values()):
                constraint = _times(-IDENTITY, constraint)
            left = [term for term in constraint if isinstance(term[1], int)]
            right = _times(-IDENTITY, [term for term in constraint if not isinstance(term[1], int)])
            lines.append(
                notation.remark("subject to {}", notation.equation(*(self._text(notation, s) for s in (left, right))))
            )
        return lines

    def _value(self, notation: Notation, term: PrintedTerm) -> Signed:
        inside = self._text(notation, term.argument)
        function = None if term.operator is None else potential(term.operator)
        if function is None:
            is_negative = all(c.real < 0 for c in term.metric.terms.values())
            return is_negative, notation.half_square(-term.metric if is_negative else term.metric, inside)
        weight = term.weight
        if isinstance(function, Scaled) and function.name is None:
            weight, function = weight @ function.weight, function.base
        return False, notation.weighted(weight, notation.applied(notation.function(function, tight=True), inside))

    def _as_sum_of_operators(self, notation: Notation, terms: list[PrintedTerm]) -> list[str] | None:
        if any(isinstance(k, int) and k for term in terms for _, k in term.argument):
            return None
        summands = []
        for term in terms:
            outer = term.weight @ sum((value for value, k in term.argument if isinstance(k, int)), ZERO).H
            inside = self._text(notation, term.argument)
            if term.operator is None:
                summands.append((outer @ term.metric, notation.group(inside)))
            else:
                summands.append((outer, notation.applied(_head(notation, term.operator), inside)))
        inclusion = notation.relation("0", "∈", notation.combination(summands))
        return [notation.remark("find {} with {}", notation.name(self.variables[0]), inclusion)]

    def _as_inclusion(self, notation: Notation) -> list[str]:
        lines = [notation.remark("find {} with", ", ".join(map(notation.name, self.variables)))]
        for i, name in enumerate(map(notation.name, self.variables)):
            own = [notation.applied(_head(notation, T), name) for T in self._operators.get(i, ())]
            rest = self._text(notation, self._row(i))
            is_negative = rest.startswith(notation.minus)
            texts = [(False, text) for text in own] + [(is_negative, rest.removeprefix(notation.minus))] * (rest != "0")
            lines.append(notation.indented(notation.relation("0", "∈" if own else "=", notation.joined(texts))))
        K = self._coupling
        if self._is_solved and any(
            K[i, i].is_zero and not vanishes(K[i, j] + K[j, i].H) for at in K.entries for i, j in (at, at[::-1])
        ):
            lines.append(notation.remark("Its linear part is not monotone, so a sign may be wrong"))
        return lines


def _head(notation: Notation, operator: Monotone) -> str:
    return notation.operator(operator, tight=not isinstance(operator, Subdifferential))


def _times(map_: LinearMap, affine: Affine) -> Affine:
    return [(map_ @ value, operand) for value, operand in affine]


def _opened(operator: Monotone, argument: Affine) -> PrintedTerm:
    weight, operator = unscaled(operator)
    if isinstance(operator, Sandwich) and operator.is_congruence:
        return PrintedTerm(_times(operator.right, argument), operator.base, weight)
    return PrintedTerm(argument, operator, weight)


def _is_semidefinite(value: LinearMap) -> bool:
    if value.concrete:
        return value == value.H and sign_of(value, effort=1).kind != "negative"
    return all(words.adjoint_word(word) == word and not c.imag and c.real > 0 for word, c in value.terms.items())


def completed_squares(i: int, hessian: LinearMap, slope: Affine) -> tuple[list[PrintedTerm], Affine]:
    """½⟨x, Hx⟩ + ⟨b, x⟩ as squares ½‖Ax − c‖², less a constant, and the part of b that they leave."""
    squares = []
    for word, coefficient in hessian.terms.items():
        half, odd = divmod(len(word.factors), 2)
        inner = of_factors(word.factors[half + odd :])
        metric = LinearMap({words.Word(word.scalars, word.factors[half : half + odd]): coefficient})
        head = word.factors[: half + odd]
        is_apt = coefficient.real > 0 and (head or len(hessian.terms) == 1)
        fits = [is_apt and all(w.factors[: len(head)] == head for w in value.terms) for value, _ in slope]
        scale = LinearMap({words.Word(word.scalars, ()): coefficient}).inv
        centre: Affine = [
            (scale @ LinearMap({words.Word(w.scalars, w.factors[len(head) :]): c for w, c in value.terms.items()}), b)
            for (value, b), fit in zip(slope, fits, strict=True)
            if fit
        ]
        slope = [term for term, fit in zip(slope, fits, strict=True) if not fit]
        squares.append(PrintedTerm([(inner, i), *centre], metric=metric))
    return squares, slope


def _without_definitions(
    terms: list[PrintedTerm], slopes: list[Affine], constraints: list[Affine]
) -> tuple[list[PrintedTerm], list[Affine], list[Affine]]:
    """Put Ax for a wherever a constraint says that they are equal. The first variable stays."""
    sloped = {slope[0][1] for slope in slopes}
    for constraint in constraints:
        defined = [(v, k) for v, k in constraint if isinstance(k, int) and k and v.is_scalar and k not in sloped]
        if defined:
            value, variable = defined[-1]
            definition = _times(
                -value.inv, [term for term in constraint if term is not defined[-1] and term[1] != variable]
            )

            def written_out(affine: Affine, variable: int = variable, definition: Affine = definition) -> Affine:
                parts = [t for v, k in affine for t in (_times(v, definition) if k == variable else [(v, k)])]
                sums = {k: sum((v for v, other in parts if other == k), ZERO) for _, k in parts}
                return [(v, k) for k, v in sums.items() if v.terms]

            others = [written_out(other) for other in constraints if other is not constraint]
            terms = [PrintedTerm(written_out(t.argument), t.operator, t.weight, t.metric) for t in terms]
            return _without_definitions(terms, slopes, [other for other in others if other])
    return terms, slopes, constraints


def operators_by_variable(*blocks: Mapping[int, Monotone]) -> dict[int, list[Monotone]]:
    found: dict[int, list[Monotone]] = {}
    for block in blocks:
        for i, operator in block.items():
            found.setdefault(i, []).extend(terms_of(operator))
    return found
