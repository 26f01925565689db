"""A prepared solver gives, for each set of values, what a fresh `solve` and CVXPY give."""

import pickle
import signal

import cvxpy as cp
import joblib
import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg
from numpy.testing import assert_allclose

import opsplit as ops
from opsplit.engines.scheduling import plans
from opsplit.planner.plans import choice
from opsplit.planner.plans.weighted_system import WeightedSystem

rng = np.random.default_rng(0)
X, y = rng.standard_normal((30, 70)), rng.standard_normal(30)
TALL, SQUARE = rng.standard_normal((30, 8)), rng.standard_normal((8, 8))
b, u, w = ops.vector("b", shape=30), ops.vector("u"), ops.scalar("w")
x1, x2 = ops.unknowns(first=8, second=1)


def lasso(**options):
    return ops.prepare(ops.LeastSquares(X, b) + w * ops.L1(), **options)


def by_cvxpy(data, weight):
    x = cp.Variable(X.shape[1])
    return cp.Problem(cp.Minimize(cp.sum_squares(X @ x - data) / 2 + weight * cp.norm1(x))).solve(cp.CLARABEL)


def test_each_answer_is_the_optimum_and_values_are_kept():
    solver = lasso()
    for values, kept in [
        ({"b": y, "w": 3}, (y, 3)),
        ({"w": 2}, (y, 2)),
        ({"b": -2 * y}, (-2 * y, 2)),
        ({}, (-2 * y, 2)),
    ]:
        result, best = solver.solve(**values), by_cvxpy(*kept)
        assert result.status == "converged" and result.objective == pytest.approx(best, rel=1e-6)
        assert result.bounds[0] - 1e-7 <= best <= result.bounds[1] + 1e-7
    assert result.iterations == 0 and solver.symbols == ("b", "w")


OBJECTIVES = {
    "ridge": lambda: ops.LeastSquares(TALL, b) + w * ops.SquaredL2(u),
    "elastic net": lambda: ops.LeastSquares(TALL, b) + ops.ElasticNet(w, u),
    "bounds": lambda: ops.LeastSquares(TALL, b) + ops.Box(-u, w),
    "weights": lambda: ops.Huber(w).shift(b) @ TALL + ops.L1(u),
    "cost": lambda: ops.Quadratic(SQUARE @ SQUARE.T, ops.linear(TALL.T) @ b) - ops.Linear(u) + ops.L2Ball(w),
    "equations": lambda: (
        ops.SquaredL2(ops.linear(TALL.T) @ b) + ops.AffineSet(SQUARE[:3], ops.linear(SQUARE[:3]) @ u) + w * ops.L1()
    ),
    "half-space": lambda: ops.LeastSquares(TALL, b) + ops.HalfSpace(u, w) @ SQUARE,
    "groups": lambda: (
        ops.LeastSquares(TALL, b) + sum(w * ops.L2() @ ops.Identity(8)[k : k + 2] for k in range(7)) + ops.Linear(u)
    ),
    "many": lambda: ops.LeastSquares(TALL, b) + sum(w * ops.L2() @ TALL[k : k + 2] for k in range(12)) + ops.Linear(u),
    "baseline": lambda: ops.L1().shift(b + 1e9 * TALL.sum(axis=1)) @ TALL + w * ops.SquaredL2(u + 1e9 * np.ones(8)),
    "units": lambda: ops.LeastSquares(TALL * np.logspace(-6, 6, 8), b) + w * ops.L1(u),
    "unknowns": lambda: ops.SquaredL2(b) @ (TALL @ x1 + np.ones((30, 1)) @ x2) + w * ops.L1(u) @ x1,
    "logistic": lambda: ops.Logistic().shift(b) @ TALL + w * ops.L1(u),
    "shifted sum": lambda: (ops.LeastSquares(TALL, b) + w * ops.L1()).shift(u),
    "scalar in a map": lambda: ops.LeastSquares(TALL, b) + ops.L1().shift(u) @ (w * ops.linear(SQUARE)),
    "matrix-free": lambda: ops.LeastSquares(scipy.sparse.linalg.aslinearoperator(TALL), b) + w * ops.L1(u),
}


