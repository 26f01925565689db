"""How soon a relative objective error of 10⁻⁶ is reached."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

import opsplit as ops
from opsplit.driver.acceleration import Accelerate, Name
from opsplit.engines.engine import EngineName

from . import peers, workloads
from .measuring import Callback, Cell, iterations_to, seconds, settings, sized, table, times
from .steps import ENGINES

_ERROR = 1e-6
_PATIENCE = 4000  # a peer that is not there by now is reported as a bound


Problem = workloads.Imaging | workloads.Lasso
IsClose = Callable[[np.ndarray], bool]


class Counts(NamedTuple):
    """PyProximal's steps with τ = σ, `None` if it does not get there; and with the best balance √(σ/τ) of a grid."""

    untuned: int | None
    tuned: int
    balance: float | None  # `None` for its adaptive method


# Steps do not depend on the machine, so those at 256² are kept here; `--recount` counts them anew. The tuned ones are
# PyProximal 0.13's. The untuned ones were counted, to the next hundred, on the same iteration run by opsplit.
_COUNTED = {
    "denoise": Counts(15_200, 820, 32),
    "deblur": Counts(4500, 1680, 0.25),
    "inpaint": Counts(None, 2810, 64),
    "impulse": Counts(16_000, 2250, 16),
}


def _ours(
    problem: Problem,
    iterations: int,
    callback: Callback | None = None,
    engine: EngineName = "auto",
    accelerate: Accelerate = None,
) -> ops.Result:
    objective = problem.objective()
    return ops.solve(
        objective, tol=0, max_iter=iterations, callback=callback, engine=engine, accelerate=accelerate, progress=False
    )


def _closeness(problem: Problem) -> IsClose:
    best = problem.value(np.asarray(ops.solve(problem.objective(), tol=1e-7, progress=False).x))
    return lambda x: problem.value(x) <= best * (1 + _ERROR)


def _peer(problem: workloads.Imaging, balance: float | None) -> peers.Solver:
    return peers.pyproximal_adaptive(problem) if balance is None else peers.pyproximal_pdhg(problem, balance)


def _counted(problem: workloads.Imaging, is_close: IsClose) -> Counts:
    """Each balance gets only as long as the best so far took."""
    middle = 0.125 if problem.name == "deblur" else 16.0
    counts = Counts(iterations_to(_peer(problem, 1.0), is_close, 4 * _PATIENCE), _PATIENCE, 1.0)
    for balance in (*(middle * factor for factor in (1, 2, 4, 0.5, 0.25)), None):
        if (count := iterations_to(_peer(problem, balance), is_close, counts.tuned - 1)) is not None:
            counts = counts._replace(tuned=count, balance=balance)
    return counts


def imaging(recount: bool) -> None:
    rows: list[list[Cell]] = []
    for name in sized(workloads.IMAGING, workloads.IMAGING[:1]):
        problem = workloads.imaging(name, sized(256, 16))
        is_close = _closeness(problem)
        count = iterations_to(partial(_ours, problem, engine="numba"), is_close, _PATIENCE) or _PATIENCE
        ours = [seconds(partial(_ours, problem, count, engine=engine), 2) for engine in ENGINES]
        counts = _counted(problem, is_close) if recount or settings.is_small else _COUNTED[name]
        # A peer's time is projected from a short run with no callback.
        plain, best = (seconds(partial(_peer(problem, balance), 50), 2) / 50 for balance in (1.0, counts.balance))
        untuned, tuned = plain * (counts.untuned or 4 * _PATIENCE), best * counts.tuned
        bound, which = (
            "" if counts.untuned else "over ",
            f"balance {counts.balance:g}" if counts.balance else "adaptive",
        )
        theirs = [
            f"{bound}{untuned:.0f} ({counts.untuned or 4 * _PATIENCE:,} steps)",
            f"{tuned:.1f} ({which}, {counts.tuned:,} steps)",
        ]
        rows.append(
            [
                name,
                count,
                *ours,
                *theirs,
                *(bound + times(untuned / t) for t in ours),
                *(times(tuned / t) for t in ours),
            ]
        )
    header = ["", "Steps", "NumPy", "Compiled", "PyProximal, τ = σ", "PyProximal, best of a grid"]
    ratios = ["τ = σ / NumPy", "τ = σ / compiled", "Best / NumPy", "Best / compiled"]
    table("Seconds to an error of 10⁻⁶, 256²", [*header, *ratios], rows)


def converged() -> None:
    rows: list[list[Cell]] = []
    for name in sized(workloads.IMAGING, workloads.IMAGING[:1]):
        problem = workloads.imaging(name, sized(256, 16))
        results = [ops.solve(problem.objective(), engine=engine, progress=False) for engine in (*ENGINES, "auto")]
        rows.append([name, results[0].iterations, *(result.time for result in results)])
    table('Seconds to the status "converged", 256²', ["", "Steps", "NumPy", "Compiled", "auto"], rows)


def fista() -> None:
    rows = []
    for label, correlation, shared in (
        ("Neighbours, 0.5", 0.5, False),
        ("Neighbours, 0.9", 0.9, False),
        ("All, 0.3", 0.3, True),
    ):
        problem = workloads.lasso(correlation, *sized((1000, 4000), (50, 200)), shared=shared)
        is_close, peer = _closeness(problem), peers.pyproximal_fista(problem)
        counts = [iterations_to(run, is_close, _PATIENCE) or _PATIENCE for run in (partial(_ours, problem), peer)]
        ours, theirs = seconds(partial(_ours, problem, counts[0]), 2), seconds(partial(peer, 50), 2) * counts[1] / 50
        rows.append([label, counts[0], ours, counts[1], theirs, times(theirs / ours)])
    table(
        "Lasso against FISTA, 1,000 × 4,000",
        ["Correlation of columns", "Steps", "Seconds", "FISTA's steps", "FISTA's seconds", "Ratio"],
        rows,
    )


def accelerations() -> None:
    both: list[Name] = ["relaxation", "rebalancing"]
    choices: list[Accelerate] = [False, ["relaxation"], ["rebalancing"], both, [*both, "halpern"], [*both, "anderson"]]
    problems = [workloads.imaging(name, sized(128, 16)) for name in workloads.IMAGING]
    tests = [_closeness(problem) for problem in problems]
    rows: list[list[Cell]] = [
        [
            ", ".join(choice) if isinstance(choice, list) else "none",
            *(
                iterations_to(partial(_ours, p, accelerate=choice, engine="numba"), t, sized(6000, 20))
                for p, t in zip(problems, tests, strict=True)
            ),
        ]
        for choice in choices
    ]
    table("Steps to an error of 10⁻⁶, 128², at most 6,000", ["Accelerations", *workloads.IMAGING], rows)
