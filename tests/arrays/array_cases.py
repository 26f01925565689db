"""Computations that every array library must agree on. `z` converts data, and `t` is a step size."""

import numpy as np

import opsplit as ops
from tests.operators.library.function_examples import EXAMPLES

rng = np.random.default_rng(0)
v, b, A = 2 * rng.standard_normal(6), rng.standard_normal(4), rng.standard_normal((4, 6))
w, image, kernel = 0.5 + rng.random(6), rng.random((6, 7)), rng.random((3, 3))
D, PERIODIC = ops.Gradient(image.shape), ops.Gradient(image.shape, boundary="periodic")

NATIVE = {name: f for name, f in EXAMPLES.items() if not isinstance(f, ops.TotalVariation1D)}


def start(scheme, z):
    return tuple(z(np.ones(shape)) for shape in scheme.shapes)


def unrolled(scheme, z):
    c = start(scheme, z)
    for _ in range(3):
        c = scheme.step(c)
    return c[0]


def from_its_start(scheme, z):
    return scheme.step(scheme.step(scheme.step(scheme.start(z(w)))))[0]


def reduced(scheme, z):
    reduction = scheme.reduce()
    return reduction.lift(reduction.step(reduction.project(scheme.step(start(scheme, z)))))[0]


def denoising(name, z, **steps):
    return ops.scheme(name, f=ops.SquaredL2(z(image)), g=0.1 * ops.L21(), A=D, **steps)


def lasso(name, z, **steps):
    return ops.scheme(name, f=ops.L1(z(w)), g=ops.SquaredL2(z(b)), A=z(A), **steps)


EXACT = {
    "DCT solve": lambda z, t: (1 + t * D.H @ D).inv @ z(image),
    "FFT solve": lambda z, t: (t + PERIODIC.H @ PERIODIC).inv @ z(image),
    "stack": lambda z, t: ops.stack([z(A), t * ops.Identity(6)]) @ z(v),
    "least squares": lambda z, t: ops.LeastSquares(z(A), z(b)).prox(z(v), t),
    "deblurring": lambda z, t: ops.LeastSquares(ops.Convolution(z(kernel), image.shape), 1).prox(z(image), t),
    "equations": lambda z, t: ops.AffineSet(z(A), z(b)).prox(t * z(v)),
    "dense metric": lambda z, t: ops.Quadratic(z(A).T @ z(A), z(w)).prox(z(v), t, metric=z(A).T @ z(A) + z(np.eye(6))),
    "calculus": lambda z, t: (t * ops.L1(z(w)).shift(z(w))).conj.prox(z(v), t),
    "diagonal metric": lambda z, t: ops.L1().prox(z(v), t, metric=ops.Diagonal(z(w))),
    "bounds": lambda z, t: (ops.L1() + ops.Box(-1, z(w))).prox(z(v), t),
    "weights": lambda z, t: (ops.L1() @ ops.Diagonal(z(w))).prox(z(v), t),
    "gradient": lambda z, t: (ops.Huber() @ z(A) + t * ops.SquaredL2(z(v))).grad(z(w)),
    "reflection": lambda z, t: (2 * ops.resolvent(ops.L1(), 1 / t) - 1)(z(v)),
    "rotation": lambda z, t: ops.resolvent(ops.monotone(z(A[:, :4]) - z(A[:, :4]).T), t)(z(b)),
    "postcomposition": lambda z, t: ops.postcompose(z(A), ops.SquaredL2(z(v))).prox(z(b), t),
    "PDS-I": lambda z, t: unrolled(denoising("PDS-I", z, M=4 / t, Gamma=4 * t), z),
    "relaxed PDS-I": lambda z, t: unrolled(lasso("PDS-I", z, M=9.0, Gamma=9 * t).relaxed(t), z),
    "LAG-I": lambda z, t: unrolled(lasso("LAG-I", z, M=9.0, Omega=2.0, Gamma=t / 9), z),
    "ADMM": lambda z, t: unrolled(denoising("ADMM", z, gamma=t), z),
    "reduced ADMM": lambda z, t: reduced(denoising("ADMM", z, gamma=t), z),
    "FISTA": lambda z, t: from_its_start(ops.scheme("FISTA", f=ops.L1(z(w)), h=ops.SquaredL2(z(v)), gamma=t), z),
    "forward": lambda z, t: unrolled(ops.Scheme([[ops.L1(z(w))]], 9 / t, forward=ops.LeastSquares(z(A), z(b))), z),
}
ITERATED = {
    "sum": lambda z, t: (ops.L1() + ops.L2()).prox(z(v), t),
    "composition": lambda z, t: (ops.L1() @ z(A)).prox(z(v), t),
    "unequal weights": lambda z, t: ops.L2().prox(z(v), t, metric=ops.Diagonal(z(w))),
    "inverse in a sum": lambda z, t: ((ops.L1() + ops.L2()).conj + ops.Huber()).prox(2 * z(v), t),
}
CASES = EXACT | ITERATED
PROBLEMS = {
    "denoising": lambda z: ops.SquaredL2(z(image)) + 0.1 * ops.L21() @ D,
    "lasso": lambda z: ops.LeastSquares(z(A), z(b)) + 0.1 * ops.L1(),
    "three terms": lambda z: ops.Hinge() @ z(A) + ops.SquaredL2() + ops.Box(-z(w), 1),
    "reduction": lambda z: denoising("ADMM", z).reduce(),
    "inner iteration": lambda z: lasso("ADMM", z),
    "varying steps": lambda z: denoising("PDHG", z).accelerated(),
    "restarts": lambda z: ops.scheme("restarted-FISTA", f=ops.L1(z(w)), h=ops.LeastSquares(z(A), z(b))),
}


def solved(problem, z):
    result = ops.solve(problem(z), tol=1e-4)
    assert result.status == "converged"
    return result.x


def loss(case, z, along_data, t):
    """A number that depends on all of the result, with every datum moved along a fixed direction."""
    result = case(lambda a: z(a) + along_data * z(np.cos(7 * a)), t)
    return (result * z(np.sin(np.arange(1.0, 1 + np.prod(result.shape))).reshape(result.shape))).sum()


def differences(case, h=1e-6):
    """The derivatives of `loss` at (0, 0.7), by central differences in NumPy."""
    moves = ((h, 0), (0, h))
    return [(loss(case, np.array, e, 0.7 + s) - loss(case, np.array, -e, 0.7 - s)) / (2 * h) for e, s in moves]
