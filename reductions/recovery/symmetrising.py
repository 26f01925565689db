"""Choosing the prediction of the multipliers so that 𝒮 is self-adjoint.

Moving it by Z(c − c⁺) adds NᴴZ to 𝒮, where Nc = 0 are the constraints. What is then left open is a term NᴴXN, the
augmentation. The paper's twenty schemes all take the X that leaves no coupling between the constrained variables once
the multipliers are eliminated from 𝒮, or one with the same conditions. A constraint on three variables or more leaves
a choice of the two that are uncoupled, and the conditions depend on it.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

from ...operators.linear.atom import Atom
from ...operators.linear.expression import ZERO, LinearMap
from ...operators.monotone.block import Block
from ...operators.program.statements import Register
from ..elimination.relations import ANY, INVERTIBLE, Relations, quotient, tagged
from ..elimination.rows import TAG

_MOST_PAIRS = 6  # all that a constraint on four variables has


def symmetrised(
    S: Block, K: Block, free: Sequence[int], inverted: Iterable[Atom], is_proximal: bool
) -> Iterator[list[Block]]:
    """For each augmentation, the Z that make S + KZ self-adjoint, best first. Only their rows `free` are not zero.

    `is_proximal` says that Z = 0 makes ℳ a scalar, which is the plainest triple unless another has a diagonal 𝒮.
    """
    n, relations = S.size[0], Relations(inverted)
    N = Block.of(S.size, {at: value for at, value in K.H.entries.items() if at[0] in free})
    columns = [Register(str(j)) for j in range(n)]
    rows = [tagged({columns[j]: value for j, value in N.rows()[k].items()}, str(k)) for k in free]
    relations.solve(rows, columns[::-1], ANY)

    def divided(block: Block) -> Block:
        """Y, where the block is YN and a remainder."""
        rests = [relations.reduced({columns[j]: value for j, value in row.items()}) for row in block.rows()]
        return Block.of(
            S.size, {(i, int(r.name)): v for i, row in enumerate(rests) for r, v in row.items() if r.mark == TAG}
        )

    gap = S.H - S
    left = divided(gap)
    change = 0.5 * (divided((gap - left @ N).H).H - left.H)
    if (symmetric := (S + N.H @ change).symmetric()) is None:
        return
    for choice in range(min(_MOST_PAIRS, max(1, *(math.comb(len(N.rows()[k]), 2) for k in free)))):
        decoupled = change + _augmentation(symmetric, N, free, relations, choice) @ N
        is_diagonal = all(i == j for i, j in (S + N.H @ decoupled).entries) and all(N[k, k].is_zero for k in free)
        is_plain = not choice and is_proximal and S.symmetric() is not None and not is_diagonal
        yield [Block.of(S.size, {})] * is_plain + [decoupled] + [change] * (not choice)


def _augmentation(S: Block, N: Block, free: Sequence[int], relations: Relations, choice: int) -> Block:
    """The X, one multiplier at a time, for which 𝒮 + NᴴXN has no coupling between a pair of constrained variables."""
    entries: dict[tuple[int, int], LinearMap] = {}
    for k in free:
        multipliers, row = (
            [m for m in free if relations.pivot(S[m, m]) in INVERTIBLE and not S[m, m].is_zero],
            N.rows()[k],
        )
        # A variable that enters the constraint through no map is the one that the others are uncoupled from.
        pairs = sorted(itertools.combinations(row, 2), key=lambda pair: (not row[pair[1]].is_scalar, -pair[1]))
        for i, j in pairs[: choice + 1][-1:]:
            through = sum((S[i, m] @ S[m, m].inv @ S[m, j] for m in multipliers if m not in (i, j)), ZERO)
            X = quotient(quotient(through - S[i, j], N[k, j])[0].H, N[k, i])[0]
            entries[k, k] = 0.5 * (X + X.H)
    return Block.of(S.size, entries)
