"""From a program to an `ExactStep`, through the rules that made its operators and maps."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from fractions import Fraction
from typing import NamedTuple

from ...operators.core.errors import InputError, UnsupportedError
from ...operators.core.node import Node, symbols, walk
from ...operators.functions.base import Function
from ...operators.functions.calculus import Conjugate, Scaled, Shifted
from ...operators.functions.composition import Composed, Sum
from ...operators.functions.flat import Zero
from ...operators.functions.postcomposition import Postcomposed
from ...operators.functions.quadratic import Quadratic
from ...operators.functions.subdifferential import Subdifferential
from ...operators.linalg.powers import Raised
from ...operators.linalg.skew import symmetric_part
from ...operators.linear.atom import Atom, Symbol
from ...operators.linear.expression import LinearMap
from ...operators.linear.words import Factor
from ...operators.monotone.base import Monotone
from ...operators.monotone.block import Block
from ...operators.monotone.calculus import Inverse, OperatorSum, Sandwich, ScaledOperator, ShiftedOperator
from ...operators.monotone.constant import Constant
from ...operators.monotone.leaves import LinearOperator, Opaque
from ...operators.program.statements import Assign, Call, Evaluate, Program, Register
from . import step as lines
from .algebra import combined, unit
from .classes import (
    Constants,
    MapClass,
    OperatorClass,
    least_eigenvalue,
    lengths_of,
    map_constants,
    needs_a_number,
    operator_constants,
)

# Rounding breaks identities such as (1 + β) − β = 1, so each number is read as a fraction within this share of it.
TOLERANCE = 1e-12

# A sum of variables, by number, with the program's floating-point coefficients.
Terms = list[tuple[float, int]]
Leaf = Function | Monotone


class FloatRow(NamedTuple):
    """terms = 0. If it `defines` the variable of its first term, it is solved for that."""

    terms: Terms
    defines: bool


class Use(NamedTuple):
    """result ∈ source(argument), for an operator; or result = source·argument, for a map or its adjoint."""

    source: Leaf | Atom
    argument: int
    result: int
    adjoint: bool = False
    level: int = 0


class Valuation(NamedTuple):
    """result = source(argument), for a function."""

    source: Function
    argument: int
    result: int
    is_conjugate: bool


class StepReader:
    """The step with the program's own numbers. With a `norm`, it also forms the squares of the state and its move."""

    def __init__(self, program: Program, norm: Block | None = None) -> None:
        self.held = {register: index for index, register in enumerate(program.state)}
        self.size = len(self.held)
        self.lines: list[lines.Implicit | lines.FixedVector | lines.Scaling | FloatRow | Use | Valuation] = []
        self.classes: dict[Hashable, tuple[Leaf | Atom, Constants]] = {}
        self.known: dict[Hashable, int] = {}  # constants and products that have been formed
        pairs = zip((Register(register.name, "~") for register in program.state), program.following, strict=True)
        predicted = [own if own in program.outputs else new for own, new in pairs]
        for statement in program.needed_for([*program.following, *predicted]):
            self.held[statement.target] = self._result(statement)
        self.following, self.predicted = (tuple(self.held[r] for r in own) for own in (program.following, predicted))
        self.alike = list(enumerate(self.following))  # pairs of variables in the same units
        self.squares: tuple[list[tuple[int, int]], ...] = ()
        if norm is not None:
            moves = [self._sum([(1.0, new), (-1.0, old)]) for old, new in enumerate(self.following)]
            self.squares = self._square(norm, range(len(moves))), self._square(norm, moves)

    @property
    def rows(self) -> list[Terms]:
        return [line.terms for line in self.lines if isinstance(line, FloatRow)]

    def exact(
        self, rows: Sequence[Sequence[Fraction]], constants: Sequence[Sequence[Fraction | None]]
    ) -> lines.ExactStep:
        """The step with these fractions for the coefficients of its `rows` and the constants of its `classes`."""
        read: set[tuple[float, Fraction]] = set()
        classes: dict[Hashable, OperatorClass | MapClass] = {}

        def checked(number: float, fraction: Fraction | None) -> Fraction:
            if fraction is None or abs(fraction - Fraction(number)) > TOLERANCE * abs(Fraction(number)):
                raise ValueError(f"{number!r} cannot be read as {fraction}")
            read.update([(abs(number), abs(fraction))] if number else [])
            return fraction

        for (key, (source, (low, high, other))), own in zip(self.classes.items(), constants, strict=True):
            bounds = checked(low, own[0]), checked(high, own[1]) if high < math.inf else None, checked(other, own[2])
            is_map = isinstance(source, Atom)
            classes[key] = MapClass(source, *bounds) if is_map else OperatorClass(source, *bounds, *lengths_of(source))  # type: ignore[arg-type]
        made, remaining = list[lines.Line](), iter(rows)
        for line in self.lines:
            if isinstance(line, FloatRow):
                row = combined((checked(c, f), unit(k)) for (c, k), f in zip(line.terms, next(remaining), strict=True))
                first = line.terms[0][1] if line.defines else None
                made.append(
                    lines.Equation(row)
                    if first is None
                    else lines.Definition(first, unit(first) - 1 / row[first] * row)
                )
            elif isinstance(line, Valuation):
                made.append(lines.Value(line.result, classes[identity(line.source)], line.argument, line.is_conjugate))  # type: ignore[arg-type]
            elif not isinstance(line, Use):
                made.append(line)
            elif isinstance(own_class := classes[identity(line.source)], MapClass):
                made.append(lines.Product(line.result, own_class, line.adjoint, line.argument))
            else:
                made.append(lines.GraphPoint(own_class, line.argument, line.result, line.level))
        registers = {index: register for register, index in reversed(self.held.items())}
        return lines.ExactStep(
            self.size, tuple(made), self.following, self.predicted, self.squares, registers, tuple(sorted(read))
        )

    def _new(self) -> int:
        self.size += 1
        return self.size - 1

    def _unknown(self) -> int:
        self.lines.append(lines.Implicit(target := self._new()))
        return target

    def _constant(self, source: Node, name: str | None = None) -> int:
        if (key := ("constant", identity(source))) not in self.known:
            self.known[key] = self._new()
            self.lines.append(lines.FixedVector(self.known[key], name or "b"))
        return self.known[key]

    def _sum(self, terms: Terms, divisor: float = 1.0) -> int:
        if len(terms) == 1 and terms[0][0] == divisor:
            return terms[0][1]
        self.lines.append(FloatRow([(-divisor, target := self._new()), *terms], defines=True))
        return target

    def _result(self, statement: Assign) -> int:
        terms = [
            term for register, map_ in statement.terms.items() for term in self._applied(map_, self.held[register])
        ]
        if isinstance(statement, Call):
            target = self._unknown()
            self._relate(statement.operator, target, self._sum(terms + self._applied(-statement.metric, target)))
            return target
        return self._sum(
            self._evaluated(statement.operator, self._sum(terms)) if isinstance(statement, Evaluate) else terms
        )

    def _square(self, norm: Block, vectors: Sequence[int]) -> list[tuple[int, int]]:
        images = ([term for j, map_ in row.items() for term in self._applied(map_, vectors[j])] for row in norm.rows())
        return [(vector, self._sum(image)) for vector, image in zip(vectors, images, strict=True)]

    def _applied(self, map_: LinearMap, index: int) -> Terms:
        terms: Terms = []
        for word, coefficient in map_.terms.items():
            if coefficient.imag:
                raise UnsupportedError(f"a worst case needs real coefficients, and {map_} has a complex one")
            image = index
            for factor in reversed(word.factors):
                image = self._image(factor, image)
            terms.append((float(coefficient.real), self._scaled(word.scalars, image) if word.scalars else image))
        return terms

    def _scaled(self, powers: Sequence[tuple[Atom, float]], index: int) -> int:
        raise no_number(powers[0][0])

    def _image(self, factor: Factor, index: int) -> int:
        (atom, adjoint), key = factor, (factor, index)
        if key not in self.known and isinstance(atom, Raised) and atom.exponent == -1:
            self.known[key] = image = self._unknown()
            self.lines.append(
                FloatRow([(-1.0, index), *self._applied(atom.base.H if adjoint else atom.base, image)], False)
            )
        elif key not in self.known:
            if atom not in self.classes:
                self.classes[atom] = atom, map_constants(atom)
            self.known[key] = self._new()
            self.lines.append(Use(atom, index, self.known[key], adjoint and not atom.self_adjoint))
        return self.known[key]

    def _relate(self, T: Leaf, point: int, value: int) -> None:
        """Record value ∈ T(point). A function stands for its subdifferential."""
        if isinstance(T, Subdifferential):
            self._relate(T.function, point, value)
        elif isinstance(T, Inverse | Conjugate):
            self._relate(T.base, value, point)
        elif isinstance(T, ScaledOperator | Scaled) and T.weight.number:
            self._relate(T.base, point, self._sum([(1.0, value)], T.weight.number.real))
        elif isinstance(T, ShiftedOperator | Shifted):
            self._relate(T.base, self._sum([(1.0, point), (-1.0, self._constant(T.offset))]), value)
        elif isinstance(T, OperatorSum) or (isinstance(T, Sum) and symbols(T)):
            *others, last = T.terms
            taken = [(-c, index) for term in others for c, index in self._evaluated(term, point)]
            self._relate(last, point, self._sum([(1.0, value), *taken]))
        elif isinstance(T, Postcomposed) and symbols(T):
            self.lines.append(FloatRow([(-1.0, point), *self._through(T.map, T.base.conj, T.map.H, value)], False))
        elif (terms := self._explicit(T, point)) is not None:
            self.lines.append(FloatRow([(-1.0, value), *terms], False))
        else:
            self.lines.append(Use(T, point, value, level=self._new()))

    def _evaluated(self, T: Leaf, point: int) -> Terms:
        if (terms := self._explicit(T, point)) is not None:
            return terms
        self._relate(T, point, value := self._unknown())
        return [(1.0, value)]

    def _explicit(self, T: Leaf, point: int) -> Terms | None:
        """T(point) by the rule that made T, if that gives a formula."""
        if isinstance(T, Subdifferential):
            return self._evaluated(T.function, point)
        if isinstance(T, Constant):
            parts = zip(T.maps, T.values, strict=True)
            return [term for map_, b in parts for term in self._applied(map_, self._constant(b, b.name))]
        if isinstance(T, ScaledOperator | Scaled):
            return self._applied(T.weight, self._sum(self._evaluated(T.base, point)))
        if isinstance(T, OperatorSum) or (isinstance(T, Sum) and symbols(T)):
            return [term for part in T.terms for term in self._evaluated(part, point)]
        if isinstance(T, Sandwich) and (symbols(T) or not all(map(_is_monotone, walk(T)))):
            return self._through(T.left, T.base, T.right, point)
        if isinstance(T, Composed) and symbols(T):
            return self._through(T.map.H, T.base, T.map, point)
        if isinstance(T, LinearOperator | Opaque) and not (T.linear_part != T.linear_part.H and _is_monotone(T)):
            # As a map, a self-adjoint one keeps its sign, and any other need not be monotone.
            return self._applied(T.linear_part, point)
        if isinstance(T, Quadratic) and symbols(T):
            return [*self._applied(T.P, point), (1.0, self._constant(T.q))]
        if isinstance(T, Inverse | Conjugate | ShiftedOperator | Shifted) or (
            isinstance(T, Postcomposed) and symbols(T)
        ):
            return None
        modulus, lipschitz, _ = constants = operator_constants(T)
        if modulus == lipschitz:  # every member of its class is this multiple of the identity, plus a constant
            return [] if isinstance(T, Zero) else [(modulus, point), (1.0, self._constant(T))]
        if self.classes.setdefault(identity(T), (T, constants))[1] != constants:
            raise InputError(f"two symbols of different classes are both called {T.name}; rename one")
        return None

    def _through(self, left: LinearMap, T: Leaf, right: LinearMap, point: int) -> Terms:
        return self._applied(left, self._sum(self._evaluated(T, self._sum(self._applied(right, point)))))


def identity(node: Node) -> Hashable:
    """What two nodes share if they are the same operator, map or constant."""
    return node if isinstance(node, Atom) else node.name if node.is_symbol else id(node)


def _is_monotone(part: Node) -> bool:
    """Any map can be written where an operator stands, and every other rule keeps its parts' monotonicity."""
    if isinstance(part, LinearOperator | Opaque):
        return part.linear_part.concrete and least_eigenvalue(symmetric_part(part.linear_part)) >= 0
    return not isinstance(part, Sandwich) or part.is_congruence


def no_number(scalar: Atom) -> Exception:
    for symbol in symbols(scalar).values():
        if isinstance(symbol, Symbol):
            return needs_a_number(symbol)
    return UnsupportedError("a worst case needs plain numbers for its steps, not ones that are differentiated through")
