"""Resolvents of block operators, which are derived programs."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

from ..block import Block
from ..errors import InputError
from ..monotone.base import Monotone
from ..node import Bindings
from ..program.derivation import derive, derive_factored
from ..program.evaluation import Evaluator
from ..triple import Triple
from .maps import Map, Results

if TYPE_CHECKING:
    from ..printing.notation import Notation


class BlockParallel(Monotone):
    """P⁻¹(𝒟ᴴ𝒜⁻¹𝒟)⁻¹, which is monotone in the inner product of P. P is the identity unless given."""

    def __init__(self, operator: Block, factor: Block, weight: Block | None = None, names: Any = None) -> None:
        self.operator, self.factor, self.weight, self.names = operator, factor, weight, names

    def substituted(self, bindings: Bindings) -> Monotone:
        weight = self.weight and self.weight.substituted(bindings)
        return BlockParallel(self.operator.substituted(bindings), self.factor.substituted(bindings), weight, self.names)

    def render(self, notation: Notation) -> str:
        from ..printing.schur import schur_form

        return schur_form(notation, self)


class BlockResolvent(Map):
    def __init__(self, operator: Block | BlockParallel, metric: Any) -> None:
        self.operator = operator
        size = operator.size[0] if isinstance(operator, Block) else operator.factor.size[1]
        self.metric = Block.square(metric, size)

    @cached_property
    def _evaluator(self) -> Evaluator:
        operator = self.operator
        if isinstance(operator, Block):
            return Evaluator(derive(Triple(operator, self.metric)))
        weight = self.metric if operator.weight is None else operator.weight @ self.metric
        triple = Triple(operator.operator, operator.factor @ weight @ operator.factor.H, variables=operator.names)
        return Evaluator(derive_factored(triple, operator.factor, weight))

    def _checked(self, x: Any) -> Any:
        if self.metric.size[0] == 1 and not isinstance(x, tuple):
            return self._evaluator.checked((x,))[0]
        if not isinstance(x, tuple | list):
            raise InputError("the resolvent of a block operator takes a tuple of arrays, one for each block")
        return tuple(self._evaluator.checked(x))

    def _apply(self, x: Any, results: Results) -> Any:
        return self._evaluator.step(x) if isinstance(x, tuple) else self._evaluator.step((x,))[0]

    def _written(self, notation: Notation) -> str:
        return notation.script_resolvent(self.operator, self.metric)

    def substituted(self, bindings: Bindings) -> Map:
        return BlockResolvent(self.operator.substituted(bindings), self.metric.substituted(bindings))  # type: ignore[arg-type]

    def __getstate__(self) -> dict[str, Any]:
        return {"operator": self.operator, "metric": self.metric}
