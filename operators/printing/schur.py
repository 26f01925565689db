"""A reduced operator in its explicit Schur-complement form."""

from __future__ import annotations

from ..monotone.block import Block
from ..program.block_resolvents import BlockParallel
from .notation import Notation


def _part(block: Block, rows: list[int], columns: list[int]) -> Block:
    row_at, column_at = ({old: new for new, old in enumerate(kept)} for kept in (rows, columns))
    entries = {(row_at[i], column_at[j]): v for (i, j), v in block.entries.items() if i in row_at and j in column_at}
    return Block.of((len(rows), len(columns)), entries)


def schur_form(notation: Notation, reduced: BlockParallel) -> str:
    """(𝒟ᴴ𝒜⁻¹𝒟)⁻¹, with the variables that 𝒟 does not touch eliminated from 𝒜."""
    operator, factor = reduced.operator, reduced.factor
    active = sorted({i for i, _ in factor.entries})
    idle = [i for i in range(operator.size[0]) if i not in set(active)]
    name, compose, inverse = notation.name, notation.compose, notation.powers[-1]
    coupling, back = _part(operator, idle, active), _part(operator, active, idle)
    legend = {"𝒜": operator}
    core = name("𝒜")
    if idle and coupling.is_linear and back.is_linear and back == -coupling.H:
        # With 𝒜 = [[ℬ, −𝒦], [𝒦ᴴ, ℒ]], the Schur complement is ℒ + 𝒦ᴴℬ⁻¹𝒦.
        legend = {"ℬ": _part(operator, idle, idle), "𝒦": -coupling, "ℒ": _part(operator, active, active)}
        core = compose.join(
            [notation.raised(name("𝒦"), notation.adjoint), notation.raised(name("ℬ"), inverse), name("𝒦")]
        )
        if legend["ℒ"].entries:
            core = f"{name('ℒ')} + {core}"
        else:
            del legend["ℒ"]
        core, factor = notation.group(core), _part(factor, active, list(range(factor.size[1])))
    outer = name("𝒟")
    if factor.scalar is not None and factor.scalar.number == 1:
        formula = core
    elif factor.size[0] == factor.size[1] and factor.shapes()[0] == factor.shapes()[1]:
        formula = compose.join(
            [notation.raised(outer, inverse), core, notation.raised(outer, notation.inverse_adjoint)]
        )
        legend["𝒟"] = factor
    else:
        inner = compose.join([notation.raised(outer, notation.adjoint), notation.raised(core, inverse), outer])
        formula = notation.raised(notation.group(inner), inverse)
        legend["𝒟"] = factor
    if reduced.weight is not None:
        formula = notation.raised(name("𝒫"), inverse) + compose + formula
        legend["𝒫"] = reduced.weight
    return notation.lines(
        [formula, *(notation.equation(name(label), notation.block(b)) for label, b in legend.items())]
    )
