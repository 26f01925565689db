"""Rules with scalars, as a user types them."""

from __future__ import annotations

from typing import Any

from ...certificates.certificate import Certificate
from ...operators.core.memo import lazy
from ...operators.program.statements import Program
from ...operators.program.updates import Updates
from ..reduction import Reduction
from ..rules import UsualSteps, varying_scheme
from ..scheme import Scheme, with_anchor, with_varying_steps
from .accelerated import accelerated
from .anchored import Anchored, anchored, as_anchored
from .scheme import VaryingScheme


class TypedVaryingScheme(VaryingScheme):
    """If it is Halpern's anchor on a fixed step, it has that method's certificate and reduction."""

    @lazy
    def _as_anchored(self) -> Anchored | None:
        return as_anchored(self._updates)

    @lazy
    def _certificate(self) -> Certificate:
        claim = "‖Nc − c‖ ≤ 2‖c₀ − c*‖/(k + 1) in 𝒮 after k steps, where c⁺ = c₀/(k + 2) + (k + 1)/(k + 2)·Nc"
        return self._theorem if self._as_anchored is None else self._as_anchored._proving(claim)

    def reduce(self) -> Any:
        return self._reduced_form() if self._as_anchored is None else self._as_anchored.reduce()

    @property
    def _under_the_anchor(self) -> Program | None:
        return None if self._as_anchored is None else self._as_anchored._under_the_anchor


@varying_scheme.register
def _(updates: Updates, usual_steps: UsualSteps | None = None) -> Scheme:
    return TypedVaryingScheme(updates, usual_steps)


with_anchor.register(Scheme, anchored)
with_anchor.register(Reduction, anchored)
with_varying_steps.register(Scheme, accelerated)
