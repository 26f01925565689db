"""A program as a stand-alone NumPy function."""

from __future__ import annotations

import ast
import math
import re
from collections.abc import Collection, Hashable, Sequence
from functools import reduce

from ..core.node import Node, symbols
from ..functions.subdifferential import Subdifferential
from ..linalg.powers import Raised
from ..linear.atom import Atom
from ..linear.expression import LinearMap, of_atom
from ..linear.varying import Varying
from ..linear.words import Factor, Word
from ..monotone.base import Monotone
from ..monotone.constant import Constant
from ..program.recurrence import Definition, Recurrence
from ..program.stages import in_order, is_gate
from ..program.statements import Assign, Call, Combination, Evaluate, Program, Register, times
from ..spaces.data import Data
from .names import identifier
from .notation import Text
from .programs import has_prox_form, in_reading_order, unscaled
from .scalars import COMPARISON, INFIX, python_formula, schedule_name
from .sums import Signed, Sums

_SUFFIXES = {"": "", "+": "_next", "~": "_tilde"}
_TESTS = {"logical_not", *(name for name, (binding, *_) in INFIX.items() if binding <= COMPARISON)}
_LONGEST_INLINE = 60  # characters of a scalar that has no name
_LARGEST_LITERAL = 40_000  # entries of a matrix that is written into the source, which then has a megabyte


class _Source(Sums):
    minus = "-"

    def __init__(self, computed: Collection[Atom]) -> None:
        super().__init__()
        self.computed = computed
        self.gates: set[str] = set()  # the scalars by which `where` chooses between vectors
        self.literals: dict[str, str] = {}
        self.parameters: dict[str, str] = {}
        self.matrices: dict[str, str] = {}

    def fresh(self, key: Hashable, wanted: str, meaning: str = "") -> str:
        name = self.label(key, identifier(wanted))
        if meaning:
            self.parameters.setdefault(name, meaning.replace("{}", name, 1))
        return name

    def reserve(self, *roots: Node) -> None:
        """Parameters are named as they are met."""

    def atom(self, atom: Atom) -> str:
        if isinstance(atom, Varying):
            return self.varying[atom.name]
        wanted, meaning = atom.name or atom.default_name, "a 2-d array"
        if atom.commutes:
            meaning = "a positive number" if atom.positive else "a number"
        if atom in self.computed:
            if math.prod(atom.ishape or ()) * math.prod(atom.oshape or ()) <= _LARGEST_LITERAL:
                name = self.fresh(atom.key, wanted)
                is_negated, is_adjoint = self.orientation(atom)
                named = (-1) ** is_negated * (of_atom(atom).H if is_adjoint else of_atom(atom))
                self.literals[name] = f"np.array({named.to_dense().tolist()})"
                return name
            meaning += ", which is computed: take it from the reduction's D, by to_dense()"
        return self.fresh(atom.key, wanted, meaning)

    def matrix_of(self, map_: LinearMap) -> str:
        """A map as an expression for its matrix, or for a number if it is a scalar."""
        lead = next((word.factors[0] for word in map_.terms if word.factors), None)
        identity = None if lead is None else f"np.eye({self._rows(lead)})"
        return self.joined([self.term(c, word, None if word.factors else identity) for word, c in self.as_named(map_)])

    def _rows(self, factor: Factor) -> str:
        atom, adjoint = factor
        if isinstance(atom, Raised):
            return self._rows(next(word.factors[0] for word in atom.base.terms if word.factors))
        return f"{self.atom(atom)}.shape[1]" if adjoint != self.orientation(atom)[1] else f"len({self.atom(atom)})"

    def shared(self, map_: LinearMap) -> str:
        """The matrix of a map, under a name if it takes arithmetic to form."""
        text = self.matrix_of(map_)
        if map_.is_scalar or text.isidentifier():
            return text
        name = self.fresh(("matrix", map_.key), "W")
        self.matrices.setdefault(name, text)
        return name

    def _matrix(self, factor: Factor) -> str:
        atom, adjoint = factor
        if not isinstance(atom, Raised):
            return self.atom(atom) + ".conj().T" * (adjoint != self.orientation(atom)[1])
        if atom.exponent == -1:
            return f"np.linalg.inv({self.shared(atom.base)})"
        return self.fresh(atom.key, "root", f"the matrix ({_plain(self.matrix_of(atom.base))}) ** {atom.exponent}")

    def _applied(self, factor: Factor, operand: str) -> str:
        atom = factor[0]
        if isinstance(atom, Raised) and atom.exponent == -1:
            return f"np.linalg.solve({self.shared(atom.base)}, {operand})"
        # Brackets keep every product a matrix times a vector. Those that are not needed go later.
        return f"{self._matrix(factor)} @ ({operand})"

    def term(self, coefficient: complex, word: Word, operand: str | None) -> Signed:
        gate = next((power for power in word.scalars if power[0].varies and power[0].name in self.gates), None)
        if gate is not None and operand is not None:  # what is not chosen may be NaN, which no factor of zero removes
            rest = Word(tuple(power for power in word.scalars if power is not gate), word.factors)
            negative, text = self.term(coefficient, rest, operand)
            return negative, f"np.where({self.atom(gate[0])}, {text}, 0)"
        negative = not coefficient.imag and coefficient.real < 0
        size = -coefficient if negative else coefficient
        above = [] if size == 1 else [_literal(size)]
        below: list[str] = []
        for atom, exponent in word.scalars:
            base = f"({self.matrix_of(atom.base)})" if isinstance(atom, Raised) else self.atom(atom)
            power = {0.5: f"np.sqrt({base})", 1.0: base}.get(abs(exponent), f"{base}**{abs(exponent):g}")
            (above if (exponent > 0) != isinstance(atom, Raised) else below).append(power)
        if operand is not None:
            above.append(f"({reduce(lambda text, f: self._applied(f, text), reversed(word.factors), operand)})")
        elif word.factors:
            above.append(" @ ".join(map(self._matrix, word.factors)))
        return negative, " / ".join([" * ".join(above) or "1", *below])


