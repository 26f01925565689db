"""The plan for an inclusion with a forward operator that is Lipschitz but not cocoercive, such as a bilinear game's.

One forward step on such an operator can diverge, and Tseng's method corrects it with a second. Each term that has no
resolvent on x itself gets a dual variable, whose coupling to x is skew and joins the forward operator.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from ...operators.core.errors import UnsupportedError
from ...operators.core.shapes import Shape
from ...operators.functions.flat import Zero
from ...operators.functions.subdifferential import potential
from ...operators.library.separable_sum import SeparableSum
from ...operators.linear.expression import total
from ...operators.maps.stacking import Layout
from ...operators.monotone.calculus import OperatorSum, Sandwich
from ...operators.monotone.leaves import Opaque
from ...schemes.catalogue import scheme
from ..objective_plan import ObjectivePlan
from ..terms.flat_sum import Term
from ..units.dilation import dilated
from .roles import kept_terms
from .triples import joined


def needs_two_evaluations(term: Term) -> bool:
    return (
        not term.has_resolvent and not term.is_smooth and term.function is None and term.operator.lipschitz < math.inf
    )


def forward_backward_forward(terms: Sequence[Term], shape: Shape, shown: Shape, layout: Layout | None) -> ObjectivePlan:
    forward = [term for term in terms if not term.has_resolvent or term.is_smooth]
    rest = [term for term in terms if term not in forward]
    kept = kept_terms(rest)
    dual = [term for term in rest if term not in kept]
    own = joined(kept) if kept else Zero(shape).subdiff
    if not dual:
        return ObjectivePlan(scheme("Tseng", f=own, F=joined(forward))._shaped([shape]), terms, shown, layout, {})
    functions = [potential(own), *(term.function and term.function.conj for term in dual)]
    if None in functions:
        raise UnsupportedError(
            f"beside the forward operator {forward[0].operator}, only one term may be an operator that is not a "
            "subdifferential; give the forward operator a resolvent="
        )
    whole = Layout([shape, *(term.map.oshape or () for term in dual)])
    x, slope = whole.part(0), joined(forward).lipschitz or 1.0
    # Each dual is scaled so that its coupling is as steep as the forward operator, since they share one step.
    scales = [slope / (term.map.norm() or 1.0) / math.sqrt(len(dual)) for term in dual]
    duals = [scale * whole.part(i) for i, scale in enumerate(scales, 1)]
    coupling = total(part.H @ term.map @ x for part, term in zip(duals, dual, strict=True))
    parts = [dilated(f, scale) for f, scale in zip(functions, [1.0, *scales], strict=True) if f is not None]
    F = OperatorSum([Sandwich(x.H, joined(forward), x), Opaque(coupling.H - coupling)])
    method = scheme("Tseng", f=SeparableSum(parts, whole.shapes), F=F)
    method._solution = x
    plan = ObjectivePlan(method, terms, shown, layout, {})
    plan.shared_blocks = {terms.index(term): (0, part) for term, part in zip(dual, duals, strict=True)}
    return plan
