"""A program as the lines of an algorithm."""

from __future__ import annotations

from ..core.errors import OpsplitError
from ..core.node import symbols
from ..functions.subdifferential import Subdifferential
from ..linalg.signs import is_invertible
from ..linear import words
from ..linear.expression import IDENTITY, LinearMap, of_factors
from ..monotone.base import Monotone, solver_for
from ..monotone.calculus import ScaledOperator
from ..monotone.constant import Constant
from ..program.evaluation import expressions
from ..program.flattening import MEASURED
from ..program.recurrence import Definition, Recurrence
from ..program.stages import in_order
from ..program.statements import Assign, Call, Combination, Evaluate, Program, Register, times, unused_name
from .notation import Notation
from .scalars import ScalarPrinter

_UNREMARKABLE = ("prox", "resolvent", "diagonal", "gradient")


def has_prox_form(metric: LinearMap) -> bool:
    """Whether the call reads as a prox of W⁻¹r, because W plainly has an inverse."""
    if metric.is_diagonal:
        return is_invertible(metric)
    return any(all(atom.self_adjoint for atom, _ in word.factors) for word in metric.terms)


def as_penalty(call: Call) -> tuple[LinearMap, LinearMap, Combination] | None:
    """Y, X and u, if the call minimises f(x) + ½‖Xx − u‖² in the weight Y."""
    if len(call.metric.terms) != 1:
        return None
    ((word, coefficient),) = call.metric.terms.items()
    half, odd = divmod(len(word.factors), 2)
    if not half or words.adjoint_word(word) != word:
        return None
    weight = LinearMap({words.Word(word.scalars, word.factors[half : half + odd]): coefficient})
    stripped = {}
    for register, map_ in call.terms.items():
        if any(w.factors[:half] != word.factors[:half] for w in map_.terms):
            return None
        stripped[register] = LinearMap({words.Word(w.scalars, w.factors[half:]): c for w, c in map_.terms.items()})
    return weight, of_factors(word.factors[half + odd :]), times(weight.inv, stripped)


def method_of(call: Call) -> str | None:
    """A note on how a call with data is solved, unless it is by a plain prox."""
    if symbols(call.operator, call.metric) or call.metric.varies:
        return None
    try:
        solver = solver_for(call.operator, call.metric)
    except OpsplitError:
        return "no resolvent"
    if not solver.exact:
        return f"inexact: {solver.method}"
    return None if solver.method in _UNREMARKABLE else f"solved by {solver.method}"


def unscaled(operator: Monotone) -> tuple[LinearMap, Monotone]:
    return (operator.weight, operator.base) if isinstance(operator, ScaledOperator) else (IDENTITY, operator)


def in_reading_order(terms: Combination, first: str) -> list[tuple[Register, LinearMap]]:
    """Plain variables before their multiples, and the variable named `first` before others."""
    leads = {
        r: any(not word.factors and not word.scalars and c == 1 for word, c in m.terms.items())
        for r, m in terms.items()
    }
    return sorted(terms.items(), key=lambda pair: (pair[1].number != 1, not leads[pair[0]], pair[0].name != first))


class ProgramPrinter:
    def __init__(self, notation: Notation, program: Program) -> None:
        self.notation, self.program = notation, program
        notation.reserve(*expressions(program))
        self.inline: dict[Register, str] = {}
        self._next = "+"
        # Where no variable has both an old and a predicted value, the tilde says nothing.
        self.stored = {register.name for register in program.state}

    def register(self, register: Register) -> str:
        if register in self.inline:
            return self.inline[register]
        plain = register.mark == "~" and register.name not in self.stored
        if register in self.program.state and not self._next and self._is_replaced(register):
            return self.notation.variable(unused_name(register.name, self.stored), "")
        return self.notation.variable(
            register.name, "" if plain else self._next if register.mark == "+" else register.mark
        )

    def _is_replaced(self, given: Register) -> bool:
        """Whether a start gives the variable of this name another value than the array that it takes."""
        own = (s for s in self.program.statements if s.target == Register(given.name, "+"))
        return any(type(s) is not Assign or s.terms != {given: IDENTITY} for s in own)

    def combination(self, terms: Combination, first: str = "") -> str:
        return self.notation.combination([(map_, self.register(r)) for r, map_ in in_reading_order(terms, first)])

    def lines(self) -> list[str]:
        program, lines = self.program, []
        scalars = ScalarPrinter(self.notation, program.scalars or Recurrence(), self.register, self._scalar)
        for statement in in_order(program, program.following or program.outputs):
            if isinstance(statement, Definition):
                lines += scalars.line(statement)
            elif isinstance(statement, Evaluate):
                self.inline[statement.target] = self._evaluation(statement)
            elif statement.target.mark == MEASURED:
                self.inline[statement.target] = self.combination(statement.terms)
            elif not program.following and statement.terms == {Register(statement.target.name): IDENTITY}:
                continue  # a variable that starts as it was given
            else:
                lines.append(self.notation.equation(self.register(statement.target), self._right_side(statement)))
        return lines

    def first_values(self) -> list[str]:
        """A start, as one line."""
        self._next = ""
        lines = self.lines()
        return [self.notation.remark("starting with {}", ", ".join(lines))] * bool(lines)

    def _scalar(self, name: str) -> str:
        return self.notation.variable(name.removesuffix("⁺"), self._next if name.endswith("⁺") else "")

    def _evaluation(self, statement: Evaluate) -> str:
        notation = self.notation
        weight, operator = unscaled(statement.operator)
        if isinstance(operator, Constant):
            return notation.operator(operator, tight=True)
        if isinstance(operator, Subdifferential):
            head = notation.nabla + notation.function(operator.function, tight=True)
        else:
            head = notation.operator(operator, tight=True)
        return notation.weighted(weight, head + notation.group(self.combination(statement.terms)))

    def _right_side(self, statement: Assign) -> str:
        name = statement.target.name
        if not isinstance(statement, Call):
            return self.combination(statement.terms, name)
        note = method_of(statement)
        return self._call(statement, name) + (self.notation.words(f"[{note}]") if note else "")

    def _call(self, call: Call, name: str) -> str:
        notation = self.notation
        if has_prox_form(call.metric):
            argument = self.combination(times(call.metric.inv, call.terms), name)
            return notation.resolvent(call.operator, call.metric) + notation.group(argument)
        if isinstance(call.operator, Subdifferential) and (penalty := as_penalty(call)) is not None:
            weight, outer, center = penalty
            variable = notation.variable(name, "")
            operands = [(outer, variable), *((-map_, self.register(r)) for r, map_ in center.items())]
            if Register(name) not in center:
                function = notation.function(call.operator.function, tight=True)
                return notation.penalised(variable, function, weight, notation.combination(operands))
        total = notation.operator(call.operator) + ("" if call.metric.is_zero else f" + {notation.map(call.metric)}")
        return notation.raised(notation.group(total), notation.powers[-1]) + notation.group(
            self.combination(call.terms, name)
        )
