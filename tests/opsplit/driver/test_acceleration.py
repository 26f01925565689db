import numpy as np
import pytest
import scipy.sparse.linalg

import opsplit as ops
from opsplit.driver.iteration import Iteration
from opsplit.driver.plan import Plan
from opsplit.planner.plans import choice

rng = np.random.default_rng(2)
A, b = rng.standard_normal((9, 5)), rng.standard_normal(9)
PARTS = {"f": 1e-3 * ops.SquaredL2(np.ones(5)), "g": 1e-3 * ops.L1().shift(b), "A": A}
OPTIMUM = ops.solve(PARTS["f"] + PARTS["g"] @ A, tol=1e-10).objective


@pytest.mark.parametrize("name", ["PDS-I", "PDS-III", "LAG-I", "LAG-VII", "ADMM"])
def test_a_rebalanced_program_is_that_of_the_rescaled_triple(name):
    scheme = ops.scheme(name, **PARTS)
    scales = [2.0 if variable != "p" else 0.5 for variable in scheme.variables]
    E, inverse = ops.Block.diagonal(scales), ops.Block.diagonal([1 / scale for scale in scales])
    rescaled = ops.Scheme(scheme.operator, E @ scheme.metric @ E, inverse @ scheme.relaxation @ E)
    c = tuple(rng.standard_normal(shape) for shape in scheme.shapes)
    for ours, theirs in zip(Iteration(Plan(scheme), 4.0).predicted(c)[1], rescaled.step(c), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-12)
    assert rescaled.certify().verdict == scheme.certify().verdict


@pytest.mark.parametrize("name", ["PDS-I", "PDS-VII", "LAG-IV", "ADMM"])
@pytest.mark.parametrize("reduced", [False, True])
def test_acceleration_rescues_badly_balanced_steps(name, reduced):
    method = ops.scheme(name, **PARTS).reduce() if reduced else ops.scheme(name, **PARTS)
    fast = ops.solve(method, accelerate=True)
    assert (fast.status, fast.objective) == ("converged", pytest.approx(OPTIMUM, rel=1e-5))
    if reduced:
        np.testing.assert_allclose(method.lift(tuple(fast.state))[0], fast.x, atol=1e-3)
    assert ops.solve(method, max_iter=3 * fast.iterations).status == "max_iter"


@pytest.mark.parametrize(
    "names", [["halpern", "rebalancing"], ["halpern", "relaxation", "rebalancing"], ["anderson", "rebalancing"]]
)
def test_each_choice_converges(names):
    result = ops.solve(ops.scheme("PDHG", **PARTS), accelerate=names)
    assert (result.status, result.objective) == ("converged", pytest.approx(OPTIMUM, rel=1e-5))
    assert set(result.accelerations) == set(names)


def test_momentum_beats_plain_forward_backward(monkeypatch):
    monkeypatch.setattr(choice, "exact_plan_cost", lambda *_: None)
    free = scipy.sparse.linalg.aslinearoperator(A * np.logspace(0, -1.5, 5))
    objective = ops.LeastSquares(free, b) + 0.01 * ops.L1()
    fast, plain = (ops.solve(objective, accelerate=flag) for flag in (True, False))
    assert fast.accelerations == ("momentum",)
    assert fast.objective == pytest.approx(plain.objective, rel=1e-6)
    assert 5 * fast.iterations < plain.iterations


def test_an_uncertified_scheme_is_not_accelerated():
    scheme = ops.scheme("Peaceman-Rachford", f=ops.SquaredL2(b), g=ops.L1())
    with pytest.warns(ops.OpsplitWarning, match="not certified"):
        assert ops.solve(scheme, accelerate=True).accelerations == ()
    with pytest.raises(ops.OpsplitError, match="certified"):
        ops.solve(scheme, accelerate=["anderson"])
