"""What one iteration costs, in time and in memory, and what starting up costs."""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Callable
from functools import partial

import numpy as np

import opsplit as ops
from opsplit.engines.engine import EngineName

from . import handwritten, peers
from .measuring import in_turns, peak_bytes, seconds, sized, table, times
from .workloads import Imaging, imaging, noisy_colour

ENGINES: tuple[EngineName, ...] = ("numpy", "numba")


def plain_pdhg(problem: Imaging, engine: EngineName, iterations: int) -> np.ndarray:
    parts = {"f": ops.SquaredL2(problem.data), "g": problem.weight * ops.L21(), "A": ops.Gradient(problem.data.shape)}
    scheme = ops.scheme("PDHG", **parts, tau=peers.STEP, sigma=peers.STEP)
    return ops.solve(scheme, tol=0, max_iter=iterations, engine=engine, progress=False).x


def iteration() -> None:
    rows, loops = [], [handwritten.fused_loop(threads) for threads in (False, True)]
    for size, ours, theirs in sized([(16, 20_000, 200), (512, 300, 15), (2048, 40, 2)], [(16, 10, 2)]):
        problem = imaging("denoise", size)
        by_hand = [partial(loop, problem.data, problem.weight, peers.STEP) for loop in loops]
        runs: list[peers.Solver] = [*(partial(plain_pdhg, problem, engine) for engine in ENGINES), *by_hand]
        answers = [run(5) for run in runs]
        assert all(np.allclose(answer, answers[0], atol=1e-12) for answer in answers)
        counts = [ours] * len(runs) + [theirs] * 3
        runs += [peer(problem) for peer in (peers.pyproximal_pdhg, peers.odl_pdhg, peers.skimage_tv)]
        each = 1e3 * np.array(in_turns(list(map(partial, runs, counts)), 2)) / counts
        numpy, numba, *fused, pyproximal, odl, skimage = each.tolist()
        ratios = (times(pyproximal / numpy), times(pyproximal / numba), times(numba / min(fused)))
        rows.append([f"{size}²", odl, pyproximal, skimage, min(fused), numpy, numba, *ratios])
    header = ["Size", "ODL", "PyProximal", "scikit-image", "Fused by hand", "NumPy", "Compiled"]
    table(
        "One iteration of denoising, in ms",
        [*header, "PyProximal / NumPy", "PyProximal / compiled", "Compiled / by hand"],
        rows,
    )


def _pdhg(f: ops.Function, g: ops.Function, A: ops.LinearMap, step: float, iterations: int) -> ops.Result:
    scheme = ops.scheme("PDHG", f=f, g=g, A=A, tau=step, sigma=step)
    return ops.solve(scheme, tol=0, max_iter=iterations, engine="numba", progress=False)


def _tgv(data: np.ndarray, weights: tuple[float, float], iterations: int) -> ops.Result:
    D, E = ops.Gradient(data.shape), ops.SymmetricGradient(data.shape)
    u, w = ops.unknowns(u=data.shape, w=D.oshape)
    objective = (
        ops.SquaredL2(data) @ u + weights[0] * ops.L21() @ (D @ u - w) + weights[1] * ops.L21(axis=(0, 1)) @ E @ w
    )
    return ops.solve(objective, accelerate=False, tol=0, max_iter=iterations, engine="numba", progress=False)


def fusion() -> None:
    grey, last, weights = imaging("denoise", sized(512, 16)), noisy_colour(sized(296, 16)), (0.1, 0.2)
    first, smooth = np.moveaxis(last, -1, 0).copy(), imaging("denoise", sized(256, 16)).data

    def colour(data: np.ndarray, axes: tuple[int, int]) -> Callable[[int], object]:
        return partial(_pdhg, ops.SquaredL2(data), 0.1 * ops.L21(), ops.Gradient(data.shape, axes=axes), peers.STEP)

    pairs = {
        "Grey, 512²": (partial(plain_pdhg, grey, "numba"), peers.pyproximal_pdhg(grey)),
        "Colour, 296² × 3": (colour(last, (0, 1)), peers.pyproximal_colour(last, 0.1)),
        "The same, with the channels first": (colour(first, (1, 2)), peers.pyproximal_colour(last, 0.1)),
        "TGV, 256²": (partial(_tgv, smooth, weights), peers.pyproximal_tgv(smooth, weights)),
    }
    rows, counts = [], sized((500, 15), (5, 2))
    for name, runs in pairs.items():
        runs[0](5)
        ours, theirs = 1e3 * np.array(in_turns(list(map(partial, runs, counts)), 2)) / counts
        rows.append([name, ours, theirs, times(theirs / ours)])
    table("One step of PDHG, in ms", ["", "Compiled", "PyProximal", "Ratio"], rows)


