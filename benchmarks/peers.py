"""The same problems in other libraries, written as their documentation would have them."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pylops
import pyproximal
import scipy.fft
import scipy.sparse as sp
from pyproximal.optimization import primal, primaldual

from .workloads import Imaging, Lasso, LinearProgram

STEP = 0.99 / np.sqrt(8)

# Runs some iterations, calling back with x after each if asked to, and returns x.
Solver = Callable[..., np.ndarray]


def _blur(problem: Imaging) -> Any:
    shape, padded = problem.data.shape, np.zeros(problem.data.shape)
    padded[: len(problem.kernel), : len(problem.kernel)] = problem.kernel
    spectrum = scipy.fft.rfft2(np.roll(padded, (-(len(problem.kernel) // 2),) * 2, (0, 1))).real

    def blurred(x: np.ndarray) -> np.ndarray:
        return scipy.fft.irfft2(spectrum * scipy.fft.rfft2(x.reshape(shape)), shape).ravel()

    return pylops.FunctionOperator(blurred, blurred, padded.size, padded.size)


def _parts(problem: Imaging) -> tuple[Any, Any, Any, float]:
    """f, g and A of f + g∘A, and a bound on ‖A‖."""
    data = problem.data.ravel()
    gradient = pylops.Gradient(problem.data.shape, kind="forward", edge=False)
    variation = pyproximal.L21(2, sigma=problem.weight)
    if problem.name == "deblur":
        both = pyproximal.VStack([pyproximal.L2(b=data), variation], nn=[data.size, 2 * data.size])
        return pyproximal.Box(-np.inf, np.inf), both, pylops.VStack([_blur(problem), gradient]), np.sqrt(8)
    if problem.name == "inpaint":
        known = problem.mask.ravel()
        misfit = pyproximal.Box(np.where(known, data, -np.inf), np.where(known, data, np.inf))
    else:
        misfit = pyproximal.L2(b=data) if problem.name == "denoise" else pyproximal.L1(g=data)
    return misfit, variation, gradient, np.sqrt(8)


def pyproximal_pdhg(problem: Imaging, balance: float = 1.0) -> Solver:
    def run(iterations: int, callback: Any = None) -> np.ndarray:
        f, g, A, norm = _parts(problem)
        tau, sigma = 0.99 / norm / balance, 0.99 / norm * balance
        return primaldual.PrimalDual(
            f, g, A, np.zeros(problem.data.size), tau, sigma, niter=iterations, callback=callback
        )

    return run


def pyproximal_adaptive(problem: Imaging) -> Solver:
    def run(iterations: int, callback: Any = None) -> np.ndarray:
        f, g, A, norm = _parts(problem)
        start, step = np.zeros(problem.data.size), 0.99 / norm
        return primaldual.AdaptivePrimalDual(f, g, A, start, step, step, niter=iterations, tol=0, callback=callback)[0]

    return run


def pyproximal_fista(problem: Lasso) -> Solver:
    step = 1 / np.linalg.norm(problem.matrix, 2) ** 2  # given free of charge

    def run(iterations: int, callback: Any = None) -> np.ndarray:
        misfit = pyproximal.L2(Op=pylops.MatrixMult(problem.matrix), b=problem.data)
        start, sparsity = np.zeros(problem.matrix.shape[1]), pyproximal.L1(sigma=problem.weight)
        return primal.ProximalGradient(
            misfit, sparsity, start, tau=step, niter=iterations, acceleration="fista", callback=callback
        )

    return run


def odl_pdhg(problem: Imaging) -> Solver:
    import odl

    functionals = getattr(odl, "functionals", None) or odl.solvers
    space = odl.uniform_discr([0, 0], problem.data.shape, problem.data.shape)
    gradient = odl.Gradient(space, pad_mode="symmetric")
    f = 0.5 * functionals.L2NormSquared(space).translated(space.element(problem.data))
    g = problem.weight * functionals.GroupL1Norm(gradient.range)

    def run(iterations: int) -> np.ndarray:
        x = space.zero()
        odl.solvers.pdhg(x, f, g, gradient, iterations, tau=STEP, sigma=STEP)
        return x.asarray()

    return run


def skimage_tv(problem: Imaging) -> Solver:
    from skimage.restoration import denoise_tv_chambolle

    return lambda iterations: denoise_tv_chambolle(problem.data, problem.weight, eps=0, max_num_iter=iterations)


def _rows(program: LinearProgram) -> tuple[Any, np.ndarray, np.ndarray]:
    matrix = sp.vstack([program.matrix, sp.eye_array(len(program.cost))], format="csr")
    return matrix, *(np.concatenate(pair) for pair in zip(program.row_bounds, program.bounds, strict=True))


def osqp_run(program: LinearProgram) -> tuple[str, np.ndarray]:
    import osqp

    (matrix, lower, upper), solver = _rows(program), osqp.OSQP()
    options = {"eps_abs": 1e-6, "eps_rel": 1e-6, "max_iter": 100_000, "verbose": False}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        solver.setup(
            sp.csc_matrix((len(program.cost),) * 2), program.cost, sp.csc_matrix(matrix), lower, upper, **options
        )
        result = solver.solve()
    return result.info.status, result.x


def scs_run(program: LinearProgram) -> tuple[str, np.ndarray]:
    import scs

    matrix, lower, upper = _rows(program)
    equal = lower == upper
    above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    stacked = sp.csc_matrix(sp.vstack([matrix[equal], matrix[above], -matrix[below]]))
    data = {"A": stacked, "b": np.concatenate([upper[equal], upper[above], -lower[below]]), "c": program.cost}
    cone = {"z": int(equal.sum()), "l": int(above.sum() + below.sum())}
    result = scs.SCS(data, cone, eps_abs=1e-6, eps_rel=1e-6, verbose=False).solve()
    return result["info"]["status"], result["x"]
