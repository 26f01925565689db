"""Halpern's anchor on an averaged step.

If N = I + λ(T − I) is nonexpansive in 𝒮, then c⁺ = c₀/(k + 2) + (k + 1)/(k + 2)·Nc has
‖Nc − c‖ ≤ 2‖c₀ − c*‖/(k + 1) in 𝒮 (Lieder, "On the convergence rate of the Halpern-iteration"). A firmly nonexpansive
T allows λ = 2.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ...certificates.certificate import Certificate
from ...certificates.varying import VaryingCertificate
from ...operators.core.errors import OpsplitError, UnsupportedError
from ...operators.core.memo import lazy
from ...operators.core.node import symbols
from ...operators.linalg.structure import vanishes
from ...operators.linear.expression import IDENTITY, of_atom
from ...operators.linear.varying import Varying, varying_in
from ...operators.monotone.triple import Triple
from ...operators.program.recurrence import Definition, Recurrence
from ...operators.program.stages import scalars_read
from ...operators.program.statements import (
    Assign,
    Program,
    Register,
    added,
    inlined,
    plus,
    substituted,
    times,
    unused_name,
)
from ...operators.program.updates import Updates
from ...operators.spaces.arrays import Array
from ...reductions.elimination.fixed_points import row_of
from ...reductions.recovery.resting import anchors_of, known_numbers
from ...reductions.retiming.cuts import result_of
from ..reduction import Reduction
from ..rules import RuleScheme
from ..scheme import Point, Scheme
from .rewritten import Rewritten

_FACTORS = (2.0, 1.75, 1.5, 1.25, 1.1)


def _triple_of(method: Scheme | Reduction) -> Triple | None:
    """The triple in whose norm its own variables are measured."""
    if isinstance(method, Reduction):
        return method._form.proximal
    return None if method._as_triple is None else method._as_triple._triple


def _stretched(triple: Triple, factor: float) -> Certificate:
    """Its conditions hold, strictly or not, where I + λ(T − I) is nonexpansive."""
    return Certificate(triple.replaced(relaxation=factor * triple.relaxation))


def _longest_factor(triple: Triple) -> float:
    scalar = triple.relaxation.scalar
    if scalar is not None and scalar.number and not (triple.forward or triple.explicit):
        return 2 / scalar.number
    return next((factor for factor in _FACTORS if _stretched(triple, factor).holds), 1.0)


def _keeps_the_anchor(reduction: Reduction) -> bool:
    """Whether the step reads c through v alone, even off the set that steps reach, where an anchor takes it."""
    form, program = reduction._form, reduction.scheme._program
    if form.proximal is None or not form.retimed:
        return form.proximal is not None
    if form.cut:
        return False
    v = {s.target: s.terms for s in form.projection.statements if s.target in form.program.state}
    whole, reduced = program.expanded(), form.program.expanded()
    following = {old: row_of(program, whole, new) for old, new in zip(program.state, program.following, strict=True)}
    rows = [(whole[call.target], reduced[result_of(call)]) for call in program.calls]
    rows += [(substituted(v[old], following), reduced[new]) for old, new in zip(v, form.program.following, strict=True)]
    gaps = (
        plus(own, times(-IDENTITY, substituted({r: m for r, m in other.items() if r in v}, v))) for own, other in rows
    )
    return all(vanishes(map_) for gap in gaps for register, map_ in gap.items() if register in program.state)


def anchored(method: Scheme | Reduction) -> Anchored:
    """The anchor goes on the method's own variables, unless only its reduction is a resolvent, as that of ADMM is."""
    triple = _triple_of(method)
    if isinstance(method, Scheme) and (triple is None or triple.relaxation.scalar is None):
        with suppress(OpsplitError):
            reduction = method.reduce()
            method = method if _triple_of(reduction) is None else reduction
    return Anchored(method)


