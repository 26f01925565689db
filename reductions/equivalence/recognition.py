"""Whether a program is an instance of a family, for some numbers as the family's parts.

We fit the family's parts to what rescalings, reorderings and Moreau's identity keep of the scattering matrix,
and then look for those changes themselves. `noncommuting.py` carries a match over from numbers to maps.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...operators.linear.atom import Atom
from ..sampling.transfer import FREQUENCIES, gauge, shifts
from .scattering import Scattering, of_numbers

_STARTS = 10
_MOST_STEPS = 60
_ALL_ORDERS_UP_TO = 4
# A part that a fit sends to zero only falls by a factor at each step, so fits end less exactly than rounding.
_FITTED = 1e-7
_MATCHED = 1e-6
_EXACT = 1e-11


@dataclass(frozen=True)
class Match:
    """How a program is an instance of a family.

    Attributes:
        order: Call `order[i]` of the program plays the part of the family's call `i`.
        flips: For each call of the family, −1 if its operator is the inverse of the program's, and else 1.
        values: The family's parts.
        gauges: The factor from the program's waves to the family's, by (frequency, call).
    """

    order: tuple[int, ...]
    flips: tuple[int, ...]
    values: dict[Atom, float]
    gauges: np.ndarray


def _invariants(matrices: np.ndarray) -> np.ndarray:
    energy = np.abs(matrices) ** 2
    powers = itertools.accumulate([energy] * min(energy.shape[-1], 4), np.matmul)
    diagonal = np.einsum("...ii->...i", matrices) ** 2
    traces = [np.log1p(np.trace(power, axis1=-2, axis2=-1)) for power in powers]
    # Weak couplings between the calls barely move the traces above, so their cycles count by their logarithms.
    couplings = energy * (1 - np.eye(energy.shape[-1]))
    cycles = (np.linalg.matrix_power(couplings, k) for k in (2, 3) if k <= energy.shape[-1])
    traces += [0.1 * np.log(1e-12 + np.trace(cycle, axis1=-2, axis2=-1)) for cycle in cycles]
    return np.concatenate([*traces, *(np.arcsinh(part(diagonal.sum(axis=-1))) for part in (np.real, np.imag))], axis=-1)


def _orders(count: int) -> Iterator[tuple[int, ...]]:
    if count <= _ALL_ORDERS_UP_TO:
        return itertools.permutations(range(count))
    return (tuple((start + k) % count for k in range(count)) for start in range(count))


def _matches(target: np.ndarray, values: dict[Atom, float], program: Scattering, family: Scattering) -> Iterator[Match]:
    model, count = family.at(of_numbers(values))[0], len(family.calls)
    choices = [(1, -1) if is_resolvent and count <= _ALL_ORDERS_UP_TO else (1,) for is_resolvent in family.is_resolvent]
    # Only a fit that has sent a part towards zero or infinity is excused for being less exact.
    floor = _MATCHED if any(not 1e-3 < value < 1e3 for value in values.values()) else _EXACT
    repeats = [(i, j) for i, j in enumerate(family.operators) if i != j]
    for order in _orders(count):
        moved = target[:, order][:, :, order]
        if (
            [program.is_resolvent[k] for k in order] != family.is_resolvent
            or any(program.operators[order[i]] != program.operators[order[j]] for i, j in repeats)
            or np.abs(np.abs(moved) - np.abs(model)).diagonal(0, 1, 2).max() > 10 * _MATCHED * np.abs(model).max()
        ):
            continue
        for flips in itertools.product(*choices):
            ends = list(range(count + 1))
            found = [gauge(a * flips, b, ends, floor, floor) for a, b in zip(moved, model, strict=True)]
            gauges = np.array([factors for factors in found if factors is not None])
            if len(gauges) < len(found) or (delays := shifts(gauges, scaled=True)) is None:
                continue
            # An operator that is called twice cannot be rescaled or inverted in one of its calls alone.
            units = gauges[0] / FREQUENCIES[0] ** np.array(delays)
            if all(flips[i] == flips[j] and abs(units[i] / units[j] - 1) < 10 * _MATCHED for i, j in repeats):
                yield Match(order, flips, values, gauges)


def _fits(family: Scattering, wanted: np.ndarray) -> list[dict[Atom, float]]:
    """Values of the family's parts that give the wanted invariants, each with another scattering matrix.

    This is Levenberg and Marquardt's method in the logarithms of the parts, from all its starts at once.
    """
    size = len(family.leaves)

    def model(logs: np.ndarray) -> np.ndarray:
        matrices = family.at(dict(zip(family.leaves, np.exp(logs).T[..., None, None], strict=True)).__getitem__)
        return np.broadcast_to(matrices, (len(logs), *matrices.shape[1:]))

    def misfit(logs: np.ndarray) -> np.ndarray:
        errors = _invariants(model(logs.reshape(int(np.prod(logs.shape[:-1])), size))) - wanted
        return np.nan_to_num(errors, nan=1e3, posinf=1e3).reshape(*logs.shape[:-1], -1)

    # Half the starts lie far out, for steps that were chosen for data of another scale.
    tried = np.random.default_rng(7).normal(0, 1.0, (16 * _STARTS if size > 1 else 6, size))
    tried[1::2] *= 4
    logs = tried[np.argsort(np.abs(misfit(tried)).sum(axis=1))[:_STARTS]]
    errors, damping = misfit(logs), np.full(len(logs), 1e-1)
    stalls = np.zeros(len(logs))
    for _ in range(_MOST_STEPS if size else 0):
        costs = np.linalg.norm(errors, axis=1)
        live = np.flatnonzero((costs > 1e-13) & (stalls < 4))
        if not live.size:
            break
        slopes = (misfit(logs[live, None] + 1e-6 * np.eye(size)) - errors[live, None]) / 1e-6
        ridge = (damping[live] * costs[live] ** 2 + 1e-26)[:, None]
        left, values, right = np.linalg.svd(slopes, full_matrices=False)
        gains = np.where(values > 1e-9 * values[:, :1], values / (values**2 + ridge), 0)
        step = (left @ (gains[..., None] * (right @ errors[live, :, None])))[..., 0]
        trial = np.clip(logs[live] - step / np.maximum(1, np.abs(step).max(axis=1, keepdims=True) / 1.5), -25, 25)
        outcome = misfit(trial)
        ratio = np.linalg.norm(outcome, axis=1) / costs[live]
        better = ratio < 1
        logs[live[better]], errors[live[better]] = trial[better], outcome[better]
        damping[live] *= np.where(better, 0.3, 20.0)
        stalls[live] = np.where(ratio < 0.98, 0, stalls[live] + 1)
    fitted = np.flatnonzero(np.abs(errors).max(axis=1) < _FITTED)
    # Of the fits that give one matrix, keep the one whose parts are the least extreme.
    ranked = fitted[np.argsort(-np.abs(logs[fitted]).sum(axis=1))]
    distinct = {np.round(np.abs(G), 6).tobytes(): k for k, G in zip(ranked, model(logs)[ranked], strict=True)}
    return [dict(zip(family.leaves, np.exp(logs[k]), strict=True)) for k in distinct.values()]


def _falls_apart(matrices: np.ndarray) -> bool:
    """Whether some calls never reach the others. That is a limit of every family, and an instance of none."""
    strength = np.abs(matrices).max(axis=0)
    return bool(connected_components(strength > 1e-13 * strength.max(), directed=False)[0] > 1)


def may_be_instance(program: Scattering, family: Scattering) -> bool:
    """What can be told without a fit: the kinds of the calls, and that the program repeats the family's operators."""
    return (
        bool(program.calls)
        and sorted(program.is_resolvent) == sorted(family.is_resolvent)
        and len(set(program.operators)) <= len(set(family.operators))
    )


def instances(program: Scattering, family: Scattering) -> list[Match]:
    """The ways in which the program is an instance of the family, with typical numbers for its maps."""
    if not may_be_instance(program, family):
        return []
    numbers = of_numbers(program.typical_values())
    with np.errstate(all="ignore"):
        try:
            target = program.at(numbers)
            # A negative step has the scattering matrix of a positive one, on an operator that is not monotone.
            if not np.isfinite(target).all() or _falls_apart(target[0]) or np.any(program.scales(numbers).real <= 0):
                return []
            fits = _fits(family, _invariants(target))
            return [match for values in fits for match in _matches(target[0], values, program, family)]
        except np.linalg.LinAlgError:
            return []
