"""A program as a stand-alone NumPy function."""

from __future__ import annotations

from collections.abc import Hashable

from ..functions.calculus import Conjugate
from ..linear.atom import Atom
from ..linear.derived import Raised
from ..linear.expression import LinearMap
from ..linear.words import Factor, Word
from ..monotone.base import Monotone
from ..monotone.calculus import ScaledOperator
from ..monotone.leaves import Subdifferential
from ..program.statements import Assign, Call, Combination, Evaluate, Program, Register, times
from .names import identifier
from .notation import Notation, Signed
from .programs import has_prox_form

_SUFFIXES = {"": "", "+": "_next", "~": "_tilde"}


class _Source(Notation):
    minus = "-"

    def __init__(self) -> None:
        super().__init__()
        self.parameters: dict[str, str] = {}
        self._taken = {"np", "step"}

    def fresh(self, key: Hashable, wanted: str, meaning: str = "") -> str:
        name = self.label(key, identifier(wanted))
        if meaning:
            self.parameters.setdefault(name, meaning.format(name))
        return name

    def atom(self, atom: Atom) -> str:
        meaning = "a positive number" if atom.commutes else "a 2-d array"
        return self.fresh(atom.key, atom.name or atom.default_name, meaning)

    def matrix_of(self, map_: LinearMap) -> str:
        """A map as an expression for its matrix, or for a number if it is a scalar."""
        terms = [self.term(c, word, None) for word, c in map_.terms.items() if word.factors]
        plain = self.joined([self.term(c, word, None) for word, c in map_.terms.items() if not word.factors])
        if not terms:
            return plain
        text = self.joined(terms)
        return text if plain == "0" else f"{text} + ({plain}) * np.eye(len({terms[0][1]}))"

    def _applied(self, factor: Factor, operand: str | None) -> str:
        atom, adjoint = factor
        if isinstance(atom, Raised):
            base = self.matrix_of(atom.base)
            if atom.exponent == -1:
                return f"np.linalg.solve({base}, {operand})" if operand else f"np.linalg.inv({base})"
            head = self.fresh(atom.key, "root", f"the matrix ({base}) ** {atom.exponent}")
        else:
            head = self.atom(atom) + ".conj().T" * adjoint
        return f"{head} @ {operand}" if operand else head

    def term(self, coefficient: complex, word: Word, operand: str | None) -> Signed:
        negative = not coefficient.imag and coefficient.real < 0
        size = -coefficient if negative else coefficient
        for k, factor in enumerate(reversed(word.factors)):
            # Brackets keep every product a matrix times a vector.
            nested = (
                k > 0
                and operand is not None
                and not operand.startswith("np.linalg")
                and not isinstance(factor[0], Raised)
            )
            operand = self._applied(factor, f"({operand})" if nested else operand)
        weights = [] if size == 1 else [repr(size).removesuffix(".0")]
        for atom, exponent in word.scalars:
            base = f"({self.matrix_of(atom.base)})" if isinstance(atom, Raised) else self.atom(atom)
            exponent = -exponent if isinstance(atom, Raised) else exponent
            weights.append(base if exponent == 1 else f"(1 / {base})" if exponent == -1 else f"{base}**{exponent:g}")
        if operand and weights and word.factors and not operand.startswith("np.linalg"):
            operand = f"({operand})"
        return negative, " * ".join([*weights, *([operand] if operand else [])]) or "1"

    def subject(self, operator: Monotone) -> str:
        if not isinstance(operator, Subdifferential):
            return operator.name or "T"
        function = operator.function
        if isinstance(function, Conjugate) and function.name is None:
            return f"{function.base.name or type(function.base).__name__}_conj"
        return function.name or type(function).__name__


def numpy_source(program: Program) -> str:
    """Source of `step(...)`, on flat arrays. Maps and proxes are keyword arguments, listed in its docstring."""
    source = _Source()

    def register(r: Register) -> str:
        return source.fresh(r, r.name + _SUFFIXES.get(r.mark, "_" + r.mark))

    def combination(terms: Combination) -> str:
        return source.combination([(map_, register(r)) for r, map_ in terms.items()])

    def right_side(statement: Assign) -> str:
        if not isinstance(statement, Call | Evaluate):
            return combination(statement.terms)
        operator, weight = statement.operator, None
        if isinstance(operator, ScaledOperator):
            operator, weight = operator.base, operator.weight
        key, subject, is_function = id(operator), source.subject(operator), isinstance(operator, Subdifferential)
        if isinstance(statement, Evaluate):
            call = source.fresh(
                ("forward", key), f"grad_{subject}" if is_function else subject, "{}(x), a forward step"
            )
            value = f"{call}({combination(statement.terms)})"
            return value if weight is None else source.combination([(weight, value)])
        metric, terms = statement.metric, statement.terms
        if weight is not None:
            metric, terms = weight.inv @ metric, times(weight.inv, terms)
        stem = f"{'prox' if is_function else 'resolvent'}_{subject}"
        if not has_prox_form(metric):
            call = source.fresh(("solve", key), f"solve_{subject}", "{}(r, W), the x with r in T(x) + W x")
            return f"{call}({combination(terms)}, {source.matrix_of(metric)})"
        point = combination(times(metric.inv, terms))
        if metric.is_scalar:
            call = source.fresh(("prox", key), stem, "{}(v, step), the x with (v - x) / step in T(x)")
            return f"{call}({point}, {source.matrix_of(metric.inv)})"
        call = source.fresh(("prox", key), stem, "{}(v, metric=W), the x with W (v - x) in T(x)")
        return f"{call}({point}, metric={source.matrix_of(metric)})"

    arguments = [register(r) for r in program.state]
    body = [f"    {register(s.target)} = {right_side(s)}" for s in program.needed_for(program.following)]
    results = ", ".join(map(register, program.following)) + "," * (len(program.following) == 1)
    keywords = ["*", *source.parameters] if source.parameters else []
    documentation = [f"    {name}: {meaning}" for name, meaning in source.parameters.items()]
    header = ["import numpy as np", "", "", f"def step({', '.join([*arguments, *keywords])}):"]
    return "\n".join(
        [
            *header,
            '    """One iteration, on 1-d arrays.',
            "",
            *documentation,
            '    """',
            *body,
            f"    return {results}",
            "",
        ]
    )
