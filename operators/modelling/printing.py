"""The printed forms of affine expressions and constraints."""

from __future__ import annotations

from ..core.formula import printed
from ..printing.console import for_console
from ..printing.notation import Latex, Text
from ..spaces.data import Data
from .affine import Affine
from .constraints import Constraint

_RELATIONS = {"==": ("=", "="), "<=": ("≤", r"\le"), ">=": ("≥", r"\ge")}


@printed.register(Affine)
@printed.register(Constraint)
def _(formula: Affine | Constraint, in_latex: bool, is_printed: bool = False) -> str:
    notation = Latex() if in_latex else Text()
    affine = formula if isinstance(formula, Affine) else formula.difference
    target = affine.target.as_constant()
    left = (affine.map, notation.name("x"))
    right = [(map_, notation.constant(value)) for map_, value in zip(target.maps, target.values, strict=True)]
    if isinstance(formula, Constraint):
        text = f"{notation.combination([left])} {_RELATIONS[formula.relation][in_latex]} {notation.combination(right)}"
    else:
        is_linear = all(isinstance(value, Data) and value.number == 0 for value in target.values)
        text = notation.combination([left, *((-map_, name) for map_, name in right if not is_linear)])
    return for_console(text) if is_printed else text
