import cProfile
import pstats

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse.linalg

import opsplit as ops

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

NORMAL = [1.0, -2, 0.5]
KINDS = {
    "L1": (lambda k: ops.L1(1 + k), lambda k, y: (1 + k) * cp.norm1(y)),
    "Huber": (lambda k: ops.Huber(0.1 + k), lambda k, y: 0.5 * cp.sum(cp.huber(y, 0.1 + k))),
    "SquaredL2": (ops.SquaredL2, lambda k, y: 0.5 * cp.sum_squares(y - k)),
    "L2": (lambda k: ops.L2(), lambda k, y: cp.norm(y)),
    "Linf": (lambda k: ops.Linf(), lambda k, y: cp.norm_inf(y)),
    "Box": (lambda k: ops.Box(upper=1 + k), lambda k, y: y <= 1 + k),
    "L2Ball": (lambda k: ops.L2Ball(2 + k), lambda k, y: cp.norm(y) <= 2 + k),
    "HalfSpace": (lambda k: ops.HalfSpace(NORMAL, 2 + k), lambda k, y: np.array(NORMAL) @ y <= 2 + k),
    "cone": (lambda k: ops.SecondOrderCone().shift([-2, 0, 0]), lambda k, y: cp.norm(y[1:]) <= y[0] + 2),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_batch_has_the_answer_the_duals_and_the_prox_of_its_terms(kind):
    rng, x, centre = np.random.default_rng(0), cp.Variable(4), np.array([9.0, -7, 8, 5])
    wrap = scipy.sparse.linalg.aslinearoperator if kind == "L2" else np.asarray
    maps, shifts, weights = rng.standard_normal((12, 3, 4)), 0.2 * rng.standard_normal((12, 3)), 0.5 + rng.random(12)
    ours, theirs = KINDS[kind]
    functions = [w * ours(k / 12).shift(s) for k, (w, s) in enumerate(zip(weights, shifts, strict=True))]
    parts = [theirs(k / 12, A @ x - s) for k, (A, s) in enumerate(zip(maps, shifts, strict=True))]
    is_set = functions[0].indicator
    value = 0.5 * cp.sum_squares(x - centre) + (0 if is_set else weights @ cp.hstack(parts))
    optimum = cp.Problem(cp.Minimize(value), parts if is_set else []).solve(solver="CLARABEL")
    terms = [f @ wrap(A) for f, A in zip(functions, maps, strict=True)]

    result = ops.solve(sum(terms[:5]) + ops.SquaredL2(centre) + sum(terms[5:]), tol=1e-8)
    assert (result.status, result.objective) == ("converged", pytest.approx(optimum, rel=1e-6))
    duals = [*result.dual[:5], *result.dual[6:]]
    np.testing.assert_allclose(np.einsum("kij,ki->j", maps, duals), -result.dual[5], atol=1e-5)
    for f, A, p in zip(functions, maps, duals, strict=True):
        np.testing.assert_allclose(f.prox(A @ result.x + p), A @ result.x, atol=1e-5)
    np.testing.assert_allclose(sum(terms).prox(centre), result.x, atol=1e-5)


@pytest.mark.parametrize("make", [ops.L1, ops.L2, lambda: ops.L2Ball(6), lambda: ops.HalfSpace([1j, 1], 3)])
def test_batches_keep_single_precision_and_complex_numbers(make):
    rng = np.random.default_rng(1)
    points = (rng.standard_normal((9, 2)) + 1j * rng.standard_normal((9, 2))).astype(np.complex64)
    objective = sum(make().shift(point) for point in points) + ops.SquaredL2(9j)
    result, unbatched = ops.solve(objective), ops.solve(objective, "PDHG")
    assert (result.status, result.x.dtype) == ("converged", np.complex64)
    np.testing.assert_allclose(result.x, unbatched.x, atol=2e-2)


def calls(action, count):
    objective = sum(ops.L2().shift(point) for point in np.random.default_rng(0).standard_normal((count, 3)))
    with cProfile.Profile() as profile:
        action(objective)
    return pstats.Stats(profile).total_calls


@pytest.mark.parametrize("action", [ops.solve, lambda f: f.prox(np.ones(3))], ids=["solve", "prox"])
def test_the_calls_are_linear_in_the_number_of_terms(action):
    assert calls(action, 1000) < 11 * calls(action, 100)


def test_a_step_makes_no_call_for_each_term():
    def run(steps):
        return calls(lambda f: ops.solve(f, tol=0, max_iter=steps, accelerate=False, engine="numpy"), 500)

    assert run(120) - run(20) < 100 * 500
