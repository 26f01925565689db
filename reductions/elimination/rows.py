"""Gaussian elimination on rows whose entries are linear maps."""

from __future__ import annotations

from collections.abc import Iterable

from ...operators.linalg.signs import is_invertible
from ...operators.linalg.structure import vanishes
from ...operators.linear.expression import LinearMap
from ...operators.linear.words import Power, Word
from ...operators.program.statements import Combination, Register, plus, times
from .fractions import in_lowest_terms
from .regularity import is_regular

TAG = "tag"  # the mark of an augmented column, which is never a pivot


def cleaned(row: Combination) -> Combination:
    values = ((register, in_lowest_terms(value)) for register, value in row.items())
    return {register: value for register, value in values if not vanishes(value)}


def _is_pivot(value: LinearMap) -> bool:
    """Whether dividing by the entry is possible, and keeps the rows short."""
    plain = all(len(word.factors) <= 1 for word in value.terms)
    nested = any(isinstance(atom, Power) and len(atom.base_terms) > 1 and not atom.commutes for atom in value.atoms)
    if len(value.terms) == 1 or value.is_scalar:
        return is_invertible(value)
    return plain and not nested and is_regular(value)


class RowBasis:
    """Rows in reduced echelon form. A row in their span has its pivot entries as its coordinates."""

    def __init__(self, rows: Iterable[Combination] = ()) -> None:
        self.rows: dict[Register, Combination] = {}
        pending = list(rows)
        while pending and len(left := [row for row in pending if not self.add(row)]) < len(pending):
            pending = left

    def remainder(self, row: Combination) -> Combination:
        steps = (times(-value, self.rows[register]) for register, value in row.items() if register in self.rows)
        return {register: value for register, value in cleaned(plus(row, *steps)).items() if register not in self.rows}

    def add(self, row: Combination) -> Combination | None:
        """Add the row's remainder if it has an invertible entry, and return it as stored."""
        rest = self.remainder(row)
        columns = sorted(
            (r for r in rest if r.mark != TAG), key=lambda r: (not rest[r].is_scalar, not rest[r].is_diagonal)
        )
        pivot = next((register for register in columns if _is_pivot(rest[register])), None)
        if pivot is None:
            return None
        unit = LinearMap({Word((), ()): 1.0}, rest[pivot].ishape, rest[pivot].ishape)
        new = times(rest[pivot].inv, rest) | {pivot: unit}
        for key, other in self.rows.items():
            if pivot in other:
                updated = cleaned(plus(other, times(-other[pivot], new)))
                self.rows[key] = {register: value for register, value in updated.items() if register != pivot}
        self.rows[pivot] = new
        return new


def without_left_factor(row: Combination) -> Combination | None:
    """R, if the row is A·R for one map A."""
    words = [word for value in row.values() for word in value.terms]
    if not words or not words[0].factors or any(word.factors[:1] != words[0].factors[:1] for word in words):
        return None
    atom, adjoint = words[0].factors[0]
    middle = atom.oshape if adjoint else atom.ishape
    return {
        register: LinearMap({Word(w.scalars, w.factors[1:]): c for w, c in value.terms.items()}, value.ishape, middle)
        for register, value in row.items()
    }
