"""The answer of `design`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, overload

from ..certificates.conditions import prose
from ..operators.core.arguments import shown
from ..operators.core.errors import InputError
from ..operators.printing.notation import Notation, Text
from ..operators.printing.printable import Printable
from ..schemes.scheme import Scheme
from . import ranking, table
from .row import Row

_PRINTED = 20


class Designs(Printable, Sequence[Scheme]):
    """The schemes that `design` found. It prints its first 20 rows, and a slice prints all of its own.

    They are in order of the fewest solves, variables and applications of maps, then no correction, then few rounds.

    Attributes:
        candidates: How many pairs of a metric and a correction were counted, before the equivalent were dropped.
        is_complete: Whether all that there are were counted and tried.
    """

    def __init__(
        self, rows: Sequence[Row], candidates: int, tried: int, is_counted: bool, numbers: range | None = None
    ) -> None:
        self._rows, self._tried, self._is_counted, self._numbers = list(rows), tried, is_counted, numbers
        self.candidates, self.is_complete = candidates, is_counted and tried == candidates

    def __len__(self) -> int:
        return len(self._rows)

    @overload
    def __getitem__(self, index: int) -> Scheme: ...
    @overload
    def __getitem__(self, index: slice) -> Designs: ...
    def __getitem__(self, index: int | slice) -> Scheme | Designs:
        if isinstance(index, slice):
            numbers = range(len(self))[index]
            return Designs(self._rows[index], self.candidates, self._tried, self._is_counted, numbers)
        if not hasattr(index, "__index__"):
            raise InputError(f"designs are numbered from 0, and {shown(index)} is no number; table() has their names")
        return self._rows[index].scheme

    def table(self) -> list[dict[str, str]]:
        """Every row as text by its heading, which `pandas.DataFrame` takes."""
        return [table.cells(Text(), row) for row in self._rows]

    def best(self, by: Literal["rate", "time", "memory"] | None = None, *, progress: bool | None = None) -> Scheme:
        """One of the designs, with its steps chosen as far as the data or the classes decide them.

        Args:
            by: "rate", the proven one over the classes of the symbols; "time", in a short race on the data; or
                "memory", what `reduce()` stores. By default it is the first of time, rate and memory that applies.
            progress: Whether to show a bar. By default a long search does, on a terminal or in a notebook.
        """
        if not isinstance(by, str | None) or by not in (None, "rate", "time", "memory"):
            raise InputError(f'by is "rate", "time" or "memory", not {shown(by)}')
        if not self._rows:
            raise InputError("this slice holds no design, so none is best")
        return ranking.best(self._rows, by, progress)

    def _heading(self) -> str:
        text = f"{len(self)} design{'s' * (len(self) != 1)}"
        if self._numbers is not None:
            return text
        total = f"{'at least ' * (not self._is_counted)}{self.candidates:,} candidate{'s' * (self.candidates != 1)}"
        if self.is_complete:
            return f"{text} from {total}"
        return f"{text} from {self._tried:,} of {total}, one of each kind in turn; limit= tries more"

    def _lines(self, notation: Notation) -> list[str]:
        rows = self._rows[: _PRINTED if self._numbers is None else None]
        lines = [prose(notation, self._heading())]
        if rows:
            lines += [*table.grid(notation, rows, self._numbers or range(len(rows))), *table.notes(notation, rows)]
        if len(rows) < len(self):
            lines.append(prose(notation, f"{len(self) - len(rows)} more are not shown."))
        return lines
