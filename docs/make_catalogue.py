"""Write docs/schemes.md from the catalogue: python docs/make_catalogue.py"""

from pathlib import Path

import opsplit as ops
from opsplit.operators.core.names import ascii_name
from opsplit.schemes.catalogue import summary

INTRODUCTION = """\
# The catalogue

<!-- Written by docs/make_catalogue.py. Edit that file or the catalogue, and run it again. -->

Each scheme is stored as its triple alone. The iterations and conditions below are derived from it, and
`opsplit show NAME` prints the same. LAG, PDS and MIX are the schemes of F. Xue, "The operator splitting schemes
revisited"; a [separate page](corrections.md) lists where they differ from the published tables.

`ops.scheme(name, **parts)` builds one. Case and punctuation in the name do not matter.

| Part | Meaning |
|---|---|
| `f`, `g`, `h` | Convex functions, or any monotone operators |
| `A`, `B` | Linear maps |
| `M`, `Omega` | The metrics of $x$ and of $a$ |
| `Gamma`, `Theta` | Dual step sizes; but in PDS, PDHG and Condat-Vu, `Gamma` is the dual metric |
| `gamma`, `tau`, `sigma` | Scalar steps. ADMM also takes a metric `Gamma`, and PDHG takes `M` and `Gamma` |
| `relaxation` | A positive number that multiplies $\\mathcal M$. To over-relax ADMM, use `reduce().relaxed(λ)` |
| `preconditioner="diagonal"` | Choose the metrics that are left out entry by entry |
| `operators` | For the graph methods: a list of operators, or their number |
| `edges`, `tree` | For graph-DRS: pairs of nodes from 0, or a NetworkX graph. The default is the complete graph |

A string as a part renames it, so `Omega="Gamma"` makes two metrics one. With no data, the parts left out are symbols.
With data, the metrics left out are [chosen from the conditions](certificates.md#choosing-metrics).

In the iterations, `prox_f^W(v)` minimises $f + \\frac12\\|\\cdot - v\\|_W^2$, and `prox_{τ f}` has $W = 1/\\tau$.
`x̃` is a prediction, and `x⁺` the next iterate.
"""


def page() -> str:
    lines = [INTRODUCTION, "| Scheme | Parts | Variables | Reduced |", "|---|---|---|---|"]
    sections = []
    for name in ops.scheme_names():
        scheme = ops.scheme(name)
        reduced = scheme.reduce()
        before, after = len(scheme.variables), len(reduced.variables)
        parts = " ".join(sorted(map(ascii_name, scheme.symbols), key=lambda part: (len(part) > 1, part.swapcase())))
        lines.append(f"| [{name}](#{name.lower()}) | `{parts}` | {before} | {after} |")
        printed = [scheme.triple(), scheme, scheme.certify(), *([reduced] if after < before else [])]
        sections += ["", f"## {name}", "", summary(name), "", "```", "\n\n".join(map(str, printed)), "```"]
    return "\n".join([*lines, *sections, ""])


if __name__ == "__main__":
    Path(__file__).with_name("schemes.md").write_text(page(), encoding="utf-8")