@pytest.mark.parametrize("name", OBJECTIVES)
def test_it_agrees_with_solving_afresh_while_the_data_jump(name):
    objective, generator = OBJECTIVES[name](), np.random.default_rng(1)
    solver, results = ops.prepare(objective), []
    for size, weight in [(1, 1), (1, 0.7), (1.5, 0.7), (1e4, 1e3), (1e-3, 1e-3), (1, 2)]:
        values = {"b": size * generator.standard_normal(30), "u": 0.5 + generator.random(8), "w": weight}
        results.append((solver.solve(**values), ops.solve(objective.bind(**values))))
    for ours, fresh in results:  # read last, since a later solve must not change an earlier result
        assert ours.status == fresh.status == "converged"
        assert ours.objective == pytest.approx(fresh.objective, rel=1e-5)
        assert [p.shape for p in ours.dual] == [p.shape for p in fresh.dual]


@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
def test_images_in_other_precisions_compile_once(dtype):
    images = [rng.random((12, 13)).astype(dtype) * (1 + 1j if dtype is np.complex128 else 1) for _ in range(3)]
    objective = ops.SquaredL2(u) + w * ops.L21() @ ops.Gradient((12, 13))
    solver = ops.prepare(objective, tol=1e-4)
    solver.solve(u=images[0], w=0.1)
    scheduled = len(plans.plans)
    results = [solver.solve(u=image, w=0.2) for image in images[1:]]
    assert len(plans.plans) == scheduled and results[-1].x.dtype == dtype
    assert results[-1].objective == pytest.approx(ops.solve(objective.bind(u=images[-1], w=0.2)).objective, rel=1e-3)


def test_new_data_plan_and_factor_nothing(monkeypatch):
    solver = ops.prepare(ops.L2().shift(b) @ TALL + ops.L2Ball(10), accelerate="relaxation")
    solver.solve(b=y)
    monkeypatch.setattr(choice, "exact_plan_cost", None)
    monkeypatch.setattr(WeightedSystem, "factor", None)
    assert solver.solve(b=y + 0.1).status == "converged"


@pytest.mark.parametrize("kind", ["triple", "open steps", "rule", "reduction", "method"])
def test_a_method_takes_values_too(kind):
    fit, tau = ops.LeastSquares(TALL, b), 1 / np.linalg.norm(TALL, 2) ** 2
    penalty = w * ops.L1()
    what, options = {
        "triple": (ops.scheme("forward-backward", f=penalty, h=fit, gamma=tau), {}),
        "open steps": (ops.scheme("forward-backward", f=penalty, h=fit), {}),
        "rule": (ops.iteration(lambda x: penalty.prox(x - tau * (TALL.T @ (TALL @ x - b)), tau)), {}),
        "reduction": (ops.scheme("ADMM", f=penalty, g=ops.SquaredL2(b), A=TALL, gamma=1.0).reduce(), {}),
        "method": (fit + penalty, {"method": "PDHG"}),
    }[kind]
    solver = ops.prepare(what, **options)
    for data, weight in [(y, 1.0), (2 * y, 0.5)]:
        expected = ops.solve(ops.LeastSquares(TALL, data) + weight * ops.L1()).x
        assert_allclose(solver.solve(b=data, w=weight).x, expected, atol=2e-3)


def test_maps_of_other_shapes_and_other_functions_are_planned_anew():
    solver = ops.prepare(ops.LeastSquares(ops.linear("A"), u) + ops.function("g"))
    for A, data, g in [(TALL, y, ops.L1()), (TALL[:20], y[:20], ops.L1()), (X, y, ops.SquaredL2())]:
        expected = ops.solve(ops.LeastSquares(A, data) + g).objective
        assert solver.solve(A=A, u=data, g=g).objective == pytest.approx(expected, rel=1e-6)


