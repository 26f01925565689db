"""The same problems in other libraries, written as their documentation would have them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pylops
import pyproximal
import scipy.fft
from pyproximal.optimization import primal, primaldual

from .measuring import Callback
from .workloads import Imaging, Lasso

STEP, TGV_STEP = 0.99 / np.sqrt(8), 0.25

# Runs some iterations, calling back with x after each if asked to, and returns x.
Solver = Callable[..., np.ndarray]


def _blur(problem: Imaging) -> pylops.LinearOperator:
    shape, padded = problem.data.shape, np.zeros(problem.data.shape)
    padded[: len(problem.kernel), : len(problem.kernel)] = problem.kernel
    spectrum = scipy.fft.rfft2(np.roll(padded, (-(len(problem.kernel) // 2),) * 2, (0, 1))).real

    def blurred(x: np.ndarray) -> np.ndarray:
        return scipy.fft.irfft2(spectrum * scipy.fft.rfft2(x.reshape(shape)), shape).ravel()

    return pylops.FunctionOperator(blurred, blurred, padded.size, padded.size)


def _parts(problem: Imaging) -> tuple[pyproximal.ProxOperator, pyproximal.ProxOperator, pylops.LinearOperator, float]:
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
    def run(iterations: int, callback: Callback | None = None) -> np.ndarray:
        f, g, A, norm = _parts(problem)
        tau, sigma = 0.99 / norm / balance, 0.99 / norm * balance
        return primaldual.PrimalDual(
            f, g, A, np.zeros(problem.data.size), tau, sigma, niter=iterations, callback=callback
        )

    return run


def pyproximal_adaptive(problem: Imaging) -> Solver:
    def run(iterations: int, callback: Callback | None = None) -> np.ndarray:
        f, g, A, norm = _parts(problem)
        start, step = np.zeros(problem.data.size), 0.99 / norm
        return primaldual.AdaptivePrimalDual(f, g, A, start, step, step, niter=iterations, tol=0, callback=callback)[0]

    return run


def pyproximal_fista(problem: Lasso) -> Solver:
    step = 1 / np.linalg.norm(problem.matrix, 2) ** 2  # given free of charge

    def run(iterations: int, callback: Callback | None = None) -> np.ndarray:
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


def pyproximal_colour(data: np.ndarray, weight: float) -> Solver:
    """Each channel has its own total variation. The channels come last."""

    def run(iterations: int) -> np.ndarray:
        differences = pylops.VStack([pylops.FirstDerivative(data.shape, axis, kind="forward") for axis in (0, 1)])
        f, g = pyproximal.L2(b=data.ravel()), pyproximal.L21(2, sigma=weight)
        return primaldual.PrimalDual(f, g, differences, np.zeros(data.size), STEP, STEP, niter=iterations)

    return run


def pyproximal_tgv(data: np.ndarray, weights: tuple[float, float]) -> Solver:
    """The unknown is the image, and then the two components of the field that is taken from its gradient."""

    def run(iterations: int) -> np.ndarray:
        size, (down, right) = data.size, (pylops.FirstDerivative(data.shape, axis, kind="forward") for axis in (0, 1))
        zero, identity = pylops.Zero(size), pylops.Identity(size)
        first = [[down, -identity, zero], [right, zero, -identity]]
        second = [[zero, down, zero], [zero, 0.5**0.5 * right, 0.5**0.5 * down], [zero, zero, right]]
        f = pyproximal.VStack([pyproximal.L2(b=data.ravel()), pyproximal.Box(-np.inf, np.inf)], nn=[size, 2 * size])
        norms = [pyproximal.L21(2, sigma=weights[0]), pyproximal.L21(3, sigma=weights[1])]
        g, A = pyproximal.VStack(norms, nn=[2 * size, 3 * size]), pylops.Block(first + second)
        return primaldual.PrimalDual(f, g, A, np.zeros(3 * size), TGV_STEP, TGV_STEP, niter=iterations)

    return run
