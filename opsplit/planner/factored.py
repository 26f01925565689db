"""A reduction whose factor is known beforehand."""

from __future__ import annotations

from typing import Any

from ..operators.linear.expression import IDENTITY
from ..operators.monotone.block import Block
from ..operators.program.block_resolvents import BlockParallel
from ..operators.program.derivation import derive_factored
from ..operators.program.statements import Assign, Program, Register
from ..reductions.factoring import Factorisation
from ..reductions.forms import ReducedForm
from ..schemes.reduction import Reduction
from ..schemes.scheme import Scheme


class Factored(Reduction):
    """The iteration in v = 𝒟ᴴc, for a scheme whose metric was built as 𝒟𝒟ᴴ.

    `Scheme.reduce` would search for 𝒟, and the blocks that it finds depend on the numbers in the metric.
    A run that retunes its metric needs the same blocks throughout.
    """

    def __init__(self, scheme: Scheme, factor: Block) -> None:
        triple, self._factor = scheme._triple, factor
        program = derive_factored(triple, factor, Block.diagonal([IDENTITY] * factor.size[1]))
        old = tuple(Register(name) for name in triple.variables)
        rows = ({old[i]: value for i, value in row.items()} for row in factor.H.rows())
        shapes = program.shapes | dict(zip(old, triple.shapes, strict=True))
        projection = Program(old, tuple(map(Assign, program.state, rows)), program.state, (), shapes)
        operator = BlockParallel(triple.operator, factor, None, triple.variables)
        self.scheme, self._relaxation, self._program = scheme, IDENTITY, program
        self._form = ReducedForm(program, projection, triple, operator, Factorisation(factor, None), retimed=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Factored, (self.scheme, self._factor)
