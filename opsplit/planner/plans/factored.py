"""A reduction whose factor is known beforehand."""

from __future__ import annotations

from ...operators.core.memo import lazy
from ...operators.core.shapes import Shape
from ...operators.linear.expression import IDENTITY
from ...operators.monotone.block import Block
from ...operators.monotone.triple import Triple
from ...operators.program.block_resolvents import BlockParallel
from ...operators.program.derivation import derive_factored, reduced_names
from ...operators.program.statements import Assign, Program, Register
from ...reductions.factoring.factorisation import Factorisation
from ...reductions.forms import ReducedForm
from ...schemes.reduction import Reduction
from ...schemes.scheme import Scheme


def reduced_program(triple: Triple, factor: Block) -> Program:
    return derive_factored(triple, factor, Block.diagonal([IDENTITY] * factor.size[1]))


def projection_onto(program: Program, triple: Triple, factor: Block) -> Program:
    """v = 𝒟ᴴc"""
    old = tuple(Register(name) for name in triple.variables)
    rows = ({old[i]: value for i, value in row.items()} for row in factor.H.rows())
    shapes = program.shapes | dict(zip(old, triple.shapes, strict=True))
    return Program(old, tuple(map(Assign, program.state, rows)), program.state, (), shapes)


class Factored(Reduction):
    """The iteration in v = 𝒟ᴴc, for a scheme whose metric was built as 𝒟𝒟ᴴ.

    `Scheme.reduce` would search for 𝒟, and the blocks that it finds depend on the numbers in the metric.
    A run that retunes its metric needs the same blocks throughout. It fills a form, so this is derived only on demand.
    """

    def __init__(self, scheme: Scheme, factor: Block, shapes: tuple[Shape | None, ...]) -> None:
        self.scheme, self._factor, self._shapes, self._relaxation = scheme, factor, shapes, IDENTITY

    def __reduce__(self) -> tuple[type[Reduction], tuple[object, ...]]:
        return Factored, (self.scheme, self._factor, self._shapes)

    @property
    def variables(self) -> tuple[str, ...]:
        return reduced_names(self.scheme.variables, len(self._shapes))

    @property
    def shapes(self) -> tuple[Shape | None, ...]:
        return self._shapes

    @property
    def metric(self) -> None:
        return None

    @lazy
    def _program(self) -> Program:
        return reduced_program(self.scheme._triple, self._factor)

    @lazy
    def _form(self) -> ReducedForm:
        triple, factor = self.scheme._triple, self._factor
        operator = BlockParallel(triple.operator, factor, None, triple.variables)
        projection = projection_onto(self._program, triple, factor)
        return ReducedForm(self._program, projection, triple, operator, Factorisation(factor, None), retimed=False)