class Anchored(Rewritten):
    """c⁺ = c₀/(k + 2) + (k + 1)/(k + 2)·(c + λ(Tc − c)). Its variables are c, then c₀, then k."""

    def __init__(self, base: Scheme | Reduction, factor: float | None = None) -> None:
        triple, step = _triple_of(base), base._program
        if triple is None:
            raise UnsupportedError(
                "an anchor needs a norm in which the step is nonexpansive, and no triple gives one for this method; "
                "write the anchor into its rules, with start="
            )
        self._given, self._factor = factor, factor or _longest_factor(triple)
        taken = {register.name for register in (*step.state, *(s.target for s in step.statements))}
        k, anchors = unused_name("k", taken), tuple(Register(unused_name(f"{c.name}0", taken)) for c in step.state)
        definitions = (
            Definition("#0", "add", (k, 2.0)),
            Definition("#1", "divide", (1.0, "#0")),
            Definition(f"{k}⁺", "add", (k, 1.0)),
            Definition("#2", "add", (k, 1.0)),
            Definition("#3", "divide", ("#2", "#0")),
        )
        scalars = Recurrence((k,), definitions, (f"{k}⁺",), frozenset([f"{k}⁺"]))
        pull, rest = of_atom(Varying("#1")), of_atom(Varying("#3"))
        statements, moved = step.with_results_set_aside()
        for old, new, anchor in zip(step.state, step.following, anchors, strict=True):
            terms = [(anchor, pull), (moved[new], self._factor * rest), (old, (1 - self._factor) * rest)]
            statements.append(Assign(new, added(terms)))
        held = tuple(Register(anchor.name, "+") for anchor in anchors)
        statements += [Assign(new, {old: IDENTITY}) for old, new in zip(anchors, held, strict=True)]
        outputs = tuple(moved.get(r, r) for r in step.outputs)
        shapes = step.shapes | {r: step.shapes.get(new) for new, r in moved.items()}
        program = Program(step.state + anchors, tuple(statements), step.following + held, outputs, shapes, scalars)
        super().__init__(base, inlined(program), step.state * 2, {k: 0.0})
        self.name = self._fixed.name and f"anchored {self._fixed.name}"

    def _again(self, base: Any, bindings: Mapping[str, Any] = {}) -> Anchored:
        return Anchored(base, self._given)

    @lazy
    def _theorem(self) -> Certificate:
        size = "" if self._factor == 2 else f"{math.ceil(2000 / self._factor) / 1000:g}·"
        return self._proving(f"‖Tc − c‖ ≤ {size}‖c₀ − c*‖/(k + 1) in 𝒮 after k steps, where T is the fixed scheme")

    def _proving(self, claim: str) -> Certificate:
        triple = _triple_of(self._base)
        assert triple is not None
        stretched, fixed = _stretched(triple, self._factor), Certificate(triple)
        scalar = triple.relaxation.scalar
        is_reflection = (
            scalar is not None and scalar.number and not triple.forward and scalar.number * self._factor <= 2
        )
        # A reflection has 𝒢 = 0, and needs only what the plain resolvent does.
        shown = Certificate(triple.replaced(relaxation=1)) if is_reflection else stretched
        is_definite = shown._has_definite_S or isinstance(self._base, Reduction)
        summary = {
            "violated": "the step is not shown to be nonexpansive, and the iterates may diverge",
            "unknown": "the residual falls as 1/k if these conditions hold",
        }.get(shown.verdict, "the residual falls as 1/k")
        converges = None if shown._may_rest_elsewhere else "c" if is_definite else "v"
        return VaryingCertificate(shown.verdict, summary, shown.conditions, [claim], converges, fixed)

    def reduce(self) -> Any:
        """The reduced method with its own anchor, which is the same method."""
        if isinstance(self._base, Reduction) or (reduction := self._base.reduce())._is_full:
            return self
        if not _keeps_the_anchor(reduction):
            raise UnsupportedError(
                "this reduction cuts the loop anew, which would move the anchor; call reduce() before anchored()"
            )
        return Anchored(reduction, self._factor)

    @property
    def known_as(self) -> str | None:
        """The name of the method that has the anchor. It is taken to reflect, where it is a resolvent."""
        base, triple = self.reduce()._base, _triple_of(self.reduce()._base)
        name = (base if isinstance(base, Reduction) else base.reduce()).known_as
        own = None if triple is None or triple.forward or triple.explicit else triple.relaxation.scalar
        if name and own is not None and own.number and own.number * self._factor != 2:
            return f"anchored {name}, which does not reflect"
        if own is not None and own != 1 and isinstance(base, Reduction):
            name = base.relaxed(self._factor / 2).known_as
        return name and f"anchored {name}"

    def project(self, c: Point) -> tuple[Any, ...]:
        """The state of a reduced method, from that of the anchored scheme that it came from."""
        reduction, count = self._reduction, len(self._fixed.variables)
        state: Any = c
        return (*reduction.project(state[:count]), *reduction.project(state[count:-1]), state[-1])

    def lift(self, v: Point) -> tuple[Array, ...]:
        """The variables of the fixed scheme, from the state of a reduced method."""
        return self._reduction.lift(self._parted(v)[0][: len(self._base.variables)])

    @property
    def _reduction(self) -> Reduction:
        if not isinstance(self._base, Reduction):
            raise UnsupportedError("project and lift are for a reduced method; call reduce() first")
        return self._base

    @property
    def _under_the_anchor(self) -> Program:
        """N"""
        return Updates(replace(self._base._program, outputs=())).relaxed(self._factor * IDENTITY).program