def test_an_operator_that_changed_is_read_again():
    matrix = TALL.copy()
    operator = scipy.sparse.linalg.LinearOperator(
        matrix.shape, lambda x: matrix @ x, lambda p: matrix.T @ p, dtype=float
    )
    solver = ops.prepare(ops.LeastSquares(operator, b) + ops.L1())
    solver.solve(b=y)
    matrix *= 3
    assert_allclose(solver.solve().x, ops.solve(ops.LeastSquares(matrix, y) + ops.L1()).x, atol=1e-6)


@pytest.mark.parametrize(
    ("values", "error", "words"),
    [
        ({"b": y[:5]}, ops.ShapeError, r"b.*\(5,\).*\(30,\)"),
        ({"b": 1.0}, ops.ShapeError, "declared"),
        ({"b": y * np.nan}, ops.InputError, "b.*NaN"),
        ({"b": y * np.inf}, ops.InputError, "b.*infinite"),
        ({"b": 2 * y, "w": -1}, ops.InputError, "w.*non-negative"),
        ({"w": [1, 2]}, ops.InputError, "w.*one number"),
        ({"w": "v"}, ops.InputError, "not another symbol"),
        ({"v": 1}, ops.InputError, "b, w"),
    ],
)
def test_bad_values_leave_it_as_it_was(values, error, words):
    solver = lasso()
    with pytest.raises(ops.UnboundError, match=r"no value for w.*solver\.solve\(w="):
        solver.solve(b=y)
    before = solver.solve(b=y, w=1.0)
    with pytest.raises(error, match=words):
        solver.solve(**values)
    assert solver.solve().objective == pytest.approx(before.objective, rel=1e-9)


def test_a_function_checks_its_values_as_it_does_its_data():
    solver = ops.prepare(ops.SquaredL2(y) + ops.L1(b) + ops.Box(0, u))
    with pytest.raises(ops.InputError, match=r"for b.*non-negative"):
        solver.solve(b=y, u=np.ones(30))
    with pytest.raises(ops.InputError, match=r"for u.*empty"):
        solver.solve(b=np.abs(y), u=y)
    assert_allclose(solver.solve(b=np.abs(y) / 2, u=np.full(30, np.inf)).x, np.maximum(y, 0) / 2, atol=1e-6)


def test_the_users_arrays_are_copied():
    matrix, data = X.copy(), y.copy()
    solver = ops.prepare(
        ops.Quadratic(np.eye(70), u) + ops.LeastSquares(matrix, b) + ops.Box(lower := -np.ones(70), u * 0 + 1)
    )
    before = solver.solve(b=data, u=np.zeros(70)).x
    matrix[:], data[:], lower[:] = 0, 0, 0
    assert_allclose(solver.solve().x, before, atol=1e-8)


def test_a_weight_of_zero_drops_its_term():
    path = ops.prepare(ops.LeastSquares(TALL, y) + w * ops.L1()).path(w=[1, 0, 1])
    assert_allclose(path.x[1], np.linalg.lstsq(TALL, y)[0], atol=1e-6)
    assert_allclose(path.x[0], path.x[2], atol=1e-8)


@pytest.mark.parametrize("max_iter", [None, 30])
def test_an_infeasible_solve_does_not_spoil_the_next(max_iter):
    rows = sp.csr_array(np.abs(SQUARE[:3]))
    solver = ops.prepare(ops.SquaredL2() + ops.Box(0, 1) + ops.Point(u) @ rows, max_iter=max_iter)
    target = rows @ np.full(8, 0.5)
    first = solver.solve(u=target)
    assert solver.solve(u=-target).status in ("infeasible", "max_iter")
    again = solver.solve(u=target)
    assert (again.status, again.iterations) == ("converged", 0)
    assert_allclose(again.x, first.x, atol=1e-8)


