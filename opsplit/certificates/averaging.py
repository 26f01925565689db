"""Whether a semidefinite 𝒢 still makes the step an averaged map.

For any two points, ‖c⁺ − d⁺‖²_𝒮 ≤ ‖c − d‖²_𝒮 − ‖(c̃ − c) − (d̃ − d)‖²_𝒢. If 𝒢 vanishes only where 𝒬 does,
then 𝒬, 𝒮 and 𝒢 have one kernel. The step is then a map of v = 𝒮^½c alone, and the last term is at least a
multiple of the squared difference of the steps in v. That is what averaged means.
"""

from __future__ import annotations

import math

from ..operators.core.errors import LimitError
from ..operators.linalg.classes import sign_over_class
from ..operators.linalg.ldl import Pivot, can_factor, ldl, numerical_root
from ..operators.linalg.structure import common_ratio, vanishes
from ..operators.linear import assembly
from ..operators.linear.expression import IDENTITY, LinearMap, total
from ..operators.monotone.block import Block
from ..reductions.elimination.fractions import in_lowest_terms
from ..reductions.factoring.joint import Joint, is_tangled
from ..reductions.recovery.balance import scalar_ratio


def has_kernel_of(G: Block, metric: Block, effort: int, *, in_symbols: bool) -> bool:
    """Whether 𝒬z = 0 wherever 𝒢z = 0, for 𝒢 ⪰ 0. With `in_symbols`, a pivot without data counts as definite."""
    if is_tangled(G) and (joint := Joint.of(G)) is not None:
        return _as_a_whole(joint, metric)
    try:
        pivots = ldl(G.entries, G.size[0], effort=effort)
    except LimitError:
        return False
    if len(pivots) < G.size[0] or any(pivot.stray for pivot in pivots):
        return False
    for k, pivot in enumerate(pivots):
        sign = pivot.sign or sign_over_class(pivot.value)
        if in_symbols if sign is None else sign.kind == "positive":
            continue
        direction = _direction(pivots[:k], pivot.index)
        images = (total(value @ direction[j] for j, value in row.items() if j in direction) for row in metric.rows())
        origin = G[pivot.index, pivot.index]
        if not all(_vanishes_with(image, pivot, origin) for image in images):
            return False
    return True


def _direction(earlier: list[Pivot], index: int) -> dict[int, LinearMap]:
    """The column Z of L⁻ᴴ for one pivot, so that Zᴴ𝒢Z is that pivot."""
    column = {index: IDENTITY}
    for pivot in reversed(earlier):
        read = total(entry.H @ column[i] for i, entry in pivot.column.items() if i in column)
        if pivot.inverse is not None and not read.is_zero:
            column[pivot.index] = -pivot.inverse @ read
    return column


def _vanishes_with(image: LinearMap, pivot: Pivot, origin: LinearMap) -> bool:
    """Whether a map is zero on the kernel of a pivot."""
    if vanishes(image):
        return True
    if pivot.is_zero:
        return False
    if not (image.concrete and pivot.value.concrete):
        image, value = in_lowest_terms(image), in_lowest_terms(pivot.value)
        return image.is_zero or scalar_ratio(image, value) is not None
    if pivot.root is not None or can_factor(pivot.value):
        root, dual = pivot.root or numerical_root(pivot.value, origin if origin.concrete else pivot.value)[:2]
        return vanishes(image - image @ dual @ root.H, 1e-10)
    is_alike = (image.ishape, image.oshape) == (pivot.value.ishape, pivot.value.oshape)
    return is_alike and math.isfinite(common_ratio([(image, pivot.value)]))


def _as_a_whole(joint: Joint, metric: Block) -> bool:
    value, reference = joint.as_maps()
    if any(j not in joint.support for _, j in metric.entries) or not can_factor(value):
        return False
    root, dual, _ = numerical_root(value, reference)
    if root.is_zero or root.ishape == root.oshape:
        return not root.is_zero
    on_range = joint.column(assembly.dense(dual), "X") @ joint.column(assembly.dense(root), "R").H
    return all(vanishes(entry, 1e-10) for entry in (metric - metric @ on_range).entries.values())
