"""How soon a relative objective error of 10⁻⁶ is reached."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import opsplit as ops

from . import handwritten, peers, workloads
from .measuring import iterations_to, seconds, table, times
from .steps import ENGINES

_ERROR = 1e-6
_PATIENCE = 4000  # a peer that is not there by now is reported as a bound


def _ours(problem: Any, iterations: int, callback: Any = None, **options: Any) -> ops.Result:
    return ops.solve(problem.objective(), tol=0, max_iter=iterations, callback=callback, progress=False, **options)


def _closeness(problem: Any) -> Callable[[np.ndarray], bool]:
    best = problem.value(ops.solve(problem.objective(), tol=1e-7, progress=False).x)
    return lambda x: problem.value(x) <= best * (1 + _ERROR)


def _projected(run: peers.Solver, count: int) -> float:
    """A peer's time for that many iterations, from a short run with no callback."""
    return seconds(partial(run, 50), 2) * count / 50


def _best_of_grid(problem: workloads.Imaging, is_close: Any) -> tuple[int, float, str]:
    """PDHG at each balance √(σ/τ), and the adaptive PDHG. Each gets only as long as the best so far took."""
    middle = 0.125 if problem.name == "deblur" else 16.0
    runs = {f"balance {b:g}": peers.pyproximal_pdhg(problem, b) for b in middle * np.array([1, 2, 4, 0.5, 0.25])}
    best = (_PATIENCE, "none")
    for name, run in (runs | {"adaptive": (adaptive := peers.pyproximal_adaptive(problem))}).items():
        if (count := iterations_to(run, is_close, best[0] - 1)) is not None:
            best = (count, name)
    return best[0], _projected(runs.get(best[1], adaptive), best[0]), best[1]


def imaging() -> None:
    rows, stops = [], []
    for name in workloads.IMAGING:
        problem = workloads.imaging(name, 256)
        is_close = _closeness(problem)
        count = iterations_to(partial(_ours, problem, engine="numba"), is_close, _PATIENCE) or _PATIENCE
        ours = [seconds(partial(_ours, problem, count, engine=engine)) for engine in ENGINES]
        needed = iterations_to(plain := peers.pyproximal_pdhg(problem), is_close, 4 * _PATIENCE)
        untuned, bound = _projected(plain, needed or 4 * _PATIENCE), "" if needed else "over "
        tuned_count, tuned, which = _best_of_grid(problem, is_close)
        ratios = [bound + times(untuned / t) for t in ours] + [times(tuned / t) for t in ours]
        rows.append(
            [name, count, *ours, f"{bound}{untuned:.0f}", f"{tuned:.1f} ({which}, {tuned_count:,} steps)", *ratios]
        )
        results = [ops.solve(problem.objective(), engine=engine, progress=False) for engine in (*ENGINES, "auto")]
        stops.append([name, results[0].iterations, *(result.time for result in results)])
    header = ["", "Steps", "NumPy", "Numba", "PyProximal, τ = σ", "PyProximal, best of a grid"]
    table(
        "Seconds to an error of 10⁻⁶, 256²",
        [*header, "τ = σ / NumPy", "τ = σ / Numba", "Best / NumPy", "Best / Numba"],
        rows,
    )
    table('Seconds to the status "converged", 256²', ["", "Steps", "NumPy", "Numba", "auto"], stops)


def lasso() -> None:
    rows = []
    for label, correlation, shared in (
        ("Neighbours, 0.5", 0.5, False),
        ("Neighbours, 0.9", 0.9, False),
        ("All, 0.3", 0.3, True),
    ):
        problem = workloads.lasso(correlation, shared=shared)
        is_close, fista = _closeness(problem), peers.pyproximal_fista(problem)
        counts = [iterations_to(run, is_close, _PATIENCE) or _PATIENCE for run in (partial(_ours, problem), fista)]
        ours, theirs = seconds(partial(_ours, problem, counts[0])), seconds(partial(fista, counts[1]), 2)
        rows.append([label, counts[0], ours, counts[1], theirs, times(theirs / ours)])
    table(
        "Lasso, 1,000 × 4,000",
        ["Correlation of columns", "Steps", "Seconds", "FISTA's steps", "FISTA's seconds", "Ratio"],
        rows,
    )


def netlib(folder: Path) -> None:
    rows = []
    for program in workloads.netlib(folder):
        result = ops.solve(program.objective(), progress=False)
        error = f"{abs(program.cost @ result.x / program.optimum - 1):.0e}" if result.status == "converged" else ""
        ours = seconds(lambda p=program: ops.solve(p.objective(), progress=False))  # type: ignore[misc]
        osqp, scs = (seconds(partial(run, program), 2) for run in (peers.osqp_run, peers.scs_run))
        theirs = f"{1e3 * osqp:.3g} ({peers.osqp_run(program)[0]})".replace("e+03", "×10³")
        rows.append(
            [program.name, result.status, error, result.iterations, 1e3 * ours, theirs, 1e3 * scs, times(ours / scs)]
        )
    table("Netlib", ["", "Status", "Error", "Steps", "ms", "OSQP, ms", "SCS, ms", "opsplit / SCS"], rows)


def accelerations() -> None:
    both = ["relaxation", "rebalancing"]
    choices = [False, ["relaxation"], ["rebalancing"], both, [*both, "halpern"], [*both, "anderson"]]
    problems = [workloads.imaging(name, 128) for name in workloads.IMAGING]
    tests = [_closeness(problem) for problem in problems]
    rows: list[list[Any]] = [
        [
            ", ".join(choice) if isinstance(choice, list) else "none",
            *(
                iterations_to(partial(_ours, p, accelerate=choice, engine="numba"), t, 6000)
                for p, t in zip(problems, tests, strict=True)
            ),
        ]
        for choice in choices
    ]

    def with_momentum(count: int, callback: Any) -> None:
        iterates = handwritten.strongly_convex_pdhg(problems[0].data, problems[0].weight, ops.Gradient((128, 128)))
        for x in itertools.islice(iterates, count):
            callback(x)

    rows.append(["momentum for a strongly convex term", iterations_to(with_momentum, tests[0], 6000), "", "", ""])
    table("Steps to an error of 10⁻⁶, 128², at most 6,000", ["Accelerations", *workloads.IMAGING], rows)
