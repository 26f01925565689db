"""Users' names in LaTeX and in source code, where they must stay names."""

from __future__ import annotations

import keyword
import re
import string
import unicodedata

from ..core.names import GREEK, LETTERS, ascii_name

_SCRIPT = dict(zip("𝒜ℬ𝒞𝒟ℰℱ𝒢ℋℐ𝒥𝒦ℒℳ𝒩𝒪𝒫𝒬ℛ𝒮𝒯𝒰𝒱𝒲𝒳𝒴𝒵", string.ascii_uppercase, strict=True))
_VARIANTS = {"ℓ": "ell", "ϕ": "phi", "ϵ": "epsilon", "ϑ": "vartheta", "ϱ": "varrho", "µ": "mu"}
_MARKS = {0x300: "grave", 0x301: "acute", 0x302: "hat", 0x303: "tilde", 0x304: "bar", 0x307: "dot", 0x308: "ddot"}
_ACCENTS = {chr(code): name for code, name in _MARKS.items()}
_SUBSCRIPTS = str.maketrans("₀₁₂₃₄₅₆₇₈₉", string.digits)
_SIGNS = {"‖": "Vert", "≤": "leq", "≥": "geq", "≻": "succ", "⪰": "succeq", "·": "cdot", "∘": "circ", "∂": "partial"}

# These forms mean the same to LaTeX and to MathJax, and none can open a tag or close the formula.
_ESCAPES = {
    **{char: "\\" + char for char in "_%#&{} "},
    **{char: "{" + char + "}" for char in "<>"},
    "\\": r"\backslash{}",
    "^": r"{\wedge}",
    "~": r"{\sim}",
    "$": r"\$",
    "′": "{}'",
    **{char: f"\\{name}{{}}" for char, name in (GREEK | _VARIANTS | _SIGNS).items()},
    **{char: rf"\mathcal{{{letter}}}" for char, letter in _SCRIPT.items()},
    **{char: f"{{}}^{{{plain}}}" for char, plain in zip("¹²ᵏᴴ⁺⁻", "12kH+-", strict=True)},
    **{chr(code): f"{{}}_{{{chr(digit)}}}" for code, digit in _SUBSCRIPTS.items()},
    "−": "-",
}


def latex_escaped(text: str) -> str:
    return "".join(
        _ESCAPES.get(char) or (char if char.isascii() and char.isprintable() else f"U{{+}}{ord(char):04X}")
        for char in text
    )


def latex_prose(text: str) -> str:
    """Words. Text mode is kept for the characters that LaTeX and MathJax both take as they are."""
    pieces = re.split(r"([A-Za-z0-9 ,.:;'()\[\]+-]+)", text)
    return "".join(
        rf"\text{{{piece}}}" if k % 2 else rf"\mathrm{{{latex_escaped(piece)}}}"
        for k, piece in enumerate(pieces)
        if piece
    )


def _letter(text: str) -> str | None:
    """One letter, which may be Greek, spelt out, or under an accent."""
    text = unicodedata.normalize("NFD", text)
    if text[-1:] in _ACCENTS and len(text) == 2 and (bare := _letter(text[0])) is not None:
        return rf"\{_ACCENTS[text[-1]]}{{{bare}}}"
    if text in _SCRIPT:
        return rf"\mathcal{{{_SCRIPT[text]}}}"
    if text in GREEK or text in _VARIANTS or text in LETTERS:
        return "\\" + (GREEK | _VARIANTS).get(text, text)
    return text if len(text) == 1 and text in string.ascii_letters else None


def latex_parts(name: str) -> tuple[str, str]:
    """A name as its stem and its subscript. Anything but a letter with an index is upright text."""
    if (letter := _letter(name)) is not None:
        return letter, ""
    indexed = re.fullmatch(r"(.+?)(?:_?([0-9]+)|_([A-Za-z0-9]+))", name.translate(_SUBSCRIPTS))
    if indexed and (letter := _letter(indexed[1])) is not None:
        index = indexed[2] or _letter(indexed[3]) or rf"\mathrm{{{indexed[3]}}}"
        return letter, f"_{{{index}}}"
    if name[-1] in "'′" and (letter := _letter(name[:-1])) is not None:
        return f"{{{letter}'}}", ""
    return rf"\mathrm{{{latex_escaped(name)}}}", ""


def latex_name(name: str) -> str:
    return "".join(latex_parts(name))


def identifier(name: str) -> str:
    spelt = "".join(f"_{_ACCENTS[c]}" if c in _ACCENTS else c for c in unicodedata.normalize("NFKD", name))
    plain = re.sub(r"[^A-Za-z0-9_]", "_", re.sub("['′]", "_prime", ascii_name(spelt))).strip("_") or "item"
    return (
        plain + "_" if keyword.iskeyword(plain) or plain in ("np", "step", "len") else "_" * plain[0].isdigit() + plain
    )
