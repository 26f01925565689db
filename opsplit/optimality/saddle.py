"""A triple read as the optimality condition of a minimisation, where it is one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from ..operators.core.errors import UnsupportedError
from ..operators.functions.base import (
    Function,
    restricted_conjugate,
    restricted_gradient,
    restricted_proximal,
    restricted_value,
)
from ..operators.functions.calculus import Conjugate
from ..operators.functions.subdifferential import potential
from ..operators.linalg.structure import vanishes
from ..operators.linear.assembly import is_explicit
from ..operators.linear.expression import ZERO, LinearMap
from ..operators.monotone.calculus import ScaledOperator
from ..operators.monotone.leaves import LinearOperator
from ..operators.monotone.triple import Triple
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..reductions.transfer import Sample


@dataclass(frozen=True)
class Gap:
    """The primal value, the duality gap, and the gap with a first-order estimate for each infinite part."""

    primal: float
    exact: float
    estimate: float


class Saddle:
    """0 ∈ ∂φᵢ(cᵢ) + (Kc)ᵢ, with each block primal or dual. The first block is primal.

    Attributes:
        dual: Which blocks are dual.
        is_bipartite: Whether K is skew, and couples primal blocks to dual ones alone.
    """

    def __init__(self, triple: Triple) -> None:
        self.triple = triple
        self.rows: list[dict[int, LinearMap]] = triple.linear.rows()
        colours = self._colouring()
        self.is_bipartite = colours is not None and all(
            vanishes(value + self.rows[j].get(i, ZERO).H)
            for i, row in enumerate(self.rows)
            for j, value in row.items()
            if j != i
        )
        self.dual = colours or [i > 0 and i not in triple.set_valued for i in range(triple.size)]

    def _colouring(self) -> list[bool] | None:
        dual: dict[int, bool] = {}
        for root in range(self.triple.size):
            if root in dual:
                continue
            dual[root] = root > 0 and isinstance(getattr(self.triple.set_valued.get(root), "function", None), Conjugate)
            stack = [root]
            while stack:
                i = stack.pop()
                for j in self.rows[i].keys() - {i}:
                    if j not in dual:
                        dual[j] = not dual[i]
                        stack.append(j)
                    elif dual[j] == dual[i]:
                        return None
        return [dual[i] for i in range(self.triple.size)]

    def _is_consensus(self) -> bool:
        """Whether the dual rows are constraints under which the coupling among primal blocks vanishes."""
        n, sample = 2, Sample(2)
        K = np.block([[sample.matrix(row.get(j, ZERO), n, n) for j in range(len(self.rows))] for row in self.rows])
        dual = np.repeat(self.dual, n)
        constraints = K[np.ix_(dual, ~dual)]
        if not dual.any() or np.abs((K + K.conj().T)[dual]).max() > 1e-9 or np.abs(K[np.ix_(dual, dual)]).max() > 0:
            return False
        feasible = scipy.linalg.null_space(constraints)
        return np.abs(feasible.conj().T @ K[np.ix_(~dual, ~dual)] @ feasible).max(initial=0) < 1e-9

    @cached_property
    def functions(self) -> dict[int, Function] | None:
        """φᵢ for each block that has one, or `None` if the triple is not that of a minimisation."""
        triple = self.triple
        found = {i: potential(operator) for i, operator in triple.set_valued.items()}
        if self.is_bipartite:
            for i in range(triple.size):
                if i in self.rows[i]:
                    own = potential(LinearOperator(self.rows[i][i]))
                    found[i] = own if i not in found else None if own is None or found[i] is None else found[i] + own
        evaluated = [potential(operator) for operator in (*triple.forward.values(), *triple.explicit.values())]
        if any(f is None for f in (*found.values(), *evaluated)) or any(
            i != j or self.dual[i] for i, j in triple.forward
        ):
            return None
        known = {i: function for i, function in found.items() if function is not None}
        return known if self.is_bipartite or self._is_consensus() else None

    @cached_property
    def smooth(self) -> dict[tuple[int, int], Function]:
        """The functions whose gradients are evaluated, by row and by the block that they read."""
        evaluated = self.triple.forward | self.triple.explicit
        return {at: function for at, T in evaluated.items() if (function := potential(T)) is not None}

    @cached_property
    def weight(self) -> float:
        """The step that multiplies every operator, as γ does in Douglas-Rachford, and is no part of the problem."""
        operators = self.triple.set_valued.values()
        weights = {T.weight.number if isinstance(T, ScaledOperator) else 1.0 for T in operators}
        return (weights.pop() or 1.0) if len(weights) == 1 and not self.is_bipartite else 1.0

    def slopes(self, c: Sequence[Array]) -> list[Array]:
        """−(Kc)ᵢ less the gradients: at a solution, a subgradient of φᵢ at cᵢ."""
        terms = [
            [(-1.0, value.apply(c[j])) for j, value in row.items() if j != i or not self.is_bipartite]
            for i, row in enumerate(self.rows)
        ]
        for (i, j), function in self.smooth.items():
            terms[i].append((-1.0, restricted_gradient(function, c[j])))
        return [
            arrays.combine([(sign, arrays.reshape(value, tuple(x.shape))) for sign, value in row] or [(0.0, x)])
            for row, x in zip(terms, c, strict=True)
        ]

    def primal(self, c: Sequence[Array], slopes: Sequence[Array] | None = None) -> float:
        """The objective, with constraints counted as met. NaN if a value is not known."""
        assert self.functions is not None
        if slopes is None and any(self.dual[i] for i in self.functions):
            slopes = self.slopes(c)
        total = sum(_known(restricted_value, function, c[j]) for (_, j), function in self.smooth.items())
        for i, function in self.functions.items():
            total += nearby_value(function.conj, slopes[i]) if slopes and self.dual[i] else nearby_value(function, c[i])
        return total / self.weight

    def gap(self, c: Sequence[Array], estimates: Sequence[float] | None = None) -> Gap:
        """The sum of the blocks' Fenchel-Young gaps, which for a skew K is the duality gap."""
        assert self.functions is not None
        slopes, exact, estimate = self.slopes(c), 0.0, 0.0
        for i, (x, slope) in enumerate(zip(c, slopes, strict=True)):
            if i in self.functions and self.is_bipartite and _has_tame_conjugate(self.functions[i]):
                part = _known(restricted_conjugate, self.functions[i], slope)
                part += (
                    _known(restricted_value, self.functions[i], x) - arrays.inner(x, slope)
                    if math.isfinite(part)
                    else 0.0
                )
            else:
                part = 0.0 if i not in self.functions and not arrays.norm(slope) else math.inf
            exact += max(part, 0.0) if math.isfinite(part) else math.inf
            estimate += max(part, 0.0) if math.isfinite(part) else estimates[i] if estimates else 0.0
        return Gap(self.primal(c, slopes), exact, estimate / self.weight)


def _has_tame_conjugate(function: Function) -> bool:
    """False for the misfit of a blur or the like, whose conjugate is infinite to rounding off a thin set."""
    hessian = function.hessian
    return hessian is None or hessian.is_diagonal or is_explicit(hessian) or function.convexity > 0


def _known(call: Any, function: Function, x: Array) -> float:
    try:
        return arrays.as_float(call(function, x))
    except UnsupportedError:
        return math.nan


def nearby_value(function: Function, x: Array) -> float:
    """f(x), or if x is outside the domain, the value at the nearest point inside."""
    if function.indicator:
        return 0.0
    value = _known(restricted_value, function, x)
    if value != math.inf or not function.has_prox:
        return value
    return _known(restricted_value, function, restricted_proximal(function, x, 1e-12 * min(1.0, arrays.norm(x) or 1.0)))
