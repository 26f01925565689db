"""Formulas in ASCII, for a console that cannot show them, as many on Windows cannot."""

from __future__ import annotations

import itertools
import re
import sys
import unicodedata

from ..core.names import GREEK

_SIGNS = {
    **GREEK,
    **dict.fromkeys("⎡⎢⎣", "["),
    **dict.fromkeys("⎤⎥⎦", "]"),
    **{"−": "-", "·": ".", "×": "x", "∘": "o", "▷": "|>", "∂": "d", "∇": "grad ", "√": "sqrt", "½": "1/2", "…": "..."},
    **{"‖": "||", "⟨": "<", "⟩": ">", "∈": "in", "∞": "inf", "↔": "<->", "↦": "|->", "′": "'", "\u0303": "~"},
    **{"≻": ">", "⪰": ">=", "≥": ">=", "≺": "<", "⪯": "<=", "≤": "<=", "≠": "!=", "≈": "~="},
    **{"⁺": "+", "⁻": "^-", "¹": "1", "²": "^2", "ᴴ": "^H", "ᵀ": "^T"},
}
_MATRIX_ROW = re.compile(r"(.*?[⎡⎢⎣]) (.*) ([⎤⎥⎦].*)")


def for_console(text: str) -> str:
    """The text itself if standard output can encode it, and else its spelling in ASCII."""
    try:
        text.encode(getattr(sys.stdout, "encoding", None) or "utf-8")
    except (UnicodeError, LookupError):
        groups = itertools.groupby(text.split("\n"), key=lambda line: bool(_MATRIX_ROW.fullmatch(line)))
        return "\n".join(line for is_matrix, lines in groups for line in (_aligned if is_matrix else _spelt)([*lines]))
    return text


def _in_ascii(text: str) -> str:
    text = re.sub(r"√(\w+)", r"√(\1)", text)
    text = "".join(_SIGNS.get(char, char) for char in text.replace("⁻ᴴ", "^-H").replace("^½", "^(1/2)"))
    # Script letters and subscripts have plain twins, and a letter with a tilde comes apart.
    text = unicodedata.normalize("NFKD", text).replace("\u0303", "~")
    return text.encode("ascii", "backslashreplace").decode()


def _spelt(lines: list[str]) -> list[str]:
    return list(map(_in_ascii, lines))


def _aligned(lines: list[str]) -> list[str]:
    """Rows of matrices, whose entries change their widths when they are spelt out."""
    parts = [match.groups() for line in lines if (match := _MATRIX_ROW.fullmatch(line))]
    rows = [
        (_in_ascii(left), _spelt(re.split(" {2,}", cells.strip())), _in_ascii(right)) for left, cells, right in parts
    ]
    widths = [max(map(len, column)) for column in itertools.zip_longest(*(row[1] for row in rows), fillvalue="")]
    indent = max(len(left) for left, _, _ in rows)
    return [f"{left:>{indent}} {'  '.join(map(str.rjust, cells, widths))} {right}" for left, cells, right in rows]
