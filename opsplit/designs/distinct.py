"""Dropping equivalent designs without comparing every pair.

A change of variables, a shift of the cut and a scaling act on the transfer function between the calls as a diagonal
similarity. So its diagonal and the products of its opposite entries, at one frequency and with 1 for every map, are the
same for equivalent methods. `equivalent` decides among those that these numbers do not tell apart.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from ..operators.core.errors import OpsplitError
from ..operators.core.node import walk
from ..operators.linear.expression import IDENTITY, LinearMap
from ..operators.monotone.base import Monotone
from ..operators.program.evaluation import expressions
from ..operators.program.statements import Call
from ..reductions.equivalence.comparison import equivalent
from ..reductions.equivalence.pairing import base_of
from ..reductions.equivalence.separation import separated
from ..reductions.equivalence.simplification import simplified
from ..reductions.sampling.same_data import same
from ..reductions.sampling.samples import Sample, leaves_of
from ..reductions.sampling.transfer import System
from .row import Row

_ALIKE = 1e-5
_WORST_CONDITION = 1e9


def _invariants(system: System, operators: list[Monotone]) -> np.ndarray | None:
    """Sums over the calls, weighted by their operators so that no order matters. `None` if rounding spoils them."""
    weights = []
    for call in system.calls:
        base = base_of(call)
        if (k := next((k for k, other in enumerate(operators) if same(base, other)), len(operators))) == len(operators):
            operators.append(base)
        weights.append(np.exp(1j * (k + 1) ** 1.5) * (1 + isinstance(call, Call)))
    maps = (node for node in walk(*expressions(system.program)) if isinstance(node, LinearMap))
    with suppress(np.linalg.LinAlgError, OpsplitError, ValueError), np.errstate(all="ignore"):
        relation = system.relations(Sample(1).reading(dict.fromkeys(leaves_of(*maps), IDENTITY)))[0]
        points, images = np.vstack(relation.points), np.vstack(relation.images)
        incoming, outgoing = points + np.e * images, points - np.e * images
        rows = np.abs(incoming).max(axis=1, keepdims=True)
        columns = np.abs(incoming / rows).max(axis=0)
        if np.linalg.cond(incoming / rows / columns) < _WORST_CONDITION:
            G = np.linalg.solve((incoming / rows / columns).T, (outgoing / rows / columns).T).T
            w, pairs = np.array(weights), G * G.T
            return np.array([w @ G.diagonal(), w @ pairs @ w, w**2 @ pairs @ w, w @ (G @ G @ G).diagonal()])
    return None


def distinct(rows: Iterable[Row]) -> Iterator[Row]:
    """The first of each class. Methods that call no operator are all kept, since `equivalent` compares calls."""
    operators: list[Monotone] = []
    kept: list[Row] = []
    known = np.zeros((0, 4), complex)
    for row in rows:
        system = System(simplified(separated(row.scheme._program)))
        if system.calls:
            found = _invariants(system, operators)
            own = np.full(4, np.nan) if found is None else found
            is_apart = (np.abs(known - own) > _ALIKE * (1 + np.abs(own))).any(axis=1)
            if any(equivalent(kept[k].scheme, row.scheme) for k in np.flatnonzero(~is_apart)):
                continue
            kept.append(row)
            known = np.vstack([known, own])
        yield row
