"""What a step that varies costs beside a fixed one, and how many steps it saves."""

from __future__ import annotations

from functools import partial

import opsplit as ops

from .measuring import Cell, in_turns, sized, table, times
from .workloads import IMAGING, Imaging, imaging


def _pdhg(problem: Imaging, name: str = "PDHG") -> ops.Scheme:
    return ops.scheme(
        name, f=ops.SquaredL2(problem.data), g=problem.weight * ops.L21(), A=ops.Gradient(problem.data.shape)
    )


def _pairs(problem: Imaging) -> dict[str, tuple[ops.Scheme, ops.Scheme]]:
    """Each method, and a fixed one with the same passes."""
    f, h = 0.1 * ops.L1(), ops.SquaredL2(problem.data) + ops.Huber(0.1) @ ops.Gradient(problem.data.shape)
    step, pdhg = 1 / h.lipschitz, _pdhg(problem)

    def momentum(x: ops.LinearMap, y: ops.LinearMap) -> tuple[object, object]:
        new = f.prox(y - step * h.grad(y), step)
        return new, new + 0.9 * (new - x)

    return {
        "PDHG, accelerated": (pdhg.accelerated(), pdhg),
        "FISTA, beside constant momentum": (ops.scheme("FISTA", f=f, h=h), ops.iteration(momentum)),
    }


def cost() -> None:
    rows: list[list[Cell]] = []
    for size, steps in sized([(128, 5000), (512, 1000), (2048, 60)], [(16, 10)]):
        for name, schemes in _pairs(imaging("denoise", size)).items():
            solve = partial(ops.solve, tol=0, engine="numba", progress=False)
            # The difference of two lengths leaves out what a run spends before its first step.
            runs = [partial(solve, scheme, max_iter=count) for scheme in schemes for count in (2 * steps, steps)]
            long, short, fixed_long, fixed_short = in_turns(runs, 3)
            varying, fixed = 1e3 * (long - short) / steps, 1e3 * (fixed_long - fixed_short) / steps
            rows.append([name, f"{size}²", fixed, varying, times(varying / fixed)])
    table("One compiled step, in ms", ["Method", "Size", "Fixed", "Varying", "Ratio"], rows)


def counts() -> None:
    rows: list[list[Cell]] = []
    problems = {name: imaging(name, sized(128, 16)) for name in IMAGING}
    heavy = imaging("denoise", sized(128, 16))
    heavy.weight, problems["denoise, weight 0.5"] = 0.5, heavy
    for name, problem in problems.items():
        for tol in (1e-4, 1e-6):
            row: list[Cell] = [name, f"{tol:g}"]
            plain = ops.scheme("PDHG")
            for method in (None, plain, plain.accelerated(), plain.anchored()):
                try:
                    result = ops.solve(problem.objective(), method, tol=tol, max_iter=sized(20_000, 50), progress=False)
                    row.append(result.iterations if result.status == "converged" else None)
                except ops.UnsupportedError:
                    row.append("does not apply")
            rows.append(row)
    table("Steps to converge", ["Problem", "tol", "Planner", "PDHG", "Accelerated", "Anchored"], rows)
