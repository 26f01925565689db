"""A triple read as the optimality condition of a minimisation, where it is one."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.linalg

from ..operators.functions.base import Function, restricted_gradient
from ..operators.functions.calculus import Conjugate
from ..operators.functions.subdifferential import potential
from ..operators.linalg.structure import vanishes
from ..operators.linear.expression import ZERO, LinearMap
from ..operators.monotone.base import Monotone
from ..operators.monotone.calculus import Inverse, ScaledOperator
from ..operators.monotone.leaves import LinearOperator
from ..operators.monotone.triple import Triple
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..reductions.sampling.samples import Sample
from .values import nearby_value


class Saddle:
    """0 ∈ ∂φᵢ(cᵢ) + (Kc)ᵢ, with each block primal or dual.

    Attributes:
        dual: Which blocks are dual.
        solution: The block that is the answer: the first one that is primal.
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
        if self.is_bipartite and self._has_dual_first():
            self.dual = [not is_dual for is_dual in self.dual]
        self.solution = self.dual.index(False)

    def _has_dual_first(self) -> bool:
        """Whether the side of the first block is the dual one: x is on the other, or all the conjugates are on it."""
        names, operators = self.triple.variables, self.triple.set_valued
        if "x" in names:
            return self.dual[names.index("x")]
        inverted = {i for i, operator in operators.items() if _is_inverted(operator)}
        first = {i for i in operators if not self.dual[i]}
        return (
            any(self.dual) and bool(first) and inverted == first and all(self.dual[i] for i, _ in self.triple.forward)
        )

    def _colouring(self) -> list[bool] | None:
        dual: dict[int, bool] = {}
        for root in range(self.triple.size):
            if root in dual:
                continue
            dual[root] = root > 0 and _is_inverted(self.triple.set_valued.get(root))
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

    @cached_property
    def is_consensus(self) -> bool:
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
                    if own is not None and i in found:
                        own = (given := found[i]) and given + own
                    found[i] = own
        evaluated = [potential(operator) for operator in (*triple.forward.values(), *triple.explicit.values())]
        # On a dual block, only a constant belongs to a minimisation: it is the b of g(Ax − b).
        stray = any(i != j or (self.dual[i] and T.smoothness) for (i, j), T in triple.forward.items())
        if stray or any(f is None for f in (*found.values(), *evaluated)):
            return None
        known = {i: function for i, function in found.items() if function is not None}
        return known if self.is_bipartite or self.is_consensus else None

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
        total = sum(nearby_value(function, c[j]) for (_, j), function in self.smooth.items() if not self.dual[j])
        for i, function in self.functions.items():
            total += nearby_value(function.conj, slopes[i]) if slopes and self.dual[i] else nearby_value(function, c[i])
        return total / self.weight


def _is_inverted(operator: Monotone | None) -> bool:
    return isinstance(operator, Inverse) or isinstance(getattr(operator, "function", None), Conjugate)
