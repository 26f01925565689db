"""Write the table of the paper's twenty schemes into worst-cases.md. It takes a few minutes."""

from __future__ import annotations

import functools
import re
from bisect import bisect_left
from pathlib import Path

import opsplit as ops

PAGE = Path(__file__).with_name("worst-cases.md")
HEADER = ["| Scheme | Steps | At $t = 1$ | Converges at | Fails at |", "|---|---|---|---|---|"]
HUNDREDTHS = range(1, 401)  # the values of t that are tried

# The steps of each scheme as multiples of t, or for PDS of 1/t, such that its condition is t < 1.
STEPS = {
    **{f"LAG-{n}": {"Γ": 1 / 2 if n in ("I", "VII") else 1} for n in ("I", "II", "III", "IV", "V", "VI", "VII")},
    **{f"PDS-{n}": {"Γ": 1} for n in ("I", "II", "III", "IV", "V", "VI", "VII")},
    "MIX-I": {"Γ": 1 / 2, "Θ": 1 / 3},
    "MIX-II": {"Γ": 1 / 2, "Θ": 1 / 3},
    "MIX-III": {"Γ": 1, "Θ": 1},
    "MIX-IV": {"Γ": 1 / 2, "Θ": 1 / 2},
    "MIX-V": {"Γ": 1 / 2, "Θ": 1 / 3},
    "MIX-VI": {"Γ": 1, "Θ": 1},
}


def scheme_at(name: str, t: float) -> ops.Scheme:
    parts = {"A": ops.linear("A", norm=1), "B": ops.linear("B", norm=1), "M": 1, "Ω": 1}
    parts |= {step: share * (1 / t if name.startswith("PDS") else t) for step, share in STEPS[name].items()}
    return ops.scheme(name, **{symbol: parts[symbol] for symbol in ops.scheme(name).symbols if symbol in parts})


def row(name: str) -> str:
    @functools.cache
    def verdict(hundredths: int) -> str:
        return scheme_at(name, hundredths / 100).worst_case().verdict

    # The boundary is tried first, since the answer so often lies on it.
    side = HUNDREDTHS[100:] if verdict(100) != "fails" else HUNDREDTHS[98:100]
    first = side.start + bisect_left(side, True, key=lambda k: verdict(k) == "fails")
    below = HUNDREDTHS[: first - 1]
    last = (
        below[-1]
        if verdict(below[-1]) == "converges"
        else bisect_left(below, True, key=lambda k: verdict(k) != "converges")
    )
    fails = f"{first / 100:.2f}" if first in HUNDREDTHS else "none"
    assert verdict(last) == "converges" and (fails == "none" or verdict(first) == "fails")
    unit = "1/t" if name.startswith("PDS") else "t"
    steps = ", ".join(f"{step} = {unit}" + f"/{1 / share:g}" * (share != 1) for step, share in STEPS[name].items())
    return f"| {name} | {steps} | {verdict(100)} | {last / 100:.2f} | {fails} |"


if __name__ == "__main__":
    table = "\n".join([*HEADER, *map(row, STEPS)]) + "\n"
    page = PAGE.read_text(encoding="utf-8")
    PAGE.write_text(re.sub(r"(?m)^\| Scheme \|.*\n(\|.*\n)*", lambda _: table, page), encoding="utf-8")
