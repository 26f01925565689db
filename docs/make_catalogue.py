"""Write docs/schemes.md from the catalogue: python docs/make_catalogue.py"""

from pathlib import Path

import opsplit as ops
from opsplit.operators.core.names import ascii_name
from opsplit.schemes.catalogue import summary

INTRODUCTION = """\
# The catalogue

<!-- Written by docs/make_catalogue.py. Edit that file or the catalogue, and run it again. -->

Each scheme is stored as its [triple](designing.md#the-triple-and-the-theorem) or as its update rules. All else is
derived: `opsplit show NAME --reduce` prints the iteration, its conditions and its reduction.
LAG, PDS and MIX are the paper's schemes; a [separate page](corrections.md) lists where they differ from its tables.

`ops.scheme(name, **parts)` builds one. Case and punctuation in the name do not matter.

| Part | Meaning |
|---|---|
| `f`, `g`, `h` | Convex functions, or any monotone operators |
| `F` | A monotone operator that is only evaluated, with its Lipschitz constant |
| `A`, `B`, `c` | Linear maps, and the right side of a constraint |
| `M`, `Omega` | The metrics of $x$ and of $a$ |
| `Gamma`, `Theta` | Dual step sizes; but in PDS, PDHG and Condat-Vu, `Gamma` is the dual metric |
| `gamma`, `tau`, `sigma`, `beta` | Steps, and a momentum. ADMM also takes `Gamma`, and PDHG `M` and `Gamma` |
| `mu` | The modulus that accelerated-PDHG uses |
| `relaxation` | A positive number that multiplies $\\mathcal M$. To over-relax ADMM, use `reduce().relaxed(λ)` |
| `preconditioner="diagonal"` | Choose the metrics that are left out entry by entry |
| `operators` | For the graph methods: a list of operators, or their number |
| `edges`, `tree` | For graph-DRS: pairs of nodes from 0, or a NetworkX graph. The default is the complete graph |

A string as a part renames it, so `Omega="Gamma"` makes two metrics one. With no data, the parts left out are symbols.
With data, the metrics left out are [chosen from the conditions](certificates.md#choosing-metrics). A method with
no triple takes its usual steps, and is proven by its [worst case](worst-cases.md), unless its
[steps vary](varying-steps.md).

In an iteration, `prox_f^W(v)` minimises $f + \\frac12\\|\\cdot - v\\|_W^2$, and `prox_{τ f}` has $W = 1/\\tau$.
`x̃` is a prediction, and `x⁺` the next iterate.
"""


def section(scheme: ops.Scheme) -> str:
    """The iteration, and the conditions that are left to check."""
    conditions = [str(condition) for condition in scheme.certify().conditions if condition.holds is None]
    ending = ["Conditions: " + "; ".join(conditions)] if conditions and scheme._has_a_triple else []
    return "\n\n".join([repr(scheme), *ending])


def page() -> str:
    lines = [INTRODUCTION, "| Scheme | Parts | Variables → reduced | What it is |", "|---|---|---|---|"]
    for name in ops.scheme_names():
        scheme = ops.scheme(name)
        count = f"{len(scheme.variables)}" + ("" if scheme._varies else f"→{len(scheme.reduce().variables)}")
        parts = " ".join(sorted(map(ascii_name, scheme.symbols), key=lambda part: (len(part) > 1, part.swapcase())))
        lines.append(f"| {name} | `{parts}` | {count} | {summary(name)} |")
    return "\n".join([*lines, ""])


def iterations() -> str:
    """What the site adds to the page."""
    return "".join(f"\n## {name}\n\n```\n{section(ops.scheme(name))}\n```\n" for name in ops.scheme_names())


if __name__ == "__main__":
    Path(__file__).with_name("schemes.md").write_text(page(), encoding="utf-8")
