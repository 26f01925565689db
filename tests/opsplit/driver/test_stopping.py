import numpy as np
import pytest
import scipy.optimize

import opsplit as ops

rng = np.random.default_rng(0)
IMAGE = rng.random((12, 12))
A = rng.standard_normal((6, 15))


def denoising(image, weight=0.1):
    return ops.SquaredL2(image) + weight * ops.L21() @ ops.Gradient(image.shape)


def test_resting_is_not_converging():
    scheme = ops.scheme("PDS-I", f=ops.L1(), g=ops.Point(1), A=1, M=10, Gamma=10)
    result = ops.solve(scheme)
    assert result.status == "converged"
    assert result.x == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("start", [(0, 0), (1, 1)])
@pytest.mark.parametrize("method", [None, "PDHG", "ADMM", "forward-backward"])
def test_a_zero_solution_is_recognised(start, method):
    result = ops.solve(ops.LeastSquares(np.diag([1, 2]), 0), method, x0=start)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, 0, atol=1e-6)


def test_a_reduction_returns_the_solution_and_not_its_iterate():
    result = ops.solve(ops.scheme("DRS", f=ops.SquaredL2(3), g=ops.Box(0, 1)).reduce())
    assert result.x == pytest.approx(1, abs=1e-5)
    assert result.objective == pytest.approx(2, abs=1e-4)


def test_steps_rounded_onto_the_boundary_are_certified_and_reduce():
    scheme = ops.scheme("PDS-I", f=ops.SquaredL2(3), g=ops.Box(0, 1), A=1, M=0.3, Gamma=1 / 0.3)
    assert (scheme.certify().verdict, len(scheme.reduce().variables)) == ("semidefinite", 1)
    assert ops.solve(scheme.reduce()).x == pytest.approx(1, abs=1e-5)


def test_a_tiny_step_is_not_convergence():
    for metric in (1e9, 1e18):
        scheme = ops.scheme("proximal-point", f=ops.SquaredL2(np.ones(3)), M=metric)
        assert ops.solve(scheme, x0=np.full(3, 5.0), max_iter=50).status == "max_iter"


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_accuracy_does_not_depend_on_scale(scale):
    expected = ops.solve(denoising(IMAGE), tol=1e-10).x
    for objective, factor in ((denoising(scale * IMAGE, 0.1 * scale), scale), (scale * denoising(IMAGE), 1)):
        result = ops.solve(objective)
        assert result.status == "converged"
        assert result.gap <= 1e-6 * result.objective
        np.testing.assert_allclose(result.x / factor, expected, atol=1e-4)


@pytest.mark.parametrize("distance", [1e6, 1e12, 1e15])
def test_a_distant_start_does_not_loosen_the_test(distance):
    objective = ops.LeastSquares(A.T, np.arange(15.0)) + ops.L1()
    result = ops.solve(objective, x0=np.full(6, distance))
    assert (result.status, result.objective) == ("converged", pytest.approx(ops.solve(objective).objective, rel=1e-5))


@pytest.mark.parametrize(("dtype", "scale"), [(np.float32, 1e-25), (float, 1e-200)])
def test_data_whose_squares_underflow_are_reported(dtype, scale):
    with pytest.warns(ops.OpsplitWarning, match="rescale"):
        assert ops.solve(denoising((scale * IMAGE).astype(dtype), 0.1 * scale)).status == "stopped"


def test_an_offset_in_the_data_does_not_loosen_the_test():
    np.testing.assert_allclose(ops.solve(denoising(IMAGE + 1e5)).x - 1e5, ops.solve(denoising(IMAGE)).x, atol=1e-4)


@pytest.mark.parametrize(("dtype", "tol"), [(np.float32, 1e-10), (float, 1e-20)])
def test_a_tolerance_out_of_reach_is_reported(dtype, tol):
    with pytest.warns(ops.OpsplitWarning, match="beyond the reach"):
        result = ops.solve(denoising(IMAGE.astype(dtype)), tol=tol)
    assert (result.status, result.x.dtype) == ("stopped", dtype)
    assert result.iterations < 20_000


def test_single_precision_converges_by_default():
    result = ops.solve(denoising(IMAGE.astype(np.float32)))
    assert (result.status, result.x.dtype) == ("converged", np.float32)
    np.testing.assert_allclose(result.x, ops.solve(denoising(IMAGE)).x, atol=1e-3)


