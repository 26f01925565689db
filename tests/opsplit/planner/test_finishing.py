"""Early finishes, against HiGHS, scikit-learn and CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from sklearn import linear_model

import opsplit as ops
from opsplit.planner.plans.costs import factoring
from opsplit.planner.plans.weighted_system import WeightedSystem
from opsplit.planner.polishing.polylines import polylines
from opsplit.planner.terms.stored_terms import Squares, StoredTerms

rng = np.random.default_rng(0)
A, b = rng.standard_normal((40, 8)), rng.standard_normal(40)


@pytest.fixture
def orders(monkeypatch):
    """The number of unknowns in each system that is factored."""
    found, factor = [], WeightedSystem.factor
    monkeypatch.setattr(WeightedSystem, "factor", lambda self, d, w: found.append(d.size) or factor(self, d, w))
    return found


def degenerate_program(seed, rows=60, columns=150):
    """It has repeated rows, fixed and free entries, and rows and columns whose sizes span four digits."""
    generator = np.random.default_rng(seed)
    matrix = sp.random_array((rows, columns), density=0.06, random_state=generator).toarray()
    matrix = np.vstack([matrix, matrix[:5]]) * 10 ** generator.uniform(-2, 2, (rows + 5, 1))
    units = 10 ** generator.uniform(-2, 2, columns)
    x = units * generator.random(columns) * (generator.random(columns) < 0.3)
    lower, upper = np.zeros(columns), np.where(generator.random(columns) < 0.3, 2 * units, np.inf)
    lower[:5], upper[:5], lower[5:10], upper[5:10] = x[:5], x[:5], -np.inf, np.inf
    matrix, slack = matrix / units, generator.random(columns) * (np.arange(columns) >= 10) / units
    cost = matrix.T @ (generator.standard_normal(rows + 5) / np.abs(matrix * units).max(axis=1).clip(1e-3)) + slack
    return cost, sp.csr_array(matrix), matrix @ x, lower, upper


@pytest.mark.parametrize("seed", range(4))
def test_a_degenerate_linear_program_takes_few_steps_and_factorisations(seed, orders):
    cost, matrix, right, lower, upper = degenerate_program(seed)
    expected = scipy.optimize.linprog(cost, A_eq=matrix, b_eq=right, bounds=np.c_[lower, upper]).fun
    result = ops.solve(ops.Linear(cost) + ops.Box(lower, upper) + ops.Point(right) @ matrix)
    assert (result.status, result.objective) == ("converged", pytest.approx(expected, rel=1e-6))
    assert result.iterations == 20
    assert len(orders) < 60
    assert np.all((lower <= result.x) & (result.x <= upper))


MODELS = {
    "quantiles": (ops.L1().shift(b) @ A, lambda x: cp.norm1(A @ x - b)),
    "margins": (ops.Hinge() @ A + ops.SquaredL2(), lambda x: cp.sum(cp.pos(1 - A @ x)) + cp.sum_squares(x) / 2),
    "outliers": (
        ops.Huber(0.1).shift(b) @ A + 0.1 * ops.L1(),
        lambda x: cp.sum(cp.huber(A @ x - b, 0.1)) / 2 + 0.1 * cp.norm1(x),
    ),
    "odds": (ops.Logistic() @ A + 2 * ops.L1(), lambda x: cp.sum(cp.logistic(-A @ x)) + 2 * cp.norm1(x)),
}


@pytest.mark.parametrize("name", MODELS)
def test_separable_models_end_at_the_first_attempt(name):
    (objective, same), x = MODELS[name], cp.Variable(8)
    cp.Problem(cp.Minimize(same(x))).solve(solver="CLARABEL")
    result = ops.solve(objective, tol=1e-10)
    assert (result.status, result.iterations) == ("converged", 20)
    assert result.objective == pytest.approx(objective(x.value), rel=1e-6)
    assert result.objective <= objective(x.value) * (1 + 1e-12)


@pytest.mark.parametrize("is_positive", [False, True])
def test_a_wide_problem_is_solved_on_a_few_columns(is_positive, orders):
    X = rng.standard_normal((100, 1500))
    y = X[:, :5] @ [3, -2, 1, 2, 4] + rng.standard_normal(100)
    model = linear_model.Lasso(0.5, fit_intercept=False, positive=is_positive, tol=1e-12).fit(X, y)
    objective = ops.LeastSquares(X, y) + 50 * ops.L1()
    result = ops.solve(objective + ops.Box(0, np.inf) if is_positive else objective)
    assert (result.status, result.iterations) == ("converged", 0)
    np.testing.assert_allclose(result.x, model.coef_, atol=1e-9)
    assert np.array_equal(result.x != 0, model.coef_ != 0)
    assert sum(order > 100 for order in orders) <= 1
    np.testing.assert_allclose(X.T @ result.dual[0] + sum(result.dual[1:]), 0, atol=1e-8)


def test_a_warm_start_with_the_right_pieces_ends_at_once():
    misfit = ops.LeastSquares(A, b)
    warm = ops.solve(misfit + 2.1 * ops.L1(), state=ops.solve(misfit + 2 * ops.L1()).state)
    assert (warm.status, warm.iterations) == ("converged", 1)
    np.testing.assert_allclose(warm.x, ops.solve(misfit + 2.1 * ops.L1(), accelerate=False, tol=1e-10).x, atol=1e-8)


def test_only_the_automatic_choice_finishes_early():
    objective = MODELS["quantiles"][0]
    assert ops.solve(objective, accelerate=False, max_iter=40).status == "max_iter"
    assert ops.solve(objective, accelerate=["relaxation"], max_iter=40).status == "max_iter"


@pytest.mark.parametrize(
    ("function", "first", "last"),
    [
        (ops.Box([0, -np.inf, 1e3, 2], [1, 5, 1e3 + 1e-3, 2]), [0, -np.inf, 1e3, -np.inf], [1, 5, 1e3 + 1e-3, np.inf]),
        (ops.L1([1, 2, 0, 3]).shift([0, 50, 0, -7]), [-1, 48, -np.inf, -10], [1, 52, np.inf, -4]),
        (ops.ElasticNet(1, 2).shift([0, 9, -9, 1e4]), [-1, 8, -10, 9999], [1, 10, -8, 10001]),
    ],
)
def test_corners_are_read_from_the_prox(function, first, last):
    lines = polylines(lambda v: (a := function.prox(v), v - a), 4, 1.0)
    np.testing.assert_allclose([lines.first, lines.last], [first, last], atol=1e-6)


def test_a_graph_with_more_corners_is_not_taken_for_three_pieces():
    def graph(v):
        return (a := np.clip(v, -3, -1) + np.clip(v, 1, 4)), v - a

    assert polylines(graph, 2, 1.0) is None


@pytest.mark.parametrize("form", ["columns", "rows", "sparse", "pivoting"])
def test_each_form_solves_the_same_system(form):
    M, X = sp.random_array((5, 12), density=0.5, random_state=rng, format="csr"), rng.standard_normal((3, 12))
    terms = StoredTerms(rng.random(12), squares=[Squares(X, np.full(3, 2.0))], mixing={0: M})
    system = WeightedSystem(terms, "sparse" if form == "pivoting" else form)
    system.pivots = form == "pivoting"
    for _ in range(2):
        d, w, r, s = rng.random(12), rng.random(5), rng.standard_normal(12), rng.standard_normal(5)
        system.factor(d, w)
        whole = np.block([[np.diag(d + terms.diagonal) + 2 * X.T @ X, M.toarray().T], [M.toarray(), -np.diag(1 / w)]])
        np.testing.assert_allclose(np.concatenate(system.solve(r, s)), np.linalg.solve(whole, np.r_[r, s]), atol=1e-10)


@pytest.mark.parametrize(
    ("matrix", "form"),
    [
        (np.ones((300, 20)), "columns"),
        (np.ones((20, 300)), "rows"),
        (sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(2999, 3000), format="csr"), "sparse"),
        (sp.random_array((1000, 3000), density=0.01, random_state=np.random.default_rng(0), format="csr"), "rows"),
    ],
)
def test_the_form_follows_shape_and_fill(matrix, form):
    assert factoring(StoredTerms(np.zeros(matrix.shape[1]), mixing={0: matrix})).form == form
