"""The part of the state in which distances are measured.

A degenerate metric leaves directions of c that no call and no prediction ever reads. They only relax towards the
prediction, at a pace of their own: Peaceman-Rachford in (x, y, w) flips them for ever. They are left out, as a
reduction leaves them out, unless they grow.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .step import Step
from .vectors import Equations, Vector, minus, unit, weighted

# An unread direction whose factor exceeds 1 by this much grows.
_GROWTH = 1e-9


class Observation(NamedTuple):
    forms: list[Vector]  # independent combinations of the state, which determine all that follows
    measured: list[Vector]  # the same, with Ax in place of an x that an argmin leaves undetermined
    unread: float  # the factor by which the rest of the state changes in a step

    def matrix(self, size: int) -> np.ndarray:
        return np.array([[float(form.get(k, 0)) for k in range(size)] for form in self.forms]).reshape(-1, size)


def observation_of(step: Step) -> Observation:
    known = Equations(step.equations)

    def on_state(index: int) -> Vector:
        return {k: entry for k, entry in known.reduced(unit(index)).items() if k in step.state}

    following = [on_state(index) for index in step.following]

    def closed(indices: list[int]) -> Equations:
        """The span of what these unknowns read of the state, now and in later steps."""
        span, pending = Equations(), [on_state(index) for index in indices]
        while pending:
            if span.add(form := pending.pop(), choose=min):
                pending.append(weighted(form, following))
        return span

    calls = [index for pair in step.pairs for index in (pair.point, pair.value)]
    read = [*step.predicted, *calls]
    span = closed(read + [product.argument for product in step.products])
    # On the kernel of the forms, the variables that they were not solved for are coordinates.
    kernel, rest = span.solutions(step.state), [index for index in step.state if index not in span.solved]
    dynamics = [[float(sum(following[i].get(k, 0) * x for k, x in d.items())) for d in kernel] for i in rest]
    unread = float(abs(np.linalg.eigvals(dynamics)).max()) if rest else 0.0
    if unread > 1 + _GROWTH:
        whole = [unit(index) for index in step.state]
        return Observation(whole, whole, 0.0)
    loose = {index for index in step.state if step.predicted[index] in step.undetermined}
    firm = closed(read + [product.argument for product in step.products if product.argument not in loose])
    images = [unit(p.image) for p in step.products if p.argument in loose and firm.reduced(unit(p.argument))]
    return Observation(_basis(span), _basis(firm) + images, unread)


def _basis(span: Equations) -> list[Vector]:
    return [minus(unit(pivot), rest) for pivot, rest in sorted(span.solved.items())]
