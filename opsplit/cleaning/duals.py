"""Duals that balance to rounding, by least squares in the terms' curvature. It applies the maps, and needs no matrix."""

from __future__ import annotations

import numpy as np

from ..judge.inclusion import Candidate, Inclusion, opposing_slopes
from ..operators.functions.base import restricted_proximal
from ..scaling.stacked import Stacked, flat, least_squares, pieces
from .sizes import CandidateUnits

_NEARBY = 1e-7
_GOAL = 4 * np.finfo(float).eps
_PERIOD = 20


def balanced(inclusion: Inclusion, units: CandidateUnits, candidate: Candidate, steps: int) -> Candidate | None:
    """The candidate with its duals changed least, where each may move as far as its term is curved."""
    duals, roots = list(candidate.duals), {}
    for k, summand in enumerate(inclusion.summands):
        if summand.function is None or summand.is_flat or not summand.has_prox:
            continue
        unit, dual = units.rows[k], summand.function.conj
        if summand.dual_domain is not None:
            duals[k] = restricted_proximal(summand.dual_domain, duals[k], 1.0)
        if summand.function.separable:
            step, v = unit.dual / unit.primal, duals[k] + unit.dual / unit.primal * summand.image(candidate.x)
            here, there = (restricted_proximal(dual, v + move, step) for move in (0.0, _NEARBY * unit.dual))
            rise = np.abs(there - here) / (_NEARBY * unit.dual)
            roots[k] = unit.dual * np.sqrt(np.where(rise > _NEARBY, rise, 0.0))
        elif summand.dual_domain is None:
            roots[k] = unit.dual
    if not roots:
        return None
    stacked = Stacked(inclusion, roots, 1 / flat([unit.dual for unit in units.columns], inclusion.shapes))
    target = stacked.columns * flat(opposing_slopes(inclusion, candidate.x, duals), inclusion.shapes)
    sizes = [np.linalg.norm(duals[k] / units.rows[k].dual) for k in roots]
    change = least_squares(stacked.backward, stacked.forward, target, _GOAL * float(max(sizes)), steps, _PERIOD)
    for k, move in zip(roots, pieces(stacked.rows * change, stacked.row_shapes), strict=True):
        duals[k] = duals[k] + move
    return candidate._replace(duals=duals)
