"""A proof as a Python program that checks it with the standard library alone."""

from __future__ import annotations

import builtins
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction

from ...operators.printing.names import identifier
from ..trusted.algebra import Number, SparseVector, unit
from ..trusted.claims import Decomposition, Lyapunov, depending_on_the_measured
from ..trusted.classes import MapClass, OperatorClass
from ..trusted.step import Definition, Equation, FixedVector, GraphPoint, Implicit, Model
from .quoting import defined_names, quoted_for
from .statements import Listing, SolvedCall

_IMPORTED = ("sys", "annotations", "Callable", "Iterable", "Sequence", "Fraction")
_OWN_NAMES = (*_IMPORTED, "RATE", "V", "k", "run", "classes", "step", "require")

_PREAMBLE = """\
It exits with 1 if the proof is wrong, and needs only the standard library.

The method is assumed to have a solution: a fixed point at which all calls of one operator coincide. Every vector is
measured from its value there, and every function from its tangent. That keeps each class, and removes the constants.
\"\"\"

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
"""

REQUIRE = """\
def require(claim, holds):
    if not holds:
        sys.exit(f"The proof is wrong. It does not show that {claim}")
"""


def as_number(value: Number) -> str:
    value = Fraction(value)
    return str(value) if value.denominator == 1 else as_fraction(value)


def as_fraction(value: Number) -> str:
    return f"Fraction({_digits(value.numerator)}, {_digits(value.denominator)})"


def _digits(whole: int) -> str:
    """Python refuses to convert a very long number to or from decimals."""
    return str(whole) if whole.bit_length() < 2000 else hex(whole)


def as_sum(terms: Iterable[tuple[Number, str]], empty: str = "ZERO") -> str:
    texts: list[str] = []
    for c, text in terms:
        size = "" if abs(c) == 1 and (texts or c > 0) else f"{as_number(max(c, -c))} * "
        texts.append(("- " if c < 0 else "+ ") + size + text if texts else "-" * (c < 0) + size + text)
    return " ".join(texts) or empty


def declaration(own: OperatorClass | MapClass) -> str:
    constants: dict[str, Fraction | None]
    if isinstance(own, OperatorClass):
        kind = "ConvexFunction" if own.is_function else "MonotoneOperator"
        constants = {"mu": own.modulus or None, "L": own.lipschitz, "beta": own.cocoercivity or None}
    elif own.source.self_adjoint and own.norm is not None:
        kind, constants = "SelfAdjointMap", {"lowest": own.least, "norm": own.norm}
    else:
        kind, constants = "GeneralMap", {"norm": own.norm}
    arguments = [f"{name}={as_number(value)}" for name, value in constants.items() if value is not None]
    if isinstance(own, MapClass) and kind == "GeneralMap" and (own.least or own.least_of_adjoint):
        arguments.append(f"least=({as_number(own.least)}, {as_number(own.least_of_adjoint)})")
    return f"{kind}({', '.join(['run', *arguments])})"