def as_anchored(updates: Updates) -> Anchored | None:
    """Rules that were typed with Halpern's weights, as an anchor on the fixed step that they hold."""
    program, anchors = updates.program, anchors_of(updates)
    scalars, moving = program.scalars, [old for old in program.state if old not in anchors]
    if scalars is None or scalars.registers or sorted(anchors.values()) != sorted(moving) or symbols(scalars):
        return None
    if any(d.operation not in ("add", "subtract", "multiply", "divide", "copy") for d in scalars.definitions):
        return None  # a rational function is known by some of its values, and a schedule or a choice is not
    if len(scalars.state) != 1 or len(scalars.definitions) > 12 or (updates.start and updates.start.program.calls):
        return None
    expanded = program.expanded()
    calls = [replace(call, terms=expanded[call.target]) for call in program.calls]
    if any(scalars_read(call) or anchors.keys() & call.terms.keys() for call in calls):
        return None
    following = dict(zip(program.state, program.following, strict=True))
    found = []
    with suppress(OpsplitError):
        for k, numbers in enumerate(itertools.islice(known_numbers(updates), 64)):
            rows = []
            for anchor, old in sorted(anchors.items(), key=lambda pair: moving.index(pair[1])):
                row = row_of(program, expanded, following[old])
                row = added((r, m._at({name: numbers[name] for name in varying_in(m)})) for r, m in row.items())
                rows.append(times((k + 2) / (k + 1) * IDENTITY, plus(row, {anchor: -IDENTITY / (k + 2)})))
            found.append(rows)
            if rows != found[0] or any(anchors.keys() & row.keys() for row in rows):
                return None
        targets = tuple(Register(old.name, "next") for old in moving)
        whole = Program(tuple(moving), (*calls, *map(Assign, targets, found[0])), targets, (), program.shapes)
        for factor in (2.0, 1.0):
            fixed = RuleScheme(Updates(_as_step(whole, factor)))
            base = fixed if _triple_of(fixed) is not None else fixed.reduce()
            if not isinstance(base, Reduction) or _keeps_the_anchor(base):
                return Anchored(base, factor)
    return None


def _as_step(program: Program, factor: float) -> Program:
    """T, where the program is I + λ(T − I)."""
    renamed = {s.target: Register(s.target.name, "~") for s in program.calls if s.target.mark == "+"}
    renamed |= {new: Register(new.name, "+") for new in program.following}
    old = dict(zip(program.following, program.state, strict=True))
    statements = []
    for s in program.statements:
        terms = {renamed.get(r, r): m for r, m in s.terms.items()}
        if s.target in old:
            terms = plus(times(IDENTITY / factor, terms), added([(old[s.target], (1 - 1 / factor) * IDENTITY)]))
        statements.append(replace(s, target=renamed.get(s.target, s.target), terms=terms))
    shapes = {r: shape for r, shape in program.shapes.items() if r in program.state}
    return inlined(Program(program.state, tuple(statements), tuple(renamed[r] for r in program.following), (), shapes))