INFEASIBLE = {
    "boxes": ops.Box(-np.inf, 0) + ops.Box(0.001, np.inf),
    "close boxes": ops.Box(-np.inf, 1) + ops.Box(1.0001, np.inf),
    "balls": ops.L2Ball(1) + ops.L2Ball(1).shift(np.array([3.0, 0.5])) + ops.SquaredL2(),
    "equations": ops.L1() + ops.Point(np.arange(15.0)) @ A.T,
    "simplex": ops.Simplex() + ops.Box(100, np.inf) @ np.abs(A),
}
UNBOUNDED = {
    "line": ops.Linear(np.array([1.0, -1.0])) + ops.Box(0, np.inf),
    "weak norm": ops.Linear(np.array([2.0, 0.1])) + ops.L1(),
    "null space": ops.Linear(np.ones(15)) + ops.Point(np.ones(6)) @ A,
    "flat quadratic": ops.Linear(np.ones(15)) + ops.LeastSquares(A, np.ones(6)),
    "linear": ops.Linear(np.ones(3)),
}


@pytest.mark.parametrize("name", INFEASIBLE)
def test_infeasible(name):
    result = ops.solve(INFEASIBLE[name], max_iter=20_000)
    assert (result.status, result.objective) == ("infeasible", np.inf)


@pytest.mark.parametrize("name", UNBOUNDED)
def test_unbounded(name):
    result = ops.solve(UNBOUNDED[name], max_iter=20_000)
    assert (result.status, result.objective) == ("unbounded", -np.inf)


@pytest.mark.parametrize("method", ["DRS", "ADMM", "ADMM-z", "PDHG", "LAG-I"])
def test_schemes_recognise_both(method):
    assert ops.solve(INFEASIBLE["boxes"], method, accelerate=False).status == "infeasible"
    assert ops.solve(UNBOUNDED["line"], method, accelerate=False).status == "unbounded"


def test_a_distant_solution_is_not_called_infeasible_or_unbounded():
    for objective, optimum in (
        (ops.L1() + ops.Box(1, np.inf) @ np.array([[1e-7, 1e-8]]), 1e7),
        (ops.Linear(np.array([-1.0])) + ops.Box(0, 1e9), -1e9),
        (ops.Linear(np.array([-1.0, 0.0])) + ops.Box(0, np.inf) + ops.Box(-np.inf, 1) @ np.array([[1e-6, 1.0]]), -1e6),
    ):
        result = ops.solve(objective)
        assert (result.status, result.objective) == ("converged", pytest.approx(optimum, rel=1e-5))
        assert ops.solve(objective, "PDHG", accelerate=False, max_iter=500).status in ("max_iter", "converged")


def test_badly_scaled_linear_programs_get_the_status_that_highs_gives():
    for seed in range(30):
        rng = np.random.default_rng(seed)
        rows = rng.integers(3, 20)
        G = rng.standard_normal((rows, 6)) * 10.0 ** rng.uniform(-2, 2, 6) * 10.0 ** rng.uniform(-2, 2, (rows, 1))
        h, cost = (0.7 + rng.standard_normal(rows)) * np.abs(G).mean(axis=1), rng.standard_normal(6)
        reference = scipy.optimize.linprog(cost, G, h, bounds=(None, None), options={"presolve": False})
        result = ops.solve(ops.Linear(cost) + ops.Box(-np.inf, h) @ G, max_iter=1500)
        if reference.status == 0:
            assert (result.status, result.objective) == ("converged", pytest.approx(reference.fun, rel=1e-5))
        else:
            assert result.status == {2: "infeasible", 3: "unbounded"}[reference.status]


def test_divergence_points_to_the_condition():
    scheme = ops.scheme(
        "MIX-I", f=ops.Zero(1), g=ops.Zero(), h=ops.Zero(1), A=1, B=0, Theta=1, Gamma=1, M=1.1, Omega=1.1
    )
    with pytest.warns(ops.OpsplitWarning) as caught:
        result = ops.solve(scheme, x0=np.ones(1))
    assert result.status == "diverged"
    assert result.iterations < 200
    assert "violated" in str(caught[0].message)
    assert scheme.certify().failure in result.message


def test_running_out_of_the_default_iterations_warns(monkeypatch):
    monkeypatch.setattr("opsplit.solving.solver._MAX_ITER", 5)
    with pytest.warns(ops.OpsplitWarning, match="not converged"):
        assert ops.solve(denoising(np.tile(IMAGE, (3, 3)))).status == "max_iter"


@pytest.mark.parametrize(
    "options",
    [{"tol": -1}, {"tol": np.nan}, {"max_iter": 2.5}, {"time_limit": "1"}, {"engine": "gpu"}, {"state": 3},
     {"accelerate": "fast"}, {"callback": 1}, {"x0": np.full((12, 12), np.nan)}, {"x0": np.ones(5)},
     {"method": "ADM"}, {"progress": "no"}, {"accelerate": ["momentum"]}],
)  # fmt: skip
def test_bad_options(options):
    with pytest.raises(ops.OpsplitError):
        ops.solve(denoising(IMAGE), **options)


def test_unbound_symbols_are_named():
    for what in (ops.scheme("PDHG"), ops.scheme("ADMM").reduce(), ops.function("f") + ops.L1()):
        with pytest.raises(ops.OpsplitError, match="no data for the symbol"):
            ops.solve(what)
