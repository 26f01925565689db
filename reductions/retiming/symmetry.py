"""Reading a retimed loop as a proximal point method again, which is what proves that it converges.

Write the loop as s⁺ = Fs + Cy, with calls 0 ∈ Ty + Ky − Bs. If F is a projection and P solves
CᴴP = B(I − 2F), the loop is the resolvent of a triple in (y, Fs) with a self-adjoint metric.
For ADMM that triple is the paper's form in (x, a, z).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...operators.linalg.evident import is_evidently_positive
from ...operators.linalg.structure import vanishes
from ...operators.linear.expression import IDENTITY, LinearMap, constant
from ...operators.monotone.block import Block, Position
from ...operators.monotone.triple import Triple
from ...operators.program.statements import Call, Combination, Register, unused_name
from ..elimination.rows import TAG, RowBasis, without_left_factor
from ..recovery.balance import scalar_ratio
from .cuts import Realisation

# The relaxation is read to this share, so no more of an entry is left where it has cancelled.
_CANCELLED = 1e-12


@dataclass(frozen=True)
class ProximalForm:
    """A triple whose metric is ΛPΛᴴ, where Λᴴ maps its variables to the loop's state."""

    triple: Triple
    factor: Block
    metric: Block


def _block(rows: Sequence[Combination], columns: Sequence[Register]) -> Block:
    at = {register: j for j, register in enumerate(columns)}
    entries = {
        (i, at[register]): value for i, row in enumerate(rows) for register, value in row.items() if register in at
    }
    return Block.of((len(rows), len(columns)), entries)


def _is_zero(block: Block) -> bool:
    return all(vanishes(value) for value in block.entries.values())


def _solved(left: Block, right: Block, null: Block, state: Sequence[Register]) -> Block | None:
    """The P with left·P = right and null·P = 0."""
    tags = [Register(register.name, TAG) for register in state]
    equations = [
        {state[j]: value for j, value in lhs.items()} | {tags[j]: value for j, value in rhs.items()}
        for lhs, rhs in zip(left.rows(), right.rows(), strict=True)
    ]
    equations = [{state[j]: value for j, value in row.items()} for row in null.rows()] + equations
    basis = RowBasis(equations)
    for equation in equations:
        # Aᴴ(P − B) = 0 does not determine P, but P = B is one solution.
        rest: Combination | None = basis.remainder(equation)
        while rest and basis.add(rest) is None:
            rest = without_left_factor(rest)
    if len(basis.rows) < len(state) or any(basis.remainder(equation) for equation in equations):
        return None
    return _block([basis.rows[register] for register in state], tags).symmetric()


def proximal_form(loop: Realisation) -> ProximalForm | None:
    calls = sorted((call for call in loop.calls if isinstance(call, Call)), key=lambda call: call.block)
    if not calls or len(calls) < len(loop.calls):
        return None
    state, results = list(loop.state), [call.target for call in calls]
    F, C = _block(loop.following, state), _block(loop.following, results)
    B = _block([call.terms for call in calls], state)
    K = Block.diagonal([call.metric for call in calls]) - _block([call.terms for call in calls], results)
    identity = Block.diagonal([IDENTITY] * len(state))
    if not _is_zero(F @ F - F):
        return None
    # P must make the ranges of F and of I − F orthogonal, so it is found on each in turn.
    halves = _solved(C.H, B @ (identity - F), F.H, state), _solved(C.H, -B @ F, (identity - F).H, state)
    if halves[0] is None or halves[1] is None:
        return None
    P = halves[0] + halves[1]
    memory = [{state[j]: value for j, value in row.items()} for row in F.rows()]
    basis = RowBasis(memory)
    if any(basis.remainder(row) for row in memory):
        return None
    pivots = [register for register in state if register in basis.rows]
    E = _block(memory, pivots)
    relaxation = _relaxation(K, C.H @ P @ C) if identity == F else IDENTITY
    P, m = relaxation * P, len(calls)

    def placed(block: Block, top: int, left: int) -> dict[Position, LinearMap]:
        return {(top + i, left + j): value for (i, j), value in block.entries.items()}

    size = m + len(pivots)
    stored, coupling = (identity - F) @ C, B @ E
    own = placed(K - B @ stored + relaxation.inv * (B @ F @ C), 0, 0)
    own = {at: value for at, value in own.items() if not abs(_multiple(value, K[at])) <= _CANCELLED}
    linear = own | placed(-coupling, 0, m) | placed(coupling.H, m, 0)
    operator = Block.of((size, size), linear) + Block.of(
        (size, size), {(i, i): c.operator for i, c in enumerate(calls)}
    )
    factor = Block.of((len(state), size), placed(stored, 0, 0) | placed(E, 0, m)).H
    names = [call.target.name for call in calls]
    stem = unused_name("z", names)
    names += [stem if len(pivots) == 1 else f"{stem}{k + 1}" for k in range(len(pivots))]
    return ProximalForm(Triple(operator, factor @ P @ factor.H, relaxation, variables=names), factor, P)


def _relaxation(coupling: Block, curvature: Block) -> LinearMap:
    """The least λ with K + Kᴴ ⪰ (2/λ)CᴴPC, where numbers or the first call show it; otherwise 1.

    A scalar symbol that multiplies CᴴPC is a factor of λ, as a number in its place would be.
    """
    first = scalar_ratio(curvature[0, 0], coupling[0, 0])
    if first is None or not is_evidently_positive(first):
        return IDENTITY
    indices = range(coupling.size[0])
    K, H = np.array([[[_multiple(b[i, j], b[0, 0]) for j in indices] for i in indices] for b in (coupling, curvature)])
    if len(indices) == 2 or not np.isfinite([K, H]).all():
        return IDENTITY if first.number and abs(first.number - 1) <= _CANCELLED else first
    roots = np.sqrt(np.abs(np.diagonal(K)))  # the calls may be in any units
    K, H = (matrix / np.outer(roots, roots) for matrix in (K, H)) if roots.all() else (K, H)
    least = np.linalg.eigvals(np.linalg.pinv((K + K.T) / 2, 1e-10, hermitian=True) @ H).real.max()
    return constant(float(f"{least:.13g}")) @ first if least > 0 else IDENTITY


def _multiple(value: LinearMap, unit: LinearMap) -> float:
    """The number c with value = c·unit, or NaN."""
    ratio = value if value.is_zero else None if unit.is_zero else scalar_ratio(value, unit)
    return math.nan if ratio is None or ratio.number is None else ratio.number
