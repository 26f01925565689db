"""Every function that PyProximal exports: rebuilt, wrapped or refused, and then right."""

import inspect

import cvxpy as cp
import numpy as np
import pylops
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import opsplit as ops
from opsplit.operators.core.node import doubts, walk

pp = pytest.importorskip("pyproximal")

generator = np.random.default_rng(7)
V, q = 2 * generator.standard_normal((3, 4)), generator.standard_normal(12)
A, h = generator.standard_normal((8, 12)), np.array([1.0, -2, 0.5])
Q = np.linalg.qr(generator.standard_normal((12, 12)))[0]
free = pylops.FunctionOperator(lambda x: A @ x, lambda y: A.T @ y, 8, 12)
limits = np.array([[0, 0.5, 1], [0, 0, 0.2], [0, 0, 0]])


def flat(X):
    return cp.vec(X, order="C")


def circulant(length, columns):
    return scipy.linalg.circulant(np.pad(h, (0, length - 3)))[:, :columns]


def isotropic(X):
    down, across = cp.vstack([X[1:] - X[:-1], np.zeros((1, 4))]), cp.hstack([X[:, 1:] - X[:, :-1], np.zeros((3, 1))])
    return cp.sum(cp.norm(cp.vstack([flat(down), flat(across)]), axis=0))