def _subject(operator: Monotone) -> str:
    """The operator's printed form as part of an identifier, such as g_conj or T_inv."""
    text = Text().function(operator.function) if isinstance(operator, Subdifferential) else Text().operator(operator)
    return identifier("_".join(re.findall(r"[^\s()∘+−/·]+", text.replace("*", " conj").replace("⁻¹", " inv"))))


def _literal(number: complex) -> str:
    """A number, without the digits that only rounding put there, as in 1.9 − 1."""
    short = complex(f"{number:.12g}") if number.imag else float(f"{number.real:.12g}")
    return repr(short if abs(short - number) <= 4e-16 * abs(number) else number).removesuffix(".0")


def _real(number: float) -> str:
    return _literal(number) if math.isfinite(number) else f"float('{number}')"


def _plain(code: str) -> str:
    """The code without the brackets that it does not need."""
    return ast.unparse(ast.parse(code))


def _described(operator: Monotone) -> str:
    """The operator's printed form, safe inside a docstring."""
    return re.sub(r'["\\{}\s]+', " ", Text().operator(operator))


def numpy_source(
    program: Program, computed: Collection[Atom] = (), variables: Sequence[str] = (), start: Program | None = None
) -> str:
    """Source of `step(...)`, on flat arrays. Maps and proxes are keyword arguments, listed in its docstring.

    The `computed` matrices are the library's own, which no user could supply, so their entries are written out.
    `variables` are the vectors and the scalars in their order. A `start` becomes a second function, of that name.
    """
    variables = variables or [old.name for old in program.state]
    lines = ["import numpy as np", *_function(program, computed, variables)]
    return "\n".join([*lines, *([] if start is None else _function(start, computed, variables)), ""])


