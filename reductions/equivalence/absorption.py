"""Absorbing each map into its operator, which shows a method that the data's own coincidences make.

If a loop is v⁺ = φv + ΣCᵢyᵢ, and call i reads only Cᵢᴴ of v and of the other Cⱼyⱼ, then it is a loop with
numbers for coefficients in the variables Cᵢyᵢ and the operators Cᵢ ▷ Tᵢ. The numbers are measured, so
it does not matter that a user computed Γ⁻¹ or ΓA before we saw Γ.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...operators.linalg.structure import common_ratio
from ...operators.linear.expression import IDENTITY, LinearMap, constant
from ...operators.monotone.block import Block
from ...operators.program.statements import Assign, Call, Program, Register, added

_MOST_CALLS = 4


def _ratio(first: Block, second: Block) -> float:
    """The c with first = c·second, or NaN."""
    return common_ratio((first[at], second[at]) for at in sorted({*first.entries, *second.entries}))


def absorbed(program: Program, weight: Block | None) -> Program | None:
    """The loop with numbers for its maps, if it has that form in the metric `weight`."""
    calls, expanded = [call for call in program.calls if isinstance(call, Call)], program.expanded()
    registers = (*program.state, *(call.target for call in calls))
    shapes = [shape for register in registers if (shape := program.shapes.get(register)) is not None]
    maps = [m for row in expanded.values() for m in row.values()] + [call.metric for call in calls]
    has_data = len(shapes) == len(registers) and all(m.concrete for m in maps)
    if not (has_data and 0 < len(calls) == len(program.calls) <= _MOST_CALLS):
        return None
    state, spaces = shapes[: len(program.state)], shapes[len(program.state) :]
    # Any primal-dual method is Douglas-Rachford on a larger space, which is not what a user asks.
    if sum(map(math.prod, state)) > max(map(math.prod, spaces)):
        return None

    def block(rows: Sequence[dict[Register, LinearMap]], columns: Sequence[Register]) -> Block:
        return Block([[row.get(register, 0) for register in columns] for row in rows])

    following = [expanded[register] for register in program.following]
    identity = Block.diagonal([IDENTITY] * len(state))
    embeddings = [block(following, [call.target]) for call in calls]
    v, new = Register("v"), Register("v", "+")
    numbers = [memory := _ratio(block(following, program.state), identity)]
    statements: list[tuple[Call, float, list[float]]] = []
    for i, call in enumerate(calls):
        pull, row = embeddings[i].H @ (weight or identity), [expanded[call.target]]
        metric = _ratio(Block(call.metric), pull @ embeddings[i])
        reads = [_ratio(block(row, program.state), pull)]
        reads += [_ratio(block(row, [calls[j].target]), pull @ embeddings[j]) for j in range(i)]
        statements.append((call, metric, reads))
        numbers += [metric, *reads]
    if not np.isfinite(numbers).all():
        return None
    sources = [v, *(call.target for call in calls)]
    scalar_calls = [
        Call(
            call.target,
            added(zip(sources, map(constant, reads), strict=False)),
            call.operator,
            constant(metric),
            call.block,
        )
        for call, metric, reads in statements
    ]
    update = Assign(new, added([(v, constant(memory)), *((call.target, IDENTITY) for call in calls)]))
    return Program((v,), (*scalar_calls, update), (new,), ())
