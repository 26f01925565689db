"""Smooth terms with no known constant."""

import numpy as np
import pytest
import scipy.optimize

import opsplit as ops

rng = np.random.default_rng(0)
A = rng.standard_normal((40, 6))
counts = rng.poisson(np.exp(A @ np.linspace(-1, 1, 6)))


def poisson(unit=1.0):
    return ops.function(
        value=lambda x: unit * np.sum(np.exp(A @ x) - counts * (A @ x)),
        gradient=lambda x: unit * A.T @ (np.exp(A @ x) - counts),
        shape=6,
    )


def least(function, **options):
    settings = {"ftol": 1e-14, "maxiter": 500}
    return scipy.optimize.minimize(
        function, np.full(6, 0.1), jac=function.grad, method="SLSQP", options=settings, **options
    ).x


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("accelerate", [None, False])
def test_a_gradient_that_is_not_lipschitz(unit, accelerate):
    result = ops.solve(poisson(unit) + ops.Box(-0.5, 2), accelerate=accelerate, max_iter=1500)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, least(poisson(), bounds=[(-0.5, 2)] * 6), atol=1e-4)


def test_beside_a_dual_block():
    result = ops.solve(poisson() + ops.Point([1.0]) @ np.ones((1, 6)), max_iter=2000)
    assert result.status == "converged"
    np.testing.assert_allclose(
        result.x, least(poisson(), constraints={"type": "eq", "fun": lambda x: x.sum() - 1}), atol=1e-4
    )


def test_steps_that_leave_the_domain_are_taken_again():
    target = np.logspace(-2, 0, 5)
    barrier = ops.function(gradient=lambda x: np.where(x > 0, -target / x, np.nan), shape=5) + ops.Linear(np.ones(5))
    with pytest.raises(ops.OpsplitError, match="give an x0"):
        ops.solve(barrier)
    np.testing.assert_allclose(ops.solve(barrier, x0=np.full(5, 3.0), max_iter=2000).x, target, rtol=1e-3)


@pytest.mark.parametrize("other", [ops.L1(), ops.L1() @ ops.Gradient(6)])
def test_resuming_is_exact(other, tmp_path):
    objective = poisson() + other
    ops.solve(objective, tol=0, max_iter=13).state.save(tmp_path / "run.npz")
    resumed = ops.solve(objective, tol=0, max_iter=22, state=tmp_path / "run.npz")
    assert np.array_equal(resumed.x, ops.solve(objective, tol=0, max_iter=35, callback=id).x)
