"""What one iteration costs, in time and in memory, and what starting up costs."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from functools import partial
from typing import Any

import numpy as np

import opsplit as ops

from . import handwritten, peers
from .measuring import in_turns, peak_bytes, seconds, table, times
from .workloads import Imaging, imaging

ENGINES = ("numpy", "numba")


def plain_pdhg(problem: Imaging, engine: str, iterations: int) -> np.ndarray:
    parts = {"f": ops.SquaredL2(problem.data), "g": problem.weight * ops.L21(), "A": ops.Gradient(problem.data.shape)}
    scheme = ops.scheme("PDHG", **parts, tau=peers.STEP, sigma=peers.STEP)
    return ops.solve(scheme, tol=0, max_iter=iterations, engine=engine, progress=False).x


def iteration() -> None:
    rows, loops = [], [handwritten.fused_loop(threads) for threads in (False, True)]
    for size, ours, theirs in ((16, 20_000, 1000), (512, 500, 40), (2048, 100, 5)):
        problem = imaging("denoise", size)
        by_hand = [partial(loop, problem.data, problem.weight, peers.STEP) for loop in loops]
        runs: list[Any] = [*(partial(plain_pdhg, problem, engine) for engine in ENGINES), *by_hand]
        answers = [run(5) for run in runs]
        assert all(np.allclose(answer, answers[0], atol=1e-12) for answer in answers)
        counts = [ours] * len(runs) + [theirs] * 3
        runs += [peer(problem) for peer in (peers.pyproximal_pdhg, peers.odl_pdhg, peers.skimage_tv)]
        each = 1e3 * np.array(in_turns(list(map(partial, runs, counts)), 3)) / counts
        numpy, numba, *fused, pyproximal, odl, skimage = each.tolist()
        ratios = (times(pyproximal / numpy), times(pyproximal / numba), times(numba / min(fused)))
        rows.append([f"{size}²", odl, pyproximal, skimage, min(fused), numpy, numba, *ratios])
    header = ["Size", "ODL", "PyProximal", "scikit-image", "Fused by hand", "NumPy engine", "Numba engine"]
    table(
        "One iteration of denoising, in ms",
        [*header, "PyProximal / NumPy", "PyProximal / Numba", "Numba / by hand"],
        rows,
    )


def memory() -> None:
    rows, loop = [], handwritten.fused_loop(True)
    problems = [imaging("denoise", size) for size in (512, 1620)]
    by_hand = ("Fused by hand", lambda problem, count: loop(problem.data, problem.weight, peers.STEP, count))
    ours = [(f"{engine} engine", lambda problem, count, e=engine: plain_pdhg(problem, e, count)) for engine in ENGINES]
    for name, run in (*ours, by_hand):
        run(problems[0], 3)
        peaks = [peak_bytes(partial(run, problem, 30)) for problem in problems]
        small, large = in_turns([partial(run, problem, 200) for problem in problems], 2)
        rows.append([name, peaks[0] / problems[0].data.nbytes, times(peaks[1] / peaks[0]), times(large / small)])
    table(
        "Memory of plain PDHG",
        ["", "Peak, in images", "Memory for 10× the unknowns", "Time for 10× the unknowns"],
        rows,
    )


def reduction() -> None:
    problem = imaging("denoise", 512)
    full = ops.scheme("ADMM", f=ops.SquaredL2(problem.data), g=0.1 * ops.L21(), A=ops.Gradient((512, 512)), gamma=8)
    runs = [partial(ops.solve, method, tol=0, max_iter=100, progress=False) for method in (full, full.reduce())]
    states = [sum(x.size for x in run(engine="numba").state) / problem.data.size for run in runs]
    columns = [[10 * t for t in in_turns([partial(run, engine=engine) for run in runs])] for engine in ENGINES]
    rows = list(zip(("ADMM", "Reduced"), states, *columns, strict=True))
    table("Reduced against full ADMM, 512²", ["", "State, in images", "NumPy engine, ms", "Numba engine, ms"], rows)


def _fresh(code: str, cache: str = "") -> float:
    """The seconds that a new interpreter spends on the code."""
    timed = f"import time; start = time.perf_counter()\n{code}\nprint(time.perf_counter() - start)"
    # An installed package has its bytecode, so the checkout is allowed its own.
    variables = os.environ | {"OPSPLIT_CACHE": cache, "PYTHONDONTWRITEBYTECODE": ""}
    run = subprocess.run([sys.executable, "-c", timed], capture_output=True, check=True, env=variables)
    return float(run.stdout)


def startup() -> None:
    imports = [min(_fresh(f"import {name}") for _ in range(5)) for name in ("opsplit", "scipy.sparse.linalg")]
    small, matrix = imaging("denoise", 16), np.random.default_rng(0).standard_normal((20, 10))
    objectives = (small.objective, lambda: ops.LeastSquares(matrix, matrix[:, 0]) + ops.L1())
    plans = [seconds(lambda o=o: ops.solve(o(), max_iter=1, engine="numpy"), 10) for o in objectives]  # type: ignore[misc]
    code = (
        "import numpy, opsplit as ops; start = time.perf_counter()\n"
        "ops.solve(ops.SquaredL2(numpy.eye(16)) + 0.1 * ops.L21() @ ops.Gradient((16, 16)), engine='numba')"
    )
    with tempfile.TemporaryDirectory() as cache:
        compiles = [_fresh(code, cache) for _ in range(2)]
    names = [
        "`import opsplit`",
        "`import scipy.sparse.linalg`",
        "Plan and first step, denoising at 16²",
        "The same, a 20×10 lasso",
    ]
    names += ["First compiled solve, with an empty cache", "The same in a new process, from the cache"]
    table(
        "Start-up",
        ["", "ms"],
        [[name, 1e3 * value] for name, value in zip(names, (*imports, *plans, *compiles), strict=True)],
    )
