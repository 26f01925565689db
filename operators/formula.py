"""Expressions that print as formulas, in text and in LaTeX."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .node import Node

if TYPE_CHECKING:
    from .printing.notation import Notation


class Formula(Node):
    def _written(self, notation: Notation) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        from .printing.notation import Text

        return self._written(Text())

    def latex(self) -> str:
        """The printed form in LaTeX, which needs amsmath."""
        from .printing.notation import Latex

        return self._written(Latex())

    def _repr_latex_(self) -> str:
        return f"${self.latex()}$"
