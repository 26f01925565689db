"""Schemes made from update rules run as any other, and their answers solve the problem that they print."""

import pickle

import numpy as np
import pytest

import opsplit as ops
from tests.opsplit.schemes import typed

RNG = np.random.default_rng(5)
X, Y, TARGET, CENTRE = RNG.normal(size=(3, 5)) / 3, RNG.normal(size=(3, 4)) / 3, RNG.normal(size=3), RNG.normal(size=5)
SKEW = (lambda square: square - square.T)(RNG.normal(size=(5, 5)) / 4)
STEPS = {"τ": 0.5, "σ": 0.5, "γ": 0.4, "θ": 0.5}


def squares(*terms, constraint=None):
    """The minimiser of Σ ½‖Mx − b‖², where the constraint (C, d) is Cx = d."""
    H, g = sum(M.T @ M for M, _ in terms), sum(M.T @ b for M, b in terms)
    C, d = constraint or (np.zeros((0, len(g))), np.zeros(0))
    return np.linalg.solve(np.block([[H, C.T], [C, np.zeros((len(d),) * 2)]]), np.r_[g, d])[: len(g)]


I, ONES = np.eye(5), np.ones(5)
F, G, H = (I, CENTRE), (I, ONES), (I, -2 * CENTRE)
GA, RESIDUAL = (X, np.ones(3)), (X, TARGET)
PAIR = squares((np.eye(9), np.r_[CENTRE, np.ones(4)]), constraint=(np.c_[X, Y], TARGET))[:5]
ANSWERS = {
    "pdhg_with_extrapolation pdhg_by_moreau pdhg_by_moreau_on_f scaled_admm linearized_admm": squares(F, GA),
    "douglas_rachford consensus_admm consensus_admm_from_zero unequal_steps": squares(F, G),
    "two_block_admm": PAIR,
    "multipliers constrained_pdhg": squares(F, constraint=RESIDUAL),
    "ista": squares(F, RESIDUAL),
    "proximal_gradient nesterov": squares(F, H),
    "gradient_descent heavy_ball": squares(H),
    "davis_yin ryu": squares(F, G, H),
    "condat_vu pd3o": squares(F, GA, H),
    "papc": squares(GA, H),
    "constrained_papc": squares(H, constraint=RESIDUAL),
    "tseng extragradient reflected": np.linalg.solve(I + SKEW, CENTRE),
}
ANSWERS = {name: x for names, x in ANSWERS.items() for name in names.split()}


def bound(name):
    scheme = ops.iteration(getattr(typed, name))
    size = 4 if "B" in scheme.symbols else 3 if "A" in scheme.symbols else 5
    data = STEPS | {"f": ops.SquaredL2(CENTRE), "g": ops.SquaredL2(np.ones(size)), "h": ops.SquaredL2(-2 * CENTRE)}
    data |= {"A": X, "B": Y, "c": TARGET, "F": ops.monotone(forward=SKEW.__matmul__, lipschitz=np.linalg.norm(SKEW, 2))}
    return scheme.bind(**{symbol: data[symbol] for symbol in scheme.symbols})


@pytest.mark.parametrize("name", ANSWERS)
def test_the_answer_is_the_solution_and_never_an_auxiliary_variable(name):
    scheme = bound(name)
    for method in (scheme, scheme.reduce()):
        result = ops.solve(method, tol=1e-9, engine="numpy")
        assert result.status == "converged"
        np.testing.assert_allclose(result.x, ANSWERS[name], atol=1e-6)


@pytest.mark.parametrize("name", ["two_block_admm", "pd3o", "heavy_ball", "tseng"])
def test_a_run_is_the_steps_as_written_on_both_engines_and_resumes_exactly(name, tmp_path):
    scheme = bound(name)
    c = start = tuple(RNG.normal(size=shape) for shape in scheme.shapes)
    for _ in range(12):
        c = scheme.step(c)
    ops.solve(scheme, x0=start, tol=0, max_iter=5, engine="numpy").state.save(tmp_path / "state.npz")
    resumed = ops.solve(
        pickle.loads(pickle.dumps(scheme)), state=tmp_path / "state.npz", tol=0, max_iter=7, engine="numpy"
    )
    compiled = ops.solve(scheme, x0=start, tol=0, max_iter=12, engine="numba")
    assert resumed.state.iteration == 12 and resumed.state.variables == scheme.variables
    for state in (resumed.state, compiled.state):
        np.testing.assert_allclose(np.concatenate(list(state)), np.concatenate(c), atol=1e-12)


