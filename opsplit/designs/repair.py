"""`Scheme.corrected`: the same calls, with a correction that makes them converge.

The calls do not fix the prediction of a multiplier, and 𝒬 depends on it. So we try a few, each with every correction,
undamped and then damped. ADMM gets the Gaussian back substitution of He, Tao and Yuan in this way.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from contextlib import suppress

from ..certificates.certificate import Certificate
from ..certificates.conditions import conditions_on
from ..certificates.forward import forward_terms
from ..certificates.monotonicity import monotonicity
from ..certificates.rounding import without_rounding
from ..certificates.sequences import is_definite
from ..operators.core.errors import MetricError, OpsplitError, SplittingError, UnsupportedError
from ..operators.core.node import doubts
from ..operators.functions.flat import Zero
from ..operators.linalg.evident import is_evidently_positive
from ..operators.linalg.structure import gain
from ..operators.linear.expression import ZERO, LinearMap, constant
from ..operators.monotone.block import Block
from ..operators.monotone.calculus import summed
from ..operators.monotone.leaves import Opaque, negative_eigenvalue
from ..operators.monotone.triple import Triple
from ..operators.program.derivation import derive
from ..operators.program.statements import Call
from ..reductions.elimination.solves import with_solves_as_calls
from ..reductions.recovery.balance import scalar_ratio
from ..reductions.recovery.triples import triples_of
from ..schemes.rules import RuleScheme
from ..schemes.scheme import Scheme, with_correction
from . import costs
from .corrections import Pattern, relaxation_for
from .products import in_products, scheme_in_products
from .soundness import is_sound

_DAMPINGS = (1.0, 0.9, 0.7, 0.5, *(2.0**-k for k in range(2, 11)))


@with_correction.register
def _(scheme: Scheme) -> Scheme:
    if scheme._varies or (isinstance(scheme, RuleScheme) and scheme._resting is not None):
        raise UnsupportedError(
            "corrected() takes a method with fixed steps that may start anywhere; correct the one that this comes from"
        )
    if is_sound(scheme._theorem):
        return scheme
    tried: list[Triple] = []
    for triple in _triples_of(scheme):
        if all((triple.linear, triple.metric) != (other.linear, other.metric) for other in tried):
            tried.append(triple)
            if (found := _corrected(triple)) is not None:
                return found
    if scheme.certify().proven:
        return scheme
    raise UnsupportedError(f"no correction was found that makes this method converge: {_reason(scheme, tried)}")


def _corrected(given: Triple) -> Scheme | None:
    if any(condition.holds is False for condition in monotonicity(given, 1)):
        return None
    options = [(*in_products(one), one) for one in _predictions(_with_calls(given))]
    hopeful = [option for option in options if _may_descend(option[0])]
    for relaxations in (_relaxations, _along_the_residual):
        corrections = [(option, relaxation) for option in hopeful for relaxation in relaxations(option[0])]
        for damping, ((triple, maps, original), relaxation) in itertools.product(_DAMPINGS, corrections):
            with suppress(MetricError, SplittingError):
                trial = triple.replaced(relaxation=damping * relaxation)
                if is_sound(Certificate(trial)):
                    return scheme_in_products(trial, maps, original) if maps else Scheme._of(trial)
    return None


def _along_the_residual(triple: Triple) -> Iterator[Block]:
    """ℳ = D⁻¹𝒬 for a definite diagonal D. It costs more products, and damped enough it serves any 𝒬 + 𝒬ᴴ ≻ 0."""
    Q = triple.metric
    diagonal = [0.5 * (Q[i, i] + Q[i, i].H) for i in range(triple.size)]
    if all(map(is_definite, diagonal)):
        cheap = [constant(gain(W)) if costs.needs_a_solve(W) and W.concrete else W for W in diagonal]
        if not any(map(costs.needs_a_solve, cheap)):
            yield Block.diagonal([W.inv for W in cheap]) @ Q


def _may_descend(triple: Triple) -> bool:
    """False if 𝒬 + 𝒬ᴴ, less L/2, is not semidefinite. No ℳ then makes both 𝒮 and 𝒢 so."""
    penalty = forward_terms(triple, 1, 1.0, sharp=True).penalty
    whole = None if penalty is None else (triple.metric + triple.metric.H - penalty).symmetric()
    return whole is not None and all(c.holds is not False for c in conditions_on("𝒢", whole, triple.variables, 1))


def _triples_of(scheme: Scheme) -> Iterator[Triple]:
    """Triples that make its calls. One for rules may store results that the rules do not."""
    if not isinstance(scheme, RuleScheme):
        yield without_rounding(scheme._triple)
        return
    if (found := scheme._argument.found) is not None and found.whole is not None:
        yield found.whole
    for program in (*with_solves_as_calls(scheme._step), scheme._step):
        for stores_more in (False, True):
            with suppress(OpsplitError):
                read = (one.whole for one in triples_of(program, stores_more) if one.whole is not None)
                yield from itertools.islice(read, 1)


def _with_calls(triple: Triple) -> Triple:
    """The same, with a block that has no step of its own as one operator, even if that is linear or zero."""
    entries = dict(triple.operator.entries)
    for i in range(triple.size):
        K, Q, T = triple.linear[i, i], triple.metric[i, i], triple.set_valued.get(i)
        if Q.is_zero or costs.needs_a_solve(Q):
            rest = None if K.is_zero or negative_eigenvalue(K) is not None else Opaque(K)
            if rest is not None:
                entries[i, i] = rest if T is None else summed(T, rest)
            elif K.is_zero and T is None:
                entries[i, i] = Zero().subdiff
    return triple.replaced(operator=Block.of(triple.operator.size, entries))


def _multipliers(triple: Triple) -> list[int]:
    return [k for k in range(triple.size) if k not in triple.set_valued and triple.linear[k, k].is_zero]


def _moved(triple: Triple, k: int, shift: dict[int, LinearMap]) -> Triple:
    """The same calls, with c̃ₖ + Σⱼ shiftⱼ(c̃ⱼ − cⱼ) as the prediction of the multiplier k."""
    change = Block.of(triple.metric.size, {(k, j): value for j, value in shift.items()})
    return triple.replaced(metric=(triple.metric - triple.linear @ change) @ (change + 1).inv)


def _predictions(triple: Triple) -> Iterator[Triple]:
    """The triple, and those whose multipliers are predicted after one call, after none, after two, and so on."""
    seen = [triple.metric]
    yield triple
    order = [call.block for call in derive(triple).calls if isinstance(call, Call)]
    for count in (1, 0, *range(2, len(order) + 1)):
        with suppress(MetricError):
            moved = triple
            for k in _multipliers(triple):
                moved = _at_the_penalty(moved, k)
                K, Q = moved.linear, moved.metric
                late = {j: -K[k, j] if j in order[count:] else ZERO for j in order}
                moved = _moved(moved, k, {j: Q[k, k].inv @ (Q[k, j] - entry) for j, entry in late.items()})
            if moved.metric not in seen:
                seen.append(moved.metric)
                yield moved


def _at_the_penalty(triple: Triple, k: int) -> Triple:
    """With the penalty that the calls use as the step of the multiplier's prediction, if they share one."""
    K, Q = triple.linear, triple.metric
    ratios = [scalar_ratio(Q[i, k], K[i, k]) for i, j in K.entries if j == k]
    if not ratios or (ratio := ratios[0]) is None or any(other != ratio for other in ratios):
        return triple
    if ratio == -1 and is_evidently_positive(-Q[k, k]):
        # No call reads this prediction, so it may as well step the other way.
        return triple.replaced(metric=Q - Block.of(Q.size, {(k, k): 2 * Q[k, k]}))
    return _moved(triple, k, {k: ratio}) if (1 + ratio).terms and is_evidently_positive(1 + ratio) else triple