class _Script:
    def __init__(self, model: Model, proof: Lyapunov) -> None:
        self.model, self.proof, self.step, self.listing = model, proof, model.step, Listing(model)
        self._taken, listing = {*_OWN_NAMES, *defined_names(), *dir(builtins)}, self.listing
        self.names = {index: self._fresh(listing.names[index][0]) for index in self.step.state}
        self.subjects = [self._fresh(name) for name in listing.subjects]
        self.maps = {own: self._fresh(name) for own, name in listing.maps.items()}
        for own in listing.statements:
            if not isinstance(own, GraphPoint | Equation):
                is_next = own.target not in listing.names
                name, mark = listing.names[self.step.following.index(own.target) if is_next else own.target]
                self.names[own.target] = self._fresh(name, "_next" if is_next else "_tilde" * bool(mark))
        self.kept: list[int] = []  # the variables of a step that the proof mentions

    def _fresh(self, name: str, suffix: str = "") -> str:
        name = identifier(name) + suffix
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def _map(self, own: MapClass, adjoint: bool) -> str:
        return self.maps[own] + ".H" * adjoint

    def vector(self, vector: SparseVector, origin: str | None = "") -> str:
        """Within the step if there is no `origin`, and else in the lists of a run, indexed from it."""
        own = self.listing.written(vector) if origin is None else self.listing.without_constants(vector)
        terms = sorted(own.items(), key=lambda term: (term[1] != 1, term[1] < 0, term[0]))
        return as_sum((c, self._variable(index, origin)) for index, c in terms)

    def _variable(self, index: int, origin: str | None) -> str:
        k, local = divmod(index, self.step.size)
        if (product := self.listing.products.get(local)) is not None:
            argument = self.vector(unit(index - local + product.argument), origin)
            return f"{self._map(product.map, product.adjoint)}({argument})"
        if origin is None:
            return self.names[local]
        if local not in self.step.state and local in self.step.following:
            k, local = k + 1, self.step.following.index(local)
        self.kept += [local] * (local not in self.step.state and local not in self.kept)
        return f"{self.names[local]}[{f'{origin} + {k}' if origin and k else origin or k}]"

    def _vectors(self, vectors: Iterable[SparseVector]) -> str:
        return f"[{', '.join(map(self.vector, vectors))}]"

    def _statement(self, own: Implicit | FixedVector | Definition | Equation | GraphPoint | SolvedCall) -> str:
        if isinstance(own, Equation):
            return f"run.vanishes({self.vector(own.terms, None)})"
        if isinstance(own, GraphPoint):
            point, value = (self.vector(unit(index), None) for index in (own.point, own.value))
            return f"{self.subjects[self.listing.groups[own]]}.contains({point}, {value})"
        if isinstance(own, SolvedCall):
            subject, argument = self.subjects[self.listing.groups[own.pair]], self.vector(own.argument, None)
            ways = (
                (".subgradient" if own.pair.operator.steepest is None else ".grad", ".prox", ".conjugate_prox")
                if own.pair.operator.is_function
                else ("", ".resolvent", ".inverse_resolvent")
            )
            call = (
                f"{ways[0]}({argument})"
                if own.step is None
                else f"{ways[1 + own.is_inverse]}({argument}, {as_number(own.step)})"
            )
            right = as_sum(
                [(own.factor, subject + call), *((c, self._variable(k, None)) for k, c in own.shift.items())]
            )
        elif isinstance(own, Definition):
            right = self.vector(own.terms, None)
        else:
            right = "run.unknown()" if isinstance(own, Implicit) else "ZERO  # a constant"
        return f"{self.names[own.target]} = {right}"

    def method(self) -> Iterator[str]:
        classes: list[OperatorClass | MapClass] = [*(group[0].operator for group in self.model.groups), *self.maps]
        names = [*self.subjects, *self.maps.values()]
        yield f"def step({', '.join(self.names[index] for index in self.step.state)}):"
        yield '    """The next state, and the other vectors that the proof mentions."""'
        yield from (f"    {self._statement(own)}" for own in self.listing.statements)
        following = ", ".join(self._variable(index, None) for index in self.step.following)
        yield from (f"    return [{following}], [{', '.join(self.names[index] for index in self.kept)}]", "", "")
        yield "def classes():"
        yield from (f"    {name} = {declaration(own)}" for name, own in zip(names, classes, strict=True))
        yield from (f"    return [{', '.join(names)}]", "", "")

    def _norm(self, weights: Sequence[Fraction], vectors: Sequence[SparseVector]) -> str:
        pairs = (f"({as_number(w)}, {self.vector(v)})" for w, v in zip(weights, vectors, strict=True))
        return f"squared_norm({', '.join(pairs)})"

    def _required(self, text: str, claim: str, argument: Decomposition) -> Iterator[str]:
        subjects = [*self.subjects, *(self._map(own, adjoint) for own in self.maps for adjoint in (False, True))]
        if not (argument.multiples or argument.squares):
            yield from ("", f'require("{text}", run.is_sum({claim}, []))')
            return
        yield from ("", f'require("{text}", run.is_sum({claim}, [')
        for weight, rule, subject, arguments in argument.multiples:
            given = ", ".join(self.vector(own) if isinstance(own, SparseVector) else str(own) for own in arguments)
            yield f"    ({as_fraction(weight)}, {subjects[subject]}.{rule}({given})),"
        yield from (
            f"    ({as_fraction(weight)}, square({self.vector(vector)}))," for weight, vector in argument.squares
        )
        yield "]))"

    def _product(self, a: SparseVector, b: SparseVector | None, origin: str) -> str:
        if b is not None:
            left, right = self.vector(a, origin), self.vector(b, origin)
            return f"square({left})" if left == right else f"inner({left}, {right})"
        k, level = divmod(min(a), self.step.size)
        pair = next(pair for pair in self.step.pairs if pair.level == level)
        calls = self.listing.calls[group := self.listing.groups[pair]]
        steps = origin if len(calls) == 1 else f"{len(calls)} * {origin}"
        return f"{self.subjects[group]}.value({steps} + {k * len(calls) + calls.index(pair) + 1})"

    def _of_lyapunov(self, proof: Lyapunov) -> Iterator[str]:
        model, terms = self.model, [(c, self._product(a, b, "k")) for c, a, b in proof.V]
        yield from ("", "", "def V(k):", "    return (")
        yield from (f"        {as_sum([(1, '')] * bool(n) + [term]).strip()}" for n, term in enumerate(terms))
        yield from ("    )", "", "")
        yield 'require("the rate is 1", RATE == 1)' if proof.rate == 1 else 'require("V shrinks", 0 <= RATE < 1)'
        if model.unread:
            parts = map(unit, self.step.state), model.measured, (own.form for own in model.unread)
            lists = map(self._vectors, (*parts, depending_on_the_measured(model)))
            yield 'require("no call reads the rest of the state", run.reads_only('
            yield from (*(f"    {own}," for own in lists), "))")
        distance = self._norm(proof.positivity.weights, model.measured)
        yield from self._required("V bounds the distance", f"V(0) - {distance}", proof.positivity)
        loss = f" - {self._norm(proof.decrease.weights, model.moves + model.gaps)}" if proof.rate == 1 else ""
        yield from self._required("V decreases", f"RATE**2 * V(0) - V(1){loss}", proof.decrease)
        if proof.bounded:
            forcing = self._norm(proof.forcing.weights, [model.forcing[k] for k in proof.bounded])
            yield from self._required("V bounds what drives the rest", f"V(0) - {forcing}", proof.forcing)

    def _claim(self) -> str:
        measured = ", ".join(self.vector(vector, None) for vector in self.model.measured)
        if self.proof.rate == 1:
            return f"({measured}) converges to a solution, in finite dimensions"
        return f"after k steps the distance of ({measured}) to a solution is at most a constant times RATE**k"

    def text(self) -> str:
        proof = self.proof
        checks, constant, steps = list(self._of_lyapunov(proof)), f"RATE = {as_fraction(proof.rate)}", proof.window + 1
        columns = ", ".join(self.names[index] for index in (*self.step.state, *self.kept))
        start = [
            "run = SymbolicRun()",
            f"[{', '.join([*self.subjects, *self.maps.values()])}] = classes()",
            f"[{columns}] = run.iterate(step, {len(self.step.state)}, {steps})",
        ]
        method, checks = "\n".join([*self.method(), constant]), [*start, *checks, "", 'print("The proof is right.")']
        heading = textwrap.fill(
            f'"""A proof that for the method below, and all members of its classes, {self._claim()}.', 120
        )
        sections = [
            f"{heading}\n\n{_PREAMBLE}\n\n{method}",
            "# The checker: vectors, and the inequalities of the classes. It is the same for every method.",
            quoted_for("\n".join([method, *checks])),
            REQUIRE.strip(),
            "# The proof. Each claim must equal a sum of non-negative multiples of inequalities and of squares.\n"
            "# x[k] is x in step k. The calls of an operator are numbered from 1, and call 0 is at the solution.\n"
            + "\n".join(checks),
        ]
        return "\n\n\n".join(sections) + "\n"


def script(model: Model, proof: Lyapunov) -> str:
    return _Script(model, proof).text()
