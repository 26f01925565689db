"""A planned problem: the user's terms, and how to read x, the objective and the duals from a scheme's variables."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from ..driver.problem import Problem
from ..operators.core.errors import ShapeError
from ..operators.core.shapes import Shape
from ..operators.linalg.solvers import linear_solver
from ..operators.linalg.structure import gain
from ..operators.maps.stacking import Layout
from ..operators.monotone.base import solver_for
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..optimality.saddle import nearby_value
from ..schemes.reduction import Reduction
from ..schemes.scheme import Scheme
from .terms import Term, by_unknown, unbatched
from .units import curvature, is_ordinary

# Rebalancing makes up a smaller factor in a few restarts.
_FAR_OFF = 1e4


class Objective(Problem):
    """A method for a sum of terms.

    Args:
        blocks: The dual variable of each term that has one of its own, by the term's position.
        separated: Whether each unknown of the layout is a variable of its own.
        is_planned: Whether the scheme is the planner's own, whose metrics solve the certificate's condition.
    """

    def __init__(
        self,
        method: Scheme | Reduction,
        terms: Sequence[Term],
        shape: Shape,
        layout: Layout | None,
        blocks: dict[int, int],
        *,
        separated: bool = False,
        is_planned: bool = False,
    ) -> None:
        super().__init__(method, shape)
        self.terms, self.layout, self.blocks = terms, layout, blocks
        self.separated, self.is_planned = separated, is_planned
        self.term_count = len(terms) if is_planned and layout is None else 0

    @property
    def sources(self) -> list[Any]:
        return [part for term in self.terms for part in (term.operator, term.map)]

    @property
    def is_proven(self) -> bool:
        return self.is_planned or super().is_proven

    @property
    def violation(self) -> str | None:
        return None if self.is_planned else super().violation

    def first_balance(self) -> float:
        if is_ordinary(self.terms):
            return 1.0
        wanted, held = curvature(self.terms), gain(self.triple.metric[0, 0])
        return wanted / held if wanted and held and not 1 / _FAR_OFF < wanted / held < _FAR_OFF else 1.0

    def given(self, x0: Any) -> list[Array]:
        if x0 is not None and self.layout is None:
            return [arrays.as_array(x0, "x0", finite=True)]
        is_each = isinstance(x0, tuple | list) and self.layout is not None and len(x0) == len(self.layout.shapes)
        return [arrays.as_array(x, "x0", finite=True) for x in x0] if is_each else super().given(x0)

    def start(self, given: Sequence[Array], like: Array) -> list[Array]:
        if not given:
            return super().start(given, like)
        if self.layout is not None:
            if len(given) not in (1, len(self.layout.shapes)):
                raise ShapeError(f"x0 is a tuple with an array for each of {', '.join(self.layout.names)}")
            whole = given[0]
            if len(given) == len(self.layout.shapes):
                named = zip(given, self.layout.shapes, self.layout.names, strict=True)
                whole = self.layout.join([arrays.reshape(x, shape, f"x0 for {name}") for x, shape, name in named])
            given = self.layout.split(whole) if self.separated else [whole]
        if self.scheme._solution is not None:
            given = [self.scheme._solution.H.apply(given[0])]
        return self.from_variables(dict(enumerate(given)), like)

    def _whole(self, x: Any) -> Array:
        return arrays.reshape(x, self.terms[0].map.ishape) if self.layout is None else self.layout.join(x)

    def _unknowns(self, c: Sequence[Array]) -> list[Array]:
        if self.layout is not None and self.separated:
            return list(c[: len(self.layout.shapes)])
        x = c[0] if self.scheme._solution is None else self.scheme._solution.apply(c[0])
        return [x] if self.layout is None else list(self.layout.split(x))

    def _as_given(self, unknowns: Sequence[Array]) -> Any:
        if any(term.function is not None and term.function.real_only and term.map.is_scalar for term in self.terms):
            unknowns = [arrays.namespace(x).real(x) if arrays.is_complex(x) else x for x in unknowns]
        return arrays.reshape(unknowns[0], self.shape) if self.layout is None else tuple(unknowns)

    def answer(self, c: Sequence[Array], balance: float) -> Any:
        """x, passed through the prox of a dualised term on x itself, which makes it exactly feasible or sparse."""
        unknowns = self._unknowns(c)
        for u, position in self._finishers().items() if self.is_planned else ():
            term, i = self.terms[position], self.blocks[position]
            map_, metric = (by_unknown(term, self.layout) or {})[u], self.triple.metric[i, i] / balance
            point = arrays.reshape(map_.apply(unknowns[u]), tuple(c[i].shape)) + metric.apply(c[i])
            finished = list(unknowns)
            finished[u] = arrays.reshape(
                map_.inv.apply(solver_for(term.operator, metric.inv).at(point)), tuple(unknowns[u].shape)
            )
            before, after = (
                None if term.is_constraint else self.objective(c, self._as_given(x)) for x in (unknowns, finished)
            )
            if before is None or after is None or after <= before + 1e-7 * abs(before):
                unknowns = finished
        return self._as_given(unknowns)

    def _finishers(self) -> dict[int, int]:
        """For each unknown, the term on it alone that should have the last word, if that term is dual."""
        best: dict[int, tuple[bool, bool, int]] = {}
        for position, term in enumerate(self.terms):
            maps = by_unknown(term, self.layout) or {}
            for u, map_ in maps.items():
                if len(maps) == 1 and map_.number and not term.is_smooth:
                    rank = (not term.is_constraint, position in self.blocks, position)
                    best[u] = min(best.get(u, rank), rank)
        return {u: position for u, (_, is_dual, position) in best.items() if is_dual}

    def objective(self, c: Sequence[Array], x: Any) -> float | None:
        whole, value = self._whole(x), 0.0
        for term in self.terms:
            if term.function is None:
                return None
            value += 0.0 if term.is_constraint else nearby_value(term.function, term.map.apply(whole))
        return None if math.isnan(value) else value

    def duals(self, c: Sequence[Array]) -> tuple[Array, ...]:
        whole = self._whole(self._as_given(self._unknowns(c)))
        found = {position: c[i] for position, i in self.blocks.items()}
        for position, term in enumerate(self.terms):
            if position not in found and (term.is_smooth or term.hessian is not None):
                found[position] = term.operator.evaluate(term.map.apply(whole))
        pulls = [(-1.0, arrays.reshape(self.terms[k].map.H.apply(p), tuple(whole.shape))) for k, p in found.items()]
        slope = arrays.combine(pulls or [(0.0, whole)])
        missing = [position for position in range(len(self.terms)) if position not in found]
        # A term that was kept primal balances the rest. Several on one unknown cannot be told apart.
        for position in missing if self.separated or len(missing) == 1 else ():
            map_ = self.terms[position].map
            found[position] = linear_solver(map_ @ map_.H)(map_.apply(slope))
        return unbatched(self.terms, [found.get(position) for position in range(len(self.terms))])
