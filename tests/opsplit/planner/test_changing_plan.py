"""The choice between the plans, and a run that changes its mind."""

import itertools

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse.linalg

import opsplit as ops
from opsplit.operators.linalg import probing
from opsplit.planner.plans import direct_or_iterative
from opsplit.planner.terms.flat_sum import terms_of

rng = np.random.default_rng(0)
GAUSSIAN, b = rng.standard_normal((60, 30)), rng.standard_normal(60)
STIFF = (np.linalg.qr(GAUSSIAN)[0] * np.logspace(0, -3, 30)) @ np.linalg.qr(GAUSSIAN[:30])[0]


@pytest.fixture
def _factoring_seems_dear(monkeypatch):
    monkeypatch.setattr(probing, "_NARROW", 0)
    monkeypatch.setattr(direct_or_iterative, "_NEGLIGIBLE_WORK", 0)
    monkeypatch.setattr(direct_or_iterative, "_FORWARD_STEPS", 0)
    monkeypatch.setattr(direct_or_iterative, "_TRIAL_SHARE", 1.0)


def fit(matrix, dtype=float):
    free = scipy.sparse.linalg.aslinearoperator(matrix.astype(dtype))
    return ops.LeastSquares(free, (matrix @ np.arange(30.0) + 1e-3 * b).astype(dtype)) + ops.Box(0, np.inf)


@pytest.mark.usefixtures("_factoring_seems_dear")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_slow_run_gives_way_to_the_exact_plan(dtype):
    plans = []
    result = ops.solve(fit(STIFF, dtype), callback=lambda iterate: plans.append(len(iterate.prediction)))
    assert (plans[0], plans[-1], result.status, result.x.dtype) == (1, 2, "converged", dtype)
    assert result.iterations < 200
    expected = scipy.optimize.nnls(STIFF, STIFF @ np.arange(30.0) + 1e-3 * b)[1] ** 2 / 2
    assert result.objective == pytest.approx(expected, rel=1e-6 if dtype is np.float64 else 1e-3)


@pytest.mark.usefixtures("_factoring_seems_dear")
def test_a_recorded_run_keeps_its_plan():
    assert isinstance(ops.solve(fit(STIFF), max_iter=150, record=["step"]).scheme, ops.Scheme)


@pytest.mark.usefixtures("_factoring_seems_dear")
def test_resuming_is_exact_across_the_change(tmp_path):
    whole, state = ops.solve(fit(STIFF), tol=0, max_iter=150), None
    assert isinstance(whole.scheme, ops.Reduction)
    for steps in (5, 35, 30, 47, 33):
        (result := ops.solve(fit(STIFF), tol=0, max_iter=steps, state=state)).state.save(state := tmp_path / "run.npz")
    assert np.array_equal(result.x, whole.x)


def test_the_wait_for_the_exact_plan_grows_from_zero():
    def wait(size):
        free = scipy.sparse.linalg.aslinearoperator(rng.standard_normal((2 * size, size)))
        objective = ops.LeastSquares(free, np.ones(2 * size)) + ops.Box(0, np.inf)
        return max(0, direct_or_iterative.exact_plan_cost(terms_of(objective, (size,)), True).wait)

    waits = [wait(round(150 * 1.25**k)) for k in range(11)]
    assert (waits[0], waits) == (0, sorted(waits))
    assert all(0 <= after <= 2 * before + 50 for before, after in itertools.pairwise(waits))
    assert waits[-1] > 20


def test_a_run_that_is_about_to_end_keeps_its_plan():
    exact_cost = direct_or_iterative.ExactPlanCost([], steps=1000, wait=50, known=None)
    assert [exact_cost.is_due(k, error) for k, error in ((40, 0.9), (60, 1e-5), (60, 0.1))] == [False, False, True]
