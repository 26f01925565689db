"""Why a method may converge although 𝒢 vanishes in some direction that 𝒬 sees.

Write d = c̃ − c. The distance to a solution in 𝒮 falls by at least ‖d‖²_𝒢. If the iterates are bounded and the step is
continuous, that distance is constant on their limit points, which the step maps onto themselves (LaSalle's principle).
There every inequality of the proof is an equality, so 𝒢d = 0. Each function here shows that this forces d = 0. Then a
limit point is a solution, and since the distance to it falls, it is the limit.
"""

from __future__ import annotations

from collections.abc import Collection

from ..operators.linear.expression import IDENTITY
from ..operators.monotone.block import Block
from ..operators.monotone.triple import Triple
from ..reductions.recovery.triples import Cut
from .averaging import has_kernel_of
from .conditions import conditions_on

_MOST_BLOCKS = 8  # that are tried one at a time


def _indicator(triple: Triple, blocks: Collection[int]) -> Block:
    return Block.of(triple.metric.size, {(i, i): IDENTITY.shaped(triple.shapes[i], triple.shapes[i]) for i in blocks})


def couplings_forbid_a_cycle(triple: Triple, G: Block, effort: int) -> bool:
    """For 𝒬 = 𝒬ᴴ ≻ 0 and ℳ = 1, as in Condat-Vũ with 1/τ − σ‖A‖² = L/2.

    Equality in the bound on ℬ gives ℬc = ℬc* − (𝒬 − 𝒢)d, so 0 ∈ 𝒜c̃ + ℬc* at every step, and so at c too. Each block's
    operator is monotone by itself, so ⟨dᵢ, (𝒦d)ᵢ⟩ ≤ 0 for the linear part 𝒦 and each i. If these terms, summed over
    some blocks, make 𝒢 definite, then d = 0.
    """
    if triple.relaxation.scalar != 1 or not triple.forward or triple.explicit or triple.metric.symmetric() is None:
        return False
    touched = {i for i, _ in triple.forward}
    singles = ({i} for i in range(min(triple.size, _MOST_BLOCKS)))
    for blocks in dict.fromkeys(map(frozenset, (touched, set(range(triple.size)) - touched, *singles))):
        rows = _indicator(triple, blocks) @ triple.linear
        found = conditions_on("𝒢", G + 0.5 * (rows + rows.H), triple.variables, effort) if rows.entries else []
        if found and all(condition.strict for condition in found):
            return True
    return False


def results_follow_the_state(triple: Triple, G: Block, cut: Cut, effort: int, *, in_symbols: bool) -> bool:
    """For a triple that stores results of calls beside the state that they are functions of, as PD3O's does.

    Let 𝒢d = 0 give d = e + n, where e moves only those results, and n is in the kernel of 𝒬 and moves neither them nor
    their arguments. Then the arguments stand still, so the results do, e = 0 and 𝒬d = 0.
    """
    if not cut.idle or any(i in cut.idle for i, _ in G.entries):
        return False
    filled = G + _indicator(triple, cut.idle)
    early = _indicator(triple, [i for i in range(triple.size) if i not in cut.late])
    return all(has_kernel_of(filled, block, effort, in_symbols=in_symbols) for block in (early, triple.metric))
