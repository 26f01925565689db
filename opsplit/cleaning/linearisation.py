"""A summand and its derivative near a candidate, in units in which its argument and its slope are of size one."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..judge.inclusion import Summand
from ..operators.functions.base import restricted_proximal
from ..operators.linear.expression import IDENTITY
from ..scaling.coupling import Matrix, group_labels, matrix_of
from ..scaling.stacked import flat, raveled
from ..scaling.units import Unit

_EPSILON = float(np.finfo(float).eps)
# Differences are taken over this share of a point's size, so a derivative is known to about `_NOISE`.
_NEARBY, _NOISE = 1e-7, 1e-6


class Derivative(NamedTuple):
    """In the rows of `rotation`, the graph runs along (run, rise): a kink has no run, and a straight piece no rise."""

    run: np.ndarray
    rise: np.ndarray
    rotation: sp.csr_array | None = None


class ScaledGraph:
    """The graph of a summand with a resolvent, measured from `origin`, so that no offset rounds its points."""

    def __init__(self, summand: Summand, origin: np.ndarray, unit: Unit) -> None:
        local = summand.function._recentred(origin) if summand.function and summand.has_prox else None
        self.summand = summand if local is None else replace(summand, operator=local.subdiff)
        self._origin = origin if local is None else 0.0
        self.primal, self.dual = (flat([size], [summand.shape]) for size in unit)
        self._step = unit.primal / unit.dual
        self.is_separable = bool(summand.function and summand.function.separable)

    def at(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The point (a, q) with a + q = v. Each comes from its own prox, and so is exact at a kink."""
        summand, step = self.summand, self._step
        point = self._origin + (self.primal * v).reshape(summand.shape)
        a = raveled(summand.resolved(point, step) - self._origin) / self.primal
        if summand.function is None or not summand.has_prox or summand.ignores_congruence or summand.is_users:
            return a, v - a
        return a, raveled(restricted_proximal(summand.function.conj, point / step, 1 / step)) / self.dual

    def derivative(self, v: np.ndarray, a: np.ndarray, q: np.ndarray) -> Derivative:
        sizes = np.maximum(np.abs(v) + np.abs(raveled(self._origin)) / self.primal, 1.0)
        if self.is_separable:
            moved, change = self.at(v + _NEARBY * sizes), _NEARBY * sizes
            run, rise = (
                np.where(new - old > 8 * _EPSILON * np.maximum(np.abs(old), floor), (new - old) / change, 0.0)
                for new, old, floor in zip(moved, (a, q), (sizes, sizes * self.summand.is_users), strict=True)
            )
            return Derivative(np.where(run + rise > 0, run, 1.0), rise)
        return self._by_groups(v, a, np.maximum(np.abs(a), 1.0))

    def _by_groups(self, v: np.ndarray, a: np.ndarray, sizes: np.ndarray) -> Derivative:
        """The Jacobian of the prox has a block for each group, and one entry of every group is moved at a time."""
        labels = group_labels(self.summand)
        order, counts = np.argsort(labels, kind="stable"), np.bincount(labels)
        starts, columns = np.cumsum(counts) - counts, []
        changes = _NEARBY * np.maximum(sizes, np.sqrt(np.maximum.reduceat(np.abs(v)[order], starts))[labels])
        for j in range(counts.max()):
            change, moved = np.zeros(v.size), order[starts[counts > j] + j]
            change[moved] = changes[moved]
            lengths = np.bincount(labels, change)[labels]
            point = self._origin + (self.primal * (v + change)).reshape(self.summand.shape)
            found = raveled(self.summand.resolved(point, self._step) - self._origin) / self.primal
            columns.append((found - a) / np.where(lengths > 0, lengths, 1.0))
        jacobian, run, parts = np.stack(columns, axis=1), np.zeros(v.size), []
        for size in np.unique(counts):
            members = order[starts[counts == size][:, None] + np.arange(size)]
            blocks = jacobian[members][:, :, :size]
            run[members], vectors = np.linalg.eigh(blocks + blocks.swapaxes(1, 2))
            parts.append((vectors.swapaxes(1, 2).ravel(), np.repeat(members, size), np.tile(members, size).ravel()))
        values, rows, at = map(np.concatenate, zip(*parts, strict=True))
        run = np.where(run < 2 * _NOISE, 0.0, np.where(run > 2 - 2 * _NOISE, 1.0, run / 2))
        return Derivative(run, 1 - run, sp.csr_array((values, (rows, at)), shape=(v.size, v.size)))


def widest_group(summand: Summand) -> int:
    """How many calls of its prox, or of its gradient, a derivative takes."""
    if summand.operator.linear_part is not None or getattr(summand.function, "separable", False):
        return 1
    return int(np.bincount(group_labels(summand)).max())


def jacobian(summand: Summand, point: np.ndarray, sizes: np.ndarray) -> Matrix:
    """That of a smooth summand's T, at a point whose entries are of these sizes."""
    inner, size = summand.operator.linear_part, math.prod(summand.shape)
    if inner is not None and (known := matrix_of(inner @ IDENTITY.shaped(summand.shape, summand.shape))) is not None:
        return known

    def slope(change: np.ndarray) -> np.ndarray:
        return raveled(summand.operator.evaluate((point + change).reshape(summand.shape)))

    here, changes = slope(0 * point), _NEARBY * sizes
    # About a large baseline, a share of the point's size may be far beyond where the slope is linear.
    while np.any(changes > 100 * _EPSILON * np.abs(point)) and changes.max() > _EPSILON * _NEARBY * sizes.max():
        whole, half = slope(changes) - here, slope(changes / 2) - here
        if np.linalg.norm(whole - 2 * half) <= 1e-2 * np.linalg.norm(whole) < math.inf and whole.any():
            break
        changes = changes / 100
    changes = (point + np.maximum(changes, 4 * _EPSILON * np.abs(point))) - point
    if getattr(summand.function, "separable", False):
        return sp.diags_array((slope(changes) - here) / changes, format="csr")
    return np.stack([(slope(changes * np.eye(1, size, j)[0]) - here) / changes[j] for j in range(size)], axis=1)
