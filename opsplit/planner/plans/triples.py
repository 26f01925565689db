"""The planner's schemes. Each is PDS-I, with one dual block for each term that is not kept primal.

Its certificate asks for M ⪰ Σ AᵢᴴΓᵢ⁻¹Aᵢ + L/2. The *exact* plan takes equality, which is ADMM, and runs
reduced. The *explicit* plan takes a diagonal M just above it, which is PDHG, Condat-Vũ or forward-backward.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...operators.core.shapes import Shape
from ...operators.functions.composition import Sum
from ...operators.functions.subdifferential import Subdifferential
from ...operators.linalg.structure import gain
from ...operators.linear import assembly
from ...operators.linear.constructors import scalar
from ...operators.linear.expression import IDENTITY, LinearMap, constant
from ...operators.maps.stacking import Layout
from ...operators.monotone.base import Monotone
from ...operators.monotone.block import Block
from ...operators.monotone.calculus import OperatorSum
from ...operators.monotone.triple import Triple
from ...operators.program.statements import unused_name
from ...schemes.scheme import Scheme
from ..terms.flat_sum import Term, by_unknown
from ..terms.stored_terms import stored_terms
from ..units.balance import curvature
from .equilibration import as_metric, coarsened, equilibrated

_MARGIN = 1.01
# The part of M that pays for the dual blocks, as a multiple of the part that pays for forward steps.
_DUAL_SHARE = 5.0
# M, as a share of the curvature, where one exact prox all but solves the problem.
_PROXIMAL = 1e-7


@dataclass
class Roles:
    """The terms that are kept primal, each on its own unknown; those that are dualised; and those stepped forward."""

    kept: dict[int, list[Term]] = field(default_factory=dict)
    dual: list[Term] = field(default_factory=list)
    forward: dict[int, list[Term]] = field(default_factory=dict)


def joined(terms: Sequence[Term]) -> Monotone:
    wholes = [term.whole for term in terms]
    if len(wholes) == 1:
        return wholes[0]
    functions = [whole.function for whole in wholes if isinstance(whole, Subdifferential)]
    return Sum(functions).subdiff if len(functions) == len(wholes) else OperatorSum(wholes)


def primal_dual_scheme(
    roles: Roles, layout: Layout | None, shapes: Sequence[Shape], metrics: Sequence[LinearMap]
) -> Scheme:
    count, size = len(shapes), len(metrics)
    operator: dict[tuple[int, int], Monotone | LinearMap] = {
        (u, u): joined(terms) for u, terms in roles.kept.items() if terms
    }
    metric = {(i, i): value for i, value in enumerate(metrics)}
    for i, term in enumerate(roles.dual, count):
        operator[i, i] = term.operator.inv
        for u, map_ in (by_unknown(term, layout) or {}).items():
            operator[u, i], operator[i, u] = map_.H, -map_
            metric[u, i], metric[i, u] = -map_.H, -map_
    names = list(layout.names) if layout else ["x"]
    names += [unused_name("p" if size == count + 1 else f"p{k + 1}", names[:count]) for k in range(size - count)]
    forward = {(u, u): joined(terms) for u, terms in roles.forward.items()}
    shapes = [*shapes, *(term.map.oshape or () for term in roles.dual)]
    return Scheme._of(
        Triple(Block.of((size, size), operator), Block.of((size, size), metric), 1, forward, names, shapes)
    )


def _diagonal_scales(roles: Roles, shape: Shape) -> tuple[LinearMap, list[LinearMap]]:
    """Equilibrating weights for x and for the dual terms, where every map is a matrix."""
    kept = [term for term in roles.kept.get(0, []) if term.hessian is None or not term.hessian.is_diagonal]
    maps = [term.map for term in roles.dual]
    if roles.forward or all(map_.is_scalar for map_ in maps) or not all(map(assembly.is_explicit, maps)):
        return IDENTITY, [IDENTITY] * len(maps)
    if (stored := stored_terms(roles.dual, with_hessian=False)) is None:
        return IDENTITY, [IDENTITY] * len(maps)
    weights, metrics = equilibrated(stored, lambda weights: coarsened(weights, [term.whole for term in kept], shape))
    steps = (1 / coarsened(metrics[k], [term.operator], term.map.oshape) for k, term in enumerate(roles.dual))
    return as_metric(weights, shape), [as_metric(1 / s, t.map.oshape) for s, t in zip(steps, roles.dual, strict=True)]


def explicit_plan(
    roles: Roles, layout: Layout | None, shapes: Sequence[Shape], is_host: bool, smoothness: float = 1.0
) -> Scheme:
    """`smoothness` stands in for the Lipschitz constant of any forward step that has none."""
    weights, duals = (IDENTITY, [IDENTITY] * len(roles.dual)) if layout else _diagonal_scales(roles, shapes[0])
    # With nᵢ = Σᵤ‖Aᵢᵤ‖, the metrics Γᵢ = nᵢ² and Mᵤ = Σᵢ‖Aᵢᵤ‖/nᵢ meet the condition, whatever each term's units.
    loads, lengths, root = [0.0] * len(shapes), [], weights.power(-0.5)
    for term, metric in zip(roles.dual, duals, strict=True):
        norms = {u: (metric.power(-0.5) @ map_ @ root).norm() for u, map_ in (by_unknown(term, layout) or {}).items()}
        lengths.append(sum(norms.values()) or 1.0)
        for u, norm in norms.items():
            loads[u] += norm / lengths[-1]
    unit = math.exp(np.log(lengths).mean()) if lengths else 1.0
    slopes = {u: joined(terms).smoothness for u, terms in roles.forward.items()}
    slopes = {u: smoothness if slope == math.inf else slope for u, slope in slopes.items()}
    if any(slopes.values()) and any(loads):
        # A run with forward steps is never rebalanced, so it must start in the units of its objective.
        others = [*roles.dual, *(roles.kept[0] if layout is None else ())]
        unit = (_DUAL_SHARE * max(slopes.values()) + ((is_host and curvature(others)) or 0.0)) / max(loads)
    metrics = []
    for u, shape in enumerate(shapes):
        size = _MARGIN * unit * loads[u] + slopes.get(u, 0.0)
        metrics.append(constant(size or _PROXIMAL * _convexity(roles.kept.get(u, [])) or 1.0, shape) @ weights)
    metrics += [length * length / unit * metric for length, metric in zip(lengths, duals, strict=True)]
    return primal_dual_scheme(roles, layout, shapes, metrics)


def _convexity(terms: Sequence[Term]) -> float:
    return sum(
        gain(term.hessian) if term.hessian is not None else getattr(term.function, "convexity", 0) for term in terms
    )


def block_plan(operator: Block, shapes: Sequence[Shape | None]) -> Scheme:
    """For a block operator: the metric that cancels its upper triangle, with the least diagonal that is certified."""
    size = operator.size[0]
    linear = Triple(operator, 1, shapes=shapes).linear
    above = {(i, j): -value for (i, j), value in linear.entries.items() if j > i}
    metric = Block.of((size, size), above) + Block.of((size, size), above).H + scalar("μ")
    return Scheme._of(Triple(operator, metric, shapes=shapes)).choose_metrics()
