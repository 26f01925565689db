"""The scalars of a program as formulas: in text, in LaTeX and in Python."""

from __future__ import annotations

import math
from collections.abc import Callable

from ..linear.expression import LinearMap
from ..program.recurrence import Definition, Operand, Recurrence
from ..program.stages import is_gate
from ..program.statements import Register
from .notation import Latex, Notation

# A formula, and how tightly it binds.
Written = tuple[str, int]
CHOICE, LOGIC, COMPARISON, SUM, PRODUCT, POWER, PRIMARY = range(7)

# An operation's binding, and its sign in text, in LaTeX and in Python.
INFIX = {
    "add": (SUM, " + ", " + ", " + "),
    "subtract": (SUM, " − ", " - ", " - "),
    "multiply": (PRODUCT, " ", r"\,", " * "),
    "divide": (PRODUCT, "/", "/", " / "),
    "remainder": (PRODUCT, " mod ", r" \bmod ", " % "),
    "less": (COMPARISON, " < ", " < ", " < "),
    "less_equal": (COMPARISON, " ≤ ", r" \leq ", " <= "),
    "greater": (COMPARISON, " > ", " > ", " > "),
    "greater_equal": (COMPARISON, " ≥ ", r" \geq ", " >= "),
    "equal": (COMPARISON, " = ", " = ", " == "),
    "not_equal": (COMPARISON, " ≠ ", r" \neq ", " != "),
    "logical_and": (LOGIC, " and ", r" \wedge ", " and "),
    "logical_or": (LOGIC, " or ", r" \vee ", " or "),
}
_WORDS = {"minimum": "min", "maximum": "max", "logical_not": "not"}


class ScalarPrinter:
    """Writes each definition once its operands are written. One with no label is put where it is used."""

    def __init__(
        self, notation: Notation, scalars: Recurrence, vector: Callable[[Register], str], name: Callable[[str], str]
    ) -> None:
        self._notation, self._scalars, self._vector, self._name = notation, scalars, vector, name
        self._is_latex, self._squares = isinstance(notation, Latex), dict[str, str]()
        self._written: dict[str, Written] = {own: (name(own), PRIMARY) for own in scalars.state}
        notation.varying |= {own: text for own, (text, _) in self._written.items()}

    def line(self, definition: Definition) -> list[str]:
        written, name = self._formula(definition), definition.name
        is_shown = name in self._scalars.labels
        self._written[name] = (self._name(name), PRIMARY) if is_shown else written
        self._notation.varying[name] = self._operand(name, PRIMARY)
        return [self._notation.equation(self._name(name), written[0])] * is_shown

    def _operand(self, operand: Operand, binding: int = CHOICE) -> str:
        notation = self._notation
        if isinstance(operand, str):
            text, own = self._written[operand]
        elif isinstance(operand, LinearMap):
            text = notation.map(operand)
            own = PRIMARY if text == notation.tight(operand) else PRODUCT if len(operand.terms) == 1 else SUM
        else:
            size = (r"\infty" if self._is_latex else "∞") if math.isinf(operand) else notation.number(abs(operand))
            text, own = (
                notation.minus * (operand < 0) + size,
                SUM if operand < 0 else PRODUCT if " " in size else PRIMARY,
            )
        return text if own >= binding else notation.group(text)

    def _formula(self, definition: Definition) -> Written:
        notation, operation, operands, latex = self._notation, definition.operation, definition.operands, self._is_latex
        texts = [self._operand(operand) for operand in operands]
        if operation == "divide" and latex:
            return notation.quotient(texts[0], texts[1]), PRIMARY
        if operation in INFIX:
            binding, sign = INFIX[operation][0], INFIX[operation][2] if latex else INFIX[operation][1]
            if operation == "multiply" and isinstance(operands[1], float):
                operands = operands[::-1]
            left = self._operand(operands[0], binding + (binding < SUM))
            right = self._operand(operands[1], binding + (operation != "add"))
            if operation == "multiply" and (right[0].isdigit() or "/" in left):
                sign = f" {notation.dot} "
            return left + sign + right, binding
        if operation == "power":
            if operands[1] == 2 and operands[0] in self._squares:
                return self._squares[str(operands[0])], POWER
            above = (
                f"^{{{texts[1]}}}" if latex else "²" if operands[1] == 2 else "^" + self._operand(operands[1], PRIMARY)
            )
            return notation.raised(self._operand(operands[0], PRIMARY), above), POWER
        if operation == "inner":
            left, right = (self._vector(register) for register in definition.registers)
            if left != right:
                return notation.inner(left, right), PRIMARY
            length = rf"\left\|{left}\right\|" if latex else f"‖{left}‖"
            self._squares[definition.name] = square = length + notation.exponent(2)
            self._squares[f"root of {definition.name}"] = length
            return square, POWER
        if operation == "sqrt":
            if (length_ := self._squares.get(f"root of {operands[0]}")) is not None:
                self._squares[definition.name] = self._squares[str(operands[0])]
                return length_, PRIMARY
            return notation.root(texts[0] if latex else self._operand(operands[0], PRIMARY)), POWER
        return self._call(definition, texts)

    def _call(self, definition: Definition, texts: list[str]) -> Written:
        notation, operation, first = self._notation, definition.operation, definition.operands[:1]
        if operation == "copy":
            return self._written[first[0]] if isinstance(first[0], str) else (texts[0], SUM)
        if operation == "negative":
            return notation.minus + self._operand(first[0], PRODUCT), SUM
        if operation == "abs":
            return f"|{texts[0]}|", PRIMARY
        if operation == "value":
            head = notation.function(definition.subject, tight=True)
            return notation.applied(head, self._vector(definition.registers[0])), PRIMARY
        if is_gate(definition):
            test = texts[0] if definition.operands[1] else notation.applied(notation.keyword("not"), texts[0])
            return f"[{test}]", PRIMARY
        if operation == "entry":
            return f"{notation.group(', '.join(texts[1:]))}[{texts[0]}]", PRIMARY
        if operation == "schedule":
            return notation.applied(
                notation.label(id(definition.subject), schedule_name(definition)), texts[0]
            ), PRIMARY
        return notation.applied(
            notation.keyword(_WORDS.get(operation, operation).replace("_", "")), ", ".join(texts)
        ), PRIMARY


def schedule_name(definition: Definition) -> str:
    name = str(getattr(definition.subject, "__name__", ""))
    return name if name.isidentifier() else "schedule"


def python_formula(operation: str, operands: list[str]) -> str:
    """An operation on expressions, each of which is in brackets."""
    if operation in INFIX or operation in ("power", "floor_divide"):
        sign = INFIX[operation][3] if operation in INFIX else " ** " if operation == "power" else " // "
        return sign.join(operands)
    match operation, operands:
        case "where", [test, a, b]:
            return f"{a} if {test} else {b}"
        case "entry", [k, *entries]:
            return f"dict(enumerate([{', '.join(entries)}]))[{k} % {len(entries)}]"  # no entry is at a fraction
        case "copy" | "negative" | "logical_not", [a]:
            return {"copy": "", "negative": "-", "logical_not": "not "}[operation] + a
    return f"np.{operation}({', '.join(operands)})"
