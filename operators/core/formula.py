"""Expressions that print as formulas, and whose symbols take data by name."""

from __future__ import annotations

from collections.abc import Mapping
from functools import singledispatch
from typing import Any

from .node import Bindings, Node


class Formula(Node):
    def __repr__(self) -> str:
        return printed(self, False)

    def __str__(self) -> str:
        return printed(self, False, True)

    def latex(self) -> str:
        """The printed form in LaTeX, which needs amsmath."""
        return printed(self, True)

    def _repr_latex_(self) -> str:
        return f"${self.latex()}$"


@singledispatch
def printed(formula: Formula, in_latex: bool, for_console: bool = False) -> str:
    """The formula as LaTeX or as text, in ASCII if the console needs it. A seam: see `printing/formulas.py`."""
    raise NotImplementedError


@singledispatch
def bindings_for(formula: Formula, data: Mapping[str, object]) -> Bindings:
    """A user's data, as objects of each symbol's kind. A seam: see `functions/binding.py`."""
    raise NotImplementedError


@singledispatch
def plotted(subject: object, ax: Any = None) -> Any:
    """A Matplotlib figure of a result or the like. A seam: see `studies/plots.py`."""
    raise NotImplementedError
