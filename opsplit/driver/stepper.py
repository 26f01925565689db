"""The arrays and the adaptive scalars of a run, and the steps that advance them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..engines.engine import EngineName, engine_for
from ..engines.runners import Runner
from ..operators.core.errors import InputError
from ..operators.linalg.anderson import Anderson, AndersonRecord
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..schemes.reduction import Reduction
from . import steps
from .acceleration import ANDERSON_DEPTH, ANDERSON_STRIDE, Choice, Inertia, Mixer, chosen
from .iteration import Iteration, block_scales
from .monitor import Measurement, Memory
from .plan import Plan, Proposal
from .restarts import Epoch, sketch
from .search import Search, Trial, is_outside

# A new balance must be worth its cost: any move if steps are proxes, and a doubling if they are factored.
_LEAST_MOVE, _LEAST_COSTLY_MOVE = 1, 4
_FACTORED = ("Cholesky", "Woodbury", "LU", "sparse LU", "pseudo-inverse")


class Stepper:
    """Holds the state in the engine's slots "state k", and c̃ of the last measured step in "prediction i".

    Attributes:
        untuned: The problem as it was planned. `problem` is that with its present tuning.
        keeps_plan: Whether the run must keep its variables, although another plan would be quicker.
    """

    def __init__(self, plan: Plan, choice: Choice, engine: EngineName, like: Array) -> None:
        self.k, self.keeps_plan, self._engine_name = 0, False, engine
        self._adopt(plan, choice, like)

    def _adopt(self, plan: Plan, choice: Choice, like: Array) -> None:
        self.plan, self.untuned, self.choice, self.like = plan, plan, choice, like
        self._tunes = choice.rebalancing and plan.tuning_period > 0
        self._searches = plan.searches
        self.tuning: list[np.ndarray] = []
        shapes = (*plan.triple.shapes, *(shape for _, shape in plan.vectors))
        self.engine = engine_for(self._engine_name, like, [plan.triple], shapes)
        self.memory, self.epoch, self.search = Memory(), Epoch(began=self.k, origin=self.k), Search()
        self.mixer, self.anderson = Mixer(choice, Inertia()), Anderson(AndersonRecord(), ANDERSON_DEPTH)
        self.anchor: list[Array] = []
        self._step_length = math.inf
        self._runners: dict[tuple[bool, bool], Runner] = {}
        self.is_large = sum(math.prod(shape or ()) for shape in plan.method.shapes) > arrays.LARGE
        self._is_plain = not choice.names  # the last measured step was the method's own

    def begin(self, variables: Sequence[Array], level: int = 0) -> None:
        self.epoch.level = level
        if self.search.level:
            self.plan = self.untuned.assuming(self.search.smoothness)
        self.iteration = self._iteration(None)
        state, program = self.iteration.completed(variables), self.iteration.program
        values, precision = dict(zip(program.state, state, strict=True)), arrays.host_dtype(self.like)
        given = {register for register, x in values.items() if arrays.is_complex(x)}
        is_complex = self.iteration.evaluator.complex_registers(given)
        self._restart([arrays.cast(x, arrays.dtype_like(precision, r in is_complex)) for r, x in values.items()])

    def _iteration(self, earlier: Iteration | None) -> Iteration:
        balance = self.epoch.balance if self.choice.rebalancing and not self._tunes else None
        return Iteration(self.plan, balance, isinstance(self.like, arrays.Distributed), earlier)

    def _restart(self, state: Sequence[Array]) -> None:
        for k, x in enumerate(state):
            self.engine.put(f"state {k}", x)
            if self.mixer.holds:
                self.engine.put(f"held {k}", x)
        self.mixer.inertia.age = 0
        if self.choice.anderson:
            self.anderson.reset(self.state)

    @property
    def state(self) -> list[Array]:
        return [self.engine.slots[f"state {k}"] for k in range(len(self.iteration.program.state))]

    @property
    def variables(self) -> list[Array]:
        return self.state[: self.iteration.stored]

    @property
    def prediction(self) -> list[Array]:
        return [self.engine.slots[name] for name in steps.prediction_slots(self.iteration, self._is_plain)]

    def _weighted(self, change: Sequence[Array]) -> list[Array]:
        """𝒮 on a change of the variables."""
        method, stored = self.untuned.method, self.iteration.stored
        if isinstance(method, Reduction):
            metric, scales = method.metric, [1.0] * stored
        else:
            metric, scales = self.plan.norm, block_scales(self.plan, self.epoch.balance)
        if metric is None:
            return list(change[:stored])
        rows: list[list[tuple[float, Array]]] = [[] for _ in scales]
        for (i, j), value in metric.entries.items():
            rows[i].append((scales[i] * scales[j], arrays.reshape(value.apply(change[j]), tuple(change[i].shape))))
        return [arrays.combine(row or [(0.0, x)]) for row, x in zip(rows, change, strict=False)]

    def _runner(self, is_measured: bool) -> Runner:
        is_plain = self._is_plain if is_measured else not self.choice.names
        if (key := (is_measured, is_plain)) not in self._runners:
            weighted = self._weighted if isinstance(self.untuned.method, Reduction) else None
            kind = is_measured, self._searches, is_plain
            self._runners[key] = steps.prepared_step(self.engine, self.iteration, self.mixer, *kind, weighted)
        return self._runners[key]

    def _run(self, is_measured: bool) -> list[float]:
        for effort in self.iteration.efforts.values():
            effort.accuracy = 1e-3 * min(1 / (self.k + 1) ** 2, self.memory.error)  # summable
        return self._runner(is_measured)(self.mixer.scalars())

    def _count(self, products: Sequence[float]) -> None:
        self.k += 1
        if self.mixer.holds:
            self.mixer.advance(products)

    def advance(self, until: int, is_urgent: Callable[[], bool]) -> None:
        """Take steps without measuring them."""
        while self.k < until and not is_urgent():
            if self._searches:
                self.measure()
            elif self.iteration.efforts or self.mixer.holds:
                self._count(self._run(False))
            else:
                run = self._runner(False)
                self.k += run.repeat(min(until - self.k, run.batch))

    def measure(self, is_check: bool = False) -> Measurement:
        """Take one step, and measure it. On a large problem a check is not relaxed, so that c̃ takes no memory."""
        choice, is_lean = self.choice, is_check and self.is_large and self.plan.stores_its_variables
        self._is_plain = not choice.names or (
            is_lean and choice.rebalancing and not (choice.halpern or choice.anderson)
        )
        while True:
            before = self._slots_before_trial()
            products = self._run(True)
            seen, trial, self._step_length = steps.read(
                self.iteration, products[self.choice.momentum :], self._searches
            )
            if not self._searches or self._keeps(trial, before):
                self._count(products)
                return seen

    def _slots_before_trial(self) -> dict[str, Array]:
        slots = self.engine.slots if self._searches else {}
        return {name: arrays.duplicate(x) for name, x in slots.items() if not name.startswith("prediction")}

    def _keeps(self, trial: Trial, before: dict[str, Array]) -> bool:
        """Whether the step stands. If not, the run is put back to where it can try again."""
        level, started = self.search.level, [before[f"state {k}"] for k in range(self.iteration.stored)]
        is_inside = math.isfinite(trial.gradient) and self._is_in_domain(started)
        # A convex function's slope never falls along a step, but its formula's may, beyond the domain.
        is_bent = self.plan.is_proven and self.search.falls_along(trial, arrays.epsilon(self.like))
        if is_inside and (is_bent or not self._is_in_domain(self.prediction)):
            trial = trial._replace(bend=math.inf)
        stands = is_inside and self.search.stands(trial, arrays.epsilon(self.like))
        for name, x in () if stands else before.items():
            self.engine.put(name, x)
        if not is_inside:
            self._retreat()
        if self.search.level != level:
            self.plan = self.untuned.assuming(self.search.smoothness)
            self._prepare_anew()
            if self.choice.anderson:
                self.anderson.reset(self.state)
        return stands

    def _is_in_domain(self, c: Sequence[Array]) -> bool:
        """Whether each function with a forward step is finite, if it gives its value. Its gradient may not tell."""
        smooth = ((function, c[j]) for (_, j), function in self.untuned.saddle.smooth.items())
        return not any(is_outside(function, x) for function, x in smooth)

    def _retreat(self) -> None:
        """An acceleration has left the domain of the gradient, so go back to the last point that a step reached."""
        held = [self.engine.slots[f"held {k}"] for k in range(len(self.state))] if self.choice.momentum else self.state
        if any(arrays.norm(x - old) > 0 for x, old in zip(self.state, held, strict=True)):
            self._restart(held)
        elif self.anderson.record.on_trial:
            self._restart(self.anderson.images[-1])
        else:
            raise InputError(
                "a value or a gradient is not finite where the run starts; give an x0 inside the function's domain"
            )

    def proposals(self) -> Iterator[Proposal | None]:
        """Answers for the judge to try, where that is due, and `None` between spells of work."""
        plan, epoch = self.plan, self.epoch
        if self.choice.is_automatic and plan.is_automatic and epoch.is_time_to_propose(self.k):
            last_k, epoch.proposed_at = max(0, epoch.proposed_at - epoch.origin), self.k
            yield from plan.proposals(self.prediction, epoch.balance, self.k - epoch.origin, last_k)

    def accept(self, x: Array, duals: Sequence[Array]) -> None:
        """Move the run to a proposal."""
        known = self.plan.variables_at(x, duals)
        for i, name in enumerate(steps.prediction_slots(self.iteration, self._is_plain)):
            if i in known:
                self.engine.put(name, arrays.reshape(known[i], tuple(self.engine.slots[name].shape)))
        self._restart(self.iteration.completed(self.plan.from_variables(dict(enumerate(self.prediction)), self.like)))

    def move_to(self, x: Array, duals: Sequence[Array]) -> None:
        """Start from an answer for other data."""
        self._restart(self.iteration.completed(self.plan.from_variables(self.plan.variables_at(x, duals), self.like)))

    def adapt(self, is_check: bool) -> None:
        """Change the plan, restart, rebalance or jump, where that is due."""
        if is_check and self._gives_way():
            return
        if is_check and self.choice.restarts and (self._retune() if self._tunes else self._rebalance()):
            return self._rebuild()
        if self.choice.anderson and self.k % ANDERSON_STRIDE == 0:
            for k, x in enumerate(self.anderson.advance(self.state, self._weighted) or ()):
                self.engine.put(f"state {k}", x)

    def change_plan(self) -> bool:
        """Take up the plan's successor, with no state yet, and say whether it has one."""
        may_change = self.choice.is_automatic and not self.keeps_plan
        if not (may_change and (successor := self.untuned.successor())):
            return False
        like, successor.precision = self.like, self.untuned.precision
        if successor.tuning_period and arrays.is_host(like):
            successor.precision, like = successor.precision or arrays.host_dtype(like), np.zeros(())
        size = sum(math.prod(shape or ()) for shape in successor.method.shapes)
        self._adopt(successor, chosen(successor, True, size), like)
        return True

    def _gives_way(self) -> bool:
        plan, prediction, balance = self.plan, self.prediction, self.epoch.balance
        if not (plan.should_give_way(self.k, self.memory.error) and self.change_plan()):
            return False
        known = self.plan.variables_at(*plan.point_of(prediction, balance))
        self.begin(self.plan.from_variables({i: arrays.convert(x, self.like) for i, x in known.items()}, self.like))
        names = steps.prediction_slots(self.iteration, self._is_plain)
        for name, x in zip(names, self.iteration.predicted(self.variables)[0], strict=True):
            self.engine.put(name, x)
        return True

    def summary(self, c: Sequence[Array]) -> list[Array]:
        """What rebalancing needs of a point: a sketch of each large variable whose metric is a number."""
        metric = self.untuned.triple.metric
        return [sketch(x) if metric[i, i].number is not None else x for i, x in enumerate(c)]

    def _rebalance(self) -> bool:
        """Begin a new epoch if one is due, and say whether the balance changed."""
        if not self.epoch.is_over(self.k, self._step_length):
            return False
        if self.choice.halpern:
            self._restart(self.state)
        has_changed, now = False, self.summary(self.prediction)
        if self.anchor and self.choice.rebalancing:
            is_costly = any(solver.method in _FACTORED for solver in self.iteration.solvers.values())
            least = _LEAST_COSTLY_MOVE if is_costly else _LEAST_MOVE
            has_changed = self.epoch.rebalance(self.plan, self.anchor, now, least, self.memory)
        self.anchor = []  # the old anchor goes before the new one takes memory
        self.anchor = [arrays.duplicate(x) for x in now]
        return has_changed

    def _retune(self) -> bool:
        """Tune the metric entry by entry if that is due, and say whether it changed."""
        is_warm = bool(self.tuning) and not self.anchor
        if not self.epoch.is_due(self.k, self.plan.tuning_period // (1 + is_warm)):
            return False
        before, self.anchor = self.anchor, self.iteration.graph_points(self.variables)
        if before:
            moves = [arrays.to_host(new - old) for old, new in zip(before, self.anchor, strict=True)]
            moves = [move.astype(np.promote_types(move.dtype, float), copy=False) for move in moves]
            self.tuning = self.plan.retuned(self.tuning, moves, arrays.epsilon(self.like), self.memory.lag)
        elif is_warm:
            # A warm start that has not finished by now has other active rows than its tuning was made for.
            self.tuning = [self.tuning[0], *map(np.sqrt, self.tuning[1:])]
        if self.tuning:
            self.plan = self.untuned.tuned(self.tuning)
        return bool(self.tuning)

    def _prepare_anew(self) -> None:
        self.make_room()
        efforts, self.iteration = self.iteration.efforts, self._iteration(self.iteration)
        self.iteration.efforts.update({r: effort for r, effort in efforts.items() if r in self.iteration.efforts})
        self._runners.clear()

    def _rebuild(self) -> None:
        variables = self.variables
        if isinstance(self.untuned.method, Reduction):
            scales = block_scales(self.plan, self.epoch.balance)
            scaled = (scale * x for scale, x in zip(scales, self.prediction, strict=True))
            variables = self.plan.from_variables(dict(enumerate(scaled)), self.like)
        self._prepare_anew()
        self._restart(self.iteration.completed(variables))

    def reconsider(self, steps: int) -> None:
        if self.engine.reconsider(steps):
            self._runners.clear()

    def make_room(self) -> None:
        """Free the engine's buffers for other work, if they are large."""
        if self.is_large:
            self.release()

    def release(self) -> None:
        """Let go of all memory but the slots."""
        self._runners.clear()
        self.engine.release()
