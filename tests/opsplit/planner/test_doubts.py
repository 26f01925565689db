"""Denoisers, penalties that are not convex, and approximate adjoints."""

import numpy as np
import pytest
import scipy.ndimage
import scipy.sparse.linalg

import opsplit as ops

rng = np.random.default_rng(0)
A, b = rng.standard_normal((30, 10)) * np.logspace(-1, 0, 10), rng.standard_normal(30)


def hard_threshold(v, step):
    return v * (v * v > 2 * step)


@pytest.mark.parametrize("map_", [ops.linear(A), ops.Convolution([0.2, 0.6, 0.2], 30)])
def test_a_denoiser_is_called_primally_with_one_step(map_):
    def denoise(v, step):
        steps.add(step)
        return scipy.ndimage.median_filter(v, 3)

    steps, matrix, x = set(), map_.to_dense(), np.zeros(map_.ishape)
    objective = ops.LeastSquares(map_, b) + ops.function(prox=denoise, convex=False)
    steps.clear()
    result = ops.solve(objective, tol=0, max_iter=60)
    (step,) = steps
    assert step == pytest.approx(np.linalg.norm(matrix, 2) ** -2, rel=0.1)
    for _ in range(60):
        x = denoise(x - step * matrix.T @ (matrix @ x - b), step)
    np.testing.assert_allclose(result.x, x, atol=1e-12)
    assert result.accelerations == ()


def test_it_stays_primal_beside_a_constraint():
    result = ops.solve(
        ops.Box(-0.2, 0.2) + ops.LeastSquares(A, b) + 0.01 * ops.function(prox=hard_threshold, convex=False),
        max_iter=50,
    )
    assert "*" not in str(result.scheme).splitlines()[0]
    assert result.accelerations == ()


def test_named_accelerations_are_refused_with_the_reason():
    objective = ops.LeastSquares(A, b) + ops.function(prox=hard_threshold, convex=False)
    with pytest.raises(ops.OpsplitError, match="convex"):
        ops.solve(objective, accelerate=["momentum"])
    assert ops.solve(objective).status == "converged"


def test_an_approximate_adjoint_is_used_as_it_is_given():
    back = A.T + 0.01 * rng.standard_normal((10, 30)) * np.logspace(-1, 0, 10)[:, None]
    projector = ops.linear(scipy.sparse.linalg.LinearOperator(A.shape, A.__matmul__, back.__matmul__), check=False)
    result = ops.solve(ops.LeastSquares(projector, b) + ops.SquaredL2(), tol=1e-9)
    np.testing.assert_allclose(result.x, np.linalg.solve(back @ A + np.eye(10), back @ b), atol=1e-7)
