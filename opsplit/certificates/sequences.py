"""Whether c converges with the reduced variable v.

c⁺ = (I − ℳ)c + ℳc̃, and c̃ is a function of v. So c follows v if that function is continuous and I − ℳ damps. On
the kernel of 𝒬, which v does not see, nothing else holds ℳ below 2.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..operators.core.errors import OpsplitError
from ..operators.linalg.classes import sign_over_class
from ..operators.linalg.evident import is_evidently_positive
from ..operators.linalg.signs import sign_of
from ..operators.linalg.structure import as_self_adjoint
from ..operators.linear.expression import LinearMap
from ..operators.monotone.block import Block
from ..operators.monotone.triple import Triple
from ..operators.program.derivation import derive
from ..operators.program.statements import Call
from ..reductions.factoring.joint import Joint

_BELOW_ONE = 1 - 1e-12


def relaxation_damps(triple: Triple) -> bool | None:
    """Whether I − ℳ has a spectral radius below 1; `None` if that is not known."""
    relaxation = triple.relaxation
    if (factor := relaxation.scalar) is not None and factor.symbolic:
        return True  # the conditions hold it between 0 and 2
    at = np.array(list(relaxation.entries) or [(0, 0)], dtype=np.int32).T
    labels = connected_components(
        sp.csr_array((np.ones(at.shape[1]), tuple(at)), relaxation.size), connection="strong"
    )[1]
    verdicts = [_damps(triple, np.flatnonzero(labels == label).tolist()) for label in set(labels)]
    return False if False in verdicts else None if None in verdicts else True


def _damps(triple: Triple, blocks: list[int]) -> bool | None:
    """The same for one diagonal block of the block triangular form of ℳ."""
    part = Block([[triple.relaxation[i, j] for j in blocks] for i in blocks])
    numbers = [[part[i, j].number for j in range(len(blocks))] for i in range(len(blocks))]
    if all(number is not None for row in numbers for number in row):
        matrix = np.array(numbers)
    elif not all(value.concrete for value in part.entries.values()):
        value = part[0, 0]
        signs = [sign_over_class(side) for side in (value, 2 - value)] if len(blocks) == 1 and value == value.H else []
        return True if signs and all(sign and sign.kind == "positive" for sign in signs) else None
    elif len(blocks) == 1 and (value := as_self_adjoint(part[0, 0])) is not None:
        kinds = {sign_of(side, effort=1, origin=value).kind for side in (value, 2 - value)}
        return True if kinds == {"positive"} else False if "negative" in kinds or "singular" in kinds else None
    elif (joint := Joint.of(part)) is not None and isinstance(joint.matrix, np.ndarray):
        matrix = joint.matrix
    else:
        return None
    return bool(np.abs(1 - np.linalg.eigvals(matrix)).max() < _BELOW_ONE)


def has_continuous_lift(triple: Triple) -> bool:
    """Whether every resolvent is Lipschitz: its metric is definite, or its operator strongly monotone."""
    try:
        calls = [call for call in derive(triple).calls if isinstance(call, Call)]
        return all(0 < call.operator.monotonicity < math.inf or is_definite(call.metric) for call in calls)
    except OpsplitError:
        return False


def is_definite(metric: LinearMap) -> bool:
    if metric.concrete:
        return sign_of(0.5 * (metric + metric.H), effort=1).kind == "positive"
    if (sign := sign_over_class(metric)) is not None:
        return sign.kind == "positive"
    return is_evidently_positive(metric) and any(all(a.positive for a in term.atoms) for term in metric.summands())