def memory() -> None:
    rows, loop = [], handwritten.fused_loop(True)
    problems = [imaging("denoise", size) for size in sized((512, 1620), (16, 51))]
    by_hand = ("Fused by hand", lambda problem, count: loop(problem.data, problem.weight, peers.STEP, count))
    ours = [(f"{engine} engine", lambda problem, count, e=engine: plain_pdhg(problem, e, count)) for engine in ENGINES]
    for name, run in (*ours, by_hand):
        run(problems[0], 3)
        peaks = [peak_bytes(partial(run, problem, 30)) for problem in problems]
        small, large = in_turns([partial(run, problem, 60) for problem in problems], 2)
        rows.append([name, peaks[0] / problems[0].data.nbytes, times(peaks[1] / peaks[0]), times(large / small)])
    table(
        "Memory of plain PDHG",
        ["", "Peak, in images", "Memory for 10× the unknowns", "Time for 10× the unknowns"],
        rows,
    )


def reduction() -> None:
    problem = imaging("denoise", size := sized(512, 16))
    full = ops.scheme("ADMM", f=ops.SquaredL2(problem.data), g=0.1 * ops.L21(), A=ops.Gradient((size, size)), gamma=8)
    runs = [partial(ops.solve, method, tol=0, max_iter=100, progress=False) for method in (full, full.reduce())]
    states = [sum(x.size for x in run(engine="numba").state) / problem.data.size for run in runs]
    columns = [[10 * t for t in in_turns([partial(run, engine=engine) for run in runs], 2)] for engine in ENGINES]
    rows = list(zip(("ADMM", "Reduced"), states, *columns, strict=True))
    table("Reduced against full ADMM, 512²", ["", "State, in images", "NumPy, ms", "Compiled, ms"], rows)


def _fresh(code: str, before: str = "") -> float:
    """The least seconds that a new interpreter spends on the code."""
    timed = f"import time\n{before}\nstart = time.perf_counter()\n{code}\nprint(time.perf_counter() - start)"
    runs = (subprocess.run([sys.executable, "-c", timed], capture_output=True, check=True) for _ in range(sized(3, 1)))
    return min(float(run.stdout) for run in runs)


def startup() -> None:
    rows = {f"`import {name}`": _fresh(f"import {name}") for name in ("opsplit", "scipy.sparse.linalg")}
    small, matrix = imaging("denoise", 16), np.random.default_rng(0).standard_normal((20, 10))
    objectives = {
        "denoising at 16²": small.objective,
        "a 20×10 lasso": lambda: ops.LeastSquares(matrix, matrix[:, 0]) + ops.L1(),
    }
    for name, make in objectives.items():
        rows[f"Plan and first step, {name}"] = seconds(partial(_first_step, make), 10)
    size, denoise = sized(512, 8), "ops.solve(objective, tol=1e-4, engine={!r})".format
    before = (
        "import numpy as np, opsplit as ops\n"
        "from skimage.data import camera\n"
        f"image = camera()[:{size}, :{size}] / 255\n"
        "image += 0.1 * np.random.default_rng(0).standard_normal(image.shape)\n"
        "objective = ops.SquaredL2(image) + 0.08 * ops.L21() @ ops.Gradient(image.shape)"
    )
    for engine in ("numpy", "auto", "numba"):
        rows[f"The README's denoising in a new process, `engine={engine!r}`"] = _fresh(denoise(engine), before)
    rows["The same with `engine='numba'`, a second time"] = _fresh(denoise("numba"), f"{before}\n{denoise('numba')}")
    table("Start-up", ["", "ms"], [[name, 1e3 * value] for name, value in rows.items()])


def _first_step(make: Callable[[], ops.Function]) -> ops.Result:
    return ops.solve(make(), max_iter=1, engine="numpy")
