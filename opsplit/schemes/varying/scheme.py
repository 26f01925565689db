"""A method whose steps vary. What analyses a fixed step says here that it cannot."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any, NoReturn

from ...certificates.certificate import Certificate
from ...certificates.varying import VaryingCertificate
from ...operators.core.errors import InputError, ShapeError, UnsupportedError
from ...operators.core.memo import lazy
from ...operators.core.node import Bindings, Node, require_data, symbols, walk
from ...operators.functions.base import Function
from ...operators.linear.atom import Atom
from ...operators.linear.expression import Weight
from ...operators.monotone.base import Monotone
from ...operators.monotone.triple import Triple
from ...operators.printing.notation import Notation
from ...operators.program.evaluation import Evaluator
from ...operators.program.recurrence import Recurrence
from ...operators.program.statements import Program, Register
from ...operators.program.vectors import holds_unknowns, replay
from ...operators.spaces.arrays import Array
from ..rules import RuleScheme
from ..scheme import Scheme, padded, positive, shaped_like


class VaryingScheme(RuleScheme):
    """Update rules with scalars. `_runnable` is its program; `_program`, which every analysis reads, refuses."""

    _varies, _as_triple, _has_a_triple = True, None, False

    @property
    def _scalars(self) -> Recurrence:
        return self._updates.program.scalars or Recurrence()

    @property
    def _cause(self) -> str:
        names = ", ".join(self._scalars.state)
        return f"its steps vary with {names}" if names else "its steps are worked out from scalars as it runs"

    def _refuse(self, what: str, advice: str = "write the rule with constants for them") -> NoReturn:
        raise UnsupportedError(f"{what} is for a fixed step, and not for this method, since {self._cause}; {advice}")

    @property
    def _step(self) -> Program:
        self._refuse("this analysis", "worst_case() and tuned() take it with steps= or measure=")

    @property
    def _program(self) -> Program:
        self._refuse("this analysis")

    @property
    def _own_triple(self) -> Triple:
        self._refuse("a triple")

    def _triple_lines(self, notation: Notation) -> list[str]:
        return [notation.remark("There is no one triple, since the steps vary")]

    def _reduced_form(self) -> NoReturn:
        self._refuse("reduce()", "reduce the fixed scheme, and then vary its steps")

    def accelerated(self, modulus: float | None = None) -> Scheme:
        self._refuse("accelerated()", "call it on the fixed scheme")

    def anchored(self) -> Scheme:
        self._refuse("anchored()", "call it on the fixed scheme")

    def _with_a_norm(self) -> Scheme:
        return self

    @lazy
    def _theorem(self) -> Certificate:
        return VaryingCertificate.of_nothing(
            f"{self._cause}, and the theorem is for fixed steps; see accelerated() and anchored()"
        )

    @property
    def _quick_certificate(self) -> Certificate:
        return self._theorem

    @property
    def _certificate(self) -> Certificate:
        return self._theorem

    def _chosen_metrics(self, diagonal: bool) -> Bindings:
        if self._usual_steps is None and self._has_free_steps:
            self._refuse("choosing steps", "give them with bind()")
        return super()._chosen_metrics(diagonal) if self._usual_steps else {}

    def relaxed(self, factor: Weight | str) -> Scheme:
        return VaryingScheme(self._updates.relaxed(positive(factor)), self._usual_steps)

    @property
    def _in_writing(self) -> object:
        """All that it is, if it holds no object that its source leaves to the caller by a name that may be shared."""
        leaves = [node for node in walk(self._source) if isinstance(node, Function | Monotone | Atom)]
        calls = [d for d in self._scalars.definitions if d.operation == "schedule"]
        is_plain = not calls and all(symbols(node) or getattr(node, "varies", False) for node in leaves)
        return (self.source(), [(n.name, n._declared) for n in leaves]) if is_plain else None

    def _state_from(self, given: Sequence[Array], like: Array) -> list[Array]:
        return padded(given, self.shapes, self.variables, like)

    def _parted(self, c: Any) -> tuple[list[Any], dict[str, Any]]:
        """The vectors and the scalars of a state."""
        names, given = self.variables, list(c) if isinstance(c, tuple | list) else [c]
        if len(given) != len(names):
            raise ShapeError(f"expected a tuple of {len(names)}, ({', '.join(names)}), such as start() gives")
        scalars = {name: x for name, x in zip(names, given, strict=True) if name in self._scalars.state}
        for name, x in scalars.items():
            if not (isinstance(x, numbers.Real | Node) or getattr(x, "shape", None) == ()):
                raise InputError(f"the variable {name} is one real number, and not {type(x).__name__}")
        scalars = {name: x if isinstance(x, Node) else float(x) for name, x in scalars.items()}
        return [x for name, x in zip(names, given, strict=True) if name not in scalars], scalars

    def step(self, c: Any) -> tuple[Any, ...]:
        """The next state, from a tuple in the order of `variables`. Its scalars are plain numbers."""
        (vectors, scalars), program = self._parted(c), self._updates.program
        if holds_unknowns(vectors):
            values = replay(program, self._parted(c)[0], scalars)
            following: Sequence[Any] = [values[register] for register in program.following]
        else:
            following, values = self._evaluator.fresh_staged(vectors, scalars, program.following)
            following = shaped_like(following, vectors)
        rules = self._scalars
        return self._joined(
            following, {old: values[new] for old, new in zip(rules.state, rules.following, strict=True)}
        )

    def predict(self, c: Any) -> tuple[Any, ...]:
        """The step's estimate of each variable of `problem`."""
        require_data(self._source)
        wanted: tuple[Register, ...] = self._runnable.outputs
        return Evaluator(self._runnable).fresh_staged(*self._parted(c), wanted)[0]
