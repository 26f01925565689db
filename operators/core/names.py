"""Greek letters, and how they are typed on a keyboard."""

from __future__ import annotations

_LOWER = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu "
    "nu xi pi rho sigma tau upsilon phi chi psi omega"
)


_UPPER = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"


GREEK = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ∇", f"{_LOWER} {_UPPER} nabla".split(), strict=True))


LETTERS = {name: letter for letter, name in GREEK.items()}


def ascii_name(name: str) -> str:
    """The name as it is typed on a keyboard: Gamma for Γ."""
    return "".join(GREEK.get(char, char) for char in name)
