"""Large problems: the memory that they take with the check on, and the time of their set-up."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.ndimage
import scipy.sparse as sp
import skimage
from scipy.sparse.linalg import aslinearoperator
from sklearn import linear_model

import opsplit as ops

from .measuring import Cell, in_turns, peak_bytes, seconds, sized, table, times
from .workloads import imaging

_solve = partial(ops.solve, progress=False)


def volume(size: int) -> tuple[ops.Function, np.ndarray]:
    """Deconvolution of some balls in single precision, by a 9³ Gaussian, with TV and x ≥ 0."""
    generator, grid = np.random.default_rng(0), np.indices((size,) * 3) / size
    clean = sum(np.sum((grid - generator.random((3, 1, 1, 1))) ** 2, axis=0) < 0.04 for _ in range(8)) * 1.0
    taps = np.exp(-0.5 * (np.arange(-4, 5) / 1.5) ** 2)
    kernel = np.einsum("i,j,k", *[taps / taps.sum()] * 3)
    blurred = scipy.ndimage.gaussian_filter(clean, 1.5, mode="wrap", radius=4)
    data = (blurred + 0.02 * generator.standard_normal(clean.shape)).astype(np.float32)
    misfit = ops.LeastSquares(ops.Convolution(kernel.astype(np.float32), data.shape), data)
    return misfit + 0.005 * ops.L21() @ ops.Gradient(data.shape) + ops.Box(0, np.inf), data


def projector(size: int, views: int = 30) -> sp.csr_array:
    """Parallel beams, with each pixel shared between its two nearest detectors."""
    detectors, (rows, columns) = int(1.5 * size), np.indices((size, size)).reshape(2, -1) - (size - 1) / 2
    blocks = []
    for angle in np.linspace(0, np.pi, views, endpoint=False):
        left, share = np.divmod(rows * np.cos(angle) + columns * np.sin(angle) + (detectors - 1) / 2, 1)
        at = np.r_[left, left + 1].astype(np.int32), np.tile(np.arange(size * size, dtype=np.int32), 2)
        blocks.append(sp.csr_array((np.r_[1 - share, share], at), shape=(detectors, size * size)))
    matrix = sp.vstack(blocks, format="csr")
    matrix.eliminate_zeros()
    return matrix[np.diff(matrix.indptr) > 0]


def tomography(size: int) -> Callable[[bool], ops.Function]:
    """Poisson counts, TV and x ≥ 0, with the matrix as it is or wrapped as an operator."""
    matrix, clean = projector(size), 10 * skimage.transform.resize(skimage.data.shepp_logan_phantom(), (size, size))
    counts = np.random.default_rng(0).poisson(matrix @ clean.ravel()).astype(float)

    def objective(is_wrapped: bool) -> ops.Function:
        misfit = ops.KullbackLeibler(counts) @ (aslinearoperator(matrix) if is_wrapped else matrix)
        return misfit + 0.5 * ops.L21() @ ops.Gradient(clean.shape) + ops.Box(0, np.inf)

    return objective


def sparse_lasso(rows: int, columns: int) -> tuple[sp.csc_array, np.ndarray, float]:
    generator, truth = np.random.default_rng(0), np.zeros(columns)
    density = 0.002 * 5000 / rows
    matrix = sp.random_array(
        (rows, columns), density=density, format="csc", random_state=generator, data_sampler=generator.normal
    )
    truth[generator.choice(columns, columns // 200, replace=False)] = generator.standard_normal(columns // 200)
    data = matrix @ truth + 0.01 * generator.standard_normal(rows)
    return matrix, data, np.abs(matrix.T @ data).max() / 50


class RobustPCA:
    """‖L‖_* + ‖M − L‖₁/√n, for a matrix of rank 5 with 5% of outliers."""

    def __init__(self, size: int) -> None:
        generator = np.random.default_rng(0)
        outliers = 10 * generator.standard_normal((size, size)) * (generator.random((size, size)) < 0.05)
        self.data = generator.standard_normal((size, 5)) @ generator.standard_normal((5, size)) + outliers
        self.weight = size**-0.5

    def value(self, low: np.ndarray) -> float:
        return float(np.linalg.norm(low, "nuc") + self.weight * np.abs(self.data - low).sum())

    def ours(self) -> np.ndarray:
        return np.asarray(_solve(ops.Nuclear() + self.weight * ops.L1().shift(self.data)).x)

    def by_hand(self, steps: int) -> np.ndarray:
        """ADMM with the penalty of Candès, Li, Ma and Wright (2011)."""
        data, step = self.data, 4 * np.abs(self.data).mean()
        sparse = dual = low = np.zeros(data.shape)
        for _ in range(steps):
            left, values, right = np.linalg.svd(data - sparse + dual, full_matrices=False)
            low = (left * np.maximum(values - step, 0)) @ right
            rest = data - low + dual
            dual = np.clip(rest, -step * self.weight, step * self.weight)
            sparse = rest - dual
        return low


def _memory() -> None:
    def denoise(size: int) -> tuple[ops.Function, np.ndarray]:
        problem = imaging("denoise", size)
        return problem.objective(), problem.data

    rows: list[list[Cell]] = []
    for name, make, sizes in (
        ("denoise", denoise, sized((512, 1620), (16, 51))),
        ("volume", volume, sized((96, 207), (12, 26))),
    ):
        (small, data), (large, more) = map(make, sizes)
        whole = peak_bytes(partial(_solve, small))
        brief = [partial(_solve, objective, max_iter=sized(100, 3)) for objective in (small, large)]
        peaks, taken = [peak_bytes(run) for run in brief], [seconds(run, 1) for run in brief]
        growth = more.size / data.size, peaks[1] / peaks[0], taken[1] / taken[0]
        rows.append([name, whole / data.nbytes, *map(times, growth)])
    table("Memory of an untuned solve", ["", "Peak, in unknowns", "Larger by", "Its memory", "Its time"], rows)


def _tomography() -> None:
    rows: list[list[Cell]] = []
    for size in sized((96, 192), (12,)):
        objective = tomography(size)
        runs = [lambda w=is_wrapped, f=objective: _solve(f(w), tol=1e-3) for is_wrapped in (False, True)]
        taken, peaks = in_turns(runs, 2), [peak_bytes(run) / 1e6 for run in runs]
        # An objective holds its own copy of a matrix, and none of an operator's.
        solving = peak_bytes(partial(_solve, objective(False), tol=1e-3)) / 1e6
        memory = [solving, peaks[1], times(solving / peaks[1]), peaks[0], times(peaks[0] / peaks[1])]
        rows.append([f"{size}²", *taken, times(taken[0] / taken[1]), *memory])
    header = ["", "Matrix, s", "Operator, s", "Ratio", "Matrix, MB", "Operator, MB", "Ratio", "With its copy", "Ratio"]
    table("Tomography to a tolerance of 10⁻³", header, rows)


def _against_peers() -> None:
    rows: list[list[Cell]] = []
    for shape in sized([(5000, 20_000), (50_000, 200_000)], [(50, 400)]):
        matrix, data, weight = sparse_lasso(*shape)
        model = linear_model.Lasso(weight / len(data), fit_intercept=False, tol=1e-6)
        fits = [
            lambda X=matrix, y=data, w=weight: _solve(ops.LeastSquares(X, y) + w * ops.L1()),
            partial(model.fit, matrix, data),
        ]
        mine, peer = in_turns(fits, 3)
        rows.append(
            ["sparse lasso, {:,} × {:,}".format(*shape), 1e3 * mine, "scikit-learn", 1e3 * peer, times(mine / peer)]
        )
    pca = RobustPCA(sized(150, 12))
    reached = pca.value(pca.ours())
    least = min(reached, pca.value(pca.by_hand(500)))
    steps = next(
        k for k in range(5, 505, 5) if pca.value(pca.by_hand(k)) <= max(reached, least * (1 + 1e-12)) or k == 500
    )
    mine, peer = in_turns([pca.ours, partial(pca.by_hand, steps)], 3)
    rows.append(["robust PCA", 1e3 * mine, f"ADMM by hand, {steps} steps", 1e3 * peer, times(mine / peer)])
    table("Against peers, in ms", ["", "opsplit", "Peer", "Peer's time", "Ratio"], rows)


def _time_limit() -> None:
    size = sized(1000, 16)
    matrix, data, weight = sparse_lasso(size * size // 4, size * size)
    makers = {
        "denoise": imaging("denoise", size).objective,
        "deblur": imaging("deblur", size).objective,
        "sparse lasso": lambda: ops.LeastSquares(matrix, data) + weight * ops.L1(),
    }
    rows = [
        [name, min(seconds(partial(_solve, make(), time_limit=0.2), 1) for _ in range(2))]
        for name, make in makers.items()
    ]
    table("A call with time_limit=0.2, on 10⁶ unknowns", ["", "Seconds"], rows)


def large() -> None:
    _memory()
    _tomography()
    _against_peers()
    _time_limit()