@pytest.mark.parametrize("name", ["scaled_admm", "heavy_ball", "pdhg_by_moreau_on_f", "douglas_rachford"])
def test_x0_is_the_first_guess_of_x(name):
    scheme = bound(name)
    first = ops.solve(scheme, x0=CENTRE, tol=0, max_iter=0).state
    expected = {"scaled_admm": [X @ CENTRE, 0 * TARGET], "heavy_ball": [CENTRE, 0 * CENTRE]}
    expected |= {"pdhg_by_moreau_on_f": [0 * TARGET, CENTRE], "douglas_rachford": [CENTRE]}
    np.testing.assert_allclose(np.concatenate(list(first)), np.concatenate(expected[name]), atol=1e-14)


@pytest.mark.parametrize("name", ["ista", "constrained_pdhg", "scaled_admm"])
def test_the_objective_is_the_one_that_is_printed(name):
    x = ANSWERS[name]
    rest = {"ista": X @ x - TARGET, "constrained_pdhg": 0.0, "scaled_admm": X @ x - 1}[name]
    expected = 0.5 * np.sum((x - CENTRE) ** 2) + 0.5 * np.sum(rest**2)
    assert ops.solve(bound(name), tol=1e-10).objective == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("name", ["pdhg_by_moreau", "douglas_rachford", "two_block_admm", "ista"])
def test_a_proven_rule_can_be_accelerated(name):
    result = ops.solve(bound(name), accelerate=True, tol=1e-9)
    assert result.accelerations
    np.testing.assert_allclose(result.x, ANSWERS[name], atol=1e-6)


def test_a_method_with_no_triple_is_not_accelerated():
    with pytest.warns(ops.OpsplitWarning, match="without acceleration"):
        assert not ops.solve(bound("tseng"), accelerate=True).accelerations


def test_a_variable_that_a_formula_updates_is_still_the_answer():
    picture = RNG.normal(size=(6, 7))
    D, norm = ops.Gradient(picture.shape), 0.3 * ops.L21()

    @ops.iteration
    def denoise(u, p):
        v = (u - 0.3 * D.H @ p + 0.3 * picture) / 1.3
        return v, norm.conj.prox(p + 0.3 * D @ (2 * v - u), 0.3)

    planned = ops.solve(ops.SquaredL2(picture) + norm @ D, tol=1e-9)
    result = ops.solve(denoise, tol=1e-8)
    np.testing.assert_allclose(result.x, planned.x, atol=1e-5)
    assert result.objective == pytest.approx(planned.objective, rel=1e-6)


def test_a_resolvent_expression_is_solved_for_its_shadow():
    f, g = ops.SquaredL2(CENTRE), ops.L1()
    T = (1 + (2 * ops.resolvent(g) - 1) @ (2 * ops.resolvent(f) - 1)) / 2
    np.testing.assert_allclose(ops.solve(T, x0=ONES, tol=1e-9).x, g.prox(CENTRE), atol=1e-7)


def test_shapes_that_the_data_leave_open_come_from_x0():
    scheme = ops.iteration(typed.douglas_rachford).bind(f=ops.SquaredL2(3), g=ops.L1(), gamma=1)
    np.testing.assert_allclose(ops.solve(scheme, x0=np.zeros((2, 3))).x, np.full((2, 3), 2.0), atol=1e-5)


@pytest.mark.parametrize("method", ["PD3O", "PAPC", ops.iteration(typed.condat_vu)])
def test_a_rule_serves_as_the_method_for_an_objective(method):
    objective = ops.SquaredL2(CENTRE) + ops.L1().shift(TARGET) @ X
    np.testing.assert_allclose(ops.solve(objective, method, tol=1e-9).x, ops.solve(objective, tol=1e-10).x, atol=1e-6)


@pytest.mark.parametrize("method", ["gradient-descent", "heavy-ball", "Nesterov", "Tseng"])
def test_the_usual_steps_solve_a_smooth_problem(method):
    objective = ops.SquaredL2(CENTRE) + ops.LeastSquares(X, TARGET)
    np.testing.assert_allclose(ops.solve(objective, method, tol=1e-9).x, ANSWERS["ista"], atol=1e-6)


def test_rules_are_compared_and_recorded_like_any_scheme():
    schemes = {name: bound(name) for name in ("pdhg_by_moreau", "scaled_admm")}
    assert all(name in str(ops.compare(schemes)) for name in schemes)
    history = ops.solve(schemes["pdhg_by_moreau"], record=True, max_iter=20).history
    assert len(history["gap"]) == 20