def _function(program: Program, computed: Collection[Atom], variables: Sequence[str]) -> list[str]:
    source, scalars, is_start = _Source(computed), program.scalars or Recurrence(), not program.following

    def register(r: Register) -> str:
        plain = r.mark == "~" and all(r.name != old.name for old in program.state)
        return source.fresh(r, r.name + ("" if plain else _SUFFIXES.get(r.mark, "_" + r.mark)))

    def combination(terms: Combination, first: str) -> str:
        return source.combination([(map_, inline.get(r) or register(r)) for r, map_ in in_reading_order(terms, first)])

    def right_side(statement: Assign) -> str:
        name = statement.target.name
        if not isinstance(statement, Call | Evaluate):
            return combination(statement.terms, name) if statement.terms else zero(statement.target)
        weight, operator = unscaled(statement.operator)
        if isinstance(operator, Constant):
            (value,) = operator.values
            if isinstance(value, Data) and value.number is not None:
                return _literal(value.number)
            return source.fresh(statement.target, value.name or "b", "a 1-d array")
        subject, is_function, T = _subject(operator), isinstance(operator, Subdifferential), _described(operator)
        # A symbol is one object wherever it is written.
        key = repr(operator) if symbols(operator) else id(operator)
        if isinstance(statement, Evaluate):
            call = source.fresh(
                ("forward", key), f"grad_{subject}" if is_function else subject, f"{{}}(x), the value of {T}"
            )
            return source.weighted(weight, f"{call}({combination(statement.terms, name)})")
        metric, terms = weight.inv @ statement.metric, times(weight.inv, statement.terms)
        stem = f"{'prox' if is_function else 'resolvent'}_{subject}"
        if not has_prox_form(metric):
            call = source.fresh(("solve", key), f"solve_{subject}", f"{{}}(r, W), the x with r - W x in {T}(x)")
            return f"{call}({combination(terms, name)}, {source.shared(metric)})"
        point = combination(times(metric.inv, terms), name)
        if metric.is_scalar:
            call = source.fresh(("prox", key), stem, f"{{}}(v, step), the x with (v - x) / step in {T}(x)")
            return f"{call}({point}, {source.matrix_of(metric.inv)})"
        call = source.fresh(("prox", key), stem, f"{{}}(v, metric=W), the x with W (v - x) in {T}(x)")
        return f"{call}({point}, metric={source.shared(metric)})"

    def zero(target: Register) -> str:
        shape = program.shapes.get(target)
        return (
            "0" if not is_start else f"np.zeros({math.prod(shape)})" if shape else f"0 * {register(program.state[0])}"
        )

    def formula(definition: Definition) -> str:
        vectors, subject = [inline.get(r) or register(r) for r in definition.registers], definition.subject
        operands = [
            source.varying[x]
            if isinstance(x, str)
            else f"({source.matrix_of(x) if isinstance(x, LinearMap) else _real(x)})"
            for x in definition.operands
        ]
        if definition.operation not in _TESTS:  # NumPy adds its truth values as "or"
            chooses = definition.operation == "where"
            pairs = enumerate(zip(definition.operands, operands, strict=True))
            operands = [
                f"float({own})" if isinstance(x, str) and x in tests and (k or not chooses) else own
                for k, (x, own) in pairs
            ]
        if definition.operation == "inner":
            return f"np.vdot({', '.join(vectors)}).real"
        if definition.operation == "value":
            own, key = subject.subdiff, repr(subject) if symbols(subject) else id(subject)
            call = source.fresh(("value", key), f"value_{_subject(own)}", "{}(x), the value of that function")
            return f"{call}({vectors[0]})"
        if definition.operation == "schedule":
            call = source.fresh(id(subject), schedule_name(definition), "{}(k), the function of a schedule")
            return f"{call}({operands[0]})"
        return python_formula(definition.operation, operands)

    tests = [d.name for d in scalars.definitions if d.operation in _TESTS]
    source.gates = {d.name for d in scalars.definitions if is_gate(d)}
    source.varying = {name: source.fresh(("scalar", name), name) for name in scalars.state * (not is_start)}
    arguments = [source.varying.get(name) or register(Register(name)) for name in variables if not is_start]
    arguments = arguments or [register(r) for r in program.state]
    inline: dict[Register, str] = {}
    items, steps = in_order(program, program.following or program.outputs), []
    for statement in items:
        if isinstance(statement, Definition):
            source.varying[statement.name] = text = f"({formula(statement)})"
            if statement.name in scalars.labels or statement.registers or len(text) > _LONGEST_INLINE:
                wanted = statement.name.replace("⁺", "_next") if statement.name in scalars.labels else "scalar"
                source.varying[statement.name] = source.fresh(("scalar", statement.name), wanted)
                steps.append((source.varying[statement.name], text))
            continue
        text = right_side(statement)
        uses = sum((s.registers if isinstance(s, Definition) else [*s.terms]).count(statement.target) for s in items)
        if isinstance(statement, Evaluate) and (uses == 1 or isinstance(statement.operator, Constant)):
            inline[statement.target] = f"({text})"
        else:
            steps.append((register(statement.target), text))
    following = {old: source.varying[new] for old, new in zip(scalars.state, scalars.following, strict=True)}
    following |= {new.name: register(new) for new in program.outputs if is_start}
    following |= {old.name: register(new) for old, new in zip(program.state, program.following, strict=False)}
    results = ", ".join(following[name] for name in variables)
    keywords = ["*", *source.parameters] if source.parameters else []
    return [
        *[""] * bool(source.literals),
        *(f"{name} = {text}" for name, text in source.literals.items()),
        "",
        "",
        f"def {'start' if is_start else 'step'}({', '.join([*arguments, *keywords])}):",
        f'    """{"The first state" if is_start else "One iteration"}, on 1-d arrays.',
        "",
        *(f"    {name}: {meaning}" for name, meaning in source.parameters.items()),
        '    """',
        *(f"    {name} = {_plain(text)}" for name, text in (*source.matrices.items(), *steps)),
        f"    return {results}" if len(variables) > 1 else f"    return ({results},)",
    ]
