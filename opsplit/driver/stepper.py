"""The arrays and the adaptive scalars of a run, and the steps that advance them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..engines.engine import Runner, engine_for
from ..operators.program.evaluation import complex_registers
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..schemes.reduction import Reduction
from . import anderson
from .acceleration import Choice, Inertia, Mixer
from .iteration import Iteration, block_scales
from .problem import Problem
from .restarts import Epoch
from .stopping import Measurement, Memory

# A new balance must be worth its cost: any move if steps are proxes, and a doubling if they are factored.
_LEAST_MOVE, _LEAST_COSTLY_MOVE = 1, 4
_FACTORED = ("Cholesky", "Woodbury", "LU", "sparse LU", "pseudo-inverse")


class Stepper:
    """Holds the state in the engine's slots "state k", and c̃ of the last measured step in "prediction i"."""

    def __init__(self, problem: Problem, choice: Choice, engine: str, like: Array) -> None:
        self.problem, self.choice, self.like = problem, choice, like
        self.untuned, self._tunes = problem, choice.rebalancing and problem.tuning_period > 0
        self.tuning: list[np.ndarray] = []
        shapes = (*problem.triple.shapes, *problem.method.shapes)
        self.engine = engine_for(engine, like, [problem.triple], shapes)
        self.k, self.memory, self.epoch, self.mixer = 0, Memory(), Epoch(), Mixer(choice, Inertia())
        self.anderson = anderson.Anderson(anderson.Ledger())
        self.anchor: list[Array] = []
        self._step_length = math.inf
        self._runners: dict[bool, Runner] = {}

    def begin(self, variables: Sequence[Array], level: int = 0) -> None:
        self.epoch.level = level
        self.iteration = self._iteration()
        state, program = self.iteration.completed(variables), self.iteration.program
        values, precision = dict(zip(program.state, state, strict=True)), arrays.host_dtype(self.like)
        is_complex = complex_registers(program, {r for r, x in values.items() if arrays.is_complex(x)})
        self._restart([arrays.cast(x, arrays.dtype_like(precision, r in is_complex)) for r, x in values.items()])

    def _iteration(self) -> Iteration:
        return Iteration(self.problem, self.epoch.balance, isinstance(self.like, arrays.Distributed))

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

    def _prediction_slots(self) -> list[str]:
        """c̃ needs no slot of its own where it is the next state."""
        program, is_plain = self.iteration.program, self.choice == Choice()
        following = {register: f"state {k}" for k, register in enumerate(program.following) if is_plain}
        return [following.get(register, f"prediction {i}") for i, register in enumerate(program.outputs)]

    @property
    def prediction(self) -> list[Array]:
        return [self.engine.slots[name] for name in self._prediction_slots()]

    def _weighted(self, change: Sequence[Array]) -> list[Array]:
        """𝒮 on a change of the variables."""
        method, stored = self.problem.method, self.iteration.stored
        if isinstance(method, Reduction):
            metric, scales = method.metric, [1.0] * stored
        else:
            metric, scales = self.problem.norm, block_scales(self.problem, self.epoch.balance)
        if metric is None:
            return list(change[:stored])
        rows: list[list[tuple[float, Array]]] = [[] for _ in scales]
        for (i, j), value in metric.entries.items():
            rows[i].append((scales[i] * scales[j], arrays.reshape(value.apply(change[j]), tuple(change[i].shape))))
        return [arrays.combine(row or [(0.0, x)]) for row, x in zip(rows, change, strict=False)]

    def _prepared(self, measured: bool) -> Runner:
        iteration, program = self.iteration, self.iteration.program
        wanted = program.following + (program.outputs + iteration.measured if measured else ())

        def step(
            slots: Mapping[str, Array], weights: Sequence[Any]
        ) -> tuple[dict[str, Array], list[tuple[Array, Array]]]:
            old = [slots[f"state {k}"] for k in range(len(program.state))]
            values = dict(zip(wanted, iteration.evaluator.run(old, wanted, iteration.efforts), strict=True))
            new = [values[register] for register in program.following]
            updates, pairs = self.mixer.mixed(old, new, slots, weights)
            if not measured:
                return updates, pairs
            updates |= dict(zip(self._prediction_slots(), (values[r] for r in program.outputs), strict=True))
            for row, output in zip(iteration.rows, program.outputs, strict=True):
                residual, point = values[row.residual], values[output]
                pairs += [
                    (residual, residual),
                    (point, point),
                    (residual, point),
                    *((values[t], values[t]) for t in (row.pull, *row.terms)),
                ]
            if self.choice.restarts:
                change = [before - after for before, after in zip(old[: iteration.stored], new, strict=False)]
                # The residual is 𝒬(c − c̃), which is 𝒮(c − c⁺), so the norm of the step comes free.
                is_reduced = isinstance(self.problem.method, Reduction)
                images = self._weighted(change) if is_reduced else [values[row.residual] for row in iteration.rows]
                pairs += zip(change, images, strict=True)
            return updates, pairs

        return self.engine.prepare(step, self.mixer.count)

    @property
    def inexactness(self) -> float:
        return max((effort.accuracy for effort in self.iteration.efforts.values()), default=0.0)

    def _run(self, measured: bool) -> list[float]:
        if measured not in self._runners:
            self._runners[measured] = self._prepared(measured)
        for effort in self.iteration.efforts.values():
            effort.accuracy = 1e-3 * min(1 / (self.k + 1) ** 2, self.memory.error)  # summable
        products = self._runners[measured](*self.mixer.coefficients())
        self.k += 1
        if self.mixer.holds:
            self.mixer.advance(products)
        return products[self.choice.momentum :]

    def advance(self, until: int, is_urgent: Callable[[], bool]) -> None:
        """Take steps without measuring them."""
        is_bare = not (self.iteration.efforts or self.mixer.holds)
        run = self._runners.get(False) if is_bare else None
        while self.k < until and not is_urgent():
            if run is None:
                self._run(False)
            else:
                run()
                self.k += 1

    def measure(self) -> Measurement:
        """Take one step, and measure it."""
        products, at = self._run(True), 0
        seen = Measurement([], [], [], [], [])
        for row in self.iteration.rows:
            residual, size, pairing, pull, *terms = products[at : (at := at + 4 + len(row.terms))]
            seen.residuals.append(math.sqrt(residual))
            seen.sizes.append(math.sqrt(size))
            seen.pulls.append(math.sqrt(pull))
            seen.pairings.append(abs(pairing))
            seen.terms.append(math.sqrt(max(terms, default=0.0)))
        self._step_length = math.sqrt(abs(sum(products[at:])))
        return seen

    def adapt(self, is_check: bool) -> None:
        """Restart, rebalance or jump, where that is due."""
        if is_check and self.choice.restarts and (self._retune() if self._tunes else self._rebalance()):
            return self._rebuild()
        if self.choice.anderson and self.k % anderson.STRIDE == 0:
            for k, x in enumerate(self.anderson.advance(self.state, self._weighted) or ()):
                self.engine.put(f"state {k}", x)

    def _rebalance(self) -> bool:
        """Begin a new epoch if one is due, and say whether the balance changed."""
        if not self.epoch.is_over(self.k, self._step_length):
            return False
        if self.choice.halpern:
            self._restart(self.state)
        has_changed = False
        if self.anchor and self.choice.rebalancing:
            is_costly = any(solve.solver.method in _FACTORED for solve in self.iteration.solves.values())
            least = _LEAST_COSTLY_MOVE if is_costly else _LEAST_MOVE
            has_changed = self.epoch.rebalance(self.problem, self.anchor, self.prediction, least, self.memory.lag)
        self.anchor = []  # the old anchor goes before the new one takes memory
        self.anchor = [arrays.duplicate(x) for x in self.prediction]
        return has_changed

    def _retune(self) -> bool:
        """Tune the metric entry by entry if that is due, and say whether it changed."""
        is_warm = bool(self.tuning) and not self.anchor
        if not self.epoch.is_due(self.k, self.problem.tuning_period // (1 + is_warm)):
            return False
        before, self.anchor = self.anchor, self.iteration.graph_points(self.variables)
        if before:
            moves = [arrays.to_host(new - old).astype(complex) for old, new in zip(before, self.anchor, strict=True)]
            self.tuning = self.problem.retuned(self.tuning, moves, arrays.epsilon(self.like), self.memory.lag)
        elif is_warm:
            # A warm start that has not finished by now has other active rows than its tuning was made for.
            self.tuning = [self.tuning[0], *map(np.sqrt, self.tuning[1:])]
        if self.tuning:
            self.problem = self.untuned.tuned(self.tuning)
        return bool(self.tuning)

    def _rebuild(self) -> None:
        variables, efforts = self.variables, self.iteration.efforts
        if isinstance(self.problem.method, Reduction):
            scaled = (
                scale * x
                for scale, x in zip(block_scales(self.problem, self.epoch.balance), self.prediction, strict=True)
            )
            variables = self.problem.from_variables(dict(enumerate(scaled)), self.like)
        self.iteration = self._iteration()
        self.iteration.efforts.update({r: effort for r, effort in efforts.items() if r in self.iteration.efforts})
        self._runners.clear()
        self._restart(self.iteration.completed(variables))

    def reconsider(self, steps: int) -> None:
        if self.engine.reconsider(steps):
            self._runners.clear()

    def release(self) -> None:
        """Let go of all memory but the slots."""
        self._runners.clear()
        self.engine.release()
