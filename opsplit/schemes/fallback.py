"""Where the theorem leaves a method undecided and its steps are numbers, its worst case may decide."""

from __future__ import annotations

import math
from typing import Protocol

from ..certificates.certificate import Certificate
from ..certificates.monotonicity import may_not_be_monotone
from ..operators.core.errors import OpsplitError
from ..operators.core.node import doubts, symbols
from ..operators.linear.atom import Symbol
from ..operators.program.evaluation import expressions
from ..operators.program.statements import Program
from ..reductions.retiming.cuts import has_a_lasting_unread_part
from ..worst_case.verdict import WorstCase


class _Method(Protocol):
    @property
    def _step(self) -> Program: ...

    def worst_case(self) -> WorstCase: ...


def with_worst_case(certificate: Certificate, method: _Method) -> Certificate:
    """The theorem's certificate, settled by the method's worst case if it is open and that can settle it."""
    try:
        if not _is_open(certificate, method):
            return certificate
        worst = method.worst_case()
        if worst.verdict in ("linear", "converges") and not has_a_lasting_unread_part(method._step):
            return certificate._settled(certificate.verdict, f"its worst case settles it: {worst.reason}")
    except OpsplitError:
        return certificate
    return certificate._settled("violated") if worst.verdict == "fails" and certificate._obstacle else certificate


def _is_open(certificate: Certificate, method: _Method) -> bool:
    """Whether the theorem has said its last word without deciding. A condition on what is not given yet stands."""
    if certificate.proven or certificate.verdict == "violated" or certificate._forward.constants:
        return False
    if certificate._may_rest_elsewhere:
        return False  # a worst case proves that a fixed point is reached, and that need not be a solution
    if certificate.verdict == "semidefinite" and certificate._is_averaged:
        return False  # all that is left is what no call reads
    parts = list(expressions(method._step))
    maps = [node for node in symbols(*parts).values() if isinstance(node, Symbol)]
    awaits_a_map = certificate.verdict == "unknown" and any(map_.norm_bound == math.inf for map_ in maps)
    is_ready = all(map_.kind == "linear" for map_ in maps) and (certificate._is_incomplete or not awaits_a_map)
    # A worst case takes every operator to be monotone.
    operators = (call.operator for call in method._step.calls)
    return is_ready and not (doubts(*parts) or certificate._doubt or may_not_be_monotone(*operators))
