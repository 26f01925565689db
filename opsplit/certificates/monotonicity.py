"""The conditions under which 𝒜 is monotone."""

from __future__ import annotations

import math

from ..operators.core.node import Node, walk
from ..operators.functions.quadratic import Quadratic
from ..operators.linalg.signs import sign_of
from ..operators.linalg.skew import symmetric_part
from ..operators.linalg.structure import vanishes
from ..operators.monotone.base import Monotone
from ..operators.monotone.block import Block
from ..operators.monotone.calculus import Sandwich
from ..operators.monotone.leaves import LinearOperator, negative_eigenvalue
from ..operators.monotone.triple import Triple
from .conditions import Condition, semidefinite, statement


def monotonicity(triple: Triple, effort: int) -> list[Condition]:
    """No conditions if 𝒜 is monotone as it stands."""
    if may_not_be_monotone(*triple.set_valued.values()):
        return [statement("𝒜", "unknown", "{} is monotone, although a part of it may not be", "𝒜")]
    halves = (0.5 * (triple.linear + triple.linear.H)).entries
    kept = {(i, j): value for (i, j), value in halves.items() if i != j and not vanishes(value)}
    kept |= {(i, j): symmetric_part(triple.linear[i, i]) for i, j in halves if i == j}
    symmetric = Block.of(triple.linear.size, kept)
    if not symmetric.entries or not semidefinite("𝒜", "monotone", symmetric, triple.variables, effort):
        return []
    return semidefinite("𝒜", "monotone", symmetric + _convexity(triple), triple.variables, effort)


def may_not_be_monotone(*operators: Monotone) -> bool:
    return any(map(_is_doubtful, walk(*operators)))


def taken_on_trust(triple: Triple) -> list[Monotone]:
    """The large matrices that were given as monotone or as Hessians, and were shown neither to be so nor not to be."""
    given = {
        id(node): (node.subdiff, node.P) if isinstance(node, Quadratic) else (node, node.map)
        for node in walk(*triple.set_valued.values(), *triple.forward.values(), *triple.explicit.values())
        if isinstance(node, Quadratic | LinearOperator)
    }
    return [
        T for T, map_ in given.values() if map_.concrete and sign_of(symmetric_part(map_), effort=1).kind == "unknown"
    ]


def _is_doubtful(node: Node) -> bool:
    """Whether a part under an inverse, a shift or a congruence is not monotone by itself."""
    if isinstance(node, LinearOperator):
        return negative_eigenvalue(node.map) is not None
    return isinstance(node, Sandwich) and not node.is_congruence


def _convexity(triple: Triple) -> Block:
    """The strong monotonicity of each block's operator, which can make up for a linear part that is not monotone."""
    moduli = {(i, i): T.monotonicity for i, T in triple.set_valued.items() if T.monotonicity < math.inf}
    return Block.of(triple.linear.size, moduli)
