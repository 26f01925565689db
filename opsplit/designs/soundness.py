"""Whether a certificate proves convergence, or would for some values of its symbols."""

from __future__ import annotations

import math

import numpy as np

from ..certificates.certificate import Certificate
from ..operators.linalg.structure import gain
from ..operators.linear.atom import Atom
from ..operators.linear.expression import LinearMap, of_atom
from ..reductions.equivalence.scattering import evaluated
from ..reductions.sampling.samples import leaves_of

_DRAWS = 6000
_DECADES = (0.5, 2.0, 8.0)


def is_sound(certificate: Certificate) -> bool:
    """Whether it is proven, or is left open only by conditions on symbols, which do not contradict each other."""
    if certificate.verdict != "unknown":
        return certificate.proven
    if certificate._is_incomplete or certificate._waived or certificate._doubt:
        return False
    conditions = certificate.conditions
    values = [c.value for c in conditions if c.holds is None and c.origin in ("𝒮", "𝒢", "ℳ")]
    if any(value is None for value in values) or not _may_all_be_positive([v for v in values if v is not None]):
        return False
    is_definite = not any(condition.kind == "singular" for condition in conditions)
    return is_definite or (certificate._is_averaged and certificate._damps is True)


def _may_all_be_positive(values: list[LinearMap]) -> bool:
    """Whether they are for some numbers as the symbols. This only spares the user a condition that nothing meets."""
    generator = np.random.default_rng(0)

    def drawn(atom: Atom) -> np.ndarray:
        if atom.concrete:
            return np.full((1, 1, 1), gain(of_atom(atom)))
        if (bound := getattr(atom, "norm_bound", math.inf)) < math.inf:
            return np.full((1, 1, 1), bound)
        return 10 ** (np.resize(_DECADES, _DRAWS) * generator.standard_normal(_DRAWS))[:, None, None]

    numbers = {atom: drawn(atom) for atom in leaves_of(*values)}
    holds = np.ones(_DRAWS, bool)
    with np.errstate(all="ignore"):
        for value in values:
            terms = [evaluated(term, numbers.__getitem__, 1).real.ravel() for term in value.summands()]
            holds &= sum(terms) > 1e-9 * sum(map(np.abs, terms))
    return bool(holds.any())