def test_a_solve_that_stopped_short_goes_on_exactly():
    objective = ops.SquaredL2(u) + 0.3 * ops.L21() @ ops.Gradient((9, 9))
    image, solver = rng.random((9, 9)), ops.prepare(objective, tol=0, max_iter=25)
    solver.solve(u=image)
    assert np.array_equal(solver.solve().x, ops.solve(objective.bind(u=image), tol=0, max_iter=50).x)


def test_a_result_without_a_step_has_all_that_any_has(tmp_path):
    solver = lasso()
    solver.solve(b=y, w=3)
    result = solver.solve(w=2.9)
    solver.solve(w=1)
    assert result.iterations == 0 and result.history["iteration"].tolist() == [0]
    assert_allclose(result.prediction[0], result.x, atol=1e-7)
    result.state.save(tmp_path / "state.npz")
    resumed = ops.solve(ops.LeastSquares(X, y) + 2.9 * ops.L1(), state=tmp_path / "state.npz")
    assert resumed.iterations <= 10 and result.scheme.variables == result.state.variables
    assert_allclose(pickle.loads(pickle.dumps(result)).x, resumed.x, atol=1e-7)


def test_a_callback_and_a_record_see_iterations():
    seen = []
    solver = ops.prepare(ops.LeastSquares(TALL, b) + ops.L1(), callback=seen.append, record="objective")
    results = [solver.solve(b=data) for data in (y, 1.1 * y)]
    assert len(seen) == sum(len(result.history["objective"]) for result in results) and results[1].iterations


def test_without_symbols_it_is_solve():
    objective = ops.LeastSquares(X, y) + ops.L1()
    assert np.array_equal(ops.prepare(objective).solve().x, ops.solve(objective).x)
    with pytest.raises(ops.InputError, match="no scheme"):
        ops.prepare(objective, method="unheard of").solve()


def test_a_path():
    weights = np.abs(X.T @ y).max() * np.geomspace(1, 0.02, 12)
    path = lasso().path(b=y, w=weights)
    assert path.x.shape == (12, 70) and not path.x[0].any() and path.is_complete
    assert_allclose([result.objective for result in path[::4]], [by_cvxpy(y, v) for v in weights[::4]], rtol=1e-6)
    assert np.array_equal(path[2:5].swept["w"], weights[2:5]) and repr(path) == "SolutionPath over w: 12 converged"
    pytest.importorskip("matplotlib").use("Agg")
    (axes,) = path.plot().axes
    assert len(axes.lines) == np.count_nonzero(path.x.any(axis=0)) and axes.get_xscale() == "log"


def test_scalars_move_together_and_a_problem_with_no_answer_gives_nan():
    solver = ops.prepare(ops.SquaredL2([5.0, 5.0]) + ops.Box(0, w) + ops.Box(ops.scalar("v"), np.inf) @ np.ones((1, 2)))
    path = solver.path(w=(1, 1, 2), v=iter([1, 3, 3]))
    assert [result.status for result in path] == ["converged", "infeasible", "converged"]
    assert_allclose(path.x, [[1, 1], [np.nan, np.nan], [2, 2]], atol=1e-6)


@pytest.mark.parametrize(
    ("values", "words"), [({"w": 1.0}, "as a sequence"), ({"w": []}, "and some"), ({"w": [1, 2, -3]}, "non-negative")]
)
def test_a_bad_path_is_refused_before_it_starts(values, words):
    seen = []
    with pytest.raises(ops.InputError, match=words):
        lasso(callback=seen.append).path(b=y, **values)
    assert not seen


