"""Steps for a design that meet its conditions."""

from __future__ import annotations

import math

import numpy as np

from ..certificates.steps import chosen_metrics
from ..operators.core.errors import ShapeError
from ..operators.core.node import symbols
from ..operators.linear.atom import Symbol
from ..operators.linear.constructors import linear, scalar
from ..operators.linear.expression import LinearMap, constant
from ..operators.monotone.block import Block
from ..operators.monotone.triple import Triple
from ..schemes.scheme import Scheme
from .row import Row


def with_steps(row: Row) -> Scheme:
    """The scheme with numbers for its steps, or as it is if its conditions hold more symbols than those."""
    if not row.steps or (triple := _at_the_bounds(row.scheme._triple, row.steps)) is None:
        return row.scheme
    shares = _shares(triple, row.steps)
    chosen = chosen_metrics(triple.substituted(shares))
    values = {name: shares[name].substituted(chosen) if name in shares else chosen[name] for name in row.steps}
    return row.scheme.bind(**{name: value.number for name, value in values.items()})


def _at_the_bounds(triple: Triple, steps: tuple[str, ...]) -> Triple | None:
    """The triple with the largest member of its class for each symbol that a condition reads."""
    read = symbols(triple.linear, triple.metric, *triple.forward.values(), *triple.explicit.values())
    if read.keys() <= set(steps):
        # A scalar that only weights an operator is the user's to give.
        scalars = (name for name, node in symbols(triple).items() if isinstance(node, Symbol))
        return triple if set(scalars) <= set(steps) else None
    bounds = {name: node.norm_bound for name, node in symbols(triple).items() if isinstance(node, Symbol)}
    bounds = {name: bound for name, bound in bounds.items() if name not in steps}
    if math.inf in bounds.values():
        return None
    slopes = {at: T.smoothness for at, T in triple.forward.items()}
    if math.inf in slopes.values() or triple.explicit:
        return None
    bare = Triple(triple.linear, triple.metric, triple.relaxation, Block.of(triple.linear.size, slopes))
    try:
        return bare.substituted({name: linear(np.array([[bound]])) for name, bound in bounds.items()})
    except ShapeError:
        return None  # symbols beside data


def _shares(triple: Triple, steps: tuple[str, ...]) -> dict[str, LinearMap]:
    """If each block has a step of its own: one common scale, times the norms in its row of 𝒜 + ℬ."""
    diagonal = [triple.metric[i, i] for i in range(triple.size)]
    owners = [tuple(symbols(value)) for value in diagonal]
    if sorted(owners) != sorted((name,) for name in steps) or any(len(value.terms) != 1 for value in diagonal):
        return {}
    scale, shares = scalar(steps[0]), {}
    for i, ((name,), row) in enumerate(zip(owners, triple.linear.rows(), strict=True)):
        constants = [T.smoothness for (k, _), T in triple.forward.items() if k == i and T.smoothness < math.inf]
        size = sum(value.norm() for j, value in row.items() if j != i) + sum(constants) or 1.0
        at_one, at_two = (diagonal[i].substituted({name: constant(k)}) for k in (1.0, 2.0))
        if at_two == 2 * at_one:
            shares[name] = size / at_one.norm() * scale
        elif at_one == 2 * at_two:
            shares[name] = at_one.norm() / size * scale.inv
        else:
            return {}
    return shares
