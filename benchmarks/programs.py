"""Linear and quadratic programs, against SCS, OSQP and Clarabel."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import opsplit as ops

from .measuring import Cell, table, times

_TOLERANCE, _SECONDS, _AGREEMENT = 1e-6, 5.0, 1e-4
# Added to every time, so that the smallest programs do not decide the mean.
_SHIFT = 0.01
# A longer run is timed once.
_BRIEF = 0.2


@dataclass
class Program:
    """½⟨x, Px⟩ + ⟨cost, x⟩ + offset, with bounds on x and on the rows of the matrix."""

    hessian: sp.csr_array
    cost: np.ndarray
    matrix: sp.csr_array
    bounds: tuple[np.ndarray, np.ndarray]
    row_bounds: tuple[np.ndarray, np.ndarray]
    offset: float = 0.0
    optimum: float = math.nan  # ∞ if it is infeasible, and −∞ if it is unbounded

    def value(self, x: np.ndarray) -> float:
        return float(x @ (self.hessian @ x) / 2 + self.cost @ x + self.offset)

    def objective(self) -> ops.Function:
        cost = ops.Quadratic(self.hessian, self.cost) if self.hessian.nnz else ops.Linear(self.cost)
        return cost + ops.Box(*self.bounds) + ops.Box(*self.row_bounds) @ self.matrix

    def all_rows(self) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
        """The constraints, with the bounds on x as further rows."""
        lower, upper = (np.concatenate(pair) for pair in zip(self.row_bounds, self.bounds, strict=True))
        return sp.vstack([self.matrix, sp.eye_array(len(self.cost))], format="csr"), lower, upper


def loaded(path: Path) -> Program:
    with np.load(path) as d:
        size = len(d["cost"])
        matrix = sp.csr_array((d["value"], (d["row"], d["col"])), shape=(len(d["row_lower"]), size))
        entries = (d["p_value"], (d["p_row"], d["p_col"])) if "p_value" in d else (size, size)
        bounds = (d["lower"], d["upper"]), (d["row_lower"], d["row_upper"])
        hessian, offset = sp.csr_array(entries, shape=(size, size)), float(d.get("offset", 0.0))
        return Program(hessian, d["cost"], matrix, *bounds, offset, float(d["optimum"]))


def degenerate(program: Program) -> Program:
    """A linear program with a sparse semidefinite term on a tenth of its unknowns. Its optimum is not known."""
    generator, size = np.random.default_rng(0), len(program.cost)
    rank, sizes = max(2, size // 20), np.abs(program.cost[program.cost != 0])
    columns = generator.choice(size, max(3, size // 10), replace=False)
    at = np.repeat(np.arange(rank), 3), generator.choice(columns, 3 * rank)
    root = sp.csr_array((generator.standard_normal(3 * rank), at), shape=(rank, size))
    return replace(program, hessian=sp.csr_array(np.median(sizes) * root.T @ root), optimum=math.nan)


class Claim(NamedTuple):
    """A solver's optimal value: ±∞ for a program with no solution, and NaN if it gave up."""

    value: float
    steps: int


def _claim(program: Program, status: str, x: np.ndarray, steps: int) -> Claim:
    values = {
        "infeasible": math.inf,
        "primal infeasible": math.inf,
        "unbounded": -math.inf,
        "dual infeasible": -math.inf,
    }
    return Claim(program.value(x) if status in ("converged", "solved") else values.get(status, math.nan), steps)


def by_opsplit(program: Program) -> Claim:
    result = ops.solve(program.objective(), tol=_TOLERANCE, time_limit=_SECONDS, progress=False)
    return _claim(program, result.status, np.asarray(result.x), result.iterations)


def _conic(program: Program) -> tuple[sp.csc_matrix, np.ndarray, int]:
    """Ax + s = b, with s zero in so many first rows, and not negative in the rest."""
    matrix, lower, upper = program.all_rows()
    equal = lower == upper
    above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    stacked = sp.csc_matrix(sp.vstack([matrix[equal], matrix[above], -matrix[below]]))
    return stacked, np.concatenate([upper[equal], upper[above], -lower[below]]), int(equal.sum())


