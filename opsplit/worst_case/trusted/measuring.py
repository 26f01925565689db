"""From the programs of a start, a step and two measures to one list of lines, with scalars that vary."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any

from ...operators.core.errors import InputError, UnsupportedError
from ...operators.core.node import symbols
from ...operators.functions.base import Function
from ...operators.functions.calculus import Conjugate, Scaled, Shifted
from ...operators.functions.composition import Composed, Sum
from ...operators.functions.quadratic import Quadratic
from ...operators.linear.atom import Atom
from ...operators.linear.expression import LinearMap, of_factors
from ...operators.program.recurrence import Definition, Recurrence
from ...operators.program.statements import Assign, Program, Register
from . import step as lines
from .classes import operator_constants
from .reading import Leaf, StepReader, Terms, Valuation, identity, no_number
from .routines import Routine

# factor·⟨a, b⟩; or with `None`, a factor times the number a.
Products = list[tuple[float, int, int | None]]


class RoutineReader(StepReader):
    """It reads several programs into one numbering, so that they share their classes and their constants."""

    def __init__(self, is_same: Callable[[Leaf, Leaf], bool]) -> None:
        """A measure may hold a copy of a function with data, which `is_same` tells from another function."""
        self._is_same, self._leaves = is_same, list[Leaf]()
        super().__init__(Program((), (), (), ()))
        self.scalars: list[tuple[str, Any]] = []  # the program of each, and what it is there
        self.names: dict[int, Register] = {}
        self.called: set[Hashable] = set()  # the classes of the method itself

    def begin(self, name: str, program: Program, wanted: Sequence[Register]) -> tuple[int, ...]:
        """Read what the wanted registers need, and return the variables of the state."""
        self.program, self.held = name, {register: self._new() for register in program.state}
        self.known = {key: index for key, index in self.known.items() if key[0] == "constant"}  # type: ignore[index]
        for statement in program.needed_for(wanted):
            self.held[statement.target] = self._result(statement)
        if name in ("step", "start"):
            self.called |= self.classes.keys()
        self.names |= {index: register for register, index in reversed(self.held.items())}
        return tuple(self.held[register] for register in program.state)

    def scalar(self, what: Any) -> int:
        self.scalars.append((self.program, what))
        return len(self.scalars) - 1

    def _scaled(self, powers: Sequence[tuple[Atom, float]], index: int) -> int:
        for atom, _ in powers:
            if not atom.varies or symbols(atom):
                raise no_number(atom)
        self.lines.append(lines.Scaling(target := self._new(), self.scalar(powers), index))
        return target

    def _result(self, statement: Assign) -> int:
        """In a measure a map is applied once, to the sum of what it meets, so that an inverse sees only x − x★."""
        if self.program in ("step", "start") or type(statement) is not Assign:
            return super()._result(statement)
        met: dict[Any, Terms] = {}
        for register, map_ in statement.terms.items():
            for word, c in map_.terms.items():
                scalar = LinearMap({word._replace(factors=()): c})
                met.setdefault(word.factors, []).extend(self._applied(scalar, self.held[register]))
        return self._sum([t for own, terms in met.items() for t in self._applied(of_factors(own), self._sum(terms))])

    def _as_called(self, T: Leaf) -> Leaf:
        if self.program in ("step", "start") or T.is_symbol or any(own is T for own in self._leaves):
            return T
        plain = T.substituted({})  # binding may have rebuilt either as a plainer kind
        return next((own for own in self._leaves if self._is_same(own.substituted({}), plain)), T)

    def _relate(self, T: Leaf, point: int, value: int) -> None:
        super()._relate(self._as_called(T), point, value)

    def _explicit(self, T: Leaf, point: int) -> Terms | None:
        if self.program in ("step", "start"):
            self._leaves.append(T)
        return super()._explicit(self._as_called(T), point)

    def _image(self, factor: Any, index: int) -> int:
        if factor[0].varies and getattr(factor[0], "exponent", None) != -1:
            raise UnsupportedError("a bound cannot follow the root of a map that varies from step to step")
        return super()._image(factor, index)

    def value(self, f: Function, point: int) -> Products:
        """f(point) but for a constant, by the rules through which its subdifferential is read."""
        f = self._as_called(f)  # type: ignore[assignment]
        in_parts = symbols(f) or (identity(f) not in self.called and ("constant", identity(f)) not in self.known)
        if isinstance(f, Scaled):
            return [(_number(f.weight) * c, a, b) for c, a, b in self.value(f.base, point)]
        if isinstance(f, Shifted):
            return self.value(f.base, self._sum([(1.0, point), (-1.0, self._constant(f.offset))]))
        if isinstance(f, Sum) and in_parts:
            return [term for part in f.terms for term in self.value(part, point)]
        if isinstance(f, Composed) and in_parts:
            return self.value(f.base, self._sum(self._applied(f.map, point)))
        if isinstance(f, Quadratic) and in_parts:
            return [(0.5, point, self._sum(self._applied(f.P, point))), (1.0, point, self._constant(f.q))]
        if isinstance(f, Conjugate):
            return self._conjugate_value(f.base, point)
        if not f.is_symbol and symbols(f):
            raise UnsupportedError(f"a bound cannot follow the value of {f}; write it as a sum of its terms")
        modulus = operator_constants(f)[0]
        if (slope := self._explicit(f, point)) is not None:
            return [(modulus / 2, point, point), *((c, point, index) for c, index in slope[1:])]
        return self._valued(f, point, is_conjugate=False)

    def _valued(self, f: Function, point: int, *, is_conjugate: bool) -> Products:
        if identity(f) not in self.called or not isinstance(self.classes[identity(f)][0], Function):
            raise InputError(f"the measure reads {f}, which the method does not call; give it the method's own terms")
        self.lines.append(Valuation(f, point, level := self._new(), is_conjugate))
        return [(1.0, point, self._new()), (-1.0, level, None)] if is_conjugate else [(1.0, level, None)]

    def _conjugate_value(self, f: Function, slope: int) -> Products:
        f = self._as_called(f)  # type: ignore[assignment]
        if isinstance(f, Scaled):
            inside = self._conjugate_value(f.base, self._sum([(1.0, slope)], weight := _number(f.weight)))
            return [(weight * c, a, b) for c, a, b in inside]
        if isinstance(f, Shifted):
            return [*self._conjugate_value(f.base, slope), (1.0, slope, self._constant(f.offset))]
        modulus, lipschitz, _ = operator_constants(f)
        if modulus == lipschitz > 0:
            gap = self._sum([(1.0, slope), (-1.0, self._constant(f))])
            return [(0.5 / modulus, gap, gap)]
        if modulus < 0:
            raise UnsupportedError(f"a bound cannot follow the conjugate of {f}, which is not convex")
        return self._valued(f, slope, is_conjugate=True)

    def measure(self, name: str, program: Program, result: str, operation: str) -> Routine:
        """The part of a scalar that is in inner products, or in values of functions."""
        assert program.scalars is not None
        parts = [(powers, own) for powers, own in _linear(program.scalars, result, name) if own.operation == operation]
        inputs, terms = self.begin(name, program, [r for _, own in parts for r in own.registers]), []
        for powers, own in parts:
            vectors = [self.held[register] for register in own.registers]
            products = self.value(own.subject, *vectors) if operation == "value" else [(1.0, vectors[0], vectors[-1])]
            terms += [(self.scalar([(c, 1), *powers]), a, b) for c, a, b in products]
        for source in (source for key, (source, _) in self.classes.items() if key not in self.called):
            if not isinstance(source, Atom):
                raise InputError(f"{name}= calls {source}, which the method does not; give it the method's own terms")
        return Routine(inputs, (), terms=tuple(terms))


def _linear(scalars: Recurrence, result: str, role: str) -> list[tuple[list[tuple[Any, float]], Definition]]:
    """A scalar as a sum of inner products and values, each times powers of scalars that read no vector."""
    unknown, defined = scalars.reading_vectors(), {own.name: own for own in scalars.definitions}

    def root(name: Any) -> tuple[list[tuple[Any, float]], Any]:
        """Known factors, and what the rest is the root of."""
        _, operation, (a, *b) = defined[name][:3] if defined[name].operands else (name, "", (None,))
        if operation == "sqrt":
            return [], a
        if operation in ("multiply", "divide") and (
            b[0] not in unknown or (operation == "multiply" and a not in unknown)
        ):
            (factors, inside), other = (root(a), b[0]) if b[0] not in unknown else (root(b[0]), a)
            return [*factors, (other, 1 if operation == "multiply" else -1)], inside
        raise refusal

    def terms(name: Any, *factors: tuple[Any, float]) -> list[tuple[list[tuple[Any, float]], Definition]]:
        if name not in unknown:
            if name == 0:
                return []
            raise refusal
        own = defined[name]
        match own.operation, own.operands:
            case "inner" | "value", _:
                return [(list(factors), own)]
            case ("copy", (a,)) | ("power", (a, 1)):
                return terms(a, *factors)
            case "negative", (a,):
                return terms(a, *factors, (-1.0, 1))
            case "add" | "subtract", (a, b):
                return terms(a, *factors) + terms(b, *factors, (1.0 if own.operation == "add" else -1.0, 1))
            case "multiply" | "divide", (a, b) if b not in unknown:
                return terms(a, *factors, (b, 1 if own.operation == "multiply" else -1))
            case "multiply", (a, b) if a not in unknown:
                return terms(b, *factors, (a, 1))
            case "multiply", (a, b) if root(a)[1] == root(b)[1]:
                return terms(root(a)[1], *factors, *root(a)[0], *root(b)[0])
            case "power", (a, 2):
                return terms(root(a)[1], *factors, *root(a)[0] * 2)
        raise refusal

    refusal = InputError(
        f"{role}= must be a sum of multiples of inner products, squared norms and values of functions, with no "
        "constant term; write norm(v)**2 for norm(v), and f(x) for f(x) less its value at the solution"
    )
    return terms(result)


def _number(weight: LinearMap) -> float:
    if weight.number is None:
        raise no_number(next(iter(weight.atoms)))
    return float(weight.number.real)
