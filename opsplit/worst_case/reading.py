"""From a program to a `Step`, through the rules that made its operators and maps."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence

from ..operators.core.errors import InputError, UnsupportedError
from ..operators.core.node import Node, symbols
from ..operators.functions.base import Function
from ..operators.functions.calculus import Conjugate, Scaled, Shifted
from ..operators.functions.composition import Composed, Sum
from ..operators.functions.flat import Zero
from ..operators.functions.postcomposition import Postcomposed
from ..operators.functions.quadratic import Quadratic
from ..operators.functions.subdifferential import Subdifferential
from ..operators.linalg.powers import Raised
from ..operators.linear.atom import Atom, Symbol
from ..operators.linear.expression import LinearMap, of_factors
from ..operators.linear.words import ONE, Factor
from ..operators.monotone.base import Monotone
from ..operators.monotone.block import Block
from ..operators.monotone.calculus import Inverse, OperatorSum, Sandwich, ScaledOperator, ShiftedOperator
from ..operators.monotone.constant import Constant
from ..operators.monotone.leaves import LinearOperator, Opaque
from ..operators.program.statements import Assign, Call, Evaluate, Program, Register
from .classes import MapClass, OperatorClass, least_eigenvalue, map_class, needs_a_number, operator_class
from .limits import IN_A_STEP, require_room
from .rationals import Terms, exact_equations
from .step import Pair, Product, Step


def read(program: Program, norm: Block | None = None) -> Step:
    """The step, with its coefficients as fractions."""
    reader = _Reader(program.state)
    predictions = [Register(register.name, "~") for register in program.state]
    predicted = [
        own if own in program.outputs else new for own, new in zip(predictions, program.following, strict=True)
    ]
    for statement in program.needed_for([*program.following, *predicted]):
        reader.run(statement)
        require_room(len(program.state) + len(reader.pairs) + len(reader.products), IN_A_STEP, "one step")
    state, following = range(len(program.state)), tuple(reader.held[register] for register in program.following)
    squares: list[list[tuple[int, int]]] = []
    if norm is not None:
        moves = [reader.named([(1.0, new), (-1.0, old)]) for old, new in enumerate(following)]
        squares = [reader.square(norm, vectors) for vectors in (state, moves)]
    equations, fractions = exact_equations(reader.equations, reader.units(following))
    return Step(
        reader.size,
        following,
        tuple(reader.held[register] for register in predicted),
        equations,
        tuple(reader.pairs),
        tuple(reader.products),
        tuple(reader.constants.values()),
        tuple(reader.operators.values()),
        {index: register for register, index in reader.held.items()},
        reader.origins,
        frozenset(reader.undetermined),
        fractions,
        tuple(squares),
    )


def _identity(node: Node) -> Hashable:
    return node.name if node.is_symbol else id(node)


class _Reader:
    def __init__(self, state: Iterable[Register]) -> None:
        self.held = {register: index for index, register in enumerate(state)}
        self.size = len(self.held)
        self.equations: list[Terms] = []
        self.pairs: list[Pair] = []
        self.products: list[Product] = []
        self.constants: dict[Hashable, int] = {}
        self.operators: dict[Hashable, OperatorClass] = {}
        self.maps: dict[Atom, MapClass] = {}
        self.origins: dict[int, tuple[Monotone | LinearMap, int]] = {}
        self.undetermined: set[int] = set()
        self.images: dict[tuple[Factor, int], int] = {}

    def new(self) -> int:
        self.size += 1
        return self.size - 1

    def equate(self, index: int, terms: Terms) -> None:
        self.equations.append([(-1.0, index), *terms])

    def named(self, terms: Terms) -> int:
        """An unknown that equals the sum."""
        index = self.new()
        self.equate(index, terms)
        return index

    def constant(self, key: Hashable) -> int:
        if key not in self.constants:
            self.constants[key] = self.new()
        return self.constants[key]

    def units(self, following: Sequence[int]) -> list[float]:
        """For each unknown, the factor that it has if each variable is a multiple of what a call gives."""
        roots = list(range(self.size))
        for (_, argument), image in self.images.items():
            roots[image] = roots[argument]
        sums, factors = {terms[0][1]: terms[1:] for terms in self.equations}, {}
        for old, new in enumerate(following):
            calls = [
                c for c, index in sums.get(new, []) if roots[index] >= len(following) and roots[index] not in following
            ]
            factors[old] = factors[new] = abs(calls[0]) if calls else 1.0
        return [factors.get(root, 1.0) for root in roots]

    def run(self, statement: Assign) -> None:
        terms = [term for register, map_ in statement.terms.items() for term in self.applied(map_, self.held[register])]
        if isinstance(statement, Call):
            target = self.new()
            self.relate(statement.operator, target, self.named(terms + self.applied(-statement.metric, target)))
            if ONE not in statement.metric.terms:
                self.undetermined.add(target)
        elif isinstance(statement, Evaluate):
            target = self.evaluated(statement.operator, self.named(terms))
        else:
            target = self.named(terms)
        self.held[statement.target] = target

    def square(self, norm: Block, vectors: Sequence[int]) -> list[tuple[int, int]]:
        images = ([term for j, map_ in row.items() for term in self.applied(map_, vectors[j])] for row in norm.rows())
        return [(vector, self.named(image)) for vector, image in zip(vectors, images, strict=True)]

    def applied(self, map_: LinearMap, index: int) -> Terms:
        terms: Terms = []
        for word, coefficient in map_.terms.items():
            if word.scalars:
                raise _no_number(word.scalars[0][0])
            if coefficient.imag:
                raise UnsupportedError(f"a worst case needs real coefficients, and {map_} has a complex one")
            image = index
            for factor in reversed(word.factors):
                image = self.image(factor, image)
            terms.append((float(coefficient.real), image))
        return terms

    def image(self, factor: Factor, index: int) -> int:
        if (factor, index) not in self.images:
            (atom, adjoint), image = factor, self.new()
            self.images[factor, index] = image
            if isinstance(atom, Raised) and atom.exponent == -1:
                self.origins[image] = of_factors([factor]), index
                self.equate(index, self.applied(atom.base.H if adjoint else atom.base, image))
            else:
                if atom not in self.maps:
                    self.maps[atom] = map_class(atom)
                self.products.append(Product(self.maps[atom], adjoint and not atom.self_adjoint, index, image))
        return self.images[factor, index]

    def relate(self, T: Monotone | Function, point: int, value: int) -> None:
        """Record value ∈ T(point), through the rules that made T. A function stands for its subdifferential."""
        if isinstance(T, Subdifferential):
            self.relate(T.function, point, value)
        elif isinstance(T, Constant):
            parts = zip(T.maps, (self.constant(_identity(b)) for b in T.values), strict=True)
            self.equate(value, [term for map_, b in parts for term in self.applied(map_, b)])
        elif isinstance(T, Inverse | Conjugate):
            self.relate(T.base, value, point)
        elif isinstance(T, ScaledOperator | Scaled):
            self.equate(value, self.applied(T.weight, self.evaluated(T.base, point)))
        elif isinstance(T, ShiftedOperator | Shifted):
            self.relate(T.base, self.named([(1.0, point), (-1.0, self.constant(id(T.offset)))]), value)
        elif isinstance(T, OperatorSum) or (isinstance(T, Sum) and symbols(T)):
            self.equate(value, [(1.0, self.evaluated(term, point)) for term in T.terms])
        elif isinstance(T, Sandwich) and (symbols(T) or not T.is_congruence):
            self.relate_through(T.left, T.base, T.right, point, value)
        elif isinstance(T, Composed) and symbols(T):
            self.relate_through(T.map.H, T.base, T.map, point, value)
        elif isinstance(T, Postcomposed) and symbols(T):
            self.relate_through(T.map, T.base.conj, T.map.H, value, point)
        elif isinstance(T, LinearOperator | Opaque) and not _is_monotone_matrix(T.linear_part):
            self.equate(value, self.applied(T.linear_part, point))
        elif isinstance(T, Quadratic) and symbols(T):
            self.equate(value, [*self.applied(T.P, point), (1.0, self.constant(id(T.q)))])
        else:
            self.relate_leaf(T, point, value)

    def evaluated(self, T: Monotone | Function, point: int) -> int:
        value = self.new()
        self.origins[value] = T.subdiff if isinstance(T, Function) else T, point
        self.relate(T, point, value)
        return value

    def relate_through(self, left: LinearMap, T: Monotone | Function, right: LinearMap, point: int, value: int) -> None:
        self.equate(value, self.applied(left, self.evaluated(T, self.named(self.applied(right, point)))))

    def relate_leaf(self, T: Monotone | Function, point: int, value: int) -> None:
        key = _identity(T)
        if key not in self.operators:
            self.operators[key] = operator_class(T)
        elif T.is_symbol and vars(operator_class(T)) | {"source": None} != vars(self.operators[key]) | {"source": None}:
            raise InputError(f"two symbols of different classes are both called {T.name}; rename one")
        operator = self.operators[key]
        if not operator.is_affine:
            self.pairs.append(Pair(operator, point, value, self.new()))
        elif isinstance(T, Zero):
            self.equate(value, [])
        else:
            self.equate(value, [(float(operator.modulus), point), (1.0, self.constant(key))])


def _is_monotone_matrix(map_: LinearMap) -> bool:
    """Whether its class as an operator says more than its class as a map, which knows the sign of symmetric ones."""
    return map_.concrete and map_ != map_.H and least_eigenvalue(0.5 * (map_ + map_.H)) >= 0


def _no_number(scalar: Atom) -> Exception:
    for symbol in symbols(scalar).values():
        if isinstance(symbol, Symbol):
            return needs_a_number(symbol)
    return UnsupportedError("a worst case needs plain numbers for its steps, not ones that are differentiated through")