def by_scs(program: Program) -> Claim:
    import scs

    matrix, right, equations = _conic(program)
    data = {"A": matrix, "b": right, "c": program.cost}
    data |= {"P": sp.csc_matrix(sp.triu(program.hessian))} if program.hessian.nnz else {}
    options = {"eps_abs": _TOLERANCE, "eps_rel": _TOLERANCE, "time_limit_secs": _SECONDS, "max_iters": 10**9}
    result = scs.SCS(data, {"z": equations, "l": right.size - equations}, verbose=False, **options).solve()
    return _claim(program, result["info"]["status"], result["x"], result["info"]["iter"])


def by_clarabel(program: Program) -> Claim:
    import clarabel

    (matrix, right, equations), settings = _conic(program), clarabel.DefaultSettings()
    settings.verbose, settings.time_limit = False, _SECONDS
    cones = [clarabel.ZeroConeT(equations), clarabel.NonnegativeConeT(right.size - equations)]
    hessian = sp.csc_matrix(sp.triu(program.hessian))
    result = clarabel.DefaultSolver(hessian, program.cost, matrix, right, cones, settings).solve()
    words = {"Solved": "solved", "PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}
    return _claim(program, words.get(str(result.status), ""), np.asarray(result.x), result.iterations)


def by_osqp(program: Program) -> Claim:
    import osqp

    (matrix, lower, upper), solver = program.all_rows(), osqp.OSQP()
    options = {"eps_abs": _TOLERANCE, "eps_rel": _TOLERANCE, "time_limit": _SECONDS, "max_iter": 10**9}
    hessian = sp.csc_matrix(sp.triu(program.hessian))
    solver.setup(hessian, program.cost, sp.csc_matrix(matrix), lower, upper, verbose=False, **options)
    result = solver.solve(raise_error=False)
    return _claim(program, result.info.status, result.x, result.info.iter)


def _timed(solver: Callable[[Program], Claim], program: Program) -> tuple[float | None, int]:
    """The seconds to the right answer, or `None`; and the steps."""
    best = math.inf
    for _ in range(2):
        start = time.perf_counter()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                claim = solver(program)
        except Exception:  # each library refuses a program in its own way
            return None, 0
        if (best := min(best, time.perf_counter() - start)) > _BRIEF:
            break
    is_right = math.isclose(claim.value, program.optimum, rel_tol=_AGREEMENT, abs_tol=_TOLERANCE)
    return best if is_right and best <= _SECONDS else None, claim.steps


_SOLVERS = {"opsplit": by_opsplit, "SCS": by_scs, "OSQP": by_osqp, "Clarabel": by_clarabel}


def _compared(title: str, programs: dict[str, Program]) -> None:
    rows: list[list[Cell]] = []
    taken = np.zeros((0, len(_SOLVERS)))
    for name, program in programs.items():
        seconds, steps = zip(*(_timed(solver, program) for solver in _SOLVERS.values()), strict=True)
        taken = np.vstack([taken, np.array(seconds, float)])
        milliseconds = ["not solved" if own is None else 1e3 * own for own in seconds]
        rows.append([name, " × ".join(f"{n:,}" for n in program.matrix.shape), steps[0], *milliseconds])
    rows.append([f"Solved, of {len(programs)}", "", "", *np.isfinite(taken).sum(axis=0).tolist()])
    logs = np.log((taken[:, :1] + _SHIFT) / (taken[:, 1:] + _SHIFT)).T
    means = [times(math.exp(own[np.isfinite(own)].mean())) if np.isfinite(own).any() else "" for own in logs]
    rows.append(["Our time against theirs, with 10 ms added; geometric mean", "", "", "", *means])
    table(title, ["", "Rows × columns", "Steps", *_SOLVERS], rows)


def solved(files: Sequence[Path]) -> None:
    programs = {path.stem: loaded(path) for path in files}
    _compared("Programs, in ms", programs)
    linear = {name: own for name, own in programs.items() if not own.hessian.nnz and math.isfinite(own.optimum)}
    made = {name: degenerate(program) for name, program in linear.items()}
    _compared(
        "Degenerate programs, in ms", {name: replace(own, optimum=by_clarabel(own).value) for name, own in made.items()}
    )
