"""Whether the convergence theorem applies to a triple."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal

from ..operators.core.errors import OpsplitError, UnsupportedError
from ..operators.core.node import Bindings, doubts, symbols
from ..operators.linalg.classes import is_bounded
from ..operators.linalg.signs import sign_of
from ..operators.linalg.structure import as_self_adjoint
from ..operators.linear.expression import LinearMap
from ..operators.monotone.block import Block
from ..operators.monotone.triple import Triple
from ..operators.printing.notation import Notation, Text
from ..operators.printing.printable import Printable
from ..reductions.forms import retimed_form
from ..reductions.recovery.triples import UNCUT, Cut
from .averaging import has_kernel_of
from .boundary import couplings_forbid_a_cycle, results_follow_the_state
from .conditions import Condition, conditions_on, inequality, prose, sentence, statement, without_repeats
from .distance import S_of, asymmetry, plain_S
from .forward import ForwardTerms, cocoercivity, explicit_terms, forward_terms
from .monotonicity import monotonicity, taken_on_trust
from .rounding import self_adjoint, without_rounding
from .sequences import has_continuous_lift, relaxation_damps

Verdict = Literal["definite", "semidefinite", "violated", "unknown"]

_LISTED = 12
_GRAVEST_FIRST: dict[str, Verdict] = {"negative": "violated", "unknown": "unknown", "singular": "semidefinite"}
_ONLY_SUFFICIENT = "These conditions are only sufficient: worst_case() may prove convergence, or find a counterexample"


@dataclass(frozen=True)
class Origin:
    """A triple in symbols, and the data that were given to it in turn."""

    triple: Triple
    stages: tuple[Bindings, ...] = ()

    def bound(self, value: LinearMap) -> LinearMap:
        for bindings in self.stages:
            value = value.substituted(bindings)
        return value


def rests_at_solutions(triple: Triple) -> bool:
    """Whether ℳ has an inverse. If not, the iterates can rest at a point that is no solution."""
    try:
        return triple.relaxation.inv is not None
    except OpsplitError:
        return False


class Certificate(Printable):
    """The hypotheses of the convergence theorem for one scheme, and whether they hold. It comes from `certify()`.

    A proof assumes that a solution exists, and that each resolvent does.

    Attributes:
        verdict: "definite" if 𝒮, 𝒢 ≻ 0; "semidefinite" if both are ⪰ 0 and one may be singular;
            "violated" if the theorem does not apply; "unknown" if a condition holds symbols, an assumption
            was waived, or an estimate is too near the boundary to call.
        holds: Whether every condition holds, strictly or not. That is less than `proven`.
        proven: Whether the method is proven to converge. False if the variables that it stores diverge.
        converges: The sequence that is proven to converge: "c", the scheme's variables; "v", those of its
            reduction alone; for `accelerated()`, the names of the variables that have its rate; or `None`.
        conditions: The hypotheses, each with `holds`, `strict`, `margin` and `origin`.
        margin: The least margin of any condition; negative if one is violated, and NaN if none has a margin.
        failure: The conditions that fail or are undecided, in one line.
        S: 𝒬ℳ⁻¹, the metric in which the iterates approach a solution.
        G: 𝒬 + 𝒬ᴴ − ℳᴴ𝒬, less L/2 on the blocks that a forward term touches.
    """

    verdict: Verdict
    conditions: list[Condition]
    _proof = ""  # how it is proven, if not by the theorem
    _forward = ForwardTerms(None)

    def __init__(
        self,
        triple: Triple,
        *,
        effort: int = 2,
        caution: float = 1.0,
        origin: Origin | None = None,
        doubt: str = "",
        of_reduction: bool = False,
        cut: Cut = UNCUT,
    ) -> None:
        self._effort, self._caution, self._origin, self._doubt, self._cut = effort, caution, origin, doubt, cut
        self._triple = triple = without_rounding(triple)
        self._stores_c = not of_reduction
        self._forward = forward_terms(triple, effort, caution)
        self._explicit = explicit = explicit_terms(triple, caution)
        self._obstacle = self._forward.obstacle or explicit.obstacle
        self._is_incomplete = self._forward.penalty is None or bool(self._obstacle)
        self._energy = triple.relaxation.H @ triple.metric
        positivity = self._positivity()
        if triple.forward and caution == 1 and any(c.origin == "𝒢" and c.kind == "negative" for c in positivity):
            positivity = self._sharpened() or positivity
        self._has_symbolic_pivots = any(c.origin == "𝒢" and c.value is not None for c in positivity)
        self._derived = [
            *monotonicity(triple, effort),
            *self._forward.conditions,
            *positivity,
            *explicit.conditions,
        ]
        self._waived = list(dict.fromkeys(doubts(triple)))
        found = [
            *self._derived,
            *(sentence("𝒜", "unknown", f"the theory still applies where {d}") for d in self._waived),
        ]
        found += [statement("𝒢", "unknown", doubt)] if doubt else []
        self.conditions, kinds = without_repeats(found), {condition.kind for condition in found}
        self.verdict = next((verdict for kind, verdict in _GRAVEST_FIRST.items() if kind in kinds), "definite")

    def __reduce__(self) -> tuple[object, ...]:
        again = partial(Certificate, effort=self._effort, caution=self._caution, origin=self._origin, doubt=self._doubt)
        again = partial(again, of_reduction=not self._stores_c, cut=self._cut)
        return again, (self._triple,), self._outcome

    @property
    def _outcome(self) -> dict[str, object]:
        """What a pickle must add to the theorem's own findings."""
        return {"verdict": self.verdict, "proof": self._proof}

    def __setstate__(self, outcome: dict[str, Any]) -> None:
        vars(self).update(vars(self._settled(**outcome)))

    @staticmethod
    def without_triple(reason: str, verdict: Verdict = "unknown", proof: str = "") -> Certificate:
        """The certificate of a method that has no triple, for this reason. `proof` says how else it is proven."""
        return _WithoutTriple(reason)._settled(verdict, proof)

    def _settled(self, verdict: Verdict, proof: str = "") -> Certificate:
        """The same, with what was found out about the method in another way."""
        twin = copy.copy(self)
        vars(twin).pop("converges", None)
        twin.verdict, twin._proof = verdict, proof
        if proof and self._is_incomplete:
            twin.conditions = [sentence("𝒜", "positive", proof)]
        return twin

    def _sharpened(self) -> list[Condition] | None:
        """The conditions with the maps inside ℬ in place of their norms, if they then hold."""
        twin = copy.copy(self)
        vars(twin).pop("G", None)
        twin._forward = forward_terms(self._triple, self._effort, self._caution, sharp=True)
        found = [] if twin._forward.penalty == self._forward.penalty else twin._positivity()
        if not found or not all(condition.holds for condition in found):
            return None
        self._forward, self.G = twin._forward, twin.G
        return found

    def _of_reduction(self) -> Certificate:
        """The same, for an iteration that stores v alone, and so is not harmed if c diverges."""
        twin = copy.copy(self)
        twin._stores_c = False
        return twin

    def __copy__(self) -> Certificate:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    @cached_property
    def G(self) -> Block:
        """𝒬 + 𝒬ᴴ − ℳᴴ𝒬, less L/2 on the blocks that a forward term touches."""
        metric, penalty = self._triple.metric, self._forward.penalty or 0
        if (symmetric := metric.symmetric()) is not None:
            # Subtracting ℳ from 2 first rounds all the blocks of a row alike, which keeps a singular 𝒢 singular.
            return (2 - self._triple.relaxation).H @ symmetric - penalty
        return metric + metric.H - self._energy - penalty

    def _positivity(self) -> list[Condition]:
        triple, factor = self._triple, self._triple.relaxation.scalar
        if factor is not None and factor.symbolic and (metric := triple.metric.symmetric()) is not None:
            # 𝒮 and 𝒢 are multiples of 𝒬, and their own pivots would repeat its conditions with the factor in them.
            bounds = [c for value in (factor, 2 - factor) for c in conditions_on("ℳ", Block(value), ("c",), 0)]
            G = self.G.symmetric() if triple.forward else None
            return [*self._pivots({"𝒮": metric, "𝒢": G}), *bounds]
        # ℳᴴ𝒮ℳ = ℳᴴ𝒬 has the inertia of 𝒮, and needs no inverse.
        congruent = plain_S(triple) or self._energy
        matrices = {"𝒮": self_adjoint(congruent), "𝒢": self_adjoint(self.G)}
        if matrices["𝒮"] is None or matrices["𝒢"] is None:
            self._is_incomplete = True
            return [asymmetry(congruent)]
        if matrices["𝒢"] == matrices["𝒮"]:
            del matrices["𝒢"]
        return self._pivots(matrices)

    def _pivots(self, matrices: dict[str, Block | None]) -> list[Condition]:
        names = self._triple.variables
        return [c for name, block in matrices.items() if block for c in conditions_on(name, block, names, self._effort)]

    @cached_property
    def S(self) -> Block:
        """𝒬ℳ⁻¹, the metric in which the iterates approach a solution."""
        return S_of(self._triple)

    @property
    def holds(self) -> bool:
        """Whether every condition holds, strictly or not. That is less than `proven`."""
        return bool(self._proof) or self.verdict in ("definite", "semidefinite")

    @property
    def margin(self) -> float:
        """The least margin of any condition; negative if one is violated, and NaN if none has a margin."""
        return min((c.margin for c in self.conditions if not math.isnan(c.margin)), default=math.nan)

    @property
    def proven(self) -> bool:
        """Whether the method is proven to converge. `converges` says which sequence it is that does.

        A semidefinite scheme is proven if its reduction converges and its own variables are shown to stay bounded.
        """
        if self._proof:
            return True
        if self.verdict == "semidefinite":
            return self._is_averaged and (not self._stores_c or self._damps is True)
        return self.verdict == "definite"

    @cached_property
    def converges(self) -> str | None:
        """ "c" if the scheme's variables are proven to converge, "v" if only those of its reduction are, or `None`."""
        if self._proof:
            return "c"
        if self.verdict == "semidefinite" and self._is_averaged:
            return "c" if self._damps and has_continuous_lift(self._triple) else "v"
        return "c" if self.verdict == "definite" else None

    @cached_property
    def _damps(self) -> bool | None:
        return self._has_definite_S or relaxation_damps(self._triple)

    @property
    def _may_rest_elsewhere(self) -> bool:
        return not rests_at_solutions(self._triple)

    @property
    def _has_definite_S(self) -> bool:
        return all(condition.strict for condition in self._derived if condition.origin == "𝒮")

    @cached_property
    def _is_averaged(self) -> bool:
        """Whether the reduced iterates converge, given the conditions. Mostly that is since the step is averaged."""
        triple = self._triple
        relaxation = triple.relaxation.scalar
        if relaxation is not None and not triple.forward:
            # A symbol is held below 2 by the conditions.
            return relaxation.symbolic or (relaxation.number is not None and 0 < relaxation.number.real < 2 - 1e-12)
        if not rests_at_solutions(triple) or (G := self_adjoint(self.G)) is None:
            return False
        if has_kernel_of(G, triple.metric, self._effort, in_symbols=self._has_symbolic_pivots) or self._cannot_cycle:
            return True
        try:
            proximal = None if triple.forward else retimed_form(triple).proximal
        except OpsplitError:
            return False
        if proximal is None:
            return False
        reduced = Certificate(proximal, effort=self._effort)
        if self.verdict == "unknown":
            return reduced.verdict != "violated" and reduced._is_averaged
        return reduced.proven

    @cached_property
    def _cannot_cycle(self) -> bool:
        """Whether an argument of `boundary.py` applies."""
        triple, effort = self._triple, self._effort
        if not triple.forward or (G := self_adjoint(self.G)) is None:
            return False
        if self._has_definite_S and couplings_forbid_a_cycle(triple, G, effort):
            return True
        if not results_follow_the_state(triple, G, self._cut, effort, in_symbols=self._has_symbolic_pivots):
            return False
        is_singular = any(condition.kind == "singular" for condition in self._derived if condition.origin == "𝒮")
        return not is_singular or (self._damps is True and has_continuous_lift(triple))

    @cached_property
    def _in_symbols(self) -> tuple[LinearMap, float] | None:
        """The first condition that the data violate, as it read before they were given, and its margin."""
        if self._origin is None or self.verdict != "violated":
            return None
        try:
            for condition in Certificate(self._origin.triple).conditions:
                if condition.value is not None and (value := self._origin.bound(condition.value)).concrete:
                    sign = sign_of(as_self_adjoint(value) or value, effort=self._effort)
                    if sign.kind == "negative":
                        return condition.value, sign.upper
        except OpsplitError:
            pass  # the symbolic pivots may divide by a metric that the data made singular
        return None

    @property
    def failure(self) -> str:
        """The conditions that fail or are undecided, in one line."""
        if self._proof:
            return ""
        if self._obstacle:
            return self._obstacle
        if self._in_symbols is not None:
            return f"{inequality(Text(), self._in_symbols[0])} fails by {-self._in_symbols[1]:.4g}"
        failed = [c for c in self.conditions if c.holds is False] or [c for c in self.conditions if c.holds is None]
        return "; ".join(
            f"it is not true that {c}" if _state(c) == "fails" else f"{c} {_state(c) or 'is undecided'}"
            for c in failed[:3]
        )

    def _summary(self) -> str:
        if self.verdict == "definite":
            return "the iterates converge"
        if self.verdict == "violated":
            return "the theorem does not apply, and the iterates may diverge"
        if self._waived:
            return f"nothing is proven, since {self._waived[0]}"
        if self._is_incomplete:
            return "nothing more can be derived until this holds"
        if not any(condition.kind == "singular" for condition in self.conditions):
            return "it converges if these conditions hold"
        if not self._is_averaged:
            return "convergence is not proven, since it does not reduce to a resolvent relaxed by less than 2"
        if self._damps is False:
            proviso = " if these conditions hold" * (self.verdict == "unknown")
            return f"c diverges, since ℳ is not below 2 where 𝒬 vanishes; v, which reduce() stores, converges{proviso}"
        if self.verdict == "unknown":
            return "the reduced iterates converge if these conditions hold"
        if self._damps is None and self._stores_c:
            return "v, which reduce() stores, converges; c may diverge, since ℳ is not shown below 2 where 𝒬 vanishes"
        sequel = ", and so does c" if self.converges == "c" else "; only v is proven to, and not c"
        if self._cannot_cycle and not self._cut.idle:
            return f"no cycle can stay where 𝒢 vanishes, so the reduced iterates converge{sequel}"
        return f"it reduces to an averaged map, so the reduced iterates converge{sequel}"

    def _lines(self, notation: Notation) -> list[str]:
        if self._obstacle or self._proof:
            sequel = self._proof or "worst_case() may prove convergence, or find a counterexample"
            summary = f"does not apply, since {self._obstacle}" if self._obstacle else "does not decide"
            return [
                prose(notation, f"{self.verdict}: the theorem {summary}"),
                notation.indented(prose(notation, sequel)),
            ]
        lines = [prose(notation, f"{self.verdict}: {self._summary()}")]
        shown = (
            sorted(self.conditions, key=lambda c: c.holds is not False)
            if len(self.conditions) > _LISTED
            else self.conditions
        )
        lines += [notation.indented(condition_line(notation, condition)) for condition in shown[:_LISTED]]
        if len(shown) > _LISTED:
            lines.append(notation.indented(notation.remark(f"and {len(shown) - _LISTED} more")))
        for operator, L in (*self._forward.constants, *self._explicit.constants):
            lines.append(notation.indented(notation.remark("where {}", cocoercivity(notation, operator, L))))
        for operator in taken_on_trust(self._triple) if self.holds else ():
            trust = notation.remark(
                "where {} is monotone, as given: it is too large to decide", notation.operator(operator)
            )
            lines.append(notation.indented(trust))
        for symbol in filter(is_bounded, symbols(self._triple).values()):
            bound = notation.remark(
                "where the norm of {} is at most {}", notation.name(str(symbol.name)), f"{symbol.norm_bound:g}"
            )
            lines.append(notation.indented(bound))
        if self._in_symbols is not None:
            value, margin = self._in_symbols
            lines.append(
                notation.remark(
                    f"In the scheme's symbols, {{}} fails by {-margin:.4g}", inequality(type(notation)(), value)
                )
            )
        if self.verdict == "violated" or (self.holds and self.converges is None):
            lines.append(prose(notation, _ONLY_SUFFICIENT))
        return lines


class _WithoutTriple(Certificate):
    _is_incomplete, _doubt, _may_rest_elsewhere = True, "", False

    def __init__(self, reason: str) -> None:
        self._obstacle, self.verdict, self.conditions = reason, "unknown", [sentence("𝒜", "unknown", reason)]

    def __reduce__(self) -> tuple[object, ...]:
        return _WithoutTriple, (self._obstacle,), self._outcome

    @cached_property
    def S(self) -> Block:
        raise UnsupportedError(f"there are no 𝒮 and 𝒢, since {self._obstacle}; see worst_case()")

    @cached_property
    def G(self) -> Block:
        return self.S


def condition_line(notation: Notation, condition: Condition) -> str:
    state = _state(condition)
    return condition.formula(notation) + (notation.words(f"[{state}]") if state else "")


def _state(condition: Condition) -> str:
    if condition.kind == "unknown":
        return "" if math.isnan(condition.margin) else "is too near its boundary to call"
    if math.isnan(condition.margin):
        return "holds" if condition.holds else "fails"
    if condition.kind == "singular":
        return "holds"
    return f"holds, with margin {condition.margin:.4g}" if condition.holds else f"fails by {-condition.margin:.4g}"