def _relaxations(triple: Triple) -> Iterator[Block]:
    """The corrections that need no new solve. A multiplier may go forward while the other blocks go back."""
    Q, found = triple.metric, []
    last = [k for k in _multipliers(triple) if all(i == k for i, j in Q.entries if j == k)]
    inner = Block.of(Q.size, {(i, j): value for (i, j), value in Q.entries.items() if i not in last or i == j})
    trials = [(Q, one) for one in Pattern.of(Q).corrections()]
    trials[1:1] = [(inner, "back")] * (inner != Q and "back" in Pattern.of(inner).corrections())
    try:
        program = derive(triple.replaced(relaxation=1))
    except SplittingError:
        return
    known = [map_ for name, map_ in costs.solves(program, program.outputs) if name is None or is_definite(map_)]
    for metric, correction in trials:
        with suppress(MetricError):
            entries = relaxation_for(metric, correction).entries
            if metric is inner:
                entries |= {(k, j): Q[k, k].inv @ value for (k, j), value in Q.entries.items() if k in last}
            relaxation = Block.of(Q.size, entries)
            if relaxation not in found and all(map_ in known for map_ in costs.inverted(*entries.values())):
                found.append(relaxation)
                yield relaxation


def _reason(scheme: Scheme, triples: list[Triple]) -> str:
    if not triples:
        obstacle = scheme._argument.obstacle if isinstance(scheme, RuleScheme) else ""
        return f"its calls are no prediction 0 ∈ 𝒜c̃ + 𝒬(c̃ − c), since {obstacle}; see worst_case(), or use design()"
    triple = triples[0]
    for doubt in doubts(triple):
        return f"nothing can be proven, since {doubt}"
    for condition in monotonicity(triple, 1):
        if condition.holds is False:
            return f"it is not true that {condition}, so a sign may be wrong; see its problem"
    evaluated = forward_terms(triple, 1, 1.0)
    if evaluated.penalty is None:
        return (
            f"{evaluated.obstacle or f'it is not shown that {evaluated.conditions[0]}'}; use a resolvent for that term"
        )
    if triple.explicit:
        return f"{Certificate(triple.replaced(relaxation=1)).failure}; shorten the step"
    if not any(_may_descend(in_products(one)[0]) for one in _predictions(_with_calls(triple))):
        less = ", less L/2," if triple.forward else ""
        return (
            f"𝒬 + 𝒬ᴴ{less} is not positive semidefinite, so the calls need not point towards a solution; "
            "shorten the steps, or add a proximal term"
        )
    return (
        "every one that was tried leaves 𝒮 or 𝒢 singular, or needs a solve that the calls do not; "
        "add a proximal term to each call, or use design()"
    )
