"""The printed form of each kind of expression."""

from __future__ import annotations

from ..core.formula import Formula, printed
from ..core.node import symbols
from ..functions.base import Function
from ..linear.expression import LinearMap
from ..monotone.base import Monotone
from ..monotone.block import Block
from ..program.block_resolvents import BlockParallel, BlockResolvent
from ..resolvents.maps import Composition, MapSum, Resolvent
from .console import for_console
from .notation import Latex, Notation, Text
from .schur import schur_form


@printed.register
def _(formula: Formula, in_latex: bool, is_printed: bool = False) -> str:
    text = written(Latex() if in_latex else Text(), formula)
    return for_console(text) if is_printed else text


def written(notation: Notation, formula: Formula) -> str:
    match formula:
        case LinearMap():
            return notation.map(formula)
        case Function():
            return notation.function(formula)
        case Block():
            return notation.block(formula)
        case BlockParallel():
            return schur_form(notation, formula)
        case Monotone():
            return notation.operator(formula)
        case MapSum():
            pairs = zip(formula.weights, formula.terms, strict=True)
            return notation.combination([(w, None if term is None else written(notation, term)) for w, term in pairs])
        case Composition():
            return notation.compose.join(
                notation.group(written(notation, side)) if isinstance(side, MapSum) else written(notation, side)
                for side in (formula.outer, formula.inner)
            )
        case Resolvent():
            text = notation.resolvent(formula.operator, formula.metric)
            return text if symbols(formula) or formula.exact else text + notation.words("[inexact]")
        case BlockResolvent():
            return _block_resolvent(notation, formula)
    raise NotImplementedError(type(formula))


def _block_resolvent(notation: Notation, resolvent: BlockResolvent) -> str:
    metric, name = resolvent.metric, notation.name
    is_plain = metric.scalar is not None and metric.scalar.number == 1
    return notation.lines(
        [
            notation.scripts("J", name("𝒯"), None if is_plain else name("𝒬")),
            notation.equation(name("𝒯"), written(notation, resolvent.operator)),
            *([] if is_plain else [notation.equation(name("𝒬"), notation.block(metric))]),
        ]
    )
