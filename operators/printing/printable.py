"""Objects that print as text and render as mathematics."""

from .console import for_console
from .notation import Latex, Notation, Text


class Printable:
    def _lines(self, notation: Notation) -> list[str]:
        raise NotImplementedError

    def __repr__(self) -> str:
        notation = Text()
        return notation.lines(self._lines(notation))

    def __str__(self) -> str:
        return for_console(repr(self))

    def latex(self) -> str:
        """The printed form as a LaTeX formula, to be put in display mathematics. It needs amsmath."""
        notation = Latex()
        return notation.lines(self._lines(notation))

    def _repr_latex_(self) -> str:
        return f"$$\n{self.latex()}\n$$"