# By name: the operator, and CVXPY's form of it on a 3 × 4 matrix, which is a list of constraints for a set.
REBUILT = {
    "AffineSet": (pp.AffineSet(free, q[:8], niter=3), lambda X: [A @ flat(X) == q[:8]]),
    "GenericIntersectionProx": (
        pp.GenericIntersectionProx([pp.projection.BoxProj(0, 1), pp.projection.EuclideanBallProj(0, 1.5)], niter=1),
        lambda X: [X >= 0, X <= 1, cp.norm(flat(X)) <= 1.5],
    ),
    "Huber": (pp.Huber(0.5), lambda X: cp.sum(cp.huber(X, 0.5))),
    "Intersection": (
        pp.Intersection(3, 4, limits, niter=1),
        lambda X: [cp.abs(X[i] - X[j]) <= limits[i, j] for i, j in ((0, 1), (0, 2), (1, 2))],
    ),
    "L1Ball": (pp.L1Ball(12, 2.0, xtol=0.1), lambda X: [cp.norm1(flat(X)) <= 2]),
    "L2": (pp.L2(Op=free, b=q[:8], sigma=2.0, niter=1), lambda X: cp.sum_squares(A @ flat(X) - q[:8])),
    "L21_plus_L1": (pp.L21_plus_L1(2.0, 0.25), lambda X: 0.5 * cp.norm1(flat(X)) + 1.5 * cp.sum(cp.norm(X, axis=0))),
    "L2Convolve": (
        pp.L2Convolve(h, q, nfft=16, sigma=2.0),
        lambda X: cp.sum_squares(circulant(16, 12) @ flat(X) - np.pad(q, (0, 4))),
    ),
    "L2Convolve along an axis": (
        pp.L2Convolve(h, q.reshape(3, 4), nfft=8, sigma=2.0, dims=(3, 4), dir=0),
        lambda X: cp.sum_squares(circulant(8, 3) @ X - np.pad(q.reshape(3, 4), ((0, 5), (0, 0)))),
    ),
    "Nuclear with falling weights": (
        pp.Nuclear((3, 4), np.array([3.0, 1, 1, 1])),
        lambda X: cp.normNuc(X) + 2 * cp.sigma_max(X),
    ),
    "SingularValuePenalty": (pp.SingularValuePenalty((3, 4), pp.L1(2.0)), lambda X: 2 * cp.normNuc(X)),
    "NuclearBall": (pp.NuclearBall((3, 4), 2.0, xtol=0.1), lambda X: [cp.normNuc(X) <= 2]),
    "Orthogonal": (
        pp.Orthogonal(pp.Huber(0.5), pylops.MatrixMult(Q), b=q),
        lambda X: cp.sum(cp.huber(Q @ flat(X) + q, 0.5)),
    ),
    "Orthogonal that is not": (pp.Orthogonal(pp.L1Ball(8, 1.0), free), lambda X: [cp.norm1(A @ flat(X)) <= 1]),
    "Quadratic": (
        pp.Quadratic(free.H @ free, q, 3.0, niter=1),
        lambda X: cp.sum_squares(A @ flat(X)) / 2 + q @ flat(X) + 3,
    ),
    "Quadratic without Op": (pp.Quadratic(b=q, c=1.0), lambda X: q @ flat(X) + 1),
    "Simplex": (pp.Simplex(12, 2.0, xtol=0.1), lambda X: [X >= 0, cp.sum(X) == 2]),
    "Simplex of each column": (pp.Simplex(12, 2.0, (3, 4), axis=0), lambda X: [X >= 0, cp.sum(X, axis=0) == 2]),
    "Sum": (pp.Sum([pp.Huber(0.5), pp.L2()], niter=1), lambda X: cp.sum(cp.huber(X, 0.5)) + cp.sum_squares(X) / 2),
    "TV": (pp.TV((3, 4), sigma=0.5), lambda X: 0.5 * isotropic(X)),
    "TV of a signal": (pp.TV((12,), sigma=0.5), lambda X: 0.5 * cp.tv(flat(X))),
    "VStack": (
        pp.VStack([pp.Huber(0.5), pp.L2()], nn=[4, 8]),
        lambda X: cp.sum(cp.huber(X[0], 0.5)) + cp.sum_squares(X[1:]) / 2,
    ),
}
WRAPPED = {
    "Box": (pp.Box(0, 1), lambda X: [X >= 0, X <= 1]),
    "Euclidean": (pp.Euclidean(2.0), lambda X: 2 * cp.norm(flat(X))),
    "EuclideanBall": (pp.EuclideanBall(q, 2.0), lambda X: [cp.norm(flat(X) - q) <= 2]),
    "HalfSpace": (pp.HalfSpace(q, -20.0), lambda X: [q @ flat(X) <= -20]),
    "Hankel": (pp.Hankel((3, 4)), lambda X: [X[1:, :-1] == X[:-1, 1:]]),
    "HuberCircular": (pp.HuberCircular(0.5), lambda X: cp.huber(cp.norm(flat(X)), 0.5)),
    "L1": (pp.L1(abs(q), g=q), lambda X: abs(q) @ cp.abs(flat(X) - q)),
    "L21": (pp.L21(3, 2.0), lambda X: 2 * cp.sum(cp.norm(X, axis=0))),
    "Nuclear": (pp.Nuclear((3, 4), 2.0), lambda X: 2 * cp.normNuc(X)),
}
NOT_CONVEX = {
    "ETP": pp.ETP(1.0),
    "Geman": pp.Geman(1.0),
    "L0": pp.L0(),
    "L0 further down": pp.Orthogonal(2.0 * pp.L0(), pylops.MatrixMult(Q)),
    "L0 of singular values": pp.SingularValuePenalty((3, 4), 2.0 * pp.L0()),
    "L0 in a stack": pp.VStack([pp.L0(), pp.Box(0, 1)], nn=[4, 8]),
    "L0 by descent": type("Mine", (pp.L0,), {})(),
    "L0Ball": pp.L0Ball(3),
    "L10Ball": pp.L10Ball(3, 2),
    "L1 with a negative weight": pp.L1(-0.1),
    "Log": pp.Log(1.0),
    "Log1": pp.Log1(1.0),
    "Nuclear with rising weights": pp.Nuclear((3, 4), np.array([1.0, 2, 3, 3])),
    "QuadraticEnvelopeCard": pp.QuadraticEnvelopeCard(1.0),
    "QuadraticEnvelopeCardIndicator": pp.QuadraticEnvelopeCardIndicator(3),
    "QuadraticEnvelopeRankL2": pp.QuadraticEnvelopeRankL2((3, 4), 2, V),
    "RED": pp.RED(lambda x, _: 0.5 * x, (12,)),
    "RelaxedMumfordShah": pp.RelaxedMumfordShah(),
    "SCAD": pp.SCAD(1.0),
}
UNBUILT = {"Nonlinear", "ProxOperator", "L01Ball"}  # two are abstract, and one is a deprecated name


def test_the_tables_list_every_export():
    exported = {name for name, obj in vars(pp).items() if inspect.isclass(obj) and issubclass(obj, pp.ProxOperator)}
    assert exported | set(pp.proximal.__all__) == {name.split()[0] for name in REBUILT | WRAPPED | NOT_CONVEX} | UNBUILT


