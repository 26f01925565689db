"""Whether compiling will pay. The model reads sizes alone, so a run decides alike each time and on every rank."""

from __future__ import annotations

from .scheduling.plans import PassPlan

# Seconds that a kernel saves, for each operand of a pass: once for NumPy's call, and then for each entry.
_SAVED_PER_OPERAND, _SAVED_PER_ENTRY = 6e-7, 3e-10
# Seconds to import llvmlite and compile the driver; and to compile a kernel, and each of its operands.
_LOADING, _PER_KERNEL, _PER_OPERAND = 0.08, 0.0025, 5e-4
# Both are rough, and a wrong guess for compiling is the one that a user sees.
_MARGIN = 1.5
# A run begins with a measured step. Until it prepares a plain one, that is taken to do this share of the work.
_PLAIN_SHARE = 0.4


class CompileCost:
    """What compiling the steps of one run would cost and save."""

    def __init__(self, ranks: int) -> None:
        self._ranks = ranks
        self._plans: dict[PassPlan, tuple[float, float]] = {}
        self.is_exact = True

    def enter(self, plan: PassPlan) -> None:
        saving = sum(n * (_SAVED_PER_OPERAND + _SAVED_PER_ENTRY * size / self._ranks) for size, n, _ in plan.passes)
        self._plans[plan] = saving, sum(_PER_KERNEL + _PER_OPERAND * work.code for work in plan.passes)
        self.is_exact &= plan.is_exact

    def pays(self, steps: int, is_loaded: bool) -> bool:
        if not self._plans:
            return False
        savings, costs = zip(*self._plans.values(), strict=True)
        if len(self._plans) == 1:
            savings, costs = (_PLAIN_SHARE * savings[0],), (*costs, _PLAIN_SHARE * costs[0])
        return steps * min(savings) > _MARGIN * (sum(costs) + (0 if is_loaded else _LOADING))
