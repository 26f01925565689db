"""The conditions under which 𝒜 is monotone."""

from __future__ import annotations

import math

from ..operators.core.node import Node, walk
from ..operators.linalg.structure import vanishes
from ..operators.monotone.block import Block
from ..operators.monotone.calculus import Sandwich
from ..operators.monotone.leaves import LinearOperator, negative_eigenvalue
from ..operators.monotone.triple import Triple
from .conditions import Condition, semidefinite, statement


def monotonicity(triple: Triple, effort: int) -> list[Condition]:
    """No conditions if 𝒜 is monotone as it stands."""
    if any(map(_is_doubtful, walk(*triple.set_valued.values()))):
        return [statement("𝒜", "unknown", "{} is monotone, although a part of it may not be", "𝒜")]
    halves = (0.5 * (triple.linear + triple.linear.H)).entries
    symmetric = Block.of(triple.linear.size, {at: value for at, value in halves.items() if not vanishes(value)})
    if not symmetric.entries or not semidefinite("𝒜", "monotone", symmetric, triple.variables, effort):
        return []
    return semidefinite("𝒜", "monotone", symmetric + _convexity(triple), triple.variables, effort)


def _is_doubtful(node: Node) -> bool:
    """Whether a part under an inverse, a shift or a congruence is not monotone by itself."""
    if isinstance(node, LinearOperator):
        return negative_eigenvalue(node.map) is not None
    return isinstance(node, Sandwich) and not node.is_congruence


def _convexity(triple: Triple) -> Block:
    """The strong monotonicity of each block's operator, which can make up for a linear part that is not monotone."""
    moduli = {(i, i): T.monotonicity for i, T in triple.set_valued.items() if T.monotonicity < math.inf}
    return Block.of(triple.linear.size, moduli)
