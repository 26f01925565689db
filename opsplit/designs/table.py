"""The table of designs, in text and in LaTeX."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ..certificates.conditions import Condition, prose, written_length
from ..certificates.forward import cocoercivity
from ..operators.linear.expression import of_factors
from ..operators.printing.notation import Latex, Notation
from ..reductions.sampling.samples import leaves_of
from .row import Row

# Longer conditions are left to the certificate, which has 𝒮 and 𝒢.
_MOST_FACTORS = 36


def _is_granted(condition: Condition) -> bool:
    """Whether it only says that one metric or step is positive, which the table says once."""
    value = condition.value
    if value is None or len(value.terms) != 1 or len(leaves := leaves_of(value)) != 1:
        return False
    return leaves[0].is_symbol and leaves[0].positive and next(iter(value.terms.values())).real > 0


def _condition(notation: Notation, row: Row) -> str:
    conditions = [c for c in row.scheme._theorem.conditions if not c.holds and not _is_granted(c)]
    pivots = [c for c in conditions if c.value is not None and c.origin in ("𝒮", "𝒢")]
    if sum(written_length(c.value) for c in pivots if c.value is not None) <= _MOST_FACTORS:
        return _listed(notation, [condition.formula(notation) for condition in conditions])
    wholes = [notation.relation(notation.name(name), "≻", "0") for name in "𝒮𝒢"]
    return _listed(
        notation, [*(c.formula(notation) for c in conditions if c.value is None or c.origin == "ℳ"), *wholes]
    )


def _listed(notation: Notation, items: Sequence[str]) -> str:
    return (r",\ " if isinstance(notation, Latex) else ", ").join(items) or prose(notation, "none")


def _solve(notation: Notation, variable: str | None, matrix: str) -> str:
    if variable is None:
        return notation.raised(notation.group(matrix), notation.powers[-1])
    return notation.remark("{} in {}", notation.name(variable), matrix)


def cells(notation: Notation, row: Row) -> dict[str, str]:
    notation.reserve(row.scheme._triple)
    notation.cells(row.scheme._triple.linear)  # so that a map with no name gets the one that `triple()` gives it
    counts = sorted((notation.map(of_factors([factor])), count) for factor, count in row.applications.items())
    counts += [(notation.name("ℬ"), 1)] * bool(row.scheme._triple.forward or row.scheme._triple.explicit)
    arrow, space = (r" \to ", r"\;") if isinstance(notation, Latex) else (" → ", " ")
    return {
        "name": prose(notation, row.name or "-"),
        "form": prose(notation, row.form),
        "rounds": arrow.join(space.join(map(notation.name, names)) for names in row.rounds) or _listed(notation, []),
        "correction": prose(notation, row.correction),
        "stores": str(row.variables) + ("" if row.scalars is None else prose(notation, f" ({row.scalars:,})")),
        "applies": _listed(notation, [text if count == 1 else f"{count}{space}{text}" for text, count in counts]),
        "solves": _listed(notation, [_solve(notation, name, notation.map(map_)) for name, map_ in row.solves]),
        "condition": _condition(notation, row),
    }


def notes(notation: Notation, rows: Sequence[Row]) -> list[str]:
    """What the conditions take for granted."""
    found = [prose(notation, "Every metric and step is positive definite.")] * any(row.steps for row in rows)
    for row in rows:
        certificate = row.scheme._theorem
        for operator, L in (*certificate._forward.constants, *certificate._explicit.constants):
            found.append(cocoercivity(notation, operator, L))
    return list(dict.fromkeys(found))


def grid(notation: Notation, rows: Sequence[Row], numbers: range) -> list[str]:
    """The heading and a line for each row, with a column of forms if they have any."""
    body = [{"": str(k)} | cells(notation, row) for k, row in zip(numbers, rows, strict=True)]
    columns = [key for key in body[0] if key != "form" or any(row.form for row in rows)]
    table = [[prose(notation, key) if key else "" for key in columns], *([line[k] for k in columns] for line in body)]
    if isinstance(notation, Latex):
        heading, *lines = (" & ".join(line) for line in table)
        joined = " \\\\\n".join(lines)
        return [f"\\begin{{array}}{{r{'l' * (len(columns) - 1)}}}\n{heading} \\\\ \\hline\n{joined}\n\\end{{array}}"]
    widths = [max(map(_width, column)) for column in zip(*table, strict=True)]
    padded = ([cell + " " * (width - _width(cell)) for cell, width in zip(line, widths, strict=True)] for line in table)
    return ["  ".join(line).rstrip() for line in padded]


def _width(text: str) -> int:
    """Accents take no room."""
    return len(re.sub("[\u0300-\u036f]", "", text))
