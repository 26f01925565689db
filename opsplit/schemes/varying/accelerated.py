"""The varying steps that strong monotonicity allows. `certificates/growth.py` has the argument.

On the primal-dual triple they are those of Chambolle and Pock's second algorithm ("A first-order primal-dual algorithm
for convex problems with applications to imaging").
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...certificates.certificate import Certificate
from ...certificates.conditions import Condition, sentence
from ...certificates.growth import Modulus, levels_of, moduli_of, size_of_row, what_is_lacking
from ...certificates.rounding import without_rounding
from ...certificates.varying import VaryingCertificate
from ...operators.core.arguments import shown
from ...operators.core.errors import InputError, SplittingError, UnsupportedError
from ...operators.core.memo import lazy
from ...operators.linear.constructors import scalar
from ...operators.linear.expression import IDENTITY, LinearMap, constant, of_atom
from ...operators.linear.varying import Varying
from ...operators.monotone.block import Block
from ...operators.program.derivation import derive
from ...operators.program.recurrence import Definition, Recurrence, as_operand
from ...operators.program.statements import unused_name
from ...operators.program.updates import Updates
from ...reductions.forms import retimed_form
from ..scheme import Scheme
from .rewritten import Rewritten

# With the whole modulus the bound is attained, and a run is slower than with half of it.
_SHARE = 0.5


def accelerated(scheme: Scheme, modulus: float | None) -> Accelerated:
    if modulus is not None and not (isinstance(modulus, numbers.Real) and 0 < modulus < 1e300):
        raise InputError(f"modulus is a positive number, not {shown(modulus)}")
    base = scheme._as_triple
    if base is None:
        found = scheme._argument.found  # type: ignore[attr-defined]
        if found is None or found.whole is None:
            raise UnsupportedError("the steps are derived from a triple, and none was found for these rules")
        base = Scheme._of(found.whole)
    triple = base._triple
    if triple.relaxation.scalar is None and not triple.forward:
        triple = retimed_form(triple).proximal or triple
    if triple.explicit or any(i != j for i, j in triple.forward):
        raise UnsupportedError("the steps cannot vary where one block evaluates an operator at another; see anchored()")
    if triple.relaxation.scalar != 1 or without_rounding(triple).metric.symmetric() is None:
        advice = "leave out the relaxation" if triple.relaxation.scalar not in (None, 1) else "see anchored()"
        raise UnsupportedError(
            f"varying steps need ℳ = I and a self-adjoint 𝒬, as written or after retiming, and this has not; {advice}"
        )
    return Accelerated(base if triple is base._triple else base._with(triple), modulus, scheme.name)


class Accelerated(Rewritten):
    """The base's variables, and t: the factor on the steps of the strongly monotone blocks."""

    def __init__(self, base: Scheme, modulus: float | None, title: str | None) -> None:
        self._plain = triple = without_rounding(base._triple)
        self._modulus, self._title = modulus, title
        self._levels, self._moduli = levels_of(triple), moduli_of(triple)
        self._parity = self._chosen_parity()
        self._relative = self._relative_moduli(self._parity)
        first = self._first_factor()
        self._constant = self._constant_steps(first)
        t = unused_name("t", triple.variables)
        scalars, t_now, theta, theta_next = self._recurrence(t), *(scalar(f"⟨{name}⟩") for name in "tθη")
        t_next = theta * t_now
        tests = (t_now.inv, t_next.inv, (theta_next * t_next).inv)
        scales = (IDENTITY, t_now.inv, theta.inv) if self._parity else (t_now.inv, IDENTITY, t_next.inv)
        levels = self._levels
        entries = {
            (i, j): scales[levels[i]] * scales[levels[j]] / tests[levels[i]] * value
            for (i, j), value in triple.metric.entries.items()
        }
        try:
            program = derive(triple.replaced(metric=Block.of(triple.metric.size, entries)))
        except SplittingError:
            raise UnsupportedError("with varying steps the scheme no longer splits; see anchored()") from None
        names = {"⟨t⟩": t, "⟨θ⟩": "θ", "⟨η⟩": "η"}
        program = Updates(program).substituted({key: of_atom(Varying(name)) for key, name in names.items()}).program
        start = self._constant[0] if self._constant else first
        super().__init__(base, replace(program, scalars=scalars), program.state, {t: start})
        self.name, self._open_steps = (
            title and f"accelerated {title}",
            base._open_steps | ({"μ", "ν"} - set(base.symbols)),
        )

    def _again(self, base: Any, bindings: Mapping[str, Any] = {}) -> Accelerated:
        given = {name: bindings[name] for name in ("μ", "ν") if name in bindings and name not in self._fixed.symbols}
        if "ν" in given or ("μ" in given and not given["μ"].number):
            raise InputError("ν and μ follow from the parts and the metrics; bind those, or give accelerated(modulus=)")
        return Accelerated(base, given["μ"].number if given else self._modulus, self._title)

    def _group(self, parity: int) -> list[int]:
        return [i for i, level in enumerate(self._levels) if level % 2 == parity]

    def _chosen_parity(self) -> int:
        """The group whose metric grows: one that is known to be strongly monotone, or else one that may be."""
        triple, moduli = self._plain, self._moduli
        if not self._group(1):
            raise UnsupportedError(
                "the steps of an earlier and a later group of blocks vary against each other, and this scheme has one "
                'group; for momentum see scheme("FISTA"), and for an anchor anchored()'
            )
        order = sorted((0, 1), key=lambda parity: 0 not in self._group(parity))
        needs = {
            parity: what_is_lacking(triple, self._group(parity), self._group(1 - parity), moduli) for parity in order
        }
        fit = [parity for parity in order if not needs[parity]]
        if not fit:
            raise UnsupportedError(
                f"varying steps need {needs[order[0]]}, or else {needs[order[1]]}. A function of your own takes "
                "convexity= and lipschitz=, and anchored() needs neither"
            )
        return next((parity for parity in fit if all(moduli[i].usable for i in self._group(parity))), fit[0])

    def _used(self, modulus: Modulus) -> float:
        return self._modulus or _SHARE * (modulus.backward + modulus.forward)

    def _relative_moduli(self, parity: int) -> list[LinearMap]:
        """Scalars whose least is a ν with Λ ⪰ ν𝒬 on the group."""
        group, found = self._group(parity), []
        for i in group:
            size, used = size_of_row(self._plain, i, group), self._used(self._moduli[i])
            if size is None:
                return [scalar("ν")]
            if size.terms:
                found.append((constant(used) if used else scalar("μ")) / size)
        if not found:
            names = ", ".join(self._plain.variables[i] for i in group)
            raise UnsupportedError(f"𝒬 vanishes on {names}, so there is no metric there to grow; see anchored()")
        return [constant(min(v.number for v in found))] if all(v.number for v in found) else list(dict.fromkeys(found))

    @property
    def _rate(self) -> float | None:
        """ν, once it is a number."""
        return self._relative[0].number if len(self._relative) == 1 else None

    def _first_factor(self) -> float:
        """t₀, small enough that 𝒮ₖ ⪰ ZₖL/2 at every step wherever the fixed scheme has 𝒬 ⪰ L/2."""
        first = 1.0
        for i in (i for i in self._group(self._parity) if self._moduli[i].smoothness):
            own = self._moduli[i]
            borrowed = 2 * max(0.0, min(self._used(own), own.usable) - own.backward)
            room = 1 / (1 + borrowed / own.smoothness)
            first = min(first, room / math.sqrt(1 + 2 * (self._rate or 0.0)) if self._levels[i] else room)
        return first

    def _constant_steps(self, first: float) -> tuple[float, float] | None:
        """t and θ of a linear rate, if both groups are strongly monotone. Then Zₖ and 𝒮ₖ grow by 1/θ at each step."""
        if max(self._levels) > 1 or self._modulus or not all(own.usable and not own.smoothness for own in self._moduli):
            return None
        try:
            (early, *more), (late, *others) = (self._relative_moduli(parity) for parity in (0, 1))
        except UnsupportedError:
            return None
        if more or others or not (early.number and late.number):
            return None
        self._parity = 0
        t = late.number + math.sqrt(late.number**2 + late.number / early.number)
        return t, 1 / (1 + 2 * early.number * t)

    def _recurrence(self, t: str) -> Recurrence:
        following, labels = f"{t}⁺", frozenset(["θ", "η", f"{t}⁺"])
        if self._constant:
            steady = Definition("θ", "copy", (self._constant[1],)), Definition(following, "copy", (t,))
            return Recurrence((t,), steady, (following,), labels)
        twice, *others = (as_operand(2 * value) for value in self._relative)
        found = [Definition("#0", "copy", (twice,))]
        found += [Definition(f"#{k + 1}", "minimum", (f"#{k}", value)) for k, value in enumerate(others)]
        rate = found[-1].name if others else twice

        def damping(name: str, factor: str) -> list[Definition]:
            return [
                Definition(f"#{name}1", "multiply", (rate, factor)),
                Definition(f"#{name}2", "add", (1.0, f"#{name}1")),
                Definition(f"#{name}3", "sqrt", (f"#{name}2",)),
                Definition(name, "divide", (1.0, f"#{name}3")),
            ]

        found = [*(found if others else ()), *damping("θ", t), Definition(following, "multiply", ("θ", t))]
        found += damping("η", following) if max(self._levels) > 1 else []
        return Recurrence((t,), tuple(found), (following,), labels)

    def _moduli_conditions(self) -> list[Condition]:
        names, found = self._plain.variables, []
        for i in range(len(names)) if self._constant else self._group(self._parity):
            own, used = self._moduli[i], self._used(self._moduli[i])
            if self._relative == [scalar("ν")]:
                found.append(
                    sentence("𝒜", "unknown", f"𝒜 is strongly monotone in {names[i]}, by ν times its block of 𝒬")
                )
            else:
                text = f"𝒜 is strongly monotone in {names[i]}, with the modulus {f'{used:.4g}' if used else 'μ'}"
                found.append(sentence("𝒜", "positive" if 0 < used <= own.usable else "unknown", text))
        return found

    @lazy
    def _theorem(self) -> Certificate:
        fixed, own, t = self._fixed._theorem, self._moduli_conditions(), self.variables[-1]
        names, group = self._plain.variables, self._group(self._parity)
        verdict = fixed.verdict if all(c.holds for c in own) or fixed.verdict == "violated" else "unknown"
        texts = ("1", f"1/{t}", "1/θ") if self._parity else (f"1/{t}", "1", f"1/{t}⁺")
        D = ", ".join(texts[level] for level in self._levels)
        if self._constant:
            subject, rate = ", ".join(names), f"as θᵏ, with θ = {self._constant[1]:.6g}"
            claims = [f"‖c − c*‖² in D𝒬D falls by the factor θ at every step, where D = diag({D})"]
        else:
            subject, rate = ", ".join(names[i] for i in group), "as 1/k²"
            growth = f"{self._rate:.4g} k" if self._rate else "a multiple of k"
            claims = [f"‖c − c*‖² in D𝒬D never rises, where D = diag({D}) at each step", f"1/{t} grows like {growth}"]
        summary = f"the squared error of {subject} falls {rate}"
        if verdict == "violated":
            summary = "the conditions of the fixed scheme fail, and the iterates may diverge"
        elif verdict == "unknown":
            summary += " if these conditions hold strictly"
        elif not fixed._has_definite_S:
            summary, subject = "no rate is proven for the variables, since 𝒬 may be singular", ""
        return VaryingCertificate(verdict, summary, [*fixed.conditions, *own], claims, subject or None, fixed)
