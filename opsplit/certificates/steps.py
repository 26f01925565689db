"""Choosing the metrics that were left out, from the derived conditions alone.

Each free metric enlarges the diagonal of 𝒢 either as it grows or as it shrinks. Far enough along
that ray the conditions hold, so we search the ray for their boundary and stop just inside it.
"""

from __future__ import annotations

import math
import warnings
from functools import partial

import numpy as np

from ..operators.core.errors import OpsplitWarning, UnboundError, UnsupportedError
from ..operators.core.node import symbols
from ..operators.functions.subdifferential import potential
from ..operators.linalg.powers import Raised
from ..operators.linalg.row_sums import absolute_row_sums
from ..operators.linear.atom import Symbol
from ..operators.linear.expression import LinearMap, constant
from ..operators.maps.matrices import diagonal_map
from ..operators.monotone.triple import Triple
from .certificate import Certificate
from .ray import RayTrial, boundary_of


def free_metrics(triple: Triple) -> list[Symbol]:
    return [node for node in symbols(triple).values() if isinstance(node, Symbol) and node.kind != "linear"]


def missing_data(triple: Triple) -> list[str]:
    """The symbols that the conditions depend on, other than the metrics."""
    free = {symbol.name for symbol in free_metrics(triple)}
    read = (triple.linear, triple.metric, triple.relaxation, *triple.forward.values(), *triple.explicit.values())
    return [name for name in symbols(*read) if name not in free]


def _placement(symbol: Symbol, triple: Triple) -> tuple[int, int | None]:
    """The power, ±1, in which the symbol enlarges the diagonal of 𝒢, and the block where it does."""
    G = triple.metric + triple.metric.H - triple.relaxation.H @ triple.metric
    gains: list[tuple[int, int | None]] = []
    losses = set()
    for i in range(triple.size):
        for word, coefficient in G[i, i].terms.items():
            powers = [
                *word.scalars,
                *((a.base.atoms[0], -1) if isinstance(a, Raised) else (a, 1) for a, _ in word.factors),
            ]
            signs = [1 if power > 0 else -1 for atom, power in powers if atom == symbol]
            if signs and coefficient.real > 0 and len(powers) == 1:
                gains.append((signs[0], i))
            elif coefficient.real < 0:
                losses.update(signs)
    # Where it enlarges one block as it grows and another as it shrinks, go away from what it subtracts.
    return next((gain for gain in gains if gain[0] not in losses), gains[0] if gains else (-1, None))


def _row_sums(triple: Triple, block: int) -> LinearMap:
    """Σⱼ|𝒜ᵢⱼ| for each entry of one variable (Pock and Chambolle, 2011), made fit for its prox."""
    sums = np.zeros(())
    for j, value in triple.linear.rows()[block].items():
        if j != block:
            if (part := absolute_row_sums(value)) is None:
                raise UnsupportedError(
                    f"the row and column sums of {value} are not known, so it has no diagonal preconditioner"
                )
            sums = sums + part
    sums = np.asarray(sums, float)
    if sums.ndim and block in triple.set_valued:
        function = potential(triple.set_valued[block])
        sums = np.asarray(sums.max() if function is None else sums if function.is_symbol else function.coarsen(sums))
    return diagonal_map(np.where(sums > 0, sums, sums.max() or 1.0), weak=True)


def chosen_metrics(triple: Triple, *, diagonal: bool = False) -> dict[str, LinearMap]:
    if missing := missing_data(triple):
        raise UnboundError(f"metrics are chosen from data; first give .bind({missing[0]}=...)")
    free = free_metrics(triple)
    if not free:
        return {}
    in_conditions = symbols(triple.operator, triple.metric, *triple.forward.values())
    if plain_steps := {str(s.name): constant(1.0) for s in free if s.name not in in_conditions}:
        # A symbol of ℳ alone is a relaxation. Shrinking it to meet the conditions would only shorten every step.
        return plain_steps | chosen_metrics(triple.substituted(plain_steps), diagonal=diagonal)
    places = [_placement(symbol, triple) for symbol in free]
    bases = [
        _row_sums(triple, block) if diagonal and block is not None and symbol.kind == "metric" else constant(1.0)
        for symbol, (_, block) in zip(free, places, strict=True)
    ]

    def at(scale: float) -> dict[str, LinearMap]:
        return {
            str(s.name): (scale * base).power(power) for s, base, (power, _) in zip(free, bases, places, strict=True)
        }

    couplings = [value.norm() for value in triple.linear.entries.values() if not value.symbolic]
    constants = [T.smoothness for T in triple.forward.values() if T.smoothness < math.inf]
    start = 1.0 if diagonal else max([*couplings, *constants], default=0.0) or 1.0
    plain = not diagonal and all(triple.metric[i, i].substituted(at(1.0)).is_scalar for i in range(triple.size))

    def trial(effort: int, scale: float) -> RayTrial:
        # Doubling L keeps a forward step near 1/L, where it is fastest, rather than near 2/L.
        conditions = Certificate(triple.substituted(at(scale)), effort=effort, caution=2.0)._derived
        margins = [c.margin for c in conditions if not math.isnan(c.margin) and c.kind != "singular"]
        return RayTrial(all(condition.holds for condition in conditions), min(margins, default=math.nan))

    for effort in (0, 1) if plain else (1,):
        if (boundary := boundary_of(partial(trial, effort), start)) is not None:
            # Where ℳ is not a scalar, the step itself degenerates on the boundary.
            return at(boundary * (1.01 if triple.relaxation.scalar is not None else 1.2) if boundary else 1.0)
    failure = Certificate(triple.substituted(at(start))).failure
    warnings.warn(
        f"no choice of {', '.join(at(1.0))} was found that meets the conditions: {failure}",
        OpsplitWarning,
        stacklevel=3,
    )
    return at(start)
