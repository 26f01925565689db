"""The proof of a bound as a Python program that checks it with the standard library alone."""

from __future__ import annotations

import builtins
import textwrap
from collections.abc import Iterator
from typing import Any

from ...operators.printing.names import identifier
from ..search.bounds import StepProof
from ..search.orders import OrderProof
from ..trusted.algebra import SparseVector
from ..trusted.classes import MapClass, OperatorClass
from ..trusted.polynomials import RationalFunction
from ..trusted.routines import ExactMethod
from ..trusted.step import Definition, Equation, GraphPoint, Implicit, Line, Product, Scaling, Value
from .bound_text import Names
from .quoting import defined_names, quoted_for
from .script import REQUIRE, as_fraction, as_number, as_sum, declaration

_PREAMBLE = '''\
It exits with 1 if the proof is wrong, and needs only the standard library. A solution is assumed: see BoundRun.
Steps count from k = 0, and run.call(T, group, x, u) says that u is in T(x).
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from itertools import zip_longest
from types import SimpleNamespace
'''
_OWN_NAMES = ("sys", "Fraction", "run", "k", "scalar", "BOUND", "u")


def _coefficient(value: Any, k: str = "K") -> str:
    if not isinstance(value, RationalFunction):
        return as_fraction(value)
    top, bottom = (
        " + ".join(as_fraction(c) + (f" * {k}**{p}" if p else "") for p, c in enumerate(own) if c)
        for own in (value.top, value.bottom)
    )
    return top if len(value.bottom) == 1 else f"({top}) / ({bottom})"


def _vector(vector: SparseVector) -> str:
    return "SparseVector({" + ", ".join(f"{index}: {_coefficient(c)}" for index, c in sorted(vector.items())) + "})"


class _Routines:
    def __init__(self, method: ExactMethod, names: Names) -> None:
        self.method, self.names = method, names
        self._reserved = {*_OWN_NAMES, *defined_names(), *dir(builtins)}

    def _named(self, indices: Iterator[int]) -> dict[int, str]:
        found = {index: f"run.constants[{k}]" for k, index in enumerate(self.method.fixed)}
        for index in indices:
            stem, mark = self.names.variables.get(index, (f"v{index}", ""))
            name = identifier(stem) + {"": "", "+": "_next", "~": "_tilde", "★": "_star"}.get(mark, "_")
            while index not in found and (name in self._reserved or name in found.values()):
                name += "_"
            found.setdefault(index, name)
        return found

    def _line(self, line: Line, name: dict[int, str]) -> str:
        subject = self.method.members.index
        match line:
            case Implicit(target):
                return f"{name[target]} = run.unknown()"
            case Definition(target, terms):
                return f"{name[target]} = {as_sum((c, name[i]) for i, c in terms.items())}"
            case Scaling(target, number, argument):
                return f"{name[target]} = scalar({number}, k) * {name[argument]}"
            case Equation(terms):
                return f"run.vanishes({as_sum((c, name[i]) for i, c in terms.items())})"
            case Product(target, own, adjoint, argument):
                return f"{name[target]} = run.product({subject(own) + adjoint}, {name[argument]})"
            case GraphPoint(own, point, value, level):
                return f"run.call({subject(own)}, {self.method.groups.get(level, 0)}, {name[point]}, {name[value]})"
            case Value(target, own, point, False):
                return f"{name[target]} = run.value({subject(own)}, {name[point]})"
        assert isinstance(line, Value)
        return f"{name[line.target]}, v{line.target + 1} = run.tangent({subject(line.function)}, {name[line.point]})"

    def routine(self, title: str) -> Iterator[str]:
        inputs, lines, outputs, terms = self.method.routines[title]
        targets = [line.target for line in lines if not isinstance(line, Equation | GraphPoint)]
        name = self._named(iter([*inputs, *targets]))
        name |= {s.target + 1: f"v{s.target + 1}" for s in lines if isinstance(s, Value) and s.is_conjugate}
        yield f"def {title}(run, k, {', '.join(name[index] for index in inputs) if terms != () else '*view'}):"
        yield from (f"    {self._line(line, name)}" for line in lines)
        if terms is None:
            yield f"    return [{', '.join(name[index] for index in outputs)}]"
        else:
            listed = (f"(scalar({c}, k), {name[a]}, {'ONE' if b is None else name[b]})" for c, a, b in terms)
            yield f"    return QuadraticForm([{', '.join(listed)}])"
        yield from ("", "")

    def classes(self) -> Iterator[str]:
        yield from ("def classes(run):", "    made = []")
        for k, own in enumerate(members := self.method.members):
            made = "made[-1].H" if k and own is members[k - 1] else _declared(own)
            yield f"    made.append({made})  # {k}: {identifier(self.names.subjects[k])}"
        yield from ("    return made", "", "")

    def scalars(self) -> Iterator[str]:
        yield "def scalar(number, k):"
        for number, own in enumerate(self.method.scalars):
            value = f"[{', '.join(map(as_fraction, own))}][k]" if isinstance(own, tuple) else _coefficient(own, "k")
            yield from (f"    if number == {number}:", f"        return {value}")
        yield from ("    raise LookupError(number)", "", "")