@pytest.mark.parametrize("is_signal", [False, True])
def test_ctrl_c_keeps_what_is_done(is_signal):
    starts = []

    def interrupt(iterate):
        starts.extend([1] * (iterate.iterations == 1))
        if len(starts) == 3:
            starts.append(1)
            signal.raise_signal(signal.SIGINT) if is_signal else signal.default_int_handler(signal.SIGINT, None)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    solver = ops.prepare(ops.SquaredL2(X) + w * ops.L21() @ ops.Gradient(X.shape), tol=1e-3, callback=interrupt)
    with pytest.warns(ops.OpsplitWarning, match="first 2 of its 5"):
        path = solver.path(w=np.linspace(0.1, 0.5, 5))
    signal.signal(signal.SIGINT, before)
    assert len(path) == len(path.x) == len(path.swept["w"]) == 2 and not path.is_complete
    assert solver.solve().status == "converged"


def test_a_path_shows_one_bar(capsys):
    lasso(progress=True).path(b=y, w=[3, 2, 1])
    shown = capsys.readouterr().err
    assert "3/3" in shown and "residual" not in shown


def test_it_pickles_with_its_values_and_its_answer():
    solver = lasso()
    solver.path(b=y, w=[3, 2.9])
    twin = pickle.loads(pickle.dumps(solver))
    assert twin.solve().iterations <= 1
    folds = [y, y[::-1]]
    paths = joblib.Parallel(2)(joblib.delayed(solver.path)(b=data, w=[2, 1]) for data in folds)
    assert_allclose([path[-1].objective for path in paths], [by_cvxpy(data, 1) for data in folds], rtol=1e-6)


def test_an_operator_in_the_data_that_changed_is_read_again():
    matrix = np.eye(2)
    operator = scipy.sparse.linalg.LinearOperator((2, 2), lambda x: matrix @ x, lambda p: matrix.T @ p, dtype=float)
    solver = ops.prepare(ops.SquaredL2(ops.linear(operator) @ u) + w * ops.L1())
    for factor in (1, 10, 2):
        matrix[:] = factor * np.eye(2)
        result = solver.solve(w=0.1) if factor > 1 else solver.solve(u=np.ones(2), w=0.1)
        assert_allclose(result.x, factor - 0.1, atol=1e-5)


@pytest.mark.parametrize("bounds", [[1e7, 1], np.geomspace(1e7, 1, 8)])
def test_a_point_far_along_a_level_direction_is_not_inherited(bounds):
    D, e = np.diff(np.eye(4), axis=0), np.array([1, -2, 1.5])
    result = ops.prepare(ops.Quadratic(D.T @ D, -D.T @ e) + ops.Box(w, np.inf)).path(w=bounds)[-1]
    assert result.status == "converged" and result.gap < 1e-5 and result.objective == pytest.approx(-e @ e / 2)


def test_a_scheme_does_not_start_from_data_of_another_size():
    solver = ops.prepare(ops.scheme("LAG-I", f=w * ops.L1(), g=ops.SquaredL2(b), A=TALL), max_iter=1000)
    solver.solve(b=1e12 * y, w=1e12)
    assert solver.solve(b=y, w=1).status == "converged"


def test_a_step_that_is_given_as_a_symbol_can_be_swept():
    scheme = ops.scheme("DRS", f=ops.SquaredL2(y), g=ops.L1(), gamma=ops.scalar("µ"))
    path = ops.prepare(scheme).path(µ=[1, 10])
    assert_allclose(path.x, [np.sign(y) * np.maximum(np.abs(y) - 1, 0)] * 2, atol=1e-3)


def test_a_path_that_fails_leaves_it_as_it_was():
    solver = ops.prepare(ops.SquaredL2(u) + ops.Box(1, w))
    solver.solve(u=[20.0], w=10)
    with pytest.raises(ops.InputError, match="empty"):
        solver.path(u=[0.0], w=[2, 3, 0.5])
    assert_allclose(solver.solve().x, 10)


def test_bounds_may_be_infinite_on_both_sides():
    solver = ops.prepare(ops.SquaredL2([5.0, -5.0]) + ops.Box(-u, u))
    assert_allclose(solver.solve(u=np.array([np.inf, 1])).x, [5, -1], atol=1e-5)
