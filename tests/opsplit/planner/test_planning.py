import numpy as np
import pyproximal
import pytest
import scipy.optimize
import scipy.sparse as sp

import opsplit as ops
from opsplit.planner.plans import choice

rng = np.random.default_rng(0)
A, b, c = rng.standard_normal((7, 4)), rng.standard_normal(7), rng.standard_normal(4)
THREE_TERMS = ops.SquaredL2(c) + ops.Huber(0.5).shift(b) @ A + 0.3 * ops.L1()


GRADIENT_METHODS = ("gradient-descent", "heavy-ball", "Nesterov", "OGM", "adaptive-gradient-descent")
# Their error falls as 1/k, however well the problem is conditioned.
ANCHORED = ("Halpern", "accelerated-proximal-point", "extra-anchored-gradient")


@pytest.mark.parametrize("name", GRADIENT_METHODS)
def test_a_gradient_method_takes_smooth_terms_alone(name):
    smooth = ops.SquaredL2(c) + ops.LeastSquares(A, b)
    np.testing.assert_allclose(ops.solve(smooth, name).x, np.linalg.solve(np.eye(4) + A.T @ A, c + A.T @ b), atol=1e-4)
    with pytest.raises(ops.UnsupportedError, match="not smooth"):
        ops.solve(THREE_TERMS, name)


@pytest.mark.parametrize("name", sorted(set(ops.scheme_names()) - {"proximal-point", *GRADIENT_METHODS, *ANCHORED}))
def test_every_method_reaches_the_same_optimum(name):
    result = ops.solve(THREE_TERMS, name)
    assert (result.status, result.scheme.name) == ("converged", name)
    np.testing.assert_allclose(result.x, ops.solve(THREE_TERMS, tol=1e-9).x, atol=1e-4)


def test_a_symbolic_scheme_as_the_method():
    f, g, K, M, G = ops.function("f"), ops.function("g"), ops.linear("A"), ops.metric("M"), ops.metric("Γ")
    mine = ops.Scheme([[f.subdiff, K.H], [-K, g.conj.subdiff]], [[M, K.H], [K, G]])
    np.testing.assert_allclose(ops.solve(THREE_TERMS, mine).x, ops.solve(THREE_TERMS).x, atol=1e-4)


def test_a_term_without_a_prox_is_stepped_forward():
    smooth = ops.function(gradient=lambda x: x - c, value=lambda x: 0.5 * np.sum((x - c) ** 2), lipschitz=1, shape=4)
    result = ops.solve(smooth + ops.L1().shift(b) @ A)
    assert result.scheme.forward is not None
    np.testing.assert_allclose(result.x, ops.solve(ops.SquaredL2(c) + ops.L1().shift(b) @ A).x, atol=1e-4)
    with pytest.raises(ops.OpsplitError, match="forward step"):
        ops.solve(smooth + ops.L1() @ A, "PDHG")


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_forward_steps_do_not_depend_on_units(unit):
    smooth = ops.function(gradient=lambda x: unit * (x - b), lipschitz=unit, shape=7)
    result = ops.solve(smooth + 0.5 * unit * ops.L1() @ ops.Gradient(7), max_iter=1000)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, ops.TotalVariation1D().prox(b, 0.5), atol=1e-4)


def test_a_blur_is_solved_exactly_and_only_the_variation_dualised():
    image = rng.random((8, 8))
    objective = ops.LeastSquares(ops.Convolution(np.ones((3, 3)), (8, 8)), image) + ops.L21() @ ops.Gradient((8, 8))
    scheme = ops.solve(objective, max_iter=1).scheme
    assert scheme.variables == ("x", "p")
    assert "FFT" in str(scheme)


def test_a_matrix_too_large_to_factor_is_equilibrated(monkeypatch):
    columns = np.logspace(-3, 3, 4)
    objective = ops.L1().shift(b) @ (A * columns)
    expected = ops.solve(objective)
    monkeypatch.setattr(choice, "exact_plan_cost", lambda *_: None)
    result = ops.solve(objective, max_iter=3000)
    assert isinstance(result.scheme, ops.Scheme)
    assert result.scheme.certify().proven
    assert (result.status, result.objective) == ("converged", pytest.approx(expected.objective, rel=1e-5))


