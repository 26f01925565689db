"""Whether a program is an instance of a family, for some values of the family's parts.

With a number for every map, each call reflects an incoming wave u = (Wy + t)/√W into an outgoing one
o = (Wy − t)/√W, and the linear part is u = G(z)o. Rescaling a variable or an operator leaves G as it
is, up to a diagonal similarity; Moreau's identity flips a sign. So we fit the family's parts to
what those changes keep, and then look for the changes themselves.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..operators.linear.atom import Symbol
from ..operators.monotone.calculus import Inverse, ScaledOperator
from ..operators.node import symbols
from ..operators.program.evaluation import expressions
from ..operators.program.statements import Call, Program
from .transfer import Sample, System, gauge, layers, shifts

_STARTS = 8
_ALL_ORDERS_UP_TO = 4


@dataclass(frozen=True)
class Match:
    """Call `order[i]` of the program plays the part of the family's call `i`."""

    order: tuple[int, ...]
    flips: tuple[int, ...]
    same_sides: bool  # whether each call is dual exactly where the family's is


def _is_dual(call: Call) -> bool:
    return sum(isinstance(layer, Inverse) for layer in layers(call.operator)[1]) % 2 == 1


class Waves:
    """G(z) of one program."""

    def __init__(self, program: Program) -> None:
        self.system = System(program)
        self.kinds = [isinstance(call, Call) for call in self.system.calls]
        self.duals = [isinstance(call, Call) and _is_dual(call) for call in self.system.calls]
        self.parts = [node for node in symbols(*expressions(program)).values() if isinstance(node, Symbol)]
        self._weights = [
            [w.weight for w in layers(c.operator)[1] if isinstance(w, ScaledOperator)] for c in self.system.calls
        ]

    def at(self, sample: Sample) -> np.ndarray:
        matrices = []
        for ports in self.system.ports(sample):
            incoming, outgoing = [], []
            for port, dual, weights in zip(ports, self.duals, self._weights, strict=True):
                if port.metric is None:
                    incoming.append(port.point)
                    outgoing.append(port.image / np.prod([sample.matrix(w, 1, 1) for w in weights]))
                else:
                    metric = port.metric[0, 0]
                    incoming.append((metric * port.point + port.image) / np.sqrt(metric))
                    outgoing.append((metric * port.point - port.image) / np.sqrt(metric) * (-1 if dual else 1))
            matrices.append(np.linalg.solve(np.vstack(outgoing).T, np.vstack(incoming).T).T)
        return np.array(matrices)


def _invariants(waves: np.ndarray) -> np.ndarray:
    energy = np.abs(waves) ** 2
    powers = itertools.accumulate([energy] * min(energy.shape[1], 4), np.matmul)
    return np.log1p(np.array([np.trace(power, axis1=1, axis2=2) for power in powers])).ravel()


def _orders(count: int) -> Iterator[tuple[int, ...]]:
    if count <= _ALL_ORDERS_UP_TO:
        return itertools.permutations(range(count))
    return (tuple((start + k) % count for k in range(count)) for start in range(count))


def _matches(target: np.ndarray, model: np.ndarray, program: Waves, family: Waves) -> list[Match]:
    count, found = len(family.kinds), []
    signs = list(itertools.product((1, -1), repeat=count)) if count <= _ALL_ORDERS_UP_TO else [(1,) * count]
    for order in _orders(count):
        moved = target[:, order][:, :, order]
        if [program.kinds[k] for k in order] != family.kinds:
            continue
        for flips in signs:
            if not np.allclose(np.einsum("zii->zi", moved * flips), np.einsum("zii->zi", model), atol=1e-5):
                continue
            gauges = [gauge(a * flips, b, list(range(count + 1)), 1e-6) for a, b in zip(moved, model, strict=True)]
            if all(g is not None for g in gauges) and shifts(gauges, scaled=True) is not None:  # type: ignore[arg-type]
                sides = [program.duals[k] for k in order] == family.duals and min(flips) == 1
                found.append(Match(order, flips, sides))
    return found


def _fits(family: Waves, wanted: np.ndarray) -> Iterator[np.ndarray]:
    """G of the family at values of its parts that give the wanted invariants."""
    from scipy.optimize import least_squares

    sample, generator = Sample(1), np.random.default_rng(7)

    def model(logs: Sequence[float]) -> np.ndarray:
        values = np.exp(np.clip(logs, -12, 12))
        sample.values = {part.key: np.array([[value]]) for part, value in zip(family.parts, values, strict=True)}
        return family.at(sample)

    def misfit(logs: Sequence[float]) -> np.ndarray:
        return np.concatenate([_invariants(model(logs)) - wanted, np.zeros(len(logs))])

    if not family.parts:
        yield model([])
        return
    starts = sorted(generator.normal(0, 0.8, (8 * _STARTS, len(family.parts))), key=lambda x: np.abs(misfit(x)).sum())
    for start in starts[: min(_STARTS, 2 * len(family.parts) - 1)]:
        fit = least_squares(misfit, start, method="lm", xtol=1e-13, ftol=1e-5, gtol=1e-15, max_nfev=40 * len(start))
        if np.abs(fit.fun).max() < 1e-7:
            yield model(fit.x)


def instances(program: Waves, family: Waves) -> list[Match]:
    """The ways in which the program is an instance of the family; none if it is not one."""
    if sorted(program.kinds) != sorted(family.kinds) or not program.kinds:
        return []
    found: list[Match] = []
    with np.errstate(all="ignore"):
        try:
            target = program.at(Sample(1))
            if np.isfinite(target).all():
                for model in _fits(family, _invariants(target)):
                    if found := _matches(target, model, program, family):
                        break
        except (np.linalg.LinAlgError, ValueError):
            return []
    return found
