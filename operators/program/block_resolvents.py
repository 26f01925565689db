"""`resolvent` and `parallel`, which for block operators are derived programs."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any

from ..core.errors import InputError
from ..core.memo import lazy
from ..core.node import Bindings
from ..linalg.metrics import metric as as_metric
from ..linear.constructors import linear
from ..linear.expression import MapLike
from ..monotone.base import Monotone, OperatorLike, as_operator
from ..monotone.block import Block, BlockLike
from ..monotone.calculus import in_parallel
from ..monotone.leaves import monotone
from ..monotone.triple import Triple
from ..resolvents.maps import Map, Resolvent, Results
from .derivation import derive, derive_factored
from .evaluation import Evaluator
from .statements import Program
from .vectors import holds_unknowns, replayed


class BlockParallel(Monotone):
    """P⁻¹(𝒟ᴴ𝒜⁻¹𝒟)⁻¹, which is monotone in the inner product of P. P is the identity unless given.

    Attributes:
        square: 𝒟𝒟ᴴ, where 𝒟 was computed from it, so that the names of its blocks are defined in print.
        is_retimed: Whether 𝒜 and 𝒟 are those of a retimed loop, and not the scheme's own.
    """

    square: Block | None = None
    is_retimed = False

    def __init__(
        self, operator: Block, factor: Block, weight: Block | None = None, names: Sequence[str] | None = None
    ) -> None:
        self.operator, self.factor, self.weight, self.names = operator, factor, weight, names

    @property
    def shown(self) -> BlockParallel:
        """The form in which it prints."""
        return self

    def substituted(self, bindings: Bindings) -> Monotone:
        weight = self.weight and self.weight.substituted(bindings)
        return BlockParallel(self.operator.substituted(bindings), self.factor.substituted(bindings), weight, self.names)


class BlockResolvent(Map):
    def __init__(self, operator: Block | BlockParallel, metric: BlockLike) -> None:
        self.operator = operator
        size = operator.size[0] if isinstance(operator, Block) else operator.factor.size[1]
        self.metric = Block.square(metric, size)

    @lazy
    def program(self) -> Program:
        operator = self.operator
        if isinstance(operator, Block):
            return derive(Triple(operator, self.metric))
        weight = self.metric if operator.weight is None else operator.weight @ self.metric
        triple = Triple(operator.operator, operator.factor @ weight @ operator.factor.H, variables=operator.names)
        return derive_factored(triple, operator.factor, weight)

    @lazy
    def _evaluator(self) -> Evaluator:
        return Evaluator(self.program)

    def _checked(self, x: Any) -> Any:
        if self.metric.size[0] == 1 and not isinstance(x, tuple):
            return self._evaluator.checked((x,))[0]
        if not isinstance(x, tuple | list):
            raise InputError("the resolvent of a block operator takes a tuple of arrays, one for each block")
        return tuple(self._evaluator.checked(x))

    def _apply(self, x: Any, results: Results) -> Any:
        blocks = x if isinstance(x, tuple) else (x,)
        image = replayed(self.program, blocks) if holds_unknowns(blocks) else self._evaluator.step(blocks)
        return image if isinstance(x, tuple) else image[0]

    def substituted(self, bindings: Bindings) -> Map:
        return BlockResolvent(self.operator.substituted(bindings), self.metric.substituted(bindings))  # type: ignore[arg-type]

    def __getstate__(self) -> dict[str, object]:
        return {"operator": self.operator, "metric": self.metric}


def resolvent(T: BlockLike, metric: BlockLike = 1) -> Map:
    """The map (T + Q)⁻¹Q for the metric Q. A function stands for its subdifferential.

    For a `Block` it maps a tuple of arrays to a tuple.
    """
    rows = T if isinstance(T, list | tuple) else []
    if any(isinstance(row, list | tuple) and not all(isinstance(e, numbers.Number) for e in row) for row in rows):
        T = Block(T)
    return BlockResolvent(T, metric) if isinstance(T, Block | BlockParallel) else _of_one_operator(T, metric)


def _of_one_operator(T: Any, metric: Any) -> Resolvent:
    """Nested lists that reach here are one matrix, and `monotone` and `linear` refuse what is neither."""
    return Resolvent(monotone(T), as_metric(metric) if isinstance(metric, str) else linear(metric))


def _as_block(side: OperatorLike) -> Block:
    return Block(list(side)) if isinstance(side, list | tuple) else Block.diagonal([side])


def parallel(A: MapLike | Block, T: OperatorLike | Block) -> Monotone:
    """The parallel composition (A T⁻¹ Aᴴ)⁻¹. For T = ∂f it is the subdifferential of A ▷ f."""
    if not isinstance(A, Block) and not isinstance(T, Block):
        return in_parallel(linear(A), as_operator(T))
    operator, outer = (side if isinstance(side, Block) else _as_block(side) for side in (T, A))
    return BlockParallel(operator, outer.H)
