"""A planned problem: the user's terms, and how to read x, the objective and the duals from a scheme's variables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ..driver.plan import Blocks, Plan
from ..judge.inclusion import completed
from ..operators.core.node import Node, doubts
from ..operators.core.shapes import Shape
from ..operators.linear.expression import LinearMap
from ..operators.maps.stacking import Layout
from ..operators.monotone.base import solver_for
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..optimality.values import objective_at
from ..schemes.reduction import Reduction
from ..schemes.scheme import Scheme
from .terms.flat_sum import Term, by_unknown, inclusion_of, last_proxes


class ObjectivePlan(Plan):
    """A method for a sum of terms.

    Args:
        blocks: The dual variable of each term that has one of its own, by the term's position.
        separated: Whether each unknown of the layout is a variable of its own.
    """

    # The block, and the part of it, that is the dual of each term that shares a block with others.
    shared_blocks: Mapping[int, tuple[int, LinearMap]] = {}

    def __init__(
        self,
        method: Scheme | Reduction,
        terms: Sequence[Term],
        shape: Shape,
        layout: Layout | None,
        blocks: dict[int, int],
        *,
        separated: bool = False,
    ) -> None:
        super().__init__(method, shape)
        self.terms, self.layout, self.blocks = terms, layout, blocks
        self.separated = separated
        self._inclusion = inclusion_of(terms, None)
        last = last_proxes(terms, layout, blocks) if self.is_automatic and not doubts(*self.sources) else {}
        self._last_proxes = {u: position for u, position in last.items() if position in blocks}
        self.term_count = len(terms) if self.is_automatic and layout is None else 0

    @property
    def sources(self) -> list[Node]:
        return [part for term in self.terms for part in (term.operator, term.map)]

    def start(self, given: Sequence[Array], like: Array) -> list[Array]:
        if not given:
            return super().start(given, like)
        if self.layout is not None and self.separated and len(given) == 1:
            given = self.layout.split(given[0])
        if self.scheme._solution is not None:
            given = [self.scheme._solution.H.apply(given[0])]
        return self.from_variables(dict(enumerate(given, 0 if self.is_automatic else self.saddle.solution)), like)

    def _whole(self, x: Blocks) -> Array:
        if not isinstance(x, tuple):
            return arrays.reshape(x, self.terms[0].map.ishape)
        assert self.layout is not None
        return self.layout.join(x)

    def _unknowns(self, c: Sequence[Array]) -> list[Array]:
        if self.layout is not None and self.separated:
            return list(c[: len(self.layout.shapes)])
        x = c[0] if self.is_automatic else self._solution(c)
        return [x] if self.layout is None else list(self.layout.split(x))

    def _as_given(self, unknowns: Sequence[Array]) -> Blocks:
        if any(term.function is not None and term.function.real_only and term.map.is_scalar for term in self.terms):
            unknowns = [arrays.namespace(x).real(x) if arrays.is_complex(x) else x for x in unknowns]
        return arrays.reshape(unknowns[0], self.shape) if self.layout is None else tuple(unknowns)

    def answer(self, c: Sequence[Array], balance: float) -> Blocks:
        """x, passed through the prox of a dualised term on x itself, which makes it exactly feasible or sparse."""
        unknowns = self._unknowns(c)
        for u, position in self._last_proxes.items():
            term, i = self.terms[position], self.blocks[position]
            map_, metric = (by_unknown(term, self.layout) or {})[u], self.dual_metric(i) / balance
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

    def dual_metric(self, i: int) -> LinearMap:
        return self.triple.metric[i, i]

    def objective(self, c: Sequence[Array], x: Blocks) -> float | None:
        return objective_at(self._inclusion, [self._whole(x)])

    def held_duals(self, c: Sequence[Array]) -> list[Array | None]:
        """The dual of each term, where the variables hold it or decide it."""
        found = {position: c[i] for position, i in self.blocks.items()}
        found |= {position: part.apply(c[i]) for position, (i, part) in self.shared_blocks.items()}
        given, duals = self._as_given(self._unknowns(c)), [found.get(k) for k in range(len(self.terms))]
        if self.separated and isinstance(given, tuple):
            return completed(inclusion_of(self.terms, self.layout), given, duals)
        return completed(self._inclusion, [self._whole(given)], duals)

    def duals(self, c: Sequence[Array]) -> tuple[Array, ...]:
        return tuple(p for p in self.held_duals(c) if p is not None)
