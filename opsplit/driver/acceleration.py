"""Ways to need fewer iterations. Each is an affine combination of states, so it fuses into the step."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, get_args

from ..certificates.certificate import Certificate
from ..operators.core.errors import InputError, UnsupportedError
from ..operators.core.node import doubts
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..schemes.reduction import Reduction
from .plan import Plan

Name: TypeAlias = Literal["relaxation", "rebalancing", "halpern", "anderson", "momentum"]
Accelerate: TypeAlias = bool | Name | Collection[Name] | None
NAMES: tuple[Name, ...] = get_args(Name)

_RELAXATION = 1.9
# A tuned metric is nearly exact, and a step that nearly lands should not overshoot as far.
_TUNED_RELAXATION = 1.7
# Where every term acts on x itself the method is Douglas-Rachford, whose iterates spiral in, and slower if relaxed far.
_PLAIN_RELAXATION = 1.5
# Anderson's method keeps thirty copies of the state, and its own work is not fused.
_LARGEST_FOR_ANDERSON = 30_000
# It accelerates the map that takes so many steps, from so many of its images.
ANDERSON_STRIDE = ANDERSON_DEPTH = 10
# After this many the momentum is left to run, so that its rate is guaranteed.
_MOST_MOMENTUM_RESTARTS = 1000


@dataclass(frozen=True)
class Choice:
    """The accelerations of a run. `relaxation` multiplies the method's own.

    A run whose choice `is_automatic` may also polish its answer, and change its plan.
    """

    relaxation: float = 1.0
    rebalancing: bool = False
    halpern: bool = False
    anderson: bool = False
    momentum: bool = False
    is_automatic: bool = False

    @property
    def restarts(self) -> bool:
        return self.rebalancing or self.halpern

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for name in NAMES if getattr(self, name) != getattr(Choice, name))


def _room_to_relax(plan: Plan, target: float) -> float:
    """The factor that takes the relaxation nearest to `target` within the certificate."""
    method = plan.method
    if plan.tuning_period or plan.searches:
        return target if plan.tuning_period else 1.0
    triple = method._form.proximal if isinstance(method, Reduction) else plan.triple
    if triple is None:
        return 1.0
    scalar = triple.relaxation.scalar
    if scalar is not None and scalar.number is not None and not (triple.forward or triple.explicit):
        return max(1.0, target / scalar.number)
    for factor in (_RELAXATION, 1.45, 1.2):
        if Certificate(triple.replaced(relaxation=factor * triple.relaxation), effort=1).proven:
            return factor
    return 1.0


def _usual_relaxation(plan: Plan) -> float:
    if plan.tuning_period:
        return _TUNED_RELAXATION
    couplings = [map_ for row in plan.saddle.rows for map_ in row.values()]
    return _PLAIN_RELAXATION if plan.is_automatic and couplings and all(m.is_scalar for m in couplings) else _RELAXATION


def can_rebalance(plan: Plan) -> bool:
    saddle, triple, method = plan.saddle, plan.triple, plan.method
    if plan.tuning_period:
        return True
    if not plan.scheme._has_metric or (isinstance(method, Reduction) and method._form.projection.calls):
        return False
    own_terms = triple.forward or triple.explicit or any(i in row for i, row in enumerate(saddle.rows))
    return saddle.is_bipartite and any(saddle.dual) and not own_terms


def _takes_momentum(plan: Plan) -> bool:
    """Whether the method is a proximal gradient step no longer than 1/L."""
    triple = plan.triple
    plain = triple.size == 1 and triple.relaxation.scalar == 1 and not isinstance(plan.method, Reduction)
    if not (plain and triple.forward and plan.saddle.functions is not None):
        return False
    # The planner's forward steps are that short by construction.
    return plan.is_automatic or Certificate(triple, effort=1, caution=2.0).verdict in (
        "definite",
        "semidefinite",
    )


def chosen(plan: Plan, accelerate: Accelerate, size: int) -> Choice:
    """What `accelerate` asks for. `True` takes what has earned its place and applies."""
    if not accelerate:
        return Choice()
    names = None if accelerate is True else [accelerate] if isinstance(accelerate, str) else accelerate
    if names is not None and (not isinstance(names, list | tuple | set) or any(name not in NAMES for name in names)):
        raise InputError(f"accelerate is True, False or a list of names from {', '.join(NAMES)}; not {accelerate!r}")
    if not plan.is_proven:
        reason = next(iter(doubts(*plan.sources)), None) or plan.certificate.failure or "it is not averaged"
        raise UnsupportedError(f"only a certified method can be accelerated: {reason}; leave out accelerate=")
    if names is None:
        if _takes_momentum(plan):
            return Choice(momentum=True, is_automatic=True)
        return Choice(
            _room_to_relax(plan, _usual_relaxation(plan)),
            can_rebalance(plan),
            anderson=size <= _LARGEST_FOR_ANDERSON,
            is_automatic=True,
        )
    if "momentum" in names and (len(set(names)) > 1 or not _takes_momentum(plan)):
        raise UnsupportedError("momentum is for a forward-backward step of at most 1/L, and combines with nothing else")
    if "rebalancing" in names and not can_rebalance(plan):
        raise UnsupportedError(
            "rebalancing needs primal and dual blocks that are coupled to each other alone, and no forward term"
        )
    if "halpern" in names and plan.searches:
        raise UnsupportedError("Halpern anchoring needs a fixed step; give the smooth term its lipschitz constant")
    if "halpern" in names and "anderson" in names:
        raise UnsupportedError("Halpern anchoring and Anderson acceleration do not combine; choose one")
    relaxation = _room_to_relax(plan, 2.0 if "halpern" in names else _RELAXATION) if "relaxation" in names else 1.0
    return Choice(relaxation, *(name in names for name in NAMES[1:]))


@dataclass
class Inertia:
    """The steps since the anchor or the momentum was last reset."""

    age: int = 0
    restarts: int = 0


class Mixer:
    """Turns the method's next state into the run's. Its extra arrays are the slots "held 0", "held 1", …"""

    def __init__(self, choice: Choice, inertia: Inertia) -> None:
        self.choice, self.inertia = choice, inertia
        self.holds = choice.halpern or choice.momentum

    def scalars(self) -> dict[str, float]:
        """The values of its scalar slots at this step: the weights of the new state, of the old one and of the held."""
        age, relaxation = self.inertia.age, self.choice.relaxation
        if self.choice.halpern:
            kept = (age + 1) / (age + 2)
            return {"new": kept * relaxation, "old": kept * (1 - relaxation), "held": 1 - kept}
        return {"new": 1 + age / (age + 3), "held": -age / (age + 3)} if self.choice.momentum else {}

    def mixed(
        self, old: Sequence[Array], new: Sequence[Array], slots: Mapping[str, Any]
    ) -> tuple[dict[str, Array], list[tuple[Array, Array]]]:
        relaxation, updates = self.choice.relaxation, dict[str, Array]()
        for k, (before, after) in enumerate(zip(old, new, strict=True)):
            if self.holds:
                points = {"new": after, "old": before, "held": slots[f"held {k}"]}
                updates |= {f"held {k}": after} if self.choice.momentum else {}
                after = arrays.combine([(slots[name], x) for name, x in points.items() if name in slots])
            elif relaxation != 1:
                after = arrays.combine([(relaxation, after), (1 - relaxation, before)])
            updates[f"state {k}"] = after
        return updates, [(old[0] - new[0], new[0] - slots["held 0"])] if self.choice.momentum else []

    def advance(self, products: Sequence[float]) -> None:
        """Count a step. Momentum that points uphill is dropped (O'Donoghue and Candès, 2015)."""
        self.inertia.age += 1
        if self.choice.momentum and products[0] > 0 and self.inertia.restarts < _MOST_MOMENTUM_RESTARTS:
            self.inertia.age, self.inertia.restarts = 0, self.inertia.restarts + 1
