"""Which blocks of a triple can have a metric that grows, and by how much.

Test 0 ∈ 𝒜c⁺ + ℬc + 𝒬ₖ(c⁺ − c) with a number Zₖ for each block (Valkonen, "Testing and non-linear preconditioning of the
proximal point method"). If 𝒮ₖ = Zₖ𝒬ₖ is self-adjoint, 𝒮ₖ ⪰ ZₖL/2 for the constants L of ℬ, and

    𝒮ₖ₊₁ ⪯ 𝒮ₖ + 2ZₖΛ + Zₖ𝒦 + (Zₖ𝒦)ᴴ,

where Λ holds the moduli of strong monotonicity and 𝒦 is the coupling, then ‖cₖ − c*‖² in 𝒮ₖ never rises.

Give each block a level, so that a coupling which 𝒬 cancels on one side joins a level to the next, and any other stays
within a level. Let tₖ₊₁ = tₖ/√(1 + 2νtₖ), Zₖ = 1/tₖ₊ₗ on level l, and 𝒮ₖ = Dₖ𝒬Dₖ with DₗDₗ₊₁ = Zₗ. That meets the
condition with equality off the diagonal. On every other level D grows like k, which Λ ⪰ ν𝒬 pays for. On the rest it
does not grow.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..operators.core.errors import UnsupportedError
from ..operators.core.node import symbols
from ..operators.functions.subdifferential import potential
from ..operators.linalg.signs import sign_of
from ..operators.linalg.structure import vanishes
from ..operators.linear.expression import LinearMap, constant
from ..operators.monotone.triple import Triple
from ..operators.printing.notation import Text

_MOST_LEVELS = 3


def levels_of(triple: Triple) -> list[int]:
    """The level of each block, for a triple with ℳ = I and a self-adjoint 𝒬."""
    K, Q, names = triple.linear, triple.metric, triple.variables
    rises: dict[int, dict[int, int]] = {i: {} for i in range(triple.size)}
    for i, j in sorted({pair for at in (*K.entries, *Q.entries) if at[0] != at[1] for pair in (at, at[::-1])}):
        if not vanishes(K[i, j] + K[j, i].H):
            raise UnsupportedError(f"the coupling of {names[i]} and {names[j]} is not skew, so their steps cannot vary")
        first, second = (not K[a, b].is_zero and vanishes(K[a, b] + Q[a, b]) for a, b in ((i, j), (j, i)))
        rises[i][j] = first - second
    levels: dict[int, int] = {}
    for root in (root for root in rises if root not in levels):
        found, pending = {root: 0}, [root]
        for i in pending:
            for j, rise in sorted(rises[i].items()):
                pending += [j] * (j not in found)
                if found.setdefault(j, found[i] + rise) != found[i] + rise:
                    raise UnsupportedError(
                        f"the blocks do not fall into earlier and later groups, as the coupling of {names[i]} and "
                        f"{names[j]} shows; anchored() needs no such groups"
                    )
        levels |= {i: level - min(found.values()) for i, level in found.items()}
    if max(levels.values()) >= _MOST_LEVELS:
        raise UnsupportedError(f"the blocks wait for one another in more than {_MOST_LEVELS} groups; see anchored()")
    return [levels[i] for i in range(triple.size)]


class Modulus(NamedTuple):
    """The strong monotonicity of one block.

    A forward gradient is taken at c and not at c⁺. So half of its modulus counts, and its L counts as L + μ.
    """

    backward: float
    forward: float
    smoothness: float
    is_open: bool  # its operator is a symbol, which may yet be given a modulus

    @property
    def usable(self) -> float:
        return self.backward + self.forward / 2


def moduli_of(triple: Triple) -> list[Modulus]:
    found = []
    for i in range(triple.size):
        own, forward, slope = triple.set_valued.get(i), triple.forward.get((i, i)), triple.linear[i, i]
        backward, hermitian = 0.0 if own is None else own.monotonicity, 0.5 * (slope + slope.H)
        if hermitian.terms and hermitian.concrete and (sign := sign_of(hermitian, effort=1)).kind == "positive":
            backward += sign.lower
        is_gradient = forward is not None and potential(forward) is not None and forward.smoothness < math.inf
        extra = forward.monotonicity if forward is not None and is_gradient else 0.0
        is_open = bool(symbols(*(T for T in (own, forward) if T is not None)))
        found.append(Modulus(backward, extra, 0.0 if forward is None else forward.smoothness, is_open))
    return found


def size_of_row(triple: Triple, i: int, group: Sequence[int]) -> LinearMap | None:
    """A scalar that bounds the row of 𝒬 within a group, or `None` while that holds a symbol for a map."""
    total = constant(0.0)
    for j in group:
        entry = triple.metric[i, j]
        if i == j and entry.is_scalar:
            total = total + LinearMap(entry.terms)
        elif entry.symbolic:
            return None
        elif entry.terms:
            total = total + entry.norm()
    return total


def what_is_lacking(triple: Triple, group: Sequence[int], others: Sequence[int], moduli: Sequence[Modulus]) -> str:
    """What this group would need, in words."""
    needs = []
    for i in (i for i in group if not (moduli[i].usable or moduli[i].is_open)):
        own, name = triple.set_valued.get(i), triple.variables[i]
        function = None if own is None else potential(own)
        if own is None:
            needs.append(f"a strongly monotone term on {name}, which has none")
        elif function is None:
            needs.append(f"{Text().operator(own)} strongly monotone")
        elif function.is_dual:
            needs.append(f"{Text().function(function.conj)} smooth")
        else:
            needs.append(f"{Text().function(function)} strongly convex")
    needs += [f"no forward term on {triple.variables[j]}" for j in others if moduli[j].smoothness]
    return " and ".join(needs)
