"""The time of a proven rate, and bounds after N steps beside PEPit's: python -m benchmarks.worst_case"""

from __future__ import annotations

import importlib
import inspect
import math
import statistics
import warnings
from collections.abc import Callable
from contextlib import suppress

from cvxpy import SolverError

import opsplit as ops

from .measuring import in_turns, seconds, table, times
from .published_bounds import Case, cases

SOLVER = "CLARABEL"  # as ours, so that the two programs are compared and not two solvers

smooth, strong = ops.function("h", lipschitz=1), ops.function("h", convexity=0.1, lipschitz=1)
A = ops.linear("A", norm=1)


def triple_momentum() -> ops.Scheme:
    r = 1 - math.sqrt(0.1)
    step, momentum, lead = 1 + r, r * r / (2 - r), r * r / ((1 + r) * (2 - r))
    return ops.iteration(lambda x, z: (x + momentum * (x - z) - step * strong.grad(x + lead * (x - z)), x))


def rates() -> None:
    methods = {
        "Proximal gradient": ops.scheme("forward-backward", h=strong, gamma=2 / 1.1),
        "Triple momentum": triple_momentum(),
        "Peaceman-Rachford": ops.scheme("Peaceman-Rachford", f=strong, gamma=math.sqrt(10)),
        "ADMM": ops.scheme("ADMM", g=strong, A=A, gamma=1),
        "Davis-Yin": ops.scheme("Davis-Yin", h=strong, gamma=1),
        "Condat-Vu": ops.scheme("Condat-Vu", g=ops.function("g", lipschitz=1), h=strong, A=A, tau=0.7, sigma=0.7),
        "PDHG at τσ‖A‖² = 1.3": ops.scheme("PDHG", A=A, tau=1.3, sigma=1),
        "MIX-V": ops.scheme("MIX-V", A=A, B=ops.linear("B", norm=1), M=1, Omega=1, Gamma=0.5, Theta=1 / 3),
    }
    rows = []
    for name, method in methods.items():
        case = method.worst_case()
        rows.append([name, case.verdict, f"{case.rate:.6f}", f"{case.attained:.6f}", seconds(method.worst_case, 2)])
    table("One worst case", ["Method", "Verdict", "Proven", "Attained", "Seconds"], rows)


def peer_of(module: str, case: Case) -> tuple[Callable[[], float], str]:
    """PEPit's own example, and a remark if it does not run on our solver."""
    example = getattr(importlib.import_module(f"PEPit.examples.{module}"), f"wc_{case.example}")
    if "solver" not in inspect.signature(example).parameters:
        # Its default solver is not accurate enough here, so we compare with the value that it quotes.
        return lambda: example(**case.given, verbose=-1)[1], "its formula"
    for solver in (SOLVER, "SCS"):
        with suppress(SolverError):
            example(**case.given, solver=solver, verbose=-1)
            break
    return lambda: example(**case.given, solver=solver, verbose=-1)[0], solver * (solver != SOLVER)


def bounds() -> None:
    rows, ratios = [], []
    for module, case in cases():
        (peer, remark), ours = peer_of(module, case), case.bound()
        theirs = peer()
        assert math.isclose(ours.bound, theirs, rel_tol=1e-3), f"{case.example}: {ours.bound} for {theirs}"
        own, other = in_turns([case.bound, peer], rounds=2)
        values = f"{ours.bound:.6g}", f"{theirs:.6g} {remark}".strip(), "yes" if ours.proven else "no"
        rows.append([f"{case.example} ({module.split('_')[0]})", *values, own, other, times(other / own)])
        ratios.append(other / own)
    heading = ["Example", "Bound", "PEPit's", "Proven", "Seconds", "PEPit's", "Sooner by"]
    table(f"{len(rows)} of PEPit's examples", heading, rows)
    counts = len(rows), sum(row[3] == "yes" for row in rows), sum(ratio > 1 for ratio in ratios)
    summary = [*counts, times(statistics.median(ratios)), times(min(ratios))]
    table("In all", ["Agree to 10⁻³", "Proven", "Sooner", "Sooner by, median", "At the least"], [summary])


def long_searches() -> None:
    pdhg, descent = ops.scheme("PDHG", A=A, tau=0.9, sigma=0.9), ops.scheme("forward-backward", h=smooth)
    named = {case.example: case for _, case in cases()}
    fista, halpern = named["accelerated_proximal_gradient_simplified"], named["halpern_iteration"]
    searches = {
        "PDHG after 30 steps": lambda: pdhg.worst_case(steps=30),
        "Proximal gradient for all k": lambda: descent.bind(gamma=1).worst_case(measure="objective"),
        "Halpern for all k": lambda: halpern.method.worst_case(measure=halpern.measure),
        "FISTA for all k": lambda: fista.method.worst_case(measure="objective"),
        "Proximal gradient tuned for 5 steps": lambda: descent.tuned(5, "objective"),
    }
    rows = [[name, str(search()).splitlines()[-1], seconds(search, 1)] for name, search in searches.items()]
    table("Other bounds", ["Search", "Result", "Seconds"], rows)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    rates()
    bounds()
    long_searches()
