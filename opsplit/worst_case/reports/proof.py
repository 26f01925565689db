"""A checked proof, as a reader sees it."""

from __future__ import annotations

from contextlib import suppress
from fractions import Fraction
from functools import cached_property

from ...operators.core.errors import InputError, UnsupportedError
from ...operators.printing.notation import Notation
from ...operators.printing.printable import Printable
from ..search.lyapunov import shortened
from ..trusted.claims import Lyapunov, is_valid
from ..trusted.step import Model
from .latex import theorem
from .script import script
from .theorem import summary


class Proof(Printable):
    """The multiples of the classes' inequalities, and the squares, that add up to a claim. All are fractions.

    For a rate or for convergence the claim is about a Lyapunov function V. When a proof is first shown, it is searched
    for again with fewer inequalities and shorter fractions.

    Attributes:
        rate: The factor that it proves, as a fraction; 1 for plain convergence, and `None` for a bound.
        bound: The bound after N steps, or the constant for all k, that it proves, as a fraction; or `None`.
        window: The number of steps whose vectors V reads, or N. With 0, V is a function of the state alone.
        fractions: Pairs of a number's size and the fraction that stands for it, within 10⁻¹² of it, relatively.
    """

    def __init__(self, model: Model, found: Lyapunov) -> None:
        self._model, self._found, self.fractions = model, found, model.step.fractions
        self.rate: Fraction | None = found.rate
        self.bound: Fraction | None = None
        self.window = found.window

    @cached_property
    def _shown(self) -> Lyapunov:
        with suppress(UnsupportedError):  # it was unpickled where there is no solver
            return shortened(self._model, self._found)
        return self._found

    def check(self) -> bool:
        """Check it again, in exact arithmetic and without the solver."""
        return is_valid(self._model, self._found)

    def script(self) -> str:
        """A Python program that checks the proof with the standard library alone, and exits with 1 if it is wrong."""
        return script(self._model, self._shown)

    def latex(self, full: bool = False) -> str:
        """The printed form, for display mathematics; or with `full`, the theorem and its whole proof, as running text.

        Either needs amsmath.
        """
        if full not in (True, False):
            raise InputError(f"full is True or False, not {full!r}")
        return self._theorem() if full else super().latex()

    def _theorem(self) -> str:
        return theorem(self._model, self._shown)

    def _lines(self, notation: Notation) -> list[str]:
        return summary(notation, self._model, self._shown)