def _declared(own: OperatorClass | MapClass) -> str:
    if isinstance(own, MapClass):
        return declaration(own)
    if not own.is_function:
        return declaration(own) + ".uncentred()"
    lengths = {"slope": own.slope, "diameter": own.diameter}
    more = (
        "".join(f", {name}={as_number(c)}" for name, c in lengths.items() if c) + ", indicator=True" * own.is_indicator
    )
    return declaration(own).replace("ConvexFunction", "MeasuredFunction")[:-1] + more + ").uncentred()"


def _argument(argument: Any) -> Iterator[str]:
    for weight, rule, *given in argument:
        rest = ", ".join(_vector(own) if isinstance(own, SparseVector) else str(own) for own in given)
        yield f'    ({_coefficient(weight)}, "{rule}", {rest}),'


def bound_script(method: ExactMethod, proof: StepProof | OrderProof, names: Names) -> str:
    writer, routines = (
        _Routines(method, names),
        ["step", "start", *(t for t in method.routines if t not in ("step", "start"))],
    )
    head = [
        *writer.routine("step"),
        *writer.routine("start"),
        *writer.classes(),
        f"BOUND = {as_fraction(proof.bound)}",
        "",
        "",
    ]
    head += [*(line for title in routines[2:] for line in writer.routine(title)), *writer.scalars()]
    given = ", ".join(f"{name}={name}" for name in (*routines, "classes"))
    sizes = ", ".join(
        f"{name}={getattr(method, name)}"
        for name in ("size", "inputs", "constants", "resting", "starts_at_rest", "predictions")
    )
    head += ["METHOD = SimpleNamespace(", f"    {given},", f"    {sizes},", ")"]
    if isinstance(proof, StepProof):
        claim = f"after {proof.steps} steps the measure is at most BOUND, if the initial one is at most 1"
        checks = ["ARGUMENT = [", *_argument(proof.argument), "]"]
        call = f"holds_after(METHOD, {proof.steps}, BOUND, {as_fraction(proof.offset)}, ARGUMENT)"
    else:
        which = "the measure after k steps" if proof.is_last else "the least measure of k steps"
        claim = f"for all k >= 1, {which} is at most BOUND / k**{proof.order} times the initial one"
        checks = ["V = [", *(f"    [{_coefficient(c)}, {_vector(a)}, {_vector(b)}]," for c, a, b in proof.V), "]"]
        for name, argument in zip(("START", "DECREASE", "SIZE"), proof.arguments, strict=True):
            checks += [f"{name} = [", *_argument(argument), "]"]
        call = f"holds_for_all(METHOD, {proof.order}, {proof.is_last}, BOUND, V, [START, DECREASE, SIZE])"
    checks += [f'require("the bound holds", {call})', 'print("The proof is right.")']
    rules = {own[1] for argument in getattr(proof, "arguments", None) or [proof.argument] for own in argument}  # type: ignore[union-attr]
    heading = textwrap.fill(f'"""A proof that for the method below, and all members of its classes, {claim}.', 120)
    sections = [
        f"{heading}\n\n{_PREAMBLE}\n\n" + "\n".join(head),
        "# The checker: vectors, the inequalities of the classes, and the claim. It is the same for every method.",
        quoted_for("\n".join([*head, checks[-2], "K, SparseVector", *(f"METHOD.{rule}" for rule in rules)])),
        REQUIRE.strip(),
        "# The proof: multiples of inequalities and of squares. A vector lists its coefficients by unknown.\n"
        + "\n".join(checks),
    ]
    return "\n\n\n".join(sections) + "\n"
