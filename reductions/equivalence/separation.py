"""One call on a separable sum, as a call on each of its terms."""

from __future__ import annotations

import itertools
import math

import numpy as np

from ...operators.core.errors import OpsplitError
from ...operators.library.separable_sum import SeparableSum
from ...operators.linalg.structure import vanishes
from ...operators.linear.assembly import SMALL
from ...operators.linear.expression import LinearMap
from ...operators.monotone.calculus import Inverse, ScaledOperator, scaled
from ...operators.program.statements import Call, Program, times
from ..sampling.samples import Actual
from ..sampling.transfer import layers
from .simplification import FeedbackLoop

_UNCOUPLED = 1e-12


def separated(program: Program) -> Program:
    """The program with each resolvent of a separable sum split up, where its metric does not couple the terms."""
    loop = FeedbackLoop(program)
    while any(_split(loop, call) for call in list(loop.calls) if isinstance(call, Call)):
        pass
    return loop.program()


def _split(loop: FeedbackLoop, call: Call) -> bool:
    base, found = layers(call.operator)
    function = getattr(base, "function", None)
    if not isinstance(function, SeparableSum) or not all(isinstance(x, Inverse | ScaledOperator) for x in found):
        return False
    parts = [function._selection(k) for k in range(len(function.terms))]
    if not (call.metric.is_scalar or _is_block_diagonal(call.metric, parts)):
        return False
    calls = []
    for term, part in zip(function.terms, parts, strict=True):
        operator = term.subdiff
        for layer in reversed(found):
            operator = scaled(layer.weight, operator) if isinstance(layer, ScaledOperator) else operator.inv
        metric = LinearMap(call.metric.terms) if call.metric.is_scalar else part @ call.metric @ part.H
        target = loop.new_register(call.target, call.target.mark, part.oshape)
        calls.append(Call(target, times(part, call.terms), operator, metric, call.block))
    loop.replace_call(call.target, {new.target: part.H for new, part in zip(calls, parts, strict=True)}, calls)
    return True


def _is_block_diagonal(metric: LinearMap, parts: list[LinearMap]) -> bool:
    size = math.prod(parts[0].ishape or ())
    if size > SMALL:
        return all(vanishes(left @ metric @ right.H) for left, right in itertools.combinations(parts, 2))
    try:
        matrix = np.abs(Actual(size).matrix(metric, size, size))
    except (OpsplitError, ValueError):
        return False  # a symbolic map has no size
    labels = sum(k * part.to_dense().sum(axis=0) for k, part in enumerate(parts))
    noise = _UNCOUPLED * np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    return bool(np.all((matrix <= noise) | np.equal.outer(labels, labels)))
