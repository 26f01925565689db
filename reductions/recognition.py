"""Whether a program is an instance of a family, for some values of the family's parts.

We fit the family's parts to what rescalings, reorderings and Moreau's identity keep of G(z), and
then look for those changes themselves.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..operators.linear.atom import Atom
from .transfer import Sample, gauge, shifts
from .waves import Waves

_STARTS = 10
_MOST_STEPS = 60
_ALL_ORDERS_UP_TO = 4


@dataclass(frozen=True)
class Match:
    """Call `order[i]` of the program plays the part of the family's call `i`."""

    order: tuple[int, ...]
    flips: tuple[int, ...]  # for each call of the family, −1 if its operator is the inverse of the program's


def _invariants(waves: np.ndarray) -> np.ndarray:
    energy = np.abs(waves) ** 2
    powers = itertools.accumulate([energy] * min(energy.shape[-1], 4), np.matmul)
    diagonal = np.einsum("...ii->...i", waves) ** 2
    traces = [np.log1p(np.trace(power, axis1=-2, axis2=-1)) for power in powers]
    return np.concatenate([*traces, *(np.arcsinh(part(diagonal.sum(axis=-1))) for part in (np.real, np.imag))], axis=-1)


def _orders(count: int) -> Iterator[tuple[int, ...]]:
    if count <= _ALL_ORDERS_UP_TO:
        return itertools.permutations(range(count))
    return (tuple((start + k) % count for k in range(count)) for start in range(count))


def _matches(target: np.ndarray, model: np.ndarray, program: Waves, family: Waves) -> Iterator[Match]:
    count = len(family.kinds)
    signs = list(itertools.product((1, -1), repeat=count)) if count <= _ALL_ORDERS_UP_TO else [(1,) * count]
    for order in _orders(count):
        moved = target[:, order][:, :, order]
        if [program.kinds[k] for k in order] != family.kinds or np.abs(np.abs(moved) - np.abs(model)).diagonal(
            0, 1, 2
        ).max() > 1e-5:
            continue
        for flips in signs:
            if any(sign < 0 and not kind for sign, kind in zip(flips, family.kinds, strict=True)):
                continue
            gauges = [gauge(a * flips, b, list(range(count + 1)), 1e-6) for a, b in zip(moved, model, strict=True)]
            found = [g for g in gauges if g is not None]
            if len(found) == len(gauges) and shifts(found, scaled=True) is not None:
                yield Match(order, flips)


def _fits(family: Waves, wanted: np.ndarray) -> np.ndarray:
    """G of the family at values of its parts that give the wanted invariants.

    This is Levenberg and Marquardt's method in the logarithms of the parts, from all its starts at once.
    """
    size = len(family.parts)

    def model(logs: np.ndarray) -> np.ndarray:
        values = dict(zip((part.key for part in family.parts), np.exp(logs).T, strict=True))
        return family.at(lambda atom: values[atom.key], len(logs))

    def misfit(logs: np.ndarray) -> np.ndarray:
        errors = _invariants(model(logs.reshape(int(np.prod(logs.shape[:-1])), size))) - wanted
        return np.nan_to_num(errors, nan=1e3, posinf=1e3).reshape(*logs.shape[:-1], -1)

    tried = np.random.default_rng(7).normal(0, 1.0, (8 * _STARTS if size > 1 else 3, size))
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
    return model(logs)[np.abs(errors).max(axis=1) < 1e-7]


def _falls_apart(waves: np.ndarray) -> bool:
    """Whether some calls never reach the others. That is a limit of every family, and an instance of none."""
    strength = np.abs(waves).max(axis=0)
    return bool(connected_components(strength > 1e-13 * strength.max(), directed=False)[0] > 1)


def _is_free_map(atom: Atom) -> bool:
    return atom.is_symbol and not atom.positive


def instances(program: Waves, family: Waves, norm: float = 1.0) -> list[Match]:
    """The ways in which the program is an instance of the family, when its symbolic maps have about this norm."""
    if sorted(program.kinds) != sorted(family.kinds) or not program.kinds:
        return []
    sample = Sample(1)
    with np.errstate(all="ignore"):
        try:
            target = program.at(lambda atom: sample.value(atom)[0, 0] * (norm if _is_free_map(atom) else 1))
            if not np.isfinite(target).all() or _falls_apart(target[0]):
                return []
            models = _fits(family, _invariants(target))
            distinct = {np.round(np.abs(model), 8).tobytes(): model for model in models}
            return list({match: None for g in distinct.values() for match in _matches(target[0], g, program, family)})
        except np.linalg.LinAlgError:
            return []
