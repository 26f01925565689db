"""Duals for which a term on x itself can take the residual, found by moving only those that are near where it cannot.

Shrinking all the duals costs the whole objective times the worst violation, which on an image is that of one pixel.
"""

from __future__ import annotations

from ..judge.inclusion import Candidate, Inclusion, opposing_slopes
from ..judge.terms import projected
from ..operators.linalg.interrupts import must_stop
from ..operators.spaces import arrays

_PERIOD = 10


def repaired(inclusion: Inclusion, candidate: Candidate, steps: int, goal: float) -> Candidate:
    """By accelerated projected gradients on the violation, until it is below this share of that term's dual."""
    summands, duals = inclusion.summands, list(candidate.duals)
    own = [k for k, s in enumerate(summands) if s.is_on_x and not s.is_flat]
    others = [k for k, s in enumerate(summands) if not (s.is_on_x or s.is_flat)]
    if len(inclusion.shapes) > 1 or len(own) != 1 or not others:
        return candidate
    (taker,), factor, region = own, summands[own[0]].maps[0].number, summands[own[0]].dual_domain
    if not factor or region is None or not all(summands[k].has_prox and summands[k].maps for k in others):
        return candidate
    lengths = {k: len(others) * summands[k].maps[0].norm() ** 2 or 1.0 for k in others}
    xp, is_alone = arrays.namespace(duals[taker]), arrays.rank_of(duals[taker])[1] == 1
    ahead, limit = {k: duals[k] for k in others}, goal * arrays.as_float(xp.max(abs(duals[taker])))
    for count in range(steps):
        given = [None if k == taker else ahead.get(k, p) for k, p in enumerate(duals)]
        asked = (
            arrays.reshape(opposing_slopes(inclusion, candidate.x, given)[0], summands[taker].shape)
            / factor.conjugate()
        )
        excess = asked - projected(region, asked)
        if count % _PERIOD == 0 and (arrays.as_float(xp.max(abs(excess))) <= limit or (is_alone and must_stop())):
            break
        pull = arrays.reshape(factor.conjugate() * excess, inclusion.shapes[0])
        for k in others:
            new = projected(summands[k].dual_domain, ahead[k] + summands[k].image([pull / lengths[k]]))
            ahead[k], duals[k] = new + count / (count + 3) * (new - duals[k]), new
    return candidate._replace(duals=duals)