def test_a_matrix_game_as_an_inclusion():
    cost, rows = np.r_[np.zeros(4), 1], np.c_[A, -np.ones(7)]
    value = scipy.optimize.linprog(cost, rows, np.zeros(7), [1 - cost], [1], [(0, None)] * 4 + [(None, None)]).fun
    result = ops.solve(ops.Block([[ops.Simplex(), A.T], [-A, ops.Simplex()]]))
    x, y = result.x
    assert result.status == "converged"
    assert ((A @ x).max(), (A.T @ y).min()) == pytest.approx((value, value), abs=1e-5)


@pytest.mark.parametrize("wrap", [np.asarray, sp.linalg.aslinearoperator])
@pytest.mark.parametrize("method", [None, "DRS"])
def test_a_complementarity_problem(wrap, method):
    M = np.triu(A[:4], 1) - np.triu(A[:4], 1).T + 0.1 * np.eye(4)
    result = ops.solve(ops.monotone(wrap(M)) + ops.Linear(c).subdiff + ops.Box(0, np.inf).subdiff, method)
    assert (result.status, result.objective, result.gap) == ("converged", None, None)
    np.testing.assert_allclose(np.minimum(result.x, M @ result.x + c), 0, atol=1e-4)


def test_a_users_resolvent_in_a_sum():
    rotation = np.array([[0.0, 1.0], [-1.0, 0.0]])
    T = ops.monotone(resolvent=lambda v, step: np.linalg.solve(np.eye(2) + step * rotation, v))
    result = ops.solve(T + ops.SquaredL2(c[:2]).subdiff)
    np.testing.assert_allclose(result.x, np.linalg.solve(np.eye(2) + rotation, c[:2]), atol=1e-5)


def test_pyproximal_functions_and_unknown_values():
    expected = ops.solve(ops.LeastSquares(A, b) + 0.5 * ops.L1()).x
    np.testing.assert_allclose(ops.solve(ops.LeastSquares(A, b) + pyproximal.L1(sigma=0.5)).x, expected, atol=1e-5)
    result = ops.solve(ops.LeastSquares(A, b) + 0.5 * ops.function(prox=ops.L1().prox))
    assert result.objective is None
    np.testing.assert_allclose(result.x, expected, atol=1e-5)


def test_shifts_and_weights_pass_through_sums_and_maps():
    inner = ops.LeastSquares(A, b) + ops.L1() @ A[:3]
    np.testing.assert_allclose(ops.solve(3 * inner.shift(c)).x, ops.solve(inner).x + c, atol=1e-4)


def test_the_answer_has_the_users_shape_and_precision():
    assert ops.solve(ops.SquaredL2(3) + ops.Box(0, 1)).x.shape == ()
    assert ops.solve(ops.LeastSquares(A, b) + ops.L1(), x0=np.zeros((4, 1))).x.shape == (4, 1)
    assert ops.solve(ops.LeastSquares(A.astype("f"), b.astype("f")) + ops.L1()).x.dtype == np.float32


def test_a_start_for_several_unknowns():
    u, w = ops.unknowns(u=4, w=(2, 2))
    objective = ops.LeastSquares(A, b) @ u + ops.L1() @ w
    assert ops.solve(objective, x0=([1, 2, 3, 4], [[5, 6], [7, 8]]), max_iter=0).x[1].shape == (2, 2)
    with pytest.raises(ops.OpsplitError, match="x0 for u"):
        ops.solve(objective, x0=(np.ones(3), np.ones((2, 2))))


def test_a_thousand_terms():
    points = rng.standard_normal((1001, 2))
    result = ops.solve(
        sum(ops.L1().shift(point) for point in points),
    )
    assert result.objective == pytest.approx(np.abs(points - np.median(points, axis=0)).sum(), rel=1e-6)
    rows = rng.standard_normal((1000, 1, 3))
    result = ops.solve(sum(ops.LeastSquares(row, [1.0]) for row in rows))
    np.testing.assert_allclose(result.x, np.linalg.lstsq(rows[:, 0], np.ones(1000))[0], atol=1e-6)


def test_a_method_with_momentum_whose_steps_are_given():
    f, h = ops.function("f"), ops.function("h")
    fista = ops.iteration(lambda x, w: (f.prox((y := 1.5 * x - 0.5 * w) - h.grad(y), 1), x))
    np.testing.assert_allclose(ops.solve(ops.SquaredL2([3.0, 0.5]) + ops.L1(), fista).x, [2, 0], atol=1e-5)