@pytest.mark.parametrize("name", REBUILT | WRAPPED)
def test_a_solve_agrees_with_cvxpy(name):
    operator, model = (REBUILT | WRAPPED)[name]
    f, X = ops.function(operator), cp.Variable((3, 4))
    assert any(getattr(node, "operator", None) is operator for node in walk(f)) == (name in WRAPPED)
    term = model(X)
    term, constraints = (0, term) if isinstance(term, list) else (term, [])
    optimum = cp.Problem(cp.Minimize(cp.sum_squares(X - V) / 2 + term), constraints).solve("CLARABEL")
    result = ops.solve(ops.SquaredL2(V) + f, tol=1e-8, engine="numpy")
    assert result.status == "converged" and result.objective == pytest.approx(optimum, rel=1e-6)
    assert_allclose(result.x, X.value, atol=2e-4)


@pytest.mark.parametrize("name", WRAPPED)
def test_what_is_wrapped_conforms(name):
    assert "optimality of the prox" in ops.check_function(WRAPPED[name][0], 12, scales=[1], tolerance=1e-5).passed


@pytest.mark.parametrize("name", ["TV", "NuclearBall", "Simplex of each column", "L2Convolve along an axis"])
def test_flat_data_give_a_flat_answer(name):
    result = ops.solve(ops.SquaredL2(V.ravel()) + REBUILT[name][0], tol=1e-3, engine="numpy")
    assert result.x.shape == (12,)


@pytest.mark.parametrize("name", NOT_CONVEX)
def test_what_is_not_convex_is_refused_unless_that_is_waived(name):
    with pytest.raises(ops.InputError, match="not convex.*convex=False"):
        ops.function(NOT_CONVEX[name])
    f = ops.function(NOT_CONVEX[name], convex=False)
    assert doubts(f)
    assert_allclose(f.prox(V.ravel(), 0.25), NOT_CONVEX[name].prox(V.flatten(), 0.25).ravel(), atol=1e-3)


class Descent(pp.Nonlinear):
    """½‖Ax‖², whose prox is some gradient steps."""

    def fun(self, x):
        return np.sum((A @ x) ** 2) / 2

    def grad(self, x):
        return A.T @ (A @ x)

    def optimize(self):
        x = self.y
        for _ in range(self.niter):
            x = x - self._gradprox(x, self.tau) / (50 + 1 / self.tau)
        return x


def subclass(prox, value=None):
    members = {"prox": lambda _, x, tau: prox(x, tau)} | ({} if value is None else {"__call__": lambda _, x: value(x)})
    return type("Mine", (pp.ProxOperator,), members)()


@pytest.mark.parametrize(
    "operator",
    [
        Descent(q, niter=5),
        type("Mine", (pp.TV,), {})((3, 4), niter=3),
        type("Mine", (pp.Huber,), {})(0.5),
        type("Mine", (pp.AffineSet,), {})(free, q[:8], niter=3),
        subclass(pp.L1(1.0).prox, pp.L1(1.2)),
        subclass(pp.L0().prox, pp.L0()),
        subclass(lambda x, tau: np.nan * x),
    ],
)
def test_any_other_prox_is_tested(operator):
    with pytest.raises(ops.InputError, match="more iterations.*convex=False"):
        ops.solve(ops.SquaredL2(V) + operator)


def test_more_iterations_cure_an_inexact_prox():
    expected = np.linalg.solve(np.eye(12) + A.T @ A, q)
    with pytest.warns(ops.OpsplitWarning, match="more iterations"):
        ops.function(Descent(q, niter=250)).prox(q)
    assert_allclose(ops.function(Descent(q, niter=3000)).prox(q), expected, atol=1e-9)


@pytest.mark.parametrize("value", [None, lambda x: 0.0, lambda x: None, lambda x: False])
def test_a_projection_needs_no_value(value):
    assert_allclose(ops.solve(ops.SquaredL2(V) + subclass(pp.Box(0, 1).prox, value)).x, V.clip(0, 1), atol=1e-4)


@pytest.mark.parametrize("name", WRAPPED)
def test_an_exact_prox_passes_at_any_scale(name):
    for size, step, dtype in ((0, 1, float), (1e-9, 1e3, float), (1e9, 1e-3, float), (1, 1e9, float), (1, 1, "f")):
        v = (size * V).astype(dtype)
        assert_allclose(
            ops.function(WRAPPED[name][0]).prox(v, step).ravel(), WRAPPED[name][0].prox(v.flatten(), step), 1e-5
        )


def test_an_operator_of_another_size_is_named():
    with pytest.raises(ops.ShapeError, match="Nuclear failed on an array of shape"):
        ops.function(pp.Nuclear((3, 4))).prox(np.ones(5))
