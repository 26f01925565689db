"""Users' names in LaTeX and in source code, where they must stay names."""

import keyword
import re
import unicodedata

_LOWER = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu "
    "nu xi pi rho sigma tau upsilon phi chi psi omega"
)
_UPPER = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
GREEK = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ∇", f"{_LOWER} {_UPPER} nabla".split(), strict=True))
_SCRIPT = dict(zip("𝒜ℬ𝒟𝒢𝒦ℒℳ𝒫𝒬𝒮𝒯", "ABDGKLMPQST", strict=True))

# These forms mean the same to LaTeX and to MathJax, and none can open a tag or close the formula.
_ESCAPES = {
    **{char: "\\" + char for char in "_%#&{} "},
    **{char: "{" + char + "}" for char in "<>"},
    "\\": r"\backslash{}",
    "^": r"{\wedge}",
    "~": r"{\sim}",
    "$": r"\$",
    "′": "{}'",
    **{char: f"\\{name}{{}}" for char, name in GREEK.items()},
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


def latex_name(name: str) -> str:
    if name in _SCRIPT:
        return rf"\mathcal{{{_SCRIPT[name]}}}"
    if name in GREEK or name in GREEK.values():
        return "\\" + GREEK.get(name, name)
    if len(name) == 1 and name.isascii() and name.isalpha():
        return name
    if indexed := re.fullmatch(r"([^\W\d_])_?([0-9]+)", name):
        return f"{latex_name(indexed[1])}_{{{indexed[2]}}}"
    return rf"\mathrm{{{latex_escaped(name)}}}"


def ascii_name(name: str) -> str:
    """The name as it is typed on a keyboard: Gamma for Γ."""
    return "".join(GREEK.get(char, char) for char in name)


def identifier(name: str) -> str:
    plain = re.sub(r"[^A-Za-z0-9_]", "_", unicodedata.normalize("NFKD", ascii_name(name))).strip("_") or "item"
    return (
        plain + "_" if keyword.iskeyword(plain) or plain in ("np", "step", "len") else "_" * plain[0].isdigit() + plain
    )
